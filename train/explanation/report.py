"""The misses by cause, class and place: as tables, as rows of a CSV file and as a chart."""

from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from rich.console import Console
from rich.table import Table
from rich.text import Text

from train.explanation.causes import CAUSES
from train.output import Row, grouped
from train.output.charts import COLOURS, literal, wrapped
from train.output.notes import footnotes, marked_label
from train.output.tables import RULED, agent_table, class_columns, with_interval

CAUSE_LOOKS: dict[str, dict[str, Any]] = {
    cause: {"facecolor": colour, "hatch": hatch, "edgecolor": "white", "label": cause.replace("_", " ")}
    for cause, colour, hatch in zip(
        CAUSES,
        ("0.55", COLOURS[3], COLOURS[2], COLOURS[5], COLOURS[0], COLOURS[4], COLOURS[1]),
        ("", "xxx", "", "///", "|||", "...", ""),
        strict=True,
    )
}
_MOST_BARS = 60
_COVERAGE = "Coverage is the jobs that could not finish even alone, be it for distance, walls or a blockage."


def _group_label(group: Row, among: Sequence[Row]) -> str:
    place = ", indoors" if group["indoors"] else ", outdoors"
    return str(group["class"]) + place * any(one["indoors"] for one in among)


def _cause_cell(cause: str, row: Row) -> str:
    return f"{row['causes'][cause]:.4f}"


def print_causes(console: Console, results: Sequence[Row]) -> None:
    for scenario, rows in grouped(results, "scenario").items():
        outage = {"outage": lambda row: with_interval(row["outage"], row["outage_interval"])}
        causes = {cause.replace("_", " "): partial(_cause_cell, cause) for cause in CAUSES}
        title = f"{scenario}, {rows[0]['episodes']:,} episodes"
        console.print(agent_table(title, rows, outage | class_columns(rows, "outage of ")))
        console.print(agent_table(f"{scenario}: the outage by cause", rows, dict(causes)))
        for row in (row for row in rows if len(row["misses"]) > 1 and row["outage"]):
            console.print(_table_of_groups(f"{scenario}: shares of the misses of {marked_label(row)}", row))
    for note in ["± is a 95% interval over episodes.", _COVERAGE, *footnotes(results)[1:]]:
        console.print(note, soft_wrap=True, markup=False)


def _table_of_groups(title: str, row: Row) -> Table:
    table = Table(title=Text(title), title_justify="left", box=RULED, pad_edge=False, min_width=len(title))
    table.add_column("class", overflow="fold")
    for heading in ("all", *CAUSES):
        table.add_column(heading.replace("_", " "), justify="right", overflow="fold")
    for group in row["misses"]:
        shares = np.array(list(group["causes"].values())) / row["outage"]
        table.add_row(Text(_group_label(group, row["misses"])), *(f"{share:.1%}" for share in (shares.sum(), *shares)))
    return table


def cause_rows(results: Sequence[Row]) -> Iterator[Row]:
    for row in results:
        for group in row["misses"]:
            shared = {key: (row | group)[key] for key in ("scenario", "agent", "class", "indoors")}
            for cause, share in group["causes"].items():
                yield shared | {"cause": cause, "share": share, "share_interval": group["cause_intervals"][cause]}


def cause_chart(results: Sequence[Row]) -> Figure:
    """A bar for each agent, and under it one for each class and place."""
    panels = {scenario: _bars(rows) for scenario, rows in grouped(results, "scenario").items()}
    notes = [wrapped(note, 130) for note in (_COVERAGE, *footnotes(results)[1:])]
    heights = [0.9 + 0.24 * len(bars) for bars in panels.values()]
    figure = Figure(figsize=(8, 0.6 + sum(heights) + 0.14 * len(notes)), layout="constrained")
    all_axes = figure.subplots(len(panels), squeeze=False, height_ratios=heights)[:, 0]
    for axes, (scenario, bars) in zip(all_axes, panels.items(), strict=True):
        shares = np.array([list(causes.values()) for _, causes, _ in bars])
        ends, is_agent = shares.cumsum(axis=1), np.array([is_whole for _, _, is_whole in bars])
        places = np.arange(len(bars)) + 0.5 * is_agent.cumsum() * (not is_agent.all())
        for share, end, look in zip(shares.T, ends.T, CAUSE_LOOKS.values(), strict=True):
            axes.barh(places, share, np.where(is_agent, 0.85, 0.55), end - share, linewidth=0, **look)
        for place, total in zip(places, ends[:, -1], strict=True):
            axes.annotate(f"{total:.4f}", (total, place), (4, 0), textcoords="offset points", va="center", size=8)
        axes.set_yticks(places, [literal(label[-48:]) for label, _, _ in bars], size=9)
        for label, is_whole in zip(axes.get_yticklabels(), is_agent, strict=True):
            label.set_fontweight("bold" if is_whole else "normal")
        axes.set(title=wrapped(scenario, 70), xlabel="missed jobs, as a share of all jobs")
        axes.set(xlim=(0, 1.12 * ends.max() or 1), ylim=(places[-1] + 0.7, places[0] - 0.7))
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(handles=axes.containers, loc="outside upper center", ncols=4, frameon=False, fontsize=9)
    figure.supxlabel("\n".join(notes), size=7)
    return figure


def _bars(rows: Sequence[Row]) -> list[tuple[str, Row, bool]]:
    """Each one's label, its shares by cause, and whether it is an agent's whole."""
    has_room, bars = sum(1 + len(row["misses"]) for row in rows) <= _MOST_BARS, []
    for row in rows:
        groups = row["misses"] if has_room and len(row["misses"]) > 1 else []
        bars.append((marked_label(row), row["causes"], True))
        bars += [(_group_label(group, groups), group["causes"], False) for group in groups]
    return bars
