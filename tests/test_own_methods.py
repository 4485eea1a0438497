"""A researcher's own policy, algorithm, reward or wrapper in the commands."""

import json
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from commands import refusal, result_of, run, scalars
from sb3_contrib import TRPO
from stable_baselines3 import PPO
from stable_baselines3.common.distributions import kl_divergence
from stable_baselines3.common.vec_env import VecNormalize
from support import NETWORK, PRIORITY

import agents
import train
from agents.learned.control_features import CONTROL_FEATURES
from agents.runs.storage import read_tensors
from dualmode_env import InputError, load_scenario
from dualmode_env.files.names import import_named
from dualmode_env.sb3 import make_vec_env
from train.evaluation.episodes import episode_seeds
from train.evaluation.specs import as_pairs, parse_settings
from train.learning.learner import build_model
from train.learning.recipes import choose_recipe
from train.learning.trainer import Trainer

pytestmark = pytest.mark.filterwarnings("ignore:You have specified a mini-batch size")

BUSY = ("--set", "users=6", "load_mbit=12", "episode_slots=20")
CELL = load_scenario(users=6, load_mbit=12, episode_slots=20)
TOWN = load_scenario("city", users=10, apps_per_user=2, episode_slots=30)
QUICK = ("--episodes", 2, "--validations", 1, "--agents", "index")
FEW = ("--settings", "n_envs=4")
SMALL_BUFFER = ("learning_starts=40", "buffer_size=500", "batch_size=16")
METHODS = {
    "attention": ("--policy", "attention:AttentionPolicy", *FEW),
    "features": ("--policy", "own_parts:WithQueue", "--algo", "a2c", *FEW, "width=8"),
    "own predict": ("--policy", "own_parts:Contrary", *FEW),
    "flat policy": ("--policy", "own_parts:Narrow", "--actions", "weights", *FEW),
    "stock policy": ("--policy", "MultiInputPolicy", *FEW),
    "keywords": (
        "--actions",
        "rule",
        *FEW,
        "policy_kwargs.net_arch.pi=[9]",
        "policy_kwargs.activation_fn=torch.nn:ELU",
    ),
    "control": ("--actions", "control", *FEW),
    "subclass": ("--algo", "own_parts:Biased", *FEW, "bias_step=0.1"),
    "recurrent": ("--algo", "sb3_contrib:RecurrentPPO", *FEW, "n_steps=10", "policy_kwargs={lstm_hidden_size=8}"),
    "trpo": ("--algo", "sb3_contrib:TRPO", *FEW, "n_steps=10", "n_critic_updates=1"),
    "qrdqn": ("--algo", "sb3_contrib:QRDQN", *FEW, *SMALL_BUFFER, "policy_kwargs.n_quantiles=5"),
    "td3": ("--algo", "stable_baselines3:TD3", *FEW, *SMALL_BUFFER, "policy_kwargs.net_arch=[16]"),
    "reward": ("--reward", "energy:priced", *FEW),
    "normalised": ("--wrapper", "own_parts:normalised_stack", "--actions", "weights", *FEW),
    "normalised sac": ("--wrapper", "own_parts:normalised_stack", "--algo", "sac", *FEW, *SMALL_BUFFER),
    "own statistics": ("--wrapper", "own_parts:Centred", "--actions", "weights", *FEW),
    "own network": ("--wrapper", "own_parts:Encoded", "--actions", "weights", *FEW),
    "reward with memory": ("--reward", "own_parts:smoothed", *FEW),
    "reward class": ("--reward", "own_parts:Smoothed", *FEW),
    "schedule": (*FEW, "learning_rate=own_parts:halving"),
    "sde": ("--actions", "weights", *FEW, "use_sde=true"),
    "repeated": ("--wrapper", "own_parts:Repeated", "--actions", "weights", *FEW),
}
WITHOUT_CODE = ("stock policy", "control", "sde", "reward", "reward with memory", "reward class")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def learners(monkeypatch):
    """The models that are trained in a test."""
    models, train_on = [], Trainer.train

    def noting(trainer, *args):
        models.append(trainer.learner)
        return train_on(trainer, *args)

    monkeypatch.setattr(Trainer, "train", noting)
    return models


def held_still(env):
    for wrapper in (env, getattr(env, "venv", None)):
        if "training" in getattr(wrapper, "__dict__", ()):
            wrapper.training = False
    return env


def plain_loop(player, env, seeds):
    """The mean outage."""
    env.seed(seeds)
    env.unwrapped.lists_infos = True
    observation, state, starts = env.reset(), None, np.ones(len(seeds), bool)
    while True:
        action, state = player.predict(observation, state, starts, deterministic=True)
        observation, _, starts, infos = env.step(action)
        if starts.all():
            return np.mean([info["outage"] for info in infos])


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.slow_but("attention", "control", "subclass", "recurrent", "qrdqn", "memory", "normalised$", "repeated")
def test_a_run_is_evaluated_as_it_was_trained_and_resumes(name, capsys, learners):
    result_of(capsys, "sb3", *BUSY, *QUICK, *METHODS[name], "--steps", 160, "--out", "run")
    (model,), seeds = learners, episode_seeds("test", 0, 4)
    expected = plain_loop(model, held_still(model.env), seeds)

    words = (*BUSY, "--episodes", 4, "--agents", "run")
    if name not in WITHOUT_CODE:
        assert "--allow-code" in refusal(capsys, "evaluate", *words)
    row = result_of(capsys, "evaluate", *words, *["--allow-code"] * (name not in WITHOUT_CODE))["results"][0]
    assert row["outage"] == pytest.approx(expected, abs=1e-12)
    assert row["mean_reward"] == pytest.approx(4 * (1 - expected))
    assert not row["untrained"]
    assert {path.suffix for path in Path("run").glob("[!.]*.*")} == {".json", ".safetensors", ".csv"}

    agent = agents.make("run", allow_code=True)
    env = make_vec_env(n_envs=4, scenario=CELL, **agent.env_options)
    if name == "repeated":
        with pytest.raises(InputError, match="steps the environment itself"):
            plain_loop(agent, env, seeds)
        assert plain_loop(agent.model, agent.wrap(env), seeds) == expected
    else:
        assert plain_loop(agent, env, seeds) == expected

    if name not in ("stock policy", "control", "sde"):
        assert "--allow-code" in refusal(capsys, "sb3", "--resume", "run")
    saved = read_tensors(Path("run/checkpoint.safetensors"))[0]
    result_of(capsys, "sb3", "--resume", "run", "--allow-code")
    again = read_tensors(Path("run/checkpoint.safetensors"))[0]
    assert again.keys() == saved.keys()
    assert all(torch.equal(again[key], saved[key]) for key in saved if key != "random_state")
    assert plain_loop(learners[-1], held_still(learners[-1].env), seeds) == expected
    assert result_of(capsys, "sb3", "--resume", "run", "--allow-code", "--steps", 320)["steps"] == 320
    assert learners[-1]._n_updates > model._n_updates > 0


def test_a_folder_imports_nothing_without_leave(capsys, tmp_path, monkeypatch):
    run("sb3", *BUSY, *QUICK, *METHODS["control"], "--steps", 40, "--out", "run")
    (tmp_path / "planted_part.py").write_text("open('imported', 'w').close()")
    monkeypatch.syspath_prepend(tmp_path)
    described = json.loads(Path("run/policy.json").read_text())
    for change in (
        {"policy": "planted_part:x"},
        {"options": {"policy_kwargs": {"a": ["planted_part:x"]}}},
        {"sizes": [{"blockage": "planted_part:x"}]},
    ):
        Path("run/policy.json").write_text(json.dumps(described | change))
        for words in (("evaluate", "--agents", "run"), ("evaluate", "--agents", "run,allow_code=true")):
            refusal(capsys, *words)
        refusal(capsys, "sb3", "--resume", "run")
    assert "planted_part" not in sys.modules


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--policy", "nowhere:Policy"), "cannot load the policy 'nowhere:Policy'"),
        (("--algo", "own_parts:Missing"), "cannot load the algorithm"),
        (("--algo", "trpo"), "or give module:name"),
        (("--policy", "MlpPolcy"), "did you mean 'MlpPolicy'"),
        (("--policy", "attention:Attention"), "must be a subclass of"),
        (("--algo", "attention:AttentionPolicy"), "must be a subclass of"),
        (("--policy", "attention:AttentionPolicy", "--actions", "weights"), "does not fit the 'weights' action"),
        (("--policy", "attention:AttentionPolicy", "--algo", "sac"), "does not fit SAC"),
        (("--policy", "own_parts:Narrow"), "'priority' action"),
        (("--policy", "MlpPolicy"), "use MultiInputPolicy"),
        (("--reward", "own_parts:Lagging"), "a class without arguments"),
        (("--settings", "learning_rate=own_parts:missing"), "cannot load the schedule"),
        (("--policy", "own_parts:Misshapen"), "must give (batch, apps, outputs)"),
        (("--algo", "sb3_contrib:QRDQN", "--actions", "weights"), "does not fit the 'weights' action"),
        (("--reward", "priced"), "module:name"),
        (("--reward", "energy:JOBS_PER_JOULE"), "must be a function"),
        (("--reward", "own_parts:by_job"), "one number for each environment"),
        (("--reward", "own_parts:one_argument"), "the reward own_parts:one_argument"),
        (("--wrapper", "own_parts:unwrapping"), "must take a VecEnv and return one"),
        (("--wrapper", "gymnasium.wrappers:FlattenObservation"), "must take a VecEnv and return one"),
        (("--wrapper", "own_parts:normalised_stack"), "frames cannot be stacked"),
        (("--settings", "policy_kwargs.net_arch=[64,64]"), "set its width"),
        (("--algo", "sb3_contrib:TRPO", "--settings", "cg_step=3"), "did you mean 'cg_max_steps'"),
        (("--device", "cuda:99"), "cannot use the device 'cuda:99'"),
        (("--device", "gpu"), "cannot use the device 'gpu'"),
        (("--policy", "MultiInputPolicy", "--scenario", "cell-edge", "xr"), "another size"),
    ],
)
def test_a_wrong_part_is_refused_before_a_folder_is_made(capsys, words, cause):
    assert cause in refusal(capsys, "sb3", "--set", "users=4", *words, "--out", "run")
    assert not Path("run").exists()


def test_a_subclass_inherits_the_recipe_but_for_its_own_defaults_and_others_keep_theirs():
    ours, theirs = (choose_recipe(algo, None, {}) for algo in ("ppo", "own_parts:Biased"))
    assert theirs.settings == {name: value for name, value in ours.settings.items() if name != "gamma"}
    model = build_model(theirs, [CELL], 0, lambda: 0.0)
    assert (model.gamma, hasattr(model.env, "steps"), isinstance(model, import_named(theirs.algo, ""))) == (0.5, 1, 1)
    other = build_model(choose_recipe("sb3_contrib:TRPO", None, {}), [CELL], 0, lambda: 0.0)
    plain = TRPO(agents.SetPolicy, other.env)
    assert (other.n_steps, other.gamma, other.learning_rate) == (plain.n_steps, plain.gamma, plain.learning_rate)


def test_a_schedule_follows_the_whole_budget():
    recipe = choose_recipe("sb3_contrib:QRDQN", None, {"buffer_size": 100, "exploration_fraction": 0.5})
    model = build_model(recipe, [CELL], 0, lambda: 0.25).learn(1)
    assert model.exploration_rate == pytest.approx((1 + model.exploration_final_eps) / 2)


@pytest.mark.parametrize("own", [{"reward": "energy:priced"}, {"wrapper": "own_parts:Repeated"}])
def test_with_an_own_reward_the_advantage_is_the_difference_in_it(own):
    model, seen = build_model(choose_recipe("ppo", "weights", {"n_envs": 8}, **own), [CELL], 0, lambda: 0.0), []
    model.env.seed([seed // 2 for seed in range(8)])
    model.train = lambda: None
    model.learn(1, callback=lambda names, _: not seen.append(names["rewards"].copy()))
    lead = np.array(seen) - np.array(seen)[:, np.arange(8) ^ 1]
    assert lead.any()
    assert [step.gain.tolist() for step in model.env.steps] == np.array(seen).tolist()
    assert model.rollout_buffer.advantages[-1] == pytest.approx(lead[-1])


@pytest.mark.parametrize(
    ("part", "warning"),
    [
        (("--wrapper", "own_parts:Drifting"), r"Drifting\.mean changed in training"),
        (("--wrapper", "own_parts:Nested"), r"Nested\.kept changed in training"),
        (("--algo", "own_parts:OwnAdvantages"), "to keep its own, set twins=false"),
    ],
)
def test_what_would_be_lost_is_named(part, warning):
    with pytest.warns(UserWarning, match=warning):
        run("sb3", *BUSY, *QUICK, *part, "--actions", "weights", *FEW, "--steps", 40)


@pytest.mark.parametrize(
    ("own", "is_cut"),
    [({}, True), ({"wrapper": "own_parts:Lagging"}, False), ({"reward": "own_parts:smoothed"}, False)],
)
def test_credit_goes_on_past_equal_backlogs_where_a_part_may_remember(own, is_cut):
    env = build_model(choose_recipe("ppo", "weights", {"n_envs": 2}, **own), [CELL], 0, lambda: 0.0).env
    env.seed([0, 0])
    env.reset()
    env.step(np.zeros((2, *env.action_space.shape)))
    assert env.steps[0].apart.tolist() == [not is_cut] * 2


def test_nested_settings_are_read_back():
    settings = {"a": [{"pi": [8], "bias": True, "name": "x:y, z"}, None], "b": {}, "c": "1", "d": 1e-5, "e": None}
    assert parse_settings(as_pairs(settings)) == settings


@pytest.mark.parametrize("policy", ["agents:SetPolicy", "attention:AttentionPolicy"])
@pytest.mark.parametrize(("env_id", "scenario"), [(PRIORITY, CELL), (NETWORK, TOWN), (NETWORK, [TOWN, "xr"])])
def test_the_distribution_is_that_of_the_samples(policy, env_id, scenario):
    env = make_vec_env(env_id, 3, 0, scenario=scenario)
    first, second = (PPO(import_named(policy, ""), env, seed=seed).policy for seed in (0, 1))
    second.network.log_std.data += 0.05
    env.reset()
    for _ in range(12):
        seen = first.obs_to_tensor(env.step(np.zeros((3, *env.action_space.shape)))[0])[0]
    with torch.no_grad():
        ours, other = first.get_distribution(seen), second.get_distribution(seen)
        samples = [ours.sample() for _ in range(300)]
        own, under_other = (torch.stack([one.log_prob(sample) for sample in samples]) for one in (ours, other))
        assert -own.mean(dim=0) == pytest.approx(ours.entropy(), abs=2)
        assert (own - under_other).mean(dim=0) == pytest.approx(kl_divergence(ours, other), rel=0.1, abs=0.3)
        assert torch.equal(first.evaluate_actions(seen, samples[0])[1], own[0])


def test_an_untrained_control_policy_serves_every_job_in_full():
    env = gym.make(NETWORK, scenario=TOWN)
    policy = agents.SetPolicy(env.observation_space, env.action_space, lambda _: 0.0)
    observation = env.reset(seed=0)[0]
    for _ in range(10):
        observation = env.step(policy.predict(observation, deterministic=True)[0])[0]
    has_job = observation["slots_left"] > 0
    by_app = policy.predict(observation, deterministic=True)[0][: 6 * len(has_job)].reshape(6, -1)
    assert by_app[[0, 1, 4, 5]][:, has_job].min() > 0  # The scores, power and probe.


def test_one_policy_plays_the_control_action_on_any_network(capsys):
    town = ("--scenario", "city", "--set", "users=10", "episode_slots=30")
    run("sb3", *town, *QUICK, "--actions", "control", *FEW, "--steps", 80, "--out", "run")
    others = [load_scenario(TOWN, users=30, network={"sectors": 3, "candidates": count}) for count in (1, 2, 5)]
    assert all(0 <= row["outage"] <= 1 for row in train.compare(["run"], [*others, CELL], 1))

    agent, env = agents.make("run"), gym.make(NETWORK, scenario=others[2])
    observation = env.reset(seed=0)[0]
    for _ in range(25):
        observation = env.step(agent.predict(observation, deterministic=False)[0])[0]
    has_job = observation["slots_left"] > 0
    by_app, biases = np.split(agent.predict(observation, deterministic=False)[0], [6 * 60])
    assert (by_app.reshape(6, 60)[2:] != 0).tolist() == [has_job.tolist()] * 4
    expected = has_job.reshape(30, 2).any(axis=1)[:, None] & np.isin(range(5), (1, 2))
    assert (biases.reshape(2, 30, 5) != 0).tolist() == [expected.tolist()] * 2

    features = dict(zip(CONTROL_FEATURES, agent.model.policy.features(observation)[0, has_job].T, strict=True))
    user = observation["app_user"].astype(int)[has_job]
    snr_db, station = (observation[f"mmwave_{key}"].reshape(30, 5)[user] for key in ("candidate_snr_db", "candidates"))
    assert features["mmwave_lead_2"] == pytest.approx(np.clip((snr_db[:, 2] - snr_db[:, 0]) / 20, -3, 3))
    assert features["mmwave_load_1"] == pytest.approx(observation["mmwave_load"][station[:, 1].astype(int)])
    assert features["microwave_sinr"] == pytest.approx(observation["microwave_sinr_db"][user] / 20)
    assert features["mmwave_last_feedback"].tolist() == observation["mmwave_acks"][8 * user].tolist()
    assert 16 ** features["report_age"] - 1 == pytest.approx(observation["report_age_slots"][user])
    age_slots = observation["los_age_slots"] * (observation["los_last"] < 0)
    assert 16 ** features["blockage_age"] - 1 == pytest.approx(age_slots[user])
    assert all(features[name].any() for name in ("mmwave_last_feedback", "blockage_age", "unacked_share"))


def test_the_callback_keeps_the_best_model_beside_its_opponents():
    def env():
        return make_vec_env("DualModeSchedulingCompact-v0", 4, 0, scenario=CELL)

    validation = train.ValidationCallback("mine", every_steps=80, episodes=4, opponents=["paper"])
    model = PPO("MlpPolicy", VecNormalize(env()), n_steps=10, batch_size=40, learning_rate=0.01, seed=0)
    model.learn(120, callback=validation).learn(80, callback=validation, reset_num_timesteps=False)
    result = json.loads(Path("mine/results.json").read_text())
    assert [point["steps"] for point in result["curve"]] == [0, 80, 120, 160, 200]
    learned, _, paper = result["results"]
    assert learned["outage"] == min(point["outage"] for point in result["curve"][1:])
    statistics = VecNormalize.load("mine/best_vecnormalize.pkl", env())
    statistics.training = False
    best = PPO.load("mine/best_model.zip")
    assert plain_loop(best, statistics, episode_seeds("validation", 0, 4)) == pytest.approx(learned["outage"])
    assert scalars("mine/tensorboard/paper", "eval/outage")[-1] == (200, pytest.approx(paper["outage"]))
    assert {path.name for path in Path("mine").iterdir() if path.is_dir()} == {"tensorboard", "paper", "ppo"}
    with pytest.raises(InputError, match="reset_num_timesteps=False"):
        model.learn(40, callback=validation)
