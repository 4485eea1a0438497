"""A graph network of apps and stations: python -m train.sb3 --scenario city --policy examples.apps_graph:GraphPolicy"""

import torch
from torch import nn

from agents import AppPolicy

WIDTH = 8


class ThroughStations(nn.Module):
    """Each app sends its stations a message. It then reads the sums of their own apps, and of those that hear them."""

    def __init__(self, features, then):
        super().__init__()
        self.message = nn.Sequential(nn.Linear(features, 2 * WIDTH), nn.ReLU())
        self.then = then

    def forward(self, rows):
        heard = []
        for band, message in enumerate(self.message(rows.features).chunk(2, dim=1)):
            stations, coupling = rows.stations[:, band], rows.coupling[:, band, :, None]
            zeros = message.new_zeros(rows.station_count, WIDTH)
            served = zeros.index_add(0, stations[:, 0], message)
            hearing = zeros.index_add(0, stations[:, 1:].flatten(), (coupling[:, 1:] * message[:, None]).flatten(0, 1))
            interfering = (coupling[:, 1:] * served[stations[:, 1:]]).sum(dim=1)
            heard += [(served[stations[:, 0]] - message).relu(), hearing[stations[:, 0]], interfering]
        return self.then(rows._replace(features=torch.cat([rows.features, torch.cat(heard, dim=1).log1p()], dim=1)))


class GraphPolicy(AppPolicy):
    def make_actor(self, features, outputs):
        return ThroughStations(features, super().make_actor(features + 6 * WIDTH, outputs))
