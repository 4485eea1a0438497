import gymnasium as gym
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_for_sb3
from support import ALLOCATION, APPS, IDS, NETWORK

pytestmark = pytest.mark.filterwarnings("error")
OPTIONS = [{}, {"scenario": ["xr", "bursty"], "users": 1, "reveal_los": True}, {"scenario": ["city", "xr"], "users": 5}]


def test_these_are_all_the_ids():
    assert {name for name in gym.registry if name.startswith("DualMode")} == {*IDS, NETWORK, APPS}


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("env_id", [*IDS, NETWORK])
def test_gymnasiums_checker(env_id, options):
    check_env(gym.make(env_id, **options).unwrapped, skip_render_check=True)


@pytest.mark.parametrize("options", OPTIONS)
@pytest.mark.parametrize("env_id", [env_id for env_id in (*IDS, NETWORK) if env_id != ALLOCATION])
def test_stable_baselines3s_checker(env_id, options):
    check_for_sb3(gym.make(env_id, **options))
