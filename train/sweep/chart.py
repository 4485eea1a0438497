"""A sweep's chart: lines along an override that is a number, or else a bar for each agent."""

import textwrap
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from train.output import Row, grouped
from train.output.charts import add_literal_legend, draw_bars, grid_of, half_width, literal, look, titled_panels
from train.output.notes import footnotes, marked_label
from train.sweep.grid import GridPoint

_MAX_PANELS, _MAX_AGENTS = 24, 28


def sweep_chart(rows: Sequence[Row]) -> Figure:
    along = _number_axis(rows)
    panels = grouped(
        rows, lambda row: GridPoint(row["base"], {k: v for k, v in row["set"].items() if k != along}).label
    )
    labels = {row["agent"]: _wrapped(marked_label(row), 48) for row in rows}
    notes = [_interval_note(rows), *(_wrapped(note, 110) for note in footnotes(rows)[1:])]
    if len(panels) > _MAX_PANELS or len(labels) > _MAX_AGENTS:
        notes.append(f"At most {_MAX_PANELS} panels and {_MAX_AGENTS} agents are drawn; results.csv has all.")
    shown, labels = list(panels.items())[:_MAX_PANELS], dict(list(labels.items())[:_MAX_AGENTS])

    lines, columns = grid_of(len(shown))
    names_height = 0.28 * sum(label.count("\n") + 1 for label in labels.values())
    height = max(3.2 * lines, names_height) if along else lines * (1.0 + names_height)
    figure = Figure(figsize=(3.4 + 3.4 * columns, height + 0.2 * len(notes)), layout="constrained")
    grid = titled_panels(figure, [_wrapped(title, 40) for title, _ in shown], sharex=not along, sharey=True)
    for axes, (_, members) in zip(grid, shown, strict=True):
        axes.title.set_fontsize(10)
        if along:
            _draw_lines(axes, members, labels, along)
        else:
            draw_bars(axes, members, labels)
    if along:
        add_literal_legend(
            figure, grid[0].containers, list(labels.values()), loc="outside right upper", frameon=False, fontsize=8
        )
        grid[0].set_ylim(bottom=0)
    else:
        grid[0].set_xlim(left=0)
    figure.supxlabel("\n".join(notes), size=7)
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


def _wrapped(text: str, width: int) -> str:
    lines = textwrap.wrap(text.replace(",", ", "), width, max_lines=4, placeholder="…")
    return literal("\n".join(lines))


def _draw_lines(axes: Axes, rows: Sequence[Row], labels: dict[str, str], along: str) -> None:
    for place, agent in enumerate(labels):
        points = sorted((row for row in rows if row["agent"] == agent), key=lambda row: row["set"][along])
        values, outages = [row["set"][along] for row in points], [row["outage"] for row in points]
        axes.errorbar(values, outages, list(map(half_width, points)), markersize=4, capsize=2, **look(place))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=all(type(row["set"][along]) is int for row in rows)))
    axes.set(xlabel=literal(along), ylabel="outage")
