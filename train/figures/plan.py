"""From an experiment and the user's flags to checked trials, and running those."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from dualmode_env import InputError, Scenario, load_scenario
from train.evaluation.agent_groups import AgentGroup
from train.evaluation.episodes import check_playable, episode_seeds
from train.evaluation.specs import load_group, relabelled
from train.figures.experiment import Experiment
from train.figures.trial import Trial
from train.output import Row

_QUICK_DIVISOR = 20
_FEWEST_QUICK_EPISODES = 4


@dataclass(frozen=True)
class Request:
    seed: int = 0
    episodes: int | None = None
    quick: bool = False
    settings: Mapping[str, Any] = field(default_factory=dict)
    added: Sequence[AgentGroup] = ()

    def seeds(self, usual_episodes: int) -> list[int]:
        count = max(usual_episodes // _QUICK_DIVISOR, _FEWEST_QUICK_EPISODES) if self.quick else usual_episodes
        return episode_seeds("test", self.seed, count if self.episodes is None else self.episodes)


def notices(experiments: Sequence[Experiment], request: Request) -> list[str]:
    """Which experiments pass over a flag. One that all would pass over is an error."""
    if "scenario" in request.settings:
        raise InputError("each experiment has its own scenario; change single keys with --set")
    left_out = {
        f"--set {key}": ("they vary it or have no cell", [e for e in experiments if not e.preset or e.varies(key)])
        for key in request.settings
    }
    if request.added:
        left_out["--agents"] = ("they compare no schedulers", [e for e in experiments if not e.compares])
    remarks = []
    for flag, (reason, untouched) in left_out.items():
        if names := ", ".join(experiment.name for experiment in untouched):
            remarks.append(f"{flag} has no effect on these experiments, as {reason}: {names}")
        if len(untouched) == len(experiments):
            raise InputError(remarks[-1])
    return remarks


def _groups(experiment: Experiment, added: Sequence[AgentGroup]) -> list[AgentGroup]:
    """The experiment's own agents, then those of the user's that it does not have already."""

    def is_there(group: AgentGroup) -> bool:
        return group.label in experiment.agents and getattr(group.members[0], "name", None) == group.label

    return relabelled([*map(load_group, experiment.agents), *(group for group in added if not is_there(group))])


class Plan:
    """Making one raises for any bad input, so that nothing is played or written in vain."""

    def __init__(self, experiment: Experiment, request: Request) -> None:
        self.experiment = experiment
        self.settings = {k: v for k, v in request.settings.items() if experiment.preset and not experiment.varies(k)}
        points = (request.quick and experiment.quick_points) or experiment.points
        seeds = request.seeds(experiment.episodes)
        one_frame_episodes = None if "episode_slots" in self.settings else experiment.one_frame_episodes
        one_frame_seeds = request.seeds(one_frame_episodes) if one_frame_episodes else None
        self.scenario: Scenario | None = None
        try:
            if experiment.preset:
                self.scenario = load_scenario(load_scenario(experiment.preset, **experiment.fixed), **self.settings)
            scenarios = [load_scenario(self.scenario, **p) if self.scenario else Scenario() for p in points]
            if experiment.needs_one_cell and any(scenario.stations > 1 for scenario in scenarios):
                raise InputError("it looks into a single cell, and cannot take a network")
            check_playable(scenarios, len(seeds))
        except InputError as error:
            raise InputError(f"{experiment.name}: {error}") from None
        groups = _groups(experiment, request.added if experiment.compares else ())
        self.trials = [
            Trial(point, one, groups, seeds, one_frame_seeds) for point, one in zip(points, scenarios, strict=True)
        ]

    def rows_by_point(self) -> Iterator[list[Row]]:
        for trial in self.trials:
            yield [trial.point | row for row in self.experiment.measure(trial)]
