"""Feeding the state from the worlds: an episode's start, and each stretch of slots."""

from collections.abc import Iterable, Sequence

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.kernels.tables import column
from dualmode_env.limits import require_memory
from dualmode_env.simulation.beams.state import Beams
from dualmode_env.simulation.beams.storage import begin_beams, store_paths
from dualmode_env.simulation.link.state import Link
from dualmode_env.simulation.link.storage import begin_link, new_link_env, store_link_stretch
from dualmode_env.simulation.network.state import Networks
from dualmode_env.simulation.network.storage import begin_network, store_stretch
from dualmode_env.simulation.sensor import Sensor
from dualmode_env.simulation.state import ENV, Apps, State
from dualmode_env.simulation.storage import new_env
from dualmode_env.spaces.terms import NOBODY
from dualmode_env.world.traffic import JOB
from dualmode_env.world.world import WorldModels, WorldSequence


class Feed:
    """Its methods return the state, which is a new one if the list of jobs had to grow."""

    withholds_uncounted_jobs = False

    def __init__(
        self,
        mixture: Sequence[WorldModels],
        num_envs: int,
        links: Link | None,
        networks: Networks | None,
        beams: Beams | None,
        sensor: Sensor | None,
    ) -> None:
        self.mixture, self.links, self.networks, self.beams, self.sensor = mixture, links, networks, beams, sensor
        self.new_link_envs = [new_link_env(models) for models in mixture]
        self.sequences = [WorldSequence(mixture) for _ in range(num_envs)]
        self.new_envs = np.array([new_env(place, models.scenario) for place, models in enumerate(mixture)], ENV)

    def begin_episodes(self, state: State, indices: Iterable[int], seeds: Sequence[int | None] | None) -> State:
        # NumPy copies records field by field, and bytes many times faster.
        raw_envs, raw_new_envs = (envs.view(np.uint8).reshape(len(envs), -1) for envs in (state.envs, self.new_envs))
        fading_key = state.envs["fading_key"]
        user, delay_class, frame_mbit = (column(Apps, state.apps, key) for key in ("user", "delay_class", "frame_mbit"))
        for index in indices:
            world = self.sequences[index].begin_episode(None if seeds is None else seeds[index])
            place = self.mixture.index(world.models)
            raw_envs[index] = raw_new_envs[place]
            if self.links is not None:
                begin_link(self.links, index, place, self.new_link_envs[place], world)
            if self.networks is not None:
                begin_network(self.networks, index, world)
            if self.beams is not None:
                begin_beams(self.beams, index, world)
            fading_key[index] = world.fading_key
            state.users[index] = state.apps[index] = state.observed_block_mbit[index] = 0
            apps = len(world.frame_mbit)
            user[index, :apps] = world.models.app_user
            delay_class[index, :apps] = world.deadline_slots
            frame_mbit[index, :apps] = world.frame_mbit
            state = self.draw_stretch(state, index)
        return state

    def draw_stretch(self, state: State, index: int) -> State:
        world, envs = self.sequences[index].world, state.envs
        stretch = world.draw()
        slots, users = stretch.clear.shape[-2:]
        gain_rows, probability_rows = len(stretch.snr_db[0]), stretch.los_probability.shape[-2]
        if self.networks is not None and world.models.is_network:
            store_stretch(self.networks, index, world.models, stretch)
        else:
            state.snr_db[index, 0, :gain_rows, :users] = stretch.snr_db[0]
            state.snr_db[index, 1, :gain_rows, :users] = stretch.snr_db[1]
            state.clear[index, :slots, :users] = stretch.clear
            state.los_probability[index, :probability_rows, :users] = stretch.los_probability
        envs["stretch_start"][index], envs["stretch_stop"][index] = stretch.start, stretch.stop
        envs["gain_rows"][index], envs["probability_rows"][index] = gain_rows, probability_rows
        if self.links is not None:
            store_link_stretch(self.links, index, world.models, stretch)
        if self.beams is not None and stretch.paths is not None:
            store_paths(self.beams, index, world, stretch)
        if self.sensor is not None:
            self.sensor.store(index, stretch.shadow and stretch.shadow.sensed_db, world.models.scenario.network.sectors)
        if (jobs := stretch.jobs) is None:
            return state
        if self.withholds_uncounted_jobs:
            jobs = jobs[jobs["arrival_slot"] + jobs["life_slots"] <= world.models.scenario.episode_slots]
        return _queue_jobs(state, index, jobs)


def _queue_jobs(state: State, index: int, new_jobs: Array) -> State:
    """List the new jobs behind those that still wait."""
    env = state.envs[index]
    old_jobs = state.jobs[index, : env["job_count"]]
    waiting = np.flatnonzero(old_jobs["app"] != NOBODY)
    count = len(waiting) + len(new_jobs)
    if count > state.jobs.shape[1]:
        shape = len(state.jobs), count + count // 4
        require_memory(shape[0] * shape[1] * JOB.itemsize, "the waiting jobs", "use fewer environments or jobs")
        jobs = np.zeros(shape, JOB)
        jobs[:, : state.jobs.shape[1]] = state.jobs
        state = state._replace(jobs=jobs)
    if len(waiting):
        moved = np.zeros(len(old_jobs), np.int32)
        moved[waiting] = np.arange(len(waiting))
        kept = old_jobs[waiting]
        ends = (column(Apps, state.apps, name)[index] for name in ("first_waiting", "last_waiting"))
        for links in (kept["next_waiting"], *ends):
            links[:] = moved.take(links, mode="clip")
        state.jobs[index, : len(waiting)] = kept
    state.jobs[index, len(waiting) : count] = new_jobs
    env["next_job"], env["job_count"] = len(waiting), count
    return state
