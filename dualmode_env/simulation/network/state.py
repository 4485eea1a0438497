"""The arrays of the networks. They go with those of the links, and are empty in a batch of single cells.

S is the most stations and C the most candidates, and R the most measurements of one user that are on their way.
"""

from typing import Any, NamedTuple

import numpy as np

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import inlined, unless_none
from dualmode_env.simulation.state import Record

NETWORK_ENV = np.dtype(
    [
        ("sectors", "u4"),
        ("candidates", "i8"),
        ("hold_slots", "i8"),  # for which a row of `mean_snr` holds
        ("measure_period_slots", "i8"),
        ("handover_slots", "i8"),
        ("hysteresis_db", "f8"),
        ("filter_memory", "f8"),  # the weight that a measurement leaves to those before it
        ("trigger_measurements", "i8"),  # in a row that a candidate must lead in
        ("side_lobe_gain", "f8"),
        ("handovers", "i8"),  # in the step last taken
    ],
    align=True,
)
WEIGHED = np.dtype([("value_db", "f8"), ("station", "i8")])  # with the hysteresis, and without a bias


class Networks(NamedTuple):
    """Of a batch, or without n of one environment. An axis of 2 is the band."""

    envs: Any  # (n,) NETWORK_ENV
    # The stretch that the world has drawn. The slot before it has yet to be played, and is kept as row −1.
    mean_snr: Array  # (n, rows + 1, 2, M, S) linear, per block at full power
    clear: Array  # (n, sites, stretch + 1, M)
    los_probability: Array  # (n, sites, rows, M)
    # What the stations send.
    block_power: Array  # (n, S, padded K) as a share of full power
    airtime_in_use: Array  # (n, S) with beam training
    load: Array  # (n, 2, S)
    # Measurements.
    measure_phase: Array  # (n, M)
    pending_mean_snr: Array  # (n, M, R, 2, S)
    pending_clear: Array  # (n, M, R, S)
    filtered_db: Array  # (n, 2, M, S) kept only where there is a filter
    leads: Array  # (n, 2, M, S) in how many measurements in a row the station has beaten the serving one
    candidates: Array  # (n, 2, M × C) user by user, as last measured
    candidate_snr_db: Array  # (n, 2, M × C)
    weighed: Array  # (n, 2, M × C) WEIGHED, in each user's last decision on a handover


@unless_none
def network_of(networks: Networks, index: int) -> Networks:
    return Networks(
        networks.envs[index],
        networks.mean_snr[index],
        networks.clear[index],
        networks.los_probability[index],
        networks.block_power[index],
        networks.airtime_in_use[index],
        networks.load[index],
        networks.measure_phase[index],
        networks.pending_mean_snr[index],
        networks.pending_clear[index],
        networks.filtered_db[index],
        networks.leads[index],
        networks.candidates[index],
        networks.candidate_snr_db[index],
        networks.weighed[index],
    )


@inlined
def present_row(env: Record, network: Networks) -> Any:
    """Of `mean_snr`."""
    return min((env.slot - env.stretch_start) // network.envs.hold_slots, env.gain_rows - 1)


@inlined
def site_of(network: Networks, station: Any) -> Any:
    return np.uint32(station) // network.envs.sectors


@inlined
def is_clear(env: Record, network: Networks, user: Any, station: Any) -> Any:
    return network.clear[site_of(network, station), env.slot - env.stretch_start, user]
