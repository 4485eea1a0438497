"""From an experiment and the user's flags to checked trials, and running those."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from threading import Event
from typing import Any

from dualmode_env import InputError, Scenario, load_scenario
from dualmode_env.scenario.checks import own_models
from train.contenders import Contender
from train.episodes import check_playable, episode_seeds
from train.figures.experiment import Experiment
from train.figures.trial import Trial
from train.flags import distinct_labels, load_contender
from train.results import Row

_QUICK_DIVISOR = 20
_FEWEST_QUICK_EPISODES = 4


@dataclass(frozen=True)
class Request:
    seed: int = 0
    episodes: int | None = None
    quick: bool = False
    settings: Mapping[str, Any] = field(default_factory=dict)
    added: Sequence[Contender] = ()

    def seeds(self, usual_episodes: int) -> list[int]:
        count = max(usual_episodes // _QUICK_DIVISOR, _FEWEST_QUICK_EPISODES) if self.quick else usual_episodes
        return episode_seeds("test", self.seed, count if self.episodes is None else self.episodes)


def notices(experiments: Sequence[Experiment], request: Request) -> list[str]:
    """Which experiments pass over a flag. One that all would pass over is an error."""
    if "scenario" in request.settings:
        raise InputError("each experiment has its own scenario; change single keys with --set")
    left_out = {
        f"--set {key}": ("has no cell, or varies this key", [e for e in experiments if not e.preset or e.varies(key)])
        for key in request.settings
    }
    if request.added:
        left_out["--agents"] = ("compares no schedulers", [e for e in experiments if not e.compares])
    remarks = []
    for flag, (reason, untouched) in left_out.items():
        if untouched:
            remarks.append(f"{flag} has no effect on what {reason}: {', '.join(e.name for e in untouched)}")
        if len(untouched) == len(experiments):
            raise InputError(remarks[-1])
    return remarks


class Plan:
    """Making one raises for any bad input, so that nothing is played or written in vain."""

    def __init__(self, experiment: Experiment, request: Request) -> None:
        self.experiment, self._cancelled = experiment, Event()
        self.settings = {k: v for k, v in request.settings.items() if experiment.preset and not experiment.varies(k)}
        self.added = [c for c in request.added if experiment.compares and not self._is_built_in(c)]
        seeds = request.seeds(experiment.episodes)
        one_frame_episodes = None if "episode_slots" in self.settings else experiment.one_frame_episodes
        one_frame_seeds = request.seeds(one_frame_episodes) if one_frame_episodes else None
        self.scenario: Scenario | None = None
        try:
            if experiment.preset:
                self.scenario = load_scenario(load_scenario(experiment.preset, **experiment.fixed), **self.settings)
            cells = [load_scenario(self.scenario, **p) if self.scenario else Scenario() for p in experiment.points]
            check_playable(cells, len(seeds))
        except InputError as error:
            raise InputError(f"{experiment.name}: {error}") from None
        self.trials = [
            Trial(point, cell, self._contenders(), seeds, one_frame_seeds, self._cancelled)
            for point, cell in zip(experiment.points, cells, strict=True)
        ]

    def _is_built_in(self, contender: Contender) -> bool:
        names = [getattr(member, "name", None) for member in contender.members]
        return names == [contender.label] and contender.label in self.experiment.agents

    def _contenders(self) -> list[Contender]:
        contenders = [*map(load_contender, self.experiment.agents), *self.added]
        labels = distinct_labels([contender.label for contender in contenders])
        return [Contender(label, contender.members) for label, contender in zip(labels, contenders, strict=True)]

    def measure(self, threads: int = 1, point_done: Callable[[], None] = lambda: None) -> list[Row]:
        def rows_of(trial: Trial) -> list[Row]:
            rows = [trial.point | row for row in self.experiment.measure(trial)]
            point_done()
            return rows

        has_users_code = bool(self.added or (self.scenario and own_models(self.scenario)))  # May not be thread-safe.
        if threads == 1 or has_users_code:
            return [row for trial in self.trials for row in rows_of(trial)]
        with ThreadPoolExecutor(threads) as pool:
            try:
                return [row for rows in pool.map(rows_of, self.trials) for row in rows]
            except BaseException:  # Without this, Ctrl-C would wait for the running points.
                self._cancelled.set()
                raise
