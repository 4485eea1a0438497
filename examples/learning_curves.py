"""Draw training runs' validation curves, one line a run.

python examples/learning_curves.py curves.png set='runs/set*' dqn=runs/dqn
"""

import glob
import json
import sys
from pathlib import Path

from matplotlib.figure import Figure

picture, groups = sys.argv[1], dict(word.split("=", 1) for word in sys.argv[2:])
figure = Figure(figsize=(1 + 1.6 * len(groups), 3), layout="constrained")
panels = figure.subplots(1, len(groups), sharey=True, squeeze=False)[0]
for axes, (label, pattern) in zip(panels, groups.items(), strict=True):
    for folder in sorted(glob.glob(pattern)):  # noqa: PTH207
        result = json.loads(Path(folder, "results.json").read_text())
        # Each seed has validation episodes of its own, so the curves are relative to the paper's agent on those.
        paper = next(row["outage"] for row in result["results"] if row["agent"] == "paper")
        seconds, outage = zip(*((point["elapsed_s"], point["outage"]) for point in result["curve"]), strict=True)
        axes.plot(seconds, [value / paper for value in outage], marker=".", linewidth=1, color="#0072B2")
    axes.axhline(1, color="black", linestyle="--", linewidth=1)
    axes.set(xlabel="seconds", xlim=(0, None), ylim=(0.6, 1.3))
    axes.set_title(label, size=10, parse_math=False)
panels[0].set_ylabel("validation outage ÷ paper's")
figure.savefig(picture, dpi=120)
