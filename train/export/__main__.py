"""Write a trained or shipped network as ONNX."""

import importlib.util
from dataclasses import dataclass
from pathlib import Path

import tyro

from dualmode_env import InputError
from dualmode_env.files.atomic import write_atomically
from dualmode_env.files.versioned import FORMAT
from train.cli.command import print_json, run_command, say
from train.cli.flags import CodeFlags
from train.evaluation.specs import load_one


@dataclass(kw_only=True)
class Flags(CodeFlags):
    """Write a trained or shipped network as ONNX, from features to scores."""

    run: tyro.conf.Positional[str]
    """A run's folder, or pretrained, index, apps-ppo or learned, as in learned,task=city."""
    out: Path
    """The new file, such as policy.onnx."""
    json: bool = False
    """Print only the result, as JSON."""


def main(flags: Flags) -> None:
    out = flags.out.expanduser()
    if out.exists():
        raise InputError(f"{out} exists, and nothing is overwritten; choose another --out")
    if importlib.util.find_spec("onnxscript") is None:
        raise InputError("train.export needs onnxscript: pip install onnxscript, or this package's extra export")

    from train.export.onnx_graph import as_onnx, graph_of

    graph = graph_of(load_one(flags.run, "train.export", flags.allow_code), flags.run)
    content = as_onnx(graph)
    out.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(out, content)
    if flags.json:
        print_json({"format": FORMAT, "file": str(out), "features": graph.feature_names})
    else:
        say(f"Wrote {out}. The features, in order: {', '.join(graph.feature_names)}")


if __name__ == "__main__":
    run_command(main, Flags)
