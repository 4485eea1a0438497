"""The arrays of the links. A batch of the paper's cells has None in their place, and compiles none of their code.

F is the longest feedback delay in slots, and R the most reports of one user that are on their way.
"""

from typing import Annotated, Any, NamedTuple

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import unless_none
from dualmode_env.kernels.tables import columns_reader
from dualmode_env.spaces.terms import EARLIER_REPORTS, HISTORY_SLOTS

INDEPENDENT, CORRELATED, NO_FADING, OWN_FADING = range(4)


def _record(**fields: str) -> np.dtype[Any]:
    return np.dtype(list(fields.items()), align=True)


LINK_ENV = _record(
    error_key="u8",
    scenario="i8",  # its place in a mixture
    fading="i8",
    blocked_gain="f8",  # what is left of a blocked link's power
    draws_blocked_gain="?",  # in place of that, for each slot and user
    blockage_is_sudden="?",  # or reports follow it, and the outer loop need not stand still
    is_nr="?",
    is_traced="?",  # for analysis: every user's true SINR is worked out in every slot
    report_period_slots="i8",
    report_delay_slots="i8",
    feedback_slots="i8",
    max_tries="i8",
    step_up_db="f8",
    step_down_db="f8",
    receiver_loss_db="f8",
    microwave_top_mcs="i8",
    mmwave_top_mcs="i8",
    # The slot last played.
    first_tries="i8",
    first_try_errors="i8",
)
LINK_USER = _record(
    microwave_snr_db="f4",  # mean, per block
    mmwave_snr_db="f4",
    faded_until="i4",  # its row of `fading_gain` is that of the slot before this one
    mmwave_inr="f4",  # interference over noise
    report_phase="i4",
    resume_slot="2i4",  # on each band: the first slot with its present station
    mmwave_cqi="u1",
    rates_are_stale="?",
    is_on_reflection="?",  # its beam would bring more of one than of the direct path, were all clear
)
LINK_APP = _record(
    # The slot last played.
    station="i4",  # only valid where it had blocks or airtime
    wanted_mbit="f8",  # the most to send
    power="f8",  # on microwave, as a share of full power
    mmwave_mbit="f8",  # the rate that its airtime was sized for
    failed="?",
    met_blockage="?",
    # Its open jobs.
    open_jobs="i4",
    opened="i4",  # in this episode, which numbers them from 1
    front="i4",  # the number of the job in front; 0 if that is not open
    behind_mbit="f8",  # what they have to send behind the job in front, which shows as queued
    in_flight="i4",  # transmissions
)
# A job from its first transmission until all of it is acknowledged, or it is due.
OPEN_JOB = _record(
    size_mbit="f8",
    unsent_mbit="f8",
    failed_mbit="f8",  # of the unsent
    share="f8",  # of the failed bits' information that the receiver holds
    number="i4",
    arrival_slot="i4",
    deadline_slot="i4",
    tries="i4",  # of the failed bits
    sender="i4",  # from which they failed
    in_flight="i4",
    lost_in_flight="i4",  # which the station has yet to learn
)
TRANSMISSION = _record(
    mbit="f8",
    share="f8",  # that the receiver holds after a failure
    step_db="f8",  # of the outer loop
    app="i4",
    job="i4",
    tries="i4",
    band="i4",
    sender="i4",  # a number for the station and the band
    failed="?",
    met_blockage="?",
)


class Reports(NamedTuple):
    """What a station knows of each user's link."""

    microwave_station: Annotated[Array, "i4"]
    mmwave_station: Annotated[Array, "i4"]
    microwave_sinr_db: Annotated[Array, "f4"]
    mmwave_sinr_db: Annotated[Array, "f4"]
    microwave_earlier_db: Annotated[Array, f"{EARLIER_REPORTS}f4"]  # the newest first
    mmwave_earlier_db: Annotated[Array, f"{EARLIER_REPORTS}f4"]
    age_slots: Annotated[Array, "i4"]
    microwave_acks: Annotated[Array, f"{HISTORY_SLOTS}i1"]  # 1 arrived, −1 failed, 0 nothing heard; the newest first
    mmwave_acks: Annotated[Array, f"{HISTORY_SLOTS}i1"]
    microwave_offset_db: Annotated[Array, "f8"]
    mmwave_offset_db: Annotated[Array, "f8"]


reports_of = columns_reader(Reports)


class Link(NamedTuple):
    """Of a batch, or without n of one environment. What no scenario of it needs is empty."""

    env: Any  # (n,) LINK_ENV
    users: Array  # (n, M) LINK_USER
    apps: Array  # (n, A) LINK_APP
    fading_gain: Array  # (n, padded M, padded K)
    block_inr: Array  # (n, padded M, padded K) interference over noise
    true_sinr: Array  # (n, M, K + 1) of the slot last played, if it is traced: microwave, then mmWave
    ray_turns: Array  # (n, M, 2, RAYS) each ray's phase in slot 0, and its change in a slot
    ray_shifts: Array  # (n, M, 2, RAYS) the complex factor from one block to the next
    drawn_gain: Array  # (n, stretch, M, K) of a user's own model
    blocked_gain: Array  # (n, stretch + 1, M) with the slot before the stretch, which has yet to be played, as row −1
    uncapped_moments: Array  # (scenarios, SNR grid, 2) as `State.mmwave_moments`
    reports: Any  # a table of `Reports` for each environment
    block_cqi: Array  # (n, M, K) as last reported
    pending_cqi: Array  # (n, M, R, K + 1) microwave, then mmWave
    open_jobs: Array  # (n, A, F + 1) OPEN_JOB, the oldest first
    in_flight: Array  # (n, F, A) TRANSMISSION, by slot modulo the delay
    in_flight_counts: Array  # (n, F)


@unless_none
def link_of(links: Link, index: int) -> Link:
    return Link(
        links.env[index],
        links.users[index],
        links.apps[index],
        links.fading_gain[index],
        links.block_inr[index],
        links.true_sinr[index],
        links.ray_turns[index],
        links.ray_shifts[index],
        links.drawn_gain[index],
        links.blocked_gain[index],
        links.uncapped_moments[links.env[index].scenario],
        reports_of(links.reports, index),
        links.block_cqi[index],
        links.pending_cqi[index],
        links.open_jobs[index],
        links.in_flight[index],
        links.in_flight_counts[index],
    )
