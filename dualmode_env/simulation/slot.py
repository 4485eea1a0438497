"""One slot for a range of environments, in five stages: the only way into the compiled simulation.

Where `link` is None, so are `network` and `beams`. Numba drops the branches that test a None before it compiles.
"""

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import inlined, kernel
from dualmode_env.simulation.beams.report import pick_beams, report_beams
from dualmode_env.simulation.beams.state import Beams, beams_of, entries_in_action
from dualmode_env.simulation.channel import draw_independent_channel, follow_blockage
from dualmode_env.simulation.grant import grant
from dualmode_env.simulation.jobs import admit_jobs, pass_deadlines, take_in_data
from dualmode_env.simulation.link.channel import draw_link_fading, work_out_true_channel
from dualmode_env.simulation.link.harq import close_due_jobs, finish_jobs, show_open_jobs
from dualmode_env.simulation.link.report import hear_feedback, measure_channel, report_channel
from dualmode_env.simulation.link.state import Link, link_of
from dualmode_env.simulation.link.transmit import transmit_coded
from dualmode_env.simulation.network.handover import follow_serving, hand_over
from dualmode_env.simulation.network.interference import assume_all_sending, interfere
from dualmode_env.simulation.network.state import Networks, network_of
from dualmode_env.simulation.report import report_rates, write_observation
from dualmode_env.simulation.state import NOT_STARTED, Cell, Output, Record, Scratch, State, apps_of, users_of
from dualmode_env.simulation.transmit import list_served, transmit_ideally
from dualmode_env.spaces.control import Control, control_of
from dualmode_env.spaces.terms import Action


@kernel
def advance(
    state: State,
    links: Link | None,
    networks: Networks | None,
    all_beams: Beams | None,
    action: Action,
    out: Output,
    scratch: Scratch,
    start: int,
    stop: int,
) -> None:
    """Play the action and observe the next slot, which the world must have drawn.

    An environment in a new episode only opens its first slot. With an empty action, the others are only observed.
    """
    acting = action.scores.size + action.airtime.size > 0
    for index in range(max(start, 0), stop):  # Known not to be negative, it indexes without a test.
        env, users, apps = state.envs[index], users_of(state.users, index), apps_of(state.apps, index)
        cell = Cell(env, users, apps, state.observed_block_mbit[index], state.owners[index])
        link, network, jobs = link_of(links, index), network_of(networks, index), state.jobs[index]
        finished, missed, result = out.finished[index], out.missed[index], out.results[index]
        beams = beams_of(all_beams, index)
        scores = action.scores[index] if action.scores.size else scratch.station_scores[:0]
        control = control_of(scores, len(finished), entries_in_action(beams))
        for app in range(len(finished)):
            finished[app] = missed[app] = 0
        playing = acting and env.slot != NOT_STARTED
        if playing:
            result.repaired = grant(cell, link, control, action, index, scratch)
            served = scratch.marked[: list_served(env, apps, scratch)]
            _transmit(cell, link, network, beams, control, served, result, scratch)
            result.reward = _finish_jobs(cell, link, served, finished, missed) / env.apps
            pass_deadlines(env, apps, jobs, missed, scratch)
        if playing or env.slot == NOT_STARTED:
            env.slot += 1
            admit_jobs(env, apps, jobs)
            _draw_channel(cell, link, network, beams, control, state, index, scratch)
            _report(cell, link, scratch)
        write_observation(cell, link, network, beams, state.key_places, index, out.observation)
        result.outage = env.missed / max(env.finished + env.missed, 1)
        result.truncated = env.slot == env.episode_slots


@inlined
def _transmit(
    cell: Cell,
    link: Link | None,
    network: Networks,
    beams: Beams | None,
    control: Control,
    served: Array,
    result: Record,
    scratch: Scratch,
) -> None:
    env, users, apps, _, owners = cell
    if link is not None and link.env.is_nr:
        if beams is not None and beams.env.beams:
            pick_beams(env, link, beams, control.beam)
        if env.stations > 1:
            interfere(env, apps, link, network, beams, owners, served)
        transmit_coded(env, users, apps, link, owners, served, result, scratch)
        measure_channel(env, users, link, scratch)
    else:
        transmit_ideally(env, users, apps, link, served, result)


@inlined
def _finish_jobs(cell: Cell, link: Link | None, served: Array, finished: Array, missed: Array) -> int:
    """Returns how many finish that count."""
    if link is not None and link.env.is_nr:
        finished_jobs = finish_jobs(cell.env, cell.apps, link, served, finished)
        close_due_jobs(cell.env, cell.apps, link, missed)
    else:
        finished_jobs = take_in_data(cell.env, cell.apps, served, finished)
    cell.env.finished += finished_jobs
    return finished_jobs


@inlined
def _draw_channel(
    cell: Cell,
    link: Link | None,
    network: Networks,
    beams: Beams | None,
    control: Control,
    state: State,
    index: int,
    scratch: Scratch,
) -> None:
    env, users = cell.env, cell.users
    if link is not None and env.stations > 1:
        hand_over(env, users, link, network, beams, control, scratch)
        follow_serving(env, users, link, network)
        assume_all_sending(env, link, network, beams)
    else:
        follow_blockage(env, users, state, index)
    if link is None:
        draw_independent_channel(env, users, state, index, scratch.true_block_snr)
    else:
        draw_link_fading(env, link, state, index)
        if beams is not None and beams.env.beams:
            report_beams(env, link, beams)
        if not link.env.is_nr:  # Only the ideal link reports all of the truth in every slot.
            work_out_true_channel(env, users, link, state.mmwave_moments[env.scenario], scratch)


@inlined
def _report(cell: Cell, link: Link | None, scratch: Scratch) -> None:
    env, users, apps, block_mbit, _ = cell
    if link is not None and link.env.is_nr:
        hear_feedback(env, users, apps, link)
        show_open_jobs(env, apps, link)
        report_channel(env, users, link, block_mbit, scratch)
    else:
        report_rates(env, users, scratch.true_block_snr, block_mbit)


@kernel
def list_undrawn(envs: Array, indices: Array) -> int:
    """List the environments whose next slot has not been drawn, or does not exist, and return how many they are."""
    count = 0
    for index in range(len(envs)):
        indices[count] = index
        count += envs[index].slot + 1 >= envs[index].stretch_stop
    return count
