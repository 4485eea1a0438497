"""What the adapters share: their options, spaces, rewards, infos and drawing, around one batch."""

import copy
import difflib
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.errors import InputError, UnexpectedKeywordError, positive_count, unknown
from dualmode_env.rewards import Reward, Shares, call_like_reward, shares_of
from dualmode_env.scenario import Scenario, ScenarioSource, load_scenario
from dualmode_env.scenario.messages import all_keys, unknown_key
from dualmode_env.simulation.apps.form import AppsForm
from dualmode_env.simulation.batch import Batch
from dualmode_env.simulation.details import grant_details, link_counts, network_counts
from dualmode_env.simulation.state import RESULT, Output
from dualmode_env.spaces.actions import FORMS, ActionForm
from dualmode_env.spaces.form import Form
from dualmode_env.spaces.keys import WITH_ALLOCATION, WITH_TRUE_LOS
from dualmode_env.spaces.observations import observation_space, select

if TYPE_CHECKING:
    from dualmode_env.render import Viewer

Scenarios: TypeAlias = ScenarioSource | Sequence[ScenarioSource]

METADATA: dict[str, Any] = {"render_modes": ["human", "rgb_array", "ansi"], "render_fps": 4}
ACTIONS = (*FORMS, "apps")
_OPTIONS = ("scenario", "actions", "reveal_los", "reward", "render_mode", "details")


def refuse_options(options: Mapping[str, Any] | None, known: Sequence[str] = ()) -> None:
    if options is not None and not isinstance(options, Mapping):
        raise InputError(f"reset options must be a dictionary, not {options!r}")
    for name in options or ():
        if name not in known:
            raise InputError(
                unknown("reset option", name, known) + ". Scenario keys are set when the environment is made"
            )


class EnvCore:
    """`num_envs` is None for the single environment, whose actions and observations have no leading axis."""

    def __init__(
        self,
        num_envs: int | None,
        threads: int = 1,
        /,
        scenario: Scenarios = "cell-edge",
        actions: str = "priority",
        reveal_los: bool = False,
        reward: Reward | None = None,
        render_mode: str | None = None,
        details: bool = False,
        **overrides: Any,
    ) -> None:
        _check_options(actions, {"reveal_los": reveal_los, "details": details}, reward, render_mode, overrides)
        is_mixture = isinstance(scenario, list | tuple)
        sources: Any = scenario if is_mixture else [scenario]
        if not sources:
            raise InputError("scenario: a mixture needs at least one scenario")
        scenarios = tuple(load_scenario(source, **overrides) for source in sources)
        self.scenario: Scenario | tuple[Scenario, ...] = scenarios if is_mixture else scenarios[0]
        self.reward, self.render_mode, self.reveal_los = reward, render_mode, bool(reveal_los)
        self.details = bool(details)
        self.is_single, is_allocation = num_envs is None, actions == "allocation"
        options = [WITH_ALLOCATION] * is_allocation + [WITH_TRUE_LOS] * self.reveal_los
        with_links, leading = actions in ("control", "apps"), () if num_envs is None else (num_envs,)
        self.batch = Batch(scenarios, num_envs or 1, options, positive_count("threads", threads), with_links)
        self.apps = AppsForm(self.batch, leading) if actions == "apps" else None
        self.form: ActionForm = self.apps or FORMS[actions](self.batch.sizes, leading)
        shown = self.apps or self.form.summary
        self.observation_space = shown.observation_space if shown else observation_space(self.batch.layout.shapes)
        self.action_space = self.form.space
        Form(actions, self.reveal_los, self.batch.has_network).note_on(self.action_space)
        self.info_keys = [key for key in (RESULT.names or ())[2:] if key != "repaired" or is_allocation]
        wanted = {link_counts: self.batch.has_nr, network_counts: self.batch.has_network, grant_details: self.details}
        self.more_info = [part for part, is_wanted in wanted.items() if is_wanted]
        self.has_more_info = bool(self.more_info or self.apps)
        self.prefers_stations = False  # in reading a reward, where there are as many apps as stations
        self._acted_on: Any = None
        self._viewer: Viewer | None = None

    def reset(self, indices: Collection[int], seeds: Sequence[int | None] | None = None) -> Output:
        return self._noting_apps(self.batch.reset(indices, seeds), has_played=False)

    def step(self, action: Any, restarting: Sequence[int] = ()) -> Output:
        """Play a slot. The `restarting` environments ignore their action and begin their next episode."""
        out = self._noting_apps(self.batch.step(self.form.read(action), restarting), has_played=True)
        if self.reward is not None:
            try:
                self._replace_reward(self.reward, out, list(restarting))
            except BaseException:
                self.batch.needs_reset = True  # The slot was played, and its results are lost.
                raise
        return out

    def _noting_apps(self, out: Output, has_played: bool) -> Output:
        if self.apps is not None:
            self.shares = Shares(out.finished / self.batch.state.envs["apps"][:, None])
            self._leeway = self.apps.leeway(has_played)
        return out

    def _replace_reward(self, reward: Reward, out: Output, restarting: list[int]) -> None:
        sizes = self.batch.sizes
        parts = {"app": sizes.apps, "station": sizes.stations} if self.apps else None
        info = copy.deepcopy(self.info(out))
        values = call_like_reward(reward, "reward function", self._acted_on, info, parts).astype(float)
        values[restarting] = 0
        out.results["reward"] = values.reshape(len(values), -1).sum(axis=1)
        if self.apps is not None:
            fits_stations, fits_apps = (values.shape[1:] == (count,) for count in (sizes.stations, sizes.apps))
            is_by_station = fits_stations and (self.prefers_stations or not fits_apps)
            self.shares = shares_of(values, self.apps.serving, is_by_station)

    def observation(self, out: Output) -> Any:
        """The next action answers the last observation that was made."""
        layout, summary = self.batch.layout, self.form.summary
        if self.apps is not None:
            observation: Any = self.apps.observe(out)
        elif self.is_single and self.reward is None and summary is None:
            return layout.of_single(out.observation)
        else:
            observation = summary.of(layout.of_batch(out.observation)) if summary else layout.of_batch(out.observation)
        if self.reward is not None:
            self._acted_on = copy.deepcopy(observation)  # The caller may write into its own.
        return select(observation, 0) if self.is_single else observation

    def info(self, out: Output) -> dict[str, Array]:
        per_app = {"finished": out.finished, "missed": out.missed}
        return per_app | {key: out.results[key].copy() for key in self.info_keys} | self.optional_info(out)

    def optional_info(self, out: Output) -> dict[str, Array]:
        info = {key: values for part in self.more_info for key, values in part(self.batch, out).items()}
        return info | {"app_reward": self.shares.by_app, "leeway": self._leeway} if self.apps else info

    def names(self) -> dict[str, tuple[str, ...]]:
        """The attributes that name the apps form's columns."""
        return {key: getattr(self.apps, key) for key in ("feature_names", "action_names")} if self.apps else {}

    def render(self, indices: Sequence[int]) -> list[Any] | None:
        """A picture or a text for each of these environments; None where there is a window instead, or no mode."""
        if self.render_mode is None:
            return None
        self.batch.require_reset("render()")
        if self._viewer is None:
            from dualmode_env.render import Viewer

            self._viewer = Viewer(self.render_mode, METADATA["render_fps"])
        return self._viewer.render(self.batch, indices)

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()
            self._viewer = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_viewer": None}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        # joblib and Ray hand over arrays that are read-only or shared, down to those of a user's own model.
        reward = attributes["reward"]
        vars(self).update(copy.deepcopy(attributes, {id(reward): reward}))


def _check_options(
    actions: Any, switches: Mapping[str, Any], reward: Any, render_mode: Any, overrides: Mapping[str, Any]
) -> None:
    if not isinstance(actions, str) or actions not in ACTIONS:
        raise InputError(unknown("action form", actions, ACTIONS))
    for name, value in switches.items():
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {value!r}")
    if reward is not None and not callable(reward):
        raise InputError(f"reward must be a function of (observation, info), not {reward!r}")
    if render_mode is not None and render_mode not in METADATA["render_modes"]:
        raise InputError(unknown("render_mode", render_mode, METADATA["render_modes"]))
    for key in overrides:
        if key in ("threads", "autoreset_mode", "num_envs", "n_envs"):
            raise InputError(f"{key} is not an option here; gym.make_vec takes num_envs, threads and autoreset_mode")
        if (name := key.partition(".")[0]) not in Scenario.model_fields:
            is_option = difflib.get_close_matches(key, _OPTIONS, cutoff=0.8)
            hint = unknown("option", key, _OPTIONS) if is_option else unknown_key(name, list(all_keys()))
            raise UnexpectedKeywordError(f"unexpected keyword argument {key!r}: {hint}")
