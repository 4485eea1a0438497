"""A batch's observation in one form for every scenario. What a scenario lacks is 0."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.spaces.keys import KEYS, SENSOR_KEY
from dualmode_env.spaces.observations import read_observation, sizes_of


class CellSight(NamedTuple):
    slot: Array
    beam_training: Array
    app_user: Array
    delay_class: Array
    slots_left: Array
    residual_mbit: Array
    queued_mbit: Array
    unacked_mbit: Array
    report_age_slots: Array
    los_history: Array
    los_last: Array
    los_age_slots: Array
    los_clear: Array
    los_blocked: Array


class BandSight(NamedTuple):
    """The keys that begin with a band's name."""

    mbit: Array
    sinr_db: Array
    earlier_sinr_db: Array
    acks: Array
    offset_db: Array
    station: Array
    candidates: Array
    candidate_snr_db: Array
    load: Array


class BeamSight(NamedTuple):
    beam_grid: Array
    beam: Array
    cqi_beam: Array
    reported_beams: Array
    reported_beam_snr_db: Array
    beam_report_age_slots: Array


class Sight(NamedTuple):
    cell: CellSight
    microwave: BandSight
    mmwave: BandSight


_KEYS = (*CellSight._fields, *(f"{band}_{name}" for band in Sight._fields[1:] for name in BandSight._fields))
_MICROWAVE, _MMWAVE = len(CellSight._fields), len(_KEYS) - len(BandSight._fields)


@lru_cache(8)
def _zeros(envs: int, sizes: Any) -> dict[str, Array]:
    return {key: np.zeros((envs, *KEYS[key].extent.shape(sizes)), np.float32) for key in _KEYS if KEYS[key].needs}


def read_sight(observation: Any) -> tuple[Sight, bool]:
    """Also whether the observation was a single one."""
    keys = [key for key in _KEYS if not KEYS[key].needs or (hasattr(observation, "keys") and key in observation)]
    arrays, single = read_observation(observation, keys)
    if len(keys) < len(_KEYS):
        found = _zeros(len(arrays[0]), sizes_of(observation)) | dict(zip(keys, arrays, strict=True))
        arrays = [found[key] for key in _KEYS]
    bands = BandSight(*arrays[_MICROWAVE:_MMWAVE]), BandSight(*arrays[_MMWAVE:])
    return Sight(CellSight(*arrays[:_MICROWAVE]), *bands), single


def read_beams_and_sensor(observation: Any) -> tuple[BeamSight, Array]:
    """Arrays are empty where the observation lacks their keys."""
    keys = [key for key in (*BeamSight._fields, SENSOR_KEY) if key in observation]
    found, absent = dict(zip(keys, read_observation(observation, keys)[0], strict=True)), np.zeros((0, 0), np.float32)
    return BeamSight(*(found.get(key, absent) for key in BeamSight._fields)), found.get(SENSOR_KEY, absent)
