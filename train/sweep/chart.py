"""A sweep's chart: lines along an override that is a number, or else a bar for each agent."""

import textwrap
from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from train.output import Row
from train.output.charts import COLOURS, DASHES, MARKERS, add_literal_legend, literal
from train.output.notes import footnotes, marked_label
from train.sweep.grid import GridPoint

_MAX_PANELS, _MAX_AGENTS = 24, 28


def sweep_chart(rows: Sequence[Row]) -> Figure:
    along = _number_axis(rows)
    panels: dict[str, list[Row]] = {}
    for row in rows:
        others = {key: value for key, value in row["set"].items() if key != along}
        panels.setdefault(GridPoint(row["base"], others).label, []).append(row)
    labels = {row["agent"]: _wrapped(marked_label(row), 48) for row in rows}
    notes = [_interval_note(rows), *(_wrapped(note, 110) for note in footnotes(rows)[1:])]
    if len(panels) > _MAX_PANELS or len(labels) > _MAX_AGENTS:
        notes.append(f"At most {_MAX_PANELS} panels and {_MAX_AGENTS} agents are drawn; results.csv has all.")
    shown, labels = list(panels.items())[:_MAX_PANELS], dict(list(labels.items())[:_MAX_AGENTS])

    columns = min(len(shown), 3)
    lines = -(-len(shown) // columns)
    names_height = 0.28 * sum(label.count("\n") + 1 for label in labels.values())
    height = max(3.2 * lines, names_height) if along else lines * (1.0 + names_height)
    figure = Figure(figsize=(3.4 + 3.4 * columns, height + 0.2 * len(notes)), layout="constrained")
    grid = figure.subplots(lines, columns, sharex=not along, sharey=True, squeeze=False).ravel()
    for axes, (title, members) in zip(grid, shown, strict=False):
        if along:
            _draw_lines(axes, members, labels, along)
        else:
            _draw_bars(axes, members, labels)
        axes.set_title(_wrapped(title, 40), size=10)
        axes.spines[["top", "right"]].set_visible(False)
    for axes in grid[len(shown) :]:
        axes.set_visible(False)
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


def _half_width(row: Row) -> float:
    return float(row["outage_interval"][1] - row["outage"]) if row["outage_interval"] else 0.0


def _draw_lines(axes: Axes, rows: Sequence[Row], labels: dict[str, str], along: str) -> None:
    for place, agent in enumerate(labels):
        points = sorted((row for row in rows if row["agent"] == agent), key=lambda row: row["set"][along])
        axes.errorbar(
            [row["set"][along] for row in points],
            [row["outage"] for row in points],
            [_half_width(row) for row in points],
            color=COLOURS[place % len(COLOURS)],
            marker=MARKERS[place % len(MARKERS)],
            linestyle=DASHES[place % len(DASHES)],
            markersize=4,
            capsize=2,
        )
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=all(type(row["set"][along]) is int for row in rows)))
    axes.set(xlabel=literal(along), ylabel="outage")


def _draw_bars(axes: Axes, rows: Sequence[Row], labels: dict[str, str]) -> None:
    places = {agent: place for place, agent in enumerate(labels)}
    for row in rows:
        if (place := places.get(row["agent"])) is not None:
            axes.barh(
                place, row["outage"], xerr=_half_width(row), color=COLOURS[6], edgecolor="black", lw=0.5, capsize=2
            )
            end = (row["outage"] + _half_width(row), place)
            axes.annotate(f"{row['outage']:.3f}", end, (4, 0), textcoords="offset points", va="center", size=8)
    axes.set_yticks(range(len(labels)), list(labels.values()))
    axes.margins(x=0.2)
    axes.tick_params(labelbottom=True)
    axes.set(xlabel="outage", ylim=(len(labels) - 0.4, -0.6))
