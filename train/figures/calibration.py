"""Coupling loss and the signal-to-interference ratio (SIR) against 3GPP's calibration of TR 38.901, urban micro."""

import numpy as np
from matplotlib.figure import Figure

from dualmode_env import InputError, load_scenario, record_episode
from train.figures.drawing import add_legend, panels
from train.figures.experiment import Experiment
from train.figures.trial import Trial
from train.output import Row, grouped
from train.output.charts import look

_LOSS, _SIR = "coupling loss", "signal to interference"
# In dB, by quantity and carrier in GHz: the mean of 21 companies in 3GPP R1-165974.
_PERCENTILES = (5, 25, 50, 75, 95)
_REFERENCE_DB = {
    (_LOSS, 6): (74.8, 96.2, 112.2, 125.8, 142.3),
    (_LOSS, 30): (89.3, 113.7, 132.4, 147.1, 164.6),
    (_SIR, 6): (-1.7, 2.1, 7.3, 14.9, 24.9),
}


def _measure(trial: Trial) -> list[Row]:
    """Each user is on its strongest station, and all send."""
    scenario = load_scenario(trial.scenario, episode_slots=1)
    if scenario.stations == 1:
        raise InputError("calibration needs more than one station")
    loss_db = np.concatenate([record_episode(scenario, seed).coupling_loss_db[0] for seed in trial.seeds], axis=1)
    gains = np.sort(10 ** (-loss_db / 10), axis=2)
    measured_db = {_LOSS: loss_db.min(axis=2), _SIR: 10 * np.log10(gains[..., -1] / gains[..., :-1].sum(axis=2))}
    is_theirs = load_scenario("umi-calibration", users=scenario.users, episode_slots=1) == scenario
    references_db, rows = _REFERENCE_DB if is_theirs else {}, []
    for quantity, by_band in measured_db.items():
        for band, values_db in zip((scenario.microwave, scenario.mmwave), by_band, strict=True):
            reference = dict(
                zip(_PERCENTILES, references_db.get((quantity, round(band.carrier_ghz)), ()), strict=False)
            )
            shared = {"quantity": quantity, "carrier_ghz": band.carrier_ghz}
            played = {"episodes": len(trial.seeds), "episode_slots": 1}
            for percentile, value_db in enumerate(np.percentile(values_db, range(1, 100)).tolist(), start=1):
                point = {"percentile": percentile, "value_db": value_db, "reference_db": reference.get(percentile)}
                rows.append(shared | point | played)
    return rows


def _draw(rows: list[Row]) -> Figure:
    figure, (line,) = panels(1, 2, sharey=True)
    handles = {}
    for axes, (quantity, panel_rows) in zip(line, grouped(rows, "quantity").items(), strict=True):
        for number, (carrier_ghz, curve) in enumerate(grouped(panel_rows, "carrier_ghz").items()):
            ours, theirs, shares = (
                np.array([row[key] for row in curve], float) for key in ("value_db", "reference_db", "percentile")
            )
            (handles[f"{carrier_ghz:g} GHz, here"],) = axes.plot(ours, shares, **look(number) | {"marker": ""})
            points = look(number) | {"linestyle": "", "markersize": 6, "fillstyle": "none"}
            if not np.isnan(theirs).all():
                (handles[f"{carrier_ghz:g} GHz, 3GPP"],) = axes.plot(theirs, shares, **points)
        axes.set(xlabel=f"{quantity} (dB)")
    line[0].set(ylabel="percentile of users", ylim=(0, 100))
    add_legend(figure, handles)
    return figure


CALIBRATION = Experiment(
    name="calibration",
    purpose="coupling loss and the signal-to-interference ratio, against 3GPP's calibration",
    preset="umi-calibration",
    compares=False,
    episodes=200,
    measure=_measure,
    draw=_draw,
)
