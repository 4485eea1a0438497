"""Random valid scenarios, out to the ends of every range."""

from contextlib import suppress

import link_oracle
import numpy as np
import oracle
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from support import CLASSICAL, COMPACT, DISCRETE, make, sampled

import agents
from dualmode_env import app_features, load_scenario, record_episode

pytestmark = [pytest.mark.filterwarnings("error::RuntimeWarning"), pytest.mark.bounds]


def quick(examples):
    return settings(
        max_examples=examples, derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
    )


def one(*values):
    return st.sampled_from(values)


def table(required=None, **optional):
    return st.fixed_dictionaries({key: st.just(value) for key, value in (required or {}).items()}, optional=optional)


def band(draw, blocks, umi):
    loss = {"carrier_ghz": one(0.5, 100)} if umi else {"path_loss_exponent": one(0, 10), "shadowing_db": one(0, 30)}
    block_khz = draw(one(180, 180, 1, 10_000))
    size = {"block_khz": block_khz, "bandwidth_mhz": draw(blocks) * block_khz / 1000}
    return draw(
        table(
            size,
            power_dbm=one(-100, -20, 0, 100),
            antenna_gain_dbi=one(-100, 100),
            max_bits_per_s_per_hz=one(0.01, 7.4063, 100),
            attenuation=one(0.01, 0.6),
            **loss,
        )
    )


@st.composite
def scenarios(draw):
    apps_per_user = draw(st.lists(st.integers(1, 3), min_size=1, max_size=5))
    slot_ms, umi = draw(one(10, 1, 0.001, 1000)), draw(st.booleans())
    loads, durations_ms = one(1, 0.1, 0.01, 1e-6, 1e6), one(1, 1.5, 4, 10_000).map(lambda slots: slots * slot_ms)
    kinds = draw(st.lists(one("frames", "video", "files"), min_size=1, max_size=sum(apps_per_user)))
    traffic, frames = {"kind": kinds}, {}
    if "frames" in kinds:
        frames["load_mbit"] = draw(loads | st.tuples(*[loads] * sum(apps_per_user)))
    if "video" in kinds:
        rate = {"frames_per_s": min(max(draw(one(300, 2000)) / slot_ms, 1), 1000), "deadline_ms": draw(durations_ms)}
        jitter = {"jitter_sigma_ms": one(0, 1000), "jitter_limit_ms": one(0, 1000)}
        traffic["video"] = draw(table(rate, rate_mbit_per_s=one(0.01, 1e5), size_sigma_share=one(0, 1), **jitter))
    if "files" in kinds:
        rate = {"arrivals_per_s": min(draw(one(300, 0, 3000)) / slot_ms, 1e5), "deadline_ms": draw(durations_ms)}
        traffic["files"] = draw(table(rate, size_mbit=loads))
    low, high = sorted(draw(st.tuples(one(0, 0.3, 1), one(1, 0.3, 0))))
    blockage = {"min_los_probability": low, "max_los_probability": high}
    if draw(st.booleans()):
        blockage |= {"kind": "markov", "mean_blocked_ms": draw(durations_ms)}
    return load_scenario(
        users=len(apps_per_user),
        apps_per_user=apps_per_user,
        delay_classes=draw(one(3, 1, 5, 10_000)),
        episode_slots=draw(one(10, 1, 7)),
        radius_m=draw(one(100, 20, 1e5)),
        slot_ms=slot_ms,
        beam_training_ms=slot_ms * draw(one(0.01, 0, 0.25, 0.999)),
        noise_dbm_per_hz=draw(one(-174, -174, -250, -50)),
        bands=draw(one("both", "both", "microwave", "mmwave")),
        microwave=band(draw, st.integers(1, 20), umi),
        mmwave=band(draw, one(5555, 1, 49, 50), umi) | draw(table(rician_k=one(0, 100))),
        placement=draw(table() | table({"kind": "waypoint"}, speed_m_per_s=one(0, 100))),
        path_loss="umi" if umi else "log-distance",
        blockage=draw(table(blockage, users=one("all", "random", "none"), redraw_ms=durations_ms)),
        traffic=traffic,
        **frames,
    )


@st.composite
def with_links(draw):
    scenario = draw(scenarios())
    slot_ms, changes = scenario.slot_ms, {}
    for kind in {"video", "files"} & set(scenario.traffic.kinds):
        changes[f"traffic.{kind}.deadline_ms"] = draw(one(2, 2.5, 7, 10_000)) * slot_ms
    for name in ("microwave", "mmwave"):
        changes[f"{name}.max_bits_per_s_per_hz"] = draw(one(None, 0.24, 4))
    slots = one(1, 0.5, 2, 3.5, 20).map(lambda count: count * slot_ms)
    times = {"report_period_ms": slots, "report_delay_ms": slots, "feedback_ms": slots}
    link = st.fixed_dictionaries(
        {"kind": one("nr"), **times},
        optional={
            "max_tries": one(1, 2),
            "target_error_rate": one(1e-6, 0.99),
            "step_db": one(0, 20),
            "receiver_loss_db": one(30),
        },
    )
    correlated = table({"kind": "correlated"}, speed_m_per_s=one(0, 200), delay_spread_ns=one(0, 1e5))
    changes |= {"link": draw(link), "fading": draw(correlated | one("independent", "none"))}
    return load_scenario(scenario, **changes, **{"blockage.loss_db": draw(one(None, 0, 15, 300))})


@quick(40)
@given(with_links(), st.integers(0, 2**64), one("control", "allocation"))
def test_any_link_does_what_the_oracle_does(scenario, seed, actions):
    env = make(scenario=scenario, actions=actions, reveal_los=True)
    with suppress(link_oracle.TooCloseToCall):
        cell = link_oracle.NrCell(scenario, seed)
        oracle.assert_same_observation(env.reset(seed=seed)[0], cell)
        for action in sampled(env.action_space, scenario.episode_slots):
            result = env.step(action)
            grants = cell.control(action) if actions == "control" else cell.repair(action)[:2]
            oracle.assert_same_step(result, cell, *grants, slack=1e-6)
            assert_in_space(env, result[0])
        assert cell.finished + cell.missed == np.sum(cell.recording.jobs["deadline_slot"] < scenario.episode_slots)


@st.composite
def networks(draw):
    scenario = draw(with_links())
    slots = one(1, 0.5, 3).map(lambda count: count * scenario.slot_ms)
    layout = one({"sites": 7}, {"sectors": 3}, {"sites": 7, "wrap_around": False}, {"positions_m": [[0, 0], [1, 0]]})
    handover = table(
        candidates=one(1, 64),
        measure_period_ms=slots,
        handover_ms=slots | one(0),
        hysteresis_db=one(0, 300),
        side_lobe_db=one(0, 300),
        site_distance_m=one(35, 1e5),
    )
    hotspots = table() | table({"hotspots": 3, "hotspot_radius_m": 20}, hotspot_share=one(0, 1))
    indoors = table(indoor_share=one(0.5, 1)) if scenario.path_loss.kind == "umi" else table()
    return load_scenario(scenario, network=draw(layout) | draw(handover), placement=draw(hotspots) | draw(indoors))


@quick(40)
@given(networks(), st.integers(0, 2**64))
def test_any_network_plays_and_counts_every_job(scenario, seed):
    deadlines = record_episode(scenario, seed).jobs["deadline_slot"]
    for agent in (None, agents.make("standard"), agents.by_station(agents.make("paper"))):
        env = make(scenario=scenario, details=True, **agent.env_options if agent else {"actions": "control"})
        observation, state, ended = env.reset(seed=seed)[0], None, 0
        for random_action in sampled(env.action_space, scenario.episode_slots):
            action, state = agent.predict(observation, state) if agent else (random_action, None)
            observation, _, _, _, info = env.step(action)
            assert_in_space(env, observation)
            assert not (info["blocks"] * info["airtime"]).any() and not info.get("repaired")
            ended += info["finished"].sum() + info["missed"].sum()
        assert ended == np.sum(deadlines < scenario.episode_slots)


def assert_in_space(env, observation):
    assert env.observation_space.contains(observation)
    if isinstance(observation, dict):
        assert {values.dtype for values in observation.values()} == {np.dtype(np.float32)}
        assert np.isfinite(app_features(observation)).all()


@quick(50)
@given(scenarios(), st.integers(0, 2**64), one("priority", "allocation"))
def test_any_action_does_what_the_oracle_does(scenario, seed, actions):
    env, cell = make(scenario=scenario, actions=actions, reveal_los=True), oracle.Cell(record_episode(scenario, seed))
    oracle.assert_same_observation(env.reset(seed=seed)[0], cell)
    for action in sampled(env.action_space, scenario.episode_slots):
        result = env.step(action)
        blocks, airtime = cell.priority(action) if actions == "priority" else cell.repair(action)[:2]
        served = [app for app in cell.apps if airtime[app] > 0]
        assert sum(airtime) + len(served) * cell.training <= 1 + 1e-6
        assert not set(served) & set(blocks)
        oracle.assert_same_step(result, cell, blocks, airtime)
        assert_in_space(env, result[0])
    assert cell.finished + cell.missed == np.sum(cell.recording.jobs["deadline_slot"] < scenario.episode_slots)


@quick(25)
@given(scenarios(), st.integers(0, 2**64))
def test_every_agent_and_action_form_plays_any_cell(scenario, seed):
    envs = {form: make(scenario=scenario, actions=form, reveal_los=True) for form in ("priority", "allocation")}
    spilling = [agents.make(name, spill=True) for name in ("proportional-fair", "round-robin")]
    for agent in [*map(agents.make, (*CLASSICAL, "random", "index")), *spilling]:
        env = envs[agent.env_options["actions"]]
        (observation, info), state = env.reset(seed=seed), None
        for _ in range(scenario.episode_slots):
            action, state = agent.predict(observation, state)
            observation, _, _, _, info = env.step(action)
            assert not info.get("repaired", False), agent
        assert env.action_space.contains(action), agent
        assert 0 <= info["outage"] <= 1
    for env_id in (COMPACT, DISCRETE):
        env = make(env_id, scenario=scenario)
        env.reset(seed=seed)
        for action in sampled(env.action_space, scenario.episode_slots):
            observation, reward, *_ = env.step(action)
            assert_in_space(env, observation)
            assert 0 <= reward <= 1
