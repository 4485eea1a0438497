"""What every policy of the apps form does round its network: it picks the rows in use, and scales the outputs."""

from collections.abc import Callable
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from dualmode_env.arrays import Array, Observation
from dualmode_env.errors import InputError
from dualmode_env.spaces.apps.columns import Columns, as_columns, columns_in
from dualmode_env.spaces.apps.layout import has_app_rows
from dualmode_env.spaces.observations import is_single, select
from dualmode_env.spaces.terms import BANDS

HAS_JOB, UNACKED = map(Columns().features.index, ("has_job", "unacked_share"))
HANDOVER_WIDTH = 8  # of the network that rates a candidate


class Scales(NamedTuple):
    """Of a kind of entry, or as arrays of all entries."""

    offset: Any  # its value at an output of 0
    unit: Any  # its change for an output of 1, and the first noise's scale
    reach: Any  # beyond ± this, noise would no longer find the other choices, so training pulls it back


# Stored weights give their outputs in these offsets and units.
_SCALES = {
    "microwave_admit": Scales(0.0, 0.1, 0.3),
    "mmwave_admit": Scales(0.2, 0.1, 0.3),
    "order": Scales(0.0, 0.03, 0.6),
    "margin": Scales(0.025, 0.05, 0.75),
    "power": Scales(0.3, 0.1, 0.3),
    "probe": Scales(0.3, 0.3, 0.9),
    "stay": Scales(0.0, 0.04, 1.0),
    "handover": Scales(0.0, 0.04, 1.0),
    "beam": Scales(-0.5, 0.1, 0.7),  # A pick lasts until the next report, so at first few are tried.
}
# What a candidate is rated by, beside its own features. The first says whether it is to be rated.
_FOR_HANDOVER = (
    *("{band}_is_deciding", "{band}_snr_db", "{band}_above_usual_db", "{band}_load", "{band}_log_backlog"),
    *("{band}_log_usual_backlog", "{band}_overlap", "{band}_log_users", "{other}_sinr_db", "{other}_has_rate"),
    *("user_log_deadline", "user_has_job", "user_idle_slots"),
)


def handover_columns(candidates: int) -> Array:
    """(2, the other candidates, inputs)"""
    names = Columns(candidates).features

    def columns(band: str, other: str, rank: int) -> list[int]:
        own = [name for name in names if name.startswith(f"{band}_candidate_{rank}_") and "is_listed" not in name]
        return [names.index(name.format(band=band, other=other)) for name in (*_FOR_HANDOVER, *own)]

    return np.array(
        [[columns(band, other, rank) for rank in range(1, candidates)] for band, other in permutations(BANDS)]
    )


def entry_scales(columns: Columns) -> Scales:
    by_entry = [next(_SCALES[kind] for kind in _SCALES if kind in name) for name in columns.entries]
    return Scales(*np.array(by_entry, np.float32).T.copy())


def rows_in_use(observation: Observation) -> Array:
    """Their numbers, env × A + app. The other rows hold only zeros."""
    return np.flatnonzero(observation["features"][..., 0])


def take_rows(values: Array, rows: Array) -> Array:
    return values.reshape(len(values) * values.shape[1], *values.shape[2:]).take(rows, axis=0)


def features_for(columns: Columns, observation: Observation, rows: Array) -> Array:
    """Of these rows, as a policy that was made for `columns` reads them."""
    return as_columns(take_rows(observation["features"], rows), columns_in(observation).features, columns.features)


def act_by_rows(observation: Any, columns: Columns, entries_of: Callable[[Observation, Array], Array]) -> Array:
    """The action for one observation or a batch. `entries_of` gives it for the rows in use, in these columns."""
    if not has_app_rows(observation) or np.ndim(observation["features"]) not in (2, 3):
        raise InputError(
            'this policy needs the dictionary that an environment with actions="apps" gives, with all rows'
        )
    batch = {key: np.asarray(values) for key, values in observation.items()}
    batch = select(batch, None) if is_single(observation) else batch
    action = np.zeros(batch["reads"].shape, np.float32)
    if len(rows := rows_in_use(batch)):
        entries = as_columns(entries_of(batch, rows), columns.entries, columns_in(batch).entries)
        action.reshape(-1, action.shape[-1])[rows] = entries.clip(-1, 1)
    return action[0] if is_single(observation) else action
