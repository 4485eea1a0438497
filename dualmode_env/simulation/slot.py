"""One slot for a range of environments, in five stages: the only way into the compiled simulation."""

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import kernel
from dualmode_env.simulation.grant import grant
from dualmode_env.simulation.jobs import admit_jobs
from dualmode_env.simulation.link.state import Links, link_of
from dualmode_env.simulation.network.state import Networks, network_of
from dualmode_env.simulation.report import Visible, write_observation
from dualmode_env.simulation.stages import draw_channel, report, settle_jobs, transmit
from dualmode_env.simulation.state import NOT_STARTED, Output, Scratch, State, apps_of, users_of
from dualmode_env.simulation.transmit import list_served
from dualmode_env.spaces.control import control_of
from dualmode_env.spaces.terms import Action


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
    """
    acting = action.scores.size + action.airtime.size > 0
    for index in range(max(start, 0), stop):  # Known not to be negative, it indexes without a test.
        env, users, apps = state.envs[index], users_of(state.users, index), apps_of(state.apps, index)
        link, network, jobs = link_of(links, index), network_of(networks, index), state.jobs[index]
        block_mbit, owners, result = state.observed_block_mbit[index], state.owners[index], out.results[index]
        finished, missed = out.finished[index], out.missed[index]
        control = control_of(action.scores[index] if action.scores.size else scratch.station_scores[:0], len(finished))
        for app in range(len(finished)):
            finished[app] = missed[app] = 0
        playing = acting and env.slot != NOT_STARTED
        if playing:
            result.repaired = grant(env, users, apps, link, block_mbit, control, action, index, owners, scratch)
            served = scratch.marked[: list_served(env, apps, scratch)]
            transmit(env, users, apps, link, network, owners, served, result, scratch)
            result.reward = settle_jobs(env, apps, link, served, jobs, finished, missed, scratch) / env.apps
        if playing or env.slot == NOT_STARTED:
            env.slot += 1
            admit_jobs(env, apps, jobs)
            draw_channel(env, users, link, network, control, state, index, scratch)
            report(env, users, apps, link, block_mbit, scratch)
        write_observation(
            Visible(env, users, apps, block_mbit), link, network, state.key_places, index, out.observation
        )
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
