"""The columns of the apps form: its features with their scales, and its action's entries.

Both end with a group of columns for each other candidate, so a policy for the usual two reads and sets the first ones.
"""

from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import inlined
from dualmode_env.spaces.jobs.records import floats
from dualmode_env.spaces.terms import BANDS, MICROWAVE, MMWAVE, NOBODY, Sizes

FEATURE_LIMIT = 4.0
USUAL_CANDIDATES = 3


class Scale(NamedTuple):
    """A feature is (value − centre) ÷ spread, within the limit."""

    centre: float = 0.0
    spread: float = 1.0
    needs_job: bool = False  # or it is 0


_AS_IS = Scale()
# `records.py` explains the names that have no comment.
_OF_AN_APP = {
    "one": _AS_IS,
    "has_job": _AS_IS,
    "is_due": _AS_IS,  # this is the job's last slot
    "slots_left": Scale(3, 3, True),
    "log_slots_left": Scale(2, 1.5, True),
    "urgency": Scale(0, 0.4, True),
    "is_last_try": Scale(0, 1, True),
    "log_deadline": Scale(4, 2),
    "log_residual_mbit": Scale(-3, 3, True),
    "log_queue": _AS_IS,
    "unacked_share": _AS_IS,
    "last_slots_left": Scale(0, 4),  # of its newest job, counted on past the deadline
    "busy_share": Scale(0.2, 0.3),  # of the slots of late, in which it had a job
    "user_has_job": _AS_IS,
    "user_log_deadline": Scale(4, 2),
    "user_idle_slots": Scale(0, 8),
    "report_age_slots": Scale(5, 4),
    "is_blocked": _AS_IS,
    "log_finding_age": Scale(2, 3),
    "log_clear_chance": _AS_IS,
    "los_share": Scale(0.8, 0.2),  # the estimate of ρ, or ρ itself where it is revealed
}
_OF_A_BAND = {
    "has_rate": Scale(1, 1),
    "sinr_db": Scale(12, 10),
    "change_db": Scale(0, 5),  # since the report before
    "fade_db": Scale(0, 4),
    "dip_db": Scale(0, 5),
    "above_usual_db": Scale(0, 4),
    "offset_db": Scale(0, 4),
    "failures": Scale(0, 2),
    "is_retry": _AS_IS,
    "successes": Scale(0, 3),  # heard in the last 8 slots
    "newest_feedback": _AS_IS,  # of those: 1 is an ACK and −1 a NACK
    "interference_db": Scale(0, 5),
    "surge_db": Scale(0, 5),
    "headroom_db": Scale(0, 12),
    "log_reported_need": Scale(0, 3, True),
    "log_need_per_slot": Scale(0, 2, True),  # log (need ÷ slots left)
    "unacked_need": Scale(0, 1.5),
    "affordable_db": Scale(0, 6, True),
    "is_faster": _AS_IS,  # than the other band, and so the job is in this one's backlog
    "log_ahead": Scale(0, 1.5, True),
    "lateness": Scale(0, 1.5, True),
    "log_cheaper": Scale(0, 1.5, True),  # as `log_ahead` and `lateness`, with the smallest need first
    "cheaper_lateness": Scale(0, 1.5, True),
    "log_rivals": Scale(0, 1.5, True),  # log (1 + the station's other jobs that could finish on this band)
    "log_cheaper_rivals": Scale(0, 1.5, True),
    "pressure": Scale(-1, 1.5),
    "log_usual_backlog": Scale(1, 1),
    "log_backlog": Scale(1, 1.5),
    "log_demand": Scale(0, 2),  # of the backlog without this job
    "load": Scale(0, 0.5),
    "log_harm": Scale(0, 0.5),
    # These are 0 in a single cell.
    "is_deciding": _AS_IS,  # the user's handover, with this slot's action
    "handover_slots_left": Scale(0, 10),
    "snr_db": Scale(0, 20),
    "overlap": Scale(0, 0.5),  # this and the next only while it is deciding
    "log_users": Scale(0, 2),
}
_OF_A_CANDIDATE = {
    "is_listed": _AS_IS,
    "lead_db": Scale(0, 8),
    "load": Scale(0, 0.5),
    "log_backlog": Scale(0, 1.5),
    "log_usual_backlog": Scale(0, 1),  # from here on only while the app is deciding
    "overlap": Scale(0, 0.5),
    "log_users": Scale(0, 2),
}
_BAND = floats(*_OF_A_BAND)
APP = floats(*_OF_AN_APP, microwave=_BAND, mmwave=_BAND)
OTHER_STATION = floats(*_OF_A_CANDIDATE)

ADMIT, ORDER, MARGIN = range(3)  # on each band
POWER, PROBE, FIRST_BIAS = 6, 7, 8


@inlined
def column_of(band: int, entry: int) -> int:
    return 3 * band + entry


@inlined
def bias_column(band: int, rank: int) -> int:
    """Rank 0 is the serving station."""
    return FIRST_BIAS + 2 * rank + band


def _other_ranks(candidates: int) -> range:
    return range(1, max(candidates, USUAL_CANDIDATES))


def feature_scales(candidates: int = USUAL_CANDIDATES) -> dict[str, Scale]:
    groups = {"": _OF_AN_APP} | {f"{band}_": _OF_A_BAND for band in BANDS}
    groups |= {f"{band}_candidate_{rank}_": _OF_A_CANDIDATE for rank in _other_ranks(candidates) for band in BANDS}
    return {prefix + name: scale for prefix, group in groups.items() for name, scale in group.items()}


def action_names(candidates: int = USUAL_CANDIDATES) -> tuple[str, ...]:
    return (
        *(f"{band}_{entry}" for band in BANDS for entry in ("admit", "order", "margin")),
        *("power", "probe"),
        *(f"{band}_stay" for band in BANDS),
        *(f"{band}_handover_{rank}" for rank in _other_ranks(candidates) for band in BANDS),
    )


def candidates_in(entries: int) -> int:
    return (entries - FIRST_BIAS) // len(BANDS)


def bands_setting(entries: int) -> list[int]:
    """For each entry, the band whose station sets it. A probe is of blockage, so it is the mmWave station's."""
    return [*[MICROWAVE] * 3, *[MMWAVE] * 3, *[MICROWAVE, MMWAVE] * ((entries - POWER) // 2)]


class AppRows(NamedTuple):
    """The observation of a batch."""

    features: Array  # (n, A, F)
    reads: Array  # (n, A, D)
    stations: Array  # (n, A, 2, C)
    coupling: Array  # (n, A, 2, C)


def observation_space(sizes: Sizes) -> spaces.Dict:
    apps, candidates = sizes.apps, sizes.candidates
    return spaces.Dict(
        features=spaces.Box(-FEATURE_LIMIT, FEATURE_LIMIT, (apps, len(feature_scales(candidates))), np.float32),
        reads=spaces.Box(0, 1, (apps, len(action_names(candidates))), np.float32),
        stations=spaces.Box(NOBODY, sizes.stations - 1, (apps, 2, candidates), np.int32),
        coupling=spaces.Box(0, 1, (apps, 2, candidates), np.float32),
    )


def action_space(sizes: Sizes) -> spaces.Box:
    return spaces.Box(-1, 1, (sizes.apps, len(action_names(sizes.candidates))), np.float32)


def has_app_rows(observation: Any) -> bool:
    """Of an observation or its space."""
    return hasattr(observation, "keys") and set(AppRows._fields) <= set(observation.keys())
