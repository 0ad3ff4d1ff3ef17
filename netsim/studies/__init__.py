"""Many runs: sweeps, their executors and summaries, and choosing a protocol."""

from netsim.studies.choosing import Choice, choose
from netsim.studies.loading import load
from netsim.studies.summary import summarize
from netsim.studies.sweeps import sweep

__all__ = ["Choice", "choose", "load", "summarize", "sweep"]
