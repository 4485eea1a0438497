"""Blockage as losses in dB, from screens or an own model: who is then clear, and what a sensor sees."""

from typing import Any, NamedTuple

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.scenario import Scenario
from dualmode_env.scenario.tables import covering_slots


class Shadow(NamedTuple):
    """Of one stretch. Each array ends in (slots, users, sites)."""

    loss_db: Array  # on each band
    known_db: Array  # the part of that which goes into the mean SNR, and so into reports
    blocked_gain: Array | None  # what the rest leaves of mmWave, on the ideal link
    sensed_db: Array | None  # by the sensor
    clear: Array
    los_probability: Array  # with one row


def lookahead_slots(scenario: Scenario) -> int:
    """0 without a sensor."""
    return covering_slots(scenario.blockage.lookahead_ms, scenario.slot_ms) * scenario.has_sensor


class Shadows:
    """The model runs ahead of the stretch that is taken, for the sensor's sake."""

    def __init__(self, model: Any, scenario: Scenario, sensor_rng: np.random.Generator) -> None:
        self.model, self.scenario, self.sensor_rng = model, scenario, sensor_rng
        self.drawn_db: list[Array] = []
        self.slots, self.clear_slots = 0, np.zeros((1, scenario.users, scenario.sites))

    def draw_ahead(self, positions_m: Array) -> None:
        self.drawn_db.append(self.model.draw(positions_m))

    def take(self) -> Shadow:
        sensed_db = self._sensed_db() if self.scenario.has_sensor else None
        known_db = loss_db = self.drawn_db.pop(0)
        threshold_db, blocked_gain = self.scenario.blockage.threshold_db, None
        if self.scenario.link.kind == "ideal":  # As in the paper, only a transmission reveals how bad a blockage is.
            known_db = np.stack([loss_db[0], np.minimum(loss_db[1], threshold_db)])
            blocked_gain = 10 ** ((known_db[1] - loss_db[1]) / 10)
        clear = loss_db[1] < threshold_db
        self.slots, self.clear_slots = self.slots + len(clear), self.clear_slots + np.count_nonzero(clear, axis=0)
        return Shadow(loss_db, known_db, blocked_gain, sensed_db, clear, self.clear_slots / self.slots)

    def _sensed_db(self) -> Array:
        """Beyond the episode's end, the last loss holds."""
        coming_db = np.concatenate([loss_db[1] for loss_db in self.drawn_db])
        rows = np.arange(self.drawn_db[0].shape[1]) + lookahead_slots(self.scenario)
        sensed_db: Array = coming_db.take(rows, axis=0, mode="clip")
        noise_db = self.scenario.blockage.lookahead_noise_db
        sensed_db += noise_db * self.sensor_rng.standard_normal(sensed_db.shape, np.float32)
        return sensed_db
