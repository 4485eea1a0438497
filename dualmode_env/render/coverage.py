"""A gain map under the users."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap

from dualmode_env.traces.gain_map import NO_COVERAGE_DB, GainMap

# Pale, so that the users stand out.
_COLOURS = LinearSegmentedColormap.from_list("gain", ["#FFFFFF", "#A6DBA0"]).with_extremes(bad="0.78")
_RANGE_DB = 50


def add_coverage(axes: Axes, gain_map: GainMap, origin_m: tuple[float, float] = (0, 0)) -> str:
    """Draws the strongest site's mmWave gain, and gives the words that explain it."""
    best_db = np.ma.masked_array(gain_map.gain_db[:, :, 1].max(axis=2), ~gain_map.is_covered)
    high_db = round(max(float(best_db.max()), NO_COVERAGE_DB + _RANGE_DB))
    x_m, y_m = gain_map.x_edges_m - origin_m[0], gain_map.y_edges_m - origin_m[1]
    limits = {"xlim": axes.get_xlim(), "ylim": axes.get_ylim()}
    axes.pcolorfast(x_m, y_m, best_db, cmap=_COLOURS, vmin=high_db - _RANGE_DB, vmax=high_db, zorder=0)
    axes.set(**limits)
    return f"green: mmWave gain, {high_db - _RANGE_DB} to {high_db} dB; grey: no coverage".replace("-", "−")
