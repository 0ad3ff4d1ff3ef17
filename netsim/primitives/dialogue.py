"""Two-party subroutines. A dialogue is a generator that yields Bits to send them, and None to be given some."""

from collections import deque
from collections.abc import Callable, Generator, Hashable
from functools import partial
from typing import Any, Generic, TypeVar

from netsim.engine import Node, Process
from netsim.errors import DeadlockError
from netsim.wire import Bits

T = TypeVar("T")
U = TypeVar("U")
Dialogue = Generator[Bits | None, Any, T]


class Party(Generic[T]):
    """Runs one side of a dialogue, passing what it says to `send`, until it waits or has its `result`."""

    result: T

    def __init__(self, dialogue: Dialogue[T], send: Callable[[Bits], object]) -> None:
        self.dialogue, self.send, self.waiting = dialogue, send, True
        self.hear(None)

    def hear(self, payload: Bits | None) -> None:
        try:
            said = self.dialogue.send(payload)
            while said is not None:
                self.send(said)
                said = self.dialogue.send(None)
        except StopIteration as stop:
            self.result, self.waiting = stop.value, False


def with_peer(node: Node, peer: Hashable, dialogue: Dialogue[T]) -> Process[T]:
    """Run one side of a dialogue over the network."""
    party = Party(dialogue, partial(node.send, peer))
    while party.waiting:
        party.hear((yield node.recv(peer)).payload)
    return party.result


def rehearse(first: Dialogue[T], second: Dialogue[U]) -> tuple[T, U, int]:
    """Run both sides with no network between them. Returns their results, and the bits exchanged."""
    pending: deque[tuple[int, Bits]] = deque()
    parties = (
        Party(first, lambda payload: pending.append((1, payload))),
        Party(second, lambda payload: pending.append((0, payload))),
    )
    bits = 0
    while pending:
        listener, payload = pending.popleft()
        bits += len(payload)
        parties[listener].hear(payload)
    if any(party.waiting for party in parties):
        raise DeadlockError("a side of the dialogue still waits, and the other has nothing to say")
    return parties[0].result, parties[1].result, bits
