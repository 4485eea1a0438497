"""What a reader must be told about a comparison's rows: marks on labels, and footnotes."""

from collections.abc import Sequence

from train.output import Row, grouped

_KNOWS_LOS = "* is told the true ρ, which a real station cannot know."
_HAS_SENSOR = "The sensor shows blockage ahead of time, as a camera or radar might."
CLAIRVOYANT = (
    "The floor is a clairvoyant lower bound: it knows channels and blockage in advance, so nobody can reach it."
)


def marked_label(row: Row) -> str:
    label: str = row["agent"]
    if row.get("clairvoyant"):
        return f"{label} (clairvoyant)"
    runs = f" ({row['runs']} runs)" if row.get("runs", 1) > 1 else ""
    state = " (untrained)" * _hides_no_training(row) or " (unfinished)" * bool(row.get("unfinished"))
    return label + runs + state + " *" * bool(row["knows_los"]) + " (with sensor)" * bool(row.get("has_sensor"))


def _hides_no_training(row: Row) -> bool:
    return bool(row.get("untrained")) and "untrained" not in row["agent"]


def footnotes(rows: Sequence[Row]) -> list[str]:
    """The first explains the table, and is left out under a picture."""
    changes = rows[0].get("set") if rows else None
    is_changed = bool(changes) and isinstance(changes, list)  # A sweep's are in its labels.
    central = ", ".join(dict.fromkeys(row["agent"] for row in rows if row.get("sees_network")))
    notes = {
        "± is a 95% interval over episodes; differences are paired, to the first agent.": True,
        f"Every scenario is changed by: {' '.join(changes or ())}.": is_changed,
        "A group's intervals are over its runs as well.": any(row.get("runs", 1) > 1 for row in rows),
        f"In a network each station decides for itself, but these see all of it: {central}.": bool(central),
        _KNOWS_LOS: any(row["knows_los"] and not row.get("clairvoyant") for row in rows),
        _HAS_SENSOR: any(row.get("has_sensor") for row in rows),
        CLAIRVOYANT: any(row.get("clairvoyant") for row in rows),
    }
    return [note for note, applies in notes.items() if applies] + _whose_task(rows) + cautions(rows)


def _whose_task(rows: Sequence[Row]) -> list[str]:
    return [
        f"{agent} is the one made for {'; '.join(dict.fromkeys(row['made_for'] for row in own))}."
        for agent, own in grouped((row for row in rows if row.get("made_for")), "agent").items()
    ]


def unresolved_satisfaction(rows: Sequence[Row]) -> list[str]:
    return [
        f"{scenario}: {row['video_frames_per_user']:.0f} video frames a user and episode are too few for the share of "
        f"satisfied users, which they would overstate. To get it, set episode_slots={row['episode_slots_needed']}."
        for scenario, (row, *_) in grouped(rows, "scenario").items()
        if row.get("episode_slots_needed")
    ]


def cautions(rows: Sequence[Row]) -> list[str]:
    """The footnotes that are also given as warnings, where no table is printed."""
    notes = []
    for row in rows:
        if row.get("episodes_without_jobs"):
            where = f"{row['scenario']}: " if "scenario" in row else ""
            count = f"{row['episodes_without_jobs']:,} of {row.get('pooled_episodes', row['episodes']):,}"
            notes.append(f"{where}{count} episodes are left out of the outage, as no job's deadline lies in them.")
        if row.get("assumed"):
            notes.append(f"{row['agent']} is not with the environment of its training, so we assumed {row['assumed']}.")
        if row.get("outage_interval") == [0, 0] and not row.get("clairvoyant"):
            share = 3 / (row.get("pooled_episodes", row["episodes"]) - row["episodes_without_jobs"])
            notes.append(f"An outage of 0 has no true interval: up to {min(share, 1):.1%} of episodes may miss a job.")
        if row.get("unfinished"):
            notes.append(f"{row['agent']} stopped short of its training budget: {row['unfinished']}.")
        if _hides_no_training(row):
            notes.append(f"{row['agent']} has a policy that was never updated, which is no result of learning.")
    if short := [row for row in rows if row.get("episodes_needed")]:
        agents = dict.fromkeys(row["agent"] for row in short)
        whose = f"the intervals of {', '.join(agents)}" if len(agents) < 4 else "the intervals"
        needed = max(row["episodes_needed"] for row in short)
        notes.append(f"There are too few episodes for {whose} to hold 95%; play {needed:,} or more.")
    return list(dict.fromkeys(notes))
