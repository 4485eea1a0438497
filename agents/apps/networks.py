"""The networks of an `AppPolicy`, and the rows that they read."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from agents.apps.rows import HANDOVER_WIDTH, handover_columns
from dualmode_env.arrays import Array
from dualmode_env.spaces.apps.columns import Columns
from dualmode_env.spaces.apps.layout import FIRST_BIAS


class Rows(NamedTuple):
    """The rows in use of several environments or slots. No two of those share a station's number."""

    features: Tensor  # (rows, F)
    stations: Tensor  # (rows, 2, C) from 0 to `station_count` − 1
    coupling: Tensor  # (rows, 2, C) 0 where there is no station
    station_count: int

    def taken(self, places: Array) -> "Rows":
        index = torch.from_numpy(places).to(self.features.device)
        return Rows._make([*(values.index_select(0, index) for values in self[:3]), self.station_count])


def joined(parts: list[Rows]) -> Rows:
    firsts = np.cumsum([0, *(part.station_count for part in parts)]).tolist()
    stations = torch.cat([part.stations + first for part, first in zip(parts, firsts, strict=False)])
    features, coupling = (torch.cat([getattr(part, name) for part in parts]) for name in ("features", "coupling"))
    return Rows(features, stations, coupling, firsts[-1])


class Perceptron(nn.Module):
    """It starts at 0. The direct path makes linear rules quick to find."""

    def __init__(self, inputs: int, outputs: int, widths: list[int]) -> None:
        super().__init__()
        self.hidden = nn.ModuleList(nn.Linear(*pair) for pair in pairwise([inputs, *widths]))
        self.head, self.direct = nn.Linear(widths[-1], outputs), nn.Linear(inputs, outputs, bias=False)
        for weights in (*self.head.parameters(), self.direct.weight):
            nn.init.zeros_(weights)

    def forward(self, inputs: Tensor) -> Tensor:
        units = inputs
        for layer in self.hidden:
            units = layer(units).relu_()
        outputs: Tensor = self.head(units) + self.direct(inputs)
        return outputs


class RowCritic(Perceptron):
    def forward(self, rows: Rows) -> Tensor:  # type: ignore[override]
        return super().forward(rows.features)


class RowActor(nn.Module):
    """Reads each row alone: one network for the job and its beam, and on each band a small one that rates a candidate.

    A handover's worth is faint beside the noise of the slots that it takes to show, so few weights learn it far sooner.
    """

    def __init__(self, features: int, layout: Columns, width: int) -> None:
        super().__init__()
        self.columns: Tensor
        self.register_buffer("columns", torch.from_numpy(handover_columns(layout.candidates)), persistent=False)
        self.job = Perceptron(features, int(np.sum(~layout.is_bias)), [width] * 2)
        self.handover = nn.ModuleList(Perceptron(own.shape[-1], 1, [HANDOVER_WIDTH]) for own in self.columns)

    def forward(self, rows: Rows) -> Tensor:
        features, (bands, others, inputs) = rows.features, self.columns.shape
        deciding = features.index_select(1, self.columns[:, 0, 0]).sum(dim=1).nonzero()[:, 0]
        seen = (
            features.index_select(0, deciding).index_select(1, self.columns.flatten()).view(-1, bands, others, inputs)
        )
        by_band = [seen[:, band].reshape(-1, inputs) for band in range(bands)]
        ratings = [network(own) * own[:, :1] for own, network in zip(by_band, self.handover, strict=True)]
        biases = nn.functional.pad(torch.cat(ratings, dim=1).view(-1, bands * others), (bands, 0))  # Staying has none.
        biases = biases.new_zeros((features.shape[0], biases.shape[1])).index_copy(0, deciding, biases)
        own = self.job(features)
        return torch.cat([own[:, :FIRST_BIAS], biases, own[:, FIRST_BIAS:]], dim=1)
