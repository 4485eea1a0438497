"""The constants of the rule `tuned`, with their values before tuning.

A stored rule that lacks a constant gets that value. So a new one must change nothing in older scenarios.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from dualmode_env import Scenario
from dualmode_env.arrays import Array
from dualmode_env.spaces.jobs.records import floats
from dualmode_env.spaces.terms import BANDS


class Constant(NamedTuple):
    value: float
    step: float  # the size of the tuner's first trials
    needs: str = ""  # what it does nothing without

    def matters_in(self, scenario: Scenario) -> bool:
        is_nr = scenario.link.kind == "nr"
        has = {"": True, "nr": is_nr, "network": scenario.stations > 1, "beams": scenario.has_beams}
        has |= {"screens": is_nr and scenario.blockage.kind == "screens", "sensor": scenario.has_sensor}
        return has[self.needs]


# These exist for each band, as "microwave.margin_db" and "mmwave.margin_db".
_OF_A_BAND = {
    # The margin, in dB.
    "margin_db": Constant(0.5, 0.6, "nr"),
    "last_try_db": Constant(1.5, 0.9, "nr"),
    "urgency_db": Constant(0.0, 1.5, "nr"),
    "retry_db": Constant(-2.0, 2.5, "nr"),
    "fade": Constant(0.2, 0.13, "nr"),  # for each dB of `fade_db`; likewise the next four
    "unusual": Constant(0.0, 0.11, "nr"),
    "falling": Constant(0.0, 0.15, "screens"),  # only where `fade_db` is below 0
    "interference": Constant(0.4, 0.12, "network"),
    "surge": Constant(0.6, 0.2, "network"),
    "slack_db": Constant(0.3, 0.2, "nr"),  # for each doubling of slots left ÷ need
    "busy_db": Constant(0.1, 0.2, "nr"),
    "idle_db": Constant(0.7, 1.0, "nr"),  # for each halving of the station's demand below a full slot
    "failure_db": Constant(0.0, 0.6, "nr"),
    "blockage_db": Constant(0.0, 3.0, "nr"),
    "offset_undone": Constant(0.5, 0.17, "nr"),  # the share of the outer loop's offset that is cancelled
    "reserve_db": Constant(-1.0, 2.0, "nr"),  # the margin stays this far below the affordable one,
    "gamble_db": Constant(3.0, 3.0, "nr"),  # but is cut by no more than this
    # The order, against a weight of 1 on log need.
    "urgency": Constant(0.9, 0.4),
    "pressure": Constant(0.1, 0.2),
    "due": Constant(0.0, 1.8),
    "deadline": Constant(0.0, 0.35),
    "late": Constant(0.7, 1.1),
    "lack": Constant(0.3, 0.17),
    "clear": Constant(0.0, 0.4),
    "trend": Constant(0.0, 0.08, "screens"),  # for each dB of `fade_db`
    # The admission: the most that log (need ÷ slots left) may be.
    "fit": Constant(0.4, 0.35),
    "fit_when_busy": Constant(0.0, 0.15),
    "fit_when_harmful": Constant(0.0, 0.4, "network"),
    # The forecast of interference.
    "isolation_db": Constant(0.0, 1.4, "network"),  # by which a neighbour arrives weaker than its measured SNR
    "unseen_db": Constant(-9.0, 3.0, "network"),  # the stations that are not candidates, against the weakest that is
    # The handover's bias, in dB.
    "load_db": Constant(2.0, 2.0, "network"),
    "backlog_db": Constant(1.5, 1.0, "network"),
    "overlap_db": Constant(2.0, 1.5, "network"),
    "users_db": Constant(0.0, 1.0, "network"),
    "stay_db": Constant(0.0, 1.0, "network"),
    "stay_with_job_db": Constant(1.0, 1.8, "network"),
    "stay_idle_db": Constant(0.0, 1.8, "network"),
    "stay_strong": Constant(0.0, 0.08, "network"),
    "stay_deadline_db": Constant(0.0, 0.9, "network"),
}
_SHARED = {
    "feedback_slots": Constant(3.5, 0.6, "nr"),  # how late an acknowledgement is taken to be
    "log_wait_slots": Constant(0.7, 0.9),
    "probe": Constant(-0.4, 0.4),  # the action's entry
    "probe_slack": Constant(0.5, 1.0),
    # Whether a job may take blocks.
    "offload": Constant(0.5, 0.5),
    "offload_need": Constant(0.9, 0.17),
    "offload_time": Constant(0.3, 0.15),
    "queue": Constant(1.5, 0.3),
    "queue_pressure": Constant(0.0, 0.2),
    "doubt": Constant(1.2, 0.6),
    "queue_order": Constant(0.3, 0.35),
    # Microwave power, in dB.
    "power_db": Constant(2.0, 2.5, "network"),
    "power_headroom": Constant(0.1, 0.14, "network"),
    "power_slack_db": Constant(1.5, 0.8, "network"),
    "power_harm_db": Constant(0.5, 2.0, "network"),
}
_OF_BEAMS = {
    # The pick, by each beam's gain in dB.
    "trust": Constant(2.0, 0.7, "beams"),  # in its CQIs, times `tried`
    "guess": Constant(1.0, 0.25, "beams"),  # times `expected_db`, as far as that trust is lacking,
    "untried_db": Constant(0.0, 1.5, "beams"),  # and this more,
    "interference": Constant(1.0, 0.4, "beams"),  # and this times what the strongest's CQIs fell short by
    "stay_db": Constant(0.5, 0.8, "beams"),  # for the CQI's beam,
    "stay_strong": Constant(0.3, 0.15, "beams"),  # and for each dB of the report above the top MCS
    # The mmWave margin, in dB.
    "above_report": Constant(0.2, 0.12, "beams"),  # for each dB of the CQI above the beam's SNR,
    "headroom_db": Constant(5.0, 2.5, "beams"),  # which counts up to this far above the top MCS
    "other_beam_db": Constant(0.0, 1.5, "beams"),  # on another beam than the CQI's,
    "above_cqi": Constant(0.5, 0.4, "beams"),  # less this for each dB that it is stronger
    "falling": Constant(0.3, 0.25, "beams"),  # for each dB of the report below its mean of late
    "rising": Constant(0.0, 0.25, "beams"),
    "order": Constant(0.0, 0.12, "beams"),  # on mmWave, for each dB below that mean
}
_OF_THE_SENSOR = {  # on mmWave, for each dB by which its reading has risen
    "margin": Constant(0.2, 0.15, "sensor"),
    "order": Constant(0.0, 0.1, "sensor"),
}
_GROUPS = dict.fromkeys(BANDS, _OF_A_BAND) | {"beams": _OF_BEAMS, "sensor": _OF_THE_SENSOR}
TABLE = _SHARED | {f"{group}.{name}": one for group, own in _GROUPS.items() for name, one in own.items()}
UNTUNED = {name: constant.value for name, constant in TABLE.items()} | {
    "microwave.clear": -0.5,
    "mmwave.clear": 1.0,
    "mmwave.blockage_db": 6.0,
    "mmwave.isolation_db": 15.0,
}

CONSTANTS = floats(*_SHARED, **{group: floats(*own) for group, own in _GROUPS.items()})


def as_vector(constants: Mapping[str, float]) -> Array:
    """In the order of `CONSTANTS`."""
    return np.array([constants.get(name, untuned) for name, untuned in UNTUNED.items()], np.float32)
