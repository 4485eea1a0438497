"""What each stage after the grant does in the paper's cell, on the NR link and in a network.

Where `link` is None, so is `network`, and Numba drops the branches that test it before it compiles.
"""

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import inlined
from dualmode_env.simulation.channel import draw_independent_channel, follow_blockage
from dualmode_env.simulation.jobs import pass_deadlines, take_in_data
from dualmode_env.simulation.link.channel import draw_link_fading, work_out_true_channel
from dualmode_env.simulation.link.harq import close_due_jobs, finish_jobs, show_open_jobs
from dualmode_env.simulation.link.report import hear_feedback, measure_channel, report_channel
from dualmode_env.simulation.link.state import Link
from dualmode_env.simulation.link.transmit import transmit_coded
from dualmode_env.simulation.network.handover import follow_serving, hand_over
from dualmode_env.simulation.network.interference import assume_all_sending, interfere
from dualmode_env.simulation.network.state import Networks
from dualmode_env.simulation.report import report_rates
from dualmode_env.simulation.state import Apps, Record, Scratch, State, Users
from dualmode_env.simulation.transmit import transmit_ideally
from dualmode_env.spaces.control import Control


@inlined
def transmit(
    env: Record,
    users: Users,
    apps: Apps,
    link: Link | None,
    network: Networks,
    owners: Array,
    served: Array,
    result: Record,
    scratch: Scratch,
) -> None:
    if link is not None and link.env.is_nr:
        if env.stations > 1:
            interfere(env, apps, link, network, owners, served)
        transmit_coded(env, users, apps, link, owners, served, result, scratch)
        measure_channel(env, users, link, scratch)
    else:
        transmit_ideally(env, users, apps, link, served, result)


@inlined
def settle_jobs(
    env: Record,
    apps: Apps,
    link: Link | None,
    served: Array,
    jobs: Array,
    finished: Array,
    missed: Array,
    scratch: Scratch,
) -> int:
    """Returns how many finish that count."""
    if link is not None and link.env.is_nr:
        finished_jobs = finish_jobs(env, apps, link, served, finished)
        close_due_jobs(env, apps, link, missed)
    else:
        finished_jobs = take_in_data(env, apps, served, finished)
    env.finished += finished_jobs
    pass_deadlines(env, apps, jobs, missed, scratch)
    return finished_jobs


@inlined
def draw_channel(
    env: Record,
    users: Users,
    link: Link | None,
    network: Networks,
    control: Control,
    state: State,
    index: int,
    scratch: Scratch,
) -> None:
    if link is not None and env.stations > 1:
        hand_over(env, users, link, network, control, scratch)
        follow_serving(env, users, link, network)
        assume_all_sending(env, link, network)
    else:
        follow_blockage(env, users, state, index)
    if link is None:
        draw_independent_channel(env, users, state, index, scratch.true_block_snr)
    else:
        draw_link_fading(env, link, state, index)
        if not link.env.is_nr:  # Only the ideal link reports all of the truth in every slot.
            work_out_true_channel(env, users, link, state.mmwave_moments[env.scenario], scratch)


@inlined
def report(env: Record, users: Users, apps: Apps, link: Link | None, block_mbit: Array, scratch: Scratch) -> None:
    if link is not None and link.env.is_nr:
        hear_feedback(env, users, apps, link)
        show_open_jobs(env, apps, link)
        report_channel(env, users, link, block_mbit, scratch)
    else:
        report_rates(env, users, scratch.true_block_snr, block_mbit)
