"""Using a second core for the first compilation: the agents compile there while the slot compiles here."""

import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np

import agents
import dualmode_env
from dualmode_env.core import EnvCore
from dualmode_env.kernels.decorators import awaits_caching
from dualmode_env.simulation.slot import advance
from train.cli.command import note


def compile_together(names: Sequence[str]) -> None:
    """Does nothing once the machine code is cached, or where it cannot be."""
    if not awaits_caching(advance):
        return
    note("Compiling the simulation; later runs skip this.")
    root = str(Path(dualmode_env.__file__).parents[1])
    program = f"import sys; sys.path.insert(0, {root!r}); import train.cli.warm_up as w; w.compile_agents(sys.argv[1:])"
    command = [sys.executable, "-c", program, *(name for name in names if name in agents.NAMES)]
    # Whatever goes wrong there is met again, and reported, when the agents are first used here.
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL):
        EnvCore(1).reset([0], [0])


def compile_agents(names: Sequence[str]) -> None:
    space = dualmode_env.DualModeSchedulingEnv(actions="allocation", reveal_los=True).observation_space
    idle = {key: np.zeros_like(values) for key, values in space.sample().items()}
    for agent in map(agents.make, names):
        if agent.env_options.get("actions") != "apps":  # There the environment holds the kernels.
            agent.predict(idle)


if __name__ == "__main__":  # For the tests, which need all of it.
    program = "import dualmode_env.core as c; [c.EnvCore(1, link='nr', beams=b).reset([0]) for b in ('none', 'grid')]"
    with subprocess.Popen([sys.executable, "-c", program]):
        compile_together([name for name in agents.NAMES if not name.endswith("trained")])
