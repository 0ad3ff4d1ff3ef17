"""Bounds on input and work, each far above real use. Each is checked before the memory is spent."""

from netsim.errors import InputError

NODES = 200_000
EDGES = 2_000_000
NESTING = 64
SWEEP_RUNS = 100_000
EVENTS = 30_000_000  # the default of `max_events`: about a minute of a protocol that never stops
HELD_MESSAGES = 4_000_000  # in flight or unread at one time: about 2 GB
RECORDS = 10_000_000  # that a run's nodes make: about 1.5 GB
METRIC_NAMES = 200  # in a sweep
VALUES = 4_000_000_000  # rows × columns of a point set
SCENARIO_BYTES = 1 << 25
TOPOLOGY_BYTES = 1 << 28
TABLE_BYTES = 1 << 31


def check(count: float, limit: int, what: str, place: str, cure: str) -> None:
    if count > limit:
        raise InputError(f"{place}: {count:,.0f} {what} is over the limit of {limit:,}. {cure}")


def check_graph(nodes: float, edges: float, place: str) -> None:
    check(nodes, NODES, "nodes", place, "Use a smaller network.")
    check(edges, EDGES, "edges", place, "Use a sparser network, or the bus.")
