"""The set policy, train.sb3, and what it stores."""

import json
import os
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
from agents.runs.storage import read_tensors
from dualmode_env import APP_FEATURES, InputError, load_scenario
from dualmode_env.sb3 import make_vec_env
from train.evaluation.episodes import episode_seeds, play
from train.learning.learner import build_model
from train.learning.recipes import choose_recipe
from train.learning.twins import TwinRecorder, TwinStep, twin_advantages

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


def test_a_plain_model_logs_its_returns():
    env = VecNormalize(make_vec_env("DualModeSchedulingCompact-v0", 4, scenario=CELL))
    model = PPO("MlpPolicy", env, n_steps=32, n_epochs=1, tensorboard_log="log").learn(128)
    assert scalars("log/PPO_1", "rollout/ep_rew_mean")[0][1] == pytest.approx(
        np.mean([e["r"] for e in model.ep_info_buffer])
    )


@pytest.mark.parametrize("name", ["index", "pretrained"])
def test_agents_that_are_not_told_rho_do_not_look_at_it(name):
    hidden, shown = (gym.make("DualModeScheduling-v0", reveal_los=flag).reset(seed=1)[0] for flag in (False, True))
    agent = agents.make(name)
    assert np.array_equal(agent.predict(hidden)[0], agent.predict(shown)[0])


def test_twins_are_credited_with_their_lead_until_they_agree_again():
    gains, apart = [[0, 0], [0, -1], [-3, 0], [-2, 0]], [True, True, False, False]
    steps = [TwinStep(np.array(gain), np.full(2, flag)) for gain, flag in zip(gains, apart, strict=True)]
    assert twin_advantages(steps, 0.5)[:, 0].tolist() == [0.5 * (1 - 1.5), 1 - 1.5, -3, -2]
    assert twin_advantages(steps, 0.5).sum(axis=1).tolist() == [0] * 4


@pytest.mark.parametrize("actions", ["priority", "weights"])
@pytest.mark.parametrize("cell", [{"users": 5, "load_mbit": 15}, {"scenario": "xr", "users": 20}])
def test_a_twins_advantage_is_in_missed_jobs_whatever_the_critic_says(cell, actions):
    scenario = load_scenario(**cell, episode_slots=40)
    recipe = choose_recipe("ppo", actions, {"n_envs": 16, "n_steps": 50, "batch_size": 800, "gamma": 1})
    model, missed = build_model(recipe, [scenario], 0, lambda: 0.0), []
    model.env.seed([seed // 2 for seed in range(16)])
    model.policy.predict_values = lambda seen: 100 * torch.rand(len(seen["slot"] if actions == "priority" else seen), 1)
    model.train, model.env.unwrapped.lists_infos = lambda: None, True
    model.learn(1, callback=lambda names, _: not missed.append([info["missed"].sum() for info in names["infos"]]))
    jobs = model.rollout_buffer.advantages[:40] * np.sqrt(scenario.apps)
    saved = np.array(missed)[:40, np.arange(16) ^ 1] - missed[:40]
    apart = np.array([step.apart for step in model.env.steps[:40]])
    assert saved.any()
    assert apart.any()
    assert not apart[-1].any()
    assert jobs == pytest.approx(saved + apart * np.roll(jobs, -1, axis=0), abs=1e-4)


def test_a_minibatch_of_one_slot_has_the_probabilities_of_its_rollout():
    recipe = choose_recipe("ppo", None, {"n_envs": 8, "batch_size": 8, "n_steps": 25})
    model = build_model(recipe, [CELL], 0, lambda: 0.0)
    model.train = lambda: None
    batches = list(model.learn(1).rollout_buffer.get(8))
    assert sorted(batch.observations.frame_phase[0].item() for batch in batches)[::5] == pytest.approx(np.arange(5) / 5)
    for batch in batches:
        assert torch.allclose(model.policy.evaluate_actions(batch.observations, batch.actions)[1], batch.old_log_prob)


def test_with_an_own_reward_twins_compare_that():
    def sent(_, info):
        return info["sent_mmwave_mbit"]

    env = TwinRecorder(make_vec_env(n_envs=2, scenario=CELL, reward=sent), sent)
    env.seed([1, 1])
    env.reset()
    rewards = env.step(np.array([[-1] * 15 + [1] * 15, [-1] * 30]))[1]
    assert rewards[0] > rewards[1] == 0
    assert twin_advantages(env.steps, 1).tolist() == [[rewards[0], -rewards[0]]]


@pytest.mark.parametrize("words", [("--minutes", 1e-6), ("--steps", 0), ("--algo", "dqn", "--steps", 128)])
def test_a_run_without_an_update_is_no_learners_result(capsys, tmp_path, words):
    run("sb3", *QUICK, *words, "--out", "run")
    printed = capsys.readouterr().out
    assert "Nothing was trained" in printed
    assert "publish" not in printed
    result = json.loads((tmp_path / "run/results.json").read_text())
    assert [row["agent"] for row in result["results"]] == ["untrained", "paper", "index", "earliest-deadline"]
    run("evaluate", *SMALL, "--episodes", 2, "--agents", "ours=run")
    assert "ours (untrained)" in capsys.readouterr().out


def test_a_trained_policy_is_kept_even_if_the_untrained_one_was_better(capsys, monkeypatch):
    def get_worse(model):
        model._n_updates += 1
        model.policy.network.head.bias.data -= 9

    monkeypatch.setattr(PPO, "train", get_worse)
    learned, untrained, *_ = result_of(capsys, "sb3", *QUICK, *ON_POLICY, "--steps", 320, "--out", "run")["results"]
    assert untrained["outage"] < learned["outage"] == 1
    assert not agents.make("run").is_untrained


def test_a_checkpoint_that_another_program_holds_does_not_end_a_training(capsys, monkeypatch):
    replace, refusals = Path.replace, []

    def held_open(partial, path):
        if path.name == "policy.safetensors" and len(refusals) < 12:
            refusals.append(path)
            raise PermissionError(13, "Access is denied")
        return replace(partial, path)

    monkeypatch.setattr(Path, "replace", held_open)
    monkeypatch.setattr(time, "sleep", lambda _: None)
    learned = result_of(capsys, "sb3", *QUICK, *ON_POLICY, "--steps", 320, "--out", "run")["results"][0]
    assert len(refusals) == 12
    assert play(agents.make("run"), CELL, episode_seeds("validation", 0, 4)).outage.mean() == learned["outage"]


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
@pytest.mark.slow_but("more0", "more3", "sac")
def test_a_run_keeps_its_best_policy_logs_it_and_resumes(capsys, tmp_path, monkeypatch, algo, more):
    result = result_of(capsys, "sb3", *QUICK, "--algo", algo, *more, "--steps", 640, "--out", "run")
    learned, _, *opponents = result["results"]
    assert learned["outage"] == min(point["outage"] for point in result["curve"][1:])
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
    step_wait, calls = TwinRecorder.step_wait, iter(range(24, -1, -1))

    def interrupt(self):
        if not next(calls):
            raise KeyboardInterrupt
        return step_wait(self)

    monkeypatch.setattr(TwinRecorder, "step_wait", interrupt)
    with pytest.raises(SystemExit) as stop:
        run("sb3", *QUICK, *ON_POLICY, "--steps", 10_000, "--out", "run")
    assert stop.value.code == 130
    assert read_tensors(Path("run/checkpoint.safetensors"))[1]["progress"]["steps"] == 320


OWN_PARTS = (
    *("--algo", "own_parts:Biased", "--policy", "attention:AttentionPolicy"),
    *("--reward", "energy:priced", "--wrapper", "own_parts:scaled_reward"),
)


@pytest.mark.parametrize("parts", [pytest.param((), marks=pytest.mark.slow), OWN_PARTS], ids=["built in", "own parts"])
def test_a_killed_run_goes_on(capsys, tmp_path, monkeypatch, parts):
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(sys.path))
    words = (*parts, *SMALL, *ON_POLICY, "--episodes", 2, "--steps", 10**7, "--validations", 10**6, "--out", "run")
    checkpoint, steps = tmp_path / "run/checkpoint.safetensors", 0
    with subprocess.Popen([sys.executable, "-m", "train.sb3", *map(str, words)], stderr=subprocess.DEVNULL) as process:
        try:
            while process.poll() is None and steps < 500:
                time.sleep(0.05)
                steps = read_tensors(checkpoint)[1]["progress"]["steps"] if checkpoint.exists() else 0
            assert "in use" in refusal(capsys, "sb3", "--resume", "run", "--allow-code")
        finally:
            process.kill()
    assert process.returncode == -signal.SIGKILL
    before = read_tensors(checkpoint)[1]["progress"]
    result = result_of(capsys, "sb3", "--resume", "run", "--allow-code", "--steps", before["steps"] + 160)
    assert result["curve"][:-1] == before["curve"]
    assert result["steps"] == before["steps"] + 160


@pytest.mark.parametrize("name", ["policy.json", "policy.safetensors", "checkpoint.safetensors", "config.json"])
def test_a_cut_off_file_is_named(capsys, trained, name):
    content = (trained / name).read_bytes()
    (trained / name).write_bytes(content[: len(content) // 2])
    words = ("evaluate", "--agents") if name.startswith("policy") else ("sb3", "--resume")
    assert f"{name} is cut off or damaged" in refusal(capsys, *words, trained)


def test_a_newer_format_asks_for_an_upgrade(trained):
    (trained / "policy.json").write_text('{"format": 3}')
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
@pytest.mark.slow_but("cell-edge")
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
