"""One slot for a range of environments, in five stages: the only way into the compiled simulation."""

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import kernel
from dualmode_env.simulation.channel import draw_channel, follow_blockage
from dualmode_env.simulation.grant import grant
from dualmode_env.simulation.jobs import admit_jobs, pass_deadlines, take_in_data
from dualmode_env.simulation.link.channel import draw_link_channel
from dualmode_env.simulation.link.harq import close_due_jobs, finish_jobs, show_open_jobs
from dualmode_env.simulation.link.report import hear_feedback, measure_channel, report_channel
from dualmode_env.simulation.link.state import Links, link_of
from dualmode_env.simulation.link.transmit import transmit_coded
from dualmode_env.simulation.network.handover import follow_serving, hand_over
from dualmode_env.simulation.network.interference import assume_all_sending, interfere
from dualmode_env.simulation.network.state import Networks, network_of
from dualmode_env.simulation.report import Visible, report_rates, write_network_keys, write_observation
from dualmode_env.simulation.state import NOT_STARTED, Action, Output, Scratch, State, apps_of, users_of
from dualmode_env.simulation.transmit import list_served, transmit


@kernel
def advance(
    state: State,
    links: Links | None,
    networks: Networks | None,
    action: Action,
    out: Output,
    scratch: Scratch,
    start: int,
    stop: int,
) -> None:
    """Play the action and observe the next slot, which the world must have drawn.

    An environment in a new episode only opens its first slot. With an empty action, the others are only observed.
    Where `links` is None, so is `networks`, and Numba drops the branches that test it before it compiles.
    """
    acting = action.scores.size + action.airtime.size > 0
    for index in range(max(start, 0), stop):  # Known not to be negative, it indexes without a test.
        env, users, apps = state.envs[index], users_of(state.users, index), apps_of(state.apps, index)
        block_mbit, owners, result = state.observed_block_mbit[index], state.owners[index], out.results[index]
        finished, missed = out.finished[index], out.missed[index]
        link, network = link_of(links, index), network_of(networks, index)
        for app in range(len(finished)):
            finished[app] = missed[app] = 0
        playing = acting and env.slot != NOT_STARTED
        if playing:
            result.repaired = grant(env, users, apps, link, block_mbit, action, index, len(finished), owners, scratch)
            served = scratch.marked[: list_served(env, apps, scratch)]
            if links is not None and link.env.is_nr:
                if env.stations > 1:
                    interfere(env, apps, link, network, owners, served)
                transmit_coded(env, users, apps, link, owners, served, result, scratch)
                measure_channel(env, users, link, scratch)
                finished_jobs = finish_jobs(env, apps, link, served, finished)
                close_due_jobs(env, apps, link, missed)
            else:
                transmit(env, users, apps, link, served, result)
                finished_jobs = take_in_data(env, apps, served, finished)
            env.finished += finished_jobs
            result.reward = finished_jobs / env.apps
            pass_deadlines(env, apps, state.jobs[index], missed, scratch)
        if playing or env.slot == NOT_STARTED:
            env.slot += 1
            admit_jobs(env, apps, state.jobs[index])
            if links is not None and env.stations > 1:
                if link.env.is_nr or not playing:  # A recording keeps its users on their first stations.
                    control = action.scores[index] if action.scores.size else scratch.station_scores[:0]
                    hand_over(env, users, link, network, control, scratch)
                follow_serving(env, users, link, network)
                assume_all_sending(env, link, network)
            else:
                follow_blockage(env, users, state, index)
            if links is None:
                draw_channel(env, users, state, index, scratch.true_block_snr)
            else:
                draw_link_channel(env, users, link, state, index, scratch)
            if links is not None and link.env.is_nr:
                hear_feedback(env, users, apps, link)
                show_open_jobs(env, apps, link)
                report_channel(env, users, link, block_mbit, scratch)
            else:
                report_rates(env, users, scratch.true_block_snr, block_mbit)
        write_observation(Visible(env, users, apps, block_mbit), link, state.key_places, index, out.observation)
        if links is not None:
            write_network_keys(network, state.key_places, index, out.observation)
        result.outage = env.missed / max(env.finished + env.missed, 1)
        result.truncated = env.slot == env.episode_slots


@kernel
def list_undrawn(envs: Array, indices: Array) -> int:
    """List the environments whose next slot has not been drawn, or does not exist, and return how many they are."""
    count = 0
    for index in range(len(envs)):
        indices[count] = index
        count += envs[index].slot + 1 >= envs[index].stretch_stop
    return count
