"""An episode's rates, blockage and jobs, for analysis. No scheduler may see this."""

from dataclasses import dataclass

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.limits import require_memory
from dualmode_env.scenario import Scenario, ScenarioSource, load_scenario
from dualmode_env.simulation.batch import Batch
from dualmode_env.simulation.observation_keys import WITH_ALLOCATION, WITH_TRUE_LOS
from dualmode_env.simulation.state import Action
from dualmode_env.world.seeding import checked_seed
from dualmode_env.world.traffic import jobs_per_slot
from dualmode_env.world.world import World

RECORDED_JOB = np.dtype([("app", "i8"), ("arrival_slot", "i8"), ("deadline_slot", "i8"), ("size_mbit", "f8")])


@dataclass(frozen=True)
class Recording:
    """T is the episode's slots, M its users, A its apps and K its microwave blocks."""

    scenario: Scenario
    app_user: Array  # (A,)
    delay_class: Array  # (A,)
    positions_m: Array  # (T, M, 2), with the station at the origin
    block_mbit: Array  # (T, M, K)
    microwave_mbit: Array  # (T, M)
    mmwave_mbit: Array  # (T, M), if clear
    clear: Array  # (T, M)
    los_probability: Array  # (T, M)
    # By arrival, with the fields app, arrival_slot, deadline_slot (the last in which it can be served) and size_mbit.
    # Only jobs with deadline_slot < T count towards outage.
    jobs: Array


def record_episode(scenario: ScenarioSource = "cell-edge", seed: int = 0) -> Recording:
    """The episode that `reset(seed=seed)` begins."""
    loaded = load_scenario(scenario)
    slots, users, blocks = loaded.episode_slots, loaded.users, loaded.microwave.blocks
    jobs = loaded.apps / loaded.delay_classes + jobs_per_slot(loaded)
    slot_bytes = users * (4 * blocks + 32) + 3 * jobs * RECORDED_JOB.itemsize
    require_memory(slots * slot_bytes, f"a recording of {slots:,} slots", "lower episode_slots or users")
    batch = Batch([loaded], 1, [WITH_ALLOCATION, WITH_TRUE_LOS])
    first = batch.reset([0], [checked_seed(seed)])
    world = batch.world(0)
    rates = {key: np.empty((slots, users), np.float32) for key in ("microwave_mbit", "mmwave_mbit", "los_probability")}
    rates["block_mbit"] = np.empty((slots, users, blocks), np.float32)
    positions_m, clear = np.empty((slots, users, 2)), np.empty((slots, users), bool)
    idle = Action(np.zeros((1, 2 * loaded.apps), np.float32))
    for slot in range(slots):
        observation = batch.layout.of_single((batch.step(idle) if slot else first).observation)
        for key, rows in rates.items():
            rows[slot] = observation[key]
        positions_m[slot] = batch.positions_m(0)
        clear[slot] = batch.user_column("clear")[0]
    return Recording(
        scenario=loaded,
        app_user=world.models.app_user,
        delay_class=world.deadline_slots,
        positions_m=positions_m,
        clear=clear,
        jobs=_jobs(World(world.models, world.episode)),
        **rates,
    )


def _jobs(world: World) -> Array:
    scenario = world.models.scenario
    slots = scenario.episode_slots
    frame_slot, frame_app = np.meshgrid(
        np.arange(0, slots, scenario.delay_classes), np.flatnonzero(world.frame_mbit), indexing="ij"
    )
    parts = [(frame_app.ravel(), frame_slot.ravel(), world.frame_mbit[frame_app.ravel()])]
    while world.streams and world.drawn_slots < slots:
        listed = world.draw().jobs
        assert listed is not None
        parts.append((listed["app"], listed["arrival_slot"], listed["size_mbit"]))
    app, arrival_slot, size_mbit = map(np.concatenate, zip(*parts, strict=True))
    jobs = np.empty(len(app), RECORDED_JOB)
    jobs["app"], jobs["arrival_slot"], jobs["size_mbit"] = app, arrival_slot, size_mbit
    jobs["deadline_slot"] = arrival_slot + world.deadline_slots[app] - 1
    jobs = jobs[arrival_slot < slots]
    return jobs[np.argsort(jobs["arrival_slot"], kind="stable")]
