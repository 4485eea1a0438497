"""Draw one run's validation curve, with a line for each baseline on the same episodes.

python examples/against_baselines.py curve.png runs/sb3-1
"""

import json
import sys
from pathlib import Path

from matplotlib.figure import Figure

result = json.loads(Path(sys.argv[2], "results.json").read_text())
ours, *others = result["results"]
figure = Figure(figsize=(6.4, 3.2), layout="constrained")
axes = figure.subplots()
seconds, outage = zip(*((point["elapsed_s"], point["outage"]) for point in result["curve"]), strict=True)
axes.plot(seconds, outage, marker="o", markersize=4, color="#0072B2")
axes.annotate(
    "PPO from scratch", (seconds[-1], outage[-1]), (0, -14), textcoords="offset points", ha="right", color="#0072B2"
)
baselines = [row for row in others if row["agent"] not in ("untrained", "start")]
for row in baselines:
    axes.axhline(row["outage"], color="black", linestyle="--", linewidth=1)
    axes.text(seconds[-1], row["outage"], row["agent"], ha="right", va="bottom", parse_math=False)
axes.set(xlabel="seconds of training", ylabel="outage on validation episodes", xlim=0)
axes.set_ylim(0, 1.2 * max(row["outage"] for row in (ours, *baselines)))
axes.set_title(ours["scenario"], size=10, parse_math=False)
axes.spines[["top", "right"]].set_visible(False)
figure.savefig(sys.argv[1], dpi=130)
