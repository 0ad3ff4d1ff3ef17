"""One self-contained HTML page, drawn from stored results alone."""

import base64
from dataclasses import dataclass
from pathlib import Path

from jinja2 import Environment
from matplotlib.figure import Figure

from netsim.engine.ledger import Record
from netsim.report import choices, run_figures, tables
from netsim.report.comparison import Comparison
from netsim.report.network_figure import network_figure
from netsim.report.style import drawing, save
from netsim.report.sweep_figures import sweep_figures
from netsim.report.tables import Table
from netsim.scenario.results import read_json

_MOST_ROWS = 500


@dataclass(frozen=True)
class Section:
    title: str
    note: str = ""
    name: str = ""
    figure: Figure | None = None
    table: Table | None = None


def write_page(source: Path, target: Path, pdf: bool = False) -> None:
    """Read the results in `source`, and write report.html and figures/ into `target`."""
    with drawing():
        if (source / "choice.json").exists():
            record = read_json(source / "choice.json")
            heading: Record = {
                "title": f"{record['name']}: choosing a protocol",
                "statements": choices.statements(record),
            }
            note = "Means over the search's seeds. Hollow marks missed the target."
            sections = [
                Section("Time against link bits", note, "front", choices.front_figure(record), choices.front(record)),
                Section(
                    "Runners-up", "candidates.csv has every setting that was tried.", table=choices.runners_up(record)
                ),
            ]
        elif (source / "sweep.json").exists():
            record = read_json(source / "sweep.json")
            comparison = Comparison(record)
            heading = {
                "title": f"{record['name']}: {len(record['rows'])} runs",
                "statements": [*comparison.statements(), *tables.failed_checks(record, source)],
            }
            sections = _sweep_sections(record, comparison)
        else:
            record = read_json(source / "result.json")
            heading = {"title": tables.run_title(record), "figures": tables.headline(record).rows}
            sections = _run_sections(record, read_json(source / "drawing.json"))
        (target / "figures").mkdir(exist_ok=True)
        images = {}
        for section in sections:
            if section.figure:
                save(section.figure, path := target / "figures" / f"{section.name}.svg")
                if pdf:
                    save(section.figure, path.with_suffix(".pdf"))
                images[section.name] = base64.b64encode(path.read_bytes()).decode()
    template = Environment(autoescape=True).from_string((Path(__file__).parent / "page.html").read_text("utf-8"))
    page = template.render(record=record, sections=sections, images=images, most=_MOST_ROWS, **heading)
    (target / "report.html").write_text(page, "utf-8", "backslashreplace")


def _run_sections(result: Record, drawn: Record) -> list[Section]:
    network = network_figure(drawn["network"], str(result["coordinator"]))
    sections = [
        Section("Topology and load", "Grey links carried nothing.", "topology", network, tables.busiest_links(result))
    ]
    if result["phases"]:
        sections += [
            Section(
                "Bits by phase", "Payload, counted once from end to end.", "phases", run_figures.phase_figure(result)
            ),
            Section(
                "Timeline",
                "Each phase, from its first message to its last.",
                "timeline",
                run_figures.timeline_figure(result),
            ),
            Section(
                "Critical path",
                "The chain of events that ended last. Its parts add up to the run's time.",
                "critical-path",
                run_figures.critical_path_figure(result),
                tables.critical_path(result),
            ),
        ]
    if "metrics" in drawn:
        more = len(result["metrics"]) - len(drawn["metrics"])
        note = "Each dot is a record; metrics.csv has them all." + f" The last {more} names are not drawn." * bool(more)
        figure = run_figures.metrics_figure(drawn["metrics"])
        sections.append(Section("What the nodes recorded", note, "metrics", figure, tables.metrics(result)))
    sections += [
        Section(table.title, table=table) for table in (tables.kinds(result), tables.drops(result)) if table.rows
    ]
    if "points" in drawn:
        note = "Distortion is that of the worst centers that a search found, so it is a lower bound."
        if "estimated_distortion" in result["quality"]:
            note = "A real run pools no data. Its distortion is an estimate, which cannot see what no sample hit."
        sections.append(Section("Coreset and centers", note, "coreset", run_figures.coreset_figure(drawn["points"])))
    return sections


def _sweep_sections(sweep: Record, comparison: Comparison) -> list[Section]:
    note = "Means over the repeats, with 95% confidence intervals."
    sections = [Section(caption, note, name, figure) for name, caption, figure in sweep_figures(comparison)]
    sections.append(Section("Every combination", table=tables.summary(sweep)))
    names = [*sweep["keys"], "repeat", "error"]
    if failed := [[str(row[name]) for name in names] for row in sweep["rows"] if row["error"]]:
        sections.append(Section("Failed runs", table=Table("", names, failed, labels=len(names))))
    return sections
