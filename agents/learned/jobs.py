"""A batch's jobs as tensors: their features, and the places of their outputs in the action."""

import itertools
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from agents.learned.control_features import OTHER_CANDIDATES, control_features
from dualmode_env.arrays import Array
from dualmode_env.spaces.control import BIASES, BY_APP, MARGINS, SCORES, beam_entries, control_size, split_control
from dualmode_env.spaces.features import JobFeatures, job_features
from dualmode_env.spaces.observations import sizes_of

# A job has an output for each part by app, and then on each band a bias for each of two other stations.
_CONTROL_OUTPUTS = (*BY_APP, *(part for part in BIASES for _ in range(OTHER_CANDIDATES)))
# What it is multiplied by. Past the scores, a whole unit would be far too much to explore with.
OUTPUT_SCALES = {
    actions: [1.0 if part in SCORES else 0.25 for part in parts]
    for actions, parts in (("priority", SCORES), ("control", _CONTROL_OUTPUTS))
}
# What is added to it first, so that an untrained policy serves its jobs, and at full power and size.
_CONTROL_OFFSETS = [0.5 * (part in (*SCORES, "power", "probe")) for part in _CONTROL_OUTPUTS]
_CLEARLY = 0.2  # an entry of the action


class Jobs(NamedTuple):
    """The apps of a batch that have a job; the others cost nothing."""

    features: Tensor  # (jobs, F)
    env: Tensor  # (jobs,)
    app: Tensor
    places: Tensor  # (jobs, outputs) in the flattened actions
    is_read: Tensor | None  # (jobs, outputs) whether the environment has a use for it; None if it has for all
    per_env: Tensor  # (environments,) jobs
    apps: Tensor  # (environments,) without padding
    frame_phase: Tensor  # (environments,) from 0 to 1; with the paper's traffic it tells when the next rewards come
    most_apps: int
    action_size: int

    def sum_by_env(self, values: Tensor) -> Tensor:
        return values.new_zeros((len(self.per_env), *values.shape[1:])).index_add_(0, self.env, values)

    def sum_of_read(self, values: Tensor) -> Tensor:
        """From (jobs, outputs) to (environments,)."""
        return self.sum_by_env((values if self.is_read is None else values * self.is_read).sum(dim=-1))

    def by_app(self, values: Tensor) -> Tensor:
        """From (jobs, n) to (environments, apps, n), with zeros for an app that has no job."""
        zeros = values.new_zeros((len(self.per_env), self.most_apps, values.shape[1]))
        return zeros.index_put((self.env, self.app), values)


def list_jobs(
    observation: Any, device: torch.device | str = "cpu", actions: str = "priority", more_features: Array | None = None
) -> Jobs:
    """From a batch's observation, as NumPy arrays. `more_features` is (environments, apps, n)."""
    features, env, app = listed = job_features(observation)
    delay_class = observation["delay_class"]
    envs, apps = delay_class.shape
    if actions == "control":
        features, (places, is_read, size) = control_features(observation, listed), _control_places(observation, listed)
    else:
        places, is_read, size = (2 * apps * env + app)[:, None] + (0, apps), None, 2 * apps
    frame_slots = np.maximum(delay_class.max(axis=1), 1)
    parts = (
        features if more_features is None else np.hstack([features, more_features[env, app]]),
        env,
        app,
        places,
        is_read,
        np.diff(env.searchsorted(np.arange(envs + 1))).astype(np.float32),
        np.maximum(np.count_nonzero(delay_class, axis=1), 1).astype(np.float32),
        (observation["slot"][:, 0] % frame_slots / frame_slots).astype(np.float32),
    )
    tensors: list[Any] = [None if part is None else torch.from_numpy(part).to(device) for part in parts]
    return Jobs._make([*tensors, apps, size])


def _control_places(observation: Any, jobs: JobFeatures) -> tuple[Array, Array, int]:
    """A user's biases are those of its first job."""
    sizes, user = sizes_of(observation), observation["app_user"][jobs.env, jobs.app].astype(int)
    size, is_first = control_size(sizes), np.diff(jobs.env * sizes.users + user, prepend=-1) != 0
    parts = split_control(np.arange(size), sizes.apps, beam_entries(sizes))._asdict()
    has_margins = "mmwave_sinr_db" in observation
    places = [parts[part][jobs.app] for part in BY_APP]
    is_read = [np.full(len(user), has_margins or part not in MARGINS) for part in BY_APP]
    for part, rank in itertools.product(BIASES, range(1, 1 + OTHER_CANDIDATES)):
        places.append(parts[part][user * sizes.candidates + min(rank, sizes.candidates - 1)])
        is_read.append(is_first & (rank < sizes.candidates))
    return np.column_stack(places) + size * jobs.env[:, None], np.column_stack(is_read), size


def _scales(outputs: Tensor) -> Tensor:
    return outputs.new_tensor(OUTPUT_SCALES["control"][: outputs.shape[-1]])


def _offsets(outputs: Tensor) -> Tensor | float:
    return outputs.new_tensor(_CONTROL_OFFSETS) if outputs.shape[-1] == len(_CONTROL_OFFSETS) else 0.0


def squeezed(outputs: Tensor) -> Tensor:
    """Into the action's box, with the same order and sign, where clipping would make ties."""
    scaled = (outputs + _offsets(outputs)) * _scales(outputs)
    return scaled / (1 + scaled.abs())


def as_action(outputs: Tensor, jobs: Jobs) -> Tensor:
    """An app without a job scores −1."""
    action, entries = outputs.new_zeros((len(jobs.per_env), jobs.action_size)), squeezed(outputs)
    action[:, : len(SCORES) * jobs.most_apps] = -1
    is_read = ... if jobs.is_read is None else jobs.is_read
    return action.flatten().index_put_((jobs.places[is_read],), entries[is_read]).view_as(action)


def beyond_means(action: Tensor, means: Tensor, jobs: Jobs) -> Tensor:
    """The outputs that give the action, less the means.

    No output gives ±1, as another scheduler's action may hold. Such an entry counts as "clearly on this side".
    """
    entries = action.take(jobs.places)
    side = entries.sign() * (entries.abs() >= 1)
    entries = torch.where(side == 0, entries, _CLEARLY * side)
    excess = entries / (1 - entries.abs()) / _scales(entries) - _offsets(entries) - means
    return excess * (side * excess >= 0)
