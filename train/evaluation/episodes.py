"""Which episodes are played, and playing them."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any, Literal, NamedTuple

import numpy as np

from agents import Agent
from dualmode_env import InputError, Scenario
from dualmode_env.arrays import Array
from dualmode_env.core import EnvCore
from dualmode_env.errors import positive_count
from dualmode_env.limits import require_memory
from dualmode_env.simulation.batch import Batch
from dualmode_env.world.seeding import checked_seed
from dualmode_env.world.world import WorldModels

Stream = Literal["training", "validation", "test"]
_STREAMS = ("training", "validation", "test")
_MAX_BATCH_ENVS = 256
_MAX_BATCH_VALUES = 4_000_000


def episode_seeds(stream: Stream, seed: int, count: int) -> list[int]:
    """Seeds for `reset`. The seed, the stream and the episode's number each have their own bits, so none repeats."""
    first = (checked_seed(seed) << 42) | ((_STREAMS.index(stream) + 1) << 40)
    require_memory(positive_count("episodes", count) * 1_000, f"a result for {count:,} episodes", "play fewer")
    return list(range(first, first + count))


@dataclass(frozen=True)
class Played:
    """One row an episode. Only jobs whose deadline lies inside the episode are counted."""

    outage: Array
    reward: Array
    finished: Array  # (episodes, apps) jobs
    missed: Array
    app_user: Array
    delay_class: Array
    frame_finished: Array  # (episodes, frames) jobs, in the frame of their deadline
    frame_missed: Array
    sent_microwave_mbit: Array
    sent_mmwave_mbit: Array
    blocks_used: Array  # share of all blocks
    airtime_used: Array  # share of all airtime, with beam training
    wasted_airtime: Array  # share of all airtime
    decision_s: Array  # for one environment and slot, within a batch

    def frame_outage(self) -> Array:
        """Of every frame in which a job ended."""
        jobs = self.frame_finished + self.frame_missed
        outage: Array = self.frame_missed[jobs > 0] / jobs[jobs > 0]
        return outage


class Step(NamedTuple):
    """What an observer of `play` sees after each slot of a batch of episodes."""

    episodes: slice
    slot: int
    observation: Any  # the one acted on
    action: Any
    state: Any  # the agent's, after it acted
    next_observation: Any
    reward: Array
    info: dict[str, Array]
    batch: Batch  # the truth, for analysis only

    @property
    def los_probability(self) -> Array:
        """The true ρ in the next slot."""
        return self.batch.user_column("los_probability")


def environment_options(agent: Agent) -> dict[str, Any]:
    """The agent's `env_options` for a fair comparison: the standard reward, and the same cell for everyone."""
    options = {key: value for key, value in agent.env_options.items() if key not in ("reward", "render_mode")}
    for key in options.keys() - {"actions", "reveal_los"}:
        raise InputError(
            f"an agent's env_options has {key!r}, but all agents play the same cell; set it in the scenario"
        )
    return options


def frames_in(scenario: Scenario) -> int:
    return -(-scenario.episode_slots // scenario.delay_classes)


def check_playable(scenarios: Iterable[Scenario], episodes: int) -> None:
    """Raise now for a trace file or a model that cannot be loaded, or results that would not fit in memory."""
    for scenario in scenarios:
        episode_bytes = 48 * scenario.apps + 32 * frames_in(scenario)
        require_memory(episodes * episode_bytes, f"a result for {episodes:,} episodes", "play fewer or shorter ones")
        WorldModels(scenario)


def play(
    agent: Agent, scenario: Scenario, seeds: Sequence[int], observer: Callable[[Step], None] | None = None
) -> Played:
    """Play one episode for each seed, in batches."""
    check_playable([scenario], len(seeds))
    values = scenario.users * scenario.microwave.blocks + 20 * scenario.apps
    size = max(1, min(_MAX_BATCH_ENVS, _MAX_BATCH_VALUES // values))
    parts = [
        _play_batch(agent, scenario, seeds, slice(start, min(start + size, len(seeds))), observer)
        for start in range(0, len(seeds), size)
    ]
    return Played(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Played)))


def play_together(agent: Agent, scenario: Scenario, seeds: Sequence[int]) -> Array:
    """Only the episodes' outage, and all in one batch, for an agent that treats each environment differently."""
    core = EnvCore(len(seeds), scenario=scenario, **environment_options(agent))
    out, state = core.reset(range(len(seeds)), seeds), None
    for _ in range(scenario.episode_slots):
        action, state = agent.predict(core.observation(out), state)
        out = core.step(action)
    return core.info(out)["outage"]


def _play_batch(
    agent: Agent,
    scenario: Scenario,
    seeds: Sequence[int],
    episodes: slice,
    observer: Callable[[Step], None] | None,
) -> Played:
    envs, slots, frame_slots = episodes.stop - episodes.start, scenario.episode_slots, scenario.delay_classes
    core = EnvCore(envs, scenario=scenario, **environment_options(agent))
    batch = core.batch
    out = core.reset(range(envs), seeds[episodes])
    observation, state = core.observation(out), None
    ended_jobs, frame_jobs = (
        np.zeros((2, envs, scenario.apps), np.int64),
        np.zeros((2, envs, frames_in(scenario)), np.int32),
    )
    totals = {key: np.zeros(envs) for key in ("reward", "sent_microwave_mbit", "sent_mmwave_mbit", "wasted_airtime")}
    used, decision_s = np.zeros((3, envs)), 0.0
    only_frames = scenario.traffic.kinds == ("frames",)
    for slot in range(slots):
        slots_left = None if only_frames else batch.app_column("slots_left").copy()
        start_s = time.perf_counter()
        action, state = agent.predict(observation, state, np.full(envs, slot == 0), True)
        decision_s += time.perf_counter() - start_s
        out = core.step(action)
        next_observation = core.observation(out)
        ended_now = np.stack([out.finished, out.missed])
        ended_jobs += ended_now
        for key, total in totals.items():
            total += out.results[key]
        if slots_left is None:
            frame_jobs[:, :, slot // frame_slots] += ended_now.sum(axis=2)
        else:
            env, app = out.finished.nonzero()
            np.add.at(frame_jobs[0], (env, (slot + slots_left[env, app] - 1) // frame_slots), 1)
            frame_jobs[1, :, slot // frame_slots] += out.missed.sum(axis=1)
        airtime = batch.app_column("airtime")
        used += [(batch.state.owners >= 0).sum(axis=1), airtime.sum(axis=1), (airtime > 0).sum(axis=1)]
        if observer is not None:
            reward, info = out.results["reward"], core.info(out)
            observer(Step(episodes, slot, observation, action, state, next_observation, reward, info, batch))
        observation = next_observation
    return Played(
        outage=out.results["outage"].copy(),
        reward=totals["reward"],
        finished=ended_jobs[0],
        missed=ended_jobs[1],
        app_user=batch.app_column("user").astype(np.int32),
        delay_class=batch.app_column("delay_class").copy(),
        frame_finished=frame_jobs[0],
        frame_missed=frame_jobs[1],
        sent_microwave_mbit=totals["sent_microwave_mbit"],
        sent_mmwave_mbit=totals["sent_mmwave_mbit"],
        blocks_used=used[0] / (slots * scenario.microwave.blocks),
        airtime_used=(used[1] + used[2] * scenario.beam_training_ms / scenario.slot_ms) / slots,
        wasted_airtime=totals["wasted_airtime"] / slots,
        decision_s=np.full(envs, decision_s / (envs * slots)),
    )
