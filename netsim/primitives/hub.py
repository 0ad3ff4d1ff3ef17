"""The coordinator model: one role for the coordinator and one for a site, on any topology.

Where the coordinator's node holds data it plays both roles, and they talk to each other for free.
"""

from collections import deque
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeVar

from netsim.engine import Node, Process
from netsim.primitives.dialogue import Dialogue, Party
from netsim.wire import Bits
from netsim.wire.codes import decode

T = TypeVar("T")

_BLOCKED = object()  # yielded by the coordinator's own site when it has nothing to read


class Spoke:
    """A site's line to the coordinator."""

    def __init__(self, node: Node) -> None:
        self.node, self.local = node, node.name == node.coordinator
        self.down: deque[Bits] = deque()
        self.up: deque[Bits] = deque()

    def send(self, payload: Bits) -> None:
        if self.local:
            self.up.append(payload)
        else:
            self.node.send(self.node.coordinator, payload)

    def recv(self) -> Process[Bits]:
        if not self.local:
            payload: Bits = (yield self.node.recv(self.node.coordinator)).payload
            return payload
        while not self.down:
            yield _BLOCKED
        return self.down.popleft()

    def read(self, read: Callable[..., T], *arguments: Any) -> Process[T]:
        return decode((yield from self.recv()), read, *arguments)

    def converse(self, dialogue: Dialogue[T]) -> Process[T]:
        party = Party(dialogue, self.send)
        while party.waiting:
            party.hear((yield from self.recv()))
        return party.result


class Hub:
    """The coordinator's lines to the sites, which it knows by their places in `node.sites`."""

    def __init__(self, node: Node, site_role: Callable[[Node, Spoke], Process[None]]) -> None:
        self.node, self.sites = node, range(len(node.sites))
        self._spoke = Spoke(node)
        self._own_site = None if node.site_index is None else site_role(node, self._spoke)
        self._own_phase = node.current_phase

    def send(self, site: int, payload: Bits) -> None:
        if site == self.node.site_index:
            self._spoke.down.append(payload)
        else:
            self.node.send(self.node.sites[site], payload)

    def broadcast(self, payload: Bits, sites: Iterable[int] | None = None) -> None:
        """A private copy for each site, each counted."""
        for site in self.sites if sites is None else sites:
            self.send(site, payload)

    def gather(self, sites: Iterable[int] | None = None) -> Process[dict[int, Bits]]:
        """A message from each site. They are taken in a fixed order, so that timing cannot change the outcome."""
        wanted = list(self.sites if sites is None else sites)
        if self.node.site_index in wanted:
            yield from self.run_own_site()
        messages = {}
        for site in wanted:
            own = site == self.node.site_index
            messages[site] = self._spoke.up.popleft() if own else (yield self.node.recv(self.node.sites[site])).payload
        return messages

    def read(self, read: Callable[..., T], *arguments: Any, sites: Iterable[int] | None = None) -> Process[list[T]]:
        """`gather`, with each message decoded by `read(reader, *arguments)`."""
        return [decode(payload, read, *arguments) for payload in (yield from self.gather(sites)).values()]

    def converse(self, dialogues: dict[int, Dialogue[T]]) -> Process[dict[int, T]]:
        """Hold a dialogue with each of these sites, all in lockstep."""
        parties = {site: Party(dialogue, partial(self.send, site)) for site, dialogue in dialogues.items()}
        while waiting := [site for site, party in parties.items() if party.waiting]:
            for site, payload in (yield from self.gather(waiting)).items():
                parties[site].hear(payload)
        return {site: party.result for site, party in parties.items()}

    def run_own_site(self) -> Process[None]:
        """Let the site on this node run until it has to wait."""
        phase, self.node.current_phase = self.node.current_phase, self._own_phase
        answer = None
        while self._own_site is not None:
            try:
                request = self._own_site.send(answer)
            except StopIteration:
                self._own_site = None
                break
            if request is _BLOCKED:
                break
            answer = yield request
        self._own_phase, self.node.current_phase = self.node.current_phase, phase


def coordinate(
    node: Node, coordinator_role: Callable[[Node, Hub], Process[T]], site_role: Callable[[Node, Spoke], Process[None]]
) -> Process[T | None]:
    """Play this node's roles. The coordinator returns its role's result."""
    if node.name != node.coordinator:
        if node.site_index is not None:
            yield from site_role(node, Spoke(node))
        return None
    hub = Hub(node, site_role)
    result = yield from coordinator_role(node, hub)
    yield from hub.run_own_site()
    return result
