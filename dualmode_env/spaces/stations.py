"""A network as its stations see it: an observation for each, and their actions joined into the network's."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dualmode_env.arrays import Array, Observation
from dualmode_env.spaces.actions import FORMS, Allocation, Summary, numbers
from dualmode_env.spaces.apps.columns import columns_in
from dualmode_env.spaces.apps.layout import has_app_rows
from dualmode_env.spaces.beams import entries_per_user
from dualmode_env.spaces.control import BIASES, BY_APP, SCORES, SET_BY, beam_entries, control_size, split_control
from dualmode_env.spaces.keys import KEYS
from dualmode_env.spaces.observations import sizes_of
from dualmode_env.spaces.terms import BANDS, NOBODY

_RATES = {"microwave_mbit": "microwave", "block_mbit": "microwave", "mmwave_mbit": "mmwave"}
SERVING_KEYS = tuple(f"{band}_station" for band in BANDS)
_NUMBERED = (*SERVING_KEYS, *(f"{band}_candidates" for band in BANDS), "beam", "cqi_beam", "reported_beams")


class StationView(dict[str, Array]):
    """What a station observes. Only its type tells it from the network's if that station serves every user."""


class AppStations:
    """As `Stations`, for the apps form. A station sees the rows of the apps that it serves on either band."""

    def __init__(self, network: Observation, stations: int | None = None) -> None:
        """Without `stations`, those after the last that serves an app are left out."""
        serving, envs = network["stations"][..., 0], len(network["reads"])
        station = np.arange(stations or serving.max() + 1)[:, None, None, None]
        self.count, self._setters = station.size * envs, serving[..., columns_in(network).setting_bands]
        is_own, self.observation = (serving == station).any(axis=-1), StationView()
        for key, values in network.items():
            is_shown = (
                self._setters == station if key == "reads" else is_own.reshape(is_own.shape + (1,) * (values.ndim - 2))
            )
            blank = values.dtype.type(NOBODY if key == "stations" else 0)
            self.observation[key] = np.where(is_shown, values, blank).reshape(self.count, *values.shape[1:])

    def join(self, action: Any) -> Array:
        by_station = numbers("the stations' action", action, (self.count, *self._setters.shape[1:]))
        joined: Array = np.take_along_axis(by_station.reshape(-1, *self._setters.shape), self._setters.clip(0)[None], 0)
        return joined.squeeze(0)


def stations_of(network: Observation, actions: str, stations: int | None = None) -> "Stations | AppStations":
    return AppStations(network, stations) if actions == "apps" else Stations(network, actions)


def is_whole_network(observation: Any) -> bool:
    if has_app_rows(observation):
        return not isinstance(observation, StationView) and np.max(observation["stations"]) > 0
    if not is_network(observation) or isinstance(observation, StationView):
        return False
    return bool(np.all(np.asarray(observation["microwave_station"]) != NOBODY))


def is_network(observation: Any) -> bool:
    return isinstance(observation, Mapping) and "microwave_station" in observation


class Stations:
    """One slot of a batch of n networks, as a batch of S × n cells: all the first stations, then all the second.

    `observation` is what these observe with the action form `actions`.
    """

    def __init__(self, network: Observation, actions: str = "priority") -> None:
        self.actions, (envs, users) = actions, network["mmwave_mbit"].shape
        app_user = network["app_user"].astype(np.intp)
        self.sizes = sizes_of(network)
        env, alone = np.arange(envs)[:, None], np.zeros((envs, users))
        # For each band, the row that serves each user or app.
        by_user = {band: network.get(f"{band}_station", alone).astype(np.intp) * envs + env for band in BANDS}
        self.rows = {"users": by_user, "apps": {band: rows[env, app_user] for band, rows in by_user.items()}}
        self.count = self.sizes.stations * envs
        self.observation: Any = StationView({key: self._split(key, values) for key, values in network.items()})
        self._small = FORMS[actions](self.sizes, (self.count,)) if actions in ("weights", "rule") else None
        if self._small is not None and isinstance(self._small.summary, Summary):
            self.observation = self._small.summary.of(self.observation)

    def _split(self, key: str, values: Array) -> Array:
        rows = self.rows.get(KEYS[key].extent.rows or "")
        if rows is None:
            return np.tile(values, (self.sizes.stations, 1))
        by_row = values.reshape(*rows["mmwave"].shape, -1)
        split, places = np.zeros((self.count, *by_row.shape[1:]), np.float32), np.arange(by_row.shape[1])
        if key in _NUMBERED:
            split.fill(NOBODY)
        for band in [_RATES[key]] if key in _RATES else BANDS:
            split[rows[band], places] = by_row
        return split.reshape(self.count, *values.shape[1:])

    def of_mmwave_stations(self, by_user: Array) -> Array:
        """From (S × n, M) to (n, M)."""
        values: Array = by_user[self.rows["users"]["mmwave"], np.arange(self.sizes.users)]
        return values

    def join(self, action: Any) -> Any:
        """The networks' action, of the form `joined_form(actions)`. Only a station's own entries are read."""
        if self.actions == "allocation":
            return self._join_allocation(action)
        if self._small is not None:
            action = self._small.read(action).scores
        rows = [self.rows["apps"][getattr(SET_BY, part)] for part in (BY_APP if self.actions == "control" else SCORES)]
        if self.actions == "control":
            sizes, by_user = self.sizes, self.rows["users"]
            in_a_cell = control_size(sizes._replace(candidates=1))
            if sizes.candidates > 1 and getattr(action, "shape", None) == (self.count, in_a_cell):
                cells = split_control(np.asarray(action), sizes.apps, beam_entries(sizes))  # Their biases do nothing.
                biases = np.zeros((self.count, sizes.users * sizes.candidates))
                action = np.hstack(cells._replace(**dict.fromkeys(BIASES, biases)))
            rows += [by_user[getattr(SET_BY, part)].repeat(sizes.candidates, axis=1) for part in BIASES]
            rows.append(by_user[SET_BY.beam].repeat(entries_per_user(sizes.reported_beams), axis=1))
        return self._own_entries("the stations' action", action, np.hstack(rows))

    def _own_entries(self, what: str, values: Any, rows: Array) -> Array:
        own: Array = numbers(what, values, (self.count, rows.shape[1]))[rows, np.arange(rows.shape[1])]
        return own

    def _join_allocation(self, action: Any) -> dict[str, Array]:
        Allocation.require_keys(action)
        stations, blocks = self.sizes.stations, self.sizes.blocks
        own = numbers("the stations' 'blocks'", action["blocks"], (self.count, blocks)).reshape(stations, -1, blocks)
        return {
            "blocks": own.transpose(1, 0, 2).reshape(-1, stations * blocks),
            "airtime": self._own_entries("the stations' 'airtime'", action["airtime"], self.rows["apps"]["mmwave"]),
        }


def joined_form(actions: str) -> str:
    """The small forms differ from station to station, so the network takes the scores that they give."""
    return "priority" if actions in ("weights", "rule") else actions
