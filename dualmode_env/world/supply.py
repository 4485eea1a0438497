"""The worlds of a batch's cells, episode after episode and stretch after stretch."""

import secrets
from collections.abc import Callable, Sequence
from typing import Any

from dualmode_env.world.seeding import random_key
from dualmode_env.world.world import Blueprint, Stretch, World


class Supply:
    """A cell's next stretch never depends on the actions, so it can be drawn before it is needed."""

    def __init__(self, blueprints: Sequence[Blueprint], cells: int) -> None:
        self.blueprints = blueprints
        self.seeds: list[int | None] = [None] * cells
        self.episodes = [0] * cells  # begun since each cell's seed was set
        self.worlds: list[Any] = [None] * cells
        self.positions_m: list[Any] = [None] * cells  # in the stretch being played
        self._drawn_ahead: dict[int, tuple[World, Stretch]] = {}
        self._not_drawn_ahead: set[int] = set()

    def begin_episode(self, cell: int, seed: int | None) -> tuple[World, Stretch]:
        """The cell's next episode, or the first of a new seed."""
        if seed is not None:
            self.seeds[cell], self.episodes[cell] = seed, 0
        elif self.seeds[cell] is None:
            self.seeds[cell] = secrets.randbits(128)
        drawn = self._drawn_ahead.pop(cell, None)
        if drawn is None or seed is not None or drawn[0] is self.worlds[cell]:
            drawn = self._draw_next_episode(cell)
        self.episodes[cell] += 1
        self._hand_over(cell, *drawn)
        return drawn

    def next_stretch(self, cell: int) -> Stretch:
        world, stretch = self._drawn_ahead.pop(cell) if cell in self._drawn_ahead else self._draw_next(cell)
        self._hand_over(cell, world, stretch)
        return stretch

    def draw_ahead(self, has_time: Callable[[], bool]) -> None:
        """Draw what cells will need next, for as long as there is time."""
        while self._not_drawn_ahead and has_time():
            cell = self._not_drawn_ahead.pop()
            self._drawn_ahead[cell] = self._draw_next(cell)

    def _hand_over(self, cell: int, world: World, stretch: Stretch) -> None:
        self.worlds[cell], self.positions_m[cell] = world, stretch.positions_m
        self._not_drawn_ahead.add(cell)

    def _draw_next(self, cell: int) -> tuple[World, Stretch]:
        world = self.worlds[cell]
        if world.is_all_drawn:
            return self._draw_next_episode(cell)
        return world, world.draw()

    def _draw_next_episode(self, cell: int) -> tuple[World, Stretch]:
        episode = f"{self.seeds[cell]}/{self.episodes[cell]}"
        choice = random_key(episode, "scenario") % len(self.blueprints) if len(self.blueprints) > 1 else 0
        world = World(self.blueprints[choice], episode)
        return world, world.draw()
