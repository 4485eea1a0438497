"""Compare any agents on the same test episodes."""

from dataclasses import dataclass
from functools import partial

from dualmode_env import load_scenario
from dualmode_env.files.versioned import FORMAT
from train.cli.command import console, note, print_json, progress_bar, run_command
from train.cli.flags import CodeFlags, ScenarioFlags
from train.evaluation import controls
from train.evaluation.agent_groups import try_out
from train.evaluation.comparison import check_floor, run_comparison
from train.evaluation.episodes import episode_seeds
from train.evaluation.service import serve
from train.evaluation.specs import load_groups, load_metrics, load_scenarios
from train.evaluation.tasks import usual_agents
from train.output.board import log_baselines
from train.output.notes import unresolved_satisfaction
from train.output.race import Race
from train.output.runs import RunFolder, flat
from train.output.tables import as_latex, print_tables


@dataclass(kw_only=True)
class Flags(ScenarioFlags, CodeFlags):
    """Compare any agents on the same test episodes."""

    agents: tuple[str, ...] | None = None
    """Names, run folders or module:name, with options after commas (paper,alpha=0.1) and a label in front
    (ours='runs/seed*' is one row for several training seeds). Differences are to the first. By default paper,
    earliest-deadline, index and pretrained; on a task or in a network, tuned, standard and index."""
    episodes: int = 1000
    """Test episodes in each scenario."""
    floor: bool = False
    """Add the clairvoyant lower bound."""
    controls: bool = False
    """Add the untrained set policy, and the best constant rule and weights, sought on validation episodes."""
    metrics: tuple[str, ...] = ()
    """Functions of your own as [LABEL=]module:name. Each is called like a reward, and averaged over slots."""
    latex: bool = False
    """Also write table.tex, for a paper."""


def main(flags: Flags) -> None:
    scenarios = load_scenarios(flags.scenario, flags.set)
    seeds = episode_seeds("test", flags.seed, flags.episodes)
    if flags.agents is None:
        flags.agents = usual_agents(scenarios.values(), ("paper", "earliest-deadline", "index", "pretrained"))
    groups = load_groups(flags.agents, flags.allow_code)
    if flags.floor:
        check_floor(groups, scenarios.values())
    metrics = load_metrics(flags.metrics)
    try_out(groups, scenarios.values(), len(seeds))
    for scenario in scenarios.values() if metrics else ():
        serve(groups[0].members[0], load_scenario(scenario, episode_slots=1), [0, 1], metrics)
    run = RunFolder.create(flags.out, "evaluate")
    run.save_config(flags, scenarios)

    players = sum(len(group.members) for group in groups) + flags.floor + flags.controls * len(controls.LABELS)
    with progress_bar() as progress:
        task = progress.add_task(
            "playing", total=players * len(seeds) * sum(s.episode_slots for s in scenarios.values())
        )
        comparison = run_comparison(
            groups,
            scenarios,
            seeds,
            flags.floor,
            metrics,
            partial(progress.advance, task),
            lambda scenario: controls.controls(scenario, flags.seed) if flags.controls else [],
        )

    from train.output.charts import comparison_chart, delay_chart

    comparison.note_overrides(flags.set)
    result = {"format": FORMAT, "folder": str(run.path), "results": comparison.results}
    run.write_json("results.json", result)
    run.write_csv("episodes.csv", comparison.episodes)
    run.write_csv("results.csv", map(flat, comparison.results))
    run.write_long_csv("users.csv", comparison._users())
    run.write_figure("outage.png", comparison_chart(comparison.results))
    run.write_figure("delay.png", delay_chart(comparison.results))
    if flags.latex:
        run.write_text("table.tex", as_latex(comparison.results))
    log_baselines(run.path, comparison.results)
    Race(run.path, scenarios).log_rows(comparison.results)
    if flags.json:
        for remark in unresolved_satisfaction(comparison.results):
            note(remark)
        print_json(result)
    else:
        print_tables(console(), comparison.results)
    note(f"Saved in {run.path}")


if __name__ == "__main__":
    run_command(main, Flags)
