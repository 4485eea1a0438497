"""The small print under a picture, worded from what was really played."""

from collections.abc import Sequence

from dualmode_env import Scenario
from train.figures.plan import Plan
from train.output import Row
from train.output.notes import footnotes

_BLOCKAGE = {
    "edge": "blockage at the cell edge",
    "random": "blockage for a random {:.0%} of the users",
    "all": "blockage for all users",
    "none": "no blockage",
}


def caption(plan: Plan, rows: Sequence[Row]) -> str:
    sentences = []
    if plan.scenario:
        first, *others = (_cell(trial.scenario) for trial in plan.trials)
        cell = [text for text in first if all(text in other for other in others)]
        lengths = dict.fromkeys((row["episodes"], row["episode_slots"]) for row in rows)
        played = " or ".join(f"{_counted(count, 'episode')} of {_counted(slots, 'slot')}" for count, slots in lengths)
        text = ", ".join([*cell, f"over {played}."])
        sentences.append(text[0].upper() + text[1:])
    else:
        sentences.append(f"{_counted(rows[0]['learners'], 'learner')} for each ρ.")
    if plan.settings:
        sentences.append(f"Set: {' '.join(f'{key}={value}' for key, value in plan.settings.items())}.")
    if any(key.endswith("_low") for key in rows[0]):
        sentences.append("Intervals are 95%.")
    sentences += footnotes([row for row in rows if "agent" in row])[1:]
    return " ".join(sentences)


def _cell(scenario: Scenario) -> list[str]:
    parts, traffic, blockage = [_counted(scenario.users, "user")], scenario.traffic, scenario.blockage
    if isinstance(scenario.apps_per_user, int):
        parts.append(f"{_counted(scenario.apps_per_user, 'app')} a user")
    is_the_papers = traffic.listed == ("frames",) and not traffic.classes
    if is_the_papers and traffic.class_load_mbit is None and not isinstance(scenario.load_mbit, tuple):
        parts.append(f"{scenario.load_mbit:g} Mbit a job")
    if blockage.kind in ("independent", "markov"):
        parts.append(_BLOCKAGE[blockage.users].format(blockage.user_share))
    return parts


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
