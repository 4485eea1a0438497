"""A Stable-Baselines3 model as an agent that plays as it did in training, or the reason why it cannot."""

from collections.abc import Mapping
from typing import Any

from gymnasium import spaces
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.vec_env import VecEnv

from agents.learned.agent import PolicyAgent
from dualmode_env import InputError
from dualmode_env.simulation.observation_keys import KEYS
from dualmode_env.spaces.actions import Summary
from dualmode_env.spaces.compact import RULES, SUMMARY, WEIGHTS
from dualmode_env.spaces.observations import is_unscaled, observation_space
from train.evaluation.wrappers import Wrappers, wrappers_of

_ATTACH = "attach the environment as it was in training: load(path, env=...) or model.set_env"


class ModelAgent(PolicyAgent):
    def __init__(self, model: Any) -> None:
        env = getattr(model, "env", None)
        self.wrappers: Wrappers | None = None
        self.assumed: str | None = None
        reveal_los = _shows_true_los(model.observation_space)
        self.sees_network = _sees_network(model.observation_space)
        advice = _ATTACH
        if env is not None and not isinstance(env.unwrapped, VecEnv):  # SuperSuit's, with a row for each station.
            env, self.sees_network = None, False
            advice = "wrappers round the stations are not replayed, so write what they do into an agent's predict"
        options: dict[str, Any] = {}
        if env is None:
            actions = _action_form(model.observation_space, model.action_space)
            _require_unwrapped(model, advice)
            self.assumed = "no wrappers in training" + (", and no reveal_los" if reveal_los is None else "")
            if self.sees_network and not hasattr(model.observation_space, "sees_network"):
                self.assumed += ", and that it saw whole networks"
        else:
            self.wrappers = wrappers_of(env)
            base = self.wrappers.single[0].unwrapped if self.wrappers.single else env.unwrapped
            actions = _action_form(base.observation_space, base.action_space)
            self.sees_network = _sees_network(base.observation_space)
            options = {"details": True} if self.wrappers and _has_details(env) else {}
            reveal_los = env.get_attr("reveal_los")[0] if reveal_los is None else reveal_los
            if _was_normalised(model) and model.get_vec_normalize_env() is None:
                raise InputError(f"the model was trained under VecNormalize, which its environment lacks; {_ATTACH}")
            if not self.wrappers and model._last_obs is None and model.num_timesteps:
                self.assumed = "no wrappers in training, as the environment attached since has none"
        self.is_untrained = bool(getattr(model, "num_timesteps", 0)) and not model._n_updates
        super().__init__(model, {"actions": actions} | options | ({"reveal_los": True} if reveal_los else {}))


def _has_details(env: Any) -> bool:
    """A wrapper may read them."""
    base = env.unwrapped
    core = getattr(base.envs[0].unwrapped if hasattr(base, "envs") else base, "_core", None)
    return core is not None and core.details


def _shows_true_los(seen: spaces.Space[Any]) -> bool | None:
    if isinstance(seen, spaces.Dict) and "app_user" in seen.spaces:
        return "los_probability" in seen.spaces
    return getattr(seen, "reveal_los", None)


def _sees_network(seen: spaces.Space[Any]) -> bool:
    """Whether it was trained on whole networks. A space that was flattened has lost its mark, but not its bounds."""
    bounds = spaces.flatten_space(seen)
    has_stations = isinstance(bounds, spaces.Box) and (bounds.high == KEYS["mmwave_station"].high).any()
    return bool(getattr(seen, "sees_network", has_stations))


def _action_form(seen: spaces.Space[Any], acts: spaces.Space[Any]) -> str:
    if acts == spaces.Discrete(len(RULES)):
        return "rule"
    if isinstance(acts, spaces.Box) and len(acts.shape) == 1 and acts == spaces.Box(-1, 1, acts.shape):
        if apps := _apps(seen):
            return "priority" if acts.low.size <= 2 * apps else "control"
        is_summary = isinstance(seen, spaces.Box) and seen.low.size % len(SUMMARY) == 0
        return "weights" if is_summary and acts.shape == (WEIGHTS,) else "priority"
    raise InputError(f"no environment here takes the model's actions, {acts}. If it had wrappers, {_ATTACH}")


def _apps(seen: spaces.Space[Any]) -> int:
    """0 where the space does not tell. In a flattened dictionary, only `app_user` has its upper bound."""
    if isinstance(seen, spaces.Dict):
        return spaces.flatdim(seen["app_user"]) if "app_user" in seen.spaces else 0
    return int((seen.high == KEYS["app_user"].high).sum()) if isinstance(seen, spaces.Box) else 0


def _last_was_unaltered(model: Any) -> bool | None:
    """Of the last observation of its training, which a model keeps. None where that cannot be told."""
    last = getattr(model, "_last_obs", None)
    if isinstance(last, Mapping):
        in_range = all(last[key].min() >= KEYS[key].low for key in last if key in KEYS)
        return in_range and "delay_class" in last and is_unscaled(last)
    return Summary.is_unaltered(last) if last is not None and last.shape[1:] == (len(SUMMARY),) else None


def _was_normalised(model: Any) -> bool:
    """An off-policy algorithm keeps an original observation in any case, and VecNormalize may scale rewards alone."""
    has_original = isinstance(model, OnPolicyAlgorithm) and model._last_original_obs is not None
    return has_original and not _last_was_unaltered(model)


def _require_unwrapped(model: Any, advice: str) -> None:
    seen = model.observation_space
    if isinstance(seen, spaces.Dict):
        is_ours = "slot" in seen.spaces and seen["slot"] == observation_space({"slot": (1,)})["slot"]
    else:  # Whether it is the flattened dictionary, only its size can tell when it plays.
        is_ours = seen == Summary.space() or _action_form(seen, model.action_space) in ("priority", "control")
    if _was_normalised(model):
        cause = "VecNormalize, whose statistics are not in the model's file"
    elif not is_ours:
        cause = "a wrapper that changes the observation's shape or bounds, as VecFrameStack does"
    elif _last_was_unaltered(model) is False:
        cause = "a wrapper that changes the observation's values, as VecNormalize and TransformObservation do"
    else:
        return
    raise InputError(f"the model was trained under {cause}; {advice}")
