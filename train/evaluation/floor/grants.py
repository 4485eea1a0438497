"""What each band and slot could do for each job."""

from typing import NamedTuple

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.recording import Recording
from dualmode_env.spaces.tolerance import TOLERANCE

SLACK = 10 * TOLERANCE  # Also covers the float32 of recorded rates.


class Grants(NamedTuple):
    """One entry for each job, slot and band that could help to finish the job."""

    job: Array
    slot: Array
    is_mmwave: Array
    gain: Array  # the most that it brings, as a share of the job
    cost: Array  # of all that gain, as a share of the band

    def where(self, chosen: Array) -> "Grants":
        return Grants(*(values[chosen] for values in self))


def grants_of(recording: Recording, jobs: Array) -> Grants:
    """By job. A job that could not finish even alone has none."""
    life_slots = jobs["deadline_slot"] - jobs["arrival_slot"] + 1
    job = np.repeat(np.arange(len(jobs)), life_slots)
    slot = np.arange(len(job)) + (jobs["arrival_slot"] + life_slots - np.cumsum(life_slots))[job]
    user = recording.app_user[jobs["app"]][job]
    size_mbit = jobs["size_mbit"][job] * (1 - SLACK)

    training = recording.scenario.beam_training_ms / recording.scenario.slot_ms
    jobs_per_airtime = (
        np.where(recording.clear, recording.mmwave_mbit, recording.blocked_mmwave_mbit)[slot, user] / size_mbit
    )
    gain = np.stack([recording.microwave_mbit[slot, user] / size_mbit, jobs_per_airtime * (1 + SLACK - training)], 1)
    gain = gain.clip(0, 1)

    # An app uses one band in a slot, which must bring whatever the job's other slots cannot.
    slot_gain = np.maximum(gain[:, 0], gain[:, 1])
    least_gain = 1 - (np.bincount(job, slot_gain)[job] - slot_gain)
    entry, band = np.nonzero((gain > 0) & (gain >= least_gain[:, None]))
    gain, is_mmwave = gain[entry, band], band == 1

    cost = np.empty(len(entry))
    at = entry[is_mmwave]
    cost[is_mmwave] = (gain[is_mmwave] / jobs_per_airtime[at] + training) / (1 + SLACK)
    has_mmwave = np.bincount(job[at], minlength=len(jobs))[job[entry]] > 0
    band_blocks = recording.block_mbit.shape[2]

    # Microwave data is cheapest on the fewest best blocks that bring the least gain.
    helps = has_mmwave & ~is_mmwave
    at = entry[helps]
    blocks, mbit = _fewest_blocks(recording.block_mbit, user[at], slot[at], 1, least_gain[at] * size_mbit[at])
    cost[helps] = gain[helps] * blocks / band_blocks / np.minimum(mbit / size_mbit[at], 1)

    # A job with microwave alone needs a known number of blocks over its life. Its gain is counted in those.
    at = entry[~has_mmwave]
    bands_needed = np.zeros(len(jobs))
    for slots in np.unique(life_slots[job[at]]).tolist():
        alike = np.unique(job[at][life_slots[job[at]] == slots])
        first = np.searchsorted(job, alike)
        blocks, _ = _fewest_blocks(recording.block_mbit, user[first], slot[first], slots, size_mbit[first])
        bands_needed[alike] = blocks / band_blocks
    cost[~has_mmwave] = bands_needed[job[at]]
    gain[~has_mmwave] = np.minimum(1 / bands_needed[job[at]], 1)
    return Grants(job[entry], slot[entry], is_mmwave, gain, np.minimum(cost, 1))


def _fewest_blocks(
    block_mbit: Array, user: Array, first_slot: Array, slots: int, need_mbit: Array
) -> tuple[Array, Array]:
    """How many of a user's best blocks in these slots meet the need, at least one; and what they carry."""
    blocks, carried_mbit = np.ones(len(user)), np.zeros(len(user))
    if slots == 1:
        carried_mbit[:] = block_mbit.max(axis=2)[first_slot, user]
    unmet = np.flatnonzero(carried_mbit < need_mbit)
    pooled = slots * block_mbit.shape[2]
    # In parts, since many jobs may share a user's blocks.
    for part in np.array_split(unmet, 1 + len(unmet) * pooled // 1_000_000):
        rates_mbit = block_mbit[first_slot[part, None] + np.arange(slots), user[part, None]].reshape(-1, pooled)
        best_mbit = np.sort(rates_mbit)[:, ::-1].cumsum(axis=1, dtype=float)
        too_few = (best_mbit[:, :-1] < need_mbit[part, None]).sum(axis=1)
        blocks[part], carried_mbit[part] = too_few + 1, best_mbit[np.arange(len(part)), too_few]
    return blocks, carried_mbit


def contested(grants: Grants, jobs: int) -> Grants:
    """Leave out the jobs that can be finished in airtime which the others have no use for."""
    served_slot = _pack_airtime(grants.where(grants.is_mmwave & (grants.gain == 1)), jobs)
    job, slot = grants.job[grants.is_mmwave], grants.slot[grants.is_mmwave]
    is_contested = served_slot < 0
    is_wanted = np.zeros(grants.slot.max(initial=0) + 1, bool)
    newly = is_contested
    while newly.any():
        is_wanted[slot[newly[job]]] = True
        newly = is_wanted[served_slot] & ~is_contested
        is_contested = is_contested | newly
    return grants.where(is_contested[grants.job])


def _pack_airtime(whole: Grants, jobs: int) -> Array:
    """Fill each slot with whole jobs, those with the earliest last chance first. Gives each job's slot, or -1."""
    last_slot = np.zeros(jobs, np.int64)
    np.maximum.at(last_slot, whole.job, whole.slot)
    whole = whole.where(np.lexsort((last_slot[whole.job], whole.slot)))
    slots, starts = np.unique(whole.slot, return_index=True)
    bounds = [*starts.tolist(), len(whole.job)]
    served_slot = np.full(jobs, -1)
    for slot, start, stop in zip(slots.tolist(), bounds, bounds[1:], strict=False):
        job = whole.job[start:stop]
        waits = served_slot[job] < 0
        served_slot[job[waits][whole.cost[start:stop][waits].cumsum() <= 1]] = slot
    return served_slot
