"""The arrays that the compiled slot works on.

n is the number of cells; M, A and K are the most users, apps and microwave blocks of any of them.
"""

from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np

from dualmode_env.arrays import Array, aligned_zeros
from dualmode_env.lanes import LANES
from dualmode_env.rules import key_space, mark_space
from dualmode_env.slot.tables import columns_reader, padded_rows
from dualmode_env.slot.vector_math import SPREAD

Record: TypeAlias = Any  # One element of a structured array; compiled code reads its fields as attributes.

HISTORY_SLOTS = 8
NOT_STARTED = -1
NOBODY = -1

BAND = np.dtype(
    [
        ("blocks", "i4"),  # 0 if the band is off
        ("mbit_per_bit", "f4"),  # what a block carries in a slot per bit of log2(1 + SNR), after attenuation
        ("max_block_mbit", "f4"),
    ],
    align=True,
)
CELL = np.dtype(
    [
        ("slot", "i8"),  # NOT_STARTED until an episode's first slot is opened
        ("fading_key", "u8"),
        ("finished", "i8"),  # jobs, in this episode
        ("missed", "i8"),
        ("stretch_start", "i8"),  # the slots that the world has drawn
        ("stretch_stop", "i8"),
        ("gain_rows", "i8"),  # rows of the stretch with new values: 1 if they are constant
        ("probability_rows", "i8"),
        ("next_job", "i8"),  # the first job that has not arrived
        ("job_count", "i8"),
        ("scenario", "i8"),  # its place in a mixture
        ("episode_slots", "i8"),
        ("frame_slots", "i8"),
        ("users", "i8"),
        ("apps", "i8"),
        ("beam_training", "f8"),  # share of a slot
        ("rician_k", "f8"),
        ("microwave", BAND),
        ("mmwave", BAND),
    ],
    align=True,
)
JOB = np.dtype(
    [
        ("size_mbit", "f8"),
        ("arrival_slot", "i4"),
        ("app", "i4"),  # NOBODY once it has left the queue
        ("next_waiting", "i4"),
    ],
    align=True,
)


class Users(NamedTuple):
    microwave_mbit: Annotated[Array, "f8"]
    history: Annotated[Array, "u8"]  # a signed byte a slot, the newest lowest
    mmwave_mbit: Annotated[Array, "f4"]
    microwave_snr: Annotated[Array, "f4"]  # mean, linear, per block
    mmwave_snr: Annotated[Array, "f4"]
    mmwave_mean_mbit: Annotated[Array, "f4"]
    mmwave_sigma_mbit: Annotated[Array, "f4"]
    los_probability: Annotated[Array, "f4"]
    age_slots: Annotated[Array, "i4"]  # of the latest finding; 0 before any
    found_clear: Annotated[Array, "i4"]  # slots
    found_blocked: Annotated[Array, "i4"]
    last_finding: Annotated[Array, "i1"]
    clear: Annotated[Array, "?"]


class Apps(NamedTuple):
    residual_mbit: Annotated[Array, "f8"]
    job_mbit: Annotated[Array, "f8"]
    queued_mbit: Annotated[Array, "f8"]
    airtime: Annotated[Array, "f8"]  # in the last slot
    granted_mbit: Annotated[Array, "f8"]  # what its blocks carry; 0 between slots
    frame_mbit: Annotated[Array, "f8"]  # the job that comes with every frame; 0 with other traffic
    user: Annotated[Array, "u4"]
    delay_class: Annotated[Array, "i4"]
    slots_left: Annotated[Array, "i4"]
    waiting: Annotated[Array, "i4"]
    first_waiting: Annotated[Array, "i4"]  # places in the cell's jobs; only valid while `waiting` is above 0
    last_waiting: Annotated[Array, "i4"]


users_of, apps_of = columns_reader(Users), columns_reader(Apps)


class State(NamedTuple):
    cells: Array  # (n,) CELL
    users: Array  # a table of `Users` for each cell
    apps: Array  # a table of `Apps` for each cell
    owners: Array  # (n, K) the app that had each block in the last slot
    jobs: Array  # (n, any) JOB, by arrival
    snr_db: Array  # (n, 2, rows, M) mean SNR per block: microwave, mmWave
    clear: Array  # (n, stretch, M)
    los_probability: Array  # (n, rows, M)
    mmwave_moments: Array  # (scenarios, SNR grid, 2)


class Action(NamedTuple):
    """Either scores, or blocks and airtime; the others are empty."""

    scores: Array  # (n, 2 A) float32
    blocks: Array  # (n, K) int64
    airtime: Array  # (n, A) float64


class Output(NamedTuple):
    """What a step hands to the caller. Each key's rows are contiguous."""

    per_cell: Array  # (2, n, 1)
    per_app: Array  # (5, n, A)
    per_user: Array  # (6, n, M), or 7 with the true ρ
    los_history: Array  # (n, 8 M)
    block_mbit: Array  # (n, M, K), or empty
    ended_jobs: Array  # (2, n, A) finished, missed
    totals: Array  # (5, n) reward, then TOTALS
    flags: Array  # (2, n) truncated, repaired


PER_CELL = ("slot", "beam_training")
PER_APP = ("app_user", "delay_class", "slots_left", "residual_mbit", "queued_mbit")
PER_USER = ("microwave_mbit", "mmwave_mbit", "los_last", "los_age_slots", "los_clear", "los_blocked", "los_probability")
TOTALS = ("sent_microwave_mbit", "sent_mmwave_mbit", "wasted_airtime", "outage")


class Scratch(NamedTuple):
    """One thread's working space."""

    marks: Array  # of apps or blocks
    marked: Array
    app_keys: Array
    block_keys: Array
    rates_mbit: Array  # for a few users at a time, so that it stays in the fastest cache
    counting: Array  # 0, 1, 2, ... times SPREAD
    numbers: Array

    @classmethod
    def sized(cls, apps: int, blocks: int) -> "Scratch":
        listed, rates = max(padded_rows(apps), blocks), max(blocks + 8, 2048) + LANES
        counting = aligned_zeros((rates,), np.uint32)
        counting[:] = np.arange(rates, dtype=np.uint32) * np.uint32(SPREAD)
        return cls(
            mark_space(listed),
            np.zeros(listed, np.uint32),
            key_space(apps),
            key_space(blocks),
            aligned_zeros((rates,), np.float32),
            counting,
            aligned_zeros((rates,), np.uint32),
        )
