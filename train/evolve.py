"""Improve the index rule by an evolution strategy. This is how `pretrained` is made."""

from dataclasses import dataclass

from dualmode_env.errors import positive_count
from dualmode_env.world.seeding import checked_seed
from train.cli.command import print_json, progress_bar, run_command, say
from train.cli.flags import ScenarioFlags
from train.evaluation.episodes import check_playable
from train.evaluation.specs import load_scenarios
from train.learning.evolution import PAIRS, evolve
from train.output.runs import FORMAT, RunFolder


@dataclass(kw_only=True)
class Flags(ScenarioFlags):
    """Improve the index rule by an evolution strategy, on all the scenarios at once."""

    generations: int = 40
    """Each plays 64 training episodes of every scenario."""


def main(flags: Flags) -> None:
    scenarios = load_scenarios(flags.scenario, flags.set)
    generations, seed = positive_count("--generations", flags.generations), checked_seed(flags.seed)
    check_playable(scenarios.values(), 2 * PAIRS)
    run = RunFolder.create(flags.out, "evolve")
    run.save_config(flags, scenarios)

    from agents.learned.storage import save_gated

    with progress_bar() as progress:
        for weights in progress.track(
            evolve(list(scenarios.values()), generations, seed), generations, description="evolving"
        ):
            save_gated(run.path, weights)
    if flags.json:
        steps = generations * 2 * PAIRS * sum(scenario.episode_slots for scenario in scenarios.values())
        print_json({"format": FORMAT, "folder": str(run.path), "steps": steps})
    say(f"Saved in {run.path}; train.evaluate takes the folder as an agent.", stderr=flags.json)


if __name__ == "__main__":
    run_command(main, Flags)
