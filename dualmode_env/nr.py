"""The NR link's tables and formulas: modulation and coding schemes (MCS), CQI levels and block errors."""

import math

import numpy as np
from numpy.typing import ArrayLike

from dualmode_env.arrays import Array
from dualmode_env.errors import InputError, broadcast_numbers
from dualmode_env.kernels.decorators import helper, inlined, kernel

# Table 2 of 3GPP TS 38.214: bits a symbol, with their code rates × 1024.
_CODE_RATES = {
    2: (120, 193, 308, 449, 602),
    4: (378, 434, 490, 553, 616, 658),
    6: (466, 517, 567, 616, 666, 719, 772, 822, 873),
    8: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
}
EFFICIENCY = np.array([bits * rate / 1024 for bits, rates in _CODE_RATES.items() for rate in rates])  # bit/s/Hz
# Of the exponential effective SINR mapping, as 5G-LENA and Sionna have it.
BETA = np.concatenate(
    [
        (1.6, 1.63, 1.67, 1.73, 1.79),
        (4.27, 4.71, 5.16, 5.66, 6.16, 6.5),
        (10.97, 12.92, 14.96, 17.06, 19.33, 21.85, 24.51, 27.14, 29.94),
        (56.48, 65.0, 78.58, 92.48, 106.27, 118.74, 126.36, 132.54),
    ]
)
MAX_CODE_BLOCK_BITS = 8448
NO_SIGNAL_DB = -20.0  # What a report below CQI 1 reads.

# A code block's error rate is a normal curve in dB, fitted to Sionna's link-level tables.
_GAP_DB, _GAP_DB_PER_BIT, _SPREAD_DB, _USUAL_BITS = 0.95, 0.19, 0.37, 2000
_TENTH_IN_SIGMAS = 1.2815515655446004
_DB_PER_NEPER = 10 / math.log(10)


def _midpoint_db(efficiency: float) -> float:
    """Where half of the code blocks fail."""
    return _DB_PER_NEPER * math.log(2.0**efficiency - 1) + _GAP_DB + _GAP_DB_PER_BIT * efficiency


def _tenth_points_db(efficiencies: list[float]) -> list[float]:
    return [_midpoint_db(efficiency) + _TENTH_IN_SIGMAS * _SPREAD_DB for efficiency in efficiencies]


# The SINR at which a tenth fail, without the receiver's loss. CQI 0 has none.
MCS_DB = np.array(_tenth_points_db(EFFICIENCY.tolist()))
CQI_DB = np.array([NO_SIGNAL_DB, *_tenth_points_db([0.1523, *EFFICIENCY[1::2].tolist()])])
CQI_SINR = (10 ** (CQI_DB[1:] / 10)).astype(np.float32)
midpoint_db = inlined(_midpoint_db)


@inlined
def decibels(ratio: float) -> float:
    return _DB_PER_NEPER * math.log(max(ratio, 1e-30))


@inlined
def linear(ratio_db: float) -> float:
    return math.exp(ratio_db / _DB_PER_NEPER)


@helper
def failure_chance(sinr_db: float, efficiency: float, bits: float) -> float:
    """Of a transmission, which arrives if all of its equal code blocks do."""
    code_blocks = max(np.ceil(bits / MAX_CODE_BLOCK_BITS), 1.0)
    spread_db = _SPREAD_DB * (_USUAL_BITS / max(bits / code_blocks, 24.0)) ** 0.36
    each = 0.5 * math.erfc((sinr_db - midpoint_db(efficiency)) / (spread_db * math.sqrt(2)))
    return -math.expm1(code_blocks * math.log1p(-each))


@helper
def supported_efficiency(sinr_db: float) -> float:
    """The inverse of `midpoint_db`. Each round gains more than a digit."""
    efficiency = 0.0
    for _ in range(6):
        efficiency = math.log1p(linear(sinr_db - _GAP_DB - _GAP_DB_PER_BIT * efficiency)) / math.log(2)
    return efficiency


@inlined
def effective_sinr(sinrs: Array, beta: float) -> float:
    """Of a transmission over several blocks. Without the least taken out, the exponentials would underflow."""
    least, total = math.inf, 0.0
    for sinr in sinrs:
        least = min(least, sinr)
    for sinr in sinrs:
        total += np.exp(np.float32((least - sinr) / beta))
    return least - beta * math.log(total / len(sinrs))


@inlined
def lowest_fitting_mcs(efficiency: float, top_mcs: int) -> int:
    mcs = 0
    for known in EFFICIENCY:
        mcs += known < efficiency * (1 - 1e-6)
    return min(mcs, top_mcs)


@inlined
def expected_efficiency(cqi: int, back_off_db: float, top_mcs: int) -> float:
    """That of the highest MCS whose 10% point is at most the report less the back-off; 0 only below CQI 1."""
    sinr_db, reached = CQI_DB[cqi] - back_off_db + 1e-6, 0  # An offset that has summed to 0 may be off by rounding.
    for point_db in MCS_DB:
        reached += point_db <= sinr_db
    efficiency: float = EFFICIENCY[min(max(reached - 1, 0), top_mcs)]
    return efficiency if cqi else 0.0


@kernel
def _fill_failure_chances(sinr_db: Array, efficiency: Array, bits: Array, chances: Array) -> None:
    for place in range(len(chances)):
        chances[place] = failure_chance(sinr_db[place], efficiency[place], bits[place])


def block_error_rate(sinr_db: ArrayLike, mcs: ArrayLike, bits: ArrayLike) -> Array:
    """The chance that a first try of so many bits fails, at an effective SINR and an MCS from 0 to 27. Takes arrays."""
    sinrs_db, schemes, sizes = broadcast_numbers({"sinr_db": sinr_db, "mcs": mcs, "bits": bits}, endless=["sinr_db"])
    if not np.isin(schemes, np.arange(len(EFFICIENCY))).all():
        raise InputError(f"mcs must be a whole number from 0 to {len(EFFICIENCY) - 1}")
    if (sizes <= 0).any():
        raise InputError("bits must be above 0")
    chances = np.empty(schemes.size)
    _fill_failure_chances(sinrs_db.flatten(), EFFICIENCY[schemes.flatten().astype(int)], sizes.flatten(), chances)
    return chances.reshape(schemes.shape)[()]
