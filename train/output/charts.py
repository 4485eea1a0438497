"""The look that all charts share, and the chart of a comparison."""

import itertools
import textwrap
from collections.abc import Sequence
from typing import Any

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


def comparison_chart(results: Sequence[Row]) -> Figure:
    groups = [(name, list(rows)) for name, rows in itertools.groupby(results, key=lambda row: row["scenario"])]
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
