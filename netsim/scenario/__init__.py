"""Scenarios: the schema, one run, and result files."""

from functools import partial

from netsim.released import moved
from netsim.scenario.results import Result
from netsim.scenario.runner import run

__all__ = ["Result", "run", "summarize", "sweep"]

__getattr__ = partial(moved, __name__)
