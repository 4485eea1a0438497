"""A comparison's rows as tables, for the terminal and for LaTeX."""

import io
import sys
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from train.output import Row, grouped
from train.output.notes import footnotes, marked_label, unresolved_satisfaction

_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}", "±": r"$\pm$", "ρ": r"$\rho$"},
}


# A rule of hyphens under the heading, as not every stream can encode line-drawing characters.
RULED = box.Box("    \n    \n -- \n" + "    \n" * 5, ascii=True)


def with_interval(mean: float, interval: list[float] | None, sign: str = "") -> str:
    """As "0.1591 ± 0.0043"; `sign="+"` shows the sign of a difference."""
    return f"{mean:{sign}.4f}" + ("" if interval is None else f" ± {(interval[1] - interval[0]) / 2:.4f}")


def _number(key: str, form: str) -> Callable[[Row], str]:
    return lambda row: "" if row.get(key) is None else format(row[key], form)


def _difference(row: Row) -> str:
    return "" if row["difference"] is None else with_interval(row["difference"], row["difference_interval"], "+")


_MAIN: dict[str, Callable[[Row], str]] = {
    "outage": lambda row: with_interval(row["outage"], row["outage_interval"]),
    "difference": _difference,
    "reward": _number("mean_reward", ".2f"),
}
_DETAILS = {
    "frame p95": _number("frame_outage_p95", ".3f"),
    "fairness": _number("fairness", ".3f"),
    "blocks used": _number("blocks_used", ".0%"),
    "airtime used": _number("airtime_used", ".0%"),
    "airtime wasted": _number("wasted_airtime", ".0%"),
    "µs to decide": _number("decision_us", ".1f"),
}


def _entry(table: str, key: str, form: str) -> Callable[[Row], str]:
    return lambda row: _number(key, form)(row.get(table, {}))


_SERVICE = {
    **{f"delay {key}, ms": _entry("delay_ms", key, "g") for key in ("p50", "p95", "p99")},
    "goodput, Mbit/s": _number("goodput_mbit_per_s", ",.1f"),
    "5th percentile of a user's": _number("user_goodput_p5_mbit_per_s", ",.2f"),
    "satisfied users": _number("satisfied_users", ".1%"),
}
_COSTS = {
    "energy, J": _number("energy_j", ",.1f"),
    "first transmissions failed": _number("first_try_error_rate", ".1%"),
    "handovers a user and s": _number("handovers_per_user_per_s", ".2f"),
}


def _service_columns(rows: Sequence[Row]) -> dict[str, dict[str, Callable[[Row], str]]]:
    """By table, without those that no row has anything for."""
    own = {f"{name} ": _entry("metrics", name, ".4g") for name in rows[0]["metrics"]}  # Unlike any of ours.
    return {
        title: {name: cell for name, cell in columns.items() if any(map(cell, rows))}
        for title, columns in (("what users get; delay is of finished jobs", _SERVICE), ("an episode", _COSTS | own))
    }


def _class_outage(name: str, row: Row) -> str:
    own = row.get("outage_by_class", {}).get(name, {})
    return "" if own.get("outage") is None else with_interval(own["outage"], own["outage_interval"])


def class_columns(rows: Iterable[Row], prefix: str = "") -> dict[str, Callable[[Row], str]]:
    """The outage by traffic class, of the rows that have several."""
    classes = [row["outage_by_class"] for row in rows if len(row.get("outage_by_class", ())) > 1]
    return {prefix + name: partial(_class_outage, name) for own in classes for name in own}


def _delay_class_columns(rows: Sequence[Row]) -> dict[str, Callable[[Row], str]]:
    classes = sorted({slots for row in rows for slots in row["outage_by_delay_class"]}, key=int)
    shown = classes[:: -(-len(classes) // 8) or 1]  # The JSON has them all.
    return {slots: _entry("outage_by_delay_class", slots, ".3f") for slots in shown}


def agent_table(title: str, rows: Sequence[Row], columns: dict[str, Callable[[Row], str]]) -> Table:
    table = Table(title=Text(title), title_justify="left", box=RULED, pad_edge=False, min_width=len(title))
    table.add_column("agent", overflow="fold")
    for heading in columns:
        table.add_column(Text(heading), justify="right", overflow="fold")
    for row in rows:
        table.add_row(Text(marked_label(row)), *(cell(row) for cell in columns.values()))
    return table


def print_tables(console: Console, results: Sequence[Row], details: bool = True) -> None:
    for scenario, rows in grouped(results, "scenario").items():
        console.print(agent_table(f"{scenario}, {rows[0]['episodes']:,} episodes", rows, _MAIN))
        played = [row for row in rows if not row["clairvoyant"]]
        if classes := class_columns(played):
            console.print(agent_table(f"{scenario}: outage by traffic class", played, classes))
        if details:
            if len(deadlines := _delay_class_columns(played)) > max(len(classes), 1):
                console.print(agent_table(f"{scenario}: outage by delay class, in slots", played, deadlines))
            console.print(agent_table(f"{scenario}: bad frames, fairness and cost", played, _DETAILS))
            for title, columns in _service_columns(played).items() if "delay_ms" in rows[0] else ():
                console.print(agent_table(f"{scenario}: {title}", played, columns))
        elif metrics := rows[0].get("metrics"):
            own = {name: _entry("metrics", name, ".4g") for name in metrics}
            console.print(agent_table(f"{scenario}: own metrics", [row for row in rows if "metrics" in row], own))
    for note in footnotes(results) + unresolved_satisfaction(results) * details:
        console.print(note, soft_wrap=True, markup=False)


def printable(text: str, stream: Any) -> str:
    """With escapes for what the stream cannot encode."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    spelled = text if "utf" in encoding.lower() else text.replace("ρ", "rho")
    return spelled.encode(encoding, "backslashreplace").decode(encoding)


def as_text(results: Sequence[Row]) -> str:
    text = io.StringIO()
    print_tables(Console(file=text, width=200, highlight=False), results, details=False)
    return printable("\n".join(line.rstrip() for line in text.getvalue().splitlines()), sys.stdout)


def escaped(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in " ".join(text.split()))


def in_math(text: str) -> str:
    return "$" + text.replace("±", r"\pm").replace("%", r"\%").replace(",", "{,}") + "$" if text else ""


def latex_table(
    caption: str,
    names: Sequence[str],
    figures: Sequence[str],
    blocks: Iterable[Iterable[Sequence[str]]],
    is_wide: bool = False,
) -> list[str]:
    """`names` and `figures` head the columns, and each block holds lines of finished cells."""
    kind = "table*" if is_wide else "table"
    lines = [
        rf"\begin{{tabular}}{{{'l' * len(names)}{'r' * len(figures)}}}",
        r"\toprule",
        " & ".join(map(escaped, [*names, *figures])) + r" \\",
    ]
    for block in blocks:
        lines += [r"\midrule", *(" & ".join(cells) + r" \\" for cells in block)]
    lines += [r"\bottomrule", r"\end{tabular}"]
    lines = [r"\resizebox{\textwidth}{!}{%", *lines[:-1], lines[-1] + "}"] if is_wide else lines
    return [rf"\begin{{{kind}}}", r"\centering", rf"\caption{{{escaped(caption)}}}", *lines, rf"\end{{{kind}}}", ""]


def _latex_table(
    caption: str, results: Sequence[Row], columns: dict[str, Callable[[Row], str]], is_capitalised: bool = True
) -> list[str]:
    def line(place: int, row: Row) -> list[str]:
        names = ["" if place else escaped(row["scenario"]), escaped(marked_label(row))]
        return names + [in_math(cell(row)) for cell in columns.values()]

    blocks = [[line(place, row) for place, row in enumerate(rows)] for rows in grouped(results, "scenario").values()]
    headings = [name[:1].upper() + name[1:] if is_capitalised else name for name in columns]
    return latex_table(caption, ["Scenario", "Agent"], headings, blocks)


def class_latex(results: Sequence[Row]) -> list[str]:
    rows = [row for row in results if class_columns([row])]
    return _latex_table("Outage by traffic class.", rows, class_columns(rows), is_capitalised=False) if rows else []


def as_latex(results: Sequence[Row]) -> str:
    """Tables that need the booktabs package."""
    columns = {name: (_MAIN | _DETAILS)[name] for name in ("outage", "difference", "frame p95", "fairness")}
    episodes = ", ".join(str(rows[0]["episodes"]) for rows in grouped(results, "scenario").values())
    episodes = episodes if len({row["episodes"] for row in results}) > 1 else results[0]["episodes"]
    lines = _latex_table(" ".join([f"Outage on {episodes} test episodes.", *footnotes(results)]), results, columns)
    lines += class_latex(results)
    played = [row for row in results if "delay_ms" in row]
    for title, columns in _service_columns(played).items() if played else ():
        lines += _latex_table(f"{title.capitalize()}.", played, columns)
    return "\n".join(lines)
