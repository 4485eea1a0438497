"""The suite's results as tables and a chart."""

import textwrap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from rich.console import Console

from train.output import Row, grouped
from train.output.notes import CLAIRVOYANT, footnotes, marked_label
from train.output.tables import agent_table, class_columns, class_latex, escaped, in_math, latex_table, with_interval

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNUSED_SHARE = 0.01
_HANDOVERS = "handovers_per_user_per_s"
_BANDS = {"microwave": "blocks_used", "mmWave": "airtime_used"}


def _score(row: Row) -> str:
    if row["score"] is None:
        return ""
    low, high = row["score_interval"] or (0, 0)
    return f"{row['score']:.3f}" + f" ({low:.3f}, {high:.3f})" * (low < high)


def _cell(task: str, key: str, sign: str, row: Row) -> str:
    return with_interval(row["tasks"][task][key], row["tasks"][task][f"{key}_interval"], sign)


def _handovers(task: str, row: Row) -> str:
    return f"{row['tasks'][task][_HANDOVERS]:.2f}"


@dataclass(frozen=True)
class SuiteReport:
    version: int
    results: Sequence[Row]  # task by task, each with the reference first
    scores: Sequence[Row]
    floor: Mapping[str, float]  # by task
    floor_interval: Mapping[str, list[float] | None]
    is_whole: bool

    @property
    def _rows(self) -> list[Row]:
        """An agent's score, with its results by task."""
        rows = []
        for number, score in enumerate(self.scores):
            own = self.results[number :: len(self.scores)]
            rows.append(own[0] | score | {"tasks": {row["scenario"]: row for row in own}})
        return rows

    @property
    def _floor_row(self) -> Row:
        tasks = {
            task: {"outage": self.floor[task], "outage_interval": self.floor_interval[task]} for task in self._tasks
        }
        return {"agent": "floor", "clairvoyant": True, "knows_los": True, "score": None, "tasks": tasks}

    @property
    def _tasks(self) -> list[str]:
        return [row["scenario"] for row in self.results[:: len(self.scores)]]

    def _columns(self, key: str, sign: str = "") -> dict[str, Callable[[Row], str]]:
        return {task: partial(_cell, task, key, sign) for task in self._tasks}

    @property
    def _handover_columns(self) -> dict[str, Callable[[Row], str]]:
        networks = [row["scenario"] for row in self.results if row[_HANDOVERS] is not None]
        return {task: partial(_handovers, task) for task in networks}

    def notes(self) -> list[str]:
        """The first three explain the table."""
        reference = self.scores[0]["agent"]
        notes = [
            f"The score is the geometric mean of outage over {reference}'s, with a paired 95% interval.",
            "± is a 95% interval over episodes.",
            CLAIRVOYANT,
            *footnotes(self.results)[1:],
        ]
        if not self.is_whole:
            notes.append("These are not the suite's tasks and episodes, so this is not its score.")
        for row in self._rows:
            if row["score"] is None:
                notes.append(f"{row['agent']} has no score, as it or {reference} missed no job in a task.")
            for band, key in _BANDS.items():
                if tasks := [task for task, result in row["tasks"].items() if result[key] < _UNUSED_SHARE]:
                    notes.append(f"{row['agent']} uses under {_UNUSED_SHARE:.0%} of {band} on {', '.join(tasks)}.")
        return notes

    def print(self, console: Console) -> None:
        rows = self._rows
        console.print(agent_table(f"score, version {self.version} of the suite", rows, {"score": _score}))
        for start in range(0, len(self._tasks), 3):  # Three tasks fit a terminal.
            outages, differences = (list(part.items())[start : start + 3] for part in self._both_columns())
            console.print(agent_table("outage", [*rows, self._floor_row], dict(outages)))
            if rows[1:]:
                console.print(agent_table(f"paired difference to {rows[0]['agent']}", rows[1:], dict(differences)))
        for task, results in grouped(self.results, "scenario").items():
            if classes := class_columns(results):
                console.print(agent_table(f"{task}: outage by traffic class", results, classes))
        if columns := self._handover_columns:
            console.print(agent_table("handovers a user and second", rows, columns))
        for note in self.notes():
            console.print(note, soft_wrap=True, markup=False)

    def _both_columns(self) -> tuple[dict[str, Callable[[Row], str]], ...]:
        return self._columns("outage"), self._columns("difference", "+")

    def as_latex(self) -> str:
        """The outages, as wide as a page, the handovers and the classes. They need booktabs and graphicx."""
        where = f"on the test episodes of the dualmode-env suite, version {self.version}."
        caption, columns = " ".join([f"Outage {where}", *self.notes()]), self._columns("outage") | {"Score": _score}
        blocks = [_latex_lines(rows, columns) for rows in (self._rows, [self._floor_row])]
        lines = latex_table(caption, ["Agent"], list(columns), blocks, is_wide=True)
        if columns := self._handover_columns:
            caption = f"Handovers a user and second {where}"
            lines += latex_table(caption, ["Agent"], list(columns), [_latex_lines(self._rows, columns)])
        return "\n".join(lines + class_latex(self.results))

    def chart(self) -> "Figure":
        from matplotlib.figure import Figure

        from train.output.charts import add_literal_legend, literal, look

        reference, *others = self._rows
        notes = [literal(line) for note in self.notes()[3:] for line in textwrap.wrap(note, 140)]
        figure = Figure(
            figsize=(8, 1.6 + 0.5 * len(self._tasks) + 0.12 * (len(notes) + len(others))), layout="constrained"
        )
        axes = figure.subplots()
        handles: list[Any] = [axes.axvline(1, color="grey", linewidth=1)]
        for number, row in enumerate(others):
            places = np.arange(len(self._tasks) + 1) + 0.6 * ((number + 0.5) / len(others) - 0.5)
            by_task = [_with_ends(result, "ratio") for result in row["tasks"].values()]
            ratio, low, high = np.array([*by_task, _with_ends(row, "score")]).T
            handles.append(
                axes.errorbar(ratio, places, xerr=(ratio - low, high - ratio), ms=4, **look(number, dashed=False))
            )
        axes.axhspan(len(self._tasks) - 0.5, len(self._tasks) + 0.5, color="0.93", zorder=0)
        axes.set_yticks(range(len(self._tasks) + 1), [*self._tasks, "score"])
        axes.set(xscale="log", ylim=(len(self._tasks) + 0.5, -0.5))
        axes.tick_params(axis="x", which="both", length=3, pad=3)
        _label_ratios(axes)
        axes.set_xlabel(f"outage ÷ {literal(reference['agent'])}'s, with paired 95% interval; lower is better")
        axes.set_title(f"version {self.version} of the suite", size=10)
        axes.spines[["top", "right"]].set_visible(False)
        labels = [literal(marked_label(row)[-48:]) for row in (reference, *others)]
        add_literal_legend(figure, handles, labels, loc="outside right upper", frameon=False)
        if notes:
            figure.supxlabel("\n".join(notes), size=7)
        return figure


def _latex_lines(rows: Sequence[Row], columns: Mapping[str, Callable[[Row], str]]) -> list[list[str]]:
    return [
        [
            escaped(marked_label(row)),
            *(in_math(cell(row)).replace(" (", r"\;(").replace("{,} ", ", ") for cell in columns.values()),
        ]
        for row in rows
    ]


def _label_ratios(axes: Any) -> None:
    """The wider the range, the fewer labels a decade, or they would overprint."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

    decades = np.ptp(np.log10(axes.get_xlim()))
    steps = (1, 1.5, 2, 3, 5, 7) if decades < 1 else (1, 2, 5) if decades < 2.5 else (1,)
    axes.xaxis.set_major_locator(MaxNLocator(5) if decades < 0.5 else LogLocator(subs=steps))
    axes.xaxis.set_minor_locator(NullLocator())
    axes.xaxis.set_major_formatter("{x:g}")


def _with_ends(row: Row, key: str) -> list[float]:
    value = row[key] or np.nan
    return [value, *(row[f"{key}_interval"] or (value, value))]
