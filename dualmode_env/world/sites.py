"""Path loss and blockage in a network: a cell's model at each site, which is given positions relative to that site."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.scenario import Scenario
from dualmode_env.scenario.checks import is_own
from dualmode_env.world.indoors import Indoors, user_heights_m
from dualmode_env.world.layout import as_points, from_sites, sector_gains_db, site_images
from dualmode_env.world.placement import as_positions

Maker = Callable[[Scenario, np.random.Generator], Any]

_HELD_M = 0.1  # A hundredth of the distance over which shadowing changes in the street.


def hold_slots(scenario: Scenario, stretch_slots: int) -> int:
    """For how long a mean gain is held: a power of two. Users' own models are followed slot by slot."""
    if is_own(scenario.placement.kind) or is_own(scenario.path_loss.kind):
        return 1
    step_m, slots = scenario.placement.speed_m_per_s * scenario.slot_ms / 1000, stretch_slots
    while slots > 1 and slots * step_m > _HELD_M:
        slots //= 2
    return slots


class _AtSites:
    def __init__(self, make: Maker, scenario: Scenario, rng: np.random.Generator) -> None:
        self.scenario, self.images = scenario, site_images(scenario)
        self.models = [make(scenario, site_rng) for site_rng in rng.spawn(scenario.sites)]

    def offsets(self, positions_m: Array) -> Array:
        """(sites, rows, users), read-only as a cell's positions are."""
        offsets = from_sites(as_points(positions_m), self.images)
        offsets.setflags(write=False)
        return offsets


class PathLossAtSites(_AtSites):
    """`draw` gives each band's loss with the sectors' antennas, (rows, users, stations), a row for `held_slots`."""

    def __init__(
        self, make: Maker, indoors: Indoors | None, held_slots: int, scenario: Scenario, rng: np.random.Generator
    ) -> None:
        super().__init__(make, scenario, rng)
        self.held_slots = held_slots
        self.above_user_m = scenario.path_loss.station_height_m - user_heights_m(scenario, indoors)

    def draw(self, positions_m: Array) -> list[Array]:
        offsets, sectors = self.offsets(positions_m[:: self.held_slots]), self.scenario.network.sectors
        losses_db = np.empty((2, *offsets.shape[1:], len(offsets), sectors), np.float32)
        for site, model in enumerate(self.models):
            antennas_db = sector_gains_db(offsets[site], self.above_user_m) if sectors > 1 else 0
            for band, loss_db in enumerate(model.draw(as_positions(offsets[site]))):
                has_panel = band == 1 and self.scenario.has_beams  # in the column's place
                losses_db[band, :, :, site] = loss_db[..., None] - (0 if has_panel else antennas_db)
        return list(losses_db.reshape(*losses_db.shape[:3], -1))


class BlockageAtSites(_AtSites):
    """`draw` gives who is clear, (sites, slots, users), and ρ, (sites, rows, users)."""

    def draw(self, positions_m: Array) -> tuple[Array, Array]:
        rows_m = positions_m if is_own(self.scenario.blockage.kind) else positions_m[:1]  # The others read no more.
        drawn = [
            model.draw(np.broadcast_to(as_positions(offsets), positions_m.shape))
            for model, offsets in zip(self.models, self.offsets(rows_m), strict=True)
        ]
        clear, los_probability = zip(*drawn, strict=True)
        return np.stack(clear), np.stack(np.broadcast_arrays(*map(np.atleast_2d, los_probability)))
