"""The coordinator model: one role for the coordinator and one for a site, on any topology.

Where the coordinator's node holds data it plays both roles, and they talk to each other for free. On a graph, a
broadcast crosses each link once, and `add_up` merges sums on their way.
"""

from collections import deque
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeVar

from netsim.engine import Node, Process
from netsim.primitives.dialogue import Dialogue, Party
from netsim.primitives.roster import Roster
from netsim.primitives.tree import Sum
from netsim.topology.nodes import name_order
from netsim.wire import Bits
from netsim.wire.codes import decode

T = TypeVar("T")

_BLOCKED = object()  # yielded by the coordinator's own site when it has nothing to read


def _uses_tree(node: Node) -> bool:
    return bool(getattr(node.params, "tree", True))


def _sites_below(node: Node) -> list[Any]:
    """The nearest sites under this node in the routing tree, in the order of `node.sites`."""
    found, waiting = [], list(node.children)
    for name in waiting:
        if node.is_site(name):
            found.append(name)
        else:
            waiting += node.children_of(name)
    return sorted(found, key=name_order)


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

    def add_up(self, own: T, sums: Sum[T]) -> Process[None]:
        """This site's part of `Hub.add_up`."""
        node = self.node
        if self.local or not _uses_tree(node):
            return self.send(sums.encode(own))
        parts, parent = [own], node.parent
        for site in _sites_below(node):
            parts.append(sums.decode((yield node.recv(site)).payload))
        while parent != node.coordinator and not node.is_site(parent):
            parent = node.parent_of(parent)
        return node.send(parent, sums.encode(sums.add(parts) if len(parts) > 1 else own))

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
        self.roster = Roster.of(node)
        self.shares_links = _uses_tree(node) and node.routes_share_links

    def send(self, site: int, payload: Bits) -> None:
        self.broadcast(payload, [site])

    def broadcast(self, payload: Bits, sites: Iterable[int] | None = None) -> None:
        """A private copy for each site, each counted. A lost site gets none."""
        node, names = self.node, []
        for site in self.sites if sites is None else sites:
            if site == node.site_index:
                self._spoke.down.append(payload)
            elif node.sites[site] not in self.roster.lost:
                names.append(node.sites[site])
        if self.shares_links:
            node.multicast(names, payload)  # even for one site, since only multicasts keep their order among themselves
        else:
            for name in names:
                node.send(name, payload)

    def gather(self, sites: Iterable[int] | None = None) -> Process[dict[int, Bits]]:
        """A message from each site. They are taken in a fixed order, so that timing cannot change the outcome.

        With patience, a site that has not answered by then is left out, and nothing of it is ever read again.
        """
        node, roster = self.node, self.roster
        wanted = [site for site in (self.sites if sites is None else sites) if node.sites[site] not in roster.lost]
        if node.site_index in wanted:
            yield from self.run_own_site()
        deadline, messages, late = None if roster.patience is None else node.now + roster.patience, {}, []
        for site in wanted:
            if site == node.site_index:
                messages[site] = self._spoke.up.popleft()
            elif message := (yield node.recv(node.sites[site], deadline and max(deadline - node.now, 0))):
                messages[site] = message.payload
            else:
                late.append(node.sites[site])
        roster.lost = roster.lost.union(late) if late else roster.lost
        return messages

    def add_up(self, sums: Sum[T]) -> Process[T]:
        """The sum of a value from every site. Each adds in those from the sites below it, so a link carries one."""
        node, sites = self.node, None
        if _uses_tree(node):
            heard = {node.name, *_sites_below(node)}
            sites = [site for site in self.sites if node.sites[site] in heard]
        return sums.add([sums.decode(payload) for payload in (yield from self.gather(sites)).values()])

    def read(self, read: Callable[..., T], *arguments: Any, sites: Iterable[int] | None = None) -> Process[list[T]]:
        """`gather`, with each message decoded by `read(reader, *arguments)`."""
        return [decode(payload, read, *arguments) for payload in (yield from self.gather(sites)).values()]

    def read_each(
        self, read: Callable[..., T], *arguments: Any, sites: Iterable[int] | None = None
    ) -> Process[dict[int, T]]:
        """`read`, by site, for where some may be lost."""
        return {site: decode(payload, read, *arguments) for site, payload in (yield from self.gather(sites)).items()}

    def converse(self, dialogues: dict[int, Dialogue[T]], preamble: Bits | None = None) -> Process[dict[int, T]]:
        """Hold a dialogue with each of these sites, all in lockstep, after sending each the `preamble`.

        Sites that are told all the same in a turn share a broadcast. The rest get theirs together, in one packet.
        """
        said: dict[int, list[Bits]] = {site: [] for site in dialogues}

        def say(site: int, payload: Bits) -> None:
            said[site].append(payload) if self.shares_links else self.send(site, payload)

        if preamble is not None:
            for site in dialogues:
                say(site, preamble)
        parties = {site: Party(dialogue, partial(say, site)) for site, dialogue in dialogues.items()}
        while True:
            alike: dict[tuple[Bits, ...], list[int]] = {}
            for site, payloads in said.items() if self.shares_links else ():
                alike.setdefault(tuple(payloads), []).append(site)
                payloads.clear()
            for turn, sites in alike.items():
                for payload in turn:
                    self.broadcast(payload, sites)
            if not (waiting := [site for site, party in parties.items() if party.waiting]):
                return {site: party.result for site, party in parties.items()}
            for site, payload in (yield from self.gather(waiting)).items():
                parties[site].hear(payload)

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
