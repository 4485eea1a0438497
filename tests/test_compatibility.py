"""What a release recorded and stored must stay as it is. A failure here calls for a new id or a migration.

`python tests/test_compatibility.py` records the ids and presets that have no rollout yet.
"""

import json
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from commands import result_of

import agents
from dualmode_env import PRESETS, app_features, load_scenario
from dualmode_env.registration import IDS

FIXTURES = Path(__file__).parent / "fixtures"
ROLLOUTS = FIXTURES / "rollouts.json"
STORED = FIXTURES / "format-1"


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


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("env_id", IDS)
def test_a_recorded_rollout_repeats(env_id, preset):
    recorded = json.loads(ROLLOUTS.read_text())[f"{env_id} {preset}"]
    assert rollout(env_id, preset) == pytest.approx(recorded, rel=1e-4, abs=1e-4)


def test_a_stored_scenario_opens_whole():
    assert load_scenario(STORED / "xr.toml") == load_scenario("xr", users=4, blockage={"redraw_ms": 500})


@pytest.mark.parametrize("algo", ["ppo", "dqn"])
def test_a_stored_run_plays_as_it_did_and_resumes(algo, capsys, tmp_path):
    folder = shutil.copytree(STORED / algo, tmp_path / algo)
    stored = json.loads((folder / "results.json").read_text())
    agent = agents.make(folder)
    observation, _ = gym.make("DualModeScheduling-v0", **agent.env_options).reset(seed=0)
    expected = json.loads((STORED / "actions.json").read_text())[algo]
    assert np.ravel(agent.predict(observation)[0]) == pytest.approx(expected, abs=1e-4)
    resumed = result_of(capsys, "sb3", "--resume", folder, "--steps", 2 * stored["steps"])
    assert (resumed["steps"], resumed["curve"][: len(stored["curve"])]) == (2 * stored["steps"], stored["curve"])


if __name__ == "__main__":
    old = json.loads(ROLLOUTS.read_text()) if ROLLOUTS.exists() else {}
    new = {f"{env_id} {preset}": rollout(env_id, preset) for env_id in IDS for preset in PRESETS}
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in (new | old).items()]
    ROLLOUTS.write_text("{\n" + ",\n".join(lines) + "\n}\n")
