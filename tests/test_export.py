"""train.export, read back by onnxruntime."""

import json
from pathlib import Path

import numpy as np
import pytest
from commands import SMALL, refusal, run

import agents
from dualmode_env import app_features, load_scenario
from dualmode_env.sb3 import make_vec_env

onnxruntime = pytest.importorskip("onnxruntime")
pytest.importorskip("torch", minversion="2.9")

pytestmark = pytest.mark.filterwarnings("ignore:You have specified a mini-batch size")
QUICK = (
    *SMALL,
    "--episodes",
    1,
    "--validations",
    1,
    "--agents",
    "--steps",
    160,
    "--out",
    "run",
    "--settings",
    "n_envs=4",
)
STORED = Path(__file__).parent / "fixtures/format-1"


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "source",
    [
        "pretrained",
        STORED / "dqn",
        ("--actions", "control"),
        STORED / "ppo",
        ("--actions", "weights"),
        ("--policy", "attention:AttentionPolicy"),
        ("--policy", "own_parts:WithQueue"),
    ],
    ids=lambda source: source[-1] if isinstance(source, tuple) else Path(source).name,
)
@pytest.mark.slow_but("pretrained", "control", "dqn", "WithQueue")
def test_onnxruntime_gives_the_agents_scores_at_any_size(source):
    if isinstance(source, tuple):
        run("sb3", *source, *QUICK)
        source = "run"
    run("export", source, "--out", "policy.onnx", "--allow-code")
    agent, session = agents.make(source, allow_code=True), onnxruntime.InferenceSession("policy.onnx")
    assert str(Path(__file__).parents[1]).encode() not in Path("policy.onnx").read_bytes()
    for envs, scenario in ((1, load_scenario(users=7)), (4, load_scenario("overloaded")), (2, load_scenario("xr-nr"))):
        env = make_vec_env(n_envs=envs, seed=0, scenario=scenario, **agent.env_options)
        observation = env.reset()
        for _ in range(7):
            features = observation
            if isinstance(observation, dict):
                features = app_features(features) if source == "pretrained" else agent.model.policy.features(features)
            scores, action = session.run(["scores"], {"features": features})[0], agent.predict(observation)[0]
            parts = 6 if scenario.link.kind == "nr" else 2
            shared = np.s_[:, : parts * scenario.apps] if agent.env_options["actions"] == "control" else ...
            assert scores[shared] == pytest.approx(action[shared], abs=1e-5)
            observation = env.step(action)[0]
    assert len(json.loads(session.get_modelmeta().custom_metadata_map["features"])) == features.shape[-1]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--policy", "own_parts:Contrary"), "does not play what its network gives"),
        (("--wrapper", "own_parts:Centred", "--actions", "weights"), "does not play what its network gives"),
        (("--wrapper", "own_parts:Lagging"), "does not play what its network gives"),
        (("--policy", "MultiInputPolicy"), "no network from one slot's features"),
    ],
)
def test_what_would_play_otherwise_is_refused(capsys, words, cause):
    run("sb3", *words, *QUICK)
    assert cause in refusal(capsys, "export", "run", "--out", "policy.onnx", "--allow-code")
    assert not Path("policy.onnx").exists()


def test_a_rule_and_an_existing_file_are_refused(capsys):
    assert "no network" in refusal(capsys, "export", "paper", "--out", "policy.onnx")
    Path("mine.onnx").write_text("mine")
    assert "exists" in refusal(capsys, "export", "pretrained", "--out", "mine.onnx")
    assert Path("mine.onnx").read_text() == "mine"
