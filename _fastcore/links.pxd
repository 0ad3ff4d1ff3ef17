cimport cython
from libc.stdint cimport int64_t

from _fastcore.events cimport Tally
from _fastcore.journal cimport Ends


cdef struct Delays:
    double propagation, transmission, queueing


@cython.final
cdef class Port(Tally):
    cdef readonly double bandwidth, busy
    cdef double free_at
    cpdef double start(self, double time, int64_t bits) noexcept
    cdef double admit(self, double now, double sending, int64_t bits, Delays* delays) noexcept


@cython.final
cdef class Link(Tally):
    cdef readonly object source, target, model
    cdef readonly double latency, bandwidth, busy
    cdef readonly int64_t header
    cdef double free_at, last_arrival, started
    cdef bint severed  # an outage that never ends has held something up, and so all that is behind it
    cdef Py_ssize_t lane  # for a Calendar
    cdef double cross(self, double now, int64_t bits, double sending, double stalled, double flight, Port port,
                      Delays* delays) noexcept
    cdef bint cut_short(self, double now, int64_t bits, double sending, double stalled, Port port,
                        double deadline) noexcept


@cython.final
cdef class Route(Ends):
    cdef readonly tuple links, ports
    cdef public object state
    cdef int tally_hop(self, Py_ssize_t hop, int64_t round) except -1
    cdef double time_to_pass(self, double bits, double packets) noexcept
