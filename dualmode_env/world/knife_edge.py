"""What one screen takes from one ray: diffraction at four knife edges, by model B of TR 38.901, 7.6.4.2."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dualmode_env.arrays import Array
from dualmode_env.errors import InputError, broadcast_numbers
from dualmode_env.kernels.decorators import inlined, kernel
from dualmode_env.kernels.hashing import f32
from dualmode_env.kernels.vector_math import arctan2
from dualmode_env.world.layout import as_points
from dualmode_env.world.path_loss import LIGHT_M_PER_S

_MOST_LOSS_DB = 150.0


class Rays(NamedTuple):
    """From users towards stations. Each field is a float32 array, or in compiled code one ray's number."""

    heading_x: Any  # along the ground, of length 1
    heading_y: Any
    ground_m: Any
    cos_slope: Any
    sin_slope: Any


class Silhouette(NamedTuple):
    """A screen as one ray meets it."""

    is_between: Any  # the ray's ends
    miss_m: Any  # by how far the ray passes beside or above it; below 0 if it goes through
    # √detour by way of each edge, in √m, with the sign of the side on which that lies
    left: Any
    right: Any
    bottom: Any
    top: Any


def rays_along(offsets: Array, rise_m: Array) -> Rays:
    """`offsets` are complex."""
    x_m, y_m, rise_m = (np.ascontiguousarray(part, np.float32) for part in (offsets.real, offsets.imag, rise_m))
    ground_m = np.maximum(np.sqrt(x_m**2 + y_m**2), f32(1e-9))
    length_m = np.sqrt(ground_m**2 + rise_m**2)
    return Rays(x_m / ground_m, y_m / ground_m, ground_m, ground_m / length_m, rise_m / length_m)


def sharpness(carrier_ghz: ArrayLike) -> Array:
    """(π ÷ 2) √(π ÷ λ)"""
    return np.asarray(np.pi / 2 * np.sqrt(np.pi * np.multiply(carrier_ghz, 1e9) / LIGHT_M_PER_S), np.float32)


def amplitude_as_loss_db(amplitude: Array) -> Array:
    loss_db: Array = 20 * np.log10(1 / np.maximum(amplitude, 10 ** (-_MOST_LOSS_DB / 20)))
    return loss_db


@inlined
def ray_at(rays: Rays, place: Any) -> Rays:
    return Rays(
        rays.heading_x[place], rays.heading_y[place], rays.ground_m[place], rays.cos_slope[place], rays.sin_slope[place]
    )


@inlined
def _root_detour(before_m: Any, beyond_m: Any, aside_m: Any) -> Any:
    """Each √(a² + b²) − a is taken as b² ÷ (√(a² + b²) + a), of which float32 keeps the digits."""
    square = aside_m * aside_m
    near_m = np.sqrt(before_m * before_m + square) + abs(before_m)
    far_m = np.sqrt(beyond_m * beyond_m + square) + abs(beyond_m)
    backwards_m = (abs(before_m) - before_m) + (abs(beyond_m) - beyond_m)
    root = np.sqrt(square * (near_m + far_m) / (near_m * far_m + f32(1e-30)) + backwards_m)
    return root if aside_m >= 0 else -root


@inlined
def silhouette(ray: Rays, x_m: Any, y_m: Any, z_m: Any, half_width_m: Any, half_height_m: Any) -> Silhouette:
    """Its centre is at (x, y, z) from the user, and it is turned about that to face the ray, in either view."""
    along_m, aside_m = x_m * ray.heading_x + y_m * ray.heading_y, y_m * ray.heading_x - x_m * ray.heading_y
    up_ray_m, above_m = along_m * ray.cos_slope + z_m * ray.sin_slope, z_m * ray.cos_slope - along_m * ray.sin_slope
    rest_m, rest_of_ray_m = ray.ground_m - along_m, ray.ground_m / ray.cos_slope - up_ray_m
    return Silhouette(
        (along_m > 0) & (rest_m > 0),
        max(abs(aside_m) - half_width_m, abs(above_m) - half_height_m),
        _root_detour(along_m, rest_m, aside_m - half_width_m),
        _root_detour(along_m, rest_m, aside_m + half_width_m),
        _root_detour(up_ray_m, rest_of_ray_m, above_m - half_height_m),
        _root_detour(up_ray_m, rest_of_ray_m, above_m + half_height_m),
    )


@inlined
def _covered(low: Any, high: Any) -> Any:
    """The sum of two edges' F: (atan high − atan low) ÷ π."""
    return arctan2(high - low, f32(1) + high * low) * f32(1 / np.pi)


@inlined
def amplitude_past(screen: Silhouette, sharpness: Any) -> Any:
    across = _covered(sharpness * screen.left, sharpness * screen.right)
    return f32(1) - across * _covered(sharpness * screen.bottom, sharpness * screen.top)


@kernel
def _write_amplitudes(rays: Rays, screens: Array, amplitudes: Array) -> None:
    for place in range(len(amplitudes)):
        x_m, y_m, z_m, half_width_m, half_height_m, sharpness = screens[place]
        screen = silhouette(ray_at(rays, place), x_m, y_m, z_m, half_width_m, half_height_m)
        amplitudes[place] = amplitude_past(screen, sharpness) if screen.is_between else 1


def screen_loss_db(
    user_m: ArrayLike,
    station_m: ArrayLike,
    centre_m: ArrayLike,
    width_m: ArrayLike,
    height_m: ArrayLike,
    carrier_ghz: ArrayLike,
) -> Any:
    """What a screen costs the ray between a user and a station, by TR 38.901's model B. Arguments broadcast.

    Points are (…, 3), with the height last. A screen that stands on the ground has its centre at half its height.
    """
    points = {"user_m": user_m, "station_m": station_m, "centre_m": centre_m}
    user_m, station_m, centre_m = broadcast_numbers(points)
    for name, point in points.items():
        if np.shape(point)[-1:] != (3,):
            raise InputError(f"{name} must have x, y and the height on its last axis, but has shape {np.shape(point)}")
    others = {"the points": user_m[..., 0], "width_m": width_m, "height_m": height_m, "carrier_ghz": carrier_ghz}
    _, width_m, height_m, carrier_ghz = broadcast_numbers(others)
    if (width_m < 0).any() or (height_m < 0).any() or (carrier_ghz <= 0).any():
        raise InputError("width_m and height_m must be 0 or more, and carrier_ghz above 0")
    shape = width_m.shape
    link_m, screen_m = (np.broadcast_to(end_m - user_m, (*shape, 3)).reshape(-1, 3) for end_m in (station_m, centre_m))
    sizes = [np.ravel(part) for part in (width_m / 2, height_m / 2, sharpness(carrier_ghz))]
    screens, amplitudes = np.column_stack([screen_m, *sizes]).astype(np.float32), np.empty(len(link_m))
    _write_amplitudes(rays_along(as_points(link_m), link_m[:, 2]), screens, amplitudes)
    return amplitude_as_loss_db(amplitudes).reshape(shape)[()]
