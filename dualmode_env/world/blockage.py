"""Who is clear. `draw(positions_m)` gives that, (slots, users), and ρ, for each user or for each slot and user."""

import math
from pathlib import Path

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.files.cached import until_changed
from dualmode_env.scenario import Scenario
from dualmode_env.scenario.tables import Blockage
from dualmode_env.traces import clear_slots, read_trace
from dualmode_env.world.area import chosen_users
from dualmode_env.world.loops import run_two_state_chain, toss_coins
from dualmode_env.world.placement import lengths_m


def as_loss_db(scenario: Scenario, clear: Array) -> Array:
    """On mmWave; infinite where a blockage leaves nothing."""
    return np.where(clear, 0, np.float32(np.inf if scenario.blockage.loss_db is None else scenario.blockage.loss_db))


class Redrawn:
    """What the built-in models share: each user's ρ holds until the next multiple of `redraw_ms`."""

    los_probability: Array

    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self.scenario, self.rng = scenario, rng
        self.slot = self.draws = self.next_draw_slot = 0

    def redraw(self, positions_m: Array) -> None:
        raise NotImplementedError

    def draw_clear(self, slots: int) -> Array:
        raise NotImplementedError

    def draw(self, positions_m: Array) -> tuple[Array, Array]:
        redraw_ms, stop = self.scenario.blockage.redraw_ms, self.slot + len(positions_m)
        clear, los_probability = [], []
        while self.slot < stop:
            if self.slot >= self.next_draw_slot:
                self.redraw(positions_m[0])
                self.draws += 1
                next_ms = self.draws * (redraw_ms or 1e18)
                self.next_draw_slot = max(math.ceil(next_ms / self.scenario.slot_ms - 1e-9), self.slot + 1)
            slots = min(stop, self.next_draw_slot) - self.slot
            clear.append(self.draw_clear(slots))
            los_probability.append(self.los_probability)
            self.slot += slots
        if len(clear) == 1:
            return clear[0], los_probability[0]
        return np.concatenate(clear), np.repeat(los_probability, [len(part) for part in clear], axis=0)


class Independent(Redrawn):
    """The paper's model: a fresh coin toss in every slot."""

    def redraw(self, positions_m: Array) -> None:
        if self.slot == 0:
            self.blockable = self._blockable(positions_m)
        low, high = self.scenario.blockage.min_los_probability, self.scenario.blockage.max_los_probability
        self.los_probability = np.ones(self.scenario.users)
        self.los_probability[self.blockable] = self.rng.uniform(low, high, len(self.blockable))

    def _blockable(self, positions_m: Array) -> Array:
        users, settings = self.scenario.users, self.scenario.blockage
        if settings.users == "edge":
            return (lengths_m(positions_m) > settings.edge_radius_share * self.scenario.cell_radius_m).nonzero()[0]
        if settings.users == "random":
            return chosen_users(self.rng, users, settings.user_share)
        return np.arange(users if settings.users == "all" else 0)

    def draw_clear(self, slots: int) -> Array:
        clear = np.empty((slots, self.scenario.users), bool)
        toss_coins(np.uint64(self.rng.bit_generator.random_raw()), self.los_probability, clear)
        return clear


class Markov(Independent):
    """Blockages that last, with ρ as the long-run share of clear slots."""

    def redraw(self, positions_m: Array) -> None:
        super().redraw(positions_m)
        rho = self.los_probability[self.blockable]
        if self.slot == 0:
            self.clear = self.rng.random(len(rho)) < rho
        odds = np.maximum(rho, 1e-300) / np.maximum(1 - rho, 1e-300)
        self.p_unblock = np.minimum(self.scenario.slot_ms / self.scenario.blockage.mean_blocked_ms, odds)
        self.p_block = self.p_unblock / odds

    def draw_clear(self, slots: int) -> Array:
        draws = self.rng.random((slots, len(self.blockable)))
        chain = np.empty(draws.shape, bool)
        run_two_state_chain(self.clear, draws, self.p_block, self.p_unblock, chain)
        clear = np.ones((slots, self.scenario.users), bool)
        clear[:, self.blockable] = chain
        return clear


class Links:
    """The measured links of a scenario, slot by slot and end to end. Shared by all its environments."""

    def __init__(self, files: tuple[str, ...], settings: Blockage, slot_ms: float) -> None:
        assert settings.sample_ms is not None
        links = [
            clear_slots(link.blocked, settings.sample_ms, slot_ms)
            for file in files
            for link in read_trace(
                Path(file),
                columns=settings.columns,
                threshold_db=settings.threshold_db,
                reference_dbm=settings.reference_dbm,
                missing=settings.missing,
                sample_ms=settings.sample_ms,
            )
        ]
        self.clear = np.concatenate(links)
        self.slots = np.array([len(link) for link in links])
        self.first = np.cumsum(self.slots) - self.slots
        self.clear_share = np.array([link.mean() for link in links])


def read_links(scenario: Scenario) -> Links:
    return until_changed(Links, scenario.blockage.files, scenario.blockage, scenario.slot_ms)


class Trace(Redrawn):
    """Each user replays one link from a random point, wrapping round."""

    def __init__(self, links: Links, scenario: Scenario, rng: np.random.Generator) -> None:
        super().__init__(scenario, rng)
        self.links = links

    def redraw(self, positions_m: Array) -> None:
        self.link = self.rng.integers(len(self.links.slots), size=self.scenario.users)
        self.offset_slots = self.rng.integers(self.links.slots[self.link])
        self.los_probability = self.links.clear_share[self.link]

    def draw_clear(self, slots: int) -> Array:
        place = (np.arange(self.slot, self.slot + slots)[:, None] + self.offset_slots) % self.links.slots[self.link]
        clear: Array = self.links.clear[self.links.first[self.link] + place]
        return clear
