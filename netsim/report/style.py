"""What all figures share."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from netsim.errors import printable
from netsim.protocols import PROTOCOLS
from netsim.topology.units import Kind, spell

# Paul Tol's vibrant and muted schemes, which readers with colour blindness can tell apart.
COLOURS = ("#0077BB", "#EE7733", "#009988", "#CC3311", "#33BBEE", "#EE3377", "#332288", "#999933", "#882255", "#777777")
MARKERS = "osD^vP<X>*hp"  # not as many as the colours, so that pairs repeat late
WIDTH = 7.6

_SETTINGS: Any = {
    "text.parse_math": False,  # a dollar in a node's name is a dollar
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "netsim",
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 9.5,
    "axes.axisbelow": True,
    "grid.color": "#e4e4e4",
    "legend.frameon": False,
}


@contextmanager
def drawing() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser draws the text, with its own fonts
        yield


def new_figure(height: float) -> Figure:
    return Figure(figsize=(WIDTH, height), layout="constrained")


def save(figure: Figure, path: Path) -> None:
    undated = {".svg": {"Date": None, "Creator": None, "Format": None, "Type": None}, ".pdf": {"CreationDate": None}}
    figure.savefig(path, dpi=150, metadata=undated.get(path.suffix.lower()))


def label(text: object, most: int = 32) -> str:
    plain = printable(text)
    return plain if len(plain) <= most else plain[: most - 1] + "…"


def format_axis(axis: Any, kind: Kind) -> None:
    """Ticks in plain words, such as "20 kbit". Call it once the data and the scale are set."""
    if axis.get_scale() == "log":
        low, high = sorted(axis.get_view_interval())
        axis.set_major_locator(LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5), numticks=8))
        axis.set_minor_formatter(NullFormatter())

    def words(value: float, _: object) -> str:
        return f"{value:,.10g}" if kind == "number" else spell(value, kind) if value >= 0 else ""

    axis.set_major_formatter(FuncFormatter(words))


class Look(NamedTuple):
    colour: str
    marker: str


def look_of(name: str) -> Look:
    index = list(PROTOCOLS).index(name)
    return Look(COLOURS[index % len(COLOURS)], MARKERS[index % len(MARKERS)])


def scale_axis(axes: Any, which: str, values: Sequence[float], words: str) -> None:
    """Name an axis, "x" or "y". It is logarithmic, and says so, where the values spread widely."""
    wide = bool(values) and min(values) > 0 and max(values) > 8 * min(values)
    axes.set(**{f"{which}scale": "log" if wide else "linear", f"{which}label": words + " (log scale)" * wide})
    axes.autoscale_view()
