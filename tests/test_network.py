"""Interference and handover, against the literal oracle and cases worked out by hand."""

import copy
import pickle
from contextlib import suppress
from typing import ClassVar

import gymnasium as gym
import link_oracle
import network_oracle
import numpy as np
import oracle
import pytest
from support import NETWORK, PRIORITY, THRONG, make, rollout, row, same, sampled

from dualmode_env import InputError, load_scenario, nr

TOWN = load_scenario(
    "city",
    users=8,
    apps_per_user=2,
    episode_slots=70,
    fading="none",
    network={"site_distance_m": 80, "measure_period_ms": 7, "handover_ms": 4},
    microwave={"block_khz": 8000},
    placement={"hotspots": 1, "hotspot_radius_m": 20},
    blockage={"mean_blocked_ms": 15},
    link={"report_period_ms": 4},
    traffic={"video": {"frames_per_s": 200}, "files": {"arrivals_per_s": 100, "size_mbit": 0.3, "deadline_ms": 20}},
)
NETWORKS = {
    "town": TOWN,
    "sectors, late feedback": load_scenario(
        TOWN,
        network={
            "sites": 1,
            "sectors": 3,
            "candidates": 2,
            "handover_ms": 0,
            "hysteresis_db": 0,
            "measure_period_ms": 2,
        },
        link={"feedback_ms": 6, "report_delay_ms": 5},
    ),
    "own layout, over stretches": load_scenario(
        TOWN,
        users=3,
        episode_slots=270,
        network={"positions_m": [[0, 0], [50, 20]], "sectors": 3, "candidates": 9, "handover_ms": 12},
        placement={"speed_m_per_s": 40, "indoor_share": 0.34},
        blockage={"loss_db": None},
    ),
    "classic A3": load_scenario(
        TOWN, network={"measure_period_ms": 2, "filter_ms": 6, "time_to_trigger_ms": 3, "hysteresis_db": 1}
    ),
    "screens": load_scenario(TOWN, blockage=THRONG, users=4, episode_slots=270, network={"sectors": 3}),
    "fading": load_scenario(TOWN, bands="microwave", fading={"kind": "correlated", "speed_m_per_s": 9}),
}


def play_with_oracle(scenario, actions, seed):
    """The handovers of a whole episode of random actions; None if a value is too near a threshold to call."""
    env, rng, handovers = make(scenario=scenario, actions=actions, details=True), np.random.default_rng(seed), 0
    with suppress(link_oracle.TooCloseToCall):
        network = network_oracle.Network(scenario, seed)
        oracle.assert_same_observation(env.reset(seed=seed)[0], network, slack=1e-4)
        for _ in range(scenario.episode_slots):
            if actions == "allocation":
                asked = rng.integers(-1, scenario.apps, scenario.stations * scenario.microwave.blocks)
                action = {"blocks": asked, "airtime": rng.uniform(-0.1, 0.7, scenario.apps)}
                grants = network.repair(action)
            else:
                shape = env.action_space.shape
                action = rng.uniform(-0.8, 1.2, shape) * rng.choice([0, 0.3, 1], shape)
                grants = network.control(action) if actions == "control" else network.priority(action)
            result = env.step(action)
            oracle.assert_same_step(result, network, *grants, slack=1e-4)
            assert env.observation_space.contains(result[0])
            assert not (result[4]["blocks"] * result[4]["airtime"]).any()
            handovers += result[4]["handovers"]
        assert network.finished + network.missed == np.sum(network.recording.jobs["deadline_slot"] < network.slot)
        return handovers


@pytest.mark.parametrize("actions", ["priority", "allocation", "control"])
@pytest.mark.parametrize("name", NETWORKS)
@pytest.mark.slow_but("control", "^town")
def test_the_network_is_the_literal_one(name, actions):
    fewest = actions == "control" or name == "town"
    played = (play_with_oracle(NETWORKS[name], actions, seed) for seed in range(12))
    assert any(handovers is not None and handovers >= fewest for handovers in played)


@pytest.mark.parametrize("placement", ["waypoint", pytest.param("uniform", marks=pytest.mark.slow)])
def test_the_last_slot_of_a_stretch_has_its_own_interference(placement):
    scenario = load_scenario(TOWN, episode_slots=520, placement=placement)
    assert any(play_with_oracle(scenario, "priority", seed) for seed in range(2, 14))


def test_no_earlier_episode_shows_in_a_mixture():
    mixture = [load_scenario(TOWN, episode_slots=300, placement=kind) for kind in ("waypoint", "uniform")]
    env = make(scenario=mixture)
    actions = sampled(env.action_space, 300)
    played = [(env.reset(seed=seed), rollout(env, actions)) for seed in (0, 1, 2, 3, 3, 2, 1, 0)]
    assert same(played[:4], played[:3:-1])


class Standing:
    def __init__(self, scenario, rng):
        self.positions_m = scenario.placement.options["at"]

    def draw(self, slots):
        return self.positions_m


class Backlog:
    """One job for each app, of `load_mbit`."""

    deadline_slots = 200

    def __init__(self, scenario, rng):
        self.apps, self.size_mbit = scenario.apps, scenario.load_mbit

    def draw(self, slots):
        return [0] * self.apps, range(self.apps), self.size_mbit


def two_stations(*users_m, apart_m=100, **changes):
    """On both bands, a user at d metres has an SNR of 70 − 30 log10 d dB."""
    band = {"bandwidth_mhz": 1, "block_khz": 1000, "power_dbm": 0, "antenna_gain_dbi": 0, "shadowing_db": 0}
    band |= {"path_loss_1m_db": 44, "path_loss_exponent": 3}
    scenario = load_scenario(
        users=len(users_m),
        apps_per_user=1,
        slot_ms=1,
        beam_training_ms=0,
        episode_slots=100,
        link={"kind": "nr", "report_period_ms": 1},
        network={"positions_m": [[0, 0], [apart_m, 0]], "side_lobe_db": 6},
        microwave=band,
        mmwave=band,
        fading="none",
        blockage={"users": "none"},
        placement={"kind": Standing, "options": {"at": [[x_m, 0] for x_m in users_m]}},
        traffic=Backlog,
    )
    return make(scenario=load_scenario(scenario, **changes), actions="control", details=True)


def control(users, **parts):
    names = ("microwave", "mmwave", "margin", "mmwave_margin", "power", "probe")
    by_app = [np.broadcast_to(parts.get(name, 0), users) for name in names]
    return np.concatenate([*by_app, np.broadcast_to(parts.get("biases", 0), 4 * users)])


@pytest.mark.parametrize(
    ("band", "neighbour", "sinr_db"),
    [
        # At 40 m the SNR is 21.94 dB, and the neighbour, 60 m away, comes in at 16.66 dB: 46.3 times the noise.
        ("microwave", {}, 21.94),
        ("microwave", {"microwave": [0, 1]}, 21.94 - 10 * np.log10(1 + 46.3)),
        ("microwave", {"microwave": [0, 1], "power": -0.5}, 21.94 - 10 * np.log10(1 + 4.63)),
        ("microwave", {"mmwave": [0, 1]}, 21.94),
        ("mmwave", {"microwave": [0, 1]}, 21.94),
        ("mmwave", {"mmwave": [0, 1]}, 21.94 - 10 * np.log10(1 + 46.3 / 3.98)),
    ],
)
def test_a_report_holds_what_the_neighbour_sent(band, neighbour, sinr_db):
    env = two_stations(40, 90)
    first = env.reset(seed=0)[0]
    assert first["microwave_station"].tolist() == [0, 1]
    assert first["microwave_sinr_db"][0] == pytest.approx(nr.CQI_DB[nr.CQI_DB <= 21.94 - 16.75].max())
    seen = [step[0][f"{band}_sinr_db"][0] for step in rollout(env, [control(2, **neighbour)] * 3)]
    assert seen[:2] == [first[f"{band}_sinr_db"][0]] * 2
    assert seen[2] == pytest.approx(nr.CQI_DB[sinr_db >= nr.CQI_DB].max())


def test_stations_far_apart_do_not_affect_each_other():
    received = []
    for others_score in (0, 1):
        env = two_stations(70, 1e5 - 10, apart_m=1e5, fading="correlated")
        env.reset(seed=0)
        actions = [control(2, microwave=[slot % 2, others_score], mmwave=[1, others_score]) for slot in range(100)]
        received.append(np.array([step[4]["received_mbit"] for step in rollout(env, actions)[:100]]))
    assert received[0][:, 0].tolist() == received[1][:, 0].tolist()
    assert received[0][:, 1].sum() == 0 < received[1].sum(axis=0).min()


class BlockedFromTheWest:
    """From slot 20, at the site to the users' west."""

    def __init__(self, scenario, rng):
        pass

    def draw(self, positions_m):
        return (np.arange(len(positions_m))[:, None] < 20) | (positions_m[..., 0] < 0), np.ones(positions_m.shape[1])


def test_a_blocked_user_changes_station_after_the_delays_and_loses_nothing():
    network = {"measure_period_ms": 1, "handover_ms": 10}
    env = two_stations(40, blockage=BlockedFromTheWest, network=network, load_mbit=0.2)
    seen, steps = [env.reset(seed=0)[0]], []
    for _ in range(100):
        steps.append(env.step(control(1, microwave=seen[-1]["mmwave_mbit"] == 0, mmwave=1)))
        seen.append(steps[-1][0])
    infos = [step[4] for step in steps]
    assert [one["mmwave_station"][0] for one in seen] == [0] * 23 + [1] * 78
    assert [slot for slot, info in enumerate(infos) if info["handovers"]] == [22]
    assert [slot for slot, one in enumerate(seen) if one["mmwave_mbit"] == 0] == list(range(23, 33))
    assert all(one["microwave_station"] == 0 for one in seen)
    assert all(info["sent_microwave_mbit"] > 0 for info in infos[23:33])
    assert (seen[33]["mmwave_offset_db"], seen[33]["los_blocked"], seen[33]["los_clear"]) == (0, 0, 0)
    assert sum(info["received_mbit"][0] for info in infos) == pytest.approx(0.2)
    assert sum(info["finished"][0] for info in infos) == 0  # Its deadline lies past the episode.
    assert seen[-1]["residual_mbit"] == seen[-1]["unacked_mbit"] == 0


@pytest.mark.parametrize(
    ("network", "slot"),
    [
        ({"time_to_trigger_ms": 12}, 23 + 12),
        # Of a loss of 15 dB, 5.28 + 3 must have come through the filter, which takes 20 ln(15 ÷ 6.72) = 16.06 ms.
        ({"filter_ms": 20}, 23 + 16),
        ({"filter_ms": 20, "time_to_trigger_ms": 11.5}, 23 + 16 + 12),
    ],
)
def test_the_filter_and_the_time_to_trigger_put_a_handover_off(network, slot):
    blockage = {"kind": BlockedFromTheWest, "loss_db": 15}
    env = two_stations(40, blockage=blockage, network=network | {"measure_period_ms": 1})
    env.reset(seed=0)
    stations = [step[0]["mmwave_station"][0] for step in rollout(env, [control(1)] * 60)]
    assert stations.index(1) + 1 == slot


def test_a_lead_that_is_broken_counts_anew():
    env = two_stations(40, network={"measure_period_ms": 1, "time_to_trigger_ms": 5})
    env.reset(seed=0)
    pulled, plain = control(1, biases=[0, 1, 0, 0]), control(1)
    steps = rollout(env, [plain] * 3 + ([pulled] * 5 + [plain]) * 3 + [pulled] * 6)
    assert [step[4]["handovers"] for step in steps] == [0] * 26 + [1]


@pytest.mark.parametrize(("bias_db", "changes"), [(8.1, False), (8.5, True)])
def test_a_bias_must_make_up_the_gap_and_the_hysteresis(bias_db, changes):
    env = two_stations(40, network={"measure_period_ms": 1})  # The neighbour is 5.28 dB weaker.
    env.reset(seed=0)
    last = rollout(env, [control(1, biases=[0, bias_db / 20, 0, 0])] * 3)[-1][0]
    assert (last["microwave_station"], last["mmwave_station"]) == (changes, 0)
    assert last["microwave_candidates"].tolist() == ([1, 0] if changes else [0, 1])


def test_nothing_shows_a_blockage_before_a_measurement_can_have_arrived():
    envs = [
        two_stations(40, 90, network={"measure_period_ms": 1}, **more)
        for more in ({}, {"blockage": BlockedFromTheWest})
    ]
    for env in envs:
        env.reset(seed=0)
    clear, blocked = (rollout(env, [control(2, mmwave=1)] * 23) for env in envs)
    assert [same(one[0], other[0]) for one, other in zip(clear, blocked, strict=True)] == [True] * 22 + [False]


def test_with_zeros_after_the_scores_the_control_action_is_the_priority_action():
    plain, full = (make(env_id, scenario=TOWN) for env_id in (PRIORITY, NETWORK))
    assert full.action_space.shape == (6 * 16 + 2 * 8 * 3,)
    assert same(plain.reset(seed=1), full.reset(seed=1))
    scores = sampled(plain.action_space, 80)
    assert same(rollout(plain, scores), rollout(full, [np.pad(one, (0, 4 * 16 + 48)) for one in scores]))


@pytest.mark.parametrize("scenario", [*NETWORKS.values(), load_scenario("xr", users=3, episode_slots=70)])
def test_an_episode_is_the_same_alone_and_padded_in_a_batch(scenario):
    larger = load_scenario(TOWN, users=9, network={"sites": 19, "candidates": 7}, microwave={"block_khz": 4000})
    alone, batch = make(scenario=scenario), gym.make_vec(PRIORITY, 3, scenario=[scenario, larger], threads=2)
    seed = next(seed for seed in range(9) if not batch.reset(seed=[9, seed, 8])[0]["delay_class"][1, -1])
    alone.reset(seed=seed)
    for scores in sampled(batch.action_space, 70):
        own, padded = alone.step(scores[1].reshape(2, -1)[:, : scenario.apps].ravel()), batch.step(scores)
        assert (own[1], own[4]["outage"]) == (padded[1][1], padded[4]["outage"][1])
        assert own[4].get("handovers", 0) == padded[4]["handovers"][1]
        assert same(own[0]["mmwave_mbit"], row(padded[0], 1)["mmwave_mbit"][: scenario.users])


def test_a_copy_goes_on_as_the_original_and_a_seed_repeats():
    env = make(NETWORK, scenario=NETWORKS["own layout, over stretches"])
    actions = sampled(env.action_space, 300)
    first = env.reset(seed=3), rollout(env, actions[:30])
    copies = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    rest = rollout(env, actions[30:])
    assert all(same(rollout(one, actions[30:]), rest) for one in copies)
    assert same((env.reset(seed=3), rollout(env, actions[:30])), first)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"link": "ideal"}, "a network needs the NR link"),
        ({"network": {"sites": 10**9}}, "network.sites: must be 1 or 7 or 19"),
        ({"network": {"sectors": 2}}, "network.sectors: must be 1 or 3"),
        ({"network": {"positions_m": [[50 * x, 0] for x in range(65)]}}, "the limit is 64"),
        ({"network": {"positions_m": [[50 * x, 0] for x in range(22)], "sectors": 3}}, "66 stations"),
        ({"network": {"positions_m": [[0, 0], [9, 9], [0, 0]]}}, "sites 0 and 2 are in one place"),
        ({"network": {"positions_m": [[0, 0, 10], [90, 0, 10]]}}, r"each \[x, y\]"),
        ({"network": {"positions_m": [0, 100]}}, r"each \[x, y\]"),
        ({"network": {"positions_m": []}}, "at least one"),
        ({"network": {"positions_m": [[0, 0], [np.nan, 0]]}}, "network.positions_m"),
        ({"network": {"positions_m": [[0, 0], [90, 0]], "sites": 7}}, "network.sites: has no effect"),
        ({"network": {"positions_m": [[5, 5]]}}, "more than one station"),
        ({"network": {"sites": 1, "candidates": 2}}, "more than one station"),
        ({"network": {"site_distance_m": 30}, "placement": {"hotspots": 0}}, "35 or more"),
        ({"network": {"handover_ms": -1}}, "network.handover_ms"),
        ({"network": {"handover_ms": 1e9}}, "the limit is"),
        ({"network": {"filter_ms": -1}}, "network.filter_ms"),
        ({"network": {"time_to_trigger_ms": 1e9}}, "the limit is"),
        ({"radius_m": 50}, "radius_m: has no effect"),
        ({"placement": {"hotspot_radius_m": 500}}, "above a cell's radius"),
        ({"path_loss": "log-distance", "placement": {"indoor_share": 0.5}}, "unless path_loss.kind is 'umi'"),
    ],
)
def test_an_impossible_network_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        load_scenario("city", **changes)


def test_a_batch_that_would_not_fit_is_refused():
    with pytest.raises(InputError, match="GB of memory"):
        gym.make_vec(NETWORK, 10**6, scenario="city-large")


class Recorded:
    seen: ClassVar = []

    def __init__(self, scenario, rng):
        pass

    def draw(self, positions_m):
        self.seen.append(positions_m)
        return [np.full(positions_m.shape[:2], 100)] * 2


def test_an_own_model_at_each_site_is_given_every_slot_relative_to_it():
    two_stations(40, 90, path_loss=Recorded).reset(seed=0)
    assert [positions_m.shape for positions_m in Recorded.seen] == [(101, 2, 2)] * 2
    assert [positions_m[7, :, 0].tolist() for positions_m in Recorded.seen] == [[40, 90], [-60, -10]]
