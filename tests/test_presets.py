"""The NR presets against the standards."""

import numpy as np
import pytest
from support import make

from dualmode_env import InputError, load_scenario, record_episode

# The resource blocks and subcarrier spacing in kHz of each band's carriers, by TS 38.101.
CARRIERS = {
    "xr-nr": ((52, 15), (660, 120)),
    "fast-fading": ((106, 30), (32, 120)),
    "umi-calibration": ((106, 15), (66, 120)),
    **dict.fromkeys(("city", "city-indoor", "city-large"), ((162, 30), (66, 120))),
}
BANDS = ("microwave", "mmwave")


def peak_mbit_per_s(resource_blocks, spacing_khz, overhead):
    """TS 38.306, 4.1.2, for one layer."""
    symbol_s = 1e-3 / 14 / (spacing_khz / 15)
    return 1e-6 * 8 * 948 / 1024 * resource_blocks * 12 / symbol_s * (1 - overhead)


def alone(preset, **changes):
    """Users who could take the top MCS, and always have data."""
    files = {"kind": "files", "files": {"size_mbit": 1e4, "arrivals_per_s": 1e4, "deadline_ms": 5}}
    scenario = load_scenario(preset, users=1, apps_per_user=1, traffic=files, fading="none", noise_dbm_per_hz=-250)
    scenario = load_scenario(scenario, network={"sites": 1, "sectors": 1}, blockage={"users": "none"})
    return make(scenario=scenario, details=True, **changes)


def test_a_carrier_of_100_mhz_peaks_at_539_mbit_per_s():
    assert round(1000 * alone("city", mmwave={"downlink_share": 1}).reset(seed=0)[0]["mmwave_mbit"][0]) == 539


@pytest.mark.parametrize("preset", CARRIERS)
def test_the_peak_rate_is_that_of_the_standard_in_the_downlinks_share(preset):
    observation = alone(preset).reset(seed=0)[0]
    for band, carrier, overhead in zip(BANDS, CARRIERS[preset], (0.14, 0.18), strict=True):
        expected = peak_mbit_per_s(*carrier, overhead) * 52 / 70
        assert 1000 * observation[f"{band}_mbit"][0] == pytest.approx(expected, rel=1.5e-3)


@pytest.mark.parametrize("link", ["ideal", "nr"])
def test_the_downlink_share_scales_every_rate_capped_or_not(link):
    def rates(share):
        scenario = load_scenario("xr", link=link, **{f"{band}.downlink_share": share for band in BANDS})
        seen, recording = make(scenario=scenario, actions="allocation").reset(seed=0)[0], record_episode(scenario, 0)
        return np.concatenate([seen["block_mbit"].ravel(), seen["mmwave_mbit"], recording.mmwave_mbit[9]])

    np.testing.assert_allclose(rates(0.25), rates(1) / 4, rtol=1e-5)


@pytest.mark.parametrize("preset", [name for name in CARRIERS if load_scenario(name).stations > 1])
def test_a_handover_interrupts_for_25_ms(preset):
    assert load_scenario(preset).network.handover_ms == 25


@pytest.mark.parametrize("preset", CARRIERS)
@pytest.mark.parametrize(("band", "share"), [("microwave", 55 / 280), ("mmwave", 38 / 152)])
def test_a_band_sleeps_at_its_share_of_full_load_and_one_that_is_off_draws_nothing(preset, band, share):
    env = alone(preset, bands=band)
    env.reset(seed=0)
    idle, full = (env.step(np.full(2, score))[4]["energy_j"] for score in (-1, 1))
    assert idle / full == pytest.approx(share, rel=1e-3)


def test_one_sleeping_power_serves_both_bands():
    env = alone("city", energy={"sleep_w": 10})
    env.reset(seed=0)
    assert env.step(np.full(2, -1))[4]["energy_j"] == pytest.approx(0.02)
    with pytest.raises(InputError, match=r"energy.sleep_w: has 3 entries"):
        load_scenario(energy={"sleep_w": [1, 2, 3]})
