"""Compare any agents on the same test episodes."""

from dataclasses import dataclass
from functools import partial

from train import controls
from train.board import level_lines
from train.command import console, note, print_json, progress_bar, run_command
from train.comparison import check_floor, run_comparison
from train.contenders import try_out
from train.episodes import episode_seeds
from train.flags import ScenarioFlags, load_contenders, load_scenarios
from train.runs import FORMAT, RunFolder
from train.tables import as_latex, print_tables


@dataclass(kw_only=True)
class Flags(ScenarioFlags):
    """Compare any agents on the same test episodes."""

    agents: tuple[str, ...] = ("paper", "earliest-deadline", "index", "pretrained")
    """Names, run folders or module:name, with options after commas (paper,alpha=0.1) and a label in front
    (ours='runs/seed*' is one row for several training seeds). Differences are to the first."""
    episodes: int = 1000
    """Test episodes in each scenario."""
    floor: bool = False
    """Add the clairvoyant lower bound."""
    controls: bool = False
    """Add the untrained set policy, and the best constant rule and weights, sought on validation episodes."""
    latex: bool = False
    """Also write table.tex, for a paper."""


def main(flags: Flags) -> None:
    scenarios = load_scenarios(flags.scenario, flags.set)
    seeds = episode_seeds("test", flags.seed, flags.episodes)
    contenders = load_contenders(flags.agents)
    if flags.floor:
        check_floor(contenders, scenarios.values())
    try_out(contenders, scenarios.values(), len(seeds))
    run = RunFolder.create(flags.out, "evaluate")
    run.save_config(flags, scenarios)

    players = (
        sum(len(contender.members) for contender in contenders) + flags.floor + flags.controls * len(controls.LABELS)
    )
    with progress_bar() as progress:
        task = progress.add_task(
            "playing", total=players * len(seeds) * sum(s.episode_slots for s in scenarios.values())
        )
        comparison = run_comparison(
            contenders,
            scenarios,
            seeds,
            flags.floor,
            partial(progress.advance, task),
            lambda scenario: controls.controls(scenario, flags.seed) if flags.controls else [],
        )

    from train.charts import comparison_chart

    comparison.note_overrides(flags.set)
    result = {"format": FORMAT, "folder": str(run.path), "results": comparison.results}
    run.write_json("results.json", result)
    run.write_csv("episodes.csv", comparison.episodes)
    run.write_figure("outage.png", comparison_chart(comparison.results))
    if flags.latex:
        run.write_text("table.tex", as_latex(comparison.results))
    level_lines(run.path, comparison.results)
    if flags.json:
        print_json(result)
    else:
        print_tables(console(), comparison.results)
    note(f"Saved in {run.path}")


if __name__ == "__main__":
    run_command(main, Flags)
