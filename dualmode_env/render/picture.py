"""A frame as an RGB array. What never changes is drawn once; each frame draws the rest over a copy of it."""

from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch
from PIL import Image, ImageDraw, ImageFont

from dualmode_env.arrays import Array
from dualmode_env.render.coverage import add_coverage
from dualmode_env.render.screens import add_screens, place_screens
from dualmode_env.render.snapshot import SLOTS_LEFT_LABELS, Snapshot
from dualmode_env.traces.gain_map import GainMap

WIDTH_PX, HEIGHT_PX = 480, 640  # Video codecs want multiples of 16.
DPI = 100
_LEFT_PX, _PANEL_PX = 24, 432
_KEY_MARKER_PT = 8

# Okabe and Ito's orange and blue differ in lightness too; shapes and hatching carry the rest in grey print.
ORANGE, BLUE, _PURPLE = "#E69F00", "#0072B2", "#CC79A7"
_FAILED_LOOK = {"facecolor": _PURPLE, "edgecolor": "black", "hatch": "////"}
_USER_LOOKS: dict[str, tuple[float, dict[str, Any]]] = {
    "not served": (0.4, {"marker": "o", "color": "0.55", "markeredgewidth": 0}),
    "microwave": (1.2, {"marker": "s", "color": ORANGE, "markeredgecolor": "black", "markeredgewidth": 0.5}),
    "mmWave": (0.95, {"marker": "^", "color": BLUE, "markeredgewidth": 0}),
    "tried,\nblocked": (0.95, {"marker": "x", "color": "black", "markeredgewidth": 1.8}),
    "failed": (1.0, {"marker": "D", "color": _PURPLE, "markeredgecolor": "black", "markeredgewidth": 0.8}),
}
_AIRTIME_LOOKS: dict[str, dict[str, Any]] = {
    "data": {"facecolor": BLUE, "edgecolor": "white"},
    "failed": _FAILED_LOOK,
    "lost to blockage": {"facecolor": "black", "edgecolor": "white", "hatch": "xxxx"},
    "beam training": {"facecolor": "0.75", "edgecolor": "white"},
}


class Frame:
    """What a cell's and a network's pictures share."""

    def __init__(self) -> None:
        with matplotlib.style.context("default"):  # The caller's style must not move or recolour anything.
            self.figure = Figure(figsize=(WIDTH_PX / DPI, HEIGHT_PX / DPI), dpi=DPI)
            self.canvas = canvas_of(self.figure)
            self.changing = self._lay_out()
            for artist in self.changing:
                artist.set_animated(True)
            self.canvas.draw()
        self.background = self.canvas.copy_from_bbox(self.figure.bbox)
        # Pillow writes the text that changes: matplotlib takes longer for it than for all the rest.
        self.title_font, self.font = font_of(17), font_of(14)

    def places_px(self, positions_m: Array) -> Array:
        """On the map, from the frame's upper left."""
        places_px: Array = self.figure.axes[0].transData.transform(positions_m) * [1, -1] + [0, HEIGHT_PX]
        return places_px

    def _lay_out(self) -> list[Any]:
        """Returns the artists that each frame draws anew."""
        raise NotImplementedError

    def _axes(self, left_px: int, bottom_px: int, width_px: int, height_px: int) -> Axes:
        box = (left_px / WIDTH_PX, bottom_px / HEIGHT_PX, width_px / WIDTH_PX, height_px / HEIGHT_PX)
        axes = self.figure.add_axes(box)
        axes.tick_params(labelsize=9, length=2, pad=2)
        return axes

    def _finish(self, title: str, captions: dict[int, str], marks: Iterable[tuple[float, float, str]] = ()) -> Array:
        """Captions are by their height, and marks have their place, in pixels from the lower left."""
        self.canvas.restore_region(self.background)
        for artist in self.changing:
            self.figure.draw_artist(artist)
        image = Image.fromarray(np.asarray(self.canvas.buffer_rgba())).convert("RGB")
        pen = ImageDraw.Draw(image)
        pen.text((WIDTH_PX // 2, 24), title, "black", self.title_font, anchor="ms")
        for height_px, caption in captions.items():
            pen.text((_LEFT_PX, HEIGHT_PX - height_px), caption, "black", self.font, anchor="ls")
        for x_px, y_px, mark in marks:
            pen.text((round(x_px), HEIGHT_PX - round(y_px) - 4), mark, "black", self.font, anchor="ms")
        return np.array(image)


class Picture(Frame):
    def __init__(
        self,
        radius_m: float,
        extent_m: float,
        has_errors: bool,
        gain_map: GainMap | None,
        screen_kinds: Sequence[str],
        has_beams: bool,
    ) -> None:
        self.radius_m, self.extent_m, self.map, self.screen_kinds = radius_m, extent_m, gain_map, screen_kinds
        self.left_out = () if has_errors else ("failed",)  # of the keys
        self.has_beams = has_beams
        super().__init__()

    def _lay_out(self) -> list[Any]:
        self.users = self._add_map(self.radius_m, self.extent_m)
        self.blocks = add_bars(self._strip(198), [{"facecolor": ORANGE, "edgecolor": "black"}, _FAILED_LOOK])
        self.airtime = self._add_airtime()
        self.job_axes, self.jobs = self._add_jobs()
        return [*self.screens.values(), self.beams, *self.users, *self.blocks, *self.airtime, self.jobs]

    def _strip(self, bottom_px: int) -> Axes:
        axes = self._axes(_LEFT_PX, bottom_px, _PANEL_PX, 20)
        axes.set(xlim=(-0.004, 1.004), ylim=(-0.1, 1.1), xticks=[], yticks=[])
        return axes

    def _add_map(self, radius_m: float, extent_m: float) -> list[Line2D]:
        axes = self._axes(50, 286, 316, 316)
        limits_m, ticks_m = (-1.06 * extent_m, 1.06 * extent_m), [-extent_m, 0, extent_m]
        axes.set(xlim=limits_m, ylim=limits_m)
        labels = [f"{tick_m:.6g}".replace("-", "−") for tick_m in ticks_m]
        axes.set_xticks(ticks_m, labels)
        axes.set_yticks(ticks_m, labels, rotation=90, va="center")
        axes.set_xlabel("x (m)", size=9, labelpad=1)
        axes.set_ylabel("y (m)", size=9, labelpad=1)
        axes.spines[["top", "right"]].set_visible(False)
        if self.map is None:
            axes.add_patch(Circle((0, 0), radius_m, facecolor="0.96", edgecolor="0.7"))
        else:
            words = (
                add_coverage(axes, self.map, tuple(self.map.sites_m[0]))
                .replace(": ", ":\n")
                .replace("; ", "\n\n")
                .replace(", ", ",\n")
            )
            axes.text(1.02, 0, words, size=8, va="bottom", transform=axes.transAxes)
        users = add_users(axes, self.left_out)
        axes.plot(0, 0, "*", markersize=11, color="white", markeredgecolor="black", label="station")
        self.screens, self.beams = add_screens(axes, self.screen_kinds), add_beams(axes, self.has_beams)
        axes.legend(
            loc="upper left", bbox_to_anchor=(0.99, 1), fontsize=9, frameon=False, handlelength=1, labelspacing=0.8
        )
        return users

    def _add_airtime(self) -> list[PolyCollection]:
        axes = self._strip(150)
        key = [Patch(label=label, **look) for label, look in _AIRTIME_LOOKS.items() if label not in self.left_out]
        spacing: dict[str, Any] = {"borderaxespad": 0.3, "borderpad": 0, "handlelength": 1.4, "handletextpad": 0.4}
        axes.legend(
            handles=key,
            loc="upper left",
            bbox_to_anchor=(0, 0),
            ncols=4,
            fontsize=9,
            frameon=False,
            columnspacing=1.5,
            **spacing,
        )
        return add_bars(axes, list(_AIRTIME_LOOKS.values()))

    def _add_jobs(self) -> tuple[Axes, PolyCollection]:
        axes, bins = self._axes(_LEFT_PX, 26, _PANEL_PX, 72), len(SLOTS_LEFT_LABELS)
        axes.set(xlim=(-0.5, bins - 0.5), ylim=(0, 1.35), yticks=[])
        axes.set_xticks(range(bins), SLOTS_LEFT_LABELS)
        axes.spines[["top", "right", "left"]].set_visible(False)
        (bars,) = add_bars(axes, [{"facecolor": ["0.15"] + ["0.6"] * (bins - 1), "edgecolor": "none"}])
        return axes, bars

    def draw(self, shot: Snapshot) -> Array:
        place_users(self.users, shot, 80)
        place_screens(self.screens, shot.crowds, shot.time_s, 0 if self.map is None else complex(*self.map.sites_m[0]))
        self.beams.set_verts(list(shot.beam_wedges_m))
        self._fill_bands(shot)
        tops_px = self._raise_jobs(shot).tolist()
        counts = [(x, y, str(count)) for (x, y), count in zip(tops_px, shot.jobs_by_slots_left, strict=True)]
        captions = {224: shot.microwave_caption, 176: shot.mmwave_caption, 104: shot.jobs_caption}
        return self._finish(shot.title, captions, counts)

    def _fill_bands(self, shot: Snapshot) -> None:
        blocks = [counts / max(shot.band_blocks, 1) for counts in (shot.blocks, shot.failed_blocks)]
        airtime = [shot.clear_airtime, shot.failed_airtime, shot.lost_airtime, np.array([shot.training_airtime])]
        for strip, parts in ((self.blocks, blocks), (self.airtime, airtime)):
            start = 0.0
            for bars, shares in zip(strip, parts, strict=True):
                _line_up(bars, shares, start)
                start += shares.sum()

    def _raise_jobs(self, shot: Snapshot) -> Array:
        """Returns where the bars end, in pixels."""
        counts = shot.jobs_by_slots_left
        heights, places = counts / max(counts.max(), shot.apps / 3), np.arange(len(counts))
        self.jobs.set_verts(rectangles(places - 0.35, places + 0.35, heights))
        return self.job_axes.transData.transform(np.column_stack([places, heights]))


def add_users(axes: Axes, left_out: Collection[str] = ()) -> list[Line2D]:
    """A line of markers for each thing that can befall a user; those `left_out` are not in the key."""
    return [
        axes.plot([], [], ls="", label="_" * (label in left_out) + label, ms=_KEY_MARKER_PT * scale, **look)[0]
        for label, (scale, look) in _USER_LOOKS.items()
    ]


def add_beams(axes: Axes, is_in_key: bool) -> PolyCollection:
    wedges = PolyCollection([], facecolor=BLUE, edgecolor="none", alpha=0.25, label="_" * (not is_in_key) + "beam")
    axes.add_collection(wedges, autolim=False)
    return wedges


def place_users(lines: Sequence[Line2D], shot: Snapshot, room_pt: float) -> None:
    served = (shot.on_microwave, shot.on_mmwave, shot.found_blocked, shot.failed)
    size_pt = float(np.clip(room_pt / len(shot.positions_m) ** 0.5, 3.5, 9))
    for line, (scale, look), shown in zip(lines, _USER_LOOKS.values(), (~np.any(served, axis=0), *served), strict=True):
        line.set_data(*shot.positions_m[shown].T)
        line.set_markersize(scale * size_pt)
        line.set_markeredgewidth(look["markeredgewidth"] * size_pt / _KEY_MARKER_PT)


def font_of(size_px: int) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf"), size_px)


def canvas_of(figure: Figure) -> Any:
    """An off-screen canvas. Its methods have no annotations."""
    return FigureCanvasAgg(figure)


def tile(frames: Sequence[Array], columns: int) -> Array:
    """Frames of one size side by side, in rows."""
    padded = [*frames, *[np.full_like(frames[0], 255)] * (-len(frames) % columns)]
    return np.vstack([np.hstack(padded[start : start + columns]) for start in range(0, len(padded), columns)])


def add_bars(axes: Axes, looks: Sequence[dict[str, Any]]) -> list[PolyCollection]:
    collections = [PolyCollection([], linewidth=0.4, **look) for look in looks]
    for bars in collections:
        axes.add_collection(bars, autolim=False)
    return collections


def _line_up(bars: PolyCollection, shares: Array, start: float) -> None:
    """One piece for each app. Pieces so thin that their borders would hide them are joined."""
    if shares.sum() * _PANEL_PX < 3 * len(shares):
        shares = shares.sum(keepdims=True)
    ends = start + np.cumsum(shares)
    bars.set_verts(rectangles(ends - shares, ends, np.ones(len(shares)))[shares > 0])


def rectangles(left: Array, right: Array, top: Array) -> Any:
    return np.array([(left, 0 * top), (left, top), (right, top), (right, 0 * top)]).transpose(2, 0, 1)
