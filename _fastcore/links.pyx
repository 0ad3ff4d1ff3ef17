"""What every transport crosses: first-in first-out links, nodes' own limits, and routes over them."""

cimport cython
from libc.stdint cimport int64_t

from _fastcore.events cimport Tally


@cython.final
cdef class Port(Tally):
    """All that one node sends, or all that it receives. Bits pass it while they cross their link, not before or after,
    so it delays them only where it is the slower.
    """

    def __init__(self, double bandwidth):
        self.bandwidth = bandwidth

    cpdef double start(self, double time, int64_t bits) noexcept:
        """Take the next turn from `time` on, and return when it starts."""
        time = max(time, self.free_at)
        self.free_at = time + bits / self.bandwidth
        self.bits += bits
        self.busy += bits / self.bandwidth
        return time

    cdef double admit(self, double now, double sending, int64_t bits, Delays* delays) noexcept:
        """When bits are in, whose link brought them over the last `sending` seconds."""
        cdef double waited = self.start(now - sending, bits) - (now - sending), delay = max(self.free_at - now, 0)
        delays.queueing += min(waited, delay)
        delays.transmission += delay - min(waited, delay)
        return now + delay


@cython.final
cdef class Link(Tally):
    """One direction of an edge, or the bus. `model` is the transport's own, for its faults and buffers."""

    def __init__(self, source, target, double latency, double bandwidth, int64_t header, model):
        self.source, self.target, self.model = source, target, model
        self.latency, self.bandwidth, self.header = latency, bandwidth, header

    cdef double cross(self, double now, int64_t bits, double sending, double stalled, double flight, Port port,
                      Delays* delays) noexcept:
        """When bits arrive that are offered now, through the sender's `port` if it has one. None overtake others."""
        self.started = max(now, self.free_at)
        self.bits += bits
        self.busy += sending
        if port is not None:
            self.started = max(self.started, port.start(now, bits))
            sending = max(sending, port.free_at - self.started - stalled)
        self.free_at = self.started + sending + stalled
        self.last_arrival = max(self.free_at + flight, self.last_arrival)
        delays.propagation += flight
        delays.transmission += sending
        delays.queueing += (self.started - now) + stalled + (self.last_arrival - (self.free_at + flight))
        return self.last_arrival

    cdef bint cut_short(self, double now, int64_t bits, double sending, double stalled, Port port,
                        double deadline) noexcept:
        """Whether bits offered now would not all be sent by the deadline. If so, count those that are."""
        cdef double turn = now if port is None else max(now, port.free_at), start = max(turn, self.free_at), share = 0
        cdef double end = max(start + sending + stalled, now if port is None else turn + bits / port.bandwidth)
        if end <= deadline:
            return False
        if start + stalled < deadline:
            share = (deadline - start - stalled) / (end - start - stalled)
            self.bits += <int64_t>(share * bits)
            self.busy += share * sending
            if port is not None:
                port.start(now, <int64_t>(share * bits))
        if start < deadline:
            self.free_at = deadline
        return True


@cython.final
cdef class Route(Ends):
    """The links from the node of rank `start` to that of rank `end`. `state` is the transport's own.

    `ports` is empty, or has two entries for each link: its sender's Port and its receiver's, or None.
    """

    def __init__(self, Py_ssize_t start, Py_ssize_t end, tuple links not None, tuple ports=()):
        if len(ports) not in (0, 2 * len(links)) or not all([type(link) is Link for link in links]):
            raise ValueError("a route needs links, and two ports for each or none at all")
        self.start, self.end, self.links, self.ports = start, end, links, ports

    cdef int tally_hop(self, Py_ssize_t hop, int64_t round) except -1:
        """Count one message on a link, and on the ports at its ends."""
        cdef Tally part = <Link>self.links[hop]
        part.messages += 1
        part.mark(round)
        for part in self.ports[2 * hop:2 * hop + 2] if self.ports else ():
            if part is not None:
                part.messages += 1
                part.mark(round)
        return 0

    cdef double time_to_pass(self, double bits, double packets) noexcept:
        """The seconds that so much payload, in so many packets, takes at the route's narrowest place."""
        cdef double longest = 0, rate
        cdef Py_ssize_t hop
        cdef Link link
        for hop in range(len(self.links) if packets else 0):
            link = <Link>self.links[hop]
            rate = link.bandwidth
            for port in self.ports[2 * hop:2 * hop + 2]:
                rate = rate if port is None else min(rate, (<Port>port).bandwidth)
            longest = max(longest, (bits + packets * link.header) / rate)
        return longest
