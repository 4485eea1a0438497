"""The NR link and the control action, against the literal oracle, published values and cases worked out by hand."""

import copy
import pickle
from contextlib import suppress

import gymnasium as gym
import link_oracle
import numpy as np
import oracle
import pytest
from gymnasium.utils.env_checker import check_env
from scipy.optimize import brentq
from support import IDS, PRIORITY, QUEUES, THRONG, make, rollout, row, same, sampled, small

import agents
import train
from dualmode_env import InputError, block_error_rate, load_scenario, nr, record_episode
from dualmode_env.kernels.decorators import kernel

LINK = {"kind": "nr", "report_period_ms": 40, "report_delay_ms": 20, "feedback_ms": 30}
FAST = {"kind": "correlated", "speed_m_per_s": 1, "delay_spread_ns": 300}
LONG_QUEUES = QUEUES | {"video": QUEUES["video"] | {"deadline_ms": 95}, "files": QUEUES["files"] | {"deadline_ms": 155}}
CELLS = {
    "frames": small(link=LINK, delay_classes=12, load_mbit=0.04),
    "queues": small(link=LINK, traffic=LONG_QUEUES, fading=FAST, blockage={"loss_db": 6}),
    "over stretches": small(
        users=2,
        apps_per_user=2,
        link=LINK | {"feedback_ms": 70, "max_tries": 2},
        traffic=LONG_QUEUES,
        episode_slots=280,
    ),
    "quick and lossy": small(
        link=LINK | {"report_period_ms": 1, "feedback_ms": 0, "receiver_loss_db": 2.3, "target_error_rate": 0.3},
        microwave={"max_bits_per_s_per_hz": 3, "attenuation": 0.86},
        mmwave={"max_bits_per_s_per_hz": 2, "attenuation": 0.82, "bandwidth_mhz": 5},
        traffic=LONG_QUEUES,
        placement="waypoint",
    ),
    "weak and steady": small(
        link=LINK | {"step_db": 4}, fading="none", microwave={"power_dbm": -15}, load_mbit=0.003, delay_classes=20
    ),
    "screens": small(link=LINK, traffic=LONG_QUEUES, fading=FAST, blockage=THRONG),
    "microwave only": small(link=LINK, bands="microwave", delay_classes=9, load_mbit=0.01),
    "mmwave only": small(link=LINK, bands="mmwave", delay_classes=9),
}


def slots_that_agree(scenario, actions, seed):
    """Play random actions until the episode ends, or a value is too near a threshold to call."""
    env, rng, slot = make(scenario=scenario, actions=actions, reveal_los=True), np.random.default_rng(seed), 0
    with suppress(link_oracle.TooCloseToCall):
        cell = link_oracle.NrCell(scenario, seed)
        oracle.assert_same_observation(env.reset(seed=seed)[0], cell)
        while slot < scenario.episode_slots:
            if actions == "allocation":
                asked = rng.choice(rng.integers(-1, scenario.apps, 3), len(cell.blocks))
                action = {"blocks": asked, "airtime": rng.uniform(-0.1, 0.3, scenario.apps)}
                grants = cell.repair(action)[:2]
            else:
                action = rng.uniform(-0.6, 1.2, env.action_space.shape) * rng.choice(
                    [0, 0.3, 1], env.action_space.shape
                )
                grants = cell.control(action) if actions == "control" else cell.priority(action)
            result = env.step(action)
            oracle.assert_same_step(result, cell, *grants, slack=1e-6)
            assert env.observation_space.contains(result[0])
            slot += 1
        assert cell.finished + cell.missed == np.sum(cell.recording.jobs["deadline_slot"] < slot)
    return slot


@pytest.mark.parametrize("actions", ["priority", "allocation", "control"])
@pytest.mark.parametrize("name", CELLS)
@pytest.mark.slow_but("control", "^queues", "^frames")
def test_the_link_is_the_literal_one(name, actions):
    assert any(slots_that_agree(CELLS[name], actions, seed) == CELLS[name].episode_slots for seed in range(8))


def test_the_tenth_points_are_near_sionnas():
    points_db = [
        brentq(lambda db, mcs=mcs: block_error_rate(db, mcs, 2000) - 0.1, -9, 30) for mcs in (2, 8, 14, 20, 26)
    ]
    assert points_db == pytest.approx([-1.4, 7.1, 12.9, 18.6, 24.2], abs=0.6)
    assert points_db == pytest.approx(nr.MCS_DB[2::6])


def test_the_block_error_rate_takes_arrays():
    sinr_db, bits = np.array([[-np.inf], [7.0], [8.0], [np.inf]]), np.array([1, 8448, 8449, 1e6])
    expected = [[link_oracle.failure_chance(db, link_oracle.EFFICIENCY[8], n) for n in bits] for db in sinr_db[:, 0]]
    assert block_error_rate(sinr_db, 8, bits) == pytest.approx(np.array(expected), abs=1e-12)
    for arguments in ((0, 28, 9), (0, 1.5, 9), (np.nan, 1, 9), (0, 1, 0), ([1, 2], [1, 2, 3], 9), ("a", 1, 1)):
        with pytest.raises(InputError):
            block_error_rate(*arguments)


def test_the_effective_sinrs():
    effective = kernel(lambda sinrs, beta: nr.effective_sinr(sinrs, beta))
    sinrs = 10 ** (np.array([0, 5, 10, 20]) / 10)
    found_db = [10 * np.log10(effective(sinrs, nr.BETA[mcs])) for mcs in (4, 10, 19, 27)]
    assert found_db == pytest.approx([4.778, 7.491, 11.033, 13.589], abs=0.001)
    assert effective(np.array([1e9, 2e9]), 1.6) == pytest.approx(1e9)


def at_snrs(*snrs_db, **changes):
    """Users with these mean SNRs on both bands, and 1 ms slots."""

    class Fixed:
        def __init__(self, scenario, rng):
            self.losses_db = [
                oracle.link_budget_db(scenario, b) - np.array(snrs_db) for b in (scenario.microwave, scenario.mmwave)
            ]

        def draw(self, positions_m):
            return self.losses_db

    cell = load_scenario(users=len(snrs_db), slot_ms=1, path_loss=Fixed, link="nr", blockage={"users": "none"})
    return load_scenario(cell, **changes)


@pytest.mark.parametrize("target", [0.1, 0.01])
@pytest.mark.slow_but("0.1$")
def test_the_outer_loop_meets_its_target(target):
    full_buffers = {"apps_per_user": 1, "delay_classes": 1, "load_mbit": 1e3, "episode_slots": 6000}
    cell = at_snrs(15, **full_buffers, fading="correlated", link={"target_error_rate": target})
    env = gym.make_vec(PRIORITY, 8, scenario=cell, actions="allocation")
    env.reset(seed=0)
    action = {"blocks": np.zeros((8, 55), int), "airtime": np.zeros((8, 1))}
    counts = np.array([[info["first_try_errors"], info["first_tries"]] for *_, info in rollout(env, [action] * 6000)])
    errors, tries = counts[1000:].sum(axis=(0, 2))
    assert errors / tries == pytest.approx(target, abs=0.15 * target)


def one_job(snr_db, load_mbit, **changes):
    traffic = {"apps_per_user": 1, "traffic": Once, "load_mbit": load_mbit, "episode_slots": 30}
    env = make(scenario=at_snrs(snr_db, fading="none", **traffic, **changes), actions="control", details=True)
    return env, env.reset(seed=0)[0]


class Once:
    deadline_slots = 25

    def __init__(self, scenario, rng):
        self.size_mbit = scenario.load_mbit

    def draw(self, slots):
        return [0], [0], [self.size_mbit]


class Always(Once):
    def draw(self, slots):
        return [0] * 6, range(6), [1e3] * 6


def test_a_channel_that_supports_six_tenths_fails_once_and_then_arrives():
    efficiency = link_oracle.EFFICIENCY[27]
    env, _ = one_job(link_oracle.midpoint_db(0.6 * efficiency), 55 * 180e-6 * efficiency, bands="microwave")
    steps = rollout(env, [[1, 0, -1, 0, 0, 0, 0, 0]] * 7)
    seen = [(step[0]["residual_mbit"][0] > 0, step[0]["unacked_mbit"][0] > 0, step[1]) for step in steps]
    assert seen == [(0, 1, 0), (0, 1, 0), (1, 0, 0), (0, 1, 1), (0, 1, 0), (0, 0, 0), (0, 0, 0)]
    assert [step[4]["first_try_errors"] for step in steps[:4]] == [1, 0, 0, 0]
    assert steps[3][4]["delay_slots"] == 4
    assert steps[3][4]["received_mbit"] == pytest.approx(55 * 180e-6 * efficiency)


def test_power_and_probes_on_the_ideal_link_and_their_energy():
    env, observation = one_job(20, 1e3, link="ideal")
    quiet, probe, both, idle = (
        env.step(action)[4] for action in ([1, 0, 1, 1, -0.5, 0, 0, 0], [0, 1, 0, 0, 0, -1, 0, 0], [1] * 8, [0] * 8)
    )
    assert quiet["received_mbit"] == pytest.approx(55 * 180e-6 * np.log2(11), rel=1e-4)
    assert both["received_mbit"] == pytest.approx(observation["microwave_mbit"])
    assert (quiet["blocks"], probe["blocks"], probe["airtime"]) == (55, 0, pytest.approx(0.9))
    drawn_w = [1000 * info["energy_j"] for info in (quiet, probe, idle)]
    assert drawn_w == pytest.approx([56 + 0.26 + 39, 39 + 56 + 2.6, 78])
    env, _ = one_job(20, 2, link="ideal")
    assert env.step([0, 1, 0, 0, 0, -1, 0, 0])[4]["received_mbit"] == pytest.approx(0.02)


def test_an_independent_simulation_has_the_same_outage():
    link = {"report_period_ms": 1, "report_delay_ms": 5, "feedback_ms": 4}
    fading = {"kind": "correlated", "speed_m_per_s": 3}
    env = gym.make_vec(
        PRIORITY, 256, scenario=at_snrs(*range(5, 35, 5), bands="microwave", load_mbit=0.005, link=link, fading=fading)
    )
    observation, _ = env.reset(seed=0)
    for _ in range(200):
        scores = 1 / (1 + observation["slots_left"] + observation["residual_mbit"] / 0.01)
        observation, *_, info = env.step(np.tile(scores, 2))
    assert info["outage"].mean() == pytest.approx(0.254, abs=0.02)


@pytest.mark.parametrize("table", ["fading", "blockage"])
@pytest.mark.parametrize(("delay_ms", "feedback_ms"), [(6, 9), (9, 4)])
def test_nothing_of_a_slot_is_seen_before_its_report_or_acknowledgement(table, delay_ms, feedback_ms):
    class Changing:
        def __init__(self, scenario, rng):
            self.changes = getattr(scenario, table).options["changes"]

        def draw(self, positions_m):
            is_good = np.ones(positions_m.shape[:2], bool)
            is_good[10:] = not self.changes
            return np.repeat(is_good[..., None], 55, axis=2) if table == "fading" else (is_good, np.ones(2))

    link, runs = {"report_period_ms": 1, "report_delay_ms": delay_ms, "feedback_ms": feedback_ms}, []
    for changes in (False, True):
        model = {table: {"kind": Changing, "options": {"changes": changes}}}
        env = make(scenario=at_snrs(18, 25, link=link, traffic={"kind": Always}, **model))
        env.reset(seed=0)
        runs.append([step[0] for step in rollout(env, [[1, 1, 1, 0, 0, 0] + [1] * 6] * 25)])
    first_difference = next(one["slot"] for one, other in zip(*runs, strict=True) if not same(one, other))
    assert first_difference == 10 + min(delay_ms, feedback_ms)


def test_an_agent_that_sizes_its_own_grants_gets_what_the_priority_action_gets():
    cell = load_scenario("xr-nr", users=8, episode_slots=300, mmwave={"bandwidth_mhz": 60})
    own, usual = make(scenario=cell, actions="allocation"), make(scenario=cell)
    seen, errors = own.reset(seed=1)[0], 0
    usual.reset(seed=1)
    for _ in range(300):
        blocks, airtime, free = np.full(55, -1), np.zeros(16), 1.0
        for app in np.flatnonzero(seen["slots_left"] > 1):
            user, need = int(seen["app_user"][app]), float(seen["residual_mbit"][app])
            if app % 4 == 1:
                rates = seen["block_mbit"][user] * (blocks < 0)
                best = np.argsort(-rates, kind="stable")[: np.count_nonzero(rates)]
                blocks[best[: np.searchsorted(rates[best].cumsum(dtype=float), need) + 1]] = app
            elif free > 0.1 and seen["mmwave_mbit"][user] > 0:
                airtime[app] = min(need / float(seen["mmwave_mbit"][user]), free - 0.1)
                free -= 0.1 + airtime[app]
        scores = (seen["slots_left"] > 1) * np.linspace(1, 0.1, 16) * [np.arange(16) % 4 == 1, np.arange(16) % 4 != 1]
        seen, reward, *_, info = own.step({"blocks": blocks, "airtime": airtime})
        _, expected_reward, *_, expected = usual.step(scores.ravel())
        errors += info["first_try_errors"]
        assert (reward, info["first_try_errors"]) == (expected_reward, expected["first_try_errors"])
    assert errors > 5
    assert 0 < info["outage"] == expected["outage"] < 1


@pytest.mark.parametrize("preset", ["cell-edge", "xr", "xr-nr"])
def test_with_zeros_after_the_scores_control_is_priority(preset):
    priority, control = (make(scenario=preset, episode_slots=60, actions=form) for form in ("priority", "control"))
    actions = sampled(priority.action_space, 70)
    padded = [np.pad(action, (0, control.action_space.shape[0] - len(action))) for action in actions]
    assert control.action_space.shape == (6 * control.scenario.apps + 2 * control.scenario.users,)
    assert same((priority.reset(seed=2), rollout(priority, actions)), (control.reset(seed=2), rollout(control, padded)))


MIXTURE = [CELLS["queues"], small(users=3, episode_slots=25), CELLS["quick and lossy"], small(users=7, fading=FAST)]


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.slow_but("Scheduling-v0")
def test_a_batch_a_copy_and_threads_play_as_single_environments_do(env_id):
    batch = gym.make_vec(env_id, 5, scenario=MIXTURE, threads=2, autoreset_mode="SameStep", details=True)
    actions = sampled(batch.action_space, 100)
    batch.reset(seed=list(range(5)))
    results = rollout(batch, actions[:17])
    copies = [copy.deepcopy(batch), pickle.loads(pickle.dumps(batch))]
    results += rollout(batch, actions[17:])
    assert all(
        same([step[:4] for step in rollout(other, actions[17:])], [step[:4] for step in results[17:]])
        for other in copies
    )
    for index in range(5):
        env = make(env_id, scenario=MIXTURE, details=True)
        env.reset(seed=index)
        for action, (observations, rewards, *_, infos) in zip(actions, results, strict=True):
            observation, reward, _, truncated, info = env.step(row(action, index))
            assert truncated or all(np.array_equal(value, infos[key][index]) for key, value in info.items())
            assert same(env.reset()[0] if truncated else observation, row(observations, index))
            assert reward == rewards[index]


@pytest.mark.parametrize("scenario", MIXTURE)
def test_a_scenario_plays_in_a_mixture_as_it_does_alone(scenario):
    mixed, alone, agent = make(scenario=MIXTURE), make(scenario=scenario), agents.make("earliest-deadline")
    seed = next(
        seed for seed in range(99) if mixed.reset(seed=seed) and mixed._core.batch.world(0).models.scenario == scenario
    )
    outages = []
    for env in (mixed, alone):
        observation, _ = env.reset(seed=seed)
        for _ in range(scenario.episode_slots):
            observation, *_, info = env.step(agent.predict(observation)[0])
        outages.append((info["outage"], info["sent_microwave_mbit"], info["sent_mmwave_mbit"]))
    assert outages[0] == outages[1]


@pytest.mark.filterwarnings("error")
def test_gymnasium_accepts_it_and_every_agent_plays_it():
    check_env(make(scenario="xr-nr", actions="control", details=True), skip_render_check=True)
    with pytest.warns(UserWarning, match="too few"):
        rows = train.compare(list(agents.NAMES), load_scenario("xr-nr", episode_slots=60), 2)
    assert rows[agents.NAMES.index("index")]["outage"] < 0.5


def test_a_budget_runs_from_the_true_arrival():
    video = {"deadline_ms": 4.25}
    ideal, real = (
        record_episode(load_scenario("xr", link=link, traffic={"video": video}), 0).jobs for link in ("ideal", "nr")
    )
    lives = real["deadline_slot"] - real["arrival_slot"] + 1
    assert ideal.tolist() == real.tolist()
    assert set(lives) == {3, 4, 49}
    assert lives[lives < 9].mean() == pytest.approx(3.25, abs=0.05)


def test_on_the_ideal_link_a_budget_of_under_two_slots_has_one():
    jobs = record_episode(load_scenario(traffic="video", episode_slots=20)).jobs
    assert set(jobs["deadline_slot"] - jobs["arrival_slot"]) == {0}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"link": {"report_delay_ms": -1}}, "link.report_delay_ms: must be greater"),
        ({"link": {"target_error_rate": 1}}, "link.target_error_rate: must be less than 1"),
        ({"link": {"kind": "ideal", "step_db": 1}}, "link.step_db: has no effect unless link.kind is 'nr'"),
        ({"link": {"feedback_ms": 1001}}, "link.feedback_ms: is 1,001 slots, and the limit is 1,000"),
        ({"link": "lte"}, "link.kind: must be 'ideal' or 'nr'"),
        ({"traffic": {"video": {"deadline_ms": 1.9}}}, "might hold no whole slot"),
        ({"mmwave": {"max_bits_per_s_per_hz": 0.2}}, "rules out every MCS"),
        ({"fading": {"kind": "none", "delay_spread_ns": 3}}, "unless fading.kind is 'correlated'"),
        ({"users": 5000, "apps_per_user": 32, "link": {"feedback_ms": 1000}}, "memory"),
    ],
)
def test_an_impossible_setting_is_named(changes, cause):
    with pytest.raises(InputError, match=cause):
        gym.make_vec(PRIORITY, 64, scenario="xr-nr", **changes)
