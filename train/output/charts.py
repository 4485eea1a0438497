"""The look that all charts share, and the chart of a comparison."""

import itertools
import re
import textwrap
from collections.abc import Callable, Mapping, Sequence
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
_MAX_CLASSES = 11  # of a scenario in the delay chart


def literal(text: str) -> str:
    """Users' text, which matplotlib must not read as mathematics."""
    return text.replace("$", r"\$")


def wrapped(text: str, width: int = 36) -> str:
    """Users' text on up to four lines."""
    return literal("\n".join(textwrap.wrap(re.sub(r",(?=[^\s\d])", ", ", text), width, max_lines=4, placeholder="…")))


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


def with_half_width(mean: float | None, interval: Sequence[float] | None) -> tuple[float, float]:
    """NaN, which is not drawn, for None."""
    return (np.nan, 0.0) if mean is None else (mean, interval[1] - mean if interval else 0.0)


def _outage(row: Row) -> tuple[float, float]:
    return with_half_width(row["outage"], row["outage_interval"])


def draw_bars(
    axes: Axes,
    rows: Sequence[Row],
    labels: Mapping[str, str],
    name: str = "outage",
    figure_of: Callable[[Row], tuple[float, float]] = _outage,
) -> None:
    """For those agents that have a label. `figure_of` gives the mean and its interval's half width."""
    for row in (row for row in rows if row["agent"] in labels and not np.isnan(figure_of(row)[0])):
        place, (mean, half_width) = list(labels).index(row["agent"]), figure_of(row)
        fill: dict[str, Any] = {"color": "white", "hatch": "///"} if row["knows_los"] else {"color": COLOURS[6]}
        axes.barh(place, mean, xerr=half_width, edgecolor="black", linewidth=0.5, capsize=2, **fill)
        text = f"{mean:.3f}" if name == "outage" else f"{mean:.4g}"
        axes.annotate(text, (max(mean + half_width, 0), place), (4, 0), textcoords="offset points", va="center", size=8)
    axes.set_yticks(range(len(labels)), list(labels.values()))
    axes.margins(x=0.2)
    axes.tick_params(labelbottom=True)
    axes.set(xlabel=wrapped(f"{name} with 95% interval", 40), ylim=(len(labels) - 0.4, -0.6))


def delay_chart(results: Sequence[Row]) -> Figure:
    """The share of all jobs that are not finished after each delay. Missed jobs never are, so it ends at the outage."""
    groups = grouped((row for row in results if not row["clairvoyant"]), "scenario")
    labels = [literal(marked_label(row)[-48:]) for row in next(iter(groups.values()))]
    panels: dict[str, list[Row]] = {}
    for scenario, rows in groups.items():
        panels[scenario] = whole = [row["delay_distribution"] for row in rows]
        names = list(whole[0]["by_class"]) if len(whole[0]["by_class"]) > 1 else []
        panels |= {f"{scenario}: {name}": [one["by_class"][name] for one in whole] for name in names[:_MAX_CLASSES]}
    lines, columns = grid_of(len(panels))
    figure = Figure(figsize=(2.4 + 3.4 * columns, 0.3 + 3 * lines + 0.11 * len(labels)), layout="constrained")
    for axes, of_agents in zip(titled_panels(figure, list(map(wrapped, panels))), panels.values(), strict=True):
        _draw_delays(axes, of_agents)
    add_literal_legend(figure, axes.lines, labels, loc="outside lower center", ncols=1 + columns, frameon=False)
    return figure


def _draw_delays(axes: Axes, distributions: Sequence[Row]) -> None:
    end_ms = 1.15 * max(max(one["delay_ms"], default=1) for one in distributions)
    for number, one in enumerate(distributions):
        left = 1 - np.cumsum([0, *one["jobs"], 0]) / (sum(one["jobs"]) + one["missed_jobs"] or np.nan)
        axes.step([0, *one["delay_ms"], end_ms], left, where="post", markevery=[-1], clip_on=False, **look(number))
    axes.set(xlabel="delay (ms)", ylabel="share of jobs not finished", xlim=(0, end_ms), ylim=(0, 1))
    words = "each line ends at\nits missed jobs" if np.isfinite(left[0]) else "no jobs"
    axes.text(1, 1, words, ha="right", va="top", size=8, transform=axes.transAxes)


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
