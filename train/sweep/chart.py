"""A sweep's charts: a metric along an override or as bars, and one metric against another."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from train.output import Row, grouped
from train.output.charts import (
    add_literal_legend,
    draw_bars,
    grid_of,
    literal,
    look,
    titled_panels,
    with_half_width,
    wrapped,
)
from train.output.notes import footnotes, marked_label
from train.sweep.grid import GridPoint
from train.sweep.metrics import figure_of

_MAX_PANELS, _MAX_AGENTS = 24, 28


def sweep_chart(rows: Sequence[Row], metric: str = "outage") -> Figure:
    """Lines along an override that is a number, or else a bar for each agent."""
    along = _number_axis(rows)
    figure, panels, labels = _laid_out(rows, along, has_lines=bool(along))
    for axes, members in panels.items():
        if along:
            _draw_lines(axes, members, labels, along, metric)
        else:
            draw_bars(axes, members, labels, metric, partial(_point, metric))
    if not any(_point(metric, row)[0] < 0 for row in rows):
        (axes.set_ylim if along else axes.set_xlim)(0)
    return _with_key(figure, labels) if along else figure


def trade_off_chart(rows: Sequence[Row], metric: str, against: str) -> Figure:
    """A point for each agent, or a line of them along an override that is a number."""
    along = _number_axis(rows)
    figure, panels, labels = _laid_out(rows, along, has_lines=True)
    for axes, members in panels.items():
        for place, points in enumerate(_by_agent(members, labels, along)):
            (x, x_error), (y, y_error) = _columns(against, points), _columns(metric, points)
            axes.errorbar(x, y, y_error, x_error, markersize=4, capsize=2, **look(place, dashed=bool(along)))
            for end in {0, len(points) - 1} if along and points else ():
                text = literal(f"{along}={points[end]['set'][along]:g}")
                axes.annotate(text, (x[end], y[end]), (4, 4), textcoords="offset points", size=6)
        axes.margins(0.12)
        axes.set(xlabel=wrapped(against, 40), ylabel=wrapped(metric, 40))
    return _with_key(figure, labels)


def _laid_out(
    rows: Sequence[Row], along: str | None, has_lines: bool
) -> tuple[Figure, dict[Axes, list[Row]], dict[str, str]]:
    """Also each panel's rows, and the agents' labels."""
    panels = grouped(
        rows, lambda row: GridPoint(row["base"], {k: v for k, v in row["set"].items() if k != along}).label
    )
    labels = {row["agent"]: wrapped(marked_label(row), 48) for row in rows}
    notes = [_interval_note(rows), *(wrapped(note, 110) for note in footnotes(rows)[1:])]
    if len(panels) > _MAX_PANELS or len(labels) > _MAX_AGENTS:
        notes.append(f"At most {_MAX_PANELS} panels and {_MAX_AGENTS} agents are drawn; results.csv has all.")
    shown, labels = dict(list(panels.items())[:_MAX_PANELS]), dict(list(labels.items())[:_MAX_AGENTS])

    lines, columns = grid_of(len(shown))
    names_height = 0.28 * sum(label.count("\n") + 1 for label in labels.values())
    height = max(3.2 * lines, names_height) if has_lines else lines * (1.0 + names_height)
    figure = Figure(figsize=(3.4 + 3.4 * columns, height + 0.2 * len(notes)), layout="constrained")
    grid = titled_panels(figure, [wrapped(title, 40) for title in shown], sharex=not has_lines, sharey=True)
    for axes in grid:
        axes.title.set_fontsize(10)
    figure.supxlabel("\n".join(notes), size=7)
    return figure, dict(zip(grid, shown.values(), strict=True)), labels


def _with_key(figure: Figure, labels: Mapping[str, str]) -> Figure:
    handles = figure.axes[0].containers
    add_literal_legend(figure, handles, list(labels.values()), loc="outside right upper", frameon=False, fontsize=8)
    return figure


def _number_axis(rows: Sequence[Row]) -> str | None:
    """The first override that takes several values, all numbers."""
    for key in rows[0]["set"]:
        values = [row["set"][key] for row in rows]
        if all(type(value) in (int, float) for value in values) and len(set(values)) > 1:
            return str(key)
    return None


def _interval_note(rows: Sequence[Row]) -> str:
    has_seeds = any(row["interval_over"] == "seeds" for row in rows)
    return f"Test episodes, with 95% intervals over episodes{' and training seeds' * has_seeds}."


def _point(metric: str, row: Row) -> tuple[float, float]:
    return with_half_width(*figure_of(row, metric))


def _columns(metric: str, rows: Sequence[Row]) -> np.ndarray:
    """The means, and their intervals' half widths."""
    return np.reshape([_point(metric, row) for row in rows], (-1, 2)).T


def _by_agent(rows: Sequence[Row], labels: Mapping[str, str], along: str | None) -> list[list[Row]]:
    in_order = sorted(rows, key=lambda row: row["set"].get(along, 0))
    return [[row for row in in_order if row["agent"] == agent] for agent in labels]


def _draw_lines(axes: Axes, rows: Sequence[Row], labels: Mapping[str, str], along: str, metric: str) -> None:
    for place, points in enumerate(_by_agent(rows, labels, along)):
        values = [row["set"][along] for row in points]
        axes.errorbar(values, *_columns(metric, points), markersize=4, capsize=2, **look(place))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=all(type(row["set"][along]) is int for row in rows)))
    axes.set(xlabel=literal(along), ylabel=wrapped(metric, 40))
