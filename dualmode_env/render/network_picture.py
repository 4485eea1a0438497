"""A network's frame: who is served by which station on each band, blockage, handovers and load."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.patches import RegularPolygon

from dualmode_env.arrays import Array
from dualmode_env.render.coverage import add_coverage
from dualmode_env.render.network import map_square
from dualmode_env.render.picture import BLUE, ORANGE, Frame, add_bars, add_beams, add_users, place_users, rectangles
from dualmode_env.render.screens import add_screens, place_screens
from dualmode_env.render.snapshot import Snapshot
from dualmode_env.scenario import Scenario
from dualmode_env.spaces.terms import MICROWAVE, MMWAVE
from dualmode_env.traces.gain_map import GainMap
from dualmode_env.world.antenna import SECTOR_AZIMUTHS_DEG
from dualmode_env.world.layout import (
    as_points,
    hexagon_normals,
    site_images,
    site_points,
    towards_sides_m,
)

_LINK_LOOKS: dict[str, dict[str, Any]] = {
    "microwave link": {"color": "#F7D488", "linewidth": 3.2},
    "mmWave link": {"color": BLUE, "linewidth": 0.8},
    "blocked link": {"color": "black", "linewidth": 0.9, "linestyle": (0, (2, 1.5))},
}
_HANDOVER_LOOK: dict[str, Any] = {"marker": "o", "fillstyle": "none", "color": "#009E73", "markeredgewidth": 2}
_SHORT_KEY = {"ncols": 3, "columnspacing": 3, "labelspacing": 0.3, "fontsize": 9}
_LONG_KEY = {"ncols": 4, "columnspacing": 0.8, "labelspacing": 0.6, "fontsize": 7.5}
_MOST_LABELS = 21


class NetworkPicture(Frame):
    def __init__(self, scenario: Scenario, gain_map: GainMap | None, screen_kinds: Sequence[str]) -> None:
        self.scenario, self.map, self.screen_kinds = scenario, gain_map, screen_kinds
        super().__init__()

    def _lay_out(self) -> list[Any]:
        axes = self._axes(30, 170, 420, 420)
        centre, half_m = map_square(self.scenario, self.map)
        axes.set(xlim=(centre.real - half_m, centre.real + half_m), ylim=(centre.imag - half_m, centre.imag + half_m))
        axes.set_axis_off()
        thinning = min(1.0, (100 / self.scenario.users) ** 0.35)
        self.links = [
            LineCollection([], **look | {"linewidth": thinning * look["linewidth"]}) for look in _LINK_LOOKS.values()
        ]
        for lines in self.links:
            axes.add_collection(lines, autolim=False)
        self.users = add_users(axes)
        (self.handovers,) = axes.plot([], [], linestyle="", markersize=13, label="handover", **_HANDOVER_LOOK)
        sites = self._add_sites(axes)
        key: list[Any] = [
            *self.users,
            self.handovers,
            *(Line2D([], [], label=name, **look) for name, look in _LINK_LOOKS.items()),
        ]
        self.screens, self.beams = add_screens(axes, self.screen_kinds), add_beams(axes, self.scenario.has_beams)
        key += [one for one in (*self.screens.values(), self.beams) if not str(one.get_label()).startswith("_")]
        labels = [str(handle.get_label()).replace("\n", " ") for handle in key]
        spacing: dict[str, Any] = {"borderpad": 0, "handlelength": 1.6} | (_LONG_KEY if len(key) > 9 else _SHORT_KEY)
        axes.legend(key, labels, loc="upper center", bbox_to_anchor=(0.5, 0), frameon=False, **spacing)
        wraps = "; links that leave the hexagons wrap round" * (site_images(self.scenario).shape[1] > 1)
        words = wraps if self.map is None else f"; {add_coverage(axes, self.map)}"
        axes.text(
            0,
            1,
            f"{2 * half_m:.0f} m across{words}",
            size=9 if self.map is None else 8,
            va="bottom",
            transform=axes.transAxes,
        )
        self.load = self._add_load()
        return [*self.screens.values(), self.beams, *self.links, *self.users, self.handovers, *sites, *self.load]

    def _add_sites(self, axes: Axes) -> list[Any]:
        """Returns what is to stay on top of the links."""
        scenario, on_top = self.scenario, list[Any]()
        radius_m, sectors = scenario.cell_radius_m, scenario.network.sectors
        for number, site in enumerate(site_points(scenario).tolist()):
            if self.map is None:
                shape = {"radius": radius_m, "orientation": np.angle(hexagon_normals(scenario)[0])}
                axes.add_patch(RegularPolygon((site.real, site.imag), 6, **shape, facecolor="none", edgecolor="0.7"))
            for azimuth_deg in SECTOR_AZIMUTHS_DEG * (sectors > 1):
                border = np.exp(1j * math.radians(azimuth_deg + 60))
                edge = site + border * scenario.network.site_distance_m / 2 / towards_sides_m(scenario, border)
                axes.plot([site.real, edge.real], [site.imag, edge.imag], color="0.8", linewidth=0.6, zorder=1)
            box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "linewidth": 0.8}
            on_top.append(
                axes.text(site.real, site.imag, str(number * sectors), size=7, ha="center", va="center", bbox=box)
            )
        return on_top

    def _add_load(self) -> list[Any]:
        axes, stations = self._axes(42, 22, 420, 56), self.scenario.stations
        axes.set(xlim=(-0.5, stations - 0.5), ylim=(0, 1))
        axes.set_xticks(range(0, stations, -(-stations // _MOST_LABELS)))
        axes.set_yticks([0, 1], ["0", "100%"], size=8)
        axes.tick_params("x", labelsize=8)
        axes.spines[["top", "right"]].set_visible(False)
        return add_bars(axes, [{"facecolor": colour, "edgecolor": "none"} for colour in (ORANGE, BLUE)])

    def draw(self, shot: Snapshot) -> Array:
        network, points = shot.network, as_points(shot.positions_m)
        assert network is not None
        is_up = ~network.in_handover & [[shot.band_blocks > 0], [self.scenario.is_on("mmwave")]]
        shown = (is_up[MICROWAVE], is_up[MMWAVE] & ~network.blocked, is_up[MMWAVE] & network.blocked)
        for lines, band, users in zip(self.links, (MICROWAVE, MMWAVE, MMWAVE), shown, strict=True):
            ends = np.column_stack([points, network.serving_points[band]])[users]
            lines.set_segments(list(np.stack([ends.real, ends.imag], axis=-1)))
        place_users(self.users, shot, 55)
        place_screens(self.screens, shot.crowds, shot.time_s, 0)
        self.beams.set_verts(list(shot.beam_wedges_m))
        self.handovers.set_data(*shot.positions_m[network.in_handover.any(axis=0)].T)
        for band, bars in enumerate(self.load):
            left = np.arange(self.scenario.stations) + 0.4 * (band - 1)
            bars.set_verts(rectangles(left, left + 0.4, network.load[band]))
        return self._finish(shot.title, {88: network.caption})
