"""TR 38.901's antenna element, and panels of them with a grid of beams. Angles are in a panel's frame."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dualmode_env.arrays import Array
from dualmode_env.errors import InputError, broadcast_numbers
from dualmode_env.scenario.tables import Beams

SECTOR_AZIMUTHS_DEG = (30, 150, 270)  # So do the three panels of a station without sectors face.
_ZENITHS_DEG, _AZIMUTHS_DEG = (90, 150), (-60, 60)  # that a grid covers


def off_panels_deg(azimuth_deg: Array) -> Array:
    """(..., 3): the azimuth in each panel's frame."""
    off_deg: Array = (azimuth_deg[..., None] - np.array(SECTOR_AZIMUTHS_DEG, azimuth_deg.dtype) + 180) % 360 - 180
    return off_deg


def element_gain_db(zenith_deg: Array, azimuth_deg: Array) -> Array:
    gain_db: Array = 8 - np.minimum(12 * ((zenith_deg - 90) / 65) ** 2 + 12 * (azimuth_deg / 65) ** 2, 30)
    return gain_db


def line_gain(elements: Any, off_beam: Array) -> Array:
    """Of elements half a wavelength apart: sin²(n x) ÷ (n sin² x), with x = π ÷ 2 × the direction cosines' gap."""
    half_phase = np.pi / 2 * off_beam
    sine = np.sin(half_phase)
    is_on_beam = np.abs(sine) < 1e-5
    gain = np.asarray((np.sin(elements * half_phase) / (sine + is_on_beam)) ** 2 / elements)
    np.copyto(gain, elements, where=is_on_beam)
    return gain


def as_db(gain: Array) -> Array:
    gain_db: Array = 10 * np.log10(np.maximum(gain, 1e-30))
    return gain_db


def _beam_gain(
    zenith_deg: Array, azimuth_deg: Array, beam_zenith_deg: Array, beam_azimuth_deg: Array, rows: Any, columns: Any
) -> Array:
    zenith, azimuth, beam_zenith, beam_azimuth = map(
        np.radians, (zenith_deg, azimuth_deg, beam_zenith_deg, beam_azimuth_deg)
    )
    down_rows = line_gain(rows, np.cos(zenith) - np.cos(beam_zenith))
    across = line_gain(columns, np.sin(zenith) * np.sin(azimuth) - np.sin(beam_zenith) * np.sin(beam_azimuth))
    gain: Array = 10 ** (element_gain_db(zenith_deg, azimuth_deg) / 10) * down_rows * across
    return gain


def beam_gain_db(
    zenith_deg: ArrayLike,
    azimuth_deg: ArrayLike,
    beam_zenith_deg: ArrayLike,
    beam_azimuth_deg: ArrayLike,
    rows: ArrayLike,
    columns: ArrayLike,
) -> Any:
    """A panel's gain in dBi in one direction, with its beam steered in another. Arguments broadcast.

    The panel faces a zenith of 90° and an azimuth of 0°.
    """
    named = {"zenith_deg": zenith_deg, "azimuth_deg": azimuth_deg, "beam_zenith_deg": beam_zenith_deg}
    named |= {"beam_azimuth_deg": beam_azimuth_deg, "rows": rows, "columns": columns}
    zenith, azimuth, beam_zenith, beam_azimuth, *sizes = broadcast_numbers(named)
    if any(((size < 1) | (size % 1 != 0)).any() for size in sizes):
        raise InputError("rows and columns must be whole numbers of 1 or more")
    if any(((angle < 0) | (angle > 180)).any() for angle in (zenith, beam_zenith)):
        raise InputError("a zenith runs from 0°, which is straight up, to 180°; the horizon is at 90°")
    return as_db(_beam_gain(zenith, (azimuth + 180) % 360 - 180, beam_zenith, beam_azimuth, *sizes))[()]


def _middles(limits: tuple[int, int], steps: int) -> Array:
    return np.interp((np.arange(steps) + 0.5) / steps, (0, 1), limits).astype(np.float32)


def grid_deg(beams: Beams) -> tuple[Array, Array]:
    """The zeniths and the azimuths of a panel's beams."""
    return _middles(_ZENITHS_DEG, beams.zeniths), _middles(_AZIMUTHS_DEG, beams.azimuths)


def grid_gains(beams: Beams, zenith_deg: Array, azimuth_deg: Array) -> Array:
    """(..., 3 × azimuths × zeniths): the linear gain of all of a site's beams, in these directions from the site."""
    (beam_zeniths_deg, beam_azimuths_deg), off_deg = grid_deg(beams), off_panels_deg(azimuth_deg.ravel()).T
    towards = zenith_deg.ravel(), off_deg[:, None, None], beam_zeniths_deg[:, None], beam_azimuths_deg[:, None, None]
    gains = _beam_gain(*towards, beams.rows, beams.columns)  # The long axis comes last, where NumPy is quickest.
    return gains.reshape(3 * beams.per_panel, -1).T.reshape(*zenith_deg.shape, 3 * beams.per_panel)


def sweep_strides(beams: Beams) -> tuple[int, int]:
    """Azimuths and zeniths are thinned as equally as they divide, and rather zeniths."""
    one_in = beams.per_panel // beams.measured_per_panel
    strides = [(one_in // down, down) for down in range(one_in, 0, -1) if one_in % down == beams.zeniths % down == 0]
    return min((pair for pair in strides if beams.azimuths % pair[0] == 0), key=max)
