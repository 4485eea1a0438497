"""What only a fresh process can show: start-up time, memory, and what a second core gives."""

import json
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from dualmode_env import InputError, Scenario
from train.output.runs import scenario_table

_START_UP = """
import time
start_s = time.perf_counter()
import dualmode_env, gymnasium
env = gymnasium.make("DualModeScheduling-v0", scenario=scenario)
env.reset(seed=0)
env.step(env.action_space.sample())
result = {"seconds": time.perf_counter() - start_s, "heavy": len({"torch", "matplotlib"} & set(sys.modules))}
"""
_MEMORY = """
import dualmode_env, gymnasium, psutil
def running(num_envs):
    env = gymnasium.make_vec("DualModeScheduling-v0", num_envs, scenario=scenario)
    env.reset(seed=0)
    return env, env.action_space.sample()
running(1)
sizes = [psutil.Process().memory_info().rss]
env, action = running(num_envs)
for steps in stages:
    for _ in range(steps):
        observation = env.step(action)
    sizes.append(psutil.Process().memory_info().rss)
result = {"kb_per_env": (max(sizes) - sizes[0]) / num_envs / 1e3, "growth": sizes[2] / sizes[1]}
"""
_BESIDE = """
from train.bench import speed
timer = speed.batch(num_envs, scenario=scenario)
for _ in sys.stdin:
    print(timer(), flush=True)
"""


def _command(program: str) -> list[str]:
    """The program's variables come as its first line of input."""
    return [sys.executable, "-c", f"import json, sys\nglobals().update(json.loads(sys.stdin.readline()))\n{program}"]


def _variables(scenario: Scenario, **values: Any) -> str:
    return json.dumps({"scenario": scenario_table(scenario), **values}) + "\n"


def _run(program: str, scenario: Scenario, **values: Any) -> dict[str, float]:
    command, given = _command(program + "print(json.dumps(result))"), _variables(scenario, **values)
    done = subprocess.run(command, input=given, capture_output=True, text=True, check=False)
    if done.returncode:
        raise InputError(f"the measuring process failed: {done.stderr.strip().rpartition(chr(10))[2]}")
    return dict(json.loads(done.stdout.splitlines()[-1]))


def start_up(scenario: Scenario) -> dict[str, float]:
    """Import, make, reset and one step; and how many of torch and matplotlib that loaded."""
    return _run(_START_UP, scenario)


def memory(scenario: Scenario, num_envs: int, first_steps: int, more_steps: int) -> dict[str, float]:
    """Resident memory per environment, and the process's size after more steps over its size after the first ones."""
    return _run(_MEMORY, scenario, num_envs=num_envs, stages=[first_steps, more_steps])


@contextmanager
def two_processes(timer: Callable[[], float], scenario: Scenario, num_envs: int) -> Iterator[Callable[[], float]]:
    """A timer of this batch and a like one in another process, side by side. Threads can gain no more than that."""
    pipe = subprocess.PIPE
    with subprocess.Popen(_command(_BESIDE), stdin=pipe, stdout=pipe, text=True, bufsize=1) as other:
        requests, answers = other.stdin, other.stdout
        assert requests is not None and answers is not None
        requests.write(_variables(scenario, num_envs=num_envs))

        def run() -> float:
            requests.write("\n")
            here_s, answer = timer(), answers.readline()
            if not answer:
                raise InputError("the second measuring process failed")
            return 1 / (1 / here_s + 1 / float(answer))

        run()  # Waits until the other process is ready.
        yield run
