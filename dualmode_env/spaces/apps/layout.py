"""The apps form's features with their scales, and the places of its action's entries. `columns.py` joins them."""

from typing import Any, NamedTuple

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import inlined
from dualmode_env.spaces.beams import STEPS
from dualmode_env.spaces.jobs.records import floats

FEATURE_LIMIT = 4.0
USUAL_CANDIDATES = 3


class Scale(NamedTuple):
    """A feature is (value − centre) ÷ spread, within the limit."""

    centre: float = 0.0
    spread: float = 1.0
    needs_job: bool = False  # or it is 0


_AS_IS = Scale()
# `records.py` explains the names that have no comment.
OF_AN_APP = {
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
OF_A_BAND = {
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
OF_A_CANDIDATE = {
    "is_listed": _AS_IS,
    "lead_db": Scale(0, 8),
    "load": Scale(0, 0.5),
    "log_backlog": Scale(0, 1.5),
    "log_usual_backlog": Scale(0, 1),  # from here on only while the app is deciding
    "overlap": Scale(0, 0.5),
    "log_users": Scale(0, 2),
}
OF_THE_BEAM = {  # that is in use
    "report_is_new": _AS_IS,  # it arrived in this slot
    "report_age_slots": Scale(10, 8),
    "snr_db": Scale(20, 12),  # of the strongest reported
    "above_usual_db": Scale(0, 3),  # how far that lies above its mean of late
    "zenith": _AS_IS,  # in steps from the top of the grid
    "is_of_cqi": _AS_IS,  # the last CQI was measured on it
}
NEARBY_BEAMS = (*STEPS, "strongest", "in_use", "of_cqi")  # The first are in the order of the action's entries.
OF_A_NEARBY_BEAM = {  # each in dB over the strongest reported
    "expected_db": Scale(0, 6),  # as reported, or guessed from the reported beams round it
    "tried": _AS_IS,  # from 0 to 1, for how long and how lately the CQI was of this beam
    "tried_db": Scale(0, 3),  # what those said, times `tried`
}
OF_A_REPORTED_BEAM = {
    "lag_db": Scale(0, 5),  # behind the strongest
    "is_of_cqi": _AS_IS,
    "left_steps": Scale(0, 2),  # from the beam in use
    "down_steps": _AS_IS,
}
OF_THE_SENSOR = {
    "db": Scale(0, 5),
    "rise_db": Scale(0, 3),  # over its mean of late
    "candidate_1_db": Scale(0, 5),
    "candidate_2_db": Scale(0, 5),
}
_BAND = floats(*OF_A_BAND)
APP = floats(*OF_AN_APP, microwave=_BAND, mmwave=_BAND)
OTHER_STATION = floats(*OF_A_CANDIDATE)

ADMIT, ORDER, MARGIN = range(3)  # on each band
POWER, PROBE, FIRST_BIAS = 6, 7, 8


@inlined
def column_of(band: int, entry: int) -> int:
    return 3 * band + entry


@inlined
def bias_column(band: int, rank: int) -> int:
    """Rank 0 is the serving station."""
    return FIRST_BIAS + 2 * rank + band


class AppRows(NamedTuple):
    """The observation of a batch."""

    features: Array  # (n, A, F)
    reads: Array  # (n, A, D)
    stations: Array  # (n, A, 2, C)
    coupling: Array  # (n, A, 2, C)


def has_app_rows(observation: Any) -> bool:
    """Of an observation or its space."""
    return hasattr(observation, "keys") and set(AppRows._fields) <= set(observation.keys())
