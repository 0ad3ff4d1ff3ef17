"""A simulated node's per-message path: send, count, deliver, and resume its generator."""

from collections import OrderedDict, deque

cimport cython
from libc.stdint cimport int64_t

from _fastcore.events cimport Alarm, Clock, Parcel, Phase, Trail
from _fastcore.hashing cimport Hasher, Transcript
from _fastcore.packing cimport Bits

PENDING = object()  # a request's answer while its node has to wait
cdef object pending = PENDING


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

    def __init__(self, source=None, timeout=None):
        self.source, self.timeout = source, timeout


@cython.final
cdef class Endpoint:
    """One node's place in a simulation. It serves `recv`, and passes all else to `host`, a Simulation.

    `carry` is the transport's. `round` is the highest that the node has taken from its inbox or the blackboard.
    """

    cdef Clock clock
    cdef object host, carry, on_delivery, inbox
    cdef Hasher hasher
    cdef Alarm alarm
    cdef dict by_source
    cdef readonly Transcript transcript
    cdef readonly dict routes  # (endpoint, route) by target's name: those that the host chose to remember
    cdef readonly object name, generator, waiting
    cdef readonly int64_t rank
    cdef readonly Trail trail
    cdef public int64_t round
    cdef public Phase phase

    def __init__(self, host, Clock clock not None, Hasher hasher not None, carry, name, int64_t rank,
                 Phase phase not None):
        self.host, self.clock, self.carry, self.on_delivery = host, clock, carry, self.deliver
        self.name, self.rank, self.phase, self.trail = name, rank, phase, Trail()
        self.inbox, self.by_source, self.routes = OrderedDict(), {}, {}
        self.hasher, self.transcript = hasher, Transcript()
        self.trail.enter(phase)

    @property
    def now(self):
        return self.clock.now

    @property
    def phase_name(self):
        return self.phase.name

    @phase_name.setter
    def phase_name(self, name):
        self.phase = self.host.phase(name)

    def send(self, target, Bits payload not None):
        cdef tuple found = self.routes.get(target) or self.host.route(self, target)
        cdef Endpoint other = found[0]
        cdef Message message = Message.__new__(Message)
        message.source, message.payload = self.name, payload
        cdef int64_t round = self.round
        self.trail.enter(self.phase)
        if other is not self:
            round = self.account(other.rank, payload)
        self.carry(self.clock.pack(self.trail, found[1], payload.length, round, other.on_delivery, message))

    def post(self, Bits payload not None):
        self.host.post(self, payload)

    cpdef int64_t account(self, int64_t target, Bits payload) except -1:
        """Enter one message in the ledger and the fingerprint, and return its round."""
        cdef int64_t round = self.round + 1
        cdef Phase phase = self.phase
        self.hasher.add(self.transcript, target, round, payload)
        phase.bits += payload.length
        phase.messages += 1
        phase.start = min(phase.start, self.clock.now)
        phase.mark(round)
        self.clock.rounds = max(self.clock.rounds, round)
        return round

    cdef object take(self, Receive request):
        """The oldest matching message, or PENDING."""
        cdef Parcel parcel
        if not self.by_source:
            return pending
        source = request.source
        if source is None:
            parcel = next(iter(self.inbox))
            source = (<Message>parcel.contents).source
        queue = self.by_source.get(source)
        if queue is None:
            return pending
        parcel = queue.popleft()
        if not queue:
            del self.by_source[source]
        del self.inbox[parcel]
        self.clock.held -= 1
        self.trail.meet(parcel.trail)
        self.round = max(self.round, parcel.round)
        return parcel.contents

    def deliver(self, Parcel parcel not None):
        cdef Message message = parcel.contents
        if self.generator is None:
            self.clock.held -= 1
        elif type(self.waiting) is Receive and (
            (<Receive>self.waiting).source is None or (<Receive>self.waiting).source == message.source
        ):
            self.clock.held -= 1
            self.trail.follow(parcel.trail)
            self.round = max(self.round, parcel.round)
            self.resume(message)
        else:
            self.inbox[parcel] = None
            if message.source not in self.by_source:
                self.by_source[message.source] = deque()
            self.by_source[message.source].append(parcel)

    def start(self, generator):
        self.generator = generator
        self.resume(None)

    def stop(self):
        """Run no more, and return the generator."""
        generator, self.generator, self.waiting = self.generator, None, None
        self.cancel_alarm()
        self.clock.held -= len(self.inbox)
        self.inbox.clear()
        self.by_source.clear()
        return generator

    def set_alarm(self, double delay, action):
        """It is cancelled if the node resumes first."""
        self.alarm = self.clock.at(self.clock.now + delay, action)

    cdef inline void cancel_alarm(self) noexcept:
        if self.alarm is not None:
            self.alarm.action = None
            self.alarm = None

    cpdef int resume(self, value) except -1:
        """Run the generator until it has to wait."""
        self.cancel_alarm()
        while True:
            self.waiting = None
            try:
                request = self.generator.send(value)
            except StopIteration as stop:
                self.host.finish(self, stop.value)
                return 0
            except Exception as error:
                self.host.fail(self, error)
                raise
            self.waiting = request
            if type(request) is Receive:
                value = self.take(request)
                if value is pending and (<Receive>request).timeout is not None:
                    self.host.time_out(self, (<Receive>request).timeout)
            else:
                value = self.host.serve(self, request)
            if value is pending:
                return 0
            self.clock.count_event()
