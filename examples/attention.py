"""Jobs that attend to each other: python -m train.sb3 --policy attention:AttentionPolicy, from this folder."""

import torch
from torch import nn

from agents import SetPolicy


class Attention(nn.Module):
    def __init__(self, features, outputs, width=32):
        super().__init__()
        self.embed = nn.Sequential(nn.Linear(features, width), nn.ReLU())
        self.query_key_value = nn.Linear(width, 3 * width)
        self.head = nn.Sequential(nn.Linear(2 * width, width), nn.ReLU(), nn.Linear(width, outputs))
        self.direct = nn.Linear(features, outputs)  # Makes linear rules quick to find.
        nn.init.zeros_(self.direct.weight)

    def forward(self, features, has_job):
        """From (batch, apps, features) and (batch, apps) to (batch, apps, outputs)."""
        jobs = self.embed(features)
        query, key, value = self.query_key_value(jobs)[:, None].chunk(3, dim=-1)  # One head.
        context = nn.functional.scaled_dot_product_attention(query, key, value, has_job[:, None, None])
        return 0.1 * self.head(torch.cat([jobs, context[:, 0]], dim=-1)) + self.direct(features)


class AttentionPolicy(SetPolicy):
    def make_network(self, features, outputs):
        return Attention(features, outputs)
