"""What late channel reports cost on the NR link, and how much of it the outer loop wins back."""

from matplotlib.figure import Figure

from train.figures.drawing import add_legend, agent_label, curves, panels
from train.figures.experiment import Experiment, grid
from train.figures.outage import measure_outage
from train.output import Row, grouped
from train.output.charts import look

_SPEED, _STEP, _DELAY = "fading.speed_m_per_s", "link.step_db", "link.report_delay_ms"


def _label(row: Row) -> str:
    return agent_label(row) + (", outer loop" if row[_STEP] else ", no outer loop")


def _draw(rows: list[Row]) -> Figure:
    by_speed, agents = grouped(rows, _SPEED), list(grouped(rows, agent_label))
    figure, (line,) = panels(1, len(by_speed), sharey=True)
    rows = sorted(rows, key=lambda row: agents.index(agent_label(row)))
    styles = {
        _label(row): look(agents.index(agent_label(row))) | {"linestyle": "-" if row[_STEP] else ":"} for row in rows
    }
    for axes, (speed, panel_rows) in zip(line, grouped(rows, _SPEED).items(), strict=True):
        handles = curves(axes, grouped(panel_rows, _label), _DELAY, "outage", styles)
        axes.set(title=f"{speed:g} m/s", xlabel="age of reports (ms)", xscale="log")
        axes.set_xticks(list(grouped(rows, _DELAY)), list(map(str, grouped(rows, _DELAY))))
        axes.minorticks_off()
    line[0].set(ylabel="outage", ylim=(0, None))
    add_legend(figure, handles)
    return figure


STALE_REPORTS = Experiment(
    name="stale-reports",
    purpose="outage against the age of channel reports, with and without the outer loop",
    preset="fast-fading",
    fixed={"users": 24, "link.report_period_ms": 1},
    points=grid({_SPEED: (1.4, 5, 15), _STEP: (0.5, 0), _DELAY: (1, 2, 4, 8, 16)}),
    quick_points=grid({_SPEED: (1.4, 5, 15), _STEP: (0.5, 0), _DELAY: (1, 16)}),
    agents=("paper", "index"),
    episodes=96,
    measure=measure_outage,
    draw=_draw,
)
