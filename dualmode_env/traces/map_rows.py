"""A map from a table with a row for each point and site."""

from pathlib import Path

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.limits import require_memory
from dualmode_env.traces import names
from dualmode_env.traces.fields import TraceError
from dualmode_env.traces.table import Column, Table, open_table
from dualmode_env.traces.values import require_numbers

_POINT, _SITE = ("x_m", "y_m"), ("site_x_m", "site_y_m")
_GAINS = {"microwave": "microwave_gain_db", "mmWave": "mmwave_gain_db"}
_LEAST_FILLED_SHARE = 0.05


def arrays_from_rows(path: Path) -> dict[str, Array]:
    """Those of a map's .npz file. A point without a row has no coverage."""
    with open_table(path) as table:
        if table.misfit:
            raise table.misfit
        columns = _columns(table)
        (x_m, x), (y_m, y) = (np.unique(columns[name].values.round(3), return_inverse=True) for name in _POINT)
        if len(x) < _LEAST_FILLED_SHARE * len(x_m) * len(y_m):
            raise TraceError(f"its points lie on no grid: {len(x):,} rows have {len(x_m):,} × {len(y_m):,} coordinates")
        sites_m, site = _sites(columns)
        shape = (len(sites_m), len(y_m), len(x_m))
        require_memory(48 * len(sites_m) * len(y_m) * len(x_m), "reading this map", "make it coarser")
        is_repeat = np.ones(len(x), bool)
        is_repeat[np.unique(np.ravel_multi_index((site, y, x), shape), return_index=True)[1]] = False
        problem = f"repeats an earlier row's point; with several sites, add the columns {' and '.join(_SITE)}"
        table.refuse_any(is_repeat, columns["x_m"], problem)
    arrays = {"x_m": x_m, "y_m": y_m, "sites_m": sites_m}
    for name in _GAINS.values():
        arrays[name] = np.full(shape, np.nan)
        arrays[name][site, y, x] = columns[name].values
    return arrays


def _columns(table: Table) -> dict[str, Column]:
    def is_named(column: Column, name: str) -> bool:
        if name in _GAINS.values():
            return _GAINS.get(names.band(column.name) or "") == name
        return names.folded(column.name) in (names.folded(name), names.folded(name)[:-1])

    found = {
        name: [one for one in table.columns if is_named(one, name)] for name in (*_POINT, *_GAINS.values(), *_SITE)
    }
    if not any(found[name] for name in _SITE):
        found = {name: columns for name, columns in found.items() if name not in _SITE}
    for name, columns in found.items():
        if len(columns) != 1:
            raise TraceError(f"a map needs one column named {name}; this table has {table.titles}")
        require_numbers(columns[0], table)
        if names.says_dbm(columns[0].label):
            raise TraceError(f"{columns[0].title!r} is a received power; take off the transmit power, to leave a gain")
        if name not in _GAINS.values():
            table.refuse_any(~np.isfinite(columns[0].values), columns[0], "is no coordinate")
    return {name: columns[0] for name, columns in found.items()}


def _sites(columns: dict[str, Column]) -> tuple[Array, Array]:
    """Where they are, in the order of their first rows, and each row's. A lone one stands at the highest gain."""
    if _SITE[0] not in columns:
        gains_db = columns["microwave_gain_db"].values
        best = np.where(gains_db < 0, gains_db, -np.inf).argmax()
        return np.array([[columns[name].values[best] for name in _POINT]]), np.zeros(len(columns["x_m"].values), int)
    places_m = np.column_stack([columns[name].values for name in _SITE])
    _, first, site = np.unique(places_m, axis=0, return_index=True, return_inverse=True)
    return places_m[np.sort(first)], first.argsort().argsort()[site.ravel()]
