"""Which metrics a sweep shows, and their figures in a row of its results."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from dualmode_env import Scenario
from dualmode_env.arrays import Array
from dualmode_env.errors import unknown
from train.evaluation.metrics import metric_names
from train.evaluation.results import class_fields
from train.evaluation.specs import load_metrics
from train.evaluation.statistics import mean_fields
from train.evaluation.tally import OF_A_CLASS
from train.output import Row
from train.sweep.sweep_file import Sweep


class Shown(NamedTuple):
    own: tuple[str, ...]  # as --metrics takes them
    names: tuple[str, ...]  # the outage first
    against: str | None


def shown_metrics(sweep: Sweep, scenarios: Iterable[Scenario]) -> Shown:
    """A built-in one must be had by at least one of the scenarios."""
    known = list(dict.fromkeys(name for scenario in scenarios for name in metric_names(scenario)))
    asked = list(dict.fromkeys(["outage", *sweep.metrics, *[sweep.against] * (sweep.against is not None)]))
    own = tuple(str(spec) for spec in asked if spec not in known and ":" in str(spec))
    with sweep.blaming("metrics"):
        labels = list(load_metrics(own))
    names: dict[str | None, str] = {name: name for name in known}
    for spec, label in zip(own, labels, strict=True):
        names[spec] = names[f"metrics.{label}"] = f"metrics.{label}"
        names.setdefault(label, names[spec])
    for name in (name for name in asked if name not in names):
        message = unknown("metric", name, [*known, *labels]) + "; or give your own as module:name"
        raise sweep.mistake(message, "metrics" if name in sweep.metrics else "against")
    return Shown(own, tuple(dict.fromkeys(names[name] for name in asked)), names.get(sweep.against))


def metric_fields(metrics: Mapping[str, Array]) -> Row:
    """Each is (policies, episodes)."""
    classes = {name.removeprefix(OF_A_CLASS): metrics[name] for name in metrics if name.startswith(OF_A_CLASS)}
    fields = {"outage_by_class": class_fields(classes)}
    for name in (name for name in metrics if not name.startswith(OF_A_CLASS)):
        fields |= mean_fields(name, metrics[name])
    return fields


def figure_of(row: Row, name: str) -> tuple[float | None, list[float] | None]:
    """The mean and its interval; None where the row's scenario lacks the metric."""
    if name.startswith(OF_A_CLASS):
        row, name = row["outage_by_class"].get(name.removeprefix(OF_A_CLASS), {}), "outage"
    return row.get(name), row.get(f"{name}_interval")
