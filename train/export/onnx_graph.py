"""An agent's network as one torch module from features to scores, and that as ONNX."""

import json
import logging
import warnings
from typing import Any, NamedTuple

import numpy as np
import torch
from gymnasium import spaces
from torch import Tensor, nn

from agents.apps.networks import Rows
from agents.apps.player import AppsAgent
from agents.apps.policy import AppPolicy
from agents.learned.control_features import CONTROL_FEATURES
from agents.learned.jobs import squeezed
from agents.learned.set_policy import SetPolicy
from agents.rules.gated import OVERLOAD_GATE, GatedAgent
from agents.runs.agent import ModelAgent
from agents.runs.method import keys_for
from dualmode_env import APP_FEATURES, InputError, app_features
from dualmode_env.sb3 import make_vec_env
from dualmode_env.spaces.apps.columns import Columns, columns_in, observation_space
from dualmode_env.spaces.compact import SUMMARY
from dualmode_env.spaces.control import BY_APP, MARGINS, SCORES, split_control
from dualmode_env.spaces.terms import Sizes


class Graph(NamedTuple):
    module: nn.Module
    example: Tensor
    feature_names: list[str]


class _ByJob(nn.Module):
    """Gives each of a job's outputs for all apps in turn, as the action has them."""

    def __init__(self, network: Any) -> None:
        super().__init__()
        self.network = network

    def forward(self, features: Tensor) -> Tensor:
        has_job = features[..., 0] > 0
        entries = squeezed(self.network.by_app(features, has_job))
        idle = entries.new_tensor([-1] * len(SCORES) + [0] * (entries.shape[-1] - len(SCORES)))
        return torch.where(has_job[..., None], entries, idle).transpose(1, 2).flatten(1)


class _Gated(nn.Module):
    def __init__(self, agent: GatedAgent) -> None:
        super().__init__()
        self.weights = nn.Parameter(torch.from_numpy(agent.weights[0]))
        self.is_not_overload = nn.Parameter(1 - torch.eye(len(APP_FEATURES))[OVERLOAD_GATE])

    def forward(self, features: Tensor) -> Tensor:
        has_job, fits = features[..., 0], features[..., APP_FEATURES.index("microwave_fits_in_time")]
        means = features.sum(dim=1) / has_job.sum(dim=1, keepdim=True).clamp(min=1)
        gates = means * (1 - means[:, OVERLOAD_GATE, None] * self.is_not_overload)
        values = (gates @ self.weights).transpose(0, 1) @ features.transpose(1, 2)
        return ((0.5 + 0.5 * values / (1 + values.abs())) * torch.stack([fits, has_job], dim=1)).flatten(1)


class _Flat(nn.Module):
    """A stock policy on the summary. Gives the weights, or the number of the rule."""

    def __init__(self, policy: Any) -> None:
        super().__init__()
        self.policy = policy

    def forward(self, features: Tensor) -> Tensor:
        action: Tensor = self.policy._predict(features, deterministic=True)
        return action.clamp(-1, 1) if isinstance(self.policy.action_space, spaces.Box) else action


class _ByApp(nn.Module):
    """Gives the apps form's action, from a policy that reads each row alone."""

    def __init__(self, policy: Any) -> None:
        super().__init__()
        self.policy = policy

    def forward(self, features: Tensor) -> Tensor:
        rows, policy = features.flatten(0, 1), self.policy
        if not isinstance(policy, AppPolicy):
            return torch.unflatten(_Flat(policy)(rows), 0, features.shape[:2])
        nobody = rows.new_zeros((rows.shape[0], 2, 1))  # A network that reads the stations is refused in the end.
        means = policy.actor(Rows(rows, nobody.long(), nobody, 1))
        entries: Tensor = (torch.tensor(policy.offsets) + torch.tensor(policy.units) * means).clamp(-1, 1) * rows[:, :1]
        return torch.unflatten(entries, 0, features.shape[:2])


def _policy_of(agent: AppsAgent) -> AppPolicy:
    seen = observation_space(Sizes(1, 1, 1), agent.columns)
    policy = AppPolicy(seen, spaces.Box(-1, 1, seen["reads"].shape), lambda _: 0.0, **agent.widths)
    policy.take_weights(agent)
    return policy


def graph_of(agent: Any, name: str) -> Graph:
    """Refuses an agent that plays anything else than its network gives."""
    if hasattr(agent, "method"):
        env = agent.method.stand_in(3)
    else:
        columns = agent.columns if isinstance(agent, AppsAgent) else Columns()
        env = make_vec_env(n_envs=3, **agent.env_options, **keys_for(columns.reported_beams, columns.has_sensor))
    env.seed(0)
    observation, state = env.reset(), None
    for _ in range(20):  # Streams have few jobs at first, and memory shows only with time.
        module, features, names = _parts(agent, observation, name)
        graph, (action, state) = Graph(module.eval(), torch.tensor(features), names), agent.predict(observation, state)
        with torch.no_grad():
            scores = module(graph.example).numpy().reshape(3, -1)
        played = action.reshape(3, -1)
        if agent.env_options["actions"] == "control":  # The biases are by user, and margins need the NR link.
            parts = [part for part in BY_APP if "mmwave_sinr_db" in observation or part not in MARGINS]
            both = (split_control(one, features.shape[1], 0)._asdict() for one in (scores, played))
            scores, played = (np.hstack([one[part] for part in parts]) for one in both)
        if scores.shape != played.shape or not np.allclose(scores, played, atol=1e-4):
            raise InputError(
                f"{name} does not play what its network gives: a wrapper or its own predict stands between, "
                "or the network joins several apps' rows"
            )
        observation = env.step(action)[0]
    return graph


def _parts(agent: Any, observation: Any, name: str) -> tuple[nn.Module, Any, list[str]]:
    if isinstance(agent, GatedAgent):
        return _Gated(agent), app_features(observation), list(APP_FEATURES)
    policy = agent.policy if isinstance(agent, ModelAgent) else None
    if agent.env_options["actions"] == "apps" and not hasattr(policy, "lstm_actor"):
        names = list(columns_in(observation).features)
        return _ByApp(policy or _policy_of(agent)), observation["features"], names
    if isinstance(policy, SetPolicy):
        features = policy.features(observation)
        usual = CONTROL_FEATURES if policy.actions == "control" else APP_FEATURES
        own = [f"own_{number}" for number in range(features.shape[-1] - len(usual))]
        return _ByJob(policy.network), features, [*usual, *own]
    if policy is not None and policy.observation_space.shape == (len(SUMMARY),) and not hasattr(policy, "lstm_actor"):
        return _Flat(policy), observation, list(SUMMARY)
    raise InputError(
        f"{name} has no network from one slot's features to scores. Set policies, pretrained, index, apps-ppo, "
        "learned, and policies without memory on the weights, rule or apps action can be exported"
    )


def as_onnx(graph: Graph) -> bytes:
    if torch.__version__ < "2.9":  # It compares as a version.
        raise InputError(f"train.export needs torch 2.9 or newer, not {torch.__version__}; the extra export brings it")
    free = dict(enumerate(("batch", "apps")[: graph.example.ndim - 1]))
    logging.getLogger("torch.onnx").setLevel(logging.ERROR)
    torch.distributions.Distribution.set_default_validate_args(False)  # Their checks branch on the data.
    try:
        with warnings.catch_warnings(action="ignore"):
            names: dict[str, Any] = {"input_names": ["features"], "output_names": ["scores"]}
            program: Any = torch.onnx.export(
                graph.module, (graph.example,), dynamic_shapes=(free,), dynamo=True, verbose=False, **names
            )
    except torch.onnx.OnnxExporterError as error:
        cause = str(error.__cause__ or error).strip().splitlines()[0]
        raise InputError(f"torch cannot export this network: {cause}") from error
    finally:
        torch.distributions.Distribution.set_default_validate_args(__debug__)
    for node in program.model.graph:
        node.metadata_props.clear()  # They hold the paths of this machine.
    program.model.metadata_props["features"] = json.dumps(graph.feature_names)
    return bytes(program.model_proto.SerializeToString())
