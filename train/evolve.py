"""Improve the index rule by an evolution strategy, into a rule of the form of `pretrained`."""

from dataclasses import dataclass

from agents.runs.budget import GENERATIONS
from agents.runs.rule_file import RULE_FILE
from dualmode_env.errors import positive_count
from dualmode_env.files.versioned import FORMAT
from dualmode_env.world.seeding import checked_seed
from train.cli.command import print_json, progress_bar, run_command, say
from train.cli.flags import ScenarioFlags
from train.evaluation.episodes import check_playable
from train.evaluation.specs import load_scenarios
from train.output.runs import RunFolder
from train.tuning.gated import Gated
from train.tuning.search import TRIALS, search


@dataclass(kw_only=True)
class Flags(ScenarioFlags):
    """Improve the index rule by an evolution strategy, on all the scenarios at once."""

    generations: int = 40
    """Each plays 64 trials on 8 new training episodes of every scenario."""


def main(flags: Flags) -> None:
    scenarios = load_scenarios(flags.scenario, flags.set)
    generations, seed = positive_count("--generations", flags.generations), checked_seed(flags.seed)
    check_playable(scenarios.values(), TRIALS)
    run = RunFolder.create(flags.out, "evolve")
    run.save_config(flags, scenarios)

    space, log = Gated(list(scenarios.values()), seed), []
    with progress_bar() as progress:
        found = search(space, list(scenarios.values()), generations, seed)
        for number, generation in enumerate(progress.track(found, generations, description="evolving"), 1):
            run.write_text(RULE_FILE, space.saved(generation.point).as_json())
            log += generation.rows(number, scenarios)
            run.write_csv(GENERATIONS, log)
    if flags.json:
        steps = generations * TRIALS * sum(scenario.episode_slots for scenario in scenarios.values())
        print_json({"format": FORMAT, "folder": str(run.path), "steps": steps})
    say(f"Saved in {run.path}; train.evaluate takes the folder as an agent.", stderr=flags.json)


if __name__ == "__main__":
    run_command(main, Flags)
