"""Small cells, rollouts and comparisons that the tests share."""

import copy

import gymnasium as gym
import numpy as np
from gymnasium.utils.env_checker import data_equivalence

from dualmode_env import load_scenario

PRIORITY, ALLOCATION = "DualModeScheduling-v0", "DualModeSchedulingAllocation-v0"
COMPACT, DISCRETE = "DualModeSchedulingCompact-v0", "DualModeSchedulingDiscrete-v0"
NETWORK, APPS = "DualModeNetwork-v0", "DualModeApps-v0"
IDS = (PRIORITY, ALLOCATION, COMPACT, DISCRETE)
TINY = {"users": 4, "episode_slots": 6}
CLASSICAL = ("paper", "paper-known-los", "paper-no-learning", "proportional-fair", "round-robin", "earliest-deadline")


def small(**overrides):
    """A cell in which both bands are fought over, and anyone may be blocked."""
    cell = load_scenario(
        users=6,
        episode_slots=40,
        radius_m=60,
        microwave={"bandwidth_mhz": 2.4, "shadowing_db": 4},
        mmwave={"bandwidth_mhz": 12},
        blockage={"users": "all", "min_los_probability": 0.5},
        load_mbit=0.1,
    )
    return load_scenario(cell, **overrides)


QUEUES = {
    "kind": ["video", "files", "frames"],
    "video": {"rate_mbit_per_s": 6, "frames_per_s": 120, "deadline_ms": 45},
    "files": {"size_mbit": 0.08, "arrivals_per_s": 90, "deadline_ms": 60},
}
THRONG = {"kind": "screens", "people": {"per_m2": 0.5, "speed_m_per_s": 3}, "buses": {"per_m2": 0.001}}
# Sizes lie on both sides of the lengths at which compiled loops, sorts and stretches of slots change method.
CELLS = {
    "frames": small(),
    "cut-off frame": small(episode_slots=23),
    "queues": small(traffic=QUEUES),
    "queues over stretches": small(users=2, traffic=QUEUES, episode_slots=520, placement="waypoint"),
    "uneven": small(users=3, apps_per_user=[1, 4, 2], load_mbit=[0.01, 0.5, 0.03, 0.2, 0.05, 2, 0.1]),
    "small jobs": small(users=9, load_mbit=0.02, beam_training_ms=1),
    "capped, so rates tie": small(
        load_mbit=0.013, microwave={"max_bits_per_s_per_hz": 2}, mmwave={"max_bits_per_s_per_hz": 0.37}
    ),
    "many apps and blocks": small(users=47, load_mbit=0.3, episode_slots=5, microwave={"bandwidth_mhz": 12.1}),
    "one of everything": small(
        users=1,
        apps_per_user=1,
        delay_classes=1,
        episode_slots=256,
        load_mbit=0.03,
        microwave={"bandwidth_mhz": 0.18},
        mmwave={"bandwidth_mhz": 0.36},
    ),
    "one slot": small(episode_slots=1),
    "microwave only": small(bands="microwave", episode_slots=15),
    "mmwave only": small(bands="mmwave", episode_slots=15),
    "never clear": small(blockage={"min_los_probability": 0, "max_los_probability": 0}, episode_slots=15),
    "screens over stretches": small(users=3, blockage=THRONG, traffic=QUEUES, episode_slots=520),
    "no beam training": small(beam_training_ms=0, episode_slots=15),
    "long beam training": small(beam_training_ms=9.9, episode_slots=15),
    "a load nobody can carry": small(load_mbit=1e6, episode_slots=15),
    "the least load": small(load_mbit=1e-6, episode_slots=15),
    "some rates are 0": small(microwave={"power_dbm": -88}, load_mbit=1e-6, episode_slots=15),
}


def make(env_id=PRIORITY, **options):
    return gym.make(env_id, **options).unwrapped


def same(first, second):
    """Equal bit for bit, in type and dtype too."""
    return data_equivalence(first, second, exact=True)


def row(batch, cell):
    return {key: rows[cell] for key, rows in batch.items()} if isinstance(batch, dict) else batch[cell]


def as_in_evaluation(env):
    """Without the jobs that are due after the last slot."""
    env._core.batch.withhold_uncounted_jobs()
    return env


def sampled(space, count, seed=0):
    space = copy.deepcopy(space)
    space.seed(seed)
    return [space.sample() for _ in range(count)]


def rollout(env, actions):
    """The results of these steps. A single environment is reset when it ends."""
    results = []
    for action in actions:
        results.append(env.step(action))
        if results[-1][3] is True:
            results.append(env.reset())
    return tuple(results)


def play(env, agent, seed, slots):
    """The last observation, info and agent state of an environment or a batch."""
    (observation, info), state = env.reset(seed=seed), None
    for _ in range(slots):
        action, state = agent.predict(observation, state)
        observation, _, _, _, info = env.step(action)
    return observation, info, state


def assert_mean(samples, expected, slack=0.0):
    """The mean of independent samples lies within 4.5 standard errors, plus `slack`, of what is expected."""
    samples = np.ravel(samples).astype(float)
    assert abs(samples.mean() - expected) <= 4.5 * samples.std() / np.sqrt(len(samples)) + slack
