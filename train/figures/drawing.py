"""Panels, lines with intervals and legends, sized for a page of a paper."""

import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dualmode_env.arrays import Array
from train.output import Row
from train.output.charts import add_literal_legend, literal, look
from train.output.notes import marked_label

STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "legend.frameon": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.9",
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "pdf.fonttype": 42,  # Publishers refuse the default, Type 3.
}
_USUAL_AGENTS = ("paper", "proportional-fair", "round-robin", "paper-known-los *")
_CAPTION_POINTS = 7


def panels(lines: int, columns: int, panel_height: float = 2.7, **sharing: Any) -> tuple[Figure, Array]:
    figure = Figure(figsize=(5.2 if columns == 1 else 7.2, 0.5 + panel_height * lines), layout="constrained")
    return figure, figure.subplots(lines, columns, squeeze=False, **sharing)


def agent_label(row: Row) -> str:
    return literal(marked_label(row))


def wrapped(title: str, width: int = 42) -> str:
    return textwrap.fill(title, width)


def looks(labels: Iterable[str]) -> dict[str, dict[str, Any]]:
    """The paper's agents look the same in every picture."""
    listed = list(dict.fromkeys(labels))
    taken = {label: _USUAL_AGENTS.index(label) for label in listed if label in _USUAL_AGENTS}
    spare = (number for number in range(len(listed) + len(taken)) if number not in taken.values())
    return {label: look(taken[label] if label in taken else next(spare)) for label in listed}


def curve(axes: Axes, rows: Sequence[Row], x: str, y: str, style: Mapping[str, Any]) -> Any:
    """A line with its intervals, as bars where points are few and as a band otherwise. Returns its legend handle."""
    xs, mean, low, high = (np.array([row[key] for row in rows], float) for key in (x, y, f"{y}_low", f"{y}_high"))
    if len(rows) <= 12:
        axes.errorbar(xs, mean, np.abs([mean - low, high - mean]), fmt="none", color=style["color"], lw=0.8, capsize=2)
        return axes.plot(xs, mean, **style)[0]
    axes.fill_between(xs, low, high, color=style["color"], alpha=0.16, linewidth=0)
    return axes.plot(xs, mean, markevery=len(rows) // 10, **style)[0]


def curves(
    axes: Axes, lines: Mapping[str, Sequence[Row]], x: str, y: str, styles: Mapping[str, Any] | None = None
) -> dict[str, Any]:
    """Returns the legend's handles by label."""
    styles = styles or looks(lines)
    return {label: curve(axes, rows, x, y, styles[label]) for label, rows in lines.items()}


def add_legend(figure: Figure, handles: Mapping[str, Any], title: str | None = None) -> None:
    longest = min(max(map(len, handles)), 60)
    most_columns = max(1, int(figure.get_figwidth() / (0.65 + 0.06 * longest)))
    lines = -(-len(handles) // most_columns)
    columns = -(-len(handles) // lines)
    labels = [textwrap.fill(label, 60) for label in handles]
    add_literal_legend(
        figure, handles.values(), labels, loc="outside upper center", ncols=columns, title=title, handlelength=3
    )
    figure.set_figheight(figure.get_figheight() + 0.18 * lines)


def add_caption(figure: Figure, text: str) -> None:
    lines = textwrap.wrap(text, int(figure.get_figwidth() * 125 / _CAPTION_POINTS))
    figure.supxlabel(literal("\n".join(lines)), size=_CAPTION_POINTS)
    figure.set_figheight(figure.get_figheight() + 0.12 * len(lines))
