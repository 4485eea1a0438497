"""The scheduler of Semiari, Saad and Bennis, in parts that can be used alone."""

from agents.paper.knapsack import pack_airtime
from agents.paper.matching import match_blocks
from agents.paper.qlearning import QLearning

__all__ = ["QLearning", "match_blocks", "pack_airtime"]
