"""Mean outage against users and load, and with one band off."""

from dataclasses import replace
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from train.evaluation.statistics import over_runs
from train.figures.drawing import add_legend, agent_label, curves, panels
from train.figures.experiment import BASELINES, Experiment, grid
from train.figures.trial import Trial, estimated
from train.output import Row, grouped

_BANDS = {"both": "both bands", "microwave": "microwave only", "mmwave": "mmWave only"}


def measure_outage(trial: Trial) -> list[Row]:
    outcomes = map(trial.play, trial.groups)
    return [outcome.columns | estimated("outage", over_runs(outcome.outage), highest=1) for outcome in outcomes]


def _outage_axis(axes: Axes) -> None:
    """Logarithmic, as the claims are about 0.01, but with room for an outage of 0."""
    ticks = [0, 0.001, 0.01, 0.1, 1]
    axes.set_yscale("symlog", linthresh=0.001, linscale=0.5, subs=range(2, 10))
    axes.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set(ylim=(-0.0001, 1.1), ylabel="outage (logarithmic above 0.001)")


def _draw(x: str, x_label: str, rows: list[Row]) -> Figure:
    figure, ((axes,),) = panels(1, 1)
    add_legend(figure, curves(axes, grouped(rows, agent_label), x, "outage"))
    _outage_axis(axes)
    axes.set_xlabel(x_label)
    return figure


def _draw_bands(rows: list[Row]) -> Figure:
    figure, (line,) = panels(1, len(_BANDS), sharey=True)
    for axes, (bands, band_rows) in zip(line, grouped(rows, "bands").items(), strict=True):
        handles = curves(axes, grouped(band_rows, agent_label), "users", "outage")
        axes.set(title=_BANDS[bands], xlabel="users", xticks=list(grouped(band_rows, "users")))
    _outage_axis(line[0])
    add_legend(figure, handles)
    return figure


VS_USERS = Experiment(
    name="outage-vs-users",
    purpose="outage against users, with no blockage",
    preset="all-clear",
    points=grid({"users": range(10, 101, 10)}),
    agents=("paper", *BASELINES),
    episodes=100,
    one_frame_episodes=600,
    measure=measure_outage,
    draw=partial(_draw, "users", "users"),
)
VS_LOAD = replace(
    VS_USERS,
    name="outage-vs-load",
    purpose="outage against load, with no blockage",
    fixed={"users": 30},
    points=grid({"load_mbit": (0.1, 0.2, 0.5, 1, 2, 3, 4, 5)}),
    draw=partial(_draw, "load_mbit", "load of a job (Mbit)"),
)
BANDS = Experiment(
    name="bands",
    purpose="outage with both bands, microwave only and mmWave only",
    preset="half-blocked",
    points=grid({"bands": _BANDS, "users": range(20, 101, 20)}),
    quick_points=grid({"bands": _BANDS, "users": (20, 60, 100)}),
    agents=("paper", "paper-known-los", *BASELINES),
    episodes=40,
    one_frame_episodes=400,
    measure=measure_outage,
    draw=_draw_bands,
)
