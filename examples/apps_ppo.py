"""AppPPO's method in plain torch, with Adam, to change the algorithm from: python examples/apps_ppo.py [STEPS]"""

import sys
from types import SimpleNamespace

import gymnasium as gym
import torch
from torch import nn

import agents
import dualmode_env
import train

STEPS = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000_000
EPISODES = int(sys.argv[2]) if len(sys.argv) > 2 else 32
TASK, WORLDS, COPIES, ROLLOUT_SLOTS, MINIBATCH_SLOTS = "city", 16, 4, 32, 4
RATE, GAMMA, LAMBDA, CLIP, SERVED, HEARING = 3e-3, 0.99, 0.9, 0.3, 1.0, 0.6

env = gym.make_vec("DualModeApps-v0", WORLDS * COPIES, scenario=TASK, autoreset_mode="SameStep")
FEATURES, ENTRIES = env.feature_names, env.action_names
# An entry is OFFSET + UNIT × (the network's output + logistic noise).
OFFSET = torch.tensor([0.3 * (name in ("mmwave_admit", "power", "probe")) for name in ENTRIES])
UNIT = torch.tensor([0.05 if name.endswith(("order", "margin")) else 0.1 for name in ENTRIES])
IS_BIAS = torch.tensor(["stay" in name or "handover" in name for name in ENTRIES])
# A handover's effect takes far longer to show than a grant's.
JOBS = SimpleNamespace(entries=~IS_BIAS, discount=GAMMA * LAMBDA, wait_slots=20, of_candidates=0.0)
HANDOVERS = SimpleNamespace(entries=IS_BIAS, discount=0.99, wait_slots=160, of_candidates=SERVED)


def perceptron(width, outputs):
    layers = nn.Linear(len(FEATURES), width), nn.ReLU(), nn.Linear(width, width), nn.ReLU(), nn.Linear(width, outputs)
    for weights in layers[-1].parameters():
        nn.init.zeros_(weights)
    return nn.Sequential(*layers)


torch.manual_seed(0)
actor, critic = perceptron(64, len(ENTRIES)), perceptron(32, 1)
optimiser = torch.optim.Adam([*actor.parameters(), *critic.parameters()], RATE)


@torch.no_grad()
def play_slot(observation, noise):
    features, stations, coupling = (torch.from_numpy(observation[key]) for key in ("features", "stations", "coupling"))
    in_use = features[..., 0] > 0  # The other rows hold only zeros.
    rows = features[in_use]
    is_busy = rows[:, FEATURES.index("has_job")] + rows[:, FEATURES.index("unacked_share")] > 0
    means, values, action = actor(rows), torch.zeros(in_use.shape), torch.zeros(env.action_space.shape)
    values[in_use] = critic(rows)[:, 0] * is_busy
    action[in_use] = OFFSET + UNIT * (means + noise * torch.rand_like(means).logit(1e-7))
    observation, _, _, truncated, info = env.step(action.numpy())
    info = info.get("final_info", info)  # All episodes end together.
    leeway = torch.from_numpy(info["leeway"])[in_use]
    low, high = ((leeway - OFFSET) / UNIT).unbind(1)
    return observation, SimpleNamespace(
        **{"in_use": in_use, "rows": rows, "is_busy": is_busy, "values": values, "means": means, "noise": noise},
        low=low.where(leeway[:, 0] > -1, -1e4),  # The environment clips to its box, so an end there is none.
        high=high.where(leeway[:, 1] < 1, 1e4),
        stations=stations.long(),
        coupling=coupling,
        missed=torch.from_numpy(info["missed"]),
        goes_on=not truncated.any(),
    )


def summed_surprises(slots, discount, while_busy=False):
    """For each of the oldest slots and each app, how much better things went from there than the critic expected."""
    sums = [0.0]
    for slot, following in zip(slots[-2::-1], slots[::-1], strict=False):
        later = discount * sums[-1] * (following.values != 0 if while_busy else 1)
        sums.append(slot.goes_on * (GAMMA * following.values - slot.missed - slot.values + later))
    return sums[::-1][:ROLLOUT_SLOTS]


def advantage(own, slot, kind):
    by_world = own.view(WORLDS, COPIES, -1)  # Copies meet the same world, so what they share is luck.
    own = (by_world - by_world.mean(dim=1, keepdim=True)).view_as(own)
    credit = own.clone()
    for stations, coupling in zip(slot.stations.unbind(2), slot.coupling.unbind(2), strict=True):  # on each band
        serving, others, zeros = stations[..., 0], stations[..., 1:], torch.zeros(len(own), env.scenario.stations)
        served = zeros.scatter_add(1, serving, own)
        hearing = zeros.scatter_add(1, others.flatten(1), (own[..., None] * coupling[..., 1:]).flatten(1))
        credit += SERVED / 2 * (served.gather(1, serving) - own) + HEARING / 2 * hearing.gather(1, serving)
        credit += kind.of_candidates / 2 * served.gather(1, others.flatten(1)).view_as(others).sum(dim=2)
    return credit[slot.in_use]


def log_chance(means, slot, kind):
    """That the noise puts each entry within its leeway, but for a term that the means do not change."""
    room = torch.stack([slot.high - means, means - slot.low])[..., kind.entries] / slot.noise
    return nn.functional.logsigmoid(room.clamp(max=12)).sum(dim=(0, 2))


def actor_loss(slot, own, kind):
    ratio = (log_chance(actor(slot.rows), slot, kind) - log_chance(slot.means, slot, kind)).clamp(-5, 5).exp()
    credit = advantage(own, slot, kind)
    return -torch.minimum(ratio * credit, ratio.clamp(1 - CLIP, 1 + CLIP) * credit).sum()


def critic_loss(slot, error):
    return ((critic(slot.rows)[:, 0] - (slot.values + error)[slot.in_use]).square() * slot.is_busy).sum()


def improve(slots):
    """On each kind's newest rollout that has waited long enough."""
    windows = [(kind, slots[-(ROLLOUT_SLOTS + kind.wait_slots + 1) :]) for kind in (JOBS, HANDOVERS)]
    ready = [(kind, window) for kind, window in windows if len(window) > ROLLOUT_SLOTS + kind.wait_slots]
    sums = [summed_surprises(window, kind.discount) for kind, window in ready]
    errors = summed_surprises(windows[0][1], JOBS.discount, while_busy=True)
    for minibatch in torch.randperm(ROLLOUT_SLOTS).split(MINIBATCH_SLOTS) if ready else ():
        optimiser.zero_grad()
        critic_loss(windows[0][1][minibatch[0]], errors[minibatch[0]]).backward()
        for (kind, window), own in zip(ready, sums, strict=True):
            for number in minibatch:
                actor_loss(window[number], own[number], kind).backward()
        optimiser.step()


@torch.no_grad()
def schedule(observation):
    return (OFFSET + UNIT * actor(torch.from_numpy(observation["features"]))).numpy()


def main():
    observation, slots = env.reset(seed=[number // COPIES for number in range(env.num_envs)])[0], []
    for steps in range(0, STEPS, env.num_envs * ROLLOUT_SLOTS):
        for _ in range(ROLLOUT_SLOTS):
            observation, slot = play_slot(observation, noise=1 - 0.5 * steps / STEPS)
            slots = [*slots[-(ROLLOUT_SLOTS + HANDOVERS.wait_slots) :], slot]
        optimiser.param_groups[0]["lr"] = RATE * (1 - steps / STEPS)
        improve(slots)

    ours = agents.from_function(schedule, sees_network=True, actions="apps")
    scenario = dualmode_env.load_scenario(TASK)
    print(train.compare({"tuned": "tuned", "standard": "standard", "ppo": ours}, scenario, EPISODES))


if __name__ == "__main__":
    main()
