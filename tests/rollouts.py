"""Episodes through the public interface alone, so that a release can play them. A rollout is its values by name.

Those in `ROLLOUTS` are longer than a stretch of 256 slots, and are followed by the next.
"""

from collections import defaultdict
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np

import agents
from dualmode_env import app_features, load_scenario, record_episode
from dualmode_env.sb3 import make_vec_env

IDS = [f"DualModeScheduling{form}-v0" for form in ("", "Allocation", "Compact", "Discrete")]
AGENTS = (
    *("paper", "paper-known-los", "paper-no-learning", "proportional-fair", "round-robin", "earliest-deadline"),
    *("random", "index", "pretrained", "untrained"),
)
PRESETS = ("cell-edge", "all-clear", "heavy-load", "crowded", "overloaded", "half-blocked", "bursty", "street", "xr")
TASKS = ("short-blockage", "fast-fading", "xr-nr", "city", "city-indoor", "city-large")
WITH_BEAMS = ("crowd", "city-beams")
STORED = Path(__file__).parent / "fixtures/format-2"
SLOTS = 300
STEPS = 2 * SLOTS + 5
# Unequal in users, apps, blocks and length, so that there is padding and episodes end at different steps.
MIXTURE = [
    {"base": "street", "users": 7, "episode_slots": 270, "microwave": {"bandwidth_mhz": 3.5}},
    {"base": "xr", "users": 5, "episode_slots": 290, "mmwave": {"bandwidth_mhz": 8}},
    {"base": "bursty", "users": 9, "episode_slots": 40, "blockage": {"redraw_ms": 130}},
    {"base": "half-blocked", "users": 3, "episode_slots": 25, "bands": "mmwave"},
]


def fixed_action(space, step):
    """The same on every machine, as it takes no rounding."""
    if isinstance(space, gym.spaces.Dict):
        apps = space["airtime"].shape[0]
        blocks = (np.arange(space["blocks"].shape[0]) // 20 + step) % apps
        return {"blocks": blocks, "airtime": np.where(np.arange(apps) % 5 == step % 5, 0.03, 0)}
    return ((np.arange(space.shape[0]) * 97 + step * 41) % 257 - 128) / 128 if space.shape else step % 5


def _for_each(action, count):
    if isinstance(action, dict):
        return {key: _for_each(part, count) for key, part in action.items()}
    return np.array([action] * count)


class Log(defaultdict):
    def __init__(self):
        super().__init__(list)

    def add(self, **named):
        for name, value in named.items():
            if isinstance(value, dict):
                self.add(**{f"{name}.{key}": part for key, part in value.items() if not key.startswith("_")})
            elif (value := np.array(value)).dtype == object:  # One observation or None for each environment.
                for part in value:
                    self.add(**{} if part is None else {name: part})
            else:
                self[name].append(value.ravel())

    def values_by_name(self):
        return {name: np.concatenate(parts) for name, parts in self.items()}


def world(preset, slots=2 * SLOTS):
    recording = vars(record_episode(load_scenario(preset, episode_slots=slots), seed=7))
    jobs = recording["jobs"]
    log = Log()
    log.add(jobs={name: jobs[name] for name in jobs.dtype.names})
    log.add(**{name: value for name, value in recording.items() if name not in ("scenario", "jobs")})
    return log.values_by_name()


def single(env_id, preset):
    env, log = gym.make(env_id, scenario=preset, episode_slots=SLOTS), Log()
    log.add(observation=env.reset(seed=7)[0])
    for step in range(STEPS):
        observation, reward, _, truncated, info = env.step(fixed_action(env.action_space, step))
        log.add(observation=observation, reward=reward, truncated=truncated, info=info)
        if isinstance(observation, dict):
            log.add(features=app_features(observation))
        if truncated:
            log.add(observation=env.reset()[0])
    return log.values_by_name()


def _steps(env, agent, count):
    (observation, _), state = env.reset(seed=7), None
    for _ in range(count):
        action, state = agent.predict(observation, state)
        observation, reward, _, _, info = env.step(action)
        yield observation, reward, info


def first_slots(name, scenario, **options):
    """Short, as in a network one turned tie soon changes everything."""
    agent, log = agents.make(name, **options), Log()
    env = gym.make("DualModeNetwork-v0", scenario=scenario, episode_slots=40, **agent.env_options)
    for observation, reward, info in _steps(env, agent, 40):
        log.add(observation=observation, reward=reward, info=info)
    return log.values_by_name()


def played(name, scenario):
    agent, log = agents.make(name), Log()
    where = {"scenario": MIXTURE} if scenario == "mixture" else {"scenario": scenario, "episode_slots": SLOTS}
    env = gym.make_vec("DualModeScheduling-v0", 2, **where, **agent.env_options)
    for _, reward, info in _steps(env, agent, STEPS):
        log.add(reward=reward, info=info)
    return log.values_by_name()


def mixture(env_id, mode):
    env = gym.make_vec(env_id, 5, scenario=MIXTURE, autoreset_mode=mode, reveal_los=True, threads=2)
    log = Log()
    log.add(observation=env.reset(seed=7)[0])
    for step in range(STEPS):
        observation, reward, _, truncated, info = env.step(_for_each(fixed_action(env.single_action_space, step), 5))
        log.add(observation=observation, reward=reward, truncated=truncated, info=info)
        if mode == "Disabled" and truncated.any():
            log.add(observation=env.reset(options={"reset_mask": truncated})[0])
    return log.values_by_name()


def stable_baselines(env_id):
    env, log = make_vec_env(env_id, 5, seed=7, scenario=MIXTURE), Log()
    log.add(observation=env.reset())
    for step in range(STEPS):
        observation, reward, done, infos = env.step(_for_each(fixed_action(env.action_space, step), 5))
        log.add(observation=observation, reward=reward, done=done)
        for info in infos:
            info.get("episode", {}).pop("t", None)
            log.add(info=info)
    return log.values_by_name()


ROLLOUTS = {
    " ".join([play.__name__, *words]): partial(play, *words)
    for play, cases in {
        world: [(preset,) for preset in PRESETS],
        single: [(env_id, preset) for env_id in IDS for preset in PRESETS],
        played: [(name, scenario) for name in AGENTS for scenario in (*PRESETS, "mixture")],
        mixture: [(env_id, mode) for env_id in IDS for mode in ("NextStep", "SameStep", "Disabled")],
        stable_baselines: [(env_id,) for env_id in IDS],
    }.items()
    for words in cases
}
SUITE_ROLLOUTS = (
    {f"world {task}": partial(world, task, 100) for task in TASKS + WITH_BEAMS}
    | {f"first_slots standard {task}": partial(first_slots, "standard", task) for task in TASKS + WITH_BEAMS}
    | {f"first_slots tuned {task}": partial(first_slots, "tuned", task, task=task) for task in TASKS + WITH_BEAMS}
)

# Walkers, sectors on a grid and streams' deadlines on the ideal link were wrong in the releases; all else repeats.
STANDING = {
    task: {"base": str(STORED / f"scenarios/{task}.toml"), "placement": "uniform"}
    for task in ("fast-fading", "xr-nr", "city", "city-indoor")
}
BY_RELEASE = {
    "75639cd": {name: play for name, play in ROLLOUTS.items() if name.split()[-1] in PRESETS[:-2]}
    | {"standing street": partial(single, IDS[0], {"base": "street", "placement": "uniform"})},
    "cb8a128": {
        f"{label} {task}": partial(play, scenario)
        for task, scenario in STANDING.items()
        for label, play in {
            "world": world,
            "control": partial(single, "DualModeNetwork-v0"),
            "priority": partial(single, IDS[0]),
            "standard": partial(played, "standard"),
            "stored rule": partial(played, str(STORED / "networks")),
        }.items()
    },
}
