"""`train.compare` plays what a Stable-Baselines3 model does in its own environment, or names the cause."""

import threading

import gymnasium as gym
import numpy as np
import pytest
import supersuit
import torch
from gymnasium import wrappers
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecFrameStack, VecMonitor, VecNormalize

import train
from agents import SetPolicy
from dualmode_env import DualModeSchedulingEnv, InputError, load_scenario, parallel_env
from dualmode_env.sb3 import make_vec_env
from train.evaluation.agent_groups import as_agent
from train.evaluation.episodes import episode_seeds
from train.evaluation.models import model_agent

CELL = load_scenario(users=6, episode_slots=20, load_mbit=12)
PRIORITY, COMPACT, DISCRETE = (f"DualModeScheduling{name}-v0" for name in ("", "Compact", "Discrete"))
EPISODES = 5

pytestmark = pytest.mark.filterwarnings("ignore:.*we assumed")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def single(env_id=COMPACT, **options):
    return gym.make(env_id, scenario=CELL, **options)


def batch(env_id=COMPACT, **options):
    return make_vec_env(env_id, 3, scenario=CELL, **options)


def trained(env, policy="MlpPolicy"):
    if isinstance(env.action_space, gym.spaces.Discrete):
        return DQN(policy, env, buffer_size=100, seed=0).learn(30)
    model = PPO(policy, env, n_steps=16, batch_size=16, n_epochs=1, seed=0).learn(16)
    for weights in model.policy.parameters():  # So that what it sees matters.
        weights.data += 0.3 * torch.randn_like(weights)
    return model


def loaded(model, **options):
    model.save("model")
    return type(model).load("model", **options)


def compared(model, scenario=CELL):
    return [row["outage"] for row in train.compare([model], scenario, EPISODES).episodes]


def in_its_own_environment(model):
    outages, env = [], model.env
    for seed in episode_seeds("test", 0, EPISODES):
        env.seed(seed if isinstance(env.unwrapped, DummyVecEnv) else [seed] * env.num_envs)
        observation, dones = env.reset(), [False]
        while not dones[0]:
            observation, _, dones, infos = env.step(model.predict(observation, deterministic=True)[0])
        outages.append(infos[0]["outage"])
    return outages


class Contrary(SetPolicy):
    def _predict(self, observation, deterministic=False):
        return -super()._predict(observation, deterministic)


class SeesItsReward(gym.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation - np.float32(9 * reward), reward, *rest


class HoldsItsAction(gym.Wrapper):
    def step(self, action):
        self.env.step(action)
        return self.env.step(action)


WRAPPED = {
    "transformed": lambda: wrappers.TransformObservation(single(), lambda seen: -2 * seen, None),
    "normalised": lambda: VecNormalize(batch()),
    "normalised for dqn": lambda: VecNormalize(batch(DISCRETE)),
    "normalised singly": lambda: wrappers.NormalizeObservation(single()),
    "stacked": lambda: VecFrameStack(batch(), 4),
    "stacked singly": lambda: wrappers.FrameStackObservation(single(), 2),
    "rescaled action": lambda: wrappers.RescaleAction(single(), np.float32(0), np.float32(1)),
    "sees a changed reward": lambda: SeesItsReward(wrappers.TransformReward(single(), lambda reward: -reward)),
    "timed": lambda: wrappers.TimeAwareObservation(single()),
    "all at once": lambda: VecNormalize(VecFrameStack(DummyVecEnv([lambda: SeesItsReward(single())] * 2), 2)),
}
UNTOLD = {"held": lambda: HoldsItsAction(single()), "flat": lambda: wrappers.FlattenObservation(single(PRIORITY))}


@pytest.mark.parametrize("name", [*WRAPPED, *UNTOLD])
@pytest.mark.slow_but("singly", "all at once", "held", "flat", "^normalised$", "rescaled")
def test_a_model_plays_through_its_wrappers(name):
    model = trained((WRAPPED | UNTOLD)[name]())
    outages, again = compared(model), compared(loaded(model, env=model.env))
    if normaliser := model.get_vec_normalize_env():
        assert normaliser.training
        normaliser.training = False
    elif name == "normalised singly":
        model.env.envs[0].set_wrapper_attr("update_running_mean", False)
    assert outages == again == pytest.approx(in_its_own_environment(model))


@pytest.mark.parametrize("name", WRAPPED)
def test_a_loaded_model_that_had_wrappers_is_refused(name):
    with pytest.raises(InputError, match=r"wrapper|VecNormalize"):
        compared(loaded(trained(WRAPPED[name]())))


def test_a_normalised_model_is_refused_on_a_bare_environment_and_plays_with_its_saved_statistics():
    model = trained(VecNormalize(batch()))
    model.env.save("statistics.pkl")
    with pytest.raises(InputError, match="VecNormalize"):
        compared(loaded(model, env=batch()))
    assert compared(loaded(model, env=VecNormalize.load("statistics.pkl", batch()))) == compared(model)


@pytest.mark.parametrize(
    ("make_env", "policy"),
    [
        (lambda: batch(DISCRETE), "MlpPolicy"),
        (lambda: VecNormalize(batch(), norm_obs=False), "MlpPolicy"),
        (lambda: VecMonitor(DummyVecEnv([single])), "MlpPolicy"),
        (lambda: batch(PRIORITY), "MultiInputPolicy"),
        (lambda: batch(PRIORITY, actions="control"), "MultiInputPolicy"),
        (lambda: batch(PRIORITY), Contrary),
        (UNTOLD["flat"], "MlpPolicy"),
        (lambda: wrappers.FlattenObservation(single(PRIORITY, actions="control")), "MlpPolicy"),
    ],
)
def test_a_loaded_model_without_such_wrappers_plays_and_the_assumption_is_stated(make_env, policy):
    model = trained(make_env(), policy)
    with pytest.warns(UserWarning, match="assumed no wrappers"):
        assert compared(loaded(model)) == compared(model) == pytest.approx(in_its_own_environment(model))


def test_a_model_that_was_told_rho_keeps_it_and_its_mark():
    model = trained(single(reveal_los=True))
    assert train.compare([loaded(model)], CELL, 1)[0]["knows_los"]
    assert compared(loaded(model)) == compared(model) == pytest.approx(in_its_own_environment(model))
    del model.action_space.dualmode_form  # As a model of the first release.
    assert "and no reveal_los" in str(train.compare([loaded(model)], CELL, 1))
    assert train.compare([loaded(model, env=single(reveal_los=True))], CELL, 1)[0]["knows_los"]


@pytest.mark.parametrize("is_noted", [True, False], ids=["noted", "of release 1.0"])
@pytest.mark.parametrize("scenario", [CELL, load_scenario("city", users=3, episode_slots=20)], ids=["cell", "network"])
@pytest.mark.parametrize("actions", ["priority", "control"])
def test_a_flat_model_keeps_its_form(actions, scenario, is_noted):
    model = loaded(
        PPO("MlpPolicy", wrappers.FlattenObservation(gym.make(PRIORITY, scenario=scenario, actions=actions)))
    )
    if is_noted:
        model.observation_space.high[:] = np.inf  # The bounds are not asked.
    else:
        del model.action_space.dualmode_form
    agent = as_agent(model)
    assert (agent.env_options, agent.sees_network) == ({"actions": actions}, scenario.stations > 1)


def test_what_cannot_be_told_of_an_off_policy_model_is_said():
    model = loaded(trained(VecNormalize(batch(DISCRETE))), env=batch(DISCRETE))
    row = train.compare([model], CELL, 1)[0]
    assert "no wrappers in training" in row["assumed"]
    assert row["untrained"]


def test_what_cannot_be_played_as_it_was_trained_is_named():
    class Own(DualModeSchedulingEnv):
        def step(self, action):
            return super().step(-action)

    class Impatient(gym.Wrapper):
        def step(self, action):
            observation, reward, _, _, info = self.env.step(action)
            return observation, reward, True, False, info

    counted = wrappers.RecordEpisodeStatistics(single())
    locked = SeesItsReward(single())
    locked.lock = threading.Lock()
    for env, cause in (
        (Own(CELL, actions="weights"), "step or reset of its own"),
        (Impatient(single()), "ended an episode"),
        (wrappers.TransformObservation(counted, lambda seen: seen * counted.episode_lengths, None), "reads the env"),
        (locked, "SeesItsReward cannot be copied"),
    ):
        with pytest.raises(InputError, match=cause):
            compared(PPO("MlpPolicy", env))
    with pytest.raises(InputError, match="size"):
        compared(trained(UNTOLD["flat"]()), load_scenario(CELL, users=7))


@pytest.mark.filterwarnings("ignore:.*fork")
def test_wrappers_in_other_processes_are_named():
    plain, wrapped = (SubprocVecEnv([make], "fork") for make in (single, lambda: Monitor(WRAPPED["transformed"]())))
    try:
        assert len(compared(PPO("MlpPolicy", plain))) == EPISODES
        assert len(compared(PPO("MlpPolicy", VecNormalize(plain)))) == EPISODES
        with pytest.raises(InputError, match="TransformObservation cannot be copied"):
            compared(PPO("MlpPolicy", wrapped))
    finally:
        plain.close()
        wrapped.close()


@pytest.mark.filterwarnings("ignore:.*is set to None")
def test_a_model_of_supersuits_stations_plays_by_station_also_with_its_action_space_rebuilt():
    stations = supersuit.pad_action_space_v0(parallel_env("city", episode_slots=10))
    env = supersuit.concat_vec_envs_v1(supersuit.pettingzoo_env_to_vec_env_v1(stations), 1, 0, "stable_baselines3")
    assert not model_agent(PPO(SetPolicy, env)).sees_network


def test_the_set_policy_fits_any_number_of_users():
    model, larger = trained(batch(PRIORITY), SetPolicy), make_vec_env(n_envs=2, scenario=CELL, users=9)
    observation = larger.reset()
    actions = model.predict(observation, deterministic=True)[0]
    first = model.predict({key: rows[0] for key, rows in observation.items()}, deterministic=True)[0]
    assert actions.shape == (2, 54)
    assert first == pytest.approx(actions[0], abs=1e-6)
    spaces = {"observation_space": larger.observation_space, "action_space": larger.action_space}
    moved = loaded(model, env=larger, custom_objects=spaces)
    assert compared(moved, larger.scenario) == compared(model, larger.scenario)
    assert moved.learn(32).num_timesteps == 32


@pytest.mark.parametrize(
    ("make_env", "cause"),
    [
        (batch, "priority"),
        (lambda: VecNormalize(batch(PRIORITY)), "norm_obs=False"),
        (lambda: VecFrameStack(batch(PRIORITY), 2), "stacked"),
    ],
)
def test_the_set_policy_names_an_observation_that_it_cannot_use(make_env, cause):
    with pytest.raises(InputError, match=cause):
        trained(make_env(), SetPolicy)


@pytest.mark.filterwarnings("ignore")
def test_the_set_policy_refuses_to_be_traced():
    env = batch(PRIORITY)
    policy = PPO(SetPolicy, env).policy
    with pytest.raises(InputError, match="traced"):
        torch.jit.trace(policy, (policy.obs_to_tensor(env.reset())[0],))
