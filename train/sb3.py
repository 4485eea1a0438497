"""Train a scheduler with Stable-Baselines3."""

import dataclasses
import math
import sys
import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from agents.runs.budget import CHECKPOINT, DEFAULT_STEPS
from dualmode_env import InputError, Scenario, load_scenario
from dualmode_env.errors import positive_count
from dualmode_env.files.versioned import FORMAT, read_versioned_json
from dualmode_env.scenario.checks import own_kinds
from dualmode_env.world.seeding import checked_seed
from train.cli.command import console, note, print_json, progress_bar, run_command, say
from train.cli.flags import CodeFlags, ScenarioFlags
from train.evaluation.agent_groups import AgentGroup, try_out
from train.evaluation.specs import as_pairs, load_groups, load_scenarios, parse_settings
from train.evaluation.tasks import task_of, usual_agents
from train.learning.recipes import choose_recipe, dotted
from train.learning.validation import BASELINES, Kept, Validator
from train.output.board import tensorboard_command
from train.output.runs import RunFolder
from train.output.shell import as_typed

if TYPE_CHECKING:
    from train.learning.trainer import Plan, Progress


@dataclass(kw_only=True)
class Flags(ScenarioFlags, CodeFlags):
    """Train a scheduler with Stable-Baselines3. Several scenarios are mixed: each episode draws one."""

    algo: str = "ppo"
    """ppo, a2c, sac or dqn, with tuned settings; or any algorithm as module:name, such as sb3_contrib:TRPO."""
    actions: Literal["priority", "control", "weights", "rule", "apps"] | None = None
    """The action form. For ppo it is apps on the NR link and on the suite's tasks, unless --policy or --reward is
    given, and otherwise priority. It is weights for a2c and sac, and rule for dqn."""
    init: str | None = None
    """Start from a run's folder or from apps-ppo. Another agent, such as tuned, is cloned first."""
    policy: str | None = None
    """A policy class as module:name, or one of the algorithm's own names, such as MultiInputPolicy."""
    reward: str | None = None
    """A function of (observation, info) to train on, as module:name. Results are still in the standard reward."""
    wrapper: str | None = None
    """A function or class from a VecEnv to a VecEnv, as module:name."""
    steps: int | None = None
    """Environment steps to train for; 1,000,000 if --minutes is not given either. 0 saves the untrained policy."""
    minutes: float | None = None
    """Time to train for, with start-up and validation."""
    settings: tuple[str, ...] = ()
    """Changes to the tuned settings, as KEY=VALUE: learning_rate=1e-3 n_envs=64 policy_kwargs.net_arch=[64,64]."""
    agents: tuple[str, ...] | None = None
    """Baselines, drawn as horizontal lines. By default paper, index and earliest-deadline; on a task or in a network,
    tuned, standard and index."""
    episodes: int | None = None
    """Validation episodes in each scenario, which choose the policy that is kept: 128, or 32 with the apps form."""
    validation_seed: int = 0
    """Chooses the validation episodes, which --seed does not, so that the curves of several seeds compare."""
    validations: int = 10
    """How many times to validate during the run."""
    workers: int | None = None
    """Cores to use. With the apps form each plays n_envs environments, and the default is 2."""
    threads: int = 1
    """For torch. The networks are small, so more than a few do not help."""
    device: str = "cpu"
    """For torch, such as cuda. It pays only for a large network."""
    resume: Path | None = None
    """Go on with this run from its last checkpoint. --steps or --minutes sets a new total."""


def _restored(flags: Flags, folder: Path) -> tuple[Flags, dict[str, Any]]:
    """The run's own flags and scenarios. Only the budget and what does not change the run may be given anew."""
    from agents.own import require_trust
    from agents.runs.method import names_in

    anew = ("resume", "allow_code", "json", "workers", "threads", "device", "steps", "minutes")
    config = read_versioned_json(folder / "config.json")
    if config.get("command") != "sb3":
        raise InputError(f"{folder} was not made by train.sb3, so there is nothing to resume")
    try:
        given: dict[str, Any] = {
            key: tuple(value) if isinstance(value, list) else value for key, value in config["flags"].items()
        }
        saved = Flags(**{"validation_seed": given["seed"]} | given)  # Release 1.0 had one seed for both.
        scenarios = {label: load_scenario(table) for label, table in config["scenarios"].items()}
        unsaved = {"n_steps": 1} if saved.algo == "dqn" else {}  # The first release had no such setting.
        settings = as_pairs(unsaved | config["settings"])
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{folder / 'config.json'} is damaged: {error!r}") from None
    for name, value in vars(flags).items():
        is_given = value != getattr(Flags, name) or f"--{name.replace('_', '-')}" in sys.argv
        if name == "settings":
            is_same = all(pair in parse_settings(settings).items() for pair in dotted(parse_settings(value)))
        else:
            is_same = value == (folder if name == "out" else getattr(saved, name))
        if name not in anew and is_given and not is_same:
            raise InputError(f"--resume keeps the run's own --{name.replace('_', '-')}; leave the flag out")
    code = [kind for scenario in scenarios.values() for kind in own_kinds(scenario)]
    code += [spec for spec in (*(saved.agents or ()), saved.init or "") if ":" in spec]
    code += names_in([saved.algo, saved.policy, saved.reward, saved.wrapper, parse_settings(settings)])
    require_trust(folder, code, flags.allow_code)
    keeps_budget = flags.steps is None and flags.minutes is None
    changes = {name: getattr(flags, name) for name in anew if not (keeps_budget and name in ("steps", "minutes"))}
    changes["workers"] = flags.workers or saved.workers
    return dataclasses.replace(saved, settings=settings, **changes), scenarios


def make_plan(flags: Flags, scenarios: dict[str, Any], opponents: list[AgentGroup]) -> "Plan":
    if flags.steps is not None and flags.minutes is not None:
        raise InputError("give --steps or --minutes, not both")
    if flags.steps is not None and flags.steps < 0:
        raise InputError(f"--steps must be 0 or more, not {flags.steps}")
    if flags.minutes is not None and not 0 < flags.minutes < math.inf:
        raise InputError(f"--minutes must be above 0, not {flags.minutes}")
    checked_seed(flags.seed)
    for name in ("episodes", "validations", "threads", "workers"):
        if getattr(flags, name) is not None:
            positive_count(f"--{name}", getattr(flags, name))
    changes, start = parse_settings(flags.settings, "--settings"), None
    actions: str | None = flags.actions
    if flags.init is not None and not (flags.resume and (flags.resume / CHECKPOINT).exists()):
        from train.learning.start import Start

        start = Start.named(flags.init, list(scenarios.values()), flags.allow_code)
        actions = actions or start.actions
        flags = dataclasses.replace(
            flags, **{key: getattr(flags, key) or part for key, part in start.parts(actions).items()}
        )
        changes = changes if "width" in changes else start.shape(actions) | dict(dotted(changes))
    elif actions is None and flags.resume is None and _suits_apps(flags, scenarios.values()):
        actions = "apps"
    try:
        recipe = choose_recipe(flags.algo, actions, changes, flags.policy, flags.reward, flags.wrapper)
    except InputError as error:
        is_by_default = actions == "apps" and flags.actions is None
        raise InputError(
            f"{error}{' (this is the apps form; --actions chooses another)' * is_by_default}"
        ) from error.__cause__
    episodes = flags.episodes or (32 if recipe.actions == "apps" else 128)
    try_out(opponents, scenarios.values(), episodes)

    from train.learning.trainer import Plan

    steps = DEFAULT_STEPS if flags.steps is None and flags.minutes is None else flags.steps
    validator = Validator(scenarios, checked_seed(flags.validation_seed), episodes)
    workers = flags.workers or (2 if recipe.actions == "apps" and not flags.wrapper else 1)
    return Plan(recipe, validator, flags.seed, steps, flags.minutes, flags.validations, flags.device, workers, start)


def _suits_apps(flags: Flags, scenarios: Iterable[Scenario]) -> bool:
    is_ours = flags.algo == "ppo" and flags.policy is None and flags.reward is None
    return is_ours and any(scenario.link.kind == "nr" or task_of(scenario) for scenario in scenarios)


def train(flags: Flags, quiet: bool = False) -> dict[str, Any]:
    """Train as the command does, and give its JSON result."""
    started_s = time.monotonic()
    if flags.resume is None:
        scenarios = load_scenarios(flags.scenario, flags.set)
        if flags.agents is None:
            flags = dataclasses.replace(flags, agents=usual_agents(scenarios.values(), BASELINES))
    else:
        flags, scenarios = _restored(flags, flags.resume)
    opponents = load_groups(flags.agents, flags.allow_code) if flags.agents else []
    plan = make_plan(flags, scenarios, opponents)
    chosen: dict[str, Any] = {name: getattr(plan.recipe, name) for name in ("actions", "policy", "wrapper")}
    chosen |= {"episodes": plan.validator.episodes, "workers": plan.workers}
    flags = dataclasses.replace(flags, **chosen)  # Resuming must not depend on a release's defaults.

    import torch

    from train.learning.report import Baselines
    from train.learning.trainer import Trainer

    torch.set_num_threads(flags.threads)
    trainer = Trainer(plan, started_s)
    names_code = bool(trainer.code)
    run = RunFolder(flags.resume, "sb3") if flags.resume else RunFolder.create(flags.out, "sb3")
    try:
        if flags.resume:
            trainer.resume(run)
        run.save_config(flags, scenarios, settings=plan.recipe.settings)
        lines = Baselines(run, plan.recipe.label, plan.validator, opponents, trainer.progress.steps, bool(flags.init))
        with progress_bar(quiet) as bar:
            task = bar.add_task(plan.recipe.label, total=1.0)

            def report(progress: "Progress", share: float, kept: Kept) -> None:
                bar.update(task, completed=share)
                if lines.extend_to(progress.curve[-1]["steps"], kept) and not quiet:
                    point = progress.curve[-1]
                    note("{steps:>12,} steps {elapsed_s:>6.0f} s   validation outage {outage:.4f}".format(**point))

            if not quiet:
                again = [str(run.path), *["--allow-code"] * names_code]
                note(f"Training in {run.path}; after Ctrl-C, go on with --resume {as_typed(again)}")
            kept = trainer.train(run, report)
        lines.finish(trainer.progress.curve, kept, trainer.board)
        result = {"format": FORMAT, "folder": str(run.path), **lines.result(trainer.progress.curve, kept)}
        result |= {"elapsed_s": trainer.progress.elapsed_s, "names_code": names_code}
        result["reference"] = usual_agents(scenarios.values(), BASELINES)[0]
        run.write_json("results.json", result)
        run.write_csv("curve.csv", trainer.progress.curve)
    finally:
        run.close()
    return result


def main(flags: Flags) -> None:
    result = train(flags)
    folder = Path(result["folder"])
    if flags.json:
        print_json(result)
    else:
        from train.learning.report import print_validation

        print_validation(console(), result)
    if result["trained"]:
        scenarios = sorted(str(path) for path in (folder / "scenarios").glob("*.toml"))
        words = ["train.evaluate", "--scenario", *scenarios, "--agents", result["reference"], str(folder)]
        advice = "For a figure to publish, use the test episodes:"
    else:
        words = ["train.sb3", "--resume", str(folder), "--steps", str(result["steps"] + DEFAULT_STEPS)]
        advice = "Nothing was trained: the budget ended before the first update, so the policy is untrained. To go on:"
    command = as_typed(["python", "-m", *words, *["--allow-code"] * result["names_code"]])
    say(f"\n{advice}\n{command}\nTo see the curves:\n{tensorboard_command(folder)}", stderr=flags.json)


if __name__ == "__main__":
    run_command(main, Flags)
