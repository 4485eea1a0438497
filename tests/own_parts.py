"""A researcher's own parts, good and bad, for the commands to import."""

import numpy as np
import torch
from gymnasium.wrappers.utils import RunningMeanStd
from stable_baselines3 import PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import VecEnvWrapper, VecFrameStack, VecNormalize

from agents import SetPolicy


class WithQueue(SetPolicy):
    def more_features(self, observation):
        return np.log1p(observation["residual_mbit"])[..., None]


class Narrow(ActorCriticPolicy):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, net_arch=[7], **kwargs)


class Misshapen(SetPolicy):
    def make_network(self, features, outputs):
        return TooFew()


class TooFew(torch.nn.Module):
    def forward(self, features, has_job):
        return features[..., :2]


class Contrary(SetPolicy):
    def _predict(self, observation, deterministic=False):
        return super()._predict(observation, deterministic).flip(1)


class Biased(PPO):
    """Learns something outside its policy, and plays with it."""

    def __init__(self, *args, bias_step=0.05, gamma=0.5, **kwargs):
        super().__init__(*args, gamma=gamma, **kwargs)
        self.bias_step, self.bias, self.scale, self.extra = bias_step, torch.zeros(1), 1.0, torch.nn.Linear(1, 1)

    def _get_torch_save_params(self):
        return super()._get_torch_save_params()[0], ["bias"]

    def train(self):
        super().train()
        self.bias += self.bias_step
        self.scale *= -0.9
        self.extra.bias.data.fill_(0.3)

    def predict(self, *args, **kwargs):
        action, state = super().predict(*args, **kwargs)
        return self.scale * action + self.bias.item() - self.extra.bias.item(), state


class OwnAdvantages(PPO):
    def collect_rollouts(self, env, callback, rollout_buffer, n_rollout_steps):
        is_whole = super().collect_rollouts(env, callback, rollout_buffer, n_rollout_steps)
        rollout_buffer.advantages = np.sign(rollout_buffer.advantages)
        return is_whole


class Smoothed:
    """A reward with memory."""

    level = 0.0

    def __call__(self, observation, info):
        self.level = 0.5 * self.level + info["finished"].sum(axis=1)
        return self.level


smoothed = Smoothed()


def halving(progress_remaining):
    return 1e-3 * (1 + progress_remaining) / 2


def normalised_stack(env):
    return VecNormalize(VecFrameStack(env, 3))


def scaled_reward(env):
    return VecNormalize(env, norm_obs=False)


class Drifting(VecEnvWrapper):
    """Takes a running mean off the observation."""

    def __init__(self, venv):
        super().__init__(venv)
        self.mean, self.training = np.zeros(venv.observation_space.shape), True

    def reset(self):
        return self._centred(self.venv.reset())

    def step_wait(self):
        observation, *rest = self.venv.step_wait()
        return self._centred(observation), *rest

    def _centred(self, observation):
        if self.training:
            self.mean = 0.9 * self.mean + 0.1 * observation.mean(axis=0)
        return (observation - self.mean).astype(np.float32)


class Centred(Drifting):
    def state_dict(self):
        return {"mean": self.mean}

    def load_state_dict(self, state):
        self.mean = state["mean"]


class Encoded(Drifting):
    """Keeps Gymnasium's statistics in a list, and a network that learns."""

    def __init__(self, venv):
        super().__init__(venv)
        size = venv.observation_space.shape
        self.statistics, self.encoder = [RunningMeanStd(shape=size)], torch.nn.Linear(*size, *size)

    def _centred(self, observation):
        if self.training:
            self.statistics[0].update(observation)
            self.encoder.bias.data += 0.1
        return self.encoder(torch.tensor(observation - self.statistics[0].mean).float()).detach().numpy()


class Nested(Drifting):
    def __init__(self, venv):
        super().__init__(venv)
        self.kept = {"sums": [torch.zeros(2)]}

    def _centred(self, observation):
        self.kept["sums"][0] += 1
        return observation


class Lagging(VecEnvWrapper):
    """Plays each action a slot late."""

    last = None

    def reset(self):
        return self.venv.reset()

    def step_async(self, actions):
        self.venv.step_async(actions if self.last is None else self.last)
        self.last = actions

    def step_wait(self):
        return self.venv.step_wait()


class Repeated(VecEnvWrapper):
    """Plays each action twice, and adds the reward to the observation."""

    def reset(self):
        return self.venv.reset()

    def step_async(self, actions):
        self.actions = actions

    def step_wait(self):
        first = self.venv.step(self.actions)[1]
        observation, reward, dones, infos = self.venv.step(self.actions)
        return observation + reward[:, None], first + reward, dones, infos


def unwrapping(env):
    return None


def by_job(observation, info):
    return info["finished"]


def one_argument(info):
    return 0
