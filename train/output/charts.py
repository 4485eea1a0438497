"""The look that all charts share, and the chart of a comparison."""

import itertools
import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from train.output import Row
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


def _by_scenario(results: Iterable[Row]) -> list[tuple[str, list[Row]]]:
    return [(name, list(rows)) for name, rows in itertools.groupby(results, key=lambda row: row["scenario"])]


def delay_chart(results: Sequence[Row]) -> Figure:
    """The share of all jobs that are not finished after each delay. Missed jobs never are, so it ends at the outage."""
    groups = _by_scenario(row for row in results if not row["clairvoyant"])
    columns = min(len(groups), 3)
    lines, agents = -(-len(groups) // columns), len(groups[0][1])
    figure = Figure(figsize=(2.4 + 3.4 * columns, 0.3 + 3 * lines + 0.11 * agents), layout="constrained")
    panels = figure.subplots(lines, columns, squeeze=False).ravel()
    for axes, (scenario, rows) in zip(panels, groups, strict=False):
        end_ms = 1.15 * max(max(row["delay_distribution"]["delay_ms"], default=1) for row in rows)
        for number, row in enumerate(rows):
            delays_ms, jobs = (row["delay_distribution"][key] for key in ("delay_ms", "jobs"))
            left = 1 - np.cumsum([0, *jobs, 0]) / (sum(jobs) + row["delay_distribution"]["missed_jobs"])
            look: dict[str, Any] = {"color": COLOURS[number % len(COLOURS)], "linestyle": DASHES[number % len(DASHES)]}
            look |= {"marker": MARKERS[number % len(MARKERS)], "markevery": [-1], "clip_on": False}
            axes.step([0, *delays_ms, end_ms], left, where="post", **look)
        axes.set(title=literal(scenario), xlabel="delay (ms)", xlim=(0, end_ms), ylim=(0, 1))
        axes.set_ylabel("share of jobs not finished")
        axes.text(1, 1, "each line ends at\nits missed jobs", ha="right", va="top", size=8, transform=axes.transAxes)
        axes.spines[["top", "right"]].set_visible(False)
    for axes in panels[len(groups) :]:
        axes.set_visible(False)
    labels = [literal(marked_label(row)[-48:]) for row in groups[0][1]]
    add_literal_legend(figure, panels[0].lines, labels, loc="outside lower center", ncols=1 + columns, frameon=False)
    return figure


def comparison_chart(results: Sequence[Row]) -> Figure:
    groups = _by_scenario(results)
    notes = [literal(line) for note in footnotes(results)[1:] for line in textwrap.wrap(note, 120)]
    columns = min(len(groups), 3)
    lines = -(-len(groups) // columns)
    height = lines * (1.0 + 0.28 * len(groups[0][1])) + 0.18 * len(notes)
    figure = Figure(figsize=(3.4 + 3.0 * columns, height), layout="constrained")
    panels = figure.subplots(lines, columns, sharey=True, squeeze=False).ravel()
    for axes, (scenario, rows) in zip(panels, groups, strict=False):
        for place, row in enumerate(rows):
            top = (row["outage_interval"] or [0, row["outage"]])[1]
            look = {"color": "white", "hatch": "///"} if row["knows_los"] else {"color": COLOURS[6]}
            axes.barh(
                place, row["outage"], xerr=top - row["outage"], edgecolor="black", linewidth=0.5, capsize=2, **look
            )
            axes.annotate(f"{row['outage']:.3f}", (top, place), (4, 0), textcoords="offset points", va="center", size=8)
        axes.set_yticks(range(len(rows)), [literal(marked_label(row)[-48:]) for row in rows])
        axes.margins(x=0.2)
        axes.set(
            title=literal(scenario), xlabel="outage, with 95% interval", ylim=(len(rows) - 0.4, -0.6), xlim=(0, None)
        )
        axes.spines[["top", "right"]].set_visible(False)
    for axes in panels[len(groups) :]:
        axes.set_visible(False)
    if notes:
        figure.supxlabel("\n".join(notes), size=7)
    return figure
