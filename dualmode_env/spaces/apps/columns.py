"""Which columns a batch's rows have, and how a policy that was made for others reads them."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from dualmode_env.arrays import Array
from dualmode_env.scenario.tables import MAX_STATIONS
from dualmode_env.spaces.apps import layout
from dualmode_env.spaces.apps.layout import FEATURE_LIMIT, FIRST_BIAS, USUAL_CANDIDATES, Scale
from dualmode_env.spaces.beams import FIRST_REPORTED, STEPS
from dualmode_env.spaces.terms import BANDS, MICROWAVE, MMWAVE, NOBODY, Sizes


class Columns(NamedTuple):
    """Those that every scenario has come first, then the beams', and then the sensor's."""

    candidates: int = USUAL_CANDIDATES  # or more
    reported_beams: int = 0
    has_sensor: bool = False

    @property
    def scales(self) -> dict[str, Scale]:
        return _scales(self)

    @property
    def features(self) -> tuple[str, ...]:
        return _features(self)

    @property
    def first_beam_entry(self) -> int:
        return FIRST_BIAS + len(BANDS) * self.candidates

    @property
    def entries(self) -> tuple[str, ...]:
        return _entries(self)

    @property
    def is_bias(self) -> Array:
        return np.isin(range(len(self.entries)), range(FIRST_BIAS, self.first_beam_entry))

    @property
    def setting_bands(self) -> list[int]:
        """For each entry, the band whose station sets it. A probe is of blockage, so it is the mmWave station's."""
        return [MICROWAVE if name.startswith(("microwave", "power")) else MMWAVE for name in self.entries]


@lru_cache(256)
def _scales(columns: Columns) -> dict[str, Scale]:
    groups = {"": layout.OF_AN_APP} | {f"{band}_": layout.OF_A_BAND for band in BANDS}
    groups |= {
        f"{band}_candidate_{rank}_": layout.OF_A_CANDIDATE for rank in range(1, columns.candidates) for band in BANDS
    }
    if columns.reported_beams:
        groups |= {"beam_": layout.OF_THE_BEAM} | {
            f"beam_{one}_": layout.OF_A_NEARBY_BEAM for one in layout.NEARBY_BEAMS
        }
    groups |= {f"beam_reported_{rank}_": layout.OF_A_REPORTED_BEAM for rank in range(columns.reported_beams)}
    groups |= {"lookahead_": layout.OF_THE_SENSOR} if columns.has_sensor else {}
    return {prefix + name: scale for prefix, group in groups.items() for name, scale in group.items()}


@lru_cache(256)  # A policy asks for the names in every slot.
def _features(columns: Columns) -> tuple[str, ...]:
    return tuple(_scales(columns))


@lru_cache(256)
def _entries(columns: Columns) -> tuple[str, ...]:
    reported = [f"reported_{rank}" for rank in range(columns.reported_beams)]
    return (
        *(f"{band}_{entry}" for band in BANDS for entry in ("admit", "order", "margin")),
        *("power", "probe"),
        *(f"{band}_stay" for band in BANDS),
        *(f"{band}_handover_{rank}" for rank in range(1, columns.candidates) for band in BANDS),
        *(f"beam_{pick}" for pick in (*STEPS, *reported) if reported),
    )


def columns_for(sizes: Sizes, has_sensor: bool) -> Columns:
    return Columns(max(sizes.candidates, USUAL_CANDIDATES), sizes.reported_beams, has_sensor)


@lru_cache(64)
def columns_of(features: int, entries: int, candidates: int | None = None) -> Columns:
    """From the widths of the rows and of their action, which no two layouts share. A wrapper may add features."""
    counts = [max(candidates, USUAL_CANDIDATES)] if candidates else range(USUAL_CANDIDATES, MAX_STATIONS + 1)
    fitting = [
        Columns(count, max(picks - FIRST_REPORTED, 0), has_sensor)
        for count in counts
        if (picks := entries - Columns(count).first_beam_entry) == 0 or picks > FIRST_REPORTED
        for has_sensor in (False, True)
    ]
    return min(fitting, key=lambda columns: abs(len(columns.scales) - features), default=Columns())


def columns_in(observation: Any) -> Columns:
    """Of an observation or its space."""
    return columns_of(*(np.shape(observation[key])[-1] for key in ("features", "reads", "stations")))


@lru_cache(64)
def _places(names: tuple[str, ...], wanted: tuple[str, ...]) -> tuple[Array, Array]:
    known = [name for name in wanted if name in names]
    return np.array(list(map(names.index, known))), np.array(list(map(wanted.index, known)))


def as_columns(values: Array, names: tuple[str, ...], wanted: tuple[str, ...]) -> Array:
    """Along the last axis, by name: without those that are not wanted, and with 0 for those that it lacks."""
    if names == wanted:
        return values
    (sources, targets), fitted = _places(names, wanted), np.zeros((*values.shape[:-1], len(wanted)), values.dtype)
    fitted[..., targets] = values[..., sources]
    return fitted


def observation_space(sizes: Sizes, columns: Columns) -> spaces.Dict:
    apps, candidates = sizes.apps, sizes.candidates
    return spaces.Dict(
        features=spaces.Box(-FEATURE_LIMIT, FEATURE_LIMIT, (apps, len(columns.features)), np.float32),
        reads=spaces.Box(0, 1, (apps, len(columns.entries)), np.float32),
        stations=spaces.Box(NOBODY, sizes.stations - 1, (apps, 2, candidates), np.int32),
        coupling=spaces.Box(0, 1, (apps, 2, candidates), np.float32),
    )
