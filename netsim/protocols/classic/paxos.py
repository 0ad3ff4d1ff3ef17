"""Single-decree Paxos, after Lamport's "Paxos Made Simple". Every node is an acceptor and a learner.

A lone proposer on n nodes, with nothing lost, sends 5(n − 1) messages: it knows the decision after four message
delays, and the rest after five. A node that has not learnt the decision after a timeout proposes too.
"""

from enum import IntEnum
from numbers import Integral
from typing import Any, NamedTuple

from pydantic import Field

from netsim.engine import Node, Process
from netsim.protocols.base import Seconds, Settings
from netsim.wire import Reader, Writer
from netsim.wire.codes import width_for


class PaxosSettings(Settings):
    proposers: int = Field(1, ge=1)
    """How many nodes, the first by name, propose at once. The others wait for a timeout."""
    timeout: Seconds = Field(0.2, gt=0)
    """A node that is still undecided tries a higher ballot after a random time, from one to two of these."""


class Kind(IntEnum):
    PREPARE, PROMISE, ACCEPT, ACCEPTED, DECIDED = range(5)


class Message(NamedTuple):
    kind: Kind
    ballot: int = 0
    value: int = 0
    accepted: int = 0  # in a promise, the ballot under which `value` was accepted, or 0 for none


_FIELDS = {Kind.PREPARE: 1, Kind.PROMISE: 3, Kind.ACCEPT: 2, Kind.ACCEPTED: 1, Kind.DECIDED: 2}  # that each kind uses


def send(node: Node, targets: Any, message: Message) -> None:
    writer = Writer().uint(message.kind, width_for(len(Kind)))
    payload = writer.gammas(message[1 : 1 + _FIELDS[message.kind]]).finish()
    for target in targets:
        node.send(target, payload, kind=message.kind.name.lower())


def decode(reader: Reader) -> Message:
    kind = Kind(reader.uint(width_for(len(Kind))))
    return Message(kind, *reader.gammas(_FIELDS[kind]).tolist())


def paxos(node: Node, settings: PaxosSettings = PaxosSettings()) -> Process[int]:
    """Gives the decided value. A node proposes its input, a natural number, or else its place in name order.

    It goes on answering after it has decided. Under faults, end the run with `until`.
    """
    own = node.peer_index if node.input is None else node.input
    if not isinstance(own, Integral) or not 0 <= int(own) < 2**62:
        raise ValueError(f"an input here is the value to propose, a whole number from 0 to 2^62, not {own!r}")
    stable, n = node.storage, len(node.peers)
    eager = node.peer_index < settings.proposers and not node.restarts
    promises: dict[Any, Message] = {}
    acceptances: set[Any] = set()
    ballot, proposal = 0, None
    retry = node.now + (0 if eager else settings.timeout * (1 + node.rng.random()))
    while "decided" not in stable:
        if node.now >= retry:
            # No ballot is used twice, even after a restart: each node has its own residue, and stores its last.
            highest = max(stable.get("ballot", 0), stable.get("promised", 0))
            ballot = stable["ballot"] = (highest // n + 1) * n + node.peer_index
            promises, acceptances, proposal = {}, set(), None
            retry = node.now + settings.timeout * (1 + node.rng.random())
            send(node, node.peers, Message(Kind.PREPARE, ballot))
        if (received := (yield node.recv(timeout=retry - node.now))) is None:
            retry = node.now
            continue
        message = serve(node, received.source, decode(Reader(received.payload)))
        if message.kind == Kind.PROMISE and message.ballot == ballot and proposal is None:
            promises[received.source] = message
            if len(promises) > n // 2:
                latest = max(promises.values(), key=lambda promise: promise.accepted)
                proposal = latest.value if latest.accepted else int(own)
                send(node, node.peers, Message(Kind.ACCEPT, ballot, proposal))
        elif message.kind == Kind.ACCEPTED and message.ballot == ballot and proposal is not None:
            acceptances.add(received.source)
            if len(acceptances) > n // 2:
                learn(node, proposal)
                send(node, [peer for peer in node.peers if peer != node.name], Message(Kind.DECIDED, ballot, proposal))
    node.spawn(keep_serving(node))
    return int(stable["decided"])


def serve(node: Node, source: Any, message: Message) -> Message:
    """The acceptor's and the learner's part. All that they know is in storage before they answer."""
    stable = node.storage
    if message.kind == Kind.DECIDED:
        learn(node, message.value)
    elif message.kind == Kind.PREPARE and "decided" in stable:
        send(node, [source], Message(Kind.DECIDED, message.ballot, stable["decided"]))
    elif message.kind == Kind.PREPARE and message.ballot > stable.get("promised", 0):
        stable["promised"] = message.ballot
        accepted, value = stable.get("accepted", (0, 0))
        send(node, [source], Message(Kind.PROMISE, message.ballot, value, accepted))
    elif message.kind == Kind.ACCEPT and message.ballot >= stable.get("promised", 0):
        stable["promised"], stable["accepted"] = message.ballot, (message.ballot, message.value)
        send(node, [source], Message(Kind.ACCEPTED, message.ballot))
    return message


def keep_serving(node: Node) -> Process[None]:
    while True:
        received = yield node.recv()
        serve(node, received.source, decode(Reader(received.payload)))


def learn(node: Node, value: int) -> None:
    if "decided" not in node.storage:
        node.storage["decided"] = value
        node.record("decision time", node.now)
