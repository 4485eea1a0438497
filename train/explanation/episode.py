"""What is the same in an episode for every agent: its jobs, who is indoors, and each user's faster band."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dualmode_env import Scenario
from dualmode_env.arrays import Array
from dualmode_env.nr import CQI_DB, EFFICIENCY
from dualmode_env.recording import drawn_again
from dualmode_env.spaces.terms import BANDS, MMWAVE
from dualmode_env.world.world import Stretch, WorldModels, WorldSequence
from train.evaluation.floor import jobs_and_hopeless


class Episode(NamedTuple):
    jobs: Array  # those that count, as in a recording
    is_hopeless: Array
    users: Array  # each job's
    is_indoors: Array  # each job's user
    faster_band: Array  # (stretches, users)


def episodes_of(scenario: Scenario, seeds: Sequence[int]) -> Iterator[Episode]:
    worlds = WorldSequence([WorldModels(scenario)])
    for seed, (jobs, is_hopeless) in zip(seeds, jobs_and_hopeless(scenario, seeds), strict=True):
        world = worlds.begin_episode(seed)
        users = world.models.app_user[jobs["app"]]
        faster_band = np.array([_faster_band(scenario, stretch) for stretch in drawn_again(world)])
        yield Episode(jobs, is_hopeless, users, world.is_indoors[users], faster_band)


def _faster_band(scenario: Scenario, stretch: Stretch) -> Array:
    """As the stretch begins: by Shannon's formula at the best station's mean SNR, without blockage."""
    snr_db = np.array([np.atleast_3d(of_band)[0] for of_band in stretch.snr_db], float)
    if stretch.shadow is not None:
        snr_db += stretch.shadow.known_db[:, 0].repeat(scenario.network.sectors, axis=-1)
    if scenario.has_beams:
        snr_db[MMWAVE] += 10 * np.log10(scenario.beams.rows * scenario.beams.columns)
    faster: Array = np.argmax([_rate(scenario, *band) for band in zip(BANDS, snr_db.max(axis=2), strict=True)], axis=0)
    return faster


def _rate(scenario: Scenario, name: str, snr_db: Array) -> Array:
    """In Mbit/s; below 0 on a band that is off."""
    band = getattr(scenario, name)
    bits = np.logaddexp2(0, snr_db * np.log2(10) / 10).clip(max=band.max_bits_per_s_per_hz or np.inf)
    if scenario.link.kind == "nr":
        bits = bits.clip(max=EFFICIENCY[-1]) * (snr_db >= CQI_DB[1] + scenario.link.receiver_loss_db)
    return np.where(scenario.is_on(name), bits * band.bandwidth_mhz * band.attenuation * band.downlink_share, -1)
