"""What an experiment is made of."""

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from matplotlib.figure import Figure

from train.figures.trial import Trial
from train.output import Row

BASELINES = ("proportional-fair", "round-robin")


@dataclass(frozen=True, kw_only=True)
class Experiment:
    name: str
    purpose: str
    preset: str | None  # None for an experiment with no cell
    fixed: Mapping[str, Any] = field(default_factory=dict)  # scenario keys that differ from the preset's
    points: Sequence[Row] = ({},)  # the scenario keys that vary; they are the CSV's first columns
    quick_points: Sequence[Row] = ()  # in their place with --quick, where few episodes are still slow
    agents: Sequence[str] = ()
    compares: bool = True  # whether --agents adds to it
    needs_one_cell: bool = False
    episodes: int  # of full length
    one_frame_episodes: int | None = None  # in their place, for schedulers that do not learn
    measure: Callable[[Trial], list[Row]]  # one point's rows
    draw: Callable[[list[Row]], Figure]

    def varies(self, key: str) -> bool:
        return key in self.points[0]


def grid(values: Mapping[str, Iterable[Any]]) -> list[Row]:
    """A point for every combination."""
    return [dict(zip(values, point, strict=True)) for point in itertools.product(*values.values())]
