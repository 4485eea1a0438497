"""The evolution strategy on a rule or on a trained policy. This makes `tuned` and `learned`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from agents.base import checked_number
from agents.runs.budget import GENERATIONS
from agents.runs.rule_file import APPS, RULE_FILE, TUNED, SavedRule
from dualmode_env import Scenario
from dualmode_env.errors import InputError, positive_count
from dualmode_env.files.names import is_import_name
from dualmode_env.files.versioned import FORMAT
from dualmode_env.world.seeding import checked_seed, random_key
from train.cli.command import console, note, print_json, progress_bar, run_command
from train.cli.flags import CodeFlags, ScenarioFlags
from train.cli.processes import mapping, worker_count
from train.evaluation.agent_groups import AgentGroup, as_agent, try_out
from train.evaluation.comparison import Comparison
from train.evaluation.episodes import episode_seeds, play
from train.evaluation.specs import load_scenarios, parse_settings
from train.evaluation.tally import Played
from train.output.runs import RunFolder
from train.output.tables import print_tables
from train.tuning.actor import Actor
from train.tuning.networks import Networks
from train.tuning.rules import Constants
from train.tuning.search import TRIALS, Space, search
from train.tuning.start import named_rule


@dataclass(kw_only=True)
class Flags(ScenarioFlags, CodeFlags):
    """Tune a rule's constants, networks that correct it or an AppPolicy's last layers, on all scenarios at once."""

    rule: str = "untuned"
    """Where to start: untuned, tuned, apps-ppo or learned (as in tuned,task=city), a folder of this command or of
    train.sb3, or your own rule as module:name with options after commas. Your rule's constants are its parameters
    whose default is a float."""
    networks: bool = False
    """Leave the built-in rule's constants, and train the networks that correct it."""
    steps: tuple[str, ...] = ()
    """The size of a constant's first trials as NAME=SIZE; 0 holds it fixed. Yours start at 30% of their value."""
    generations: int = 60
    """Each plays 64 trials on 8 new training episodes of every scenario."""
    rate: float = 1.0
    """The learning rate, relative to the usual one. With a lower one the result stays nearer the start."""
    episodes: int = 64
    """Validation episodes, on which the result is compared with the start."""
    workers: int | None = None
    """Processes; by default one a core. A scenario keeps two busy. Results do not depend on it."""


def main(flags: Flags) -> None:
    scenarios = load_scenarios(flags.scenario, flags.set)
    start = named_rule(flags.rule, scenarios.values(), flags.allow_code, note)
    generations, workers = positive_count("--generations", flags.generations), worker_count(flags.workers)
    rate = checked_number("--rate", flags.rate, "above 0 and up to 10", lambda value: 0 < value <= 10)
    seeds = episode_seeds("validation", 0, flags.episodes)
    try_out([AgentGroup(flags.rule, (as_agent(start.agent()),))], scenarios.values(), len(seeds))
    seed = _search_seed(flags, start)
    space = _space(flags, start, list(scenarios.values()), seed)
    run = RunFolder.create(flags.out, "tune")
    run.save_config(flags, scenarios)

    log = []
    with mapping(min(workers, 2 * len(scenarios))) as map_, progress_bar() as progress:
        found = search(space, list(scenarios.values()), generations, seed, map_, rate)
        for number, generation in enumerate(progress.track(found, generations, description="tuning"), 1):
            rule = space.saved(generation.point)
            log += generation.rows(number, scenarios)
            run.write_text(RULE_FILE, rule.as_json())
            run.write_csv(GENERATIONS, log)
        comparison = _compare({"start": start, "result": rule}, scenarios, seeds, map_)

    comparison.note_overrides(flags.set)
    steps = generations * TRIALS * sum(scenario.episode_slots for scenario in scenarios.values())
    result = {"format": FORMAT, "folder": str(run.path), "steps": steps, "constants": rule.constants}
    run.write_json("validation.json", result := result | {"results": comparison.results})
    if flags.json:
        print_json(result)
    else:
        print_tables(console(), comparison.results, details=False)
    note(f"These are validation episodes. Saved in {run.path}; train.evaluate and train.suite take it as an agent.")


def _search_seed(flags: Flags, start: SavedRule) -> int:
    """A rule that has been tuned before goes on with other episodes and trials than those that made it."""
    seed = checked_seed(flags.seed)
    if flags.rule == "untuned" or is_import_name(flags.rule.partition(",")[0]):
        return seed
    return random_key(str(seed), start.as_json()) % 2**32


def _space(flags: Flags, start: SavedRule, scenarios: list[Scenario], seed: int) -> Space:
    if start.rule == APPS:
        if flags.steps:
            raise InputError(f"--steps sizes a rule's constants, and {flags.rule} is a network that has none")
        return Actor(start, scenarios, seed)
    if not flags.networks:
        return Constants(start, scenarios, parse_settings(flags.steps, "--steps"))
    if start.rule != TUNED or flags.steps:
        raise InputError(
            "--networks corrects the built-in rule and leaves its constants, so takes no own rule or --steps"
        )
    return Networks(start, scenarios, seed)


def _play(rule: SavedRule, scenario: Scenario, seeds: list[int]) -> Played:
    return play(as_agent(rule.agent()), scenario, seeds)


def _compare(
    rules: Mapping[str, SavedRule], scenarios: Mapping[str, Scenario], seeds: list[int], map_: Callable[..., Any]
) -> Comparison:
    comparison, groups = Comparison(), [AgentGroup(label, (as_agent(rule.agent()),)) for label, rule in rules.items()]
    for label, scenario in scenarios.items():
        played = map_(_play, rules.values(), [scenario] * len(rules), [seeds] * len(rules))
        comparison.add_scenario(label, scenario, groups, [[one] for one in played])
    return comparison


if __name__ == "__main__":
    run_command(main, Flags)
