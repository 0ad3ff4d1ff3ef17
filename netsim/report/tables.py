"""Stored results as rows of text, for the terminal and the page alike."""

from dataclasses import dataclass

from netsim.engine.ledger import Record
from netsim.scenario.summary import summarize_rows
from netsim.topology.units import spell

_SWEEP_COLUMNS = ("bits", "paper_bits", "rounds", "time", "distortion", "summary_cost")


@dataclass(frozen=True)
class Table:
    """The first `labels` columns are text, and the rest are figures."""

    title: str
    header: list[str]
    rows: list[list[str]]
    labels: int = 1


def figure(name: str, value: float | None) -> str:
    if value is None:
        return "–"
    if name == "time":
        return spell(value, "time")
    if name in ("distortion", "cost_ratio"):
        return f"{value:.4f}" if value < 100 else f"{value:.3g}"
    return f"{value:.6g}" if "cost" in name else f"{value:,.0f}" if value >= 100 else f"{round(value, 1):g}"


def headline(result: Record) -> Table:
    names = {
        "bits": "bits", "link_bits": "link bits", "paper_bits": "bits by the paper's accounting", "rounds": "rounds",
        "messages": "messages", "time": "simulated time", "coreset_size": "coreset size", "distortion": "distortion",
        "cost": "clustering cost", "cost_ratio": "cost over the pooled data's",
        "summary_cost": "cost with every sampled center",
    }  # fmt: skip
    values = result | result["quality"]
    rows = [[label, figure(name, values[name])] for name, label in names.items() if values.get(name) is not None]
    return Table("", [], rows)


def run_title(result: Record) -> str:
    problem, title = result["problem"], f"{result['protocol']} on {result['sites']:,} sites"
    title += f" over {result['transport']}" if "transport" in result else ""
    if problem["n"]:
        title += f": {problem['n']:,} points, d = {problem['d']}"
    return title + (f", k = {problem['k']}, z = {problem['z']:g}, ε = {problem['epsilon']:g}" if problem["k"] else "")


def phases(result: Record) -> Table:
    rows = [
        [row["phase"], f"{row['bits']:,}", f"{row['bits'] / (result['bits'] or 1):.1%}", f"{row['rounds']:,}"]
        for row in result["phases"]
    ]
    return Table("Bits by phase", ["phase", "bits", "share", "rounds"], rows)


def critical_path(result: Record) -> Table:
    # A part that is only the rounding of the others' sum is shown as none.
    path = {part: time * (time > 1e-12 * result["time"]) or 0.0 for part, time in result["critical_path"].items()}
    rows = [[part, spell(time, "time"), f"{time / (result['time'] or 1):.1%}"] for part, time in path.items()]
    return Table("Critical path", ["part", "time", "share"], rows)


def busiest_links(result: Record) -> Table:
    rows = [
        [str(link["source"]), str(link["target"]), f"{link['bits']:,}", spell(link["busy"], "time")]
        for link in result["busiest_links"]
    ]
    return Table("Busiest links", ["from", "to", "bits", "busy"], rows, labels=2)


def summary(sweep: Record) -> Table:
    keys, groups = sweep["keys"], summarize_rows(sweep["keys"], sweep["rows"])
    names = [name for name in _SWEEP_COLUMNS if name in groups[0]]

    def cell(group: Record, name: str) -> str:
        high = group[f"{name}_high"]
        spread = high is not None and high - group[name] > 1e-9 * abs(group[name])
        return figure(name, group[name]) + (f" ± {figure(name, high - group[name])}" if spread else "")

    rows = [[*(str(group[key]) for key in keys), *(cell(group, name) for name in names)] for group in groups]
    return Table("Means, with 95% confidence intervals", [*keys, *names], rows, labels=len(keys))
