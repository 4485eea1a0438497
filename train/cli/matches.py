"""Playing matches for a command: on its workers, with a progress bar."""

from collections.abc import Mapping, Sequence
from functools import partial

from dualmode_env.rewards import Reward
from train.cli.command import progress_bar
from train.cli.processes import mapping
from train.evaluation.matches import Match, Outcome, play_matches, slots_to_play


def play_on_workers(
    matches: Sequence[Match], workers: int, floor: bool = False, metrics: Mapping[str, Reward] | None = None
) -> list[Outcome]:
    players = sum(floor + sum(len(group.members) for group in match.groups) for match in matches)
    with mapping(min(workers, players)) as map_, progress_bar() as progress:
        advance = partial(progress.advance, progress.add_task("playing", total=slots_to_play(matches, floor)))
        return play_matches(matches, floor, metrics, advance, map_)
