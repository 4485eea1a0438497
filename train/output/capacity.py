"""Capacities as a table, and their curves as a chart."""

from collections.abc import Sequence

from matplotlib.figure import Figure
from rich.console import Console

from train.output import Row, grouped
from train.output.charts import add_literal_legend, grid_of, literal, look, titled_panels, with_half_width, wrapped
from train.output.notes import footnotes, marked_label
from train.output.tables import agent_table


def _capacity(row: Row) -> str:
    return f"{row['users_per_cell']:.2f}" + " or more" * bool(row["is_at_limit"])


def _interval(row: Row) -> str:
    low, high = row["users_per_cell_interval"]
    return f"from {low:.2f}" if high is None else f"{low:.2f} to {high:.2f}"


def capacity_notes(results: Sequence[Row]) -> list[str]:
    notes = []
    for row in results:
        who = f"{row['scenario']}: {row['agent']}"
        if row["users_per_cell_interval"][1] is None:
            notes.append(f"{who} may satisfy more users than were tried; raise --max-users.")
        if row["users_per_cell"] == 0:
            notes.append(f"{who} satisfies under 90% even of {row['curve'][0]['users_per_cell']:.2f} users a cell.")
        if row["curve_rises"]:
            notes.append(
                f"{who} does better with more users in places, so fewer may fail, or more pass; see the curve."
            )
        if row["has_other_traffic"]:
            notes.append(f"{row['scenario']}: only users with video are counted; the other traffic grows with them.")
    return list(dict.fromkeys(notes)) + footnotes(results)[1:]


def print_capacities(console: Console, results: Sequence[Row]) -> None:
    for scenario, rows in grouped(results, "scenario").items():
        title = f"{scenario}, {rows[0]['episodes']:,} episodes of {rows[0]['episode_slots']:,} slots"
        console.print(agent_table(title, rows, {"users a cell": _capacity, "95% interval": _interval}))
    meaning = "These are the most users a cell at which 90% of them get over 99% of their video frames in time."
    for note in (meaning, *capacity_notes(results)):
        console.print(note, soft_wrap=True, markup=False)


def capacity_chart(results: Sequence[Row]) -> Figure:
    groups, notes = grouped(results, "scenario"), [wrapped(note, 110) for note in capacity_notes(results)]
    labels = [literal(marked_label(row)[-48:]) for row in next(iter(groups.values()))]
    lines, columns = grid_of(len(groups))
    figure = Figure(figsize=(3.4 + 3.4 * columns, 3.4 * lines + 0.14 * len(notes)), layout="constrained")
    for axes, rows in zip(titled_panels(figure, list(map(wrapped, groups))), groups.values(), strict=True):
        axes.axhline(0.9, color="0.6", linewidth=0.8)
        for number, row in enumerate(rows):
            points = [with_half_width(one["satisfied_users"], one["satisfied_users_interval"]) for one in row["curve"]]
            users = [one["users_per_cell"] for one in row["curve"]]
            shares, half_widths = zip(*points, strict=True)
            axes.errorbar(users, shares, half_widths, markersize=4, capsize=2, **look(number))
        axes.set(xlabel="users a cell", ylabel="satisfied users, with 95% interval", xlim=0)
        axes.set_ylim(max(axes.get_ylim()[0], 0), 1.005)
    add_literal_legend(figure, axes.containers, labels, loc="outside right upper", frameon=False)
    if notes:
        figure.supxlabel("\n".join(notes), size=7)
    return figure
