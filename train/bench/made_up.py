"""Made-up files of a real size, to time their replay. Each function gives the overrides that replay its file."""

from pathlib import Path
from typing import Any

import numpy as np

from dualmode_env import Scenario, record_episode

_SAMPLES, _GRID_POINTS = 10_000, 200


def power_trace(folder: Path, scenario: Scenario) -> dict[str, Any]:
    power_dbm = np.random.default_rng(0).normal(-80, 3, (_SAMPLES, 6))
    np.savetxt(path := folder / "power.csv", power_dbm, "%.1f", ",")
    columns = {"microwave_columns": [1, 3, 5], "mmwave_columns": [2, 4, 6]}
    return {"path_loss": {"kind": "trace", "files": path, "sample_ms": scenario.slot_ms, **columns}}


def gain_map(folder: Path, scenario: Scenario) -> dict[str, Any]:
    """The scenario's own sites, among buildings, with about the gains of a street in sight."""
    sites_m = record_episode(scenario).sites_m
    axis_m = np.linspace(-1, 1, _GRID_POINTS) * (np.abs(sites_m).max() + 100)
    offsets_m = axis_m + 1j * axis_m[:, None] - (sites_m @ [1, 1j])[:, None, None]
    gain_db = -21 * np.log10(np.abs(offsets_m) + 10)
    is_built = np.arange(_GRID_POINTS) % 40 < 25
    gain_db[:, is_built & is_built[:, None]] = np.nan
    gains = {"microwave_gain_db": gain_db - 43, "mmwave_gain_db": gain_db - 61}
    np.savez(path := folder / f"map-{len(sites_m)}.npz", x_m=axis_m, y_m=axis_m, sites_m=sites_m, **gains)
    return {"path_loss": {"kind": "map", "file": path}}


def stream(folder: Path, scenario: Scenario) -> dict[str, Any]:
    """The scenario's video, as if it had been recorded."""
    video = scenario.traffic.video
    means = [1000 / video.frames_per_s, video.rate_mbit_per_s / video.frames_per_s]
    np.savetxt(
        path := folder / "stream.csv", np.random.default_rng(0).normal(1, 0.1, (_SAMPLES, 2)) * means, "%.4f", ","
    )
    columns = {"gap_column": 1, "time_unit": "ms", "size_column": 2, "size_unit": "mbit"}
    kinds = ["trace" if kind == "video" else kind for kind in scenario.traffic.kinds]
    return {"traffic": {"kind": kinds, "trace": {"files": path, "deadline_ms": video.deadline_ms, **columns}}}
