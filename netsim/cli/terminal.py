"""Results in a terminal. Users' text is never read as markup."""

import shlex
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from netsim.engine.ledger import Record
from netsim.errors import listing, printable
from netsim.report import tables
from netsim.report.comparison import Comparison
from netsim.report.tables import Table
from netsim.topology.units import spell

_MOST_ROWS = 60


def say(text: str) -> None:
    print(printable(text))


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {printable(warning)}", file=sys.stderr)


def show(table: Table, most: int | None = _MOST_ROWS) -> None:
    if not table.rows:
        return
    drawn = RichTable(box=box.SIMPLE_HEAD, show_header=bool(table.header), show_edge=False)
    for index, name in enumerate(table.header or [""] * len(table.rows[0])):
        drawn.add_column(Text(printable(name)), justify="left" if index < table.labels else "right", overflow="fold")
    for row in table.rows[:most]:
        drawn.add_row(*(Text(printable(cell)) for cell in row))
    say("")
    if table.title:
        say(table.title)
    Console(highlight=False, width=None if sys.stdout.isatty() else 160).print(drawn)
    if most and len(table.rows) > most:
        say(f"  and {len(table.rows) - most} more rows")


def show_run(result: Record, folder: Path) -> None:
    say(tables.run_title(result))
    for make in (
        tables.headline,
        tables.phases,
        tables.kinds,
        tables.drops,
        tables.metrics,
        tables.critical_path,
        tables.busiest_links,
    ):
        show(make(result))
    outputs = [[name, str(output)[:100]] for name, output in result.get("outputs", {}).items() if output is not None]
    show(Table("Outputs", ["node", "output"], outputs, labels=2), 10)
    say("")
    say(f"Fingerprint {result['fingerprint']}. Results are in {folder}")


def show_sweep(sweep: Record, reused: int, folder: Path) -> None:
    say(f"{sweep['name']}: {len(sweep['rows'])} runs" + (f", {reused} of them stored earlier" if reused else ""))
    show(tables.summary(sweep))
    say("")
    for statement in [*Comparison(sweep).statements(), *tables.failed_checks(sweep, folder)]:
        say(statement)
    say(f"Results are in {folder}")


def show_choice(choice: Record, reused: int, folder: Path) -> None:
    from netsim.report import choices

    say(f"{choice['name']}: {choice['runs']} runs" + (f", {reused} of them stored earlier" if reused else ""))
    show(choices.runners_up(choice))
    show(choices.front(choice))
    say("")
    for statement in choices.statements(choice):
        say(statement)
    say(
        f"To run it: netsim run {shlex.quote(str(folder / 'scenario.toml'))}"
        if choice["met"]
        else f"Results are in {folder}"
    )


def show_topology(record: Record, pieces: Sequence[Sequence[object]]) -> None:
    counts = [[name, f"{record[name]:,}"] for name in ("nodes", "edges", "components", "sites")]
    show(Table("", [], counts))
    if len(pieces) > 1:
        rows = [[listing(piece), str(len(piece))] for piece in pieces]
        show(Table("Pieces. To run on the largest, set topology.largest_component = true", ["nodes", "count"], rows))
    rows = [
        [str(link["source"]), str(link["target"]), spell(link["latency"], "time"), spell(link["bandwidth"], "rate")]
        for link in record["links"]
    ]
    show(Table("Links", ["from", "to", "latency", "bandwidth"], rows, labels=2), 20)
    say("")
    say("Assumptions" if record["assumptions"] else "No assumptions were needed.")
    for note in record["assumptions"]:
        say(f"  - {note}")
