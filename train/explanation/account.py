"""One agent's jobs in all episodes, and their misses by cause, class and place."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from agents import Agent
from dualmode_env import Scenario
from dualmode_env.arrays import Array
from dualmode_env.limits import require_memory
from dualmode_env.world.load import all_jobs_per_slot
from train.evaluation.episodes import play
from train.evaluation.statistics import mean_fields, over_runs
from train.evaluation.tally import Played, outage_of
from train.explanation.causes import CAUSES, FINISHED, fates
from train.explanation.episode import Episode
from train.explanation.log import TRANSMISSION, USER_SLOT, Log, Logger
from train.output import Row

_BATCH_BYTES = 300e6
_JOB_BYTES = 400  # in memory and in jobs.csv


class Account(NamedTuple):
    played: Played
    fates: list[Array]  # by episode
    log: Log  # of the one episode that is shown


def _log_bytes(scenario: Scenario) -> int:
    return scenario.episode_slots * (scenario.users * USER_SLOT.itemsize + scenario.apps * TRANSMISSION.itemsize)


def check_account_fits(scenario: Scenario, episodes: int, players: int) -> None:
    jobs = all_jobs_per_slot(scenario) * scenario.episode_slots * episodes * players
    needed_bytes = jobs * _JOB_BYTES + (players + 3) * _log_bytes(scenario)
    require_memory(needed_bytes, f"a row for each of {jobs:,.0f} jobs", "play fewer or shorter episodes")


def account_of(
    agent: Agent,
    scenario: Scenario,
    seeds: Sequence[int],
    episodes: Sequence[Episode],
    shown: int,
    advance: Callable[[int], None] = lambda slots: None,
) -> Account:
    found, kept = {}, []

    def take(number: int, log: Log) -> None:
        found[number] = fates(episodes[number], log)
        if number == shown:
            kept.append(Log(log.users.copy(), log.sent))

    played = play(agent, scenario, seeds, Logger(scenario, take, advance), int(_BATCH_BYTES / _log_bytes(scenario)))
    return Account(played, [found[number] for number in range(len(seeds))], kept[0])


def cause_fields(scenario: Scenario, episodes: Sequence[Episode], runs: Sequence[Account]) -> Row:
    """A share is of all of an episode's jobs, and is averaged as the outage is. So the shares add up to that."""
    names, app_classes = [one.name for one in scenario.traffic.in_use], scenario.app_classes
    counts = np.zeros((len(names), 2, len(CAUSES) + 1, len(runs), len(episodes)))  # The last "cause" is FINISHED.
    for run, account in enumerate(runs):
        for number, (episode, found) in enumerate(zip(episodes, account.fates, strict=True)):
            places = app_classes[episode.jobs["app"]], episode.is_indoors.astype(int), found["cause"]
            np.add.at(counts[..., run, number], places, 1)
    jobs = counts.sum(axis=(0, 1, 2))

    def estimates(of_causes: Array) -> Row:
        means = [over_runs(outage_of(jobs - missed, missed)) for missed in of_causes[:FINISHED]]
        return {
            "causes": {cause: mean.mean for cause, mean in zip(CAUSES, means, strict=True)},
            "cause_intervals": {cause: mean.interval for cause, mean in zip(CAUSES, means, strict=True)},
        }

    groups = [
        {"class": name, "indoors": bool(indoors)}
        | mean_fields("outage", outage_of(own[FINISHED], own[:FINISHED].sum(axis=0)))
        | estimates(own)
        for name, by_place in zip(names, counts, strict=True)
        for indoors, own in enumerate(by_place)
        if own.any()
    ]
    return estimates(counts.sum(axis=(0, 1))) | {"misses": groups}


def job_rows(scenario: Scenario, episodes: Sequence[Episode], account: Account) -> Iterator[Row]:
    names = np.array([one.name for one in scenario.traffic.in_use], object)[scenario.app_classes]
    for number, (episode, found) in enumerate(zip(episodes, account.fates, strict=True)):
        jobs, is_finished = episode.jobs, found["cause"] == FINISHED
        columns = {
            "user": episode.users,
            "app": jobs["app"],
            "class": names[jobs["app"]],
            "indoors": episode.is_indoors,
        }
        columns |= {key: jobs[key] for key in ("size_mbit", "arrival_slot", "deadline_slot")}
        columns["outcome"] = np.where(is_finished, "finished", "missed")
        columns["cause"] = np.array([*CAUSES, ""])[found["cause"]]
        columns["delay_slots"] = np.where(is_finished, found["delay_slots"].astype(object), "")
        columns |= {key: found[key] for key in ("tries", "failed_tries", "microwave_mbit", "mmwave_mbit")}
        columns |= {key: values.round(9) for key, values in columns.items() if key.endswith("_mbit")}
        for values in zip(*(values.tolist() for values in columns.values()), strict=True):
            yield {"episode": number} | dict(zip(columns, values, strict=True))
