"""What a release recorded and stored must stay as it is. A failure here calls for a new id or a migration.

`python tests/test_compatibility.py` records the whole episodes that have no sketch yet.
"""

import json
import shutil
import tomllib
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from commands import result_of
from rollouts import ROLLOUTS, SUITE_ROLLOUTS, TASKS
from stable_baselines3.common.base_class import BaseAlgorithm
from stored import opened

import agents
from dualmode_env import app_features, load_scenario
from dualmode_env.scenario.loading import flattened
from train.evaluation.models import model_agent
from train.output.runs import scenario_table

FIXTURES = Path(__file__).parent / "fixtures"
FIRST_SLOTS = json.loads((FIXTURES / "rollouts.json").read_text())
SKETCHES = FIXTURES / "episodes.json"
STORED = {
    listing.parent / name: values
    for listing in sorted(FIXTURES.glob("format-*/opened.json"))
    for name, values in json.loads(listing.read_text()).items()
}
RUNS = [path for path in STORED if (path / "checkpoint.safetensors").exists()]
RECORDED = ROLLOUTS | SUITE_ROLLOUTS


def fingerprint(values):
    """A sum in which every place counts differently."""
    flat = np.ravel(values).astype(float)
    return float(flat @ np.linspace(1, 2, len(flat)))


def rollout(env_id, preset):
    """Two short episodes under fixed actions."""
    env = gym.make(env_id, scenario=preset)
    space, rows = env.action_space, []
    for seed in (7, None):
        env.reset(seed=seed)
        for slot in range(7):
            if isinstance(space, gym.spaces.Dict):
                apps = space["airtime"].shape[0]
                blocks = np.arange(space["blocks"].shape[0]) // 20 + slot
                action = {"blocks": blocks, "airtime": np.where(np.arange(apps) % 5 == slot % 5, 0.03, 0)}
            else:
                action = np.sin(np.arange(space.shape[0]) * 2.4 + slot) if space.shape else slot % 5
            observation, reward, _, _, info = env.step(action)
            seen = observation if isinstance(observation, dict) else {"summary": observation}
            features = {"features": app_features(seen)} if "slot" in seen else {}
            rows.append(seen | info | features | {"reward": reward})
    return {key: fingerprint([row[key] for row in rows]) for key in rows[0]}


@pytest.mark.parametrize("name", FIRST_SLOTS)
def test_the_first_slots_repeat(name):
    assert rollout(*name.split()) == pytest.approx(FIRST_SLOTS[name], rel=1e-4, abs=1e-4)


def sketch(values):
    """The values' root mean square, and three sums with random signs in units of their norm.

    Changing a share f of the values moves a sum by about √f. So another processor's rounding, which now and then
    turns a tie, hardly shows, while other random draws move it by about 1.
    """
    norm = np.linalg.norm(values.astype(float))
    bits = np.random.PCG64(0).random_raw(len(values))
    sums = [np.where(bits >> np.uint64(bit) & np.uint64(1), 1.0, -1.0) @ values / (norm or 1) for bit in range(3)]
    return [float(f"{norm / np.sqrt(len(values)):.5g}"), *(round(float(one), 3) for one in sums)]


@pytest.fixture(scope="module")
def sketches():
    return json.loads(SKETCHES.read_text())


@pytest.mark.parametrize("name", RECORDED)
@pytest.mark.slow_but(
    "^world",
    "^first_slots",
    "^played .* mixture",
    "^single .* street",
    "NextStep",
    "Scheduling-v0 Same",
    "baselines DualModeScheduling-v0",
)
def test_whole_episodes_repeat(name, sketches):
    values = RECORDED[name]()
    for key, (size, *sums) in sketches[name].items():
        found_size, *found_sums = sketch(values[key])
        if name.startswith("played random"):  # Its scores are a hash of rates, so their last digits count.
            assert found_size == pytest.approx(size, rel=0.2), key
        else:
            assert found_size == pytest.approx(size, rel=2e-3), key
            assert found_sums == pytest.approx(sums, abs=0.01 if name.startswith("world") else 0.1), key


def test_a_stored_scenario_opens_whole():
    assert load_scenario(FIXTURES / "format-1/xr.toml") == load_scenario("xr", users=4, blockage={"redraw_ms": 500})


@pytest.mark.parametrize("task", TASKS)
def test_a_stored_task_keeps_its_settings(task):
    path = FIXTURES / f"format-2/scenarios/{task}.toml"
    stored = dict(flattened(tomllib.loads(path.read_text())))
    assert {key: value for key, value in flattened(scenario_table(load_scenario(path))) if key in stored} == stored


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.relative_to(FIXTURES).as_posix())
def test_what_a_release_stored_does_as_it_did(path):
    assert opened(path) == pytest.approx(STORED[path], rel=1e-4, abs=1e-3)


@pytest.mark.parametrize("path", RUNS, ids=lambda path: path.relative_to(FIXTURES).as_posix())
@pytest.mark.slow_but("format-1", "network", "wrapped", "control", "sac")
def test_a_stored_run_has_a_model_and_resumes(path, capsys, tmp_path):
    folder = shutil.copytree(path, tmp_path / "run")
    stored = json.loads((folder / "results.json").read_text())
    agent = agents.make(folder, allow_code=True)
    assert isinstance(agent.model, BaseAlgorithm)
    assert model_agent(agent.model).sees_network == agent.sees_network
    result_of(capsys, "sb3", "--resume", folder, "--allow-code")  # It writes its description anew, but not its policy.
    assert opened(folder) == pytest.approx(STORED[path], rel=1e-4, abs=1e-3)
    resumed = result_of(capsys, "sb3", "--resume", folder, "--allow-code", "--steps", 2 * stored["steps"])
    assert (resumed["steps"], resumed["curve"][: len(stored["curve"])]) == (2 * stored["steps"], stored["curve"])


if __name__ == "__main__":
    known = json.loads(SKETCHES.read_text()) if SKETCHES.exists() else {}
    for name in [name for name in RECORDED if name not in known]:
        known[name] = {key: sketch(values) for key, values in RECORDED[name]().items()}
    lines = [f"{json.dumps(name)}: {json.dumps(value, separators=(',', ':'))}" for name, value in known.items()]
    SKETCHES.write_text("{\n" + ",\n".join(lines) + "\n}\n")
