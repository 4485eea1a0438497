"""A frame as plain ASCII text."""

import numpy as np

from dualmode_env.render.network import NetworkSnapshot, map_square
from dualmode_env.render.snapshot import SLOTS_LEFT_LABELS, Snapshot
from dualmode_env.world.layout import as_points, site_points

_ROWS, _COLUMNS = 21, 43  # A character is about twice as high as wide.
# Where users share a character, the later sign wins.
_SIGNS = {
    ".": "not served",
    "o": "microwave",
    "^": "mmWave",
    "&": "both bands",
    "x": "tried, blocked",
    "!": "failed",
    "+": "station",
}


def as_text(shot: Snapshot) -> str:
    bands = _cell_bands(shot) if shot.network is None else _stations(shot.network)
    jobs = zip(SLOTS_LEFT_LABELS, shot.jobs_by_slots_left, strict=True)
    counts = "   ".join(f"{label}: {count}" for label, count in jobs)
    return "\n".join([shot.title, *_map(shot), *bands, shot.jobs_caption, counts]) + "\n"


def _stations(network: NetworkSnapshot) -> list[str]:
    lines = [network.caption]
    for station, loads in enumerate(network.load.T):
        microwave, mmwave = own = network.serving == station
        lines.append(
            f"{station:2}: microwave {loads[0]:4.0%}, {microwave.sum():3} users   mmWave {loads[1]:4.0%}, "
            f"{mmwave.sum():3} users, {(mmwave & network.blocked).sum()} blocked   "
            f"{(own & network.in_handover).sum()} handing over"
        )
    return lines


def _cell_bands(shot: Snapshot) -> list[str]:
    airtime = {
        "#": shot.clear_airtime,
        "!": shot.failed_airtime,
        "x": shot.lost_airtime,
        "t": np.array(shot.training_airtime),
    }
    blocks = {"#": shot.blocks, "!": shot.failed_blocks}
    return [
        shot.microwave_caption,
        _bar({sign: counts.sum() / max(shot.band_blocks, 1) for sign, counts in blocks.items()}),
        shot.mmwave_caption,
        _bar({sign: shares.sum() for sign, shares in airtime.items()})
        + f" # data, {'! failed, ' * shot.has_errors}x lost, t beam training",
    ]


def _map(shot: Snapshot) -> list[str]:
    signs = list(_SIGNS)
    centre, extent_m, sites = 0j, shot.extent_m, np.zeros(1)
    if shot.network is not None:
        (centre, extent_m), sites = map_square(shot.network.scenario, shot.map), site_points(shot.network.scenario)
    place = (np.append(as_points(shot.positions_m), sites) - centre) / extent_m
    columns = np.rint((1 + place.real.clip(-1, 1)) / 2 * (_COLUMNS - 1)).astype(int)
    rows = np.rint((1 - place.imag.clip(-1, 1)) / 2 * (_ROWS - 1)).astype(int)
    sign = np.where(shot.found_blocked, signs.index("x"), shot.on_microwave + 2 * shot.on_mmwave)
    sign[shot.failed] = signs.index("!")
    grid = np.full((_ROWS, _COLUMNS), -1)
    np.maximum.at(grid, (rows, columns), np.append(sign, [signs.index("+")] * len(sites)))
    key = [f" {sign} {meaning}" for sign, meaning in _SIGNS.items() if sign != "!" or shot.has_errors]
    key += ["", f" {2 * extent_m:g} m across"]
    key += [""] * (_ROWS - len(key))
    edge = f"+{'-' * _COLUMNS}+"
    characters = np.array([*signs, " "])[grid]
    return [edge, *(f"|{''.join(row)}|{note}" for row, note in zip(characters, key, strict=True)), edge]


def _bar(shares: dict[str, float]) -> str:
    ends = np.rint(np.cumsum(list(shares.values())) * _COLUMNS).astype(int)
    filled = "".join(sign * width for sign, width in zip(shares, np.diff(ends, prepend=0).tolist(), strict=True))
    return f"[{filled:<{_COLUMNS}}]"
