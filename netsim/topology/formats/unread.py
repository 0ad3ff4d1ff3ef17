"""Formats that are known and not read. As tables, they would give a wrong network without a word."""

import re

from netsim.files.xml import root_of

_ROOTS = {"platform": "a SimGrid platform", "graph": "XGMML", "gxl": "GXL", "html": "a web page", "table": "a web page"}
_STARTS = {
    "Pajek": r"(?i)^\*(vertices|network)\b",
    "LEDA": r"^LEDA\.GRAPH",
    "graph6 or sparse6": r"\A(>>(graph|sparse|digraph)6<<|[:&]?[?-~]+\s*\Z)",
    "DIMACS": r"^p (edge|col|sp|max|min) \d+ \d+",
    "Matrix Market": r"\A%%?MatrixMarket",
    "a Rocketfuel map (.cch)": r"^-?\d+ @\S+ .*\(\d+\).*->",
    "BRITE": r"^Topology: \( *\d+ Nodes",
    "UCINET DL": r"(?i)\Adl\b[\s,]+n\s*=",
    "GDF": r"(?i)\Anodedef>",
    "Tulip": r"\A\(tlp\b",
    "OMNeT++ NED": r"^\s*(network|module)\s+\w+\s*\{",
    "Mermaid": r"\A\s*(flowchart|graph)\s+(TB|TD|BT|RL|LR)\s*;?$",
    "a Python script, such as Mininet's": r"^(from [\w.]+ import \w|import (mininet|networkx)\b)",
    "YAML": r"\A(---\n|%YAML)|^\w[\w-]*:\n +(- )?[\w-]+:( |$)",
    "LaTeX": r"\\begin\{(tikzpicture|tabular|document)\}",
    "networkx's network text": r"\A(╙|╟|\+)(──|--) ",
    "networkx's multiline adjacency list": r"^\S+ [1-9]\d*\n\S+ \{.*\}$",
    "Trivial Graph Format": r"\A(\d+( [^\d\n].*)?\n)+#\n\d+ \d+",
}


def unread_format(text: str) -> str | None:
    if root := root_of(text):
        return _ROOTS.get(root.lower(), f"XML that starts with <{root}>")
    head = text[:20_000]
    found = next((name for name, start in _STARTS.items() if re.search(start, head, re.MULTILINE)), None)
    return found or ("Inet" if _is_inet(text) else None)


def _is_inet(text: str) -> bool:
    """A line with the counts of nodes and links, a line for each node from 0, and a line for each link."""
    sizes = re.match(r"(\d{1,9})[ \t]+(\d{1,9})\n0\s+\d+\s+\d+\n1\s+\d+\s+\d+\n", text)
    return bool(sizes and text.rstrip().count("\n") == int(sizes[1]) + int(sizes[2]))
