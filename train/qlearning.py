"""The paper's Q-learning scheduler against its baselines."""

import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

from agents.paper.qlearning import GAMMA, REWARD_BLOCKED, REWARD_CLEAR, REWARD_MICROWAVE
from agents.paper.scheduler import Learning
from dualmode_env import Scenario
from dualmode_env.files.versioned import FORMAT
from dualmode_env.scenario.checks import own_models
from train.cli.command import console, print_json, progress_bar, run_command, say
from train.cli.flags import CodeFlags, ScenarioFlags
from train.cli.warm_up import compile_together
from train.evaluation.agent_groups import AgentGroup, try_out
from train.evaluation.comparison import Comparison
from train.evaluation.episodes import episode_seeds, play
from train.evaluation.game import Step
from train.evaluation.q_table_log import QTableLog, frame_curves
from train.evaluation.specs import load_groups, load_scenarios
from train.evaluation.statistics import paired_difference
from train.evaluation.tally import Played
from train.output.board import log_baselines, tensorboard_command
from train.output.race import Race
from train.output.runs import RunFolder, file_names
from train.output.tables import print_tables, with_interval

_LEARNER, _NO_LEARNING, _KNOWN_LOS = "paper", "paper-no-learning", "paper-known-los"


@dataclass(kw_only=True)
class Flags(ScenarioFlags, CodeFlags):
    """Learn each user's Q-table while scheduling, and play other agents on the same episodes."""

    scenario: tuple[str, ...] = ("cell-edge", "overloaded")
    """Presets or TOML files, taken in turn."""
    agents: tuple[str, ...] = (
        *(_LEARNER, _NO_LEARNING, _KNOWN_LOS),
        *("proportional-fair", "round-robin", "earliest-deadline", "random"),
    )
    """Names, run folders or module:name, with options after commas. paper and paper-no-learning always play."""
    episodes: int = 256
    """Episodes in each scenario. Each has new users, so the tables start afresh."""
    alpha: float | None = None
    """A constant step size; by default max(n^-0.85, 0.02) on a pair's n-th visit."""
    gamma: float = GAMMA
    """The discount."""
    reward_clear: float = REWARD_CLEAR
    """For being served on mmWave while clear."""
    reward_blocked: float = REWARD_BLOCKED
    """For being served on mmWave while blocked."""
    reward_microwave: float = REWARD_MICROWAVE
    """For being served on microwave."""


def groups_of(flags: Flags) -> list[AgentGroup]:
    """The learner first and its twin without learning second, with the flags applied."""
    rewards = ",".join(
        f"{name}={getattr(flags, name)!r}" for name in ("reward_clear", "reward_blocked", "reward_microwave")
    )
    tuned = {
        _LEARNER: f"{_LEARNER}={_LEARNER},alpha={flags.alpha!r},gamma={flags.gamma!r},{rewards}",
        _KNOWN_LOS: f"{_KNOWN_LOS}={_KNOWN_LOS},{rewards}",
    }
    return load_groups(
        [tuned.get(spec, spec) for spec in dict.fromkeys([_LEARNER, _NO_LEARNING, *flags.agents])], flags.allow_code
    )


def play_all(
    groups: list[AgentGroup], scenario: Scenario, seeds: list[int], log: QTableLog, advance: Callable[[int], None]
) -> list[list[Played]]:
    """Two agents play at a time, as the compiled parts release the GIL. The first is the learner."""
    abandoned = threading.Event()

    def play_group(group: AgentGroup) -> list[Played]:
        def observe(step: Step) -> None:
            if abandoned.is_set():
                raise CancelledError
            advance(len(step.reward))
            if group is groups[0]:
                log.observe(step)

        return [play(member, scenario, seeds, observe) for member in group.members]

    # A user's own code may not be safe on threads.
    built_in = not own_models(scenario) and not any(group.is_users_code for group in groups)
    with ThreadPoolExecutor(2 if built_in else 1) as pool:
        try:
            return list(pool.map(play_group, groups))
        finally:
            abandoned.set()


def main(flags: Flags) -> None:
    scenarios = load_scenarios(flags.scenario, flags.set)
    groups = groups_of(flags)
    seeds = episode_seeds("test", flags.seed, flags.episodes)
    try_out(groups, scenarios.values(), len(seeds))
    run = RunFolder.create(flags.out, "qlearning")
    run.save_config(flags, scenarios)
    compile_together([group.label for group in groups])

    learner = groups[0].members[0]
    assert isinstance(learner, Learning)
    logs = {label: QTableLog(learner, scenario, len(seeds)) for label, scenario in scenarios.items()}
    played = {}
    with progress_bar() as progress:
        for label, scenario in scenarios.items():
            steps = sum(len(group.members) for group in groups) * len(seeds) * scenario.episode_slots
            advance = partial(progress.advance, progress.add_task(label, total=steps))
            played[label] = play_all(groups, scenario, seeds, logs[label], advance)

    comparison = Comparison()
    learning: list[dict[str, Any]] = []
    for (label, scenario), name in zip(scenarios.items(), file_names(scenarios), strict=True):
        comparison.add_scenario(label, scenario, groups, played[label])
        (with_learning,), (no_learning,) = played[label][:2]
        gain = paired_difference(no_learning.outage[None], with_learning.outage[None])
        learning.append({"scenario": label, "gain": gain.mean, "gain_interval": gain.interval, **logs[label].summary()})
        run.write_bytes(f"q-tables-{name}.npz", logs[label].as_npz())
    for row in comparison.results:
        del row["decision_us"]  # Agents played side by side; train.evaluate times them.
    comparison.note_overrides(flags.set)
    result = {"format": FORMAT, "folder": str(run.path), "results": comparison.results, "learning": learning}
    run.write_json("results.json", result)
    run.write_csv("episodes.csv", comparison.episodes)

    Race(run.path, scenarios).log_rows(comparison.results)
    boards = log_baselines(run.path, comparison.results)
    for label, scenario in scenarios.items():
        for group, runs in zip(groups, played[label], strict=True):
            for step, values in frame_curves(scenario, runs, logs[label] if group is groups[0] else None):
                boards[label, group.label].log(step, values)

    if flags.json:
        print_json(result)
    else:
        print_tables(console(), comparison.results, details=False)
        say("\nGain of learning (outage without it, minus outage with it):")
        for row in learning:
            gain_text = with_interval(row["gain"], row["gain_interval"], "+")
            say(f"  {row['scenario']}: {gain_text}; {row['classified_rightly']:.1%} of users end up classified rightly")
    say(f"\nSaved in {run.path}. To see the curves:\n{tensorboard_command(run.path)}", stderr=flags.json)


if __name__ == "__main__":
    run_command(main, Flags)
