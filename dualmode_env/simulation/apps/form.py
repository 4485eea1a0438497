"""The apps form of a batch. It turns the observation into rows, and their action into the control action."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from dualmode_env.arrays import Array, Observation
from dualmode_env.kernels.decorators import bind
from dualmode_env.kernels.threads import run_together, split
from dualmode_env.limits import require_memory
from dualmode_env.scenario import Scenario
from dualmode_env.scenario.tables import covering_slots
from dualmode_env.simulation.apps.act import write_control
from dualmode_env.simulation.apps.leeway import Played, empty_queues, write_leeway
from dualmode_env.simulation.apps.observe import Timetable, observe
from dualmode_env.simulation.apps.picks import write_picks, write_picks_leeway
from dualmode_env.simulation.batch import Batch
from dualmode_env.simulation.state import Output
from dualmode_env.spaces.actions import ActionForm, finite
from dualmode_env.spaces.apps.columns import columns_for, observation_space
from dualmode_env.spaces.apps.extras import Extras, extras_for, no_means, write_extras
from dualmode_env.spaces.apps.features import ASSUMED, Work, empty_work, nothing_remembered
from dualmode_env.spaces.apps.layout import AppRows
from dualmode_env.spaces.control import beam_entries, control_size
from dualmode_env.spaces.jobs.sight import BeamSight, Sight, read_beams_and_sensor, read_sight
from dualmode_env.spaces.terms import NOBODY, Action

_ROWS_IN_USE = 6  # as for the observation of a batch


def _assumed(scenario: Scenario) -> tuple[Any, ...]:
    """A station knows its timing and its antennas. It cannot know the stations that no user measures."""
    feedback_slots = covering_slots(scenario.link.feedback_ms, scenario.slot_ms)
    # A beam is about as wide as a panel's view over its columns, and most users share the top zenith.
    by_beams_db = 10 * np.log10(scenario.panels * scenario.beams.columns)
    return feedback_slots, (0, -np.inf), (by_beams_db if scenario.has_beams else scenario.network.side_lobe_db, -np.inf)


class _Views(NamedTuple):
    """What a copy must make anew."""

    sight: Sight
    true_los: Array  # This and the next two are empty where the observation lacks them.
    beams: BeamSight
    lookahead_db: Array
    extras: Extras
    ranges: list[tuple[Work, int, int]]
    kernels: dict[Any, Callable[..., None]]


class AppsForm(ActionForm):
    def __init__(self, batch: Batch, leading: tuple[int, ...]) -> None:
        envs, sizes = batch.num_envs, batch.sizes
        self.columns = columns_for(sizes, batch.sensor is not None)
        self.feature_names, self.action_names = self.columns.features, self.columns.entries
        self.space = spaces.Box(-1, 1, (sizes.apps, len(self.action_names)), np.float32)
        self.observation_space, self.for_beams = observation_space(sizes, self.columns), beam_entries(sizes)
        row_bytes = 4 * (len(self.feature_names) + 4 * len(self.action_names) + 4 * sizes.candidates)
        needed_bytes = _ROWS_IN_USE * envs * sizes.apps * row_bytes
        require_memory(needed_bytes, f"the rows of {envs:,} environments", "use fewer environments, users or apps")
        self.batch, self.shape = batch, (*leading, sizes.apps, len(self.action_names))
        self.assumed = np.array([_assumed(models.scenario) for models in batch.feed.mixture], ASSUMED)
        # Copies of what was last seen and asked for, which no caller can write to.
        self.seen = np.zeros(batch.layout.size, np.float32)
        self.reads, self.action = np.zeros((2, envs, *self.shape[-2:]), np.float32)
        self.serving = np.full((envs, sizes.apps), NOBODY)  # on mmWave
        self.controls = np.zeros((envs, control_size(sizes)), np.float32)
        self.has_new_beams = np.zeros((envs, sizes.users), bool)
        self.means = no_means(envs, sizes.users)
        self.queues, self._views = empty_queues(sizes), self._new_views()
        self.remembered = nothing_remembered(self._views.sight)

    def _new_views(self) -> _Views:
        batch, seen = self.batch, self.batch.layout.of_batch(self.seen)
        ranges = [(empty_work(batch.sizes), *bounds) for bounds in split(batch.num_envs, batch.threads)]
        extras = extras_for(self.columns, self.means)
        true_los = seen.get("los_probability", np.zeros((0, 0), np.float32))
        return _Views(read_sight(seen)[0], true_los, *read_beams_and_sensor(seen), extras, ranges, {})

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_views": None}

    @property
    def views(self) -> _Views:
        self._views = self._views or self._new_views()
        return self._views

    def _bound(self, kernel: Any, *arguments: Any) -> Callable[..., None]:
        kernels = self.views.kernels
        return kernels.get(kernel) or kernels.setdefault(kernel, bind(kernel, *arguments))

    def _run(self, kernel: Any, *arguments: Any) -> None:
        self._bound(kernel, *arguments)(*arguments)

    def observe(self, out: Output) -> Observation:
        batch, views = self.batch, self.views
        boxes: Any = self.observation_space.spaces
        assert batch.links is not None and batch.networks is not None
        self.seen[:] = out.observation
        rows = AppRows(*(np.zeros((batch.num_envs, *boxes[key].shape), boxes[key].dtype) for key in AppRows._fields))
        if batch.beams is not None:
            self.has_new_beams[:] = batch.beams.is_new
        envs, links, networks = batch.state.envs, batch.links, batch.networks
        timetable = Timetable(envs, links.env, links.users, networks.envs, networks.measure_phase, self.has_new_beams)
        shared = self.assumed, views.sight, views.true_los, timetable, self.remembered, rows
        run_together(self._bound(observe, *shared, *views.ranges[0]), [(*shared, *part) for part in views.ranges])
        if len(views.extras.outlook.row):
            self._run(
                write_extras, views.sight, views.beams, views.lookahead_db, self.has_new_beams, views.extras, rows
            )
        self.reads[:], self.serving[:] = rows.reads, rows.stations[:, :, 1, 0]
        return rows._asdict()

    def read(self, action: Any) -> Action:
        self.action.reshape(self.shape)[:] = finite("the action", action, self.shape, self.action.dtype).reshape(
            self.shape
        )
        cell, first = self.views.sight.cell, self.columns.first_beam_entry
        self._run(write_control, cell, self.action, self.controls, self.for_beams)
        if self.for_beams:
            self._run(write_picks, cell.app_user, self.reads, self.action, first, self.controls, self.for_beams)
        return Action(self.controls)

    def leeway(self, has_played: bool) -> Array:
        """Of the slot just played, before the next is observed."""
        if not has_played:
            self.reads[:] = 0
        state, networks = self.batch.state, self.batch.networks
        assert networks is not None
        asked = self.views.sight, self.reads, self.action, self.controls, self.for_beams
        played = Played(*asked, state.envs, state.apps, state.owners, networks.envs, networks.weighed)
        whole_box = np.repeat(np.array([-1, 1], np.float32), self.action.shape[2])
        leeway = np.tile(whole_box, self.serving.size).reshape(*self.serving.shape, 2, -1)
        self._run(write_leeway, played, self.queues, leeway)
        if self.for_beams:
            self._run(write_picks_leeway, self.reads, self.action, self.columns.first_beam_entry, leeway)
        return leeway
