"""The networks that correct the rule: one for a job, and one on each band for a candidate station.

Each has one hidden layer, whose units give their sum's magnitude, and a direct path from its inputs. Its outputs are
added to the rule's choices.
"""

from collections.abc import Mapping
from typing import NamedTuple

from dualmode_env.arrays import Array
from dualmode_env.kernels.decorators import helper
from dualmode_env.spaces.jobs.records import CANDIDATE, CHOICE, JOB, names_of


class Shape(NamedTuple):
    inputs: list[str]
    hidden: int
    outputs: list[str]

    @property
    def matrix(self) -> tuple[int, int]:
        """One matrix holds a network: a row for each input and each hidden unit, a column for each unit and output.

        The corner from hidden units to hidden units is unused.
        """
        return len(self.inputs) + self.hidden, self.hidden + len(self.outputs)


SHAPES = {
    "job": Shape(names_of(JOB), 24, names_of(CHOICE)),
    "microwave_candidate": Shape(names_of(CANDIDATE), 7, ["bias_db"]),
    "mmwave_candidate": Shape(names_of(CANDIDATE), 7, ["bias_db"]),
}
Weights = Mapping[str, Array]  # by the names in `SHAPES`


class Corrections(NamedTuple):
    """Each network has a leading axis of one matrix for all environments, one for each, or none at all."""

    job: Array
    microwave_candidate: Array
    mmwave_candidate: Array
    # Working space, and the records of a `Situation` as rows of numbers.
    hidden: Array
    bias: Array
    job_rows: Array
    choice_rows: Array
    candidate_rows: Array


@helper
def correct(matrices: Array, env: int, inputs: Array, sums: Array, outputs: Array) -> None:
    if len(matrices) == 0:
        return
    matrix = matrices[env % len(matrices)]
    columns = matrix.shape[1]
    hidden = columns - len(outputs)
    for column in range(columns):
        sums[column] = 0
    for row in range(len(inputs)):
        value = inputs[row]
        for column in range(columns):
            sums[column] += value * matrix[row, column]
    for output in range(len(outputs)):
        total = sums[hidden + output]
        for unit in range(hidden):
            total += abs(sums[unit]) * matrix[len(inputs) + unit, hidden + output]
        outputs[output] += total
