"""Compare any agents on the same test episodes."""

from dataclasses import dataclass

from dualmode_env import load_scenario
from dualmode_env.files.versioned import FORMAT
from train.cli.command import console, note, print_json, run_command
from train.cli.flags import CodeFlags, ScenarioFlags
from train.cli.matches import play_on_workers
from train.cli.processes import worker_count
from train.evaluation import controls
from train.evaluation.agent_groups import try_out
from train.evaluation.comparison import check_floor, comparison_of
from train.evaluation.episodes import episode_seeds
from train.evaluation.matches import Match
from train.evaluation.service import serve
from train.evaluation.specs import load_groups, load_metrics, load_scenarios, relabelled
from train.evaluation.suite import usual_episodes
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
    (ours='runs/seed*' or ours='my_module:load,path=models/seed*.pt' is one row for several training seeds).
    Differences are to the first. By default paper, earliest-deadline, index and pretrained; on a task or in a
    network, tuned, standard and index."""
    episodes: int | None = None
    """Test episodes in each scenario. By default 1,000, on a task the suite's, and fewer if they are large or long."""
    workers: int = 1
    """Processes, each of which plays one agent or run at a time. Results do not depend on it."""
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
    counts = {
        label: usual_episodes(one) if flags.episodes is None else flags.episodes for label, one in scenarios.items()
    }
    seeds = {label: episode_seeds("test", flags.seed, count) for label, count in counts.items()}
    workers = worker_count(flags.workers)
    if flags.agents is None:
        flags.agents = usual_agents(scenarios.values(), ("paper", "earliest-deadline", "index", "pretrained"))
    groups = load_groups(flags.agents, flags.allow_code)
    if flags.floor:
        check_floor(groups, scenarios.values())
    metrics = load_metrics(flags.metrics)
    for label, scenario in scenarios.items():
        try_out(groups, [scenario], counts[label])
        if metrics:
            serve(groups[0].members[0], load_scenario(scenario, episode_slots=1), [0, 1], metrics)
    run = RunFolder.create(flags.out, "evaluate")
    run.save_config(flags, scenarios)

    matches = {}
    for label, scenario in scenarios.items():
        added = controls.controls(scenario, flags.seed) if flags.controls else []
        matches[label] = Match(scenario, seeds[label], relabelled([*groups, *added]))
    comparison = comparison_of(matches, play_on_workers(list(matches.values()), workers, flags.floor, metrics))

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
