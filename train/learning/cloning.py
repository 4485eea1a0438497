"""Teaching an `AppPolicy` what another scheduler does, as a start for PPO."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from agents import Agent, by_station
from agents.apps.choices import choices_of
from agents.apps.policy import AppPolicy
from agents.apps.ppo import log_chances
from agents.apps.rows import rows_in_use
from agents.apps.soap import Soap
from dualmode_env import InputError, Scenario
from dualmode_env.arrays import Array
from dualmode_env.core import EnvCore
from dualmode_env.spaces.control import beam_entries, split_control
from dualmode_env.spaces.terms import BANDS, Sizes
from train.evaluation.episodes import episode_seeds
from train.evaluation.tasks import fitted

_ENVS, _SLOTS, _RATE = 64, 3_000, 5e-3
_ORDER_RANGE = 0.5  # of the box, which the teacher's scores are spread over
_MOST_BIAS = 0.999  # 1 would choose the station outright.


def as_apps_action(control: Array, app_user: Array, sizes: Sizes, names: Sequence[str]) -> Array:
    """(n, A, D) from a batch's control or priority action."""
    (envs, apps), env, users = app_user.shape, np.arange(len(control))[:, None], sizes.users
    parts = split_control(control, apps, beam_entries(sizes))._asdict()
    action, picks = np.zeros((envs, apps, len(names)), np.float32), parts["beam"].reshape(envs, users, -1)
    action[..., len(names) - picks.shape[2] :] = np.where(picks > 0, picks, -1)[env, app_user]
    by_name = {"power": parts["power"], "probe": parts["probe"]}
    for band in BANDS:
        score, biases = parts[f"{band}_score"], parts[f"{band}_bias"].reshape(envs, users, -1)
        by_name[f"{band}_admit"] = np.where(score > 0, 1, -1)
        by_name[f"{band}_order"] = _ORDER_RANGE * (4 * score / (1 + np.abs(score)) - 1).clip(-1)
        by_name[f"{band}_margin"] = parts[f"{band}_margin"]
        for rank in range(biases.shape[2]):
            by_name[f"{band}_handover_{rank}" if rank else f"{band}_stay"] = biases[env, app_user, rank].clip(
                max=_MOST_BIAS
            )
    for name, values in by_name.items():
        if values.size:
            action[..., names.index(name)] = values
    return action


def clone(policy: AppPolicy, teacher: Agent, scenarios: Sequence[Scenario], seed: int, slots: int = _SLOTS) -> None:
    """The teacher plays, and the policy learns to put each entry within the leeway of the teacher's."""
    options = teacher.env_options
    if options.get("actions", "priority") not in ("priority", "control") or options.get("reveal_los"):
        raise InputError("--init can only clone an agent of the priority or the control action that is not told ρ")
    core = EnvCore(_ENVS, scenario=list(scenarios), actions="apps")
    player = by_station(fitted(teacher, scenarios[0]) if len(scenarios) == 1 else teacher)
    out, state = core.reset(range(_ENVS), episode_seeds("training", seed, _ENVS)), None
    optimiser = Soap(policy.actor.parameters(), weight_decay=0)
    for slot in range(slots):
        plain, seen = core.batch.layout.of_batch(out.observation), core.observation(out)
        control, state = player.predict(plain, state, plain["slot"][:, 0] == 0, True)
        action = as_apps_action(control, plain["app_user"].astype(int), core.batch.sizes, policy.columns.entries)
        out, numbers = core.step(action, core.batch.ended()), rows_in_use(seen)
        played = policy.rows_of(seen, numbers), 1.0, np.zeros((len(numbers), policy.entries), np.float32)
        choices = choices_of(policy, numbers, *played, core.info(out)["leeway"], np.ones(policy.entries, bool))
        low, high = torch.from_numpy(choices.ends).to(policy.device)
        optimiser.param_groups[0]["lr"] = _RATE * (1 - slot / slots)
        optimiser.zero_grad()
        loss: Any = -log_chances(policy.means(choices.rows), low, high).sum() / max(len(low), 1)
        loss.backward()
        optimiser.step()
