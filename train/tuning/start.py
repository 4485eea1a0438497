"""What `--rule` names."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import agents
from agents.runs.rule_file import RULE_FILE, SavedRule, read_rule
from agents.shipped import SHIPPED, in_words, made_for, shipped_rule
from agents.tuned.constants import UNTUNED
from dualmode_env import Scenario
from dualmode_env.errors import InputError, unknown
from dualmode_env.files.names import is_import_name
from dualmode_env.files.versioned import validating
from dualmode_env.spaces.apps.layout import USUAL_CANDIDATES
from train.evaluation.specs import name_and_options
from train.evaluation.tasks import task_of
from train.tuning.rules import own_rule

_RULES = ("untuned", *SHIPPED)


def named_rule(spec: str, scenarios: Iterable[Scenario], allow_code: bool, note: Callable[[str], None]) -> SavedRule:
    if spec not in _RULES and (folder := Path(spec).expanduser()).is_dir():
        if (folder / RULE_FILE).exists():
            return read_rule(folder / RULE_FILE, allow_code)
        return _actor_of_run(folder, allow_code)
    name, options = name_and_options(spec)
    if name in SHIPPED and options.keys() <= {"task"}:
        tasks = set(map(task_of, scenarios))
        task = options.get("task", tasks.pop() if len(tasks) == 1 else None)
        rule = shipped_rule(name, task)
        note(f"Starting from {name} for {in_words(made_for(name, task))}.")
        return rule
    if is_import_name(name):
        return own_rule(name, options)
    if options:
        raise InputError(f"--rule {spec}: only your own rule takes options, and a shipped one a task")
    if name == "untuned":
        return SavedRule(constants=UNTUNED)
    raise InputError(unknown("rule", name, _RULES) + "; or give module:name or a run's folder")


def _actor_of_run(folder: Path, allow_code: bool) -> SavedRule:
    run: Any = agents.make(folder, allow_code=allow_code)
    policy: Any = getattr(run, "policy", None)
    if type(policy) is not agents.AppPolicy or run.method.wrapper or policy.columns.candidates > USUAL_CANDIDATES:
        raise InputError(
            f"--rule {folder} has no {RULE_FILE}. Of other runs only an AppPolicy can be tuned, "
            "with no wrapper and at most three candidates"
        )
    with validating(folder):
        return SavedRule.of_actor({name: values.numpy() for name, values in policy.state_dict().items()})
