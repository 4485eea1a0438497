"""The small print under a picture, worded from what was really played."""

from collections.abc import Sequence

from dualmode_env import Scenario
from train.figures.plan import Plan
from train.results import Row
from train.tables import footnotes

_BLOCKAGE = {
    "edge": "blockage at the cell edge",
    "random": "blockage for users picked at random",
    "all": "blockage for all users",
    "none": "no blockage",
}


def caption(plan: Plan, rows: Sequence[Row]) -> str:
    sentences = []
    if plan.scenario:
        cell = [text for key, text in _cell(plan.scenario).items() if not plan.experiment.varies(key)]
        lengths = dict.fromkeys((row["episodes"], row["episode_slots"]) for row in rows)
        played = " or ".join(f"{_counted(count, 'episode')} of {_counted(slots, 'slot')}" for count, slots in lengths)
        text = f"{', '.join(cell)}; {played}."
        sentences.append(text[0].upper() + text[1:])
    else:
        sentences.append(f"{_counted(rows[0]['learners'], 'learner')} for each ρ.")
    if plan.settings:
        sentences.append(f"Set: {' '.join(f'{key}={value}' for key, value in plan.settings.items())}.")
    sentences.append("Intervals are 95%.")
    sentences += footnotes([row | {"clairvoyant": False} for row in rows if "agent" in row])[1:]
    return " ".join(sentences)


def _cell(scenario: Scenario) -> dict[str, str]:
    parts = {"users": _counted(scenario.users, "user")}
    if isinstance(scenario.apps_per_user, int):
        parts["apps_per_user"] = f"{_counted(scenario.apps_per_user, 'app')} a user"
    traffic = scenario.traffic
    if traffic.kinds == ("frames",) and traffic.class_load_mbit is None and not isinstance(scenario.load_mbit, tuple):
        parts["load_mbit"] = f"{scenario.load_mbit:g} Mbit a job"
    if scenario.blockage.kind in ("independent", "markov"):
        parts["blockage.users"] = _BLOCKAGE[scenario.blockage.users]
    return parts


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
