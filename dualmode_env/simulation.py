"""What the three adapters share: their options, spaces, rewards, infos and drawing, around one batch."""

import copy
import difflib
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from gymnasium.error import ResetNeeded

from dualmode_env.actions import FORMS, Weights
from dualmode_env.arrays import Array
from dualmode_env.batch import Batch
from dualmode_env.errors import InputError, unknown
from dualmode_env.observations import as_observation
from dualmode_env.scenario import Scenario, ScenarioSource, load_scenario
from dualmode_env.slot.state import TOTALS, Output

if TYPE_CHECKING:
    from dualmode_env.render import Viewer

Reward: TypeAlias = Callable[[Any, dict[str, Array]], Any]
Scenarios: TypeAlias = ScenarioSource | Sequence[ScenarioSource]

METADATA: dict[str, Any] = {"render_modes": ["human", "rgb_array", "ansi"], "render_fps": 4}
_OPTIONS = ("scenario", "actions", "reveal_los", "reward", "render_mode")


def positive_count(name: str, value: Any) -> int:
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 1:
        raise InputError(f"{name} must be a whole number of 1 or more, not {value!r}")
    return int(value)


def refuse_options(options: Mapping[str, Any] | None, known: Sequence[str] = ()) -> None:
    if options is not None and not isinstance(options, Mapping):
        raise InputError(f"reset options must be a dictionary, not {options!r}")
    for name in options or ():
        if name not in known:
            raise InputError(
                unknown("reset option", name, known) + ". Scenario keys are set when the environment is made"
            )


class Simulation:
    """`cells` is None for the single environment, whose actions have no leading axis."""

    def __init__(
        self,
        cells: int | None,
        threads: int = 1,
        /,
        scenario: Scenarios = "cell-edge",
        actions: str = "priority",
        reveal_los: bool = False,
        reward: Reward | None = None,
        render_mode: str | None = None,
        **overrides: Any,
    ) -> None:
        _check_options(actions, reveal_los, reward, render_mode, overrides)
        is_mixture = isinstance(scenario, list | tuple)
        sources: Any = scenario if is_mixture else [scenario]
        if not sources:
            raise InputError("scenario: a mixture needs at least one scenario")
        scenarios = tuple(load_scenario(source, **overrides) for source in sources)
        self.scenario: Scenario | tuple[Scenario, ...] = scenarios if is_mixture else scenarios[0]
        self.batch = Batch(
            scenarios,
            cells or 1,
            show_blocks=actions == "allocation",
            reveal_los=bool(reveal_los),
            threads=positive_count("threads", threads),
        )
        self.form = FORMS[actions](self.batch, () if cells is None else (cells,))
        self.observation_space = self.form.observation_space(self.batch)
        self.action_space = self.form.action_space()
        self.reward, self.render_mode = reward, render_mode
        self.started = False
        self._acted_on: Any = None
        self._viewer: Viewer | None = None

    def reset(self, cells: Iterable[int], seeds: Sequence[int | None] | None = None) -> Output:
        self.started = False  # Stays so if a user's model raises.
        self.batch.begin_episodes(cells, seeds)
        self.started = True
        return self.batch.observe()

    def step(self, action: Any, restarting: Sequence[int] = ()) -> Output:
        """Play a slot. The `restarting` cells ignore their action and begin their next episode."""
        self._require_started("step")
        checked = self.form.read(action)
        self.started = False
        if restarting:
            self.batch.begin_episodes(restarting)
        out = self.batch.step(checked)
        if self.reward is not None:
            out.totals[0] = self._own_reward(self.reward, out)
            out.totals[0, list(restarting)] = 0
        self.started = True
        return out

    def _own_reward(self, reward: Reward, out: Output) -> Array:
        result = reward(self._acted_on, copy.deepcopy(self.info(out)))
        name, size = getattr(reward, "__name__", repr(reward)), self.batch.size
        try:
            rewards = np.asarray(result)
        except ValueError:
            rewards = np.asarray(result, object)
        if rewards.dtype.kind not in "biuf" or rewards.size != size:
            raise InputError(
                f"reward function {name} must return one number a cell, shape ({size},); "
                f"got {rewards.dtype} of shape {rewards.shape}"
            )
        if not np.isfinite(rewards).all():
            raise InputError(f"reward function {name} returned NaN or an infinity")
        return rewards.reshape(size)

    def observation(self, out: Output, cell: Any = slice(None)) -> Any:
        """The observation of the batch or of one cell. The next action answers the last one made."""
        if self.reward is None and not self.form.flat:
            return as_observation(out, cell)
        observation: Any = as_observation(out)
        if isinstance(self.form, Weights):
            observation = self.form.summarise(observation)
        if self.reward is not None:
            self._acted_on = copy.deepcopy(observation)  # The caller may write into its own.
        return select(observation, cell)

    def info(self, out: Output) -> dict[str, Array]:
        info = {"finished": out.ended_jobs[0], "missed": out.ended_jobs[1]}
        for row, key in enumerate(TOTALS, 1):
            info[key] = out.totals[row]
        if self.batch.show_blocks:
            info["repaired"] = out.flags[1]
        return info

    def render(self, cells: Sequence[int]) -> list[Any] | None:
        """A picture or a text for each of these cells; None where there is a window instead, or no mode."""
        if self.render_mode is None:
            return None
        self._require_started("render")
        if self._viewer is None:
            from dualmode_env.render import Viewer

            self._viewer = Viewer(self.render_mode, METADATA["render_fps"])
        return self._viewer.render(self.batch, cells)

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_viewer": None}

    def _require_started(self, method: str) -> None:
        if not self.started:
            raise ResetNeeded(f"call reset() before {method}()")


def select(observation: Any, cell: Any) -> Any:
    """Part of a batch's observation, flat or not."""
    return (
        {key: rows[cell] for key, rows in observation.items()} if isinstance(observation, dict) else observation[cell]
    )


def _check_options(actions: Any, reveal_los: Any, reward: Any, render_mode: Any, overrides: Mapping[str, Any]) -> None:
    if not isinstance(actions, str) or actions not in FORMS:
        raise InputError(unknown("action form", actions, FORMS))
    if not isinstance(reveal_los, bool | np.bool_):
        raise InputError(f"reveal_los must be True or False, not {reveal_los!r}")
    if reward is not None and not callable(reward):
        raise InputError(f"reward must be a function of (observation, info), not {reward!r}")
    if render_mode is not None and render_mode not in METADATA["render_modes"]:
        raise InputError(unknown("render_mode", render_mode, METADATA["render_modes"]))
    for key in overrides:
        if key in ("threads", "autoreset_mode", "num_envs", "n_envs"):
            raise InputError(f"{key} is not an option here; gym.make_vec takes num_envs, threads and autoreset_mode")
        if key.partition(".")[0] not in Scenario.model_fields and difflib.get_close_matches(key, _OPTIONS, cutoff=0.8):
            raise InputError(unknown("option", key, _OPTIONS))
