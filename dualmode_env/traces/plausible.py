"""Whether a file's values can be what they claim to be. Every reader asks here."""

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.errors import InputError
from dualmode_env.traces import names
from dualmode_env.traces.fields import TraceError
from dualmode_env.traces.table import Column, Table

POWER_RANGE_DB = 500.0  # beyond it a value is a logger's code for "no reading", such as −999, or a total
_IMPLAUSIBLE_RISE_DB = 40.0  # some loggers write 0 or 255 for "no reading"
_STRONGEST_RECEIVED_DBM, _LOWEST_CODE = -20.0, -1.0
_DEEP_LINEAR_DIP = 0.01
_LEAST_USUAL_DB = 3.0  # a level in dB that is usually lower would at times be negative
_LEAST_PATH_LOSS_DB = 60.0  # and no SNR is usually as high
_TELLING_RISE_DB = 15.0
_BESIDE_A_SITE_M = 1.0  # where a formula may give 0 dB or more
_NEAR_A_MAP_M = 500.0


def is_no_reading(column: Column, reference_db: float | None = None) -> Array:
    """Where a logger wrote a code: a huge number, or one such as 0 or 99 that stands far above all readings."""
    values, name = column.values, column.label
    is_code: Array = (values > POWER_RANGE_DB) | ((values < -POWER_RANGE_DB) & np.isfinite(values))
    finite = values[np.isfinite(values) & ~is_code]
    may_be_high = names.says_relative(name) or (reference_db is not None and reference_db > _STRONGEST_RECEIVED_DBM)
    if may_be_high or not finite.size or (top := finite.max()) < _LOWEST_CODE:
        return is_code
    if (readings := finite[finite < top]).size:
        most_db = _STRONGEST_RECEIVED_DBM if names.says_received_power(name) else -_IMPLAUSIBLE_RISE_DB
        is_code |= (values == top) & (readings.max() <= most_db)
    else:
        is_code |= (values == 0) & (names.says_dbm(name) and not names.one_is_blocked(name))
    return is_code


def refuse_no_readings(column: Column, table: Table, reference_db: float | None = None) -> None:
    problem = 'is no power in dBm, but a code for "no reading"; leave a missing sample empty, and remove totals'
    table.refuse_any(is_no_reading(column, reference_db), column, problem)


def require_level_db(column: Column, table: Table, reference_db: float | None = None) -> None:
    """That it is in dB and falls under blockage. `reference_db` is its usual level, if the user has stated one."""
    refuse_no_readings(column, table, reference_db)
    finite = column.values[np.isfinite(column.values)]
    if not finite.size:
        return
    if not finite.any():
        raise TraceError(f'{column.title!r} is all 0, which loggers write for "no reading"; a steady link is not 0')
    usual_db = float(np.median(finite)) if reference_db is None else reference_db
    if finite.min() >= 0 and _seems_linear(finite, column.label, usual_db):
        raise TraceError(f"{column.title!r} seems to be in watts or another linear unit; save 10 log10 of it, in dB")
    if _seems_a_loss(finite, column.label, usual_db, reference_db is not None):
        raise TraceError(f"{column.title!r} seems to be a path loss, which rises under blockage; negate it")
    if usual_db > -POWER_RANGE_DB:
        problem = f"is far above the usual {usual_db:g} dBm; leave a missing sample empty"
        table.refuse_any(column.values >= max(0, usual_db + _IMPLAUSIBLE_RISE_DB), column, problem)


def _seems_linear(values: Array, name: str, usual: float) -> bool:
    """Of values that are never negative."""
    has_its_shape = usual < _LEAST_USUAL_DB or 0 < values.min() < _DEEP_LINEAR_DIP * usual
    return bool(names.says_linear(name) or values.max() <= 1 or (has_its_shape and not names.says_snr(name)))


def _seems_a_loss(values: Array, name: str, usual_db: float, is_stated: bool) -> bool:
    lowest, highest = values.min(), values.max()
    is_high = usual_db >= _LEAST_PATH_LOSS_DB and not is_stated
    only_rises = highest - usual_db >= max(_TELLING_RISE_DB, 3 * (usual_db - lowest)) and not names.says_snr(name)
    return bool((lowest >= 0 and (is_high or only_rises)) or (names.says_loss(name) and highest > -lowest))


def require_unit(column: Column, named: set[str], key: str, given: str) -> None:
    if given not in named:
        units = " or ".join(map(repr, sorted(named)))
        raise TraceError(f"{column.title!r} is in {units} by its name, but {key} is {given!r}; correct one of them")


def require_gains_db(name: str, gains_db: Array, x_m: Array, y_m: Array, sites_m: Array) -> None:
    """Of a map, (sites, Y, X)."""
    for gain_db, (site_x_m, site_y_m) in zip(gains_db, sites_m, strict=True):
        rows, columns = np.nonzero(gain_db >= 0)
        is_far = np.hypot(x_m[columns] - site_x_m, y_m[rows] - site_y_m) > _BESIDE_A_SITE_M
        is_wrong = is_far | (gain_db[rows, columns] > POWER_RANGE_DB)
        for row, column in zip(rows[is_wrong], columns[is_wrong], strict=True):
            raise InputError(
                f"{name} is {gain_db[row, column]:g} at ({x_m[column]:g}, {y_m[row]:g}); it must be a gain in dB, so "
                "negative, not a loss or a linear gain, with NaN for no coverage"
            )


def require_sites_near(x_m: Array, y_m: Array, sites_m: Array) -> None:
    low_m, high_m = np.array([[x_m.min(), y_m.min()], [x_m.max(), y_m.max()]])
    outside_m = np.linalg.norm(sites_m - sites_m.clip(low_m, high_m), axis=1)
    if outside_m.max() > max(_NEAR_A_MAP_M, float(np.linalg.norm(high_m - low_m))):
        raise InputError(
            f"site {outside_m.argmax()} lies {outside_m.max():,.0f} m outside the grid; "
            "give the sites and the grid in the same coordinates, in metres"
        )
