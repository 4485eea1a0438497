"""The apps form: its rows, its action, and each entry's leeway."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support import APPS, NETWORK, THRONG, make, row, same, small

import agents
from dualmode_env import PRESETS, InputError, load_scenario
from train.learning.cloning import as_apps_action

CITY = load_scenario("city", users=24, traffic={"video": {"rate_mbit_per_s": 80}}, episode_slots=60)
SENSED = THRONG | {"lookahead_ms": 10}
SCENARIOS = {
    "city": CITY,
    "more candidates": load_scenario(CITY, network={"candidates": 5, "measure_period_ms": 4}, apps_per_user=2),
    "time to trigger": load_scenario(CITY, network={"measure_period_ms": 4, "time_to_trigger_ms": 4, "filter_ms": 9}),
    "no microwave": load_scenario(CITY, bands="mmwave"),
    "fast-fading": load_scenario("fast-fading", episode_slots=60),
    "ideal link": small(),
    "beams": load_scenario(CITY, users=12, apps_per_user=2, beams={"kind": "grid", "period_ms": 8}, blockage=SENSED),
    "mixture": [CITY, small(), load_scenario("xr-nr", users=5, episode_slots=30)],
}
each_scenario = pytest.mark.parametrize("scenario", SCENARIOS.values(), ids=SCENARIOS)


def noise(env, rng, spread=0.3):
    return rng.normal(0.1, spread, env.action_space.shape).astype(np.float32)


def explored(scenario, slots, seed=0, **options):
    env, rng = make(APPS, scenario=scenario, **options), np.random.default_rng(seed)
    observation = env.reset(seed=seed)[0]
    for _ in range(slots):
        observation = env.step(noise(env, rng))[0]
    return env, observation, rng


def column(env, observation, name):
    return observation["features"][..., env.feature_names.index(name)]


def outcome(env, action):
    """Of a copy's next slot."""
    observation, _, _, _, info = copy.deepcopy(env).step(action)
    kept = ("blocks", "airtime", "received_mbit", "finished", "energy_j")
    return np.hstack([observation["stations"].ravel(), *(info[key] for key in kept)]), info["leeway"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scenario", [CITY, small(), SCENARIOS["mixture"]], ids=["city", "cell", "mixture"])
def test_gymnasiums_checker(scenario):
    check_env(make(APPS, scenario=scenario), skip_render_check=True)


def test_the_columns_are_named_and_the_same_in_every_preset():
    city = make(APPS)
    assert city.scenario == load_scenario("city")
    assert city.observation_space["features"].shape == (70, len(set(city.feature_names)))
    assert city.action_space.shape == city.observation_space["reads"].shape == (70, len(set(city.action_names)))
    for preset in PRESETS:
        env = make(APPS, scenario=preset, users=3, beams="none")
        assert (env.feature_names, env.action_names) == (city.feature_names, city.action_names)
    wider = make(APPS, scenario=SCENARIOS["more candidates"])
    assert wider.feature_names[: len(city.feature_names)] == city.feature_names
    assert wider.action_names == (
        *city.action_names,
        *(f"{b}_handover_{r}" for r in (3, 4) for b in ("microwave", "mmwave")),
    )


@pytest.mark.bounds
@each_scenario
def test_the_apps_rewards_add_up_to_the_usual_one(scenario):
    env, rng = gym.make_vec(APPS, 6, scenario=scenario), np.random.default_rng(0)
    env.reset(seed=0)
    total = 0
    for _ in range(70):
        observation, reward, _, _, info = env.step(noise(env, rng, 0.15))
        assert observation in env.observation_space
        assert np.allclose(info["app_reward"].sum(axis=1), reward)
        assert ((info["app_reward"] > 0) == (info["finished"] > 0)).all()
        total += reward.sum()
    assert total > 1


@pytest.mark.parametrize("name", ["city", "fast-fading", "ideal link"])
def test_zeros_serve_every_job_in_full_with_plain_handover(name):
    ours, plain = (make(APPS, scenario=SCENARIOS[name], actions=actions) for actions in ("apps", "control"))
    control = np.zeros(plain.action_space.shape)
    control[: 2 * plain.scenario.apps] = 1
    ours.reset(seed=1), plain.reset(seed=1)
    for _ in range(40):
        info, expected = ours.step(np.zeros(ours.action_space.shape))[4], plain.step(control)[4]
        assert same({key: info[key] for key in expected}, expected)


@pytest.mark.parametrize("name", ["city", "more candidates"])
def test_it_can_play_whatever_control_plays(name):
    scenario, agent = SCENARIOS[name], agents.make("tuned", task="city-indoor")
    ours, plain = make(APPS, scenario=scenario), make(NETWORK, scenario=scenario)
    observation, state, handovers = plain.reset(seed=2)[0], None, 0
    ours.reset(seed=2)
    for _ in range(60):
        control, state = agent.predict(observation, state)
        control = control.clip(max=0.99)
        action = as_apps_action(
            control[None], observation["app_user"][None].astype(int), ours._core.batch.sizes, ours.action_names
        )
        observation, _, _, _, expected = plain.step(control)
        info = ours.step(action[0])[4]
        assert same({key: info[key] for key in expected}, expected)
        handovers += info["handovers"]
    assert handovers > 0


@pytest.mark.parametrize("name", ["city", "time to trigger"])
@pytest.mark.parametrize(("entry", "rank"), [("stay", 0), ("handover_1", 1), ("handover_2", 2)])
def test_an_entry_of_one_chooses_the_station_when_the_handover_is_being_decided(name, entry, rank):
    env, observation, _ = explored(load_scenario(SCENARIOS[name], blockage={"loss_db": 90}), 0)
    action, decisions = np.zeros(env.action_space.shape), 0
    action[:, env.action_names.index(f"mmwave_{entry}")] = 1
    for _ in range(50):
        is_deciding, before = column(env, observation, "mmwave_is_deciding") == 1, observation["stations"][:, 1]
        assert (observation["reads"][:, env.action_names.index(f"mmwave_{entry}")] == is_deciding).all()
        observation = env.step(action)[0]
        assert (observation["stations"][:, 1, 0] == np.where(is_deciding, before[:, rank], before[:, 0])).all()
        decisions += is_deciding.sum()
    assert decisions >= 24


@pytest.mark.parametrize("name", sorted(SCENARIOS.keys() - {"mixture"}))
def test_entries_that_are_not_read_make_no_difference(name):
    env, observation, rng = explored(SCENARIOS[name], 10, details=True)
    for _ in range(8):
        action = noise(env, rng)
        other = np.where(observation["reads"], action, noise(env, rng, 1))
        assert np.array_equal(outcome(env, action)[0], outcome(env, other)[0])
        observation = env.step(action)[0]


@pytest.mark.slow_but("city", "fast-fading", "beams")
@pytest.mark.parametrize("name", sorted(SCENARIOS.keys() - {"mixture"}))
def test_any_value_within_an_entrys_leeway_gives_the_same_slot_and_the_same_leeway(name):
    env, observation, rng = explored(SCENARIOS[name], 20, details=True)
    narrowed = set()
    for _ in range(12):
        action = noise(env, rng).clip(-0.95, 0.95)
        expected, leeway = outcome(env, action)
        assert (leeway[:, 0] <= action).all() and (action <= leeway[:, 1]).all()
        narrowed |= set(np.nonzero(np.ptp(leeway, axis=1) < 2)[1])
        for app, entry in rng.permutation(np.argwhere(observation["reads"] * np.ptp(leeway, axis=1)))[:20]:
            other = action.copy()
            other[app, entry] = np.interp(rng.choice([0.002, rng.random(), 0.998]), (0, 1), leeway[app, :, entry])
            found, other_leeway = outcome(env, other)
            assert np.allclose(found, expected), env.action_names[entry]
            assert np.allclose(other_leeway[app, :, entry], leeway[app, :, entry], atol=1e-5), env.action_names[entry]
        observation = env.step(action)[0]
    assert len(narrowed) >= (len(env.action_names) if name == "city" else 5)


def test_no_feature_changes_when_only_hidden_state_does():
    env = explored(CITY, 25)[0]
    other = copy.deepcopy(env)
    batch, rng = other._core.batch, np.random.default_rng(0)
    for truth in (batch.networks.mean_snr, batch.networks.pending_mean_snr, batch.networks.los_probability):
        truth *= rng.random(truth.shape)
    for truth in (batch.networks.clear, batch.networks.pending_clear, batch.user_column("clear")):
        truth ^= True
    for truth in (
        batch.links.fading_gain,
        batch.links.block_inr,
        batch.links.pending_cqi,
        batch.user_column("los_probability"),
    ):
        truth[:] = rng.random(truth.shape)
    batch.links.users["mmwave_snr_db"] -= 9
    batch.links.in_flight["failed"] ^= True
    batch.state.envs["fading_key"] += 1
    batch.state.jobs["size_mbit"][0, batch.state.envs["next_job"][0] :] *= 3
    seen = [one._core.observation(one._core.reset([])) for one in (env, other)]
    assert same(*seen) and seen[0]["features"].any()
    for _ in range(10):
        seen = [one.step(np.zeros(env.action_space.shape))[0] for one in (env, other)]
    assert not same(*seen)


def test_the_true_rho_is_only_shown_where_it_is_revealed():
    env, observation, _ = explored(small(), 0, reveal_los=True)
    rho = make(scenario=small(), reveal_los=True).reset(seed=0)[0]["los_probability"]
    assert np.allclose(column(env, observation, "los_share") * 0.2 + 0.8, rho.repeat(3), atol=1e-5)
    assert np.ptp(column(env, explored(small(), 0)[1], "los_share")) == 0


def test_a_rows_values_are_those_of_the_plain_observation():
    env, plain = (make(APPS, scenario=CITY, actions=actions) for actions in ("apps", "control"))
    env.reset(seed=0), plain.reset(seed=0)
    for _ in range(12):  # Nobody is served.
        rows, seen = env.step(np.full(env.action_space.shape, -1))[0], plain.step(-np.ones(plain.action_space.shape))[0]
    has_job = seen["slots_left"] > 0
    assert (column(env, rows, "has_job") == has_job).all() and 3 < has_job.sum() < 24
    assert not rows["features"][~has_job & (column(env, rows, "mmwave_is_deciding") == 0)].any()
    assert np.allclose(column(env, rows, "mmwave_sinr_db")[has_job], (seen["mmwave_sinr_db"][has_job] - 12) / 10)
    assert (rows["stations"][:, 0] == seen["microwave_candidates"].reshape(24, 3)).all()
    snr_db = seen["mmwave_candidate_snr_db"].reshape(24, 3)
    lead = column(env, rows, "mmwave_candidate_2_lead_db")
    assert np.allclose(lead[has_job], (snr_db[has_job, 2] - snr_db[has_job, 0]).clip(-32, 32) / 8, atol=1e-5)
    heard, harmless = 10 ** ((snr_db[:, 1:] - 15) / 10), np.maximum(10 ** ((snr_db[:, :1] - 25) / 10), 1)
    assert np.allclose(rows["coupling"][:, 1], np.c_[np.ones(24), heard / (heard + harmless)], atol=1e-5)


@pytest.mark.parametrize("threads", [1, 2])
def test_an_environment_of_a_batch_equals_a_single_one_whenever_the_others_begin_anew(threads):
    options, rng = {"scenario": SCENARIOS["mixture"]}, np.random.default_rng(0)
    batch = gym.make_vec(APPS, 4, autoreset_mode="SameStep", threads=threads, **options)
    singles = [make(APPS, **options) for _ in range(4)]
    batch.reset(seed=[0, 1, 2, 3])
    for seed, single in enumerate(singles):
        single.reset(seed=seed)
    staggered = False
    for _ in range(90):
        action = noise(batch, rng)
        observation, _, _, truncated, _ = batch.step(action)
        staggered |= truncated.any() and not truncated.all()
        for index, single in enumerate(singles):
            own = single.step(action[index])[0]
            assert same(single.reset()[0] if truncated[index] else own, row(observation, index))
    assert staggered


def test_a_copy_goes_on_as_the_original_whatever_was_written_into_its_observation():
    env, observation, rng = explored(CITY, 20)
    other = pickle.loads(pickle.dumps(env))
    for values in observation.values():
        values[:] = 99
    for _ in range(5):
        action = noise(env, rng)
        assert same(env.step(action), other.step(action))


@pytest.mark.parametrize(
    ("action", "cause"),
    [(np.zeros(24 * 14), r"shape \(336,\), not \(24, 14\)"), (np.full((24, 14), np.inf), "infinity")],
)
def test_a_bad_action_is_refused(action, cause):
    with pytest.raises(InputError, match=cause):
        explored(CITY, 0)[0].step(action)
