"""What the rule and the networks know of a job and of a candidate station, and what they choose.

Logarithms are to base 2. A *need* is the number of slots that a job would take with the whole band to itself,
beam training included. What is "planned" follows the rule `tuned`, or in the apps form the earliest deadline.
"""

from typing import Any

import numpy as np


def floats(*names: str, **parts: np.dtype[Any]) -> np.dtype[Any]:
    """All float32, so that a network can read or correct a record as a row of numbers."""
    return np.dtype([*((name, "f4") for name in names), *parts.items()], align=True)


JOB_ON_BAND = floats(
    "sinr_db",  # as last reported
    "fade_db",  # how far the mean of the three reports before lies below that
    "dip_db",  # and how far the least of them does
    "above_usual_db",  # how far it lies above the mean report of late
    "offset_db",  # of the outer loop
    "failures",  # heard in the last 8 slots
    "is_retry",  # a failure was heard in this slot
    "interference_db",  # how far the SINR lies below the report if the neighbours send as of late
    "surge_db",  # and how much further, with what they are about to send
    "headroom_db",  # how far that SINR lies above what the top MCS takes
    "log_reported_need",  # at the reported SINR
    "affordable_db",  # the margin with which it would take just the slots left, from −10 to 10
    "log_need",  # with the rule's margin
    "log_ahead",  # log (1 + the needs of the station's jobs that are planned before it)
    "lateness",  # log ((those needs + its own) ÷ slots left), from −3 to 3
    "pressure",  # the most that log (needs due ÷ slots) is at its station, at its deadline or a later one; likewise
    "log_usual_backlog",  # the mean of the next, of late
    "log_backlog",  # log (1 + the needs of the station's jobs for which this band is the faster)
    "log_demand",  # of the needs of all the station's jobs that are planned on this band, from −4 to 4
    "admission",  # the rule's, from −2 to 2
    "margin_db",  # the rule's
    "load",  # of the station
    "log_harm",  # log (1 + its shares in the noise and interference of other stations' jobs, summed by urgency)
)
JOB = floats(
    "one",
    "slots_left",
    "log_slots_left",
    "urgency",  # 1 ÷ slots left
    "is_last_try",  # the feedback would come too late for another
    "log_deadline",  # the app's, in slots
    "log_queue",  # log (1 + queued ÷ residual)
    "unacked_share",
    "report_age_slots",
    "is_blocked",  # a mmWave try was lost to a blockage, and no report is newer
    "log_finding_age",  # log (1 + slots since the last line-of-sight finding)
    "log_clear_chance",  # that no such blockage is there now
    microwave=JOB_ON_BAND,
    mmwave=JOB_ON_BAND,
)
CANDIDATE = floats(
    "one",
    "lead_db",  # of its SNR over the serving station's
    "snr_db",  # of the serving station
    "other_band_snr_db",
    "load",
    "serving_load",
    "log_backlog",  # as a job's `log_usual_backlog`
    "serving_log_backlog",
    "overlap",  # how far that of others' jobs lies above it while this user has one
    "serving_overlap",
    "log_users",  # log (1 + the other users that it serves)
    "serving_log_users",
    "log_deadline",  # the shortest of the user's apps
    "log_finding_age",
)

# A job is admitted to a band where its admission is above 0, and the highest order is served first.
CHOICE_ON_BAND = floats("order", "admission", "margin_db")
CHOICE = floats("power_db", "probe", microwave=CHOICE_ON_BAND, mmwave=CHOICE_ON_BAND)

# Working space.
STATION = floats("backlog", "log_backlog", "harm", "users", "planned", "rivals", "activity", "due", "pressure")
USER = floats("has_job", "idle_slots", "deadline_slots")
PLACE = np.dtype(
    [("app", "u4"), ("user", "u4"), ("station", "2u4"), ("log_data_need", "2f4"), ("backlog", "2f4")], align=True
)


def names_of(record: np.dtype[Any]) -> list[str]:
    """In the order of its row, as in "mmwave.sinr_db"."""
    return [f"{name}.{inner}" if inner else name for name in record.names or () for inner in record[name].names or [""]]


def as_rows(records: Any) -> Any:
    return records.view(np.float32).reshape(*records.shape, -1)
