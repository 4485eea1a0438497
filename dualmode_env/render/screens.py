"""Screens on a frame's map: people as dots, and vehicles as bars of their true length along their way."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from dualmode_env.world.crowd import Crowd

_LOOKS: dict[str, dict[str, Any]] = {
    "people": {"linestyle": "", "marker": "o", "markersize": 3, "markeredgewidth": 0, "color": "#009E73"},
    "cars": {"linewidth": 1.2, "color": "#D55E00", "solid_capstyle": "butt"},
    "buses": {"linewidth": 2.6, "color": "#D55E00", "solid_capstyle": "butt"},
}
_MOST_SHOWN = 200_000  # More would only tint the map.


def add_screens(axes: Axes, kinds: Sequence[str]) -> dict[str, Line2D]:
    """Cars are not in the key beside buses, which it has no room for."""
    labels = {"people": "people", "cars": "_" * ("buses" in kinds) + "vehicles", "buses": "vehicles"}
    return {kind: axes.plot([], [], label=labels[kind], zorder=1.5, **_LOOKS[kind])[0] for kind in kinds}


def place_screens(lines: Mapping[str, Line2D], crowds: Mapping[str, Crowd], time_s: float, origin: complex) -> None:
    """`origin` is the point of the world that lies at the map's 0."""
    for kind, line in lines.items():
        crowd, axes = crowds[kind], line.axes
        assert axes is not None
        (west, east), (south, north) = axes.get_xlim(), axes.get_ylim()
        if (count := crowd.blockers.per_m2 * (east - west) * (north - south)) > _MOST_SHOWN:
            continue
        points, headings = crowd.within(time_s, complex(west, south) + origin, complex(east, north) + origin)
        if kind == "people":
            line.set(markersize=1.1, alpha=min(1.0, (2000 / count) ** 0.5))  # The key keeps the larger dot.
        else:
            points = points[:, None] + headings[:, None] * crowd.blockers.width_m * np.array([-0.5, 0.5, np.nan])
        line.set_data((points - origin).real.ravel(), (points - origin).imag.ravel())
