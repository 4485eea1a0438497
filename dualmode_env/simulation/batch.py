"""A batch of environments. It owns the state, so every guard of the compiled slot is here."""

import os
import threading
from collections.abc import Callable, Collection, Sequence
from typing import Any
from weakref import WeakSet

import numpy as np
from gymnasium.error import ResetNeeded

from dualmode_env.arrays import Array, layout_bytes, zeros_for
from dualmode_env.kernels.decorators import bind, require_compiler
from dualmode_env.kernels.tables import column
from dualmode_env.kernels.threads import run_together, split
from dualmode_env.limits import require_memory
from dualmode_env.scenario import Scenario
from dualmode_env.simulation.beams.state import Beams
from dualmode_env.simulation.beams.storage import beams_layout
from dualmode_env.simulation.feed import Feed
from dualmode_env.simulation.link.storage import empty_links, links_bytes, needs_links
from dualmode_env.simulation.network.storage import WORLD_COPIES, empty_networks, networks_bytes
from dualmode_env.simulation.sensor import Sensor
from dualmode_env.simulation.slot import advance, list_undrawn
from dualmode_env.simulation.state import RESULT, Apps, Output, Users
from dualmode_env.simulation.storage import batch_bytes, empty_scratch, empty_state
from dualmode_env.spaces.keys import SENSOR_KEY, WITH_BEAMS, WITH_NETWORK, WITH_NR, WITH_SENSOR, ObservationLayout
from dualmode_env.spaces.terms import Action, Sizes
from dualmode_env.world.world import World, WorldModels

_NO_ACTION = Action()
_F32, _I32 = np.dtype(np.float32), np.dtype(np.int32)
_batches: "WeakSet[Batch]" = WeakSet()


def _renew_locks() -> None:
    """One that another thread held at a fork would never be released in the child."""
    for batch in list(_batches):
        batch._unbind()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_renew_locks)


class Batch:
    """`options` are those that observation keys need. `with_links` gives it links even if no scenario needs them."""

    def __init__(
        self,
        scenarios: Sequence[Scenario],
        num_envs: int,
        options: Collection[str],
        threads: int = 1,
        with_links: bool = False,
    ) -> None:
        require_compiler()
        self.num_envs, self.threads = num_envs, min(threads, num_envs)
        sizes = [
            (one.users, one.apps, one.microwave.blocks, one.stations, one.candidates, one.reported_beams)
            for one in scenarios
        ]
        self.sizes = Sizes(*map(max, zip(*sizes, strict=True)))
        self.has_nr, self.has_network = any(one.link.kind == "nr" for one in scenarios), self.sizes.stations > 1
        has_beams, has_sensor = self.sizes.reported_beams > 0, any(one.has_sensor for one in scenarios)
        parts = {WITH_NR: self.has_nr, WITH_NETWORK: self.has_network, WITH_BEAMS: has_beams, WITH_SENSOR: has_sensor}
        options = [*options, *(part for part, is_there in parts.items() if is_there)]
        self.layout = ObservationLayout(self.sizes, num_envs, options)
        mixture = [WorldModels(scenario) for scenario in scenarios]
        with_links = with_links or any(map(needs_links, mixture))
        for_beams = beams_layout(mixture, self.sizes) if has_beams else {}
        require_memory(
            batch_bytes(mixture, self.sizes, self.layout, self.threads)
            + (links_bytes(mixture, self.sizes, num_envs) if with_links else 0)
            + networks_bytes(mixture, self.sizes, num_envs) * self.has_network
            + layout_bytes(for_beams) * (num_envs + WORLD_COPIES),
            f"a batch of {num_envs:,} environments",
            "use fewer environments, users, apps or jobs",
        )
        self.state = empty_state(mixture, self.sizes, self.layout)
        self.links = empty_links(mixture, self.sizes, num_envs) if with_links else None
        self.networks = empty_networks(mixture, self.sizes, num_envs) if with_links else None
        self.sensor = Sensor(num_envs, self.state.clear.shape[1], self.sizes) if has_sensor else None
        self.beams = Beams(**zeros_for(for_beams, num_envs)) if has_beams else None
        networks = self.networks if self.has_network else None
        self.feed = Feed(mixture, num_envs, self.links, networks, self.beams, self.sensor)
        self.needs_reset = True  # Also while the state changes, so that it stays so after an error or Ctrl-C.
        self._unbind()

    def _unbind(self) -> None:
        """Make anew what no copy may take over."""
        _batches.add(self)
        self._lock = threading.RLock()  # Re-entrant, so that one left held by Ctrl-C does not shut its own thread out.
        self._kernels: tuple[Callable[..., None], Callable[..., int]] | None = None
        self._undrawn = np.empty(self.num_envs, np.int64)
        self._ranges = [(empty_scratch(self.sizes), *bounds) for bounds in split(self.num_envs, self.threads)]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        self._unbind()

    def withhold_uncounted_jobs(self) -> None:
        """In later episodes, streams offer no job that is due after the last slot, so nobody gains by ignoring it.

        The paper's frames stay as they are: an episode of whole frames has no such job.
        """
        self.feed.withholds_uncounted_jobs = True

    def user_column(self, name: str) -> Array:
        """A view of one field of `Users`, (environments, users)."""
        return column(Users, self.state.users, name)[:, : self.sizes.users]

    def app_column(self, name: str) -> Array:
        """A view of one field of `Apps`, (environments, apps)."""
        return column(Apps, self.state.apps, name)[:, : self.sizes.apps]

    def world(self, index: int) -> World:
        return self.feed.sequences[index].world

    def positions_m(self, index: int) -> Array:
        """Where an environment's users are in its current slot."""
        env = self.state.envs[index]
        positions_m: Array = self.world(index).positions_m[env["slot"] - env["stretch_start"]]
        return positions_m

    def true_links(self, index: int) -> tuple[Array, Array]:
        """In an environment's current slot: the mean SNRs in dB, (2, users, stations), and who is clear by site."""
        env, models = self.state.envs[index], self.world(index).models
        row, scenario = env["slot"] - env["stretch_start"], models.scenario
        gain_row, users = min(row // models.hold_slots, env["gain_rows"] - 1), scenario.users
        if self.networks is None or not models.is_network:
            return self.state.snr_db[index, :, gain_row, :users, None], self.state.clear[index, row, :users, None]
        snr_db = 10 * np.log10(self.networks.mean_snr[index, gain_row, :, :users, : scenario.stations], dtype=float)
        return snr_db, self.networks.clear[index, : scenario.sites, row, :users].T

    def ended(self) -> list[int]:
        """The environments whose episode is over."""
        envs = self.state.envs
        indices: list[int] = (envs["slot"] == envs["episode_slots"]).nonzero()[0].tolist()
        return indices

    def require_reset(self, before: str) -> None:
        if self.needs_reset:
            raise ResetNeeded(f"call reset() before {before}")

    def reset(self, indices: Collection[int], seeds: Sequence[int | None] | None = None) -> Output:
        """Give these environments their next episode, or the first of a new seed, and observe them all."""
        return self.step(_NO_ACTION, indices, seeds)

    def step(
        self, action: Action, restarting: Collection[int] = (), seeds: Sequence[int | None] | None = None
    ) -> Output:
        """Play a slot of a checked action. The `restarting` environments ignore it, and begin their next episode."""
        if not self._lock.acquire(False):
            raise RuntimeError("another thread is using this environment; give each thread one of its own")
        try:
            out = self._empty_output()
            if self._kernels is None:
                self._kernels = (
                    bind(advance, self.state, self.links, self.networks, self.beams, _NO_ACTION, out, *self._ranges[0]),
                    bind(list_undrawn, self.state.envs, self._undrawn),
                )
            play, count_undrawn = self._kernels
            undrawn: Collection[int] = ()
            if action is not _NO_ACTION:
                self.require_reset("step()")
                if count := count_undrawn(self.state.envs, self._undrawn):
                    undrawn = sorted(set(self._undrawn[:count].tolist()).difference(restarting))
                    self._refuse_ended(undrawn)
            elif len(restarting) < self.num_envs:
                self.require_reset("resetting only some environments")
            self.needs_reset = True
            if restarting:
                self.state = self.feed.begin_episodes(self.state, restarting, seeds)
            for index in undrawn:
                self.state = self.feed.draw_stretch(self.state, index)
            if self.threads == 1:
                play(self.state, self.links, self.networks, self.beams, action, out, *self._ranges[0])
            else:
                shared = self.state, self.links, self.networks, self.beams, action, out
                run_together(play, [(*shared, *part) for part in self._ranges])
            if self.sensor is not None:
                self.sensor.show(self.state.envs, self.feed.networks, self.layout.part(out.observation, SENSOR_KEY))
            self.needs_reset = False
            return out
        finally:
            self._lock.release()

    def _refuse_ended(self, indices: Collection[int]) -> None:
        if ended := set(self.ended()).intersection(indices):
            whose = f" of environment {min(ended)}" if self.num_envs > 1 else ""
            raise ResetNeeded(f"the episode{whose} has ended; reset it before step()")

    def _empty_output(self) -> Output:
        per_app = self.num_envs, self.sizes.apps
        finished, missed = np.empty(per_app, _I32), np.empty(per_app, _I32)
        return Output(np.empty(self.layout.size, _F32), finished, missed, np.zeros(self.num_envs, RESULT))
