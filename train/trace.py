"""Show how a measured blockage file is read."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import tyro
from rich import box
from rich.table import Table

from dualmode_env.errors import shorten
from dualmode_env.files.versioned import FORMAT
from dualmode_env.traces import Link, clear_slots, fit_markov, inspect_trace
from train.cli.command import console, note, print_json, run_command
from train.output.runs import RunFolder

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LINKS_DRAWN = 8
_POINTS_DRAWN = 2000


@dataclass(kw_only=True)
class Flags:
    """Show how a measured blockage file is read, with a picture and the Markov blockage that fits it."""

    file: tyro.conf.Positional[Path]
    """A text file of power in dBm or of flags: one link a column, or one link on a single line."""
    sample_ms: float
    """The time from one sample to the next. A time column in the file is only checked against it."""
    slot_ms: float = 10.0
    """The slot that the Markov values are fitted for."""
    columns: tuple[str, ...] = ()
    """The links to read, by name or by position from 1. By default, all."""
    threshold_db: float = 10.0
    """Power this far or more below the reference is blocked."""
    reference_dbm: float | None = None
    """The power of a clear link. By default, each link's median."""
    missing: Literal["hold", "blocked"] | None = None
    """What a missing sample is: as the one before it, which is the default, or blocked."""
    out: Path | None = None
    """A new folder for the result and the picture. By default, one under runs/."""
    json: bool = False
    """Print the result as JSON."""


def main(flags: Flags) -> None:
    reading = inspect_trace(
        flags.file.expanduser(),
        columns=flags.columns,
        threshold_db=flags.threshold_db,
        reference_dbm=flags.reference_dbm,
        missing=flags.missing,
        sample_ms=flags.sample_ms,
    )
    links = [_describe(link, flags.sample_ms, flags.slot_ms) for link in reading.links]
    run = RunFolder.create(flags.out, "trace")
    run.save_config(flags)
    result = {
        "format": FORMAT,
        "folder": str(run.path),
        "file": str(flags.file),
        "sample_ms": flags.sample_ms,
        "slot_ms": flags.slot_ms,
        "first_line": reading.first_line,
        "links": links,
        "left_out": [{"name": name, "reason": reason} for name, reason in reading.left_out],
    }
    run.write_json("trace.json", result)
    run.write_figure("trace.png", _picture(reading.links, flags.sample_ms, flags.file.name))
    if flags.json:
        print_json(result)
    else:
        _print_result(result)
    note(f"Saved in {run.path}")


def _describe(link: Link, sample_ms: float, slot_ms: float) -> dict[str, Any]:
    clear = clear_slots(link.blocked, sample_ms, slot_ms)
    return {
        "name": link.name,
        "samples": len(link.blocked),
        "blocked_samples": int(np.count_nonzero(link.blocked)),
        "missing_samples": link.missing_samples,
        "rule": link.rule,
        "slots": len(clear),
        **dataclasses.asdict(fit_markov(clear, slot_ms)),
    }


def _print_result(result: dict[str, Any]) -> None:
    samples = _table("read as", "samples", "missing", "blocked")
    fits = _table("slots", "blockages", "clear share (ρ)", "mean_blocked_ms")
    for link in result["links"]:
        counts = (f"{link[key]:,}" for key in ("samples", "missing_samples", "blocked_samples"))
        samples.add_row(link["name"], link["rule"], *counts)
        mean = "-" if link["mean_blocked_ms"] is None else f"{link['mean_blocked_ms']:.6g}"
        fits.add_row(link["name"], f"{link['slots']:,}", f"{link['blockages']:,}", f"{link['clear_share']:.4f}", mean)
    output = console()
    output.print(f"{result['file']}: samples from line {result['first_line']}, every {result['sample_ms']:g} ms")
    for column in result["left_out"]:
        output.print(f"Left out: {column['name']} ({column['reason']})")
    output.print(samples, f"Markov fit for slots of {result['slot_ms']:g} ms", fits)


def _table(*headings: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    table.add_column("link", overflow="fold")
    for heading in headings:
        table.add_column(heading, justify="right", overflow="fold")
    return table


def _picture(links: Sequence[Link], sample_ms: float, file_name: str) -> "Figure":
    from matplotlib.figure import Figure

    drawn = links[:_LINKS_DRAWN]
    figure = Figure(figsize=(9, 1 + 1.6 * len(drawn)), layout="constrained")
    panels = figure.subplots(len(drawn), sharex=True, squeeze=False).ravel()
    for axes, link in zip(panels, drawn, strict=True):
        _draw_link(axes, link, sample_ms)
    panels[-1].set_xlabel("time (s); blocked samples are shaded")
    selection = f": the first {len(drawn)} of {len(links):,} links" if len(drawn) < len(links) else ""
    figure.suptitle(shorten(file_name, 60) + selection, parse_math=False)
    return figure


def _draw_link(axes: "Axes", link: Link, sample_ms: float) -> None:
    from train.output.charts import COLOURS

    # Each point shows the extremes of its samples, so that a long trace's short blockages stay visible.
    edges = np.linspace(0, len(link.blocked), min(len(link.blocked), _POINTS_DRAWN) + 1).astype(int)
    starts, edges_s = edges[:-1], edges * sample_ms / 1000
    blocked = np.logical_or.reduceat(link.blocked, starts)
    heights, full_height = np.append(blocked, blocked[-1]).astype(float), axes.get_xaxis_transform()
    axes.fill_between(edges_s, heights, step="post", color=COLOURS[1], alpha=0.3, linewidth=0, transform=full_height)
    if link.power_dbm is None or link.blocked_at_dbm is None:
        axes.set_yticks([])
    else:
        extremes = np.column_stack([pick.reduceat(link.power_dbm, starts) for pick in (np.fmax, np.fmin)])
        axes.plot(np.repeat((edges_s[:-1] + edges_s[1:]) / 2, 2), extremes.ravel(), color=COLOURS[0], linewidth=0.8)
        axes.axhline(link.blocked_at_dbm, color="black", linestyle="--", linewidth=0.8)
        axes.set_ylabel("power (dBm)")
    axes.set_xlim(0, edges_s[-1])
    axes.set_title(f"{shorten(link.name, 50)}: {link.rule}", loc="left", size=10, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)


if __name__ == "__main__":
    run_command(main, Flags)
