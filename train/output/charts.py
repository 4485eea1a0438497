"""The look that all charts share, and the chart of a comparison."""

import itertools
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from train.output import Row, grouped
from train.output.notes import footnotes, marked_label

# Okabe and Ito's colours, which survive colour blindness; markers and dashes tell lines apart in grey print.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#000000", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
DASHES = ("-", "--", "-.", ":")


def literal(text: str) -> str:
    """Users' text, which matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def add_literal_legend(figure: Figure, handles: Any, labels: Sequence[str], **options: Any) -> None:
    """Older matplotlib drops an entry whose label begins with an underscore, unless it is set afterwards."""
    legend = figure.legend(handles, [" "] * len(labels), **options)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)


def look(number: int, dashed: bool = True) -> dict[str, Any]:
    return {
        "color": COLOURS[number % len(COLOURS)],
        "marker": MARKERS[number % len(MARKERS)],
        "linestyle": DASHES[number % len(DASHES)] if dashed else "",
    }


def grid_of(count: int) -> tuple[int, int]:
    """Its lines and columns."""
    return -(-count // 3), min(count, 3)


def titled_panels(figure: Figure, titles: Sequence[str], **sharing: Any) -> list[Axes]:
    panels = figure.subplots(*grid_of(len(titles)), squeeze=False, **sharing).ravel()
    for axes, title in itertools.zip_longest(panels, titles):
        axes.set(title=title, visible=title is not None)
        axes.spines[["top", "right"]].set_visible(False)
    return list(panels[: len(titles)])


def half_width(row: Row) -> float:
    return float(row["outage_interval"][1] - row["outage"]) if row["outage_interval"] else 0.0


def draw_bars(axes: Axes, rows: Sequence[Row], labels: Mapping[str, str]) -> None:
    """The outage of those agents that have a label, with its interval."""
    for row in (row for row in rows if row["agent"] in labels):
        place, outage = list(labels).index(row["agent"]), row["outage"]
        fill: dict[str, Any] = {"color": "white", "hatch": "///"} if row["knows_los"] else {"color": COLOURS[6]}
        axes.barh(place, outage, xerr=half_width(row), edgecolor="black", linewidth=0.5, capsize=2, **fill)
        end = outage + half_width(row), place
        axes.annotate(f"{outage:.3f}", end, (4, 0), textcoords="offset points", va="center", size=8)
    axes.set_yticks(range(len(labels)), list(labels.values()))
    axes.margins(x=0.2)
    axes.tick_params(labelbottom=True)
    axes.set(xlabel="outage, with 95% interval", ylim=(len(labels) - 0.4, -0.6))


def delay_chart(results: Sequence[Row]) -> Figure:
    """The share of all jobs that are not finished after each delay. Missed jobs never are, so it ends at the outage."""
    groups = grouped((row for row in results if not row["clairvoyant"]), "scenario")
    labels = [literal(marked_label(row)[-48:]) for row in next(iter(groups.values()))]
    lines, columns = grid_of(len(groups))
    figure = Figure(figsize=(2.4 + 3.4 * columns, 0.3 + 3 * lines + 0.11 * len(labels)), layout="constrained")
    for axes, rows in zip(titled_panels(figure, list(map(literal, groups))), groups.values(), strict=True):
        end_ms = 1.15 * max(max(row["delay_distribution"]["delay_ms"], default=1) for row in rows)
        for number, row in enumerate(rows):
            delays_ms, jobs = (row["delay_distribution"][key] for key in ("delay_ms", "jobs"))
            left = 1 - np.cumsum([0, *jobs, 0]) / (sum(jobs) + row["delay_distribution"]["missed_jobs"])
            axes.step([0, *delays_ms, end_ms], left, where="post", markevery=[-1], clip_on=False, **look(number))
        axes.set(xlabel="delay (ms)", ylabel="share of jobs not finished", xlim=(0, end_ms), ylim=(0, 1))
        axes.text(1, 1, "each line ends at\nits missed jobs", ha="right", va="top", size=8, transform=axes.transAxes)
    add_literal_legend(figure, axes.lines, labels, loc="outside lower center", ncols=1 + columns, frameon=False)
    return figure


def comparison_chart(results: Sequence[Row]) -> Figure:
    groups, labels = grouped(results, "scenario"), {row["agent"]: literal(marked_label(row)[-48:]) for row in results}
    notes = [literal(line) for note in footnotes(results)[1:] for line in textwrap.wrap(note, 120)]
    lines, columns = grid_of(len(groups))
    height = lines * (1.0 + 0.28 * len(labels)) + 0.18 * len(notes)
    figure = Figure(figsize=(3.4 + 3.0 * columns, height), layout="constrained")
    for axes, rows in zip(titled_panels(figure, list(map(literal, groups)), sharey=True), groups.values(), strict=True):
        draw_bars(axes, rows, labels)
        axes.set_xlim(left=0)
    if notes:
        figure.supxlabel("\n".join(notes), size=7)
    return figure
