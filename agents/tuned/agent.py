"""The agent behind `tuned`, with or without networks that correct it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agents.base import carried_state
from agents.freedoms import parts_without
from agents.tuned.beams import look_ahead
from agents.tuned.constants import CONSTANTS, as_vector
from agents.tuned.correction import SHAPES, Corrections, Weights
from agents.tuned.decide import decide
from agents.tuned.rule import SHIFT
from dualmode_env.arrays import Array
from dualmode_env.spaces.apps.outlook import OF_LATE, empty_outlook
from dualmode_env.spaces.beams import entries_per_user
from dualmode_env.spaces.control import beam_entries, control_size, split_control
from dualmode_env.spaces.jobs import records
from dualmode_env.spaces.jobs.memory import memory_size
from dualmode_env.spaces.jobs.sight import Sight, read_beams_and_sensor, read_sight
from dualmode_env.spaces.jobs.situation import empty_situation
from dualmode_env.spaces.keys import SENSOR_KEY
from dualmode_env.spaces.observations import sizes_of
from dualmode_env.spaces.terms import MMWAVE

_KEPT_CANDIDATES = 32  # for training to see what the networks get


class ControlAgent:
    """With several sets of constants or weights, each environment of a batch plays its own.

    Its state is its `Memory`, and after that any running means of beam reports and the sensor.
    """

    sees_network = True

    def __init__(
        self, constants: Sequence[Mapping[str, float]], weights: Sequence[Weights] = (), without: Any = ()
    ) -> None:
        self.env_options: dict[str, Any] = {"actions": "control"}
        self.constants, self.unset = np.array([as_vector(one) for one in constants]), parts_without(without)
        self.networks = [
            np.array([one[name] for one in weights], np.float32).reshape(len(weights), *shape.matrix)
            for name, shape in SHAPES.items()
        ]

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        return self.decide(observation, state, episode_start)[:2]

    def decide(self, observation: Any, state: Any, episode_start: Any) -> tuple[Any, Any, Corrections]:
        """Also the networks, with their last inputs."""
        sight, single = read_sight(observation)
        envs, sizes = len(sight.cell.slot), sizes_of(observation)
        looks_ahead = sizes.reported_beams > 0 or SENSOR_KEY in observation
        memory_shape = envs, 2, memory_size(sight.mmwave) + looks_ahead * sizes.users * OF_LATE.itemsize // 4
        memory = carried_state(state, np.zeros((), np.float32), memory_shape, sight.cell.slot, episode_start)
        situation = empty_situation(sizes, kept_candidates=_KEPT_CANDIDATES)
        networks = Corrections(
            **dict(zip(SHAPES, self.networks, strict=True)),
            hidden=np.empty(SHAPES["job"].matrix[1], np.float32),
            bias=np.empty(1, np.float32),
            job_rows=records.as_rows(situation.jobs),
            choice_rows=records.as_rows(situation.choices),
            candidate_rows=records.as_rows(situation.candidates),
        )
        action = np.zeros((envs, control_size(sizes)), np.float32)
        constants, shifts = self.constants.view(CONSTANTS)[:, 0], np.zeros((envs, sizes.users), SHIFT)
        if looks_ahead:
            means = memory[:, MMWAVE, memory_size(sight.mmwave) :]
            picks = self._look_ahead(constants, observation, sight, sizes.reported_beams, means, shifts)
            split_control(action, sizes.apps, beam_entries(sizes)).beam[:] = picks
        decide(constants, networks, sight, situation, memory, shifts, action, beam_entries(sizes))
        for part in self.unset:
            getattr(split_control(action, sizes.apps, beam_entries(sizes)), part)[:] = 0
        return action[0] if single else action, memory, networks

    def _look_ahead(
        self, constants: Array, observation: Any, sight: Sight, reported: int, means: Array, shifts: Array
    ) -> Array:
        """Update the running means, write the shifts, and return the entries for beams."""
        of_late = means.copy()
        picks = np.zeros((*shifts.shape, entries_per_user(reported)), np.float32)
        outlook, seen = empty_outlook(reported, SENSOR_KEY in observation), read_beams_and_sensor(observation)
        look_ahead(constants, sight, *seen, of_late.view(OF_LATE), outlook, "beam" not in self.unset, shifts, picks)
        means[:] = of_late
        return picks.reshape(len(picks), -1)
