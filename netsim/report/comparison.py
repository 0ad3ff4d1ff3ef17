"""Reading a sweep: who competes, under which conditions, and who wins where."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from statistics import median
from typing import Any

from netsim.engine.ledger import Record
from netsim.errors import listing
from netsim.studies.summary import interval, summarize_rows
from netsim.topology.units import Kind, quantity

# These are turned for all alike, and name no rivals.
_DIALS = tuple(f"protocol.{key}" for key in ("samples", "c", "epsilon", "k", "length", "rumor_bits"))
_LEADS = {"time": "Finishes first", "bits": "Fewest bits"}
_MOST_STATEMENTS = 12
_NOTABLE_DISTORTION = 0.1
_KINDS: tuple[Kind, ...] = ("number", "time", "rate", "size", "speed")


@dataclass(frozen=True)
class Axis:
    """A swept key whose values lie on a scale."""

    key: str
    kind: Kind
    places: dict[Any, float]

    @classmethod
    def of(cls, key: str, values: Sequence[Any]) -> "Axis | None":
        for kind in _KINDS:
            try:
                return cls(key, kind, {value: quantity(value, kind) for value in values})
            except ValueError:
                continue
        return None

    @property
    def measure(self) -> str:
        """What this key is mostly about: a link's or a node's speed changes the time, and the rest the bits."""
        return "time" if self.kind in ("time", "rate", "speed") or self.key.endswith("loss") else "bits"


class Comparison:
    """Keys under `protocol` name the rivals. The others are conditions that all rivals face."""

    def __init__(self, sweep: Record) -> None:
        self.rows = [row for row in sweep["rows"] if row["bits"] is not None]
        self.metrics: list[str] = sweep.get("metrics", [])
        self.values = {key: list(dict.fromkeys(row[key] for row in self.rows)) for key in sweep["keys"]}
        self.keys = [key for key in sweep["keys"] if len(self.values[key]) > 1]
        self.groups = summarize_rows(sweep["keys"], self.rows)
        self.rival_keys = [key for key in self.keys if key.partition(".")[0] == "protocol" and key not in _DIALS]
        self.rivals = list(dict.fromkeys(map(self.rival, self.groups)))
        scales = (Axis.of(key, self.values[key]) for key in self.keys if key != "seed")
        self.axes = [axis for axis in scales if axis]
        self._members: dict[tuple[Any, ...], list[Record]] = {}
        for row in self.rows:
            self._members.setdefault(tuple(row[key] for key in self.keys), []).append(row)

    def rival(self, row: Record, without: str = "") -> str:
        words = [
            str(row[key]) if isinstance(row[key], str) else f"{key.partition('.')[2]}={row[key]}"
            for key in self.rival_keys
            if key != without
        ]
        return ", ".join(words) or "all runs"

    def slices(self, *along: str) -> dict[str, list[Record]]:
        """The groups, split by every condition but those named, with each split's description."""
        fixed = [key for key in self.keys if key not in (*along, *self.rival_keys)]
        found: dict[str, list[Record]] = {}
        for group in self.groups:
            found.setdefault(", ".join(f"{key} = {group[key]}" for key in fixed), []).append(group)
        return found

    def statements(self) -> list[str]:
        """Plain sentences on who wins, and where that changes."""
        if len(self.rivals) < 2:
            return ["One protocol and setting was run, so there is no winner to name."] if self.rows else []
        found = self._at_equal_accuracy()
        axes = [axis for axis in self.axes if axis.key not in (*self.rival_keys, "protocol.samples")]
        asked = [(axis, axis.measure) for axis in axes]
        unasked = [
            name
            for name in _LEADS
            if all(name != axis.measure for axis in axes) and "protocol.samples" not in self.keys
        ]
        for measure in unasked:
            if axes:
                asked.append((axes[0], measure))
            else:
                answers = {given: _named(*self._winner(groups, measure)) for given, groups in self.slices().items()}
                found += _sentences(_LEADS[measure], answers)
        for axis, measure in asked:
            answers = {given: self._along(axis, measure, groups) for given, groups in self.slices(axis.key).items()}
            found += _sentences(f"{_LEADS[measure]} as {axis.key} grows", answers)
        more = len(found) - _MOST_STATEMENTS
        found = found[:_MOST_STATEMENTS] + [f"There are {more} more such comparisons; see summary.csv."] * (more > 0)
        return found + self._on_accuracy()

    def _along(self, axis: Axis, measure: str, groups: list[Record]) -> str:
        values = sorted({group[axis.key] for group in groups}, key=axis.places.__getitem__)
        winners = {
            value: self._winner([group for group in groups if group[axis.key] == value], measure) for value in values
        }
        parts = []
        for winner, run in groupby(values, lambda value: winners[value][0]):
            span = list(run)
            where = (
                "throughout"
                if span == values
                else f"at {span[0]}"
                if len(span) == 1
                else f"from {span[0]} to {span[-1]}"
            )
            parts.append(_named(f"{winner} {where}", {rival for value in span for rival in winners[value][1]}))
        return f"the winner changes: {'; then '.join(parts)}" if len(parts) > 1 else parts[0]

    def _winner(self, groups: list[Record], measure: str) -> tuple[str, set[str]]:
        """The least mean, and those that cannot be told from it, by the paired differences over the repeats."""
        best, *others = sorted(groups, key=lambda group: group[measure])
        ours, close = self.repeats(best, measure), set()
        for other in others:
            gaps = [value - ours[repeat] for repeat, value in self.repeats(other, measure).items() if repeat in ours]
            mean, low, _ = interval(gaps or [0.0])
            if (mean if low is None else low) <= 1e-9 * best[measure]:
                close.add(self.rival(other))
        return self.rival(best), close

    def _on_accuracy(self) -> list[str]:
        """A warning, where the rivals' answers are not equally good."""
        measured: dict[str, list[float]] = {}
        for group in self.groups:
            if group.get("distortion"):
                measured.setdefault(self.rival(group), []).append(group["distortion"])
        means = {name: median(values) for name, values in measured.items()}
        least = min(means.values(), default=1)
        worse = [f"{name} {mean:.3g}" for name, mean in means.items() if mean > least + _NOTABLE_DISTORTION]
        if not worse or "protocol.samples" in self.keys:
            return []
        return [
            f"These rankings ignore accuracy. The best median distortion is {least:.3g}, against {listing(worse, 8)}."
        ]

    def repeats(self, group: Record, measure: str) -> dict[int, float]:
        return {row["repeat"]: row[measure] for row in self._members[tuple(group[key] for key in self.keys)]}

    def _at_equal_accuracy(self) -> list[str]:
        """Where the sample count is swept, bits are comparable only at the same distortion."""
        found = []
        for given, groups in self.slices("protocol.samples").items() if "protocol.samples" in self.keys else ():
            for target in (1.1, 1.05):
                good = sorted(
                    (group for group in groups if (group.get("distortion") or 9) <= target), key=lambda g: g["bits"]
                )
                least = {self.rival(group): group["bits"] for group in reversed(good)}
                ranking = listing(
                    f"{name} {bits:,.0f}" for name, bits in sorted(least.items(), key=lambda item: item[1])
                )
                found += [f"Fewest bits for a mean distortion within {target}{_given(given)}: {ranking}."] * bool(least)
        return found


def _given(conditions: str) -> str:
    return f" (with {conditions})" if conditions else ""


def _named(winner: str, close: set[str]) -> str:
    return winner + (f" (too close to call against {listing(sorted(close), 3)})" if close else "")


def _sentences(lead: str, answers: dict[str, str]) -> list[str]:
    """One sentence for each condition, or one for all if they agree."""
    if len(set(answers.values())) == 1:
        answers = {"": next(iter(answers.values()))}
    return [f"{lead}{_given(conditions)}: {answer}." for conditions, answer in answers.items()]


def pareto_front(points: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    """The points that no other beats on both counts, where less is better."""
    front: list[tuple[float, float]] = []
    for point in sorted(set(points)):
        if not front or point[1] < front[-1][1]:
            front.append(point)
    return front
