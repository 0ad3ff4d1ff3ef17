"""The blackboard: a shared medium on the bus, and a sequencer at the coordinator on any other graph.

On a graph a post climbs the routing tree to the sequencer, which sends a round's posts down the tree as one
message. Nodes on the way up keep their copy, so each post crosses each link of the tree exactly once.
"""

from collections import Counter
from collections.abc import Callable, Hashable, Iterator, Mapping
from functools import partial
from typing import Any, TypeVar

from _fastcore.events import Clock, Parcel, Trail
from _fastcore.links import Route
from _fastcore.messaging import PENDING, Endpoint, Message
from netsim.engine.layout import Layout
from netsim.engine.node import Exchange
from netsim.errors import listing
from netsim.network import Transport
from netsim.network.fabric import EVERYONE
from netsim.wire import Bits, Writer
from netsim.wire.codes import width_for

T = TypeVar("T")

_TO_BOARD = -1  # a post's addressee in the fingerprint


class Posts(Mapping[Any, Bits]):
    """One round's posts by author, in the schedule's order or else in name order. Every node gets the same."""

    def __init__(self, posts: dict[Hashable, Bits]) -> None:
        self._posts = posts
        self._decoded: dict[Callable[..., Any], Any] = {}

    def __getitem__(self, author: Hashable) -> Bits:
        return self._posts[author]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._posts)

    def __len__(self) -> int:
        return len(self._posts)

    def __reduce__(self) -> tuple[Any, ...]:
        return Posts, (self._posts,)

    def decode(self, function: Callable[..., T], *public: Any) -> T:
        """`function(posts, *public)`, worked out by the first node to ask and shared with the rest.

        The arguments must be the same at every node, and nobody may change the result. The replay check decodes
        afresh at each node, and so finds a breach of either rule.
        """
        if function not in self._decoded:
            self._decoded[function] = function(self, *public)
        result: T = self._decoded[function]
        return result


class Notice:
    """A post, or a round, on its way to its readers.

    Notices form a chain, and each node points at the next one that it will read. So a node that is not waiting
    costs nothing, and a notice that all have read is freed.
    """

    def __init__(self) -> None:
        self.value: object = None
        self.round = 0
        self.everywhere = False
        self.reached: set[int] = set()
        self.waiting: dict[int, Endpoint] = {}
        self.following: Any = None

    def successor(self) -> Any:
        self.following = self.following or type(self)()
        return self.following


class Round(Notice):
    def __init__(self) -> None:
        super().__init__()
        self.opener: Endpoint | None = None
        self.speakers: tuple[Hashable, ...] | None = None
        self.missing: set[Hashable] = set()
        self.posts: dict[Hashable, Bits] = {}
        self.sizes: Counter[int] = Counter()
        self.in_flight = 0
        self.closes = -1.0
        self.trail = Trail()


class Board:
    """`live` is the runtime's own table of the nodes that still run."""

    def __init__(self, layout: Layout, clock: Clock, transport: Transport, live: Mapping[Hashable, Endpoint]) -> None:
        self.layout, self.clock, self.transport, self.live = layout, clock, transport, live
        self.fabric, self.bus = transport.fabric, transport.fabric.bus
        self.routes_up: dict[int, Route] = {}
        self.unwritten = Notice()
        self.next_post = dict.fromkeys(live, self.unwritten)
        self.next_round = dict.fromkeys(live, Round())
        self.open_rounds: dict[Round, None] = {}
        self.stalled: dict[Round, tuple[Hashable, ...]] = {}
        self.ids = {name: index for index, name in enumerate(self.layout.running)}
        self.root = self.layout.rank[self.layout.coordinator]
        self.delays = {self.root: 0.0}
        self.below: dict[int, list[Route]] = {}
        if not self.bus:
            self._plant_tree()

    def _plant_tree(self) -> None:
        uplinks = self.layout.uplinks
        needed = {self.layout.rank[name] for name in self.layout.running}
        for node in reversed(uplinks):
            if node in needed:
                needed.add(uplinks[node])
        for node, parent in uplinks.items():
            if node in needed:
                self.delays[node] = self.delays[parent] + self.fabric.links[node, parent].latency
                self.below.setdefault(parent, []).append(self.fabric.along([parent, node]))

    def post(self, node: Endpoint, payload: Bits) -> None:
        self._send_up(node, payload, True, partial(self._sequence, node.rank, Message(node.name, payload)))

    def read(self, node: Endpoint) -> object:
        return self._collect(node, self.next_post)

    def exchange(self, node: Endpoint, request: Exchange) -> object:
        round_ = self.next_round[node.name]
        if round_.opener is None:
            self._open(round_, node, request.speakers)
        elif request.speakers is not round_.speakers and request.speakers != round_.speakers:
            raise ValueError(f"node {round_.opener.name!r} entered this round with a different list of speakers")
        expected = node.name in round_.missing
        if round_.speakers is not None and expected != (request.payload is not None):
            raise ValueError("a scheduled speaker must post" if expected else "this node is not among the speakers")
        if expected:
            round_.missing.remove(node.name)
            round_.round = max(round_.round, node.round + 1)
            if request.payload is None:
                self._stay_silent(node, round_)
            else:
                round_.posts[node.name] = request.payload
                round_.in_flight += 1
                self._send_up(node, request.payload, round_.speakers is None, partial(self._gather, node.rank, round_))
            self._close_if_complete(round_)
        return self._collect(node, self.next_round)

    def leave(self, node: Endpoint) -> None:
        """A node that has finished or crashed reads no more, and is silent in every open round."""
        for cursors in (self.next_post, self.next_round):
            cursors.pop(node.name).waiting.pop(node.rank, None)
        for round_ in list(self.open_rounds):
            if node.name in round_.missing:
                round_.missing.remove(node.name)
                self._stay_silent(node, round_)
                self._close_if_complete(round_)

    def missing(self, name: Hashable) -> tuple[Hashable, ...]:
        """The speakers that this node's round still lacks, once the run has stopped."""
        round_ = self.next_round[name]
        if round_ not in self.stalled:
            self.stalled[round_] = tuple(sorted(round_.missing, key=self.layout.rank.__getitem__))
        return self.stalled[round_]

    def give_up(self, node: Endpoint) -> None:
        self.next_post[node.name].waiting.pop(node.rank, None)

    def _open(self, round_: Round, node: Endpoint, speakers: tuple[Hashable, ...] | None) -> None:
        round_.opener, round_.speakers = node, speakers
        round_.missing = set(self.live if speakers is None else speakers)
        if speakers is None:
            self.open_rounds[round_] = None
        elif len(round_.missing) < len(speakers) or not round_.missing <= self.ids.keys():
            raise ValueError(f"speakers must be distinct nodes that run the protocol, not: {listing(speakers)}")
        elif not speakers:
            round_.value, round_.everywhere = Posts({}), True

    def _send_up(self, node: Endpoint, payload: Bits, signed: bool, then: Callable[[Parcel], None]) -> None:
        if signed:
            payload = Writer().uint(self.ids[node.name], width_for(len(self.ids))).bits(payload).finish()
        node.trail.enter(node.phase)
        number = node.account(_TO_BOARD, payload)
        if node.rank not in self.routes_up:
            self.routes_up[node.rank] = self.fabric.along([node.rank, EVERYONE] if self.bus else self._path(node.rank))
        self._carry(node.trail, self.routes_up[node.rank], len(payload), number, then)

    def _carry(self, origin: Trail, route: Route, size: int, round: int, then: Callable[[Parcel], None]) -> None:
        self.transport.carry(self.clock.pack(origin, route, size, round, then))

    def _path(self, node: int) -> list[int]:
        path = [node]
        while path[-1] != self.root:
            path.append(self.layout.uplinks[path[-1]])
        return path

    def _stay_silent(self, node: Endpoint, round_: Round) -> None:
        """Silence is known once a post would have arrived."""
        now = self.clock.now
        delay = self.bus.latency if self.bus else self.delays[node.rank]
        if now + delay > round_.closes:
            if node.generator is not None:
                node.trail.enter(node.phase)
            round_.closes = now + delay
            round_.trail.follow(node.trail)
            round_.trail.propagation += delay

    def _gather(self, author: int, round_: Round, parcel: Parcel) -> None:
        round_.in_flight -= 1
        round_.sizes[author] = parcel.size
        if self.clock.now >= round_.closes:
            round_.closes = self.clock.now
            round_.trail.follow(parcel.trail)
        else:
            round_.trail.meet(parcel.trail)
        self._close_if_complete(round_)

    def _close_if_complete(self, round_: Round) -> None:
        if not round_.missing and not round_.in_flight:
            self.open_rounds.pop(round_, None)
            self.clock.at(round_.closes, partial(self._close, round_))

    def _close(self, round_: Round) -> None:
        order = round_.speakers or sorted(round_.posts, key=self.ids.__getitem__)
        round_.value = Posts({author: round_.posts[author] for author in order})
        if not round_.posts:
            phase = round_.trail.phase
            phase.mark(round_.round)
            phase.start, phase.end = min(phase.start, self.clock.now), self.clock.now
            self.clock.rounds = max(self.clock.rounds, round_.round)
        self._publish(round_, round_.sizes, round_.trail)

    def _sequence(self, author: int, message: Message, parcel: Parcel) -> None:
        notice, self.unwritten = self.unwritten, self.unwritten.successor()
        notice.value, notice.round = message, parcel.round
        self._publish(notice, Counter({author: parcel.size}), parcel.trail)

    def _publish(self, notice: Notice, sizes: Counter[int], trail: Trail) -> None:
        if self.bus:
            self._overhear(notice, sizes, trail)
            return
        held: Counter[int] = Counter()  # the bits that each node saw on their way up
        for author, size in sizes.items():
            for node in self._path(author):
                held[node] += size
        self._descend(notice, held, self.root, trail)

    def _overhear(self, notice: Notice, sizes: Counter[int], trail: Trail) -> None:
        """On the bus all have a post as soon as one has, but for those whose own bandwidth is less than the bus's."""
        assert self.bus
        now, total, slow = self.clock.now, sizes.total(), set()
        for rank, port in self.fabric.down.items():
            if bits := total - sizes[rank]:
                port.messages += 1
                port.mark(notice.round)
                done = port.start(now - total / self.bus.bandwidth, bits) + bits / port.bandwidth
                if done > now:
                    later = trail.copy()
                    later.transmission += done - now
                    self.clock.at(done, partial(self._descend, notice, Counter(), rank, later))
                    slow.add(rank)
        notice.everywhere = not slow
        notice.reached.update(set(range(len(self.layout.names))) - slow if slow else ())
        for rank in sorted(notice.waiting.keys() - slow):
            self._wake(notice.waiting.pop(rank), notice, trail)

    def _arrive(self, notice: Notice, held: Counter[int], node: int, parcel: Parcel) -> None:
        self._descend(notice, held, node, parcel.trail)

    def _descend(self, notice: Notice, held: Counter[int], node: int, trail: Trail) -> None:
        notice.reached.add(node)
        total = held.get(self.root, 0)
        for route in self.below.get(node, ()):
            if held:
                arrive = partial(self._arrive, notice, held, route.end)
                self._carry(trail, route, total - held.get(route.end, 0), notice.round, arrive)
            else:
                # Nobody spoke, so nothing crosses the link. Each node waits as long as a post could have taken.
                later, latency = trail.copy(), route.links[0].latency
                later.propagation += latency
                self.clock.at(self.clock.now + latency, partial(self._descend, notice, held, route.end, later))
        if node in notice.waiting:
            self._wake(notice.waiting.pop(node), notice, trail)

    def _wake(self, node: Endpoint, notice: Notice, trail: Trail) -> None:
        node.trail.follow(trail)
        node.resume(self._take(node, self.next_round if isinstance(notice, Round) else self.next_post))

    def _collect(self, node: Endpoint, cursors: dict[Hashable, Any]) -> object:
        notice = cursors[node.name]
        if notice.everywhere or node.rank in notice.reached:
            return self._take(node, cursors)
        notice.waiting[node.rank] = node
        return PENDING

    @staticmethod
    def _take(node: Endpoint, cursors: dict[Hashable, Any]) -> object:
        notice = cursors[node.name]
        cursors[node.name] = notice.successor()
        node.round = max(node.round, notice.round)
        return notice.value
