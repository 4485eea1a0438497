"""The report stage: from the true channel to the observed rates, and from all that a station knows to the observation.

On the ideal link a report is the truth, by Shannon's formula.
"""

from typing import NamedTuple

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import inlined
from dualmode_env.kernels.gather import gatherer
from dualmode_env.kernels.vector_math import write_capacities
from dualmode_env.kernels.vectors import sum_in_float64
from dualmode_env.simulation.beams.state import Beams
from dualmode_env.simulation.link.state import Link
from dualmode_env.simulation.network.state import Networks
from dualmode_env.simulation.state import Cell, Record, Users
from dualmode_env.spaces.keys import BEAM_KEYS, CELL_KEYS, LINK_KEYS, MAX_MBIT, NETWORK_KEYS
from dualmode_env.spaces.terms import MICROWAVE, MMWAVE


class Neighbours(NamedTuple):
    """What observation keys can name of one band of a network."""

    candidates: Array
    candidate_snr_db: Array
    load: Array


class Bands(NamedTuple):
    microwave: Neighbours
    mmwave: Neighbours


_write_cell_keys, _write_link_keys, _write_network_keys, _write_beam_keys = (
    gatherer([key.source for key in keys.values()], MAX_MBIT)
    for keys in (CELL_KEYS, LINK_KEYS, NETWORK_KEYS, BEAM_KEYS)
)
_FIRST_LINK_KEY, _FIRST_NETWORK_KEY = len(CELL_KEYS), len(CELL_KEYS) + len(LINK_KEYS)
_FIRST_BEAM_KEY = _FIRST_NETWORK_KEY + len(NETWORK_KEYS)


@inlined
def write_observation(
    cell: Cell, link: Link | None, network: Networks, beams: Beams | None, places: Array, index: int, out: Array
) -> None:
    _write_cell_keys(cell, places, index, out)
    if link is not None:
        _write_link_keys(link, places[_FIRST_LINK_KEY:], index, out)
        bands = Bands(_neighbours(network, MICROWAVE), _neighbours(network, MMWAVE))
        _write_network_keys(bands, places[_FIRST_NETWORK_KEY:], index, out)
    if beams is not None:
        _write_beam_keys(beams, places[_FIRST_BEAM_KEY:], index, out)


@inlined
def _neighbours(network: Networks, band: int) -> Neighbours:
    return Neighbours(network.candidates[band], network.candidate_snr_db[band], network.load[band])


@inlined
def report_rates(env: Record, users: Users, true_block_snr: Array, observed_block_mbit: Array) -> None:
    band = env.microwave
    if band.blocks > 0:
        count = env.users * true_block_snr.shape[1]
        write_capacities(true_block_snr, count, band.mbit_per_bit, band.max_block_mbit, observed_block_mbit)
        for user in range(env.users):
            users.observed_microwave_mbit[user] = sum_in_float64(observed_block_mbit[user])
    for user in range(len(users.true_mmwave_mbit)):
        users.observed_mmwave_mbit[user] = users.true_mmwave_mbit[user]
