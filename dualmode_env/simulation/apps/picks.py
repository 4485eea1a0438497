"""The apps' picks of beams: from their entries to the control action's, and the entries' leeway."""

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import kernel
from dualmode_env.kernels.hashing import f32
from dualmode_env.simulation.apps.act import boxed
from dualmode_env.simulation.apps.leeway import HIGH, LOW
from dualmode_env.spaces.terms import NOBODY


@kernel
def write_picks(app_user: Array, reads: Array, action: Array, first: int, controls: Array, entries: int) -> None:
    """A row's entries for beams begin at `first`, and are the last `entries` of the control action."""
    each = action.shape[2] - first
    for env in range(len(action)):
        picks = controls[env, controls.shape[1] - entries :]
        picks[:] = 0
        for app in range(action.shape[1]):
            for entry in range(each):
                if reads[env, app, first + entry]:
                    picks[int(app_user[env, app]) * each + entry] = action[env, app, first + entry]


@kernel
def write_picks_leeway(reads: Array, action: Array, first: int, leeway: Array) -> None:
    """An entry only decides whether its beam is picked, for which it must be above 0 and all others."""
    for env in range(len(action)):
        for app in range(action.shape[1]):
            row, is_read, own = action[env, app], reads[env, app], leeway[env, app]
            picked, highest, second = NOBODY, f32(0), f32(0)
            for entry in range(first, len(row)):
                value = boxed(row[entry]) * is_read[entry]
                second = max(second, min(value, highest))
                picked, highest = (entry, value) if value > highest else (picked, highest)
            for entry in range(first, len(row)):
                if entry == picked:
                    own[LOW, entry] = second
                elif is_read[entry]:
                    own[HIGH, entry] = highest
