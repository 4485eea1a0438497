"""PPO in one file on the native vector environment, to start an algorithm of one's own from.

python examples/own_ppo.py [STEPS]
"""

import sys

import gymnasium as gym
import torch
from torch import nn

import agents
import dualmode_env
import train

STEPS = int(sys.argv[1]) if len(sys.argv) > 1 else 150_000
CELLS, ROLLOUT_SLOTS, MINIBATCH = 128, 10, 128
GAMMA, LAMBDA, CLIP, SIGMA = 0.9, 0.8, 0.2, 0.3


class Network(nn.Module):
    """The same layers for every app. The cell's value is the mean of the apps' values."""

    def __init__(self):
        super().__init__()
        self.layers = nn.Sequential(nn.Linear(len(dualmode_env.APP_FEATURES), 32), nn.ReLU(), nn.Linear(32, 3))

    def forward(self, features):
        out = self.layers(features)
        return torch.distributions.Normal(out[..., :2], SIGMA, validate_args=False), out[..., 2].mean(-1)


def features_of(observation):
    return torch.from_numpy(dualmode_env.app_features(observation))


def log_probability(distribution, scores, features):
    has_job = features[..., dualmode_env.APP_FEATURES.index("has_job")]  # The other apps' scores do nothing.
    return (distribution.log_prob(scores).sum(-1) * has_job).sum(-1)


def as_action(scores):
    """All microwave scores, then all mmWave scores. Scores outside the box are used as they are."""
    return scores.transpose(-1, -2).flatten(-2).numpy()


@torch.no_grad()
def collect(env, network, observation):
    rollout = []
    features = features_of(observation)
    distribution, value = network(features)
    for _ in range(ROLLOUT_SLOTS):
        scores = distribution.sample()
        observation, reward, _, truncated, _ = env.step(as_action(scores))
        step = (features, scores, log_probability(distribution, scores, features), value)
        features = features_of(observation)
        distribution, value = network(features)
        # An episode ends by truncation, so its last observation is bootstrapped from like any other.
        rollout.append((*step, torch.from_numpy(reward).float() + GAMMA * value - step[3], torch.from_numpy(truncated)))
        if truncated.any():
            observation, _ = env.reset(options={"reset_mask": truncated})
            features = features_of(observation)
            distribution, value = network(features)
    features, scores, log_probabilities, values, advantages, ends = map(torch.stack, zip(*rollout, strict=True))
    for slot in reversed(range(ROLLOUT_SLOTS - 1)):
        advantages[slot] += GAMMA * LAMBDA * advantages[slot + 1] * ~ends[slot]
    batch = (features, scores, log_probabilities, advantages, advantages + values)
    return observation, [part.flatten(0, 1) for part in batch]


def improve(network, optimiser, batch):
    for chosen in torch.randperm(len(batch[0])).split(MINIBATCH):
        features, scores, old_log_probabilities, advantages, returns = (part[chosen] for part in batch)
        distribution, values = network(features)
        ratio = (log_probability(distribution, scores, features) - old_log_probabilities).exp()
        advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
        gain = torch.minimum(ratio * advantages, ratio.clamp(1 - CLIP, 1 + CLIP) * advantages)
        optimiser.zero_grad()
        ((values - returns).square().mean() - gain.mean()).backward()
        optimiser.step()


def main():
    torch.manual_seed(0)
    env = gym.make_vec("DualModeScheduling-v0", CELLS, autoreset_mode=gym.vector.AutoresetMode.DISABLED)
    network = Network()
    optimiser = torch.optim.Adam(network.parameters(), lr=3e-3)
    observation, _ = env.reset(seed=0)
    for _ in range(0, STEPS, CELLS * ROLLOUT_SLOTS):
        observation, batch = collect(env, network, observation)
        improve(network, optimiser, batch)

    ours = agents.from_function(lambda seen: as_action(network(features_of(seen))[0].mean.detach()))
    print(train.compare({"paper": "paper", "random": "random", "ppo": ours}, "cell-edge", episodes=16))


if __name__ == "__main__":
    main()
