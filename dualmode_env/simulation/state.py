"""The arrays that the compiled slot works on.

n is the number of environments; M, A, K and S are the most users, apps, microwave blocks and stations of any of them.
Where an axis is padded to whole vectors, the padding has no rate and no owner.
"""

from typing import Annotated, Any, NamedTuple, TypeAlias

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.kernels.tables import columns_reader
from dualmode_env.spaces.terms import HISTORY_SLOTS

Record: TypeAlias = Any  # One element of a structured array; compiled code reads its fields as attributes.

NOT_STARTED = -1


BAND = np.dtype(
    [
        ("blocks", "i4"),  # 0 if the band is off
        ("mbit_per_bit", "f4"),  # what a block's downlink share carries in a slot per bit of log2(1 + SNR), attenuated
        ("max_block_mbit", "f4"),
    ],
    align=True,
)
ENV = np.dtype(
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
        ("stations", "i8"),
        ("beam_training", "f8"),  # share of a slot
        ("rician_k", "f8"),
        ("microwave", BAND),
        ("mmwave", BAND),
    ],
    align=True,
)


class Users(NamedTuple):
    # The true channel.
    microwave_snr: Annotated[Array, "f4"]  # mean, linear, per block
    mmwave_snr: Annotated[Array, "f4"]
    mmwave_mean_mbit: Annotated[Array, "f4"]
    mmwave_sigma_mbit: Annotated[Array, "f4"]
    true_mmwave_mbit: Annotated[Array, "f4"]  # in a full slot of airtime, if clear
    los_probability: Annotated[Array, "f4"]
    clear: Annotated[Array, "?"]
    # What was reported.
    observed_microwave_mbit: Annotated[Array, "f8"]  # on all blocks together
    observed_mmwave_mbit: Annotated[Array, "f4"]
    # What transmissions found: 1 is clear, −1 blocked and 0 not tried.
    findings: Annotated[Array, f"{HISTORY_SLOTS}i1"]  # the newest first
    last_finding: Annotated[Array, "i1"]
    age_slots: Annotated[Array, "i4"]  # of the last finding; 0 before any
    found_clear: Annotated[Array, "i4"]  # slots
    found_blocked: Annotated[Array, "i4"]


class Apps(NamedTuple):
    user: Annotated[Array, "u4"]
    delay_class: Annotated[Array, "i4"]
    frame_mbit: Annotated[Array, "f8"]  # the job that comes with every frame; 0 with other traffic
    # The job in front.
    job_mbit: Annotated[Array, "f8"]
    residual_mbit: Annotated[Array, "f8"]
    slots_left: Annotated[Array, "i4"]
    arrival_slot: Annotated[Array, "i4"]
    # The jobs behind it.
    queued_mbit: Annotated[Array, "f8"]
    waiting: Annotated[Array, "i4"]
    first_waiting: Annotated[Array, "i4"]  # places in `State.jobs`; only valid while `waiting` is above 0
    last_waiting: Annotated[Array, "i4"]
    unacked_mbit: Annotated[Array, "f8"]  # of all its jobs, on the NR link
    # The slot last played.
    granted_mbit: Annotated[Array, "f8"]  # what its blocks carry at the observed rates
    airtime: Annotated[Array, "f8"]
    received_mbit: Annotated[Array, "f8"]  # only valid where it had blocks or airtime
    delay_slots: Annotated[Array, "i4"]  # only valid where it finished a job


users_of, apps_of = columns_reader(Users), columns_reader(Apps)


class State(NamedTuple):
    envs: Array  # (n,) ENV
    users: Array  # a table of `Users` for each environment
    apps: Array  # a table of `Apps` for each environment
    observed_block_mbit: Array  # (n, padded M, padded K)
    owners: Array  # (n, S × padded K) the app that had each station's block in the slot last played
    # The stretch that the world has drawn.
    jobs: Array  # (n, any) JOB, by arrival
    snr_db: Array  # (n, 2, rows, M) mean SNR per block: microwave, mmWave
    clear: Array  # (n, stretch, M)
    los_probability: Array  # (n, rows, M)
    # Constants.
    fading_counters: Array  # (scenarios, padded M, padded K)
    mmwave_moments: Array  # (scenarios, SNR grid, 2)
    key_places: Array  # (keys, 3) where each key lies in `Output.observation`


class Cell(NamedTuple):
    """One environment's part of `State`."""

    env: Record
    users: Users
    apps: Apps
    observed_block_mbit: Array
    owners: Array


RESULT = np.dtype(
    [
        ("reward", "f8"),
        ("truncated", "?"),
        # The rest are keys of `info`.
        ("sent_microwave_mbit", "f8"),
        ("sent_mmwave_mbit", "f8"),
        ("wasted_airtime", "f8"),
        ("outage", "f8"),
        ("repaired", "?"),  # last, as only the allocation action shows it
    ],
    align=True,
)


class Output(NamedTuple):
    """What a step hands to the caller. `results` must start at 0."""

    observation: Array  # float32, key after key
    finished: Array  # (n, A) jobs
    missed: Array  # (n, A)
    results: Array  # (n,) RESULT


class Scratch(NamedTuple):
    """One thread's working space."""

    marks: Array  # of apps or blocks
    marked: Array
    app_keys: Array
    block_keys: Array
    free_mbit: Array  # (padded K,) one user's rates on the blocks that are free
    own_mbit: Array  # (padded K,) one app's rates, with its margin and power
    by_cqi: Array  # a block's rate at each CQI level
    fresh_cqi: Array  # (K + 1,) of one report
    station_scores: Array  # (A,) with 0 for other stations' apps
    block_sinr: Array  # (padded K,) of one transmission
    phasors: Array  # (2, RAYS)
    true_block_snr: Array  # (padded M, padded K) linear; the ideal link needs it only until it is reported
