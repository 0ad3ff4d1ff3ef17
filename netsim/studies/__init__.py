"""Many runs: sweeps, their executors and their summaries."""

from netsim.studies.summary import summarize
from netsim.studies.sweeps import sweep

__all__ = ["summarize", "sweep"]
