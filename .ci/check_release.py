"""Hold this checkout to a released commit, on this machine.

python .ci/check_release.py COMMIT

The release plays every rollout of tests/rollouts.py that it knows, and saves models and specs. This checkout must then
give the same bits, open what was saved, and run the code and commands of the release's docs.
"""

import hashlib
import json
import os
import pickle
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def digests(rollout):
    """By name in their order, as programs may depend on an observation's."""
    return [[name, str(values.dtype), hashlib.sha256(values).hexdigest()] for name, values in rollout().items()]


def save(folder):
    import gymnasium as gym
    from rollouts import ROLLOUTS
    from stable_baselines3 import PPO

    import agents
    import dualmode_env
    from dualmode_env.registration import IDS

    assert not Path(dualmode_env.__file__).is_relative_to(ROOT / "dualmode_env"), "the release was not imported"
    (folder / "rollouts.json").write_text(json.dumps({name: digests(rollout) for name, rollout in ROLLOUTS.items()}))
    for env_id, policy in (("DualModeScheduling-v0", agents.SetPolicy), ("DualModeSchedulingCompact-v0", "MlpPolicy")):
        model = PPO(policy, dualmode_env.sb3.make_vec_env(env_id, 2), n_steps=8, batch_size=16, seed=0).learn(32)
        model.save(folder / f"{env_id}.zip")
    for env_id in IDS:
        (folder / f"{env_id}.spec").write_text(gym.make(env_id, scenario="street", users=4).spec.to_json())
        spec = gym.make(env_id, scenario=dualmode_env.load_scenario("xr", users=4)).spec
        (folder / f"{env_id}.pickle").write_bytes(pickle.dumps(spec))
    (folder / "opened.json").write_text(json.dumps(opened(folder)))


def opened(folder):
    """What each saved model and spec does first."""
    import gymnasium as gym
    from gymnasium.envs.registration import EnvSpec
    from stable_baselines3 import PPO

    found = {}
    for path in folder.glob("*.zip"):
        env = gym.make(f"dualmode_env:{path.stem}")
        model = PPO.load(path, env=env)
        found[path.name] = model.predict(env.reset(seed=0)[0], deterministic=True)[0].tolist()
        model.learn(8)
    for path in [*folder.glob("*.spec"), *folder.glob("*.pickle")]:
        env = gym.make(
            EnvSpec.from_json(path.read_text()) if path.suffix == ".spec" else pickle.loads(path.read_bytes())
        )
        found[path.name] = gym.spaces.flatten(env.observation_space, env.reset(seed=0)[0]).tolist()
    return found


def compare(folder, release):
    import test_docs
    from rollouts import ROLLOUTS

    released, faults = json.loads((folder / "rollouts.json").read_text()), []
    for name, expected in released.items():
        keys = {row[0] for row in expected}  # A later release may record more.
        found = [row for row in digests(ROLLOUTS[name]) if row[0] in keys]
        if found != expected:
            faults.append(f"{name}: {', '.join(row[0] for row in expected if row not in found) or 'the order'}")
    saved, found = json.loads((folder / "opened.json").read_text()), opened(folder)
    faults += [name for name in saved if found[name] != saved[name]]
    if faults:
        sys.exit("These differ from the release:\n" + "\n".join(faults))
    pages = [release / "README.md", *release.glob("docs/*.md")]
    for page in pages:
        test_docs.run_python_blocks(page)
        test_docs.parse_commands(page)
    print(f"As released: {len(released)} rollouts, {len(saved)} saved models and specs, and {len(pages)} pages' code.")


def main(commit):
    release = ROOT / "build" / f"release-{commit}"  # Kept, with its machine code.
    release.mkdir(parents=True, exist_ok=True)
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
    subprocess.run(["tar", "-x"], cwd=release, input=archive, check=True)
    with tempfile.TemporaryDirectory() as folder:
        for code, words in ((release, ["--save"]), (ROOT, ["--compare", release])):
            paths = os.pathsep.join(map(str, (code, ROOT / "tests", code / "examples")))
            variables = os.environ | {"PYTHONPATH": paths, "OMP_NUM_THREADS": "1"}
            command = [sys.executable, __file__, *words]
            done = subprocess.run(command, cwd=folder, env=variables, stdout=subprocess.PIPE, text=True)
            if done.returncode:
                sys.exit(done.returncode)
    print(done.stdout.splitlines()[-1])


if __name__ == "__main__":
    if sys.argv[1] == "--save":
        save(Path.cwd())
    elif sys.argv[1] == "--compare":
        compare(Path.cwd(), Path(sys.argv[2]))
    else:
        main(sys.argv[1])
