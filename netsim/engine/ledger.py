"""What a run cost."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

PARTS = ("propagation", "transmission", "queueing", "computing")
ALL_PARTS = (*PARTS, "window")  # the last only under a transport that has windows
EDGE_COLUMNS = ("source", "target", "bits", "messages", "rounds", "busy")
PHASE_COLUMNS = ("phase", "bits", "messages", "rounds", "start", "end", *PARTS)
FIGURES = ("bits", "link_bits", "rounds", "messages", "time")

Record = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class Run:
    """`bits` is payload from end to end, and `link_bits` all that crossed any link.

    `critical_path` splits `time` along the chain of events that ended last. `crashed` gives the time at which each
    crashed node stopped; such a node has no entry in `outputs`. `warnings` says where the `transport` may mislead.
    """

    bits: int
    link_bits: int
    rounds: int
    messages: int
    time: float
    fingerprint: str
    critical_path: dict[str, float]
    outputs: dict[Hashable, Any] = field(repr=False)
    crashed: dict[Hashable, float] = field(repr=False)
    edge_records: list[Record] = field(repr=False)
    phase_records: list[Record] = field(repr=False)
    port_records: list[Record] = field(default_factory=list, repr=False)
    transport: str = "messages"
    warnings: list[str] = field(default_factory=list)

    @property
    def edges(self) -> Any:
        """A pandas table with a row for each direction of each edge, or one row for the bus."""
        return _table(self.edge_records, EDGE_COLUMNS)

    @property
    def phases(self) -> Any:
        """A pandas table with a row for each phase, with its share of the critical path."""
        return _table(self.phase_records, tuple(dict.fromkeys([*PHASE_COLUMNS, *self.critical_path])))

    def busiest_links(self, count: int = 5) -> list[Record]:
        """By seconds in use. A node's own bandwidth counts as a link to, or from, "all links"."""
        used = [record for record in self.edge_records + self.port_records if record["messages"] or record["bits"]]
        return sorted(used, key=lambda record: (-record["busy"], -record["bits"]))[:count]


def _table(records: list[Record], columns: tuple[str, ...]) -> Any:
    import pandas as pd

    return pd.DataFrame(records, columns=list(columns))
