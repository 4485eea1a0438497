"""A batch's jobs as tensors: their features, and the places of their outputs in the action."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from agents.learned.control_features import OTHER_CANDIDATES, control_features
from dualmode_env.arrays import Array
from dualmode_env.spaces.features import JobFeatures, job_features

# What a job's output is multiplied by. Past the two scores come the control action's margins, power and probe, and
# biases for two other stations on each band. There a whole unit would be far too much to explore with.
_PARTS_BY_APP = 6
OUTPUT_SCALES = {"priority": (1.0, 1.0), "control": (1.0, 1.0, *[0.25] * (4 + 2 * OTHER_CANDIDATES))}
# What is added to it first, so that an untrained policy serves its jobs, and at full power and size.
_CONTROL_OFFSETS = (0.5, 0.5, 0.0, 0.0, 0.5, 0.5, *[0.0] * (2 * OTHER_CANDIDATES))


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
        places, is_read, size = np.empty((len(env), 2), np.int64, order="F"), None, 2 * apps
        places[:, 0] = size * env + app
        places[:, 1] = places[:, 0] + apps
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
    apps, users = observation["app_user"].shape[1], observation["mmwave_mbit"].shape[1]
    candidates = observation["mmwave_candidates"].shape[1] // users if "mmwave_candidates" in observation else 1
    size, user = _PARTS_BY_APP * apps + 2 * users * candidates, observation["app_user"][jobs.env, jobs.app].astype(int)
    is_first = np.diff(jobs.env * users + user, prepend=-1) != 0
    has_margins, always = np.full(len(user), "mmwave_sinr_db" in observation), np.ones(len(user), bool)
    places = [part * apps + jobs.app for part in range(_PARTS_BY_APP)]
    is_read = [always, always, has_margins, has_margins, always, always]
    for band in range(2):
        for rank in range(1, 1 + OTHER_CANDIDATES):
            places.append(_PARTS_BY_APP * apps + (band * users + user) * candidates + min(rank, candidates - 1))
            is_read.append(is_first & (rank < candidates))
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
    action[:, : 2 * jobs.most_apps] = -1
    if jobs.is_read is None:
        return action.put_(jobs.places, entries)
    return action.put_(jobs.places[jobs.is_read], entries[jobs.is_read])


def as_outputs(action: Tensor, jobs: Jobs) -> Tensor:
    entries = action.take(jobs.places.T).T  # Output by output, as the network's are.
    return entries / (1 - entries.abs()).clamp(min=1e-7) / _scales(entries) - _offsets(entries)
