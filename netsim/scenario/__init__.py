"""Scenarios: the schema, one run, sweeps and result files."""

from netsim.scenario.results import Result
from netsim.scenario.runner import run
from netsim.scenario.summary import summarize
from netsim.scenario.sweeps import sweep

__all__ = ["Result", "run", "summarize", "sweep"]
