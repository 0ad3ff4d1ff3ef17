"""XML as a stream, so that limits apply before a whole tree is built."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

from netsim import limits
from netsim.errors import InputError

_MOST_HELD = 500_000  # elements that are not yet done with


@dataclass(slots=True, eq=False)
class Element:
    tag: str  # without its namespace
    given: dict[str, str]
    line: int
    parent: "Element | None"
    text: str = ""
    children: list["Element"] = field(default_factory=list)
    held: int = 1  # itself, and all below it

    def find(self, tag: str) -> "Element | None":
        """The first of that name, at any depth."""
        return next(filter(None, (child if child.tag == tag else child.find(tag) for child in self.children)), None)

    def within(self, tag: str) -> "Element | None":
        return self.parent and (self.parent if self.parent.tag == tag else self.parent.within(tag))


def root_of(text: str) -> str | None:
    """The name of the first element, if the text is XML."""
    found = re.match(
        r"(?:\s|<\?[^>]*+>|<!--.*?-->|<![^>\[]*+(?:\[[^\]]*+\])?\s*>)*+<(?:[\w.-]+:)?([A-Za-z_][\w.-]*)[\s/>]",
        text[:20_000],
        re.DOTALL,
    )
    return found[1] if found else None


def walk(text: str, source: str, take: Callable[[Element], bool]) -> None:
    """Call `take` with each element as it closes. If that returns True, its parent does not keep it."""
    parser, parts = expat.ParserCreate("utf-8", " "), list[list[str]]()
    path: list[Element] = []
    held = 0

    def start(tag: str, given: dict[str, str]) -> None:
        nonlocal held
        path.append(Element(tag.rpartition(" ")[2], given, parser.CurrentLineNumber, path[-1] if path else None))
        parts.append([])
        held += 1
        if len(path) > limits.NESTING or held > _MOST_HELD:
            place = f"{source}, line {parser.CurrentLineNumber}"
            limits.check(len(path), limits.NESTING, "levels of nesting", place, "Flatten the file.")
            limits.check(held, _MOST_HELD, "elements that are neither nodes nor links", place, "Remove them.")

    def end(_: str) -> None:
        nonlocal held
        element = path.pop()
        element.text = "".join(parts.pop()).strip()
        if take(element):
            held -= element.held
        elif path:
            path[-1].children.append(element)
            path[-1].held += element.held

    def refuse_entity(*_: Any) -> None:
        raise InputError(
            f"{source}, line {parser.CurrentLineNumber}: XML entity declarations are not read. "
            "Write their text in place."
        )

    parser.StartElementHandler, parser.EndElementHandler, parser.EntityDeclHandler = start, end, refuse_entity
    parser.CharacterDataHandler = lambda data: parts[-1].append(data) if parts and (parts[-1] or data.strip()) else None
    try:
        parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"{source}: not valid XML: {error}. Correct it there.") from None
