"""One slot for a range of environments, in five stages: the only way into the compiled simulation."""

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import kernel
from dualmode_env.simulation.channel import draw_channel
from dualmode_env.simulation.grant import grant
from dualmode_env.simulation.jobs import admit_jobs, pass_deadlines, take_in_data
from dualmode_env.simulation.report import Visible, report_rates, write_observation
from dualmode_env.simulation.state import NOT_STARTED, Action, Output, Scratch, State, apps_of, users_of
from dualmode_env.simulation.transmit import transmit


@kernel
def advance(state: State, action: Action, out: Output, scratch: Scratch, start: int, stop: int) -> None:
    """Play the action and observe the next slot, which the world must have drawn.

    An environment in a new episode only opens its first slot. With an empty action, the others are only observed.
    """
    acting = action.scores.size + action.airtime.size > 0
    for index in range(max(start, 0), stop):  # Known not to be negative, it indexes without a test.
        env, users, apps = state.envs[index], users_of(state.users, index), apps_of(state.apps, index)
        observed_block_mbit, result = state.observed_block_mbit[index], out.results[index]
        finished, missed = out.finished[index], out.missed[index]
        for app in range(len(finished)):
            finished[app] = missed[app] = 0
        playing = acting and env.slot != NOT_STARTED
        if playing:
            result.repaired = grant(env, users, apps, observed_block_mbit, action, index, state.owners[index], scratch)
            served = scratch.marked[: transmit(env, users, apps, result, scratch)]
            result.reward = take_in_data(env, apps, served, finished) / env.apps
            pass_deadlines(env, apps, state.jobs[index], missed, scratch)
        if playing or env.slot == NOT_STARTED:
            env.slot += 1
            admit_jobs(env, apps, state.jobs[index])
            draw_channel(env, users, state, index, scratch.true_block_snr)
            report_rates(env, users, scratch.true_block_snr, observed_block_mbit)
        write_observation(Visible(env, users, apps, observed_block_mbit), state.key_places, index, out.observation)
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
