"""Why each job was missed, and for whom."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from dualmode_env import InputError, Scenario
from dualmode_env.errors import positive_count
from dualmode_env.files.versioned import FORMAT
from train.cli.command import console, note, print_json, progress_bar, run_command
from train.cli.flags import CodeFlags, ScenarioFlags, check_slot_and_user
from train.evaluation.agent_groups import AgentGroup, try_out
from train.evaluation.episodes import episode_seeds
from train.evaluation.floor import check_floor_fits
from train.evaluation.results import result_row
from train.evaluation.specs import load_groups, load_scenarios
from train.evaluation.tasks import usual_agents
from train.explanation.account import Account, account_of, cause_fields, check_account_fits, job_rows
from train.explanation.episode import Episode, episodes_of
from train.explanation.report import cause_chart, cause_rows, print_causes
from train.explanation.time_line import chosen_window, time_line
from train.output import Row
from train.output.notes import marked_label
from train.output.runs import RunFolder, flat, names_by_scenario


@dataclass(kw_only=True)
class Flags(ScenarioFlags, CodeFlags):
    """Give each missed job one cause, sum those by class and place, and draw one user's time line."""

    agents: tuple[str, ...] | None = None
    """As in train.evaluate. By default paper and index; on a task or in a network, tuned, standard and index."""
    episodes: int = 32
    """Test episodes in each scenario."""
    episode: int = 0
    """Which of them the time line shows."""
    user: int | None = None
    """Whose time line; by default the user of whom the first agent misses most jobs."""
    first_slot: int | None = None
    """Where the time line begins; by default where it holds most of those misses."""
    slots: int = 200
    """The time line's length."""


class _Played(NamedTuple):
    scenario: Scenario
    episodes: Sequence[Episode]
    accounts: Sequence[Sequence[Account]]  # by group and run


def main(flags: Flags) -> None:
    scenarios = load_scenarios(flags.scenario, flags.set)
    seeds = episode_seeds("test", flags.seed, flags.episodes)
    if not 0 <= flags.episode < len(seeds):
        raise InputError(f"--episode must be from 0 to {len(seeds) - 1}, as there are {len(seeds)} --episodes")
    positive_count("--slots", flags.slots)
    check_slot_and_user(flags.first_slot, flags.user, scenarios)
    flags.agents = usual_agents(scenarios.values(), ("paper", "index")) if flags.agents is None else flags.agents
    groups = load_groups(flags.agents, flags.allow_code)
    for scenario in scenarios.values():
        check_floor_fits(scenario)
        check_account_fits(scenario, len(seeds), len(scenarios) * sum(len(group.members) for group in groups))
    try_out(groups, scenarios.values(), len(seeds))
    run = RunFolder.create(flags.out, "explain")
    run.save_config(flags, scenarios)

    played = _play(groups, scenarios, seeds, flags.episode)
    rows = {label: _rows(label, groups, one, flags.set) for label, one in played.items()}
    results = [row for own in rows.values() for row in own]
    result = {"format": FORMAT, "folder": str(run.path), "results": results}
    run.write_json("results.json", result)
    run.write_csv("results.csv", map(flat, results))
    run.write_csv("causes.csv", map(flat, cause_rows(results)))
    run.write_long_csv("jobs.csv", _jobs(groups, played))
    run.write_figure("causes.png", cause_chart(results))
    for name, (label, (scenario, episodes, accounts)) in zip(
        names_by_scenario("time-line", scenarios), played.items(), strict=True
    ):
        episode, firsts = episodes[flags.episode], [(runs[0].log, runs[0].fates[flags.episode]) for runs in accounts]
        window = chosen_window(scenario, episode, firsts[0][1], flags.user, flags.first_slot, flags.slots)
        labels = [marked_label(row | {"runs": 1}) + " (first run)" * (row["runs"] > 1) for row in rows[label]]
        title, shown = f"{label}: test episode {flags.episode}", dict(zip(labels, firsts, strict=True))
        run.write_figure(f"{name}.png", time_line(title, scenario, episode, window, shown))
    if flags.json:
        print_json(result)
    else:
        print_causes(console(), results)
    note(f"Saved in {run.path}")


def _play(
    groups: Sequence[AgentGroup], scenarios: Mapping[str, Scenario], seeds: Sequence[int], shown: int
) -> dict[str, _Played]:
    players, played = 1 + sum(len(group.members) for group in groups), {}
    with progress_bar() as progress:
        slots = players * len(seeds) * sum(scenario.episode_slots for scenario in scenarios.values())
        advance = partial(progress.advance, progress.add_task("playing", total=slots))
        for label, scenario in scenarios.items():
            episodes = list(episodes_of(scenario, seeds))
            advance(len(seeds) * scenario.episode_slots)
            account = partial(
                account_of, scenario=scenario, seeds=seeds, episodes=episodes, shown=shown, advance=advance
            )
            played[label] = _Played(scenario, episodes, [list(map(account, group.members)) for group in groups])
    return played


def _rows(label: str, groups: Sequence[AgentGroup], played: _Played, overrides: Sequence[str]) -> list[Row]:
    reference = np.array([one.played.outage for one in played.accounts[0]])
    return [
        result_row(label, played.scenario, group, [one.played for one in runs], reference if number else None)
        | cause_fields(played.scenario, played.episodes, runs)
        | {"set": list(overrides)}
        for number, (group, runs) in enumerate(zip(groups, played.accounts, strict=True))
    ]


def _jobs(groups: Sequence[AgentGroup], played: Mapping[str, _Played]) -> Iterator[Row]:
    for label, (scenario, episodes, accounts) in played.items():
        for group, runs in zip(groups, accounts, strict=True):
            for number, account in enumerate(runs):
                shared = {"scenario": label, "agent": group.label, "run": number}
                yield from (shared | row for row in job_rows(scenario, episodes, account))


if __name__ == "__main__":
    run_command(main, Flags)
