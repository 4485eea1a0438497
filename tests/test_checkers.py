import gymnasium as gym
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_for_sb3
from support import ALLOCATION, IDS

pytestmark = pytest.mark.filterwarnings("error")
OPTIONS = [{}, {"scenario": ["xr", "bursty"], "users": 1, "reveal_los": True}]


def test_these_are_all_the_ids():
    assert {name for name in gym.registry if name.startswith("DualMode")} == set(IDS)


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("env_id", IDS)
def test_gymnasiums_checker(env_id, options):
    check_env(gym.make(env_id, **options).unwrapped, skip_render_check=True)


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("env_id", [env_id for env_id in IDS if env_id != ALLOCATION])
def test_stable_baselines3s_checker(env_id, options):
    check_for_sb3(gym.make(env_id, **options))
