"""When a job is covered and airtime fits: the rules that the simulation and its schedulers share."""

from dualmode_env.kernels.decorators import inlined

TOLERANCE = 1e-6


@inlined
def covers(sent_mbit: float, residual_mbit: float, job_mbit: float) -> bool:
    return sent_mbit >= residual_mbit - TOLERANCE * job_mbit


@inlined
def surely_covers(sent_mbit: float, residual_mbit: float) -> bool:
    """For schedulers, which see float32 and no job size: half of the tolerance is kept back for rounding."""
    return covers(sent_mbit, residual_mbit, 0.5 * residual_mbit)


@inlined
def surely_fits(airtime: float, free_airtime: float) -> bool:
    return airtime <= free_airtime + 0.5 * TOLERANCE
