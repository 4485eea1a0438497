"""The benchmark's figures, in groups that can be run alone."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np

from dualmode_env import Scenario, load_scenario
from dualmode_env.arrays import Array
from dualmode_env.scenario.tables import MAX_EPISODE_SLOTS
from train.bench import fresh, made_up, speed
from train.evaluation.suite import TASKS


class Figure(NamedTuple):
    what: str
    values: Any  # one for each repeat
    target: str = ""


@dataclass(frozen=True)
class Setup:
    scenario: Scenario
    others: Mapping[str, Scenario]
    num_envs: int
    repeats: int

    def in_turn(self, *timers: Callable[[], float]) -> Array:
        """(timers, repeats). Taking turns lets a change in the machine's speed hit both sides of a ratio."""
        return np.array([[timer() for timer in timers] for _ in range(self.repeats)]).T

    def batch(self, **options: Any) -> speed.Timer:
        options.setdefault("scenario", self.scenario)
        return speed.batch(self.num_envs, **options)


def steps(setup: Setup) -> Iterator[Figure]:
    count, one_thread = 80 * setup.num_envs, setup.batch()
    with fresh.two_processes(one_thread, setup.scenario, setup.num_envs) as side_by_side:
        paper, single, cartpole, batch, two_threads, two_processes = setup.in_turn(
            setup.batch(agent_name="paper"),
            speed.single(gym.make(speed.ENV_ID, scenario=setup.scenario), count // 2),
            speed.single(gym.make("CartPole-v1"), count),
            one_thread,
            setup.batch(threads=2),
            side_by_side,
        )
    yield Figure("CartPole-v1, steps a second", 1 / cartpole)
    yield Figure(f"{setup.num_envs} cells on one thread, over CartPole", cartpole / batch, "2.0 or more")
    yield Figure("one cell through gym.make, over CartPole", cartpole / single, "0.5 or more")
    yield Figure(f"{setup.num_envs} cells with paper deciding, over CartPole", cartpole / paper, "0.8 or more")
    yield Figure("two threads, over one", batch / two_threads, "1.3 or more")
    yield Figure("two processes, over one", batch / two_processes)
    if mobile_env := speed.mobile_env():
        yield Figure("one cell, over mobile-env", setup.in_turn(mobile_env)[0] / single)


def parts(setup: Setup) -> Iterator[Figure]:
    """By leaving things out: first all service, then the microwave band."""
    whole, idle, without_fading, resets = setup.in_turn(
        setup.batch(),
        setup.batch(idle=True),
        setup.batch(idle=True, bands="mmwave"),
        speed.resets(setup.num_envs, scenario=setup.scenario),
    )
    yield Figure("a cell step, µs", whole * 1e6)
    yield Figure("share: microwave fading", (idle - without_fading) / whole)
    yield Figure("share: ordering, granting and delivery", (whole - idle) / whole)
    yield Figure("share: bookkeeping and observation", (without_fading - resets) / whole)
    yield Figure("share: resets", resets / whole)


def scaling(setup: Setup) -> Iterator[Figure]:
    scenario, num_envs = setup.scenario, max(setup.num_envs // 4, 1)
    larger = {
        "users": load_scenario(scenario, users=10 * scenario.users),
        "blocks": load_scenario(scenario, microwave={"bandwidth_mhz": 10 * scenario.microwave.bandwidth_mhz}),
    }
    for agent, who in ((None, "environment"), ("paper", "with paper")):
        usual, *times = setup.in_turn(*(speed.batch(num_envs, agent, scenario=s) for s in (scenario, *larger.values())))
        for what, time_s in zip(larger, times, strict=True):
            yield Figure(f"time at 10 times the {what}, {who}", time_s / usual, "13 or less")


def worlds(setup: Setup) -> Iterator[Figure]:
    for label, other in setup.others.items():
        alike = load_scenario(setup.scenario, users=other.users, apps_per_user=other.apps_per_user)
        usual, changed = setup.in_turn(setup.batch(scenario=alike), setup.batch(scenario=other))
        yield Figure(f"speed of {label}, at equal users and apps", usual / changed, "0.5 or more")


def links(setup: Setup) -> Iterator[Figure]:
    ideal, real = setup.in_turn(setup.batch(scenario="xr"), setup.batch(scenario="xr-nr"))
    yield Figure("speed of xr-nr, over xr", ideal / real, "0.4 or more")


def networks(setup: Setup) -> Iterator[Figure]:
    sizes = {"city": (max(setup.num_envs // 8, 1), 15), "city-large": (max(setup.num_envs // 128, 1), 4)}
    timers = [speed.batch(num_envs, scenario=preset) for preset, (num_envs, _) in sizes.items()]
    cartpole, *times = setup.in_turn(speed.single(gym.make("CartPole-v1"), 80 * setup.num_envs), *timers)
    for (preset, (_, goal)), time_s in zip(sizes.items(), times, strict=True):
        ratio = load_scenario(preset).users * cartpole / time_s
        yield Figure(f"user-slots of {preset}, over CartPole's steps", ratio, f"{goal} or more")
    large = load_scenario("city-large")
    yield Figure("a second of city-large, s", times[-1] * 1000 / large.slot_ms)
    found = fresh.memory(large, max(setup.num_envs // 32, 1), 300, 300)
    yield Figure("MB an environment of city-large", [found["kb_per_env"] / 1000], "under 50")


def beams(setup: Setup) -> Iterator[Figure]:
    num_envs, usual = max(setup.num_envs // 8, 1), load_scenario("city-beams")
    denser = {name: {"per_m2": 10 * kind.per_m2} for name, kind in usual.blockage.blockers.items()}
    scenarios = "city", usual, load_scenario(usual, blockage=denser)
    plain, beamed, crowded = setup.in_turn(*(speed.batch(num_envs, scenario=one) for one in scenarios))
    yield Figure("speed of city-beams, over city", plain / beamed, "0.33 or more")
    yield Figure("time of city-beams at 10 times the screens", crowded / beamed, "10 or less")


def decisions(setup: Setup) -> Iterator[Figure]:
    for task in TASKS:
        num_envs = max(setup.num_envs // (4 * load_scenario(task).stations), 1)
        ratios = setup.in_turn(speed.deciding(num_envs, task, "learned"))[0]
        yield Figure(f"time of learned's decisions on {task}, over the environment's", ratios, "2 or less")


def replay(setup: Setup) -> Iterator[Figure]:
    files = {"power": made_up.power_trace, "a map": made_up.gain_map, "traffic": made_up.stream}
    with TemporaryDirectory() as folder:
        for preset, num_envs in (("cell-edge", setup.num_envs), ("xr", setup.num_envs), ("city", setup.num_envs // 8)):
            formula = load_scenario(preset)
            usual = speed.batch(max(num_envs, 1), scenario=formula)
            for what, make in files.items():
                if what != "traffic" or "video" in formula.traffic.kinds:
                    replayed = load_scenario(formula, **make(Path(folder), formula))
                    usual_s, replayed_s = setup.in_turn(usual, speed.batch(max(num_envs, 1), scenario=replayed))
                    yield Figure(f"speed of {preset} with {what} from a file", usual_s / replayed_s, "0.5 or more")


def memory(setup: Setup) -> Iterator[Figure]:
    num_envs, episode = 16 * setup.num_envs, setup.scenario.episode_slots + 1
    found = fresh.memory(setup.scenario, num_envs, episode + 1, 2 * episode)
    yield Figure(f"kB a cell at {num_envs:,} cells", [found["kb_per_env"]], "under 100")
    yield Figure("memory after three episodes, over one", [found["growth"]], "flat")
    slots = 4_000 * setup.num_envs
    for preset in ("xr", "xr-nr"):
        longest = load_scenario(preset, episode_slots=MAX_EPISODE_SLOTS)
        growth = fresh.memory(longest, 1, slots // 100, slots - slots // 100)["growth"]
        yield Figure(f"memory after {slots:,} slots of one {preset} episode, over {slots // 100:,}", [growth], "flat")


def start(setup: Setup) -> Iterator[Figure]:
    found = [fresh.start_up(setup.scenario) for _ in range(setup.repeats + 1)][1:]  # The first may compile.
    yield Figure("import, make, reset and a step, s", [one["seconds"] for one in found], "under 2")
    yield Figure("of torch and matplotlib, imported by that", [one["heavy"] for one in found], "0")


def training(setup: Setup) -> Iterator[Figure]:
    shares = setup.in_turn(speed.training_share(setup.scenario, 200 * setup.num_envs))[0]
    yield Figure("share of train.sb3's time in the environment", shares, "under 0.2")


def apps(setup: Setup) -> Iterator[Figure]:
    num_envs = max(setup.num_envs // 16, 1) * 4
    for task in ("city", "fast-fading"):
        control, rows = setup.in_turn(*(speed.serving_all(num_envs, task, form) for form in ("control", "apps")))
        yield Figure(f"speed of the apps form on {task}, over control's", control / rows, "0.5 or more")
    steps = 200 * setup.num_envs
    bare, one, two = setup.in_turn(
        speed.serving_all(num_envs, "city", "control"), *(speed.app_ppo(num_envs, workers, steps) for workers in (1, 2))
    )
    yield Figure("speed of training on city, over the bare simulator's", bare / one, "0.25 or more")
    yield Figure("two workers, over one", one / two, "1.6 or more")
    cities = (load_scenario("city", users=users, episode_slots=200) for users in (70, 700))
    usual, crowded = setup.in_turn(*(speed.serving_all(max(num_envs // 4, 1), one, "apps") for one in cities))
    yield Figure("time of the apps form at 10 times the apps", crowded / usual, "12 or less")


_IN_ORDER = steps, parts, scaling, worlds, links, networks, beams, decisions, replay, memory, start, training, apps
GROUPS = {group.__name__: group for group in _IN_ORDER}
