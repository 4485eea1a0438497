"""Hold this checkout's episodes to those of released commits, bit for bit, on this machine.

python .ci/check_release.py
"""

import hashlib
import json
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
sys.path.append(str(ROOT / "tests"))


def print_digests(commit, code):
    """By name in their order, as programs may depend on an observation's."""
    import rollouts

    assert Path(rollouts.agents.__file__).parents[1] == Path(code), "other code was imported"
    digests = {
        name: [[key, str(values.dtype), hashlib.sha256(values).hexdigest()] for key, values in rollout().items()]
        for name, rollout in rollouts.BY_RELEASE[commit].items()
    }
    print(json.dumps(digests))


def differences(commit):
    release = ROOT / "build" / f"release-{commit}"  # Kept, with its machine code.
    release.mkdir(parents=True, exist_ok=True)
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
    subprocess.run(["tar", "-x"], cwd=release, input=archive, check=True)
    processes = [
        subprocess.Popen(
            [sys.executable, __file__, commit, code],
            env=os.environ | {"PYTHONPATH": str(code), "OMP_NUM_THREADS": "1"},
            stdout=subprocess.PIPE,
        )
        for code in (release, ROOT)
    ]
    released, found = (json.loads(process.communicate()[0]) for process in processes)
    print(f"{commit}: {len(released)} rollouts")
    for name, expected in released.items():
        keys = {row[0] for row in expected}  # A later release may record more.
        if (rows := [row for row in found[name] if row[0] in keys]) != expected:
            yield f"{name}: {', '.join(row[0] for row in expected if row not in rows) or 'the order'}"


if __name__ == "__main__":
    if sys.argv[1:]:
        print_digests(*sys.argv[1:])
    else:
        from rollouts import BY_RELEASE

        faults = [fault for commit in BY_RELEASE for fault in differences(commit)]
        sys.exit("These differ from their release:\n" + "\n".join(faults) if faults else 0)
