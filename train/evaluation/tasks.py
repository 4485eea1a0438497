"""Which task a scenario is based on, and the defaults that follow from that."""

from collections.abc import Iterable

from agents import Agent
from agents.shipped import MADE_FOR
from dualmode_env import Scenario
from dualmode_env.scenario.naming import nearest_preset

_ON_TASKS = ("tuned", "standard", "index")
_WITHOUT_BEAMS = {"crowd": "xr-nr", "city-beams": "city"}
_CITIES = ("city", "city-indoor", "city-large")


def task_of(scenario: Scenario) -> str | None:
    """The task whose constants serve it best."""
    task = nearest_preset(scenario)[0]
    task = _WITHOUT_BEAMS.get(task, task)
    if scenario.has_beams and task in ("xr-nr", *_CITIES):
        return "crowd" if task == "xr-nr" else "city-beams"
    if task in _CITIES and scenario.placement.indoor_share:  # Any other share is as near to one as to the other.
        return "city-indoor"
    if task == "city-indoor":
        return "city"
    return task if task in MADE_FOR else None


def fitted(agent: Agent, scenario: Scenario) -> Agent:
    """A shipped agent as it was made for this scenario's task, unless it was told one. Another agent as it is."""
    return agent.for_task(task_of(scenario)) if hasattr(agent, "for_task") else agent


def usual_agents(scenarios: Iterable[Scenario], in_the_papers_cell: tuple[str, ...]) -> tuple[str, ...]:
    """The paper's scheduler is no baseline on a task or in a network, where it misses most jobs."""
    is_beyond = any(scenario.stations > 1 or task_of(scenario) for scenario in scenarios)
    return _ON_TASKS if is_beyond else in_the_papers_cell
