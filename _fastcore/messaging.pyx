"""The engine's per-message path: send, cross each link, deliver, resume. SimPy remains the scheduler.

Packets and alarms are SimPy events in all that `Environment.step` looks at. They are pushed on its heap directly,
because `Environment.schedule` takes a delay, and now + (arrival − now) can round two arrivals out of order.
"""

from collections import OrderedDict, deque
from hashlib import blake2b
from heapq import heappush

cimport cython
from cpython.bytearray cimport PyByteArray_AS_STRING, PyByteArray_Resize
from libc.stdint cimport int64_t, uint8_t
from libc.string cimport memcpy

from _fastcore.packing cimport Bits

PENDING = object()  # a request's answer while its node has to wait
cdef object pending = PENDING


class TooManyEvents(BaseException):
    """Not an Exception, so that a protocol's own `except Exception` cannot keep an endless run alive."""


@cython.final
cdef class Message:
    """What a node receives: who sent it, and the bits."""

    cdef readonly object source
    cdef readonly Bits payload

    def __init__(self, source, Bits payload not None):
        if self.payload is not None:
            raise TypeError("a Message cannot be changed")
        self.source, self.payload = source, payload

    def __reduce__(self):
        return Message, (self.source, self.payload)

    def __repr__(self):
        return f"Message(source={self.source!r}, payload={self.payload!r})"


@cython.final
cdef class Receive:
    """The request that `node.recv` returns."""

    cdef readonly object source, timeout


cdef Receive receive_any = Receive()


cdef class Tally:
    """Traffic on one link or in one phase. Distinct rounds are kept as one bit each."""

    cdef public int64_t bits, messages
    cdef readonly int64_t rounds
    cdef bytearray seen

    def __cinit__(self):
        self.seen = bytearray()

    cpdef int mark(self, int64_t round) except -1:
        if round >> 3 >= len(self.seen):
            self.seen.extend(bytes((round >> 3) + 8 - len(self.seen)))
        cdef uint8_t* byte = <uint8_t*>PyByteArray_AS_STRING(self.seen) + (round >> 3)
        self.rounds += not byte[0] >> (round & 7) & 1
        byte[0] |= 1 << (round & 7)
        return 0


@cython.final
cdef class Phase(Tally):
    cdef readonly str name
    cdef public double start, end

    def __init__(self, name):
        self.name, self.start = name, float("inf")


cdef class Trail:
    """How the chain of events that led here spent its time. The four parts add up to the present."""

    cdef public double _propagation, _transmission, _queueing, _computing
    cdef public Phase _trail_phase
    cdef public object _earlier  # (the four parts when the chain entered this phase, their totals by phase)

    cpdef void _follow(self, Trail other) noexcept:
        self._propagation, self._transmission = other._propagation, other._transmission
        self._queueing, self._computing = other._queueing, other._computing
        self._trail_phase, self._earlier = other._trail_phase, other._earlier

    def _by_phase(self):
        if self._trail_phase is None:
            return {}
        parts = self._propagation, self._transmission, self._queueing, self._computing
        entered, totals = self._earlier
        before = totals.get(self._trail_phase.name, (0, 0, 0, 0))
        return {**totals, self._trail_phase.name: tuple([b + p - e for b, p, e in zip(before, parts, entered)])}

    cpdef int _enter(self, Phase phase) except -1:
        if phase is not self._trail_phase:
            self._earlier = (self._propagation, self._transmission, self._queueing, self._computing), self._by_phase()
            self._trail_phase = phase
        return 0


@cython.final
cdef class Link(Tally):
    """One direction of an edge, or the bus."""

    cdef readonly object source, target
    cdef readonly double latency, bandwidth, busy
    cdef int64_t header
    cdef double free_at, last_arrival
    cdef object faults

    def __init__(self, source, target, double latency, double bandwidth, int64_t header, faults):
        self.source, self.target, self.faults = source, target, faults
        self.latency, self.bandwidth, self.header = latency, bandwidth, header


@cython.final
cdef class Packet(Trail):
    """Bits on their way along a route. At its end they reach `target`'s inbox, or else `then` is called."""

    cdef public object callbacks
    cdef readonly bint _ok
    cdef readonly int64_t size, round
    cdef tuple route
    cdef Py_ssize_t hop
    cdef double due
    cdef Message message
    cdef Port target
    cdef object then


@cython.final
cdef class Alarm:
    """Calls `action` at its time, unless that has been set to None."""

    cdef public object callbacks, action
    cdef readonly bint _ok


cdef class Core:
    """What the nodes of one run share. A subclass finds routes and serves every request but `recv`."""

    cdef list queue
    cdef tuple on_packet, on_alarm
    cdef int64_t serial, held, max_held, max_events, route_room
    cdef readonly int64_t events
    cdef readonly double now, time
    cdef readonly Trail latest
    cdef public int64_t rounds
    cdef public object trace

    def __init__(self, environment, int64_t max_events, int64_t max_held):
        self.queue, self.max_events, self.max_held = environment._queue, max_events, max_held
        self.on_packet, self.on_alarm, self.latest = (self.arrive,), (self.ring,), Trail()
        self.route_room = 1 << 23  # words of remembered routes, so that all-to-all traffic builds no all-pairs table

    cdef inline int count_event(self) except -1:
        self.events += 1
        if self.events > self.max_events:
            raise TooManyEvents("events")
        if self.events & 1023 == 0:
            self.report()
        return 0

    cdef inline int push(self, double time, event) except -1:
        self.count_event()
        self.serial += 1
        heappush(self.queue, (time, 1, self.serial, event))
        return 0

    cpdef void reach(self, Trail trail) noexcept:
        """Note that the run lasts at least until now, by way of `trail`."""
        if self.now > self.time:
            self.time = self.now
            self.latest._follow(trail)

    def at(self, double time, action):
        cdef Alarm alarm = Alarm()
        alarm.callbacks, alarm._ok, alarm.action = self.on_alarm, True, (time, action)
        self.push(time, alarm)
        return alarm

    def ring(self, Alarm alarm):
        if alarm.action is not None:
            self.now, action = alarm.action
            action()

    cdef Packet pack(self, Trail origin, tuple route, int64_t size, int64_t round):
        cdef Packet packet = Packet.__new__(Packet)
        packet._follow(origin)
        packet._ok, packet.route, packet.size, packet.round = True, route, size, round
        self.held += 1
        if self.held > self.max_held:
            raise TooManyEvents("held")
        return packet

    def carry(self, Trail origin, tuple route, int64_t size, int64_t round, then):
        """Move `size` bits along `route`, then call `then` with the packet. The blackboard travels this way."""
        cdef Packet packet = self.pack(origin, route, size, round)
        packet.then = then
        self.forward(packet)

    cdef int forward(self, Packet packet) except -1:
        packet.callbacks = self.on_packet
        if packet.hop == len(packet.route):
            packet.due = self.now
            return self.push(self.now, packet)
        cdef Link link = packet.route[packet.hop]
        cdef int64_t carried = packet.size + link.header
        cdef double start = max(self.now, link.free_at), sending = carried / link.bandwidth
        cdef double stalled = 0, flight = link.latency, arrival
        if link.faults is not None:
            carried, sending, stalled, flight = link.faults(start, packet.size)
        link.free_at = start + sending + stalled
        arrival = link.last_arrival = max(link.free_at + flight, link.last_arrival)
        link.bits += carried
        link.messages += 1
        link.busy += sending
        link.mark(packet.round)
        packet._propagation += flight
        packet._transmission += sending
        packet._queueing += (start - self.now) + stalled + (arrival - (link.free_at + flight))
        packet.hop += 1
        packet.due = arrival
        if self.trace is not None:
            self.trace.transmission(link, start, link.free_at, arrival, carried, packet.round, packet._trail_phase.name)
        return self.push(arrival, packet)

    def arrive(self, Packet packet):
        self.now = packet.due
        if packet.hop < len(packet.route):
            self.forward(packet)
            return
        self.reach(packet)
        packet._trail_phase.end = self.now
        if packet.target is not None:
            packet.target.deliver(packet)
        else:
            self.held -= 1
            packet.then(packet)


cdef class Port(Trail):
    """The part of a node that sends, receives and runs its generator."""

    cdef Core core
    cdef object generator, inbox, digest, alarm
    cdef dict by_source, routes
    cdef bytearray transcript
    cdef readonly object name, _waiting
    cdef readonly int64_t _index
    cdef public int64_t _clock
    cdef public Phase _phase
    cdef public list _log

    def __init__(self, Core core, name, int64_t index, Phase phase):
        self.core, self.name, self._index, self._phase = core, name, index, phase
        self.inbox, self.by_source, self.routes = OrderedDict(), {}, {}
        self.transcript, self.digest = bytearray(), blake2b(digest_size=16)
        self._enter(phase)

    @property
    def now(self):
        """Simulated time, in seconds."""
        return self.core.now

    def send(self, target, payload):
        """Send Bits to any node. Never blocks. A message to oneself is free."""
        if type(payload) is not Bits or (<Bits>payload).data is None:
            raise TypeError(f"a message must be netsim.Bits, not {type(payload).__name__}; see netsim.wire.Writer")
        found = self.routes.get(target)
        if found is None:
            found = self.core.route(self, target)
            if self.core.route_room > 0:
                self.routes[target] = found
                self.core.route_room -= 16 + len((<tuple>found)[1])
        cdef Port port = (<tuple>found)[0]
        cdef Message message = Message.__new__(Message)
        message.source, message.payload = self.name, payload
        cdef int64_t round = self._clock
        self._enter(self._phase)
        if port is not self:
            round = self._account(port._index, payload)
        if self._log is not None:
            self._log.append(("send", target, payload))
        cdef Packet packet = self.core.pack(self, (<tuple>found)[1], message.payload.length, round)
        packet.message, packet.target = message, port
        self.core.forward(packet)

    cpdef int64_t _account(self, int64_t target, Bits payload) except -1:
        """Enter one message in the ledger and the fingerprint, and return its round."""
        cdef int64_t round = self._clock + 1
        cdef Phase phase = self._phase
        phase.bits += payload.length
        phase.messages += 1
        phase.start = min(phase.start, self.core.now)
        phase.mark(round)
        self.core.rounds = max(self.core.rounds, round)

        cdef Py_ssize_t i, used = len(self.transcript), size = len(payload.data)
        PyByteArray_Resize(self.transcript, used + 24 + size)
        cdef char* end = PyByteArray_AS_STRING(self.transcript) + used
        for i in range(8):
            end[i], end[8 + i], end[16 + i] = target >> 8 * i, round >> 8 * i, <int64_t>payload.length >> 8 * i
        memcpy(end + 24, <const char*>payload.data, size)
        if used + size > 480:
            self.digest.update(self.transcript)
            PyByteArray_Resize(self.transcript, 0)
        return round

    def _fingerprint(self):
        self.digest.update(self.transcript)
        self.transcript.clear()
        return self.digest.digest()

    def recv(self, source=None, timeout=None):
        """Yield this for the next Message, from `source` if given. After `timeout` seconds it gives None."""
        if source is None and timeout is None:
            return receive_any
        cdef Receive request = Receive()
        request.source, request.timeout = self._check(source, timeout)
        return request

    cdef object take(self, Receive request):
        """The oldest matching message, or PENDING."""
        cdef Packet packet
        if not self.by_source:
            return pending
        source = request.source
        if source is None:
            packet = next(iter(self.inbox))
            source = packet.message.source
        queue = self.by_source.get(source)
        if queue is None:
            return pending
        packet = queue.popleft()
        if not queue:
            del self.by_source[source]
        del self.inbox[packet]
        self.core.held -= 1
        self._clock = max(self._clock, packet.round)
        return packet.message

    cdef int deliver(self, Packet packet) except -1:
        source = packet.message.source
        if self.generator is None:
            self.core.held -= 1
        elif type(self._waiting) is Receive and (
            (<Receive>self._waiting).source is None or (<Receive>self._waiting).source == source
        ):
            self.core.held -= 1
            self._follow(packet)
            self._clock = max(self._clock, packet.round)
            self._resume(packet.message)
        else:
            self.inbox[packet] = None
            if source not in self.by_source:
                self.by_source[source] = deque()
            self.by_source[source].append(packet)
        return 0

    def _start(self, generator):
        self.generator = generator
        self._resume(None)

    def _stop(self):
        """Run no more, and return the generator."""
        generator, self.generator, self._waiting = self.generator, None, None
        self.cancel_alarm()
        self.core.held -= len(self.inbox)
        self.inbox.clear()
        self.by_source.clear()
        return generator

    @property
    def _generator(self):
        return self.generator

    def _set_alarm(self, double delay, action):
        self.alarm = self.core.at(self.core.now + delay, action)

    cdef inline void cancel_alarm(self) noexcept:
        if self.alarm is not None:
            (<Alarm>self.alarm).action = None
            self.alarm = None

    cpdef int _resume(self, value) except -1:
        """Run the generator until it has to wait."""
        self.cancel_alarm()
        while True:
            self._waiting = None
            if self._log is not None:
                self._log.append(("resume", self.core.now, value))
            try:
                request = self.generator.send(value)
            except StopIteration as stop:
                self.core.finish(self, stop.value)
                return 0
            except Exception as error:
                self.core.fail(self, error)
                raise
            self._waiting = request
            if type(request) is Receive:
                value = self.take(request)
                if value is pending and (<Receive>request).timeout is not None:
                    self.core.time_out(self, (<Receive>request).timeout)
            else:
                value = self.core.serve(self, request)
            if value is pending:
                return 0
            self.core.count_event()
