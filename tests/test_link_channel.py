"""Fading with memory, no fading, users' own fading, and blockage of finite depth."""

import runpy
from pathlib import Path

import numpy as np
import oracle
import pytest
from scipy.special import j0
from support import assert_mean, make, small

import train
from dualmode_env import InputError, load_scenario, record_episode


class Striped:
    def __init__(self, scenario, rng):
        self.shape, self.slot = (scenario.users, scenario.microwave.blocks), 0

    def draw(self, positions_m):
        self.slot += len(positions_m)
        slots = np.arange(self.slot - len(positions_m), self.slot)
        return 2.0 * ((slots[:, None, None] + np.indices(self.shape).sum(axis=0)) % 2)


def test_correlated_fading_has_mean_1_and_the_correlation_of_its_formulas():
    fading = {"kind": "correlated", "speed_m_per_s": 3, "delay_spread_ns": 200}
    gain = record_episode(load_scenario(users=1500, slot_ms=1, episode_slots=60, fading=fading), 0).fading_gain
    assert_mean(gain.mean(axis=(0, 2)), 1)
    assert np.mean(gain < 0.1) == pytest.approx(1 - np.exp(-0.1), abs=0.005)
    for lag in (1, 3, 6, 11, 17, 30):
        in_time = np.corrcoef(gain[lag:].ravel(), gain[:-lag].ravel())[0, 1]
        in_frequency = np.corrcoef(gain[..., lag:].ravel(), gain[..., :-lag].ravel())[0, 1]
        assert in_time == pytest.approx(j0(2 * np.pi * 35 * lag / 1000) ** 2, abs=0.02)
        assert in_frequency == pytest.approx(1 / (1 + (2 * np.pi * lag * 180e3 * 200e-9) ** 2), abs=0.02)


def test_the_example_of_an_own_model_has_mean_1(capsys):
    runpy.run_path(str(Path(__file__).parents[1] / "examples/own_fading.py"), run_name="__main__")
    assert float(capsys.readouterr().out.split()[2].rstrip(";")) == pytest.approx(1, abs=0.01)


def test_fading_follows_the_users_speed_unless_it_has_its_own():
    walking = {"fading": "correlated", "placement": {"kind": "waypoint", "speed_m_per_s": 0}}
    assert np.ptp(record_episode(small(**walking), 0).fading_gain, axis=0).max() == 0
    assert np.ptp(record_episode(small(**walking, **{"fading.speed_m_per_s": 2}), 0).fading_gain, axis=0).min() > 0
    assert small(fading="correlated", microwave={"carrier_ghz": 2}).fading_speed_m_per_s == 1.4


@pytest.mark.parametrize("fading", ["independent", "correlated", "none", Striped])
def test_rates_follow_from_the_recorded_loss_and_gain(fading):
    scenario = small(fading=fading, episode_slots=300, placement="waypoint", microwave={"antenna_gain_dbi": 3})
    recording = record_episode(scenario, 0)
    lossless_db = [
        oracle.link_budget_db(scenario, b) - b.antenna_gain_dbi for b in (scenario.microwave, scenario.mmwave)
    ]
    snr = 10 ** ((np.reshape(lossless_db, (2, 1, 1)) - recording.coupling_loss_db) / 10)
    assert recording.block_mbit == pytest.approx(1.8e-3 * np.log2(1 + snr[:, 0] * recording.fading_gain), abs=1e-6)
    if fading == "none":
        assert (recording.fading_gain == 1).all()
        assert recording.mmwave_mbit == pytest.approx(66 * 1.8e-3 * np.log2(1 + snr[:, 1, :, 0]), rel=1e-4)
    else:
        assert np.array_equal(
            recording.mmwave_mbit, record_episode(load_scenario(scenario, fading="independent"), 0).mmwave_mbit
        )
    if fading is Striped:
        assert np.array_equal(recording.fading_gain, Striped(scenario, None).draw(recording.positions_m))


@pytest.mark.parametrize(
    ("gain", "cause"), [(np.ones((2, 6, 13)), r"has shape \(2, 6, 13\)"), (np.full((41, 6, 13), np.nan), "NaN")]
)
def test_a_faulty_fading_model_is_named(gain, cause):
    class Faulty(Striped):
        def draw(self, positions_m):
            return gain

    with pytest.raises(InputError, match=f"fading model .*Faulty.*{cause}"):
        make(scenario=small(fading=Faulty)).reset(seed=0)


@pytest.mark.parametrize("bandwidth_mhz", [12, 2])
def test_a_blockage_comes_off_the_snr_before_attenuation_and_cap(bandwidth_mhz):
    plain = small(mmwave={"bandwidth_mhz": bandwidth_mhz, "power_dbm": 0})
    shallow = load_scenario(plain, mmwave={"attenuation": 0.8, "max_bits_per_s_per_hz": 5}, blockage={"loss_db": 9})
    mbit_per_bit, recording = plain.mmwave.blocks * 1.8e-3, record_episode(shallow, 0)
    snr = 2 ** (record_episode(plain, 0).mmwave_mbit / mbit_per_bit) - 1
    expected_mbit = mbit_per_bit * np.minimum(0.8 * np.log2(1 + snr / 10**0.9), 5)
    assert recording.blocked_mmwave_mbit == pytest.approx(np.minimum(expected_mbit, recording.mmwave_mbit), rel=1e-3)
    assert 0.02 < np.mean(expected_mbit == 5 * mbit_per_bit) < 0.98
    env, cell, rng = make(scenario=shallow), oracle.Cell(recording), np.random.default_rng(0)
    env.reset(seed=0)
    for scores in rng.uniform(-1, 1, (40, 36)):
        oracle.assert_same_step(env.step(scores), cell, *cell.priority(scores))


def test_the_floor_counts_what_passes_a_blockage():
    blockage = {"loss_db": 3, "min_los_probability": 0, "max_los_probability": 0}
    dealt, floor = train.compare(
        ["round-robin"], small(blockage=blockage, bands="mmwave", load_mbit=0.01), 4, floor=True
    )
    assert floor["outage"] <= dealt["outage"] < 0.5


def test_shadowing_can_be_one_draw_for_both_bands():
    for shared in (False, True):
        loss_db = record_episode(
            load_scenario("street", episode_slots=2, path_loss={"shared_shadowing": shared}), 0
        ).coupling_loss_db
        assert (np.ptp(loss_db[:, 1] - loss_db[:, 0]) < 1.5) == shared


def test_a_recordings_own_models_see_the_scenario_as_it_is():
    class Near:
        def __init__(self, scenario, rng):
            self.positions_m = np.full((scenario.users, 2), scenario.link.report_delay_ms)

        def draw(self, slots):
            return self.positions_m

    recording = record_episode(small(placement=Near, link={"kind": "nr", "report_delay_ms": 17}))
    assert (recording.positions_m == 17).all()
