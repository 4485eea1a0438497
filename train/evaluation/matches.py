"""Playing every agent of several scenarios, in this process or in others."""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from agents import Agent
from dualmode_env import Scenario
from dualmode_env.arrays import Array
from dualmode_env.rewards import Reward
from train.evaluation.agent_groups import AgentGroup
from train.evaluation.service import Served, serve


class Match(NamedTuple):
    scenario: Scenario
    seeds: Sequence[int]
    groups: Sequence[AgentGroup]

    @property
    def slots(self) -> int:
        """That one agent plays."""
        return len(self.seeds) * self.scenario.episode_slots


class Outcome(NamedTuple):
    served: list[list[Served]]  # by group and run
    floor: tuple[Array, Array] | None  # outage and reward


def slots_to_play(matches: Iterable[Match], floor: bool) -> int:
    return sum(match.slots * (floor + sum(len(group.members) for group in match.groups)) for match in matches)


def play_matches(
    matches: Sequence[Match],
    floor: bool = False,
    metrics: Mapping[str, Reward] | None = None,
    advance: Callable[[int], None] = lambda slots: None,
    map_: Callable[..., Iterable[Any]] = map,
) -> list[Outcome]:
    """`advance` is told of the slots that are done. Any `map_` but the built-in one is taken to use other processes."""
    is_here = map_ is map
    told = {"advance": advance} if is_here else {}
    calls: dict[tuple[int, ...], Callable[[], Any]] = {}  # by match, and for an agent by group and run
    for number, (scenario, seeds, groups) in enumerate(matches):
        if floor:
            from train.evaluation.floor import floor_of_episodes

            calls[(number,)] = partial(floor_of_episodes, scenario, seeds, **told)
        for row, group in enumerate(groups):
            for run, member in enumerate(group.members):
                play = partial(serve, member) if is_here or not group.makers else partial(_made, group.makers[run])
                calls[number, row, run] = partial(play, scenario, seeds, metrics, **told)
    # What takes longest goes first, so that the workers end together.
    places, done = sorted(calls, key=lambda place: -matches[place[0]].slots * matches[place[0]].scenario.users), {}
    for place, result in zip(places, map_(operator.call, [calls[place] for place in places]), strict=True):
        done[place] = result
        advance(0 if is_here else matches[place[0]].slots)
    return [
        Outcome(
            [[done[number, row, run] for run in range(len(group.members))] for row, group in enumerate(match.groups)],
            done.get((number,)),
        )
        for number, match in enumerate(matches)
    ]


def _made(make: Callable[[], Agent], *arguments: Any) -> Served:
    """An agent is loaded where it plays, as not all can be pickled."""
    return serve(make(), *arguments)
