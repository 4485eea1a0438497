"""AppPPO: its parts, in a script of one's own, and in train.sb3."""

import json

import numpy as np
import onnxruntime
import pytest
import supersuit
import torch
from commands import refusal, result_of, run, scalars
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env as make_stock_vec_env
from stable_baselines3.common.vec_env import VecCheckNan, VecFrameStack, VecNormalize
from support import APPS, as_in_evaluation, make, play, same
from test_app_agents import by_definition
from test_apps import CITY, SCENARIOS, explored

import agents
import train
from agents import AppPPO
from agents.apps.credit import Credit, Outcome
from agents.apps.player import AppsAgent, stored_weights
from agents.apps.ppo import log_chances
from agents.apps.rows import HAS_JOB
from agents.apps.soap import Soap
from agents.runs.storage import read_tensors, write_tensors
from dualmode_env import InputError, load_scenario, parallel_env
from dualmode_env.sb3 import make_vec_env
from dualmode_env.spaces.apps.columns import Columns
from dualmode_env.spaces.apps.credit import Neighbours
from train.evaluation.episodes import episode_seeds
from train.learning import cloning

CELL = load_scenario("fast-fading", episode_slots=100)
TINY = ("--scenario", "city", "--set", "users=8", "episode_slots=30", "--episodes", 2, "--validations", 1)
QUICK = (*TINY, "--agents", "standard", "--steps", 600, "--settings", "n_envs=4", "width=8")


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def outage(agent, scenario, episodes=8):
    return train.compare([agent], scenario, episodes).results[0]["outage"]


class Mirrored(VecCheckNan):
    def step_async(self, actions):
        self.venv.step_async(-actions)


def weights(model):
    return torch.cat([part.flatten() for part in model.policy.parameters()])


def test_the_ratio_is_that_of_the_logistic_distributions_chances():
    means, old = torch.tensor([[0.7], [0.7], [-1.0], [3.0]]), torch.zeros(4, 1)
    low, high = torch.tensor([[0.5], [-1e4], [1.0], [-1e4]]), torch.tensor([[2.0], [1.0], [1.0], [1e4]])
    high[2] += 1e-2  # A single value is the limit of a narrow range.
    chance, old_chance = ((high - one).sigmoid() - (low - one).sigmoid() for one in (means, old))
    ratio = (log_chances(means, low, high) - log_chances(old, low, high)).exp()
    assert torch.allclose(ratio, (chance / old_chance)[:, 0], rtol=1e-3) and ratio[3] == 1


@pytest.mark.parametrize("of_handovers", [False, True])
def test_an_advantage_follows_its_definition(of_handovers):
    seen, rng = explored(CITY, 5)[1], np.random.default_rng(0)
    surprises, goes_on = rng.normal(size=(7, 2, 24)).astype(np.float32), np.ones((7, 2, 1), bool)
    goes_on[3] = False
    stations, coupling = (np.stack([seen[key]] * 2) for key in ("stations", "coupling"))
    slots = [Outcome(stations, coupling, None, 0 * one, one, on) for one, on in zip(surprises, goes_on, strict=True)]
    credit, discount = Credit(0.9, 0.5, 0.8, 2, Neighbours(0.7, 0.2)), 0.8 if of_handovers else 0.45
    own = sum(discount**later * surprises[1 + later] for later in range(3))
    expected = by_definition((own[0] - own[1]) / 2, stations[0], coupling[0], 0.7, 0.2, 0.7 * of_handovers)
    assert np.allclose(credit.advantages(slots, 2, of_handovers)[1][0], expected, atol=1e-5)
    alone = credit._replace(copies=1, neighbours=None).advantages(slots, 2, of_handovers)[1]
    assert np.allclose(alone, own.sum(axis=1, keepdims=True).repeat(24, axis=1), atol=1e-4)


def test_soap_finds_the_small_difference_of_two_inputs_sooner_than_adam():
    errors = {}
    for kind in (Soap, torch.optim.Adam):
        torch.manual_seed(0)
        layer = torch.nn.Linear(2, 1, bias=False)
        optimiser = kind(layer.parameters(), 0.03)
        for _ in range(300):
            inputs = torch.randn(64, 1) + 0.03 * torch.randn(64, 2)
            optimiser.zero_grad()
            (layer(inputs)[:, 0] - 2 * (inputs[:, 0] - inputs[:, 1]) + 0.1 * torch.randn(64)).square().mean().backward()
            optimiser.step()
        errors[kind] = (layer.weight - torch.tensor([2, -2])).abs().max()
    assert errors[Soap] < errors[torch.optim.Adam] / 3


def test_soap_decays_matrices_but_not_biases():
    layer = torch.nn.Linear(3, 2)
    matrix, bias = (part.detach().clone() for part in layer.parameters())
    (0 * layer(torch.ones(3)).sum()).backward()
    Soap(layer.parameters(), lr=0.5, weight_decay=0.2).step()
    assert torch.allclose(layer.weight, 0.9 * matrix) and torch.equal(layer.bias, bias)


def test_training_pulls_back_an_entry_that_noise_cannot_bring_to_matter():
    model = AppPPO("AppPolicy", make_vec_env(APPS, 4, scenario=CELL), n_steps=8, learning_rate=0.1, seed=0)
    admit, seen = Columns().entries.index("mmwave_admit"), explored(CELL, 20)[1]
    model.policy.actor.job.head.bias.data[admit] = 30  # units of noise
    entries = model.learn(1_000).predict(seen, deterministic=True)[0][:, admit]
    assert entries[seen["features"][:, HAS_JOB] > 0].mean() < 0.6


def test_it_learns_in_a_script_of_ones_own_and_its_file_plays_any_network():
    model = AppPPO("AppPolicy", make_vec_env(APPS, 32, scenario=CELL), n_steps=16, seed=0)
    before = outage(model, CELL)
    validation = train.ValidationCallback("run", every_steps=10**6, episodes=8, opponents=[])
    model.learn(25_000, callback=validation)
    assert outage(model, CELL) < 0.6 * before
    assert validation.results["curve"][-1]["steps"] == model.num_timesteps
    loaded = AppPPO.load("run/best_model.zip")
    assert outage(loaded, CELL) == outage(model, CELL)
    for name in ("city", "more candidates", "ideal link"):
        assert outage(loaded, SCENARIOS[name], 2) < 0.95
    loaded.set_env(make_vec_env(APPS, 32, scenario=CELL))
    assert not torch.equal(weights(loaded.learn(1)), weights(model))


def test_it_learns_an_own_reward_for_each_app():
    def for_idling(observation, info):
        return -(info["blocks"] + info["airtime"]) / 36

    env = make_vec_env(APPS, 16, scenario=CELL, reward=for_idling, details=True)
    model = AppPPO("AppPolicy", env, n_steps=8, seed=0)
    before = outage(model, CELL, 2)
    assert outage(model.learn(5_000), CELL, 2) > 2 * before


def test_copies_share_a_world_and_workers_do_not_and_a_seed_repeats_a_run():
    models = [
        AppPPO("AppPolicy", make_vec_env(APPS, 8, scenario=CITY), workers=2, handover_gamma=0.9, seed=3) for _ in "ab"
    ]
    assert torch.equal(*(weights(model.learn(1500)) for model in models))
    assert all(network.head.weight.any() for network in models[0].policy.actor.handover)
    batches = [rollout.env._core.batch for rollout in models[0]._rollouts]
    keys = np.concatenate([batch.state.envs["fading_key"] for batch in batches]).reshape(4, 4)
    assert (keys == keys[:, :1]).all() and len(set(keys[:, 0])) == 4


@pytest.mark.parametrize(
    ("env", "settings", "cause"),
    [
        (lambda: make_vec_env(n_envs=4), {}, 'needs actions="apps"'),
        (lambda: make_vec_env(APPS, 1, agents="apps", users=4), {}, 'needs actions="apps"'),
        (lambda: make_vec_env(APPS, 6, users=4), {}, "multiple of copies"),
        (lambda: make_stock_vec_env(APPS, 4, env_kwargs={"users": 4}), {}, "dualmode_env.sb3.make_vec_env"),
        (lambda: VecNormalize(make_vec_env(APPS, 4, scenario=CELL), norm_obs=False), {}, "norm_reward=False"),
        (lambda: VecNormalize(make_vec_env(APPS, 4, scenario=CELL), norm_reward=False), {}, "norm_obs=False"),
        (lambda: Mirrored(make_vec_env(APPS, 4, users=4)), {}, "changes the action"),
        (lambda: make_vec_env(APPS, 4, users=4), {"gamma": 2}, "gamma must be"),
        (lambda: VecFrameStack(make_vec_env(APPS, 4, users=4), 2), {}, "as they come"),
        (lambda: VecNormalize(make_vec_env(APPS, 4, users=4), norm_obs=False), {"workers": 2}, "workers must be 1"),
    ],
)
def test_what_it_cannot_train_on_is_named(env, settings, cause):
    with pytest.raises(InputError, match=cause):
        AppPPO("AppPolicy", env(), **settings).learn(1)


def supersuits(**options):
    agents_as_envs = supersuit.pettingzoo_env_to_vec_env_v1(parallel_env(CITY, **options))
    return supersuit.concat_vec_envs_v1(agents_as_envs, 1, num_cpus=0, base_class="stable_baselines3")


@pytest.mark.filterwarnings("ignore:.*we assumed", "ignore:.*is set to None")
@pytest.mark.parametrize("way", ["whole", "rows", "normalised rows", "app agents", "station agents"])
def test_compare_plays_a_stock_model_of_any_way_in(way):
    env = {
        "whole": lambda: make_vec_env(APPS, scenario=CITY),
        "rows": lambda: make_vec_env(APPS, agents="apps", scenario=CITY),
        "normalised rows": lambda: VecNormalize(make_vec_env(APPS, agents="apps", scenario=CITY)),
        "app agents": lambda: supersuits(agents="apps"),
        "station agents": lambda: supersuits(actions="apps"),
    }[way]()
    torch.manual_seed(0)
    is_flat = env.observation_space.shape is not None
    model = PPO("MlpPolicy" if is_flat else "MultiInputPolicy", env, n_steps=8, batch_size=8, n_epochs=1).learn(1)
    model.policy.action_net.bias.data += 0.1

    def by_hand(seen):
        features = env.normalize_obs(seen["features"]) if way == "normalised rows" else seen["features"]
        return model.predict(features if is_flat else seen, deterministic=True)[0]

    agent = agents.from_function(by_hand, sees_network=way != "station agents", actions="apps")
    single = as_in_evaluation(make(APPS, scenario=CITY))
    expected = play(single, agent, episode_seeds("test", 0, 1)[0], 60)[1]["outage"]
    assert outage(model, CITY, 1) == pytest.approx(expected) and 0 < expected < 1


def test_it_is_the_default_on_a_task_and_its_run_resumes_exports_and_plays_without_torch(capsys):
    result = result_of(capsys, "sb3", *QUICK, "clip_range=math:cos", "--workers", 1, "--out", "run")
    assert result["trained"] and scalars("run/tensorboard/app-ppo", "eval/outage")
    resumed = result_of(capsys, "sb3", "--resume", "run", "--steps", 1500, "--allow-code")
    assert 1500 <= resumed["steps"] < 1500 + 4 * 53 and resumed["curve"][:2] == result["curve"]
    agent, (_, seen, _) = agents.make("run", allow_code=True), explored(CITY, 20)
    action = agent.predict(seen)[0]
    assert isinstance(agent.model, AppPPO) and np.ptp(action[seen["reads"][:, 2] > 0, 2]) > 0
    assert np.allclose(AppsAgent(stored_weights("run/policy.safetensors")).predict(seen)[0], action, atol=1e-5)
    if torch.__version__ < "2.9":
        assert "needs torch 2.9 or newer" in refusal(capsys, "export", "run", "--out", "policy.onnx", "--allow-code")
        return
    run("export", "run", "--out", "policy.onnx", "--allow-code")
    exported = onnxruntime.InferenceSession("policy.onnx").run(None, {"features": seen["features"][None]})[0]
    assert np.allclose(exported[0], action, atol=1e-5)


def test_the_player_gives_the_networks_action_where_it_hands_over_too(tmp_path):
    model = AppPPO("AppPolicy", make_vec_env(APPS, users=4))
    for part in model.policy.parameters():
        torch.nn.init.normal_(part, std=0.1)
    tensors = {f"weights/{name}": part for name, part in model.policy.state_dict().items()}
    write_tensors(tmp_path / "file", tensors, {})
    for name in ("city", "more candidates"):
        seen = explored(SCENARIOS[name], 19)[1]
        # The bands may decide at different times.
        seen["features"][::2, Columns().features.index("mmwave_is_deciding")] = 0
        action = model.predict(seen, deterministic=True)[0]
        played = AppsAgent(stored_weights("file")).predict(seen)[0]
        assert action[:, 10:14].any() and np.allclose(played, action, atol=1e-5)


@pytest.mark.parametrize(
    ("words", "actions", "algo"),
    [
        (("--scenario", "cell-edge"), "priority", "ppo"),
        (("--scenario", "cell-edge", "--actions", "apps"), "apps", "app-ppo"),
        (("--scenario", "short-blockage"), "apps", "app-ppo"),
        (("--scenario", "xr-nr", "--algo", "a2c"), "weights", "a2c"),
        (("--scenario", "xr-nr", "--reward", "energy:priced"), "priority", "ppo"),
        (("--scenario", "xr-nr", "--reward", "energy:priced", "--actions", "apps"), "apps", "app-ppo"),
        (("--scenario", "xr-nr", "--policy", "attention:AttentionPolicy"), "priority", "ppo"),
        (("--scenario", "city", "--policy", "apps_graph:GraphPolicy"), "apps", "app-ppo"),
        (("--scenario", "city", "--policy", "MlpPolicy", "--actions", "apps"), "apps", "ppo"),
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:You have specified a mini-batch", "ignore:An outage of 0")
def test_the_default_form_and_algorithm(words, actions, algo, capsys, tmp_path):
    more = (*TINY[2:], "--agents", "--steps", 1, "--workers", 1, "--settings", "n_envs=4", "--out", "run")
    result = result_of(capsys, "sb3", *words, *more)
    method = json.loads((tmp_path / "run/policy.json").read_text())
    assert (method["actions"], method["algo"]) == (actions, algo) and result["trained"] and result["steps"] < 300
    assert outage(agents.make("run", allow_code=True), load_scenario(words[1], users=5, episode_slots=20), 1) <= 1


def test_init_takes_a_runs_weights_and_width_and_keeps_them_unless_training_does_better(capsys, tmp_path):
    first = result_of(capsys, "sb3", *QUICK, "--out", "first")
    second = result_of(capsys, "sb3", *TINY, "--agents", "--steps", 0, "--init", "first", "--out", "second")
    assert second["trained"] and second["curve"][0]["outage"] == first["curve"][-1]["outage"]
    assert same(
        *(
            {k: v.numpy() for k, v in read_tensors(tmp_path / name / "policy.safetensors")[0].items()}
            for name in ("first", "second")
        )
    )
    assert "do not fit" in refusal(capsys, "sb3", *TINY, "--init", "first", "--settings", "width=16")
    assert "can only clone" in refusal(capsys, "sb3", *TINY, "--init", "standard")
    assert "only an AppPolicy" in refusal(capsys, "sb3", *TINY, "--init", "tuned", "--actions", "weights")


@pytest.mark.filterwarnings("error:.*changed in training", "ignore:You have specified a mini-batch")
def test_a_run_of_single_apps_with_a_wrapper_plays_in_a_plain_loop_and_is_a_start(capsys):
    words = ("--actions", "apps", "--policy", "MlpPolicy", "--wrapper", "stable_baselines3.common.vec_env:VecNormalize")
    first = result_of(capsys, "sb3", *TINY, "--agents", "--steps", 1, *words, "--settings", "n_envs=4", "--out", "run")
    agent, scenario = agents.make("run", allow_code=True), load_scenario("city", users=8, episode_slots=30)
    found = play(as_in_evaluation(make(APPS, scenario=scenario)), agent, episode_seeds("test", 0, 1)[0], 30)
    assert found[1]["outage"] == pytest.approx(outage(agent, scenario, 1))
    second = result_of(capsys, "sb3", *TINY, "--agents", "--steps", 0, "--init", "run", "--allow-code")
    assert second["curve"][0]["outage"] == first["curve"][-1]["outage"]


def test_a_clone_of_tuned_comes_near_it():
    model = AppPPO("AppPolicy", make_vec_env(APPS, 4, scenario=CELL), seed=0)
    cloning.clone(model.policy, agents.make("tuned"), [CELL], 0, slots=400)
    assert outage(model, CELL, 16) < 1.3 * outage("tuned", CELL, 16)


def test_a_sweep_trains_it(capsys, tmp_path):
    lines = (
        'scenarios = ["xr-nr"]\nalgos = ["ppo"]\nactions = "apps"\nsteps = 300\nepisodes = 2\nvalidation_episodes = 2'
    )
    (tmp_path / "sweep.toml").write_text(
        f"{lines}\n[set]\nepisode_slots = 30\n[settings]\nn_envs = 4\ncopies = [1, 2]\n"
    )
    run("sweep", "sweep.toml", "--out", "sweep", "--workers", 1)
    assert {agents.make(folder).model.copies for folder in tmp_path.glob("sweep/runs/*")} == {1, 2}
