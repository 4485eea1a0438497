"""Several agents on the same test episodes."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dualmode_env import InputError, Scenario
from dualmode_env.arrays import Array
from dualmode_env.rewards import Reward
from train.evaluation.agent_groups import AgentGroup, as_agent
from train.evaluation.episodes import episode_seeds
from train.evaluation.matches import Match, Outcome, play_matches
from train.evaluation.results import as_json, outage_fields, result_row
from train.evaluation.service import Served, checked_metrics, service_fields
from train.evaluation.specs import load_group, load_scenarios, relabelled
from train.evaluation.tally import OF_A_CLASS, Played, outage_by_class
from train.output import Row
from train.output.notes import cautions

FLOOR = "floor"


@dataclass
class Comparison:
    """`results` has a row for each scenario and agent, as in `train.evaluate`'s JSON. Printing gives the table."""

    results: list[Row] = field(default_factory=list)
    episodes: list[Row] = field(default_factory=list, repr=False)
    _served: list[tuple[Row, Sequence[Served]]] = field(default_factory=list, repr=False, compare=False)

    def __getitem__(self, key: int | str) -> Any:
        """A row by its number; or "results", as in the JSON."""
        return {"results": self.results}[key] if isinstance(key, str) else self.results[key]

    def __iter__(self) -> Iterator[Row]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def __str__(self) -> str:
        from train.output.tables import as_text

        return as_text(self.results)

    def note_overrides(self, overrides: Sequence[str]) -> None:
        """So that no table shows a preset's bare name for another scenario."""
        for row in self.results:
            row["set"] = list(overrides)

    def add_scenario(
        self, label: str, scenario: Scenario, groups: Sequence[AgentGroup], played: Sequence[Sequence[Played | Served]]
    ) -> None:
        """`played` has each group's runs."""
        reference = None
        for group, runs in zip(groups, played, strict=True):
            served = [run for run in runs if isinstance(run, Served)]
            plain = [run.played if isinstance(run, Served) else run for run in runs]
            row = result_row(label, scenario, group, plain, reference) | (service_fields(served) if served else {})
            reference = np.array([run.outage for run in plain]) if reference is None else reference
            self.results.append(row)
            self._served.append((row, served))
            for number, run in enumerate(plain):
                more = served[number].by_episode() if served else {}
                more |= {OF_A_CLASS + name: one for name, one in outage_by_class(run, scenario).items()}
                self._add_episodes(row, number, {"outage": run.outage, "reward": run.reward} | more)

    def add_floor(self, label: str, scenario: Scenario, outage: Array, reward: Array, reference: Array) -> None:
        row = {"scenario": label, "agent": FLOOR, **outage_fields(outage[None], reference)}
        steps = len(outage) * scenario.episode_slots
        row |= {"mean_reward": float(reward.mean()), "knows_los": True, "clairvoyant": True, "steps": steps}
        self.results.append(row)
        self._add_episodes(row, 0, {"outage": outage, "reward": reward})

    def _add_episodes(self, row: Row, run: int, columns: Mapping[str, Array]) -> None:
        shared = {key: row[key] for key in ("scenario", "agent", "knows_los", "clairvoyant")}
        self.episodes += [
            shared | {"run": run, "episode": episode} | dict(zip(columns, values, strict=True))
            for episode, values in enumerate(zip(*map(as_json, columns.values()), strict=True))
        ]

    def _users(self) -> Iterator[Row]:
        """A row for each user in each episode."""
        for row, runs in self._served:
            for number, run in enumerate(runs):
                shared, columns = {"scenario": row["scenario"], "agent": row["agent"], "run": number}, run.by_user()
                for episode, of_episode in enumerate(zip(*columns.values(), strict=True)):
                    for user, values in enumerate(zip(*map(as_json, of_episode), strict=True)):
                        yield shared | {"episode": episode, "user": user} | dict(zip(columns, values, strict=True))


def compare(
    agents: Any,
    scenario: Any = "cell-edge",
    episodes: int = 256,
    seed: int = 0,
    *,
    floor: bool = False,
    metrics: Mapping[str, Reward] | None = None,
    allow_code: bool = False,
) -> Comparison:
    """Play the agents on the same test episodes; differences are to the first agent.

    `agents` is a list, or a dictionary by label. Each is whatever `--agents` takes, an agent, a function of one
    observation or a Stable-Baselines3 model; a list of those is a group of training seeds. `scenario` is whatever
    `load_scenario` takes, or a list. Each of `metrics` is called like a reward with details, and averaged over slots.
    """
    scenarios = load_scenarios(scenario if isinstance(scenario, list | tuple) else [scenario])
    groups, seeds = as_groups(agents, allow_code), episode_seeds("test", seed, episodes)
    if floor:
        check_floor(groups, scenarios.values())
    matches = {label: Match(one, seeds, groups) for label, one in scenarios.items()}
    comparison = comparison_of(matches, play_matches(list(matches.values()), floor, checked_metrics(metrics or {})))
    for caution in cautions(comparison.results):
        warnings.warn(caution, stacklevel=2)
    return comparison


def check_floor(groups: Iterable[AgentGroup], scenarios: Iterable[Scenario]) -> None:
    """Raise now if the floor could not be added to this comparison."""
    from train.evaluation.floor import check_floor_fits

    if any(group.label == FLOOR for group in groups):
        raise InputError(f"the label {FLOOR!r} is taken by the floor; give the agent another")
    for scenario in scenarios:
        check_floor_fits(scenario)


def comparison_of(matches: Mapping[str, Match], outcomes: Sequence[Outcome]) -> Comparison:
    comparison = Comparison()
    for (label, match), (served, floor) in zip(matches.items(), outcomes, strict=True):
        comparison.add_scenario(label, match.scenario, match.groups, served)
        if floor is not None:
            comparison.add_floor(label, match.scenario, *floor, np.array([run.played.outage for run in served[0]]))
    return comparison


def as_groups(agents: Any, allow_code: bool = False) -> list[AgentGroup]:
    if isinstance(agents, Mapping):
        labelled = [AgentGroup(str(label), _group(agent, allow_code).members) for label, agent in agents.items()]
    else:
        labelled = [_group(one, allow_code) for one in (agents if isinstance(agents, list | tuple) else [agents])]
    if not labelled:
        raise InputError("compare needs at least one agent")
    return relabelled(labelled)


def _group(agent: Any, allow_code: bool) -> AgentGroup:
    if isinstance(agent, str | os.PathLike):
        return load_group(os.fspath(agent), allow_code)
    if isinstance(agent, list | tuple):
        parts = as_groups(agent, allow_code)
        return AgentGroup(parts[0].label, tuple(member for one in parts for member in one.members))
    named = getattr(agent, "function", agent)
    label = getattr(agent, "name", None) or getattr(named, "__name__", type(agent).__name__)
    return AgentGroup(str(label), (as_agent(agent),))
