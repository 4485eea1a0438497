"""Measured blockage traces: from a file to links, and from a link to slots."""

from dualmode_env.traces.links import Link, Reading, inspect_trace, read_trace
from dualmode_env.traces.slots import MarkovFit, clear_slots, fit_markov

__all__ = ["Link", "MarkovFit", "Reading", "clear_slots", "fit_markov", "inspect_trace", "read_trace"]
