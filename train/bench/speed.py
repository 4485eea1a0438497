"""Steps per second, with resets and observations included. Each function gives a timer to call once a repeat."""

import importlib.util
import time
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

import agents
from dualmode_env import load_scenario

Timer = Callable[[], float]  # gives seconds per environment step

ENV_ID = "DualModeScheduling-v0"


def single(env: gym.Env[Any, Any], steps: int) -> Timer:
    """Random actions, drawn beforehand."""
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(97)]
    env.reset(seed=0)
    env.step(actions[0])

    def run() -> float:
        start_s = time.perf_counter()
        for step in range(steps):
            _, _, terminated, truncated, _ = env.step(actions[step % 97])
            if terminated or truncated:
                env.reset()
        return (time.perf_counter() - start_s) / steps

    return run


def mobile_env() -> Timer | None:
    if importlib.util.find_spec("mobile_env") is None:
        return None
    return single(gym.make("mobile_env:mobile-large-central-v0"), 20)  # Its scenario with 30 users.


def batch(num_envs: int, agent_name: str | None = None, idle: bool = False, **options: Any) -> Timer:
    """One whole episode and its reset. Without an agent, scores are random, or with `idle` all −1."""
    agent = agents.make(agent_name) if agent_name else None
    env: Any = gym.make_vec(ENV_ID, num_envs, **options, **(agent.env_options if agent else {}))
    slots = env.scenario.episode_slots
    scores = (
        np.random.default_rng(0).uniform(-1, -1 if idle else 1, (7, num_envs, 2 * env.scenario.apps)).astype(np.float32)
    )

    observation = env.reset(seed=0)[0]

    def run(slots: int = slots) -> float:
        nonlocal observation
        start_s, state = time.perf_counter(), None
        for slot in range(slots):
            action, state = agent.predict(observation, state) if agent else (scores[slot % 7], None)
            observation = env.step(action)[0]
        observation = env.reset()[0]
        return (time.perf_counter() - start_s) / (slots * num_envs)

    run(min(slots, 2))
    return run


def serving_all(num_envs: int, scenario: Any, actions: str) -> Timer:
    """One whole episode and its reset, in which every job is served in full: the same in both action forms."""
    env: Any = gym.make_vec(ENV_ID, num_envs, scenario=scenario, actions=actions)
    action, slots = np.zeros(env.action_space.shape, np.float32), env.scenario.episode_slots
    if actions == "control":
        action[:, : 2 * env.scenario.apps] = 1
    env.reset(seed=0)
    env.step(action)

    def run() -> float:
        start_s = time.perf_counter()
        env.reset()
        for _ in range(slots):
            env.step(action)
        return float((time.perf_counter() - start_s) / (slots * num_envs))

    return run


def app_ppo(num_envs: int, workers: int, steps: int) -> Timer:
    """`train.sb3`'s default training on city, from scratch."""
    import torch

    from train.learning.learner import build_model
    from train.learning.recipes import choose_recipe

    torch.set_num_threads(1)
    recipe = choose_recipe("ppo", "apps", {"n_envs": num_envs})
    model = build_model(recipe, [load_scenario("city")], 0, lambda: 0.0, workers=workers)
    model.learn(steps)

    def run() -> float:
        start_s, before = time.perf_counter(), model.num_timesteps
        model.learn(steps, reset_num_timesteps=False, log_interval=None)
        return float((time.perf_counter() - start_s) / (model.num_timesteps - before))

    return run


def deciding(num_envs: int, task: str, agent_name: str) -> Callable[[], float]:
    """A shipped agent's time for an episode's decisions, over the environment's for its steps and reset."""
    agent = agents.make(agent_name, task=task)
    env: Any = gym.make_vec(ENV_ID, num_envs, scenario=task, **agent.env_options)
    env.step(agent.predict(env.reset(seed=0)[0])[0])

    def run() -> float:
        start_s, agent_s, state = time.perf_counter(), 0.0, None
        observation = env.reset()[0]
        for _ in range(env.scenario.episode_slots):
            asked_s = time.perf_counter()
            action, state = agent.predict(observation, state)
            agent_s += time.perf_counter() - asked_s
            observation = env.step(action)[0]
        return agent_s / (time.perf_counter() - start_s - agent_s)

    return run


def resets(num_envs: int, **options: Any) -> Timer:
    """The resets' part of an environment step."""
    env: Any = gym.make_vec(ENV_ID, num_envs, **options)
    env.reset(seed=0)

    def run() -> float:
        start_s = time.perf_counter()
        env.reset()
        return float((time.perf_counter() - start_s) / (env.scenario.episode_slots * num_envs))

    return run


def training_share(scenario: Any, steps: int) -> Callable[[], float]:
    """The share of `train.sb3`'s default training that the environment and its adapter take."""
    import torch

    from train.learning.learner import build_model
    from train.learning.recipes import choose_recipe

    torch.set_num_threads(1)
    model = build_model(choose_recipe("ppo", None, {}), [scenario], 0, lambda: 0.0)
    step_wait, step_times_s = model.env.step_wait, []

    def timed_step() -> Any:
        start_s = time.perf_counter()
        result = step_wait()
        step_times_s.append(time.perf_counter() - start_s)
        return result

    model.env.step_wait = timed_step
    model.learn(1)

    def run() -> float:
        step_times_s.clear()
        start_s = time.perf_counter()
        model.learn(steps, reset_num_timesteps=False)
        return sum(step_times_s) / (time.perf_counter() - start_s)

    return run
