"""Rates against their distributions, with every user's mean SNR made the same."""

import numpy as np
import oracle
import pytest
from scipy import stats
from support import assert_mean

from dualmode_env import load_scenario, record_episode

MBIT_PER_BIT = 180e3 * 10e-3 / 1e6


def recorded(snr_db, seed=0, slots=200, users=50, **settings):
    scenario = load_scenario(users=users, episode_slots=slots, **settings)
    bands = {
        name: {"path_loss_1m_db": oracle.link_budget_db(scenario, getattr(scenario, name)) - snr_db}
        | {"path_loss_exponent": 0, "shadowing_db": 0}
        for name in ("microwave", "mmwave")
    }
    return record_episode(load_scenario(scenario, **bands), seed)


def fades(mbit, snr_db):
    return (2 ** (mbit.astype(float) / MBIT_PER_BIT) - 1) / 10 ** (snr_db / 10)


def rician(k):
    return stats.ncx2(2, 2 * k, scale=1 / (2 * (k + 1))) if k else stats.expon()


def assert_uncorrelated(first, second):
    assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 4.5 / np.sqrt(first.size)


@pytest.mark.parametrize("snr_db", [-20, 10, 60])
def test_microwave_fading_is_rayleigh(snr_db):
    fade = fades(recorded(snr_db).block_mbit, snr_db).ravel()
    assert stats.kstest(fade, "expon").pvalue > 1e-5
    assert_mean(fade, 1)
    assert_mean(fade > 8, np.exp(-8))
    assert_mean(fade < 1e-3, 1e-3)


def test_fading_is_new_for_each_slot_user_block_band_and_seed():
    first, second = recorded(10), recorded(10, seed=1)
    for rates in (first.block_mbit, first.mmwave_mbit):
        for axis in range(rates.ndim):
            along = np.moveaxis(rates, axis, 0)
            for lag in (1, 2, 8):
                assert_uncorrelated(along[lag:], along[:-lag])
        assert_uncorrelated(rates[1:, :-1], rates[:-1, 1:])
    assert_uncorrelated(first.block_mbit, second.block_mbit)
    assert_uncorrelated(first.mmwave_mbit, second.mmwave_mbit)
    assert_uncorrelated(first.mmwave_mbit, first.microwave_mbit)
    assert first.microwave_mbit.var() == pytest.approx(55 * first.block_mbit.var(), rel=0.06)
    uniform = np.exp(-fades(first.block_mbit, 10))
    pairs = np.histogram2d(uniform[..., 0:54:2].ravel(), uniform[..., 1::2].ravel(), 16, [(0, 1)] * 2)[0]
    assert stats.chisquare(pairs.ravel()).pvalue > 1e-5


@pytest.mark.parametrize("k", [0, 2.4, 30])
def test_a_single_mmwave_block_is_rician(k):
    rates = recorded(10, mmwave={"bandwidth_mhz": 0.18, "rician_k": k}).mmwave_mbit
    assert stats.kstest(fades(rates, 10).ravel(), rician(k).cdf).pvalue > 1e-5


@pytest.mark.parametrize(("blocks", "snr_db"), [(49, 5), (50, 5), (5555, -10), (5555, 20)])
def test_mmwave_rate_is_as_if_each_block_were_drawn(blocks, snr_db):
    rng, k = np.random.default_rng(0), 2.4
    real, imaginary = rng.standard_normal((2, min(10**6 // blocks, 5000), blocks)) * np.sqrt(0.5 / (k + 1))
    fade = (real + np.sqrt(k / (k + 1))) ** 2 + imaginary**2
    each_block = MBIT_PER_BIT * np.log2(1 + 10 ** (snr_db / 10) * fade).sum(axis=1)
    rates = recorded(snr_db, mmwave={"bandwidth_mhz": 0.18 * blocks}).mmwave_mbit.ravel()
    assert stats.ks_2samp(rates, each_block).pvalue > 1e-5


@pytest.mark.parametrize(
    ("snr_db", "k", "cap", "attenuation"),
    [
        (-30, 2.4, None, 1),
        (7.77, 2.4, None, 1),
        (40, 0, None, 1),
        (0, 100, None, 0.6),
        (21, 2.4, 7.4063, 1),
        (25, 2.4, 5, 0.6),
    ],
)
def test_mmwave_rate_is_normal_with_the_exact_moments(snr_db, k, cap, attenuation):
    fade = rician(k).ppf((np.arange(4000) + 0.5) / 4000)
    mbit = MBIT_PER_BIT * np.minimum(attenuation * np.log2(1 + 10 ** (snr_db / 10) * fade), cap or np.inf)
    band = {"rician_k": k, "max_bits_per_s_per_hz": cap, "attenuation": attenuation}
    rates = recorded(snr_db, mmwave=band).mmwave_mbit.ravel().astype(float)
    assert_mean(rates, 5555 * mbit.mean(), slack=2e-4 * rates.mean())
    assert rates.std() == pytest.approx(np.sqrt(5555) * mbit.std(), rel=0.035)
    assert stats.normaltest(rates).pvalue > 1e-5


def test_attenuation_scales_a_rate_and_the_cap_then_limits_it():
    def rates(**band):
        return recorded(20, slots=5, microwave=band, mmwave=band | {"bandwidth_mhz": 0.18})

    plain, limited = rates(), rates(attenuation=0.6, max_bits_per_s_per_hz=4)
    for key in ("block_mbit", "mmwave_mbit"):
        assert np.allclose(getattr(limited, key), np.minimum(0.6 * getattr(plain, key), 4 * MBIT_PER_BIT), rtol=1e-5)


def test_a_rate_is_in_proportion_to_the_slot():
    short, long = recorded(20, slots=3, slot_ms=1), recorded(20, slots=3)
    assert np.allclose(10 * short.block_mbit, long.block_mbit, rtol=1e-5)
    assert np.allclose(10 * short.mmwave_mbit, long.mmwave_mbit, rtol=1e-5)
