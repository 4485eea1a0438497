"""The set policy, train.sb3, and what it stores."""

import json
import pickle
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from commands import SMALL, refusal, result_of, run, scalars
from scipy.stats import rankdata
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import agents
import train
from agents.learned.storage import read_tensors
from dualmode_env import APP_FEATURES, InputError, load_scenario
from dualmode_env.sb3 import make_vec_env
from train.evaluation.agent_groups import as_agent
from train.evaluation.episodes import episode_seeds, play
from train.learning.trainer import Trainer
from train.learning.twins import twin_advantages

CELL = load_scenario(users=5, episode_slots=20)
QUICK = (*SMALL, "--episodes", 4, "--validations", 2)
ON_POLICY = ("--settings", "n_envs=16", "batch_size=80")
OFF_POLICY = ("--settings", "n_envs=16", "learning_starts=64", "batch_size=16", "buffer_size=1000")


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def trained(tmp_path):
    shutil.copytree(Path(__file__).parent / "fixtures/format-1/ppo", tmp_path / "run")
    return tmp_path / "run"


def test_the_set_policy_treats_apps_alike_and_ignores_those_without_a_job():
    env = make_vec_env(n_envs=3, scenario=CELL, seed=0)
    policy = PPO(agents.SetPolicy, env, seed=0).policy
    env.reset()
    observation = env.step(-np.ones((3, 30)))[0]
    seen = policy.obs_to_tensor(observation)[0]
    action, _, log_probability = policy(seen)
    idle = torch.from_numpy(np.tile(observation["slots_left"] == 0, 2))
    assert idle.any()
    assert (action[~idle].abs() < 1).all()
    assert torch.allclose(policy.evaluate_actions(seen, action.masked_fill(idle, 0.3))[1], log_probability)

    order = np.random.default_rng(0).permutation(15)
    shuffled = {key: values[:, order] if values.shape[1] == 15 else values for key, values in observation.items()}
    usual, moved = (policy.predict(one, deterministic=True)[0].reshape(3, 2, 15) for one in (observation, shuffled))
    assert moved == pytest.approx(usual[:, :, order], abs=1e-6)


def test_a_plain_model_is_compared_on_any_size_and_survives_its_own_save(tmp_path):
    model = PPO(agents.SetPolicy, gym.make("DualModeScheduling-v0", scenario=CELL), n_steps=64, n_epochs=1).learn(64)
    model.save("model")
    first, second = train.compare([model, PPO.load("model")], load_scenario(CELL, users=9), 2).results
    assert first["outage"] == second["outage"]
    with pytest.raises(InputError, match="priority"):
        PPO(agents.SetPolicy, make_vec_env("DualModeSchedulingCompact-v0"))


def test_a_plain_model_keeps_its_normalisation_and_logs_its_returns():
    env = VecNormalize(make_vec_env("DualModeSchedulingCompact-v0", 4, scenario=CELL))
    model = PPO("MlpPolicy", env, n_steps=32, n_epochs=1, tensorboard_log="log").learn(128)
    assert scalars("log/PPO_1", "rollout/ep_rew_mean")[0][1] == pytest.approx(
        np.mean([e["r"] for e in model.ep_info_buffer])
    )
    observation = env.get_original_obs()
    expected = model.predict(env.normalize_obs(observation), deterministic=True)[0]
    assert as_agent(model).predict(observation)[0] == pytest.approx(expected)


@pytest.mark.parametrize("name", ["index", "pretrained"])
def test_agents_that_are_not_told_rho_do_not_look_at_it(name):
    hidden, shown = (gym.make("DualModeScheduling-v0", reveal_los=flag).reset(seed=1)[0] for flag in (False, True))
    agent = agents.make(name)
    assert np.array_equal(agent.predict(hidden)[0], agent.predict(shown)[0])


def test_twins_are_credited_with_missed_jobs_until_they_agree_again():
    # Two apps. Cell 0 finishes one at once and the other in slot 2; its twin finishes one in slot 1 and misses one.
    residual = np.array([[[1, 1], [1, 1]], [[0, 1], [1, 1]], [[0, 1], [0, 0.5]], [[1, 1], [1, 1]]], float)
    rewards = np.array([[1, 0], [0, 1], [1, 0], [0, 0]]) / 2
    residual = np.concatenate([residual, [[[0, 0], [1, 1]]]])  # Then cell 0 misses both.
    advantages = twin_advantages(rewards, np.full((4, 2), 2), residual, 1.0)
    assert advantages * np.sqrt(2) == pytest.approx(np.array([[1, -1], [1, -1], [1, -1], [-2, 2]]))


@pytest.mark.parametrize(
    ("algo", "more"),
    [
        ("ppo", ON_POLICY),
        ("ppo", ("--actions", "rule", *ON_POLICY)),
        ("a2c", ()),
        ("a2c", ("--settings", "twins=false")),
        ("sac", OFF_POLICY),
        ("dqn", OFF_POLICY),
    ],
)
def test_a_run_keeps_its_best_policy_logs_it_and_resumes(capsys, tmp_path, monkeypatch, algo, more):
    result = result_of(capsys, "sb3", *QUICK, "--algo", algo, *more, "--steps", 640, "--out", "run")
    learned, _, *opponents = result["results"]
    assert learned["outage"] == min(point["outage"] for point in result["curve"])
    for name in ("load", "loads", "Unpickler"):
        monkeypatch.setattr(pickle, name, None)
    loaded = agents.make("run")
    monkeypatch.undo()
    assert play(loaded, CELL, episode_seeds("validation", 0, 4)).outage.mean() == learned["outage"]
    assert [row["agent"] for row in opponents[:2]] == ["paper", "index"]
    for row in (learned, *opponents):
        points = scalars(tmp_path / "run/tensorboard" / row["agent"], "eval/mean_reward")
        assert (points[0][0], points[-1]) == (0, (640, pytest.approx(row["mean_reward"])))

    saved, _ = read_tensors(tmp_path / "run/checkpoint.safetensors")
    assert any(name.startswith("optimiser/") for name in saved)
    result_of(capsys, "sb3", "--resume", tmp_path / "run")  # Nothing is left to do, so all must come back as it was.
    again, _ = read_tensors(tmp_path / "run/checkpoint.safetensors")
    assert again.keys() == saved.keys()
    assert all(torch.equal(again[name], saved[name]) for name in saved if name != "random_state")
    longer = result_of(capsys, "sb3", "--resume", tmp_path / "run", "--steps", 1280)
    assert (longer["steps"], longer["curve"][: len(result["curve"])]) == (1280, result["curve"])


def test_the_default_recipe_learns(capsys, tmp_path):
    words = ("--set", "users=15", "episode_slots=50", "--episodes", 32, "--validations", 1, "--agents", "paper")
    learned, untrained, paper = result_of(capsys, "sb3", *words, "--steps", 50_000, "--out", "run")["results"]
    assert learned["outage"] < paper["outage"] < untrained["outage"]
    assert 5 < scalars(tmp_path / "run/tensorboard/ppo", "rollout/ep_rew_mean")[-1][1] <= 10


def test_seeds_repeat_and_a_pattern_makes_one_row(capsys):
    for name, seed in (("seed1", 1), ("seed2", 2), ("again", 1)):
        run("sb3", *QUICK, *ON_POLICY, "--steps", 320, "--seed", seed, "--out", name)
    first, second, again = (
        read_tensors(Path(name, "checkpoint.safetensors"))[0] for name in ("seed1", "seed2", "again")
    )
    assert all(torch.equal(first[name], again[name]) for name in first)
    assert not all(torch.equal(first[name], second[name]) for name in first)
    words = (*SMALL, "--episodes", 3, "--agents", "ours=seed*", "seed1", "seed2")
    group, *alone = result_of(capsys, "evaluate", *words)["results"]
    assert (group["agent"], group["outage_by_run"]) == ("ours", [row["outage"] for row in alone])


def test_ctrl_c_saves_a_checkpoint(capsys, monkeypatch):
    on_step = Trainer._on_step

    def interrupt(self):
        if self.num_timesteps == 400:
            raise KeyboardInterrupt
        return on_step(self)

    monkeypatch.setattr(Trainer, "_on_step", interrupt)
    with pytest.raises(SystemExit) as stop:
        run("sb3", *QUICK, *ON_POLICY, "--steps", 10_000, "--out", "run")
    assert stop.value.code == 130
    assert read_tensors(Path("run/checkpoint.safetensors"))[1]["progress"]["steps"] == 320


def test_a_killed_run_goes_on(capsys, tmp_path):
    words = (*SMALL, *ON_POLICY, "--episodes", 2, "--steps", 10**7, "--validations", 10**6, "--out", "run")
    checkpoint, steps = tmp_path / "run/checkpoint.safetensors", 0
    with subprocess.Popen([sys.executable, "-m", "train.sb3", *map(str, words)], stderr=subprocess.DEVNULL) as process:
        try:
            while process.poll() is None and steps < 500:
                time.sleep(0.05)
                steps = read_tensors(checkpoint)[1]["progress"]["steps"] if checkpoint.exists() else 0
            assert "in use" in refusal(capsys, "sb3", "--resume", "run")
        finally:
            process.kill()
    assert process.returncode == -signal.SIGKILL
    before = read_tensors(checkpoint)[1]["progress"]
    result = result_of(capsys, "sb3", "--resume", "run", "--steps", before["steps"] + 160)
    assert result["curve"][:-1] == before["curve"]
    assert result["steps"] == before["steps"] + 160


@pytest.mark.parametrize("name", ["policy.json", "policy.safetensors", "checkpoint.safetensors", "config.json"])
def test_a_cut_off_file_is_named(capsys, trained, name):
    content = (trained / name).read_bytes()
    (trained / name).write_bytes(content[: len(content) // 2])
    words = ("evaluate", "--agents") if name.startswith("policy") else ("sb3", "--resume")
    assert f"{name} is cut off or damaged" in refusal(capsys, *words, trained)


def test_a_newer_format_asks_for_an_upgrade(trained):
    (trained / "policy.json").write_text('{"format": 2}')
    with pytest.raises(InputError, match="newer release"):
        agents.make(trained)


def test_a_folder_imports_nothing_unless_asked(capsys, trained, tmp_path, monkeypatch):
    (tmp_path / "planted.py").write_text("open('imported', 'w').close()\nfrom own_blockage import PassersBy")
    monkeypatch.syspath_prepend(tmp_path)
    config = json.loads((trained / "config.json").read_text())
    config["scenarios"]["cell-edge"]["blockage"] = {"kind": "planted:PassersBy"}
    (trained / "config.json").write_text(json.dumps(config))
    agents.make(trained)
    assert "--allow-code" in refusal(capsys, "sb3", "--resume", trained)
    assert not (tmp_path / "imported").exists()
    run("sb3", "--resume", trained, "--allow-code")
    assert (tmp_path / "imported").exists()


def test_resume_refuses_other_settings(capsys, trained):
    assert "own --seed" in refusal(capsys, "sb3", "--resume", trained, "--seed", 9)


@pytest.mark.parametrize(
    ("preset", "margin"), [("cell-edge", 0.25), ("half-blocked", 0.5), ("bursty", 0.1), ("xr", 0.1)]
)
def test_pretrained_keeps_its_lead(preset, margin):
    paper, index, pretrained = (row["outage"] for row in train.compare(["paper", "index", "pretrained"], preset, 16))
    assert pretrained < (1 - margin) * paper
    assert pretrained < index + 0.004


def test_evolve_starts_from_the_index_and_saves_an_agent(capsys):
    words = ("--set", "users=5", "episode_slots=10", "load_mbit=15", "--generations", 2, "--out", "run")
    assert result_of(capsys, "evolve", *words)["steps"] == 2 * 64 * 10
    changed = agents.make("run").weights != agents.make("index").weights
    assert changed[0, :, APP_FEATURES.index("has_job")].any(axis=-1).all()
    assert not changed[0, :, APP_FEATURES.index("cell_overloaded")].any()


def test_the_index_is_its_formula():
    env = gym.make("DualModeScheduling-v0", users=8)
    agent = agents.make("index")
    observation, _ = env.reset(seed=3)
    scores = agent.predict(observation)[0].reshape(2, -1)
    user, n = observation["app_user"].astype(int), observation["slots_left"].astype(float)
    p = 0.75  # Before any finding.
    need = 1 / observation["mmwave_mbit"][user] + 0.01
    assert np.array_equal(rankdata(scores[1]), rankdata(p * (1 - 0.9 * p) ** (1.25 * (n - 1)) / need))
    assert np.array_equal(scores[0] > 0, 1 / observation["microwave_mbit"][user] <= n)
    assert scores.ravel() in env.action_space


def test_a_model_that_was_told_rho_is_marked():
    model = PPO("MlpPolicy", gym.make("DualModeSchedulingCompact-v0", reveal_los=True))
    assert train.compare([model], CELL, 1).results[0]["knows_los"]
