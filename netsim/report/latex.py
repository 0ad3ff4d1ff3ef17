"""A table as LaTeX: a `tabular` for the booktabs package."""

from netsim.errors import printable
from netsim.report.tables import Table

_ESCAPES = str.maketrans(
    {mark: f"\\{mark}" for mark in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "[": "{[}", "]": "{]}", "*": "{*}"}  # after \\, [ and * are its own
    | {"±": r"$\pm$", "×": r"$\times$", "ε": r"$\varepsilon$", "µ": r"$\mu$", "–": "--", "→": r"$\to$", "…": r"\dots{}"}
)


def as_latex(table: Table) -> str:
    def row(cells: list[str]) -> str:
        return " & ".join(printable(cell).translate(_ESCAPES) for cell in cells) + r" \\"

    width = len(table.header or table.rows[0])
    lines = [
        *[f"% {printable(table.title)}"] * bool(table.title),
        r"% It needs \usepackage{booktabs}.",
        rf"\begin{{tabular}}{{{'l' * table.labels}{'r' * (width - table.labels)}}}",
        r"\toprule",
        *([row(table.header), r"\midrule"] if table.header else []),
        *map(row, table.rows),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"
