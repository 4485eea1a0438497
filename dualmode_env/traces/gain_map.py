"""Path gains by position, as a ray tracer gives them."""

import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.errors import InputError
from dualmode_env.files.cached import until_changed
from dualmode_env.files.text import checked_size_bytes
from dualmode_env.limits import require_memory
from dualmode_env.traces.map_rows import arrays_from_rows
from dualmode_env.traces.plausible import require_gains_db, require_sites_near
from dualmode_env.traces.table import TRACE_LIMIT_BYTES

NO_COVERAGE_DB = -400.0
_GAINS = ("microwave_gain_db", "mmwave_gain_db")
_ARRAYS = ("x_m", "y_m", "sites_m", *_GAINS)
_FARTHEST_M = 1e7


@dataclass(frozen=True, eq=False)
class GainMap:
    """A grid point stands for all that is nearer to it than to the others, out to the outermost points."""

    x_edges_m: Array  # (X + 1,) rising
    y_edges_m: Array
    sites_m: Array  # (sites, 2)
    gain_db: Array  # (Y, X, band, site)
    is_covered: Array  # (Y, X) by any site, on either band

    @property
    def corners_m(self) -> Array:
        """The lower left and the upper right."""
        return np.column_stack([self.x_edges_m[[0, -1]], self.y_edges_m[[0, -1]]])


def read_map(file: str) -> GainMap:
    return until_changed(_read_map, (file,))


def _read_map(files: tuple[str]) -> GainMap:
    path = Path(files[0])
    checked_size_bytes(path, "map", TRACE_LIMIT_BYTES)
    of_rows = None if path.suffix.lower() == ".npz" or zipfile.is_zipfile(path) else arrays_from_rows(path)
    try:
        return _checked(of_rows or _arrays(path))
    except InputError as error:
        raise InputError(f"map {path}: {error}") from None


def _arrays(path: Path) -> dict[str, Array]:
    try:
        with zipfile.ZipFile(path) as archive:
            members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
            if lacking := [name for name in _ARRAYS if name not in members]:
                raise InputError(f"it lacks {', '.join(lacking)}; a map has the arrays {', '.join(_ARRAYS)}")
            if (size_bytes := sum(members[name].file_size for name in _ARRAYS)) > TRACE_LIMIT_BYTES:
                raise InputError(f"it unpacks to {size_bytes:,} bytes, and the limit is {TRACE_LIMIT_BYTES / 1e6:g} MB")
            require_memory(4 * size_bytes, "reading it", "make it coarser")
            return {name: np.lib.format.read_array(archive.open(members[name]), allow_pickle=False) for name in _ARRAYS}
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, OSError, ValueError, EOFError, MemoryError, RuntimeError) as error:
        raise InputError(
            f"it is no .npz file of plain numbers, as numpy.savez writes, or is damaged: {error}"
        ) from None


def _checked(arrays: dict[str, Array]) -> GainMap:
    for name, array in arrays.items():
        if array.dtype.kind not in "iuf":
            raise InputError(f"{name} must hold real numbers, not {array.dtype}")
        if name not in _GAINS and not (np.abs(array) <= np.float64(_FARTHEST_M)).all():
            raise InputError(f"{name} must hold finite numbers within ±{_FARTHEST_M:g}")
    x_m, y_m, sites_m = (arrays[name].astype(float) for name in _ARRAYS[:3])
    for name, axis_m in (("x_m", x_m), ("y_m", y_m)):
        if axis_m.ndim != 1 or len(axis_m) < 2 or not ((np.diff(axis_m) > 0).all() or (np.diff(axis_m) < 0).all()):
            raise InputError(
                f"{name} must be a list of two or more coordinates that rise or fall; its shape is {axis_m.shape}"
            )
    if sites_m.ndim != 2 or sites_m.shape[1] != 2 or not len(sites_m):
        raise InputError(f"sites_m has the shape {sites_m.shape}, not (sites, 2)")
    require_sites_near(x_m, y_m, sites_m)
    shape = (len(sites_m), len(y_m), len(x_m))
    gain_db = np.empty((*shape[1:], 2, shape[0]), np.float32)
    for band, name in enumerate(_GAINS):
        gains = arrays[name]
        if gains.shape != shape:
            raise InputError(f"{name} has the shape {gains.shape}, but (sites, len(y_m), len(x_m)) is {shape}")
        require_gains_db(name, gains, x_m, y_m, sites_m)
        gain_db[:, :, band] = np.fmax(gains, NO_COVERAGE_DB).transpose(1, 2, 0)[np.ix_(y_m.argsort(), x_m.argsort())]
    is_covered = gain_db.max(axis=(2, 3)) > NO_COVERAGE_DB
    if not is_covered.any():
        raise InputError("it has no coverage: every gain is NaN or -inf")
    return GainMap(_edges_m(np.sort(x_m)), _edges_m(np.sort(y_m)), sites_m, gain_db, is_covered)


def _edges_m(axis_m: Array) -> Array:
    return np.concatenate([axis_m[:1], (axis_m[1:] + axis_m[:-1]) / 2, axis_m[-1:]])
