"""Which episodes are played, and playing them."""

from collections.abc import Iterable, Sequence
from dataclasses import fields
from typing import Literal

import numpy as np

from agents import Agent
from dualmode_env import Scenario
from dualmode_env.arrays import Array
from dualmode_env.core import EnvCore
from dualmode_env.errors import positive_count
from dualmode_env.limits import require_memory
from dualmode_env.world.seeding import checked_seed
from dualmode_env.world.world import WorldModels
from train.evaluation.game import Game, Observer, as_played, environment_options
from train.evaluation.tally import Played, frames_in

Stream = Literal["training", "validation", "test"]
_STREAMS = ("training", "validation", "test")
_MAX_BATCH_ENVS = 256
_MAX_BATCH_VALUES = 4_000_000


def episode_seeds(stream: Stream, seed: int, count: int) -> list[int]:
    """Seeds for `reset`. The seed, the stream and the episode's number each have their own bits, so none repeats."""
    first = (checked_seed(seed) << 42) | ((_STREAMS.index(stream) + 1) << 40)
    require_memory(positive_count("episodes", count) * 1_000, f"a result for {count:,} episodes", "play fewer")
    return list(range(first, first + count))


def check_playable(scenarios: Iterable[Scenario], episodes: int) -> None:
    """Raise now for a trace file or a model that cannot be loaded, or results that would not fit in memory."""
    for scenario in scenarios:
        episode_bytes = 64 * scenario.apps + 32 * frames_in(scenario)
        require_memory(episodes * episode_bytes, f"a result for {episodes:,} episodes", "play fewer or shorter ones")
        WorldModels(scenario)


def play(
    agent: Agent,
    scenario: Scenario,
    seeds: Sequence[int],
    observer: Observer | None = None,
    most_envs: int = _MAX_BATCH_ENVS,
) -> Played:
    """Play one episode for each seed, in batches."""
    check_playable([scenario], len(seeds))
    values = scenario.stations * (scenario.users * scenario.microwave.blocks + 20 * scenario.apps)
    size = max(1, min(most_envs, _MAX_BATCH_ENVS, _MAX_BATCH_VALUES // values))
    if wrappers := getattr(agent, "wrappers", None):
        size = wrappers.fixed_envs or size
    parts = [
        part
        for start in range(0, len(seeds), size)
        for part in Game(agent, scenario, seeds, slice(start, min(start + size, len(seeds))), observer).play()
    ]
    return Played(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Played)))


def try_first_slots(agent: Agent, scenario: Scenario, slots: int) -> None:
    """Of a whole episode, as a shorter one would offer fewer jobs."""
    game = Game(agent, scenario, [0], slice(0, 1))
    for _ in range(slots):
        if not game.is_over:
            game.advance()


def play_together(agent: Agent, scenario: Scenario, seeds: Sequence[int]) -> Array:
    """Only `info["outage"]`, all in one batch, to rank candidates that an agent plays in different environments."""
    agent = as_played(agent, scenario)
    core = EnvCore(len(seeds), scenario=scenario, **environment_options(agent))
    core.batch.withhold_uncounted_jobs()
    views_bytes = 8 * scenario.stations * core.batch.layout.size
    require_memory(views_bytes, f"what the stations of {len(seeds):,} environments observe", "use a smaller network")
    out, state = core.reset(range(len(seeds)), seeds), None
    for slot in range(scenario.episode_slots):
        action, state = agent.predict(core.observation(out), state, np.full(len(seeds), slot == 0), True)
        out = core.step(action)
    return core.info(out)["outage"]
