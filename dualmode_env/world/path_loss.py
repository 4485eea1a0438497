"""Path loss with shadowing. `draw(positions_m)` gives dB for microwave and for mmWave, each (rows, users)."""

from typing import Any

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.scenario import Scenario
from dualmode_env.world.placement import distances_m
from dualmode_env.world.recurrences import run_autoregression

LIGHT_M_PER_S = 3e8  # As TR 38.901 rounds it.


class Shadowing:
    """Unit normals for each band and user, whose correlation falls as exp(−distance walked ÷ decorrelation)."""

    def __init__(self, users: int, rng: np.random.Generator) -> None:
        self.rng = rng
        self.value = rng.standard_normal((2, users))

    def draw(self, steps_m: Array | None, decorrelation_m: Array | float) -> Array:
        if steps_m is None:
            return self.value[:, None]
        correlation = np.exp(steps_m / -decorrelation_m)
        normals = self.rng.standard_normal((2, *steps_m.shape))
        for band in range(2):
            run_autoregression(self.value[band], correlation, normals[band])
        return normals


class Odometer:
    def __init__(self, scenario: Scenario) -> None:
        self.moving = scenario.placement.kind != "uniform"
        self.last: Array | None = None

    def steps_m(self, positions_m: Array) -> Array | None:
        """How far each user moved into each row, or None if users stand still."""
        if not self.moving:
            return None
        points = positions_m.view(np.complex128)[..., 0]
        before = np.concatenate([points[:1] if self.last is None else self.last, points[:-1]])
        self.last = points[-1:].copy()
        steps: Array = np.abs(points - before)
        return steps


class LogDistance:
    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self.scenario = scenario
        self.shadowing = Shadowing(scenario.users, rng)
        self.odometer = Odometer(scenario)

    def draw(self, positions_m: Array) -> list[Array]:
        scenario = self.scenario
        decades = np.log10(np.maximum(distances_m(positions_m), scenario.nearest_m))
        shadowing = self.shadowing.draw(self.odometer.steps_m(positions_m), scenario.path_loss.decorrelation_m)
        return [
            band.path_loss_1m_db + 10 * band.path_loss_exponent * decades + band.shadowing_db * shadowing[index]
            for index, band in enumerate((scenario.microwave, scenario.mmwave))
        ]


def umi_los_probability(distance_m: Array) -> Array:
    near = np.minimum(18 / distance_m, 1)
    probability: Array = near + np.exp(distance_m / -36) * (1 - near)
    return probability


def umi_path_loss_db(distance_m: Array, in_sight: Any, carrier_ghz: Any, station_m: float, user_m: float) -> Array:
    """3GPP TR 38.901, urban micro street canyon, without shadowing."""
    height_m2 = (station_m - user_m) ** 2
    decades = 0.5 * np.log10(distance_m * distance_m + height_m2)
    carrier = np.log10(carrier_ghz)
    breakpoint_m = 4 * (station_m - 1) * (user_m - 1) * carrier_ghz * 1e9 / LIGHT_M_PER_S
    # The two slopes meet at the breakpoint, so the larger is the one that applies.
    beyond_db = 40 * decades - 9.5 * np.log10(breakpoint_m**2 + height_m2)
    sight_db = np.maximum(21 * decades, beyond_db) + (32.4 + 20 * carrier)
    hidden_db = 35.3 * decades + (22.4 + 21.3 * carrier - 0.3 * (user_m - 1.5))
    return np.where(in_sight, sight_db, np.maximum(sight_db, hidden_db))


class UrbanMicro:
    """Buildings hide a user while its own uniform number is above the chance of line of sight at its distance."""

    SIGHT_DECORRELATION_M = 50.0

    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self.scenario, self.rng = scenario, rng
        self.shadowing = Shadowing(scenario.users, rng)
        self.odometer = Odometer(scenario)
        self.exposure = rng.random(scenario.users)
        self.to_next_street_m = rng.exponential(self.SIGHT_DECORRELATION_M, scenario.users)

    def _exposures(self, steps_m: Array | None) -> Array:
        """A user's number is drawn anew after exponentially distributed distances."""
        if steps_m is None:
            return self.exposure
        walked_m = np.cumsum(steps_m, axis=0)
        exposure = np.tile(self.exposure, (len(steps_m), 1))
        while len(users := np.flatnonzero(self.to_next_street_m < walked_m[-1])):
            entered = walked_m[:, users] > self.to_next_street_m[users]
            exposure[:, users] = np.where(entered, self.rng.random(len(users)), exposure[:, users])
            entry_m = walked_m[entered.argmax(axis=0), users]
            self.to_next_street_m[users] = entry_m + self.rng.exponential(self.SIGHT_DECORRELATION_M, len(users))
        self.exposure = exposure[-1].copy()
        self.to_next_street_m -= walked_m[-1]
        return exposure

    def draw(self, positions_m: Array) -> Array:
        scenario, heights = self.scenario, self.scenario.path_loss
        distance_m = np.maximum(distances_m(positions_m), scenario.nearest_m)
        steps_m = self.odometer.steps_m(positions_m)
        in_sight = self._exposures(steps_m) < umi_los_probability(distance_m)
        shadowing_db = self.shadowing.draw(steps_m, np.where(in_sight, 10.0, 13.0)) * np.where(in_sight, 4.0, 7.82)
        carrier_ghz = np.array([scenario.microwave.carrier_ghz, scenario.mmwave.carrier_ghz])[:, None, None]
        loss_db = umi_path_loss_db(distance_m, in_sight, carrier_ghz, heights.station_height_m, heights.user_height_m)
        total_db: Array = loss_db + shadowing_db
        return total_db
