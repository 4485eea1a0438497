"""One point of an experiment: playing its agents, and the columns that describe a result."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from agents import Agent
from dualmode_env import Scenario, load_scenario
from dualmode_env.arrays import Array
from dualmode_env.scenario.checks import own_models
from train.evaluation.agent_groups import AgentGroup
from train.evaluation.episodes import play
from train.evaluation.game import Step
from train.evaluation.statistics import Estimate
from train.evaluation.tally import Played
from train.output import Row

Probe = Callable[[Agent, Step], Array]  # What to note of a slot, one row an environment.

_NEVER_LEARN = ("paper-known-los", "paper-no-learning", "proportional-fair", "round-robin", "earliest-deadline")


class Outcome(NamedTuple):
    columns: Row  # who played, and for how long
    scenario: Scenario
    runs: list[Played]  # one for each of the group's members
    probed: Array  # (runs, episodes, ...) the probe's values, summed over the slots

    @property
    def outage(self) -> Array:
        return np.array([run.outage for run in self.runs])


@dataclass(frozen=True)
class Trial:
    point: Row
    scenario: Scenario
    groups: Sequence[AgentGroup]
    seeds: Sequence[int]
    one_frame_seeds: Sequence[int] | None

    def play(self, group: AgentGroup, probe: Probe | None = None) -> Outcome:
        scenario, seeds = self.scenario, self.seeds
        if self.one_frame_seeds and all(frames_are_alike(member, scenario) for member in group.members):
            scenario, seeds = load_scenario(scenario, episode_slots=scenario.delay_classes), self.one_frame_seeds
        sums: dict[tuple[int, int], Array] = {}

        def observe(run: int, step: Step) -> None:
            if probe is not None:
                batch = run, step.episodes.start
                sums[batch] = sums.get(batch, 0.0) + probe(group.members[run], step)

        runs = [play(agent, scenario, seeds, partial(observe, run)) for run, agent in enumerate(group.members)]
        probed = np.concatenate(list(sums.values())) if sums else np.zeros(len(runs) * len(seeds))
        columns = {"agent": group.label, **group.marks(scenario), "runs": len(runs)}
        columns |= {"episodes": len(seeds), "episode_slots": scenario.episode_slots}
        columns["episodes_without_jobs"] = int(np.isnan(runs[0].outage).sum())
        return Outcome(columns, scenario, runs, probed.reshape(len(runs), len(seeds), *probed.shape[1:]))


def frames_are_alike(agent: Agent, scenario: Scenario) -> bool:
    """Whether every frame has the first one's distribution, so that more and shorter episodes estimate the same."""
    if own_models(scenario) or not scenario.traffic.has_only_frames or scenario.placement.kind != "uniform":
        return False
    if scenario.link.kind == "nr":  # An episode opens with a fresh report and an outer loop at rest.
        return False
    if scenario.blockage.kind == "markov" and scenario.blockage.redraw_ms is not None:
        return False
    name = str(getattr(agent, "name", "")).split(",")[0]
    return name in _NEVER_LEARN or (name == "paper" and scenario.blockage.users == "none")


def estimated(name: str, value: Estimate, lowest: float = 0.0, highest: float = math.inf) -> Row:
    """The columns `name`, `name_low` and `name_high`; the interval is cut to what is possible."""
    low, high = np.clip(value.interval, lowest, highest).tolist() if value.interval else (None, None)
    needed = {"episodes_needed": value.samples_needed or None} if name in ("outage", "gain") else {}
    return {name: value.mean, f"{name}_low": low, f"{name}_high": high} | needed
