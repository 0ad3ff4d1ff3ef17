import base64
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest

from netsim.report.comparison import Comparison, pareto_front

NAMES = ["<script>alert(1)</script>", "$\\frac{a$ [bold]x[/nope]", "=HYPERLINK(1)", "\x1b[31m東京"]


def figures(page):
    return [ElementTree.fromstring(base64.b64decode(data)) for data in re.findall(r'base64,([^"]+)"', page)]


def test_names_stay_text_everywhere(cli):
    pd.DataFrame({"source": NAMES[:-1], "target": NAMES[1:]}).to_csv("net.csv", index=False)
    pd.DataFrame({"@cmd": range(50), "$<b>": range(50)}).to_csv("points.csv", index=False)
    Path("s.toml").write_text(
        '[topology]\nfile = "net.csv"\n[data]\nfile = "points.csv"\n[protocol]\nname = "balcan"\nk = 2\n'
    )
    status, out, err = cli("run", "s.toml", "--out", "a")
    assert status == 0 and "[bold]x[/nope]" in out and "\x1b" not in out + err
    page = Path("a/report.html").read_text("utf-8")
    assert "<script" not in page and "&lt;script&gt;" in page and not re.search(r'(src|href)="(?!data:)', page)
    assert len(figures(page)) == 5 and "$\\frac{a$" in "".join(figures(page)[0].itertext())
    assert "'=HYPERLINK(1)" in set(pd.read_csv("a/edges.csv")["source"]) and Path(
        "a/centers.csv"
    ).read_text().startswith("'@cmd")

    for name in ("net.csv", "points.csv", "a/report.html"):
        Path(name).unlink()
    assert cli("report", "a", "--pdf")[0] == 0 and Path("a/report.html").read_text("utf-8") == page
    assert len(list(Path("a/figures").glob("*.pdf"))) == 5


@pytest.mark.parametrize(
    "kind, sites", [("bus", 1), ("star", 5), ("ring", 1), ("tree", 200), ("preferential-attachment", 750)]
)
def test_any_network_can_be_drawn(cli, kind, sites):
    status, _, _ = cli(
        "run",
        "digits-blackboard",
        "--set",
        f"topology.kind={kind}",
        "--set",
        f"topology.sites={sites}",
        "--set",
        "protocol.name=uniform",
        "--out",
        "a",
    )
    assert status == 0 and 20_000 < Path("a/report.html").stat().st_size < 2_000_000


def test_a_sweeps_page_says_where_the_winner_changes(cli):
    changes = [
        'sweep.protocol.name=["centralize", "lean-blackboard"]',
        'sweep.topology.latency=["1 us", "1 ms", "1 s"]',
        "topology.bandwidth=1 Mbit/s",
    ]
    status, out, _ = cli(
        "sweep",
        "digits-blackboard",
        *(part for change in changes for part in ("--set", change)),
        "--out",
        "a",
        "--jobs",
        1,
    )
    sentence = "the winner changes: lean-blackboard from 1 us to 1 ms; then centralize at 1 s."
    page = Path("a/report.html").read_text("utf-8")
    assert status == 0 and sentence in out and sentence in page
    assert ["Pareto front" in "".join(figure.itertext()) for figure in figures(page)] == [False, True, True]


def test_noise_is_not_called_a_win():
    def statement(times):
        rows = [
            {"protocol.name": name, "repeat": i, "bits": 1, "time": time}
            for name in "ab"
            for i, time in enumerate(times[name])
        ]
        return Comparison({"keys": ["protocol.name"], "rows": rows}).statements()[0]

    assert statement({"a": [1, 5, 9], "b": [1.5, 5.5, 9.6]}) == "Finishes first: a."
    assert statement({"a": [1, 5, 9], "b": [9, 2, 5]}) == "Finishes first: a (too close to call against b)."


def test_the_pareto_front():
    assert pareto_front([(3, 1), (1, 5), (2, 5), (2, 2), (4, 1), (1, 6)]) == [(1, 5), (2, 2), (3, 1)]


@pytest.mark.parametrize("stored", ["run", "sweep"])
def test_results_of_format_1_still_open(cli, stored):
    shutil.copytree(Path(__file__).parent / "stored/format-1" / stored, "a")
    assert cli("report", "a")[0] == 0 and len(figures(Path("a/report.html").read_text("utf-8"))) >= 3
    assert cli(stored, "a/scenario.toml", "--out", "b", "--set", "report=false")[0] == 0


def test_a_later_format_is_refused(cli):
    Path("result.json").write_text('{"format": 2}')
    status, _, err = cli("report", ".")
    assert status == 2 and "Upgrade" in err
