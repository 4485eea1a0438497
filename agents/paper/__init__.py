"""The scheduler of Semiari, Saad and Bennis, in parts that can be used alone."""

from agents.paper.knapsack import pack_airtime
from agents.paper.matching import match_blocks
from agents.paper.outage import exact_outage_cdf, poisson_outage_cdf
from agents.paper.qlearning import QLearning

__all__ = ["QLearning", "exact_outage_cdf", "match_blocks", "pack_airtime", "poisson_outage_cdf"]
