"""Every key of the observation. Its space, the compiled code that writes it and its checks all follow from this."""

import math
import operator
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from dualmode_env.arrays import Array, Observation
from dualmode_env.nr import NO_SIGNAL_DB
from dualmode_env.scenario.tables import (
    MAX_BEAMS_PER_PANEL,
    MAX_DEADLINE_SLOTS,
    MAX_EPISODE_SLOTS,
    MAX_STATIONS,
    MAX_USERS,
)
from dualmode_env.spaces.terms import EARLIER_REPORTS, HISTORY_SLOTS, NOBODY, OFFSET_RANGE_DB, SNR_LIMIT_DB, Sizes

MAX_MBIT = 1e9
WITH_ALLOCATION, WITH_TRUE_LOS, WITH_NR = 'actions="allocation"', "reveal_los=True", 'link="nr"'
WITH_NETWORK, WITH_BEAMS, WITH_SENSOR = "more than one station", 'beams="grid"', "blockage.lookahead_ms"


class Extent(NamedTuple):
    """What a key has values for."""

    rows: str | None  # a field of `Sizes`
    each: int | str = 1  # values a row, or the field of `Sizes` that says so

    def shape(self, sizes: Sizes) -> tuple[int, ...]:
        rows = getattr(sizes, self.rows) if self.rows else 1
        each = getattr(sizes, self.each) if isinstance(self.each, str) else self.each
        return (rows, each) if self.each == "blocks" else (rows * each,)


class Key(NamedTuple):
    source: str  # the field of `state.Cell` that it shows
    extent: Extent
    low: float
    high: float
    needs: str | None = None  # the option without which it is left out


_ONE, _PER_APP, _PER_USER, _PER_STATION = map(Extent, (None, "apps", "users", "stations"))
_HISTORY, _EARLIER = Extent("users", HISTORY_SLOTS), Extent("users", EARLIER_REPORTS)
_PER_BLOCK, _PER_CANDIDATE = Extent("users", "blocks"), Extent("users", "candidates")
_SINR_DB = (NO_SIGNAL_DB, 60)

CELL_KEYS = {
    "slot": Key("env.slot", _ONE, 0, MAX_EPISODE_SLOTS),
    "beam_training": Key("env.beam_training", _ONE, 0, 1),
    "app_user": Key("apps.user", _PER_APP, 0, MAX_USERS),
    "delay_class": Key("apps.delay_class", _PER_APP, 0, MAX_DEADLINE_SLOTS),
    "slots_left": Key("apps.slots_left", _PER_APP, 0, MAX_DEADLINE_SLOTS),
    "residual_mbit": Key("apps.residual_mbit", _PER_APP, 0, MAX_MBIT),
    "queued_mbit": Key("apps.queued_mbit", _PER_APP, 0, MAX_MBIT),
    "microwave_mbit": Key("users.observed_microwave_mbit", _PER_USER, 0, MAX_MBIT),
    "mmwave_mbit": Key("users.observed_mmwave_mbit", _PER_USER, 0, MAX_MBIT),
    "los_history": Key("users.findings", _HISTORY, -1, 1),
    "los_last": Key("users.last_finding", _PER_USER, -1, 1),
    "los_age_slots": Key("users.age_slots", _PER_USER, 0, MAX_EPISODE_SLOTS),
    "los_clear": Key("users.found_clear", _PER_USER, 0, MAX_EPISODE_SLOTS),
    "los_blocked": Key("users.found_blocked", _PER_USER, 0, MAX_EPISODE_SLOTS),
    "block_mbit": Key("observed_block_mbit", _PER_BLOCK, 0, MAX_MBIT, WITH_ALLOCATION),
    "los_probability": Key("users.los_probability", _PER_USER, 0, 1, WITH_TRUE_LOS),
    "unacked_mbit": Key("apps.unacked_mbit", _PER_APP, 0, MAX_MBIT, WITH_NR),
}
# These name a field of `link.state.Link`.
LINK_KEYS = {
    "microwave_sinr_db": Key("reports.microwave_sinr_db", _PER_USER, *_SINR_DB, WITH_NR),
    "mmwave_sinr_db": Key("reports.mmwave_sinr_db", _PER_USER, *_SINR_DB, WITH_NR),
    "report_age_slots": Key("reports.age_slots", _PER_USER, 0, MAX_EPISODE_SLOTS, WITH_NR),
    "microwave_earlier_sinr_db": Key("reports.microwave_earlier_db", _EARLIER, *_SINR_DB, WITH_NR),
    "mmwave_earlier_sinr_db": Key("reports.mmwave_earlier_db", _EARLIER, *_SINR_DB, WITH_NR),
    "microwave_acks": Key("reports.microwave_acks", _HISTORY, -1, 1, WITH_NR),
    "mmwave_acks": Key("reports.mmwave_acks", _HISTORY, -1, 1, WITH_NR),
    "microwave_offset_db": Key("reports.microwave_offset_db", _PER_USER, *OFFSET_RANGE_DB, WITH_NR),
    "mmwave_offset_db": Key("reports.mmwave_offset_db", _PER_USER, *OFFSET_RANGE_DB, WITH_NR),
    "microwave_station": Key("reports.microwave_station", _PER_USER, 0, MAX_STATIONS - 1, WITH_NETWORK),
    "mmwave_station": Key("reports.mmwave_station", _PER_USER, 0, MAX_STATIONS - 1, WITH_NETWORK),
}
# These name a field of `report.Bands`.
NETWORK_KEYS = {
    f"{band}_{name}": Key(f"{band}.{name}", extent, low, high, WITH_NETWORK)
    for name, extent, low, high in (
        ("candidates", _PER_CANDIDATE, NOBODY, MAX_STATIONS - 1),
        ("candidate_snr_db", _PER_CANDIDATE, -SNR_LIMIT_DB, SNR_LIMIT_DB),
        ("load", _PER_STATION, 0, 1),
    )
    for band in ("microwave", "mmwave")
}
# These name a field of `beams.state.Beams`.
_PER_REPORTED, _BEAM = Extent("users", "reported_beams"), (NOBODY, 3 * MAX_BEAMS_PER_PANEL - 1)
BEAM_KEYS = {
    "beam_grid": Key("grid", Extent(None, 5), 0, MAX_BEAMS_PER_PANEL, WITH_BEAMS),
    "beam": Key("in_use", _PER_USER, *_BEAM, WITH_BEAMS),
    "cqi_beam": Key("of_cqi", _PER_USER, *_BEAM, WITH_BEAMS),
    "reported_beams": Key("reported", _PER_REPORTED, *_BEAM, WITH_BEAMS),
    "reported_beam_snr_db": Key("reported_snr_db", _PER_REPORTED, -SNR_LIMIT_DB, SNR_LIMIT_DB, WITH_BEAMS),
    "beam_report_age_slots": Key("age_slots", _PER_USER, 0, MAX_EPISODE_SLOTS, WITH_BEAMS),
}
SENSOR_KEY = "mmwave_lookahead_db"
KEYS = CELL_KEYS | LINK_KEYS | NETWORK_KEYS | BEAM_KEYS
KEYS[SENSOR_KEY] = Key("", _PER_CANDIDATE, -SNR_LIMIT_DB, SNR_LIMIT_DB, WITH_SENSOR)  # The sensor writes it itself.


class ObservationLayout:
    """Where each key of a batch lies in one flat array, which is far quicker to allocate than an array for each."""

    def __init__(self, sizes: Sizes, num_envs: int, options: Collection[str]) -> None:
        self.num_envs, self.size = num_envs, 0
        self.shapes = {name: key.extent.shape(sizes) for name, key in KEYS.items() if key.needs in (None, *options)}
        self.places = np.zeros((len(KEYS), 3), np.int64)  # as `gatherer` takes them
        self._parts = {}
        for number, name in enumerate(KEYS):
            if shape := self.shapes.get(name):
                start, self.size = self.size, self.size + num_envs * math.prod(shape)
                self.places[number] = start, math.prod(shape[:-1]), shape[-1]
                self._parts[name] = slice(start, self.size)
        self._split = operator.itemgetter(*self._parts.values())
        self._matrices = [(name, shape) for name, shape in self.shapes.items() if len(shape) > 1]

    def of_batch(self, flat: Array) -> Observation:
        parts = zip(self.shapes.items(), self._split(flat), strict=True)
        return {name: part.reshape(self.num_envs, *shape) for (name, shape), part in parts}

    def part(self, flat: Array, name: str) -> Array:
        return flat[self._parts[name]].reshape(self.num_envs, *self.shapes[name])

    def of_single(self, flat: Array) -> Observation:
        """For a batch of one, without the leading axis."""
        observation = dict(zip(self.shapes, self._split(flat)))  # noqa: B905 (a keyword slows the step)
        for name, shape in self._matrices:
            observation[name] = observation[name].reshape(shape)
        return observation
