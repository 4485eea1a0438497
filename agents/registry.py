"""Agents by name."""

import inspect
import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, cast

from agents.apps.player import AppsAgent, stored_weights
from agents.base import Agent
from agents.paper.baselines import ProportionalFair, RoundRobin
from agents.paper.scheduler import KnownLos, Learning, NoLearning
from agents.rules.baselines import EarliestDeadline, Random
from agents.rules.index import index
from agents.rules.standard import Standard
from agents.runs.budget import share_of_budget
from agents.runs.rule_file import RULE_FILE, read_rule
from agents.shipped import APPS_PPO, PRETRAINED, SHIPPED_RULES, in_words, made_for, shipped_rule, shipped_weights
from dualmode_env.errors import InputError, unknown
from dualmode_env.world.seeding import checked_seed


def _rule_in(folder: Path, allow_code: bool, without: str | Sequence[str] = ()) -> Any:
    return read_rule(folder / RULE_FILE, allow_code).agent(without)


def _trained(folder: Path, allow_code: bool) -> Agent:
    from agents.runs.storage import load_agent  # Brings in torch.

    return load_agent(folder, allow_code)


def _untrained(seed: int = 0) -> Agent:
    from agents.runs.agent import untrained

    return untrained(checked_seed(seed))


def _for_task(name: str, build: Callable[[Any], Any], task: Any = ...) -> Agent:
    """With no task given it is the one for all tasks, and offers the commands `for_task`."""
    named = None if task is ... else task
    agent = build(named)
    agent.made_for = in_words(made_for(name, named))
    if task is ...:
        agent.for_task = partial(_for_task, name, build)
    return cast(Agent, agent)


def _rule_for(name: str, without: str | Sequence[str], task: Any) -> Any:
    return shipped_rule(name, task).agent(without)


def _shipped_rule(name: str, task: Any = ..., without: str | Sequence[str] = ()) -> Agent:
    return _for_task(name, partial(_rule_for, name, without), task)


def _apps_ppo_for(task: Any) -> AppsAgent:
    return AppsAgent(stored_weights(shipped_weights(task)))


_MAKERS: dict[str, Callable[..., Agent]] = {
    "paper": Learning,
    "paper-known-los": KnownLos,
    "paper-no-learning": NoLearning,
    "proportional-fair": ProportionalFair,
    "round-robin": RoundRobin,
    "earliest-deadline": EarliestDeadline,
    "random": Random,
    "standard": Standard,
    "index": index,
    "pretrained": lambda: read_rule(PRETRAINED).agent(),
    "untrained": _untrained,
    **{name: partial(_shipped_rule, name) for name in SHIPPED_RULES},
    APPS_PPO: partial(_for_task, APPS_PPO, _apps_ppo_for),
}
NAMES = tuple(_MAKERS)


def make(name: str | os.PathLike[str], *, allow_code: bool = False, **options: Any) -> Agent:
    """A built-in agent with its options, or the trained policy in a run's folder.

    A run with a policy, algorithm or wrapper of someone's own needs `allow_code`, to import it.
    """
    share_done = None
    if isinstance(name, str) and name in _MAKERS:
        maker = _MAKERS[name]
    elif isinstance(name, str | os.PathLike) and os.path.isdir(folder := os.path.expanduser(name)):  # noqa: PTH111, PTH112
        maker = partial(_rule_in if Path(folder, RULE_FILE).exists() else _trained, Path(folder), allow_code)
        share_done = share_of_budget(Path(folder))
    else:
        raise InputError(unknown("agent", str(name), NAMES) + "; or give the folder of a training run")
    known = inspect.signature(maker).parameters
    for option in options:
        if option not in known:
            raise InputError(f"agent {str(name)!r}: {unknown('option', option, known)}")
    agent: Any = maker(**options)
    with suppress(AttributeError):  # Its label in tables. A user's own rule may be frozen.
        agent.name = ",".join([str(name), *(f"{option}={value}" for option, value in options.items())])
        if share_done is not None and share_done < 1:
            agent.unfinished = f"{name} at {int(100 * share_done)}%"
    return cast(Agent, agent)
