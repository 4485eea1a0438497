"""One agent on a batch of episodes, decision by decision."""

import time
from collections.abc import Callable, Collection, Sequence
from functools import partial, reduce
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from agents import Agent, by_station
from dualmode_env import DualModeSchedulingEnv, InputError, Scenario
from dualmode_env.arrays import Array
from dualmode_env.core import EnvCore
from dualmode_env.simulation.batch import Batch
from dualmode_env.simulation.state import Output
from dualmode_env.spaces.observations import select
from train.evaluation.tally import Played, Tally
from train.evaluation.tasks import fitted

if TYPE_CHECKING:
    from agents.runs.agent import Wrappers


class Step(NamedTuple):
    """What an observer sees after each slot of a batch of episodes."""

    episodes: slice
    slot: int
    observation: Any  # the one acted on
    action: Any
    state: Any  # the agent's, after it acted
    next_observation: Any
    reward: Array
    info: dict[str, Array]
    core: EnvCore  # the truth, for analysis only
    before: Output  # of the slot before, with the observation
    out: Output

    @property
    def batch(self) -> Batch:
        return self.core.batch

    @property
    def los_probability(self) -> Array:
        """The true ρ in the next slot."""
        return self.batch.user_column("los_probability")


Observer = Callable[[Step], None]  # If it has a method `before_slot(episodes, batch)`, that is called too.


def environment_options(agent: Agent) -> dict[str, Any]:
    """The agent's `env_options` for a fair comparison: the standard reward, and the same scenario for everyone."""
    options = {key: value for key, value in agent.env_options.items() if key not in ("reward", "render_mode")}
    for key in options.keys() - {"actions", "reveal_los", "details"}:
        raise InputError(
            f"an agent's env_options has {key!r}, but all agents play the same cell; set it in the scenario"
        )
    return options


def as_played(agent: Agent, scenario: Scenario) -> Agent:
    agent = fitted(agent, scenario)
    if scenario.stations == 1:
        return agent
    if getattr(agent, "wrappers", None) and not (hasattr(agent, "wrap") or getattr(agent, "sees_network", False)):
        raise InputError(
            "the model has wrappers and was trained on a single cell, so it cannot be asked station by station; "
            "train it on the network, or write what the wrappers do into an agent's predict"
        )
    return by_station(agent)


class CountedCore(EnvCore):
    """Begins with its game's episodes, and counts their slots. Wrappers may then step it as they like."""

    def __init__(self, game: "Game", episodes: slice, is_single: bool = False) -> None:
        super().__init__(None if is_single else episodes.stop - episodes.start, scenario=game.scenario, **game.options)
        self.batch.withhold_uncounted_jobs()
        self.game, self.episodes = game, episodes
        self.tally: Tally | None = None

    def reset(self, indices: Collection[int], seeds: Sequence[int | None] | None = None) -> Output:
        if self.tally is None or self.tally.slot == 0:
            out = super().reset(indices, self.game.seeds[self.episodes])
            self.tally = Tally(self.batch, self.game.scenario)
        elif self.tally.is_complete:
            out = super().reset(indices)
        else:
            raise InputError(f"a wrapper ended an episode at slot {self.tally.slot}, but all agents play it whole")
        self._observation, self._out = super().observation(out), out
        return out

    def step(self, action: Any, restarting: Sequence[int] = ()) -> Output:
        counts = self.tally is not None and not self.tally.is_complete
        if counts and (before_slot := getattr(self.game.observer, "before_slot", None)):
            before_slot(self.episodes, self.batch)
        out, acted_on, last = super().step(action, restarting), self._observation, self._out
        self._observation, self._out = super().observation(out), out
        if self.tally is not None and counts:
            self.tally.add(out)
            if self.game.observer is not None:
                seen = acted_on, action, self._observation
                before, action, after = [select(part, None) for part in seen] if self.is_single else seen
                reward, state, info = out.results["reward"], self.game.state, self.info(out)
                slot = self.tally.slot - 1
                self.game.observer(
                    Step(self.episodes, slot, before, action, state, after, reward, info, self, last, out)
                )
        return out

    def observation(self, out: Output) -> Any:
        return self._observation


class Game:
    """`episodes` says which of the `seeds` are played. An agent's `wrappers`, if any, stand between it and them."""

    def __init__(
        self,
        agent: Agent,
        scenario: Scenario,
        seeds: Sequence[int],
        episodes: slice,
        observer: Observer | None = None,
    ) -> None:
        agent = as_played(agent, scenario)
        self.scenario, self.seeds, self.observer = scenario, seeds, observer
        self.options: dict[str, Any] = environment_options(agent)
        self.state: Any = None
        self._cores: list[Any]
        self._decisions_s: list[float] = []
        self._predict = getattr(agent, "predict_behind_wrappers", agent.predict)
        if wrappers := getattr(agent, "wrappers", None):
            self._cores, self._env = self._wrapped(wrappers, episodes)
            try:
                self._observation, self._envs = self._env.reset(), self._env.num_envs
            except ValueError as error:
                raise InputError(f"the model's wrappers were made for a scenario of another size: {error}") from error
        else:
            core, self._env, self._envs = CountedCore(self, episodes), None, episodes.stop - episodes.start
            self._cores, self._observation = [core], core.observation(core.reset(range(self._envs)))

    def _wrapped(self, wrappers: "Wrappers", episodes: slice) -> tuple[list[CountedCore], Any]:
        from stable_baselines3.common.vec_env import DummyVecEnv  # Brings in torch.

        from dualmode_env.sb3 import DualModeVecEnv

        def single(core: CountedCore | None) -> Any:
            env = DualModeSchedulingEnv(self.scenario, **self.options)
            env._core = core or env._core
            return reduce(lambda inner, wrap: wrap(inner), wrappers.single, env)

        numbers = range(episodes.start, episodes.stop)
        if wrappers.single or wrappers.fixed_envs:
            cores = [CountedCore(self, slice(number, number + 1), is_single=True) for number in numbers]
            fillers = [None] * ((wrappers.fixed_envs or 0) - len(cores))
            env: Any = DummyVecEnv([partial(single, core) for core in [*cores, *fillers]])
            env.seed(0)  # For the fillers.
        else:
            env = DualModeVecEnv(len(numbers), scenario=self.scenario, **self.options)
            env._core, *_ = cores = [CountedCore(self, episodes)]
        return cores, reduce(lambda inner, wrap: wrap(inner), wrappers.vector, env)

    @property
    def is_over(self) -> bool:
        return all(core.tally.is_complete for core in self._cores)

    def advance(self) -> None:
        starts, start_s = np.full(self._envs, not self._decisions_s), time.perf_counter()
        action, self.state = self._predict(self._observation, self.state, starts, True)
        self._decisions_s.append(time.perf_counter() - start_s)
        if self._env is None:
            self._observation = self._cores[0].observation(self._cores[0].step(action))
        else:
            self._observation = self._env.step(action)[0]

    def play(self) -> list[Played]:
        while not self.is_over:
            self.advance()
        timed_s = self._decisions_s[1:]  # The first compiles, or loads what was compiled.
        decision_s = float(np.mean(timed_s)) / self._envs if timed_s else np.nan
        return [core.tally.played(decision_s) for core in self._cores]
