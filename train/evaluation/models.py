"""A Stable-Baselines3 model as an agent that plays as it did in training, or the reason why it cannot."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm
from stable_baselines3.common.vec_env import VecEnv

from agents.apps.ppo import AppPPO
from agents.runs.agent import ModelAgent
from dualmode_env import InputError
from dualmode_env.spaces.actions import Summary
from dualmode_env.spaces.apps.columns import columns_of
from dualmode_env.spaces.apps.layout import FEATURE_LIMIT, has_app_rows
from dualmode_env.spaces.compact import RULES, SUMMARY, WEIGHTS
from dualmode_env.spaces.form import Form, noted_form
from dualmode_env.spaces.keys import KEYS
from dualmode_env.spaces.observations import is_unscaled, observation_space
from dualmode_env.spaces.stations import SERVING_KEYS
from train.evaluation.wrappers import wrappers_of

_ATTACH = "attach the environment as it was in training: load(path, env=...) or model.set_env"
_WRITE_OUT = "wrappers round the stations are not replayed, so write what they do into an agent's predict"


def model_agent(model: Any) -> ModelAgent:
    env, form = getattr(model, "env", None), noted_form(model.action_space)
    is_supersuits = env is not None and not isinstance(env.unwrapped, VecEnv)
    wrappers, assumed, reads_details = None, None, False
    if env is None or is_supersuits:
        is_told, form = form or hasattr(model.observation_space, "sees_network"), form or _migrated_form(model)
        form = form._replace(sees_network=form.sees_network and not is_supersuits)
        _require_unwrapped(model, form, _WRITE_OUT if is_supersuits else _ATTACH)
        assumed = "no wrappers in training" + ", and no reveal_los" * (form.reveal_los is None)
        assumed += ", and that it saw whole networks" * (form.sees_network and not is_told)
    else:
        wrappers, base = wrappers_of(env), env.unwrapped
        base = base.envs[0].unwrapped if hasattr(base, "envs") else base
        reads_details = bool(wrappers) and hasattr(base, "_core") and base._core.details
        reveal_los = form.reveal_los if form else _showed_true_los(model.observation_space)
        form = noted_form(base.action_space) or form or _migrated_form(model)
        form = form if reveal_los is None else form._replace(reveal_los=reveal_los)
        if _was_normalised(model) and model.get_vec_normalize_env() is None:
            raise InputError(f"the model was trained under VecNormalize, which its environment lacks; {_ATTACH}")
        if not wrappers and model._last_obs is None and model.num_timesteps:
            assumed = "no wrappers in training, as the environment attached since has none"
    switches = {"details": reads_details, "reveal_los": form.reveal_los}
    options = {"actions": form.actions} | {name: True for name, is_on in switches.items() if is_on}
    if form.actions == "apps" and (isinstance(model, AppPPO) or len(model.action_space.shape) == 1):
        form = form._replace(
            sees_network=True
        )  # A row is the same to it wherever it is read, and holds the neighbours.
    is_untrained = bool(getattr(model, "num_timesteps", 0)) and not model._n_updates
    return ModelAgent(model, options, form.sees_network, is_untrained, wrappers, assumed)


def _showed_true_los(seen: spaces.Space[Any]) -> bool | None:
    if isinstance(seen, spaces.Dict) and "app_user" in seen.spaces:
        return "los_probability" in seen.spaces
    return getattr(seen, "reveal_los", None)


def _migrated_form(model: Any) -> Form:
    """A model of release 1.0 has none noted. Even flattened, its spaces' bounds tell the apps and the stations."""
    seen, acts = model.observation_space, model.action_space
    highs = getattr(spaces.flatten_space(seen), "high", np.zeros(0))
    if acts == spaces.Discrete(len(RULES)):
        actions = "rule"
    elif not (isinstance(acts, spaces.Box) and len(acts.shape) == 1 and acts == spaces.Box(-1, 1, acts.shape)):
        raise InputError(f"no environment here takes the model's actions, {acts}. If it had wrappers, {_ATTACH}")
    elif apps := (highs == KEYS["app_user"].high).sum():
        actions = "priority" if acts.low.size <= 2 * apps else "control"
    else:
        actions = "weights" if len(highs) % len(SUMMARY) == 0 and acts.shape == (WEIGHTS,) else "priority"
    sees_network = getattr(seen, "sees_network", (highs == KEYS["mmwave_station"].high).any())
    return Form(actions, _showed_true_los(seen), bool(sees_network))


def _last_was_unaltered(model: Any) -> bool | None:
    """Of the last observation of its training, which a model keeps. None where that cannot be told."""
    last: Any = getattr(model, "_last_obs", None)
    if has_app_rows(last):
        return bool(np.isin(last["features"][..., 0], (0, 1)).all())
    if last is not None and getattr(noted_form(model.action_space), "actions", None) == "apps":
        return bool(np.isin(last[:, 0], (0, 1)).all()) if len(model.action_space.shape) == 1 else None
    if isinstance(last, Mapping):
        in_range = all(last[key].min() >= KEYS[key].low for key in KEYS.keys() & last.keys() - set(SERVING_KEYS))
        return in_range and "delay_class" in last and is_unscaled(last)
    return Summary.is_unaltered(last) if last is not None and last.shape[1:] == (len(SUMMARY),) else None


def _was_normalised(model: Any) -> bool:
    """An off-policy algorithm keeps an original observation in any case, and VecNormalize may scale rewards alone."""
    has_original = isinstance(model, OnPolicyAlgorithm) and model._last_original_obs is not None
    return has_original and not _last_was_unaltered(model)


def _has_plain_rows(seen: Any, acts: Any) -> bool:
    if not isinstance(seen, spaces.Dict) and len(acts.shape) > 1:
        return True  # Whether it is the flattened dictionary, only its size can tell when it plays.
    box: Any = seen.get("features") if isinstance(seen, spaces.Dict) else seen
    if box is None or not box.shape:
        return False
    width = len(columns_of(box.shape[-1], acts.shape[-1]).features)
    return box.shape[-1] == width and bool(np.all(box.high == FEATURE_LIMIT))


def _require_unwrapped(model: Any, form: Form, advice: str) -> None:
    seen = model.observation_space
    if form.actions == "apps":
        is_ours = _has_plain_rows(seen, model.action_space)
    elif isinstance(seen, spaces.Dict):
        is_ours = "slot" in seen.spaces and seen["slot"] == observation_space({"slot": (1,)})["slot"]
    else:  # Whether it is the flattened dictionary, only its size can tell when it plays.
        is_ours = seen == Summary().observation_space or form.actions in ("priority", "control")
    if _was_normalised(model):
        cause = "VecNormalize, whose statistics are not in the model's file"
    elif not is_ours:
        cause = "a wrapper that changes the observation's shape or bounds, as VecFrameStack does"
    elif _last_was_unaltered(model) is False:
        cause = "a wrapper that changes the observation's values, as VecNormalize and TransformObservation do"
    else:
        return
    raise InputError(f"the model was trained under {cause}; {advice}")
