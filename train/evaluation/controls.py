"""Controls that show how much of a result is learning, and how much the action form gives for nothing."""

from typing import Any

import numpy as np

import agents
from dualmode_env import Scenario
from dualmode_env.arrays import Array
from dualmode_env.spaces.compact import RULE_WEIGHTS, WEIGHTS
from train.evaluation.agent_groups import AgentGroup
from train.evaluation.episodes import episode_seeds, play_together

_LABELS = ("untrained", "best constant rule", "best constant weights")
_GENERATIONS, _CANDIDATES, _ELITE, _EPISODES, _FINAL_EPISODES = 10, 16, 4, 8, 64


class Constant:
    """Always the same rule or weights; or a row of weights for each environment, which its stations share."""

    def __init__(self, actions: str, action: Any, sees_network: bool = False) -> None:
        self.env_options: dict[str, Any] = {"actions": actions}
        self.action, self.sees_network = np.asarray(action), sees_network

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        return np.resize(self.action, observation.shape[:-1] + self.action.shape[-1:]), None


def _outages(scenario: Scenario, candidates: Array, seeds: list[int], sees_network: bool) -> Array:
    """The mean outage of each row of weights, all on the same episodes and in one batch."""
    agent = Constant("weights", np.repeat(candidates, len(seeds), axis=0), sees_network)
    outages: Array = play_together(agent, scenario, seeds * len(candidates)).reshape(len(candidates), -1).mean(axis=1)
    return outages


def best_constants(scenario: Scenario, seed: int) -> tuple[Constant, Constant]:
    """The best rule, and weights found from it by the cross-entropy method, on validation episodes.

    In a network a learner may see all of it or a station's part, so they take the view that is better for the rule.
    """
    seeds = episode_seeds("validation", seed, _FINAL_EPISODES + _GENERATIONS * _EPISODES)
    final_seeds, search_seeds = seeds[:_FINAL_EPISODES], seeds[_FINAL_EPISODES:]
    views = (False, True) if scenario.stations > 1 else (False,)
    rule_outages = np.array([_outages(scenario, RULE_WEIGHTS, final_seeds, view) for view in views])
    view, rule = divmod(int(rule_outages.argmin()), len(RULE_WEIGHTS))
    rng = np.random.default_rng(seed)
    mean, spread = RULE_WEIGHTS[rule], np.full(WEIGHTS, 0.4)
    for generation in range(_GENERATIONS):
        candidates = np.clip(rng.normal(mean, spread, (_CANDIDATES, WEIGHTS)), -1, 1)
        outages = _outages(scenario, candidates, search_seeds[generation::_GENERATIONS], views[view])
        elite = candidates[np.argsort(outages)[:_ELITE]]
        mean, spread = elite.mean(axis=0), 0.6 * spread + 0.4 * elite.std(axis=0)
    is_better = _outages(scenario, mean[None], final_seeds, views[view])[0] < rule_outages.min()
    weights = mean if is_better else RULE_WEIGHTS[rule]
    return Constant("rule", rule, views[view]), Constant("weights", weights, views[view])


def controls(scenario: Scenario, seed: int) -> list[AgentGroup]:
    untrained: Any = agents.make("untrained")
    untrained.sees_network = True  # As it does in training.
    members = (untrained, *best_constants(scenario, seed))
    return [AgentGroup(label, (member,)) for label, member in zip(_LABELS, members, strict=True)]
