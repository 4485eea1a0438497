"""Path loss with shadowing. `draw(positions_m)` gives dB for microwave and for mmWave, each (rows, users)."""

import math

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.scenario import Scenario
from dualmode_env.world.indoors import INDOOR_SHADOWING_DB, Indoors
from dualmode_env.world.loops import add_up_rows, pick_umi_loss, run_autoregression
from dualmode_env.world.placement import lengths_m

LIGHT_M_PER_S = 3e8  # As TR 38.901 rounds it.


class Shadowing:
    """Unit normals for each band and user, whose correlation falls as exp(−distance walked ÷ decorrelation)."""

    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self.rng = rng
        self.value = rng.standard_normal((1 if scenario.path_loss.shared_shadowing else 2, scenario.users), np.float32)

    def draw(self, steps_m: Array | None, decorrelation_m: Array | float) -> Array:
        """Microwave's come first and mmWave's last; they may be the same."""
        if steps_m is None:
            return self.value[:, None]
        correlation = np.exp(steps_m / -decorrelation_m)
        normals = self.rng.standard_normal((len(self.value), *steps_m.shape), np.float32)
        for value, rows in zip(self.value, normals, strict=True):
            run_autoregression(value, correlation, rows)
        return normals


class Odometer:
    def __init__(self, scenario: Scenario) -> None:
        self.moving = scenario.placement.kind != "uniform"
        self.last: Array | None = None

    def steps_m(self, positions_m: Array) -> Array | None:
        """How far each user moved into each row, or None if users stand still."""
        if not self.moving:
            return None
        before_m = np.concatenate([positions_m[:1] if self.last is None else self.last, positions_m[:-1]])
        self.last = positions_m[-1:].copy()
        return lengths_m(positions_m - before_m)


class Distance:
    """The log-distance formula without shadowing, which a trace sits on."""

    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self.scenario, self.bands = scenario, (scenario.microwave, scenario.mmwave)

    def draw(self, positions_m: Array) -> list[Array]:
        decades = np.log10(np.maximum(lengths_m(positions_m), self.scenario.nearest_m))
        return [band.path_loss_1m_db + 10 * band.path_loss_exponent * decades for band in self.bands]


class LogDistance(Distance):
    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        super().__init__(scenario, rng)
        self.shadowing = Shadowing(scenario, rng)
        self.odometer = Odometer(scenario)

    def draw(self, positions_m: Array) -> list[Array]:
        shadowing = self.shadowing.draw(self.odometer.steps_m(positions_m), self.scenario.path_loss.decorrelation_m)
        losses_db = super().draw(positions_m)
        return [losses_db[index] + band.shadowing_db * shadowing[-index] for index, band in enumerate(self.bands)]


class Lossless(Distance):
    """What a map sits on, as it holds the whole loss."""

    def draw(self, positions_m: Array) -> list[Array]:
        return [np.zeros(positions_m.shape[:2], np.float32)] * 2


def umi_los_probability(distance_m: Array) -> Array:
    near = np.minimum(18 / distance_m, 1)
    probability: Array = near + np.exp(distance_m / -36) * (1 - near)
    return probability


def umi_path_loss_db(distance_m: Array, in_sight: Array, carrier_ghz: float, station_m: float, user_m: float) -> Array:
    """3GPP TR 38.901, urban micro street canyon, without shadowing."""
    height_m2 = (station_m - user_m) ** 2
    decades = np.log(distance_m * distance_m + height_m2) * (0.5 / math.log(10))
    carrier = math.log10(carrier_ghz)
    breakpoint_m = 4 * (station_m - 1) * (user_m - 1) * carrier_ghz * 1e9 / LIGHT_M_PER_S
    offsets_db = (
        -9.5 * math.log10(breakpoint_m**2 + height_m2),
        32.4 + 20 * carrier,
        22.4 + 21.3 * carrier - 0.3 * (user_m - 1.5),
    )
    loss_db: Array = np.empty(decades.shape, decades.dtype)
    pick_umi_loss(decades.ravel(), in_sight.ravel(), np.array(offsets_db, decades.dtype), loss_db.ravel())
    return loss_db


class UrbanMicro:
    """Buildings hide a user while its own uniform number is above the chance of line of sight at its distance."""

    SIGHT_DECORRELATION_M = 50.0

    def __init__(self, scenario: Scenario, rng: np.random.Generator, indoors: Indoors | None = None) -> None:
        self.scenario, self.rng, self.indoors = scenario, rng, indoors
        self.indoor_db: list[Array] = []
        self.shadowing = Shadowing(scenario, rng)
        self.odometer = Odometer(scenario)
        self.exposure = rng.random(scenario.users)
        self.to_next_street_m = rng.exponential(self.SIGHT_DECORRELATION_M, scenario.users)

    def _exposures(self, steps_m: Array | None) -> Array:
        """A user's number is drawn anew after exponentially distributed distances."""
        if steps_m is None:
            return self.exposure
        walked_m = steps_m.copy()
        add_up_rows(walked_m)
        exposure = np.full(steps_m.shape, self.exposure, np.float32)
        while len(users := np.flatnonzero(self.to_next_street_m < walked_m[-1])):
            entered = walked_m[:, users] > self.to_next_street_m[users]
            exposure[:, users] = np.where(entered, self.rng.random(len(users)), exposure[:, users])
            entry_m = walked_m[entered.argmax(axis=0), users]
            self.to_next_street_m[users] = entry_m + self.rng.exponential(self.SIGHT_DECORRELATION_M, len(users))
        self.exposure = exposure[-1].copy()
        self.to_next_street_m -= walked_m[-1]
        return exposure

    def draw(self, positions_m: Array) -> list[Array]:
        scenario, heights = self.scenario, self.scenario.path_loss
        distance_m = np.maximum(lengths_m(positions_m), scenario.nearest_m)
        steps_m = self.odometer.steps_m(positions_m)
        in_sight = self._exposures(steps_m) < umi_los_probability(distance_m)
        hidden = (~in_sight).astype(np.float32)
        shadowing_db = self.shadowing.draw(steps_m, 10 + (13 - 10) * hidden) * (4 + (7.82 - 4) * hidden)
        losses_db = [
            umi_path_loss_db(distance_m, in_sight, band.carrier_ghz, heights.station_height_m, heights.user_height_m)
            + shadowing_db[-index]
            for index, band in enumerate((scenario.microwave, scenario.mmwave))
        ]
        if self.indoors is not None:
            self.indoor_db = self.indoor_db or self._indoor_losses_db(self.indoors, distance_m[0, self.indoors.users])
            for loss_db, indoor_db in zip(losses_db, self.indoor_db, strict=True):
                loss_db[:, self.indoors.users] = indoor_db
        return losses_db

    def _indoor_losses_db(self, indoors: Indoors, distance_m: Array) -> list[Array]:
        """They stand still, so this holds for the episode."""
        scenario, station_m = self.scenario, self.scenario.path_loss.station_height_m
        in_sight = self.exposure[indoors.users] < umi_los_probability(np.maximum(distance_m - indoors.depth_m, 1))
        losses_db = []
        for index, band in enumerate((scenario.microwave, scenario.mmwave)):
            loss_db = indoors.added_db[index] + INDOOR_SHADOWING_DB * self.shadowing.value[-index, indoors.users]
            for height_m in np.unique(indoors.height_m):
                on = indoors.height_m == height_m
                loss_db[on] += umi_path_loss_db(distance_m[on], in_sight[on], band.carrier_ghz, station_m, height_m)
            losses_db.append(loss_db)
        return losses_db
