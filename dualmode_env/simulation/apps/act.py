"""From the apps' action to the control action."""

from typing import Any

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import inlined, kernel
from dualmode_env.kernels.hashing import f32
from dualmode_env.spaces.apps.features import leads_its_user
from dualmode_env.spaces.apps.layout import ADMIT, MARGIN, ORDER, POWER, PROBE, bias_column, column_of
from dualmode_env.spaces.control import OUTRIGHT, control_of
from dualmode_env.spaces.jobs.sight import CellSight
from dualmode_env.spaces.terms import MICROWAVE, MMWAVE


@inlined
def boxed(entry: Any) -> Any:
    return min(max(entry, f32(-1)), f32(1))


@inlined
def score_of(row: Array, band: int) -> Any:
    """Above 0, as if the job were admitted."""
    return f32(0.5) + f32(0.25) * boxed(row[column_of(band, ORDER)])


@kernel
def write_control(cell: CellSight, action: Array, controls: Array, for_beams: int) -> None:
    """The entries of an app without a job are left as they were, as nothing reads them."""
    apps, users = action.shape[1], cell.los_last.shape[1]
    for env in range(len(action)):
        control = control_of(controls[env], apps, for_beams)
        candidates = len(control.mmwave_bias) // users
        for app in range(apps):
            row = action[env, app]
            if cell.slots_left[env, app] > 0:
                control.microwave_score[app] = score_of(row, MICROWAVE) * (row[column_of(MICROWAVE, ADMIT)] >= 0)
                control.mmwave_score[app] = score_of(row, MMWAVE) * (row[column_of(MMWAVE, ADMIT)] >= 0)
                control.microwave_margin[app] = row[column_of(MICROWAVE, MARGIN)]
                control.mmwave_margin[app] = row[column_of(MMWAVE, MARGIN)]
                control.power[app], control.probe[app] = row[POWER], row[PROBE]
            if candidates > 1 and leads_its_user(cell, env, app):
                first = np.int64(cell.app_user[env, app]) * candidates
                for rank in range(candidates):
                    control.microwave_bias[first + rank] = _bias(row[bias_column(MICROWAVE, rank)])
                    control.mmwave_bias[first + rank] = _bias(row[bias_column(MMWAVE, rank)])


@inlined
def _bias(entry: Any) -> Any:
    return f32(OUTRIGHT) if entry >= 1 else entry
