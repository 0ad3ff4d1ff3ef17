"""The commands. Heavy modules load inside them, so that help is quick."""

from netsim.cli.arguments import app, list_everything, main, report, run, sweep, topology

__all__ = ["app", "list_everything", "main", "report", "run", "sweep", "topology"]
