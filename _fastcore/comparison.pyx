"""Batches of Nisan's GreaterThan, and of binary searches. Each object holds one party's numbers alone."""

import numpy as np

cimport cython
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

from _fastcore.common cimport next_word
from _fastcore.packing cimport Bits, Reader, Writer


cdef extern from *:
    int __builtin_parityll(unsigned long long) nogil

cdef enum:
    HASH_BITS = 4  # inner products in a fingerprint: unequal prefixes collide one time in 16
    RUN = 14  # fingerprints that travel through one 56-bit word


cdef struct Walk:
    # The common prefix is believed to end in [low, low + 2^height). The stack of intervals is implicit, since
    # they are aligned. Below 0, the height counts confirmations of a single position.
    int32_t low
    int32_t height


@cython.final
cdef class Comparisons:
    """One party's side of many comparisons, each run `votes` times, all advancing one step per message.

    `numbers` has a row of 64-bit words for each comparison, the number's `length` bits starting at the top of the
    first word. In a step, the asker sends `fingerprints()`, the other party replies with `check(...)`, and the
    asker passes that to `advance`. A step tests two prefixes: the interval's lower end, and its midpoint.
    """

    cdef const uint64_t[:, ::1] numbers
    cdef int32_t[:, ::1] walks
    cdef Py_ssize_t count, words
    cdef int length, votes, top
    cdef uint64_t state

    def __cinit__(self, const uint64_t[:, ::1] numbers not None, int length, int votes, uint64_t seed):
        if not 0 < length <= min(64 * numbers.shape[1], 1 << 24) or votes < 1:
            raise ValueError("the numbers must hold `length` bits, and there must be a vote")
        self.numbers, self.length, self.votes, self.state = numbers, length, votes, seed
        self.count, self.words, self.top = numbers.shape[0], numbers.shape[1], int(length).bit_length()
        walks = np.zeros((self.count * votes + 1, 2), np.int32)
        walks[:, 1] = self.top
        self.walks = walks

    cdef inline uint64_t fingerprint(self, const uint64_t* number, int prefix, uint64_t* state) noexcept nogil:
        """HASH_BITS random inner products over GF(2). Both parties draw the same masks in the same order."""
        cdef uint64_t word, masks, digest = 0
        cdef int j
        prefix = min(prefix, self.length)
        if self.length <= 16:
            # Four short masks come from one random word, and their parities fold side by side.
            word = (number[0] >> 48) & (0xFFFF0000U >> prefix)
            masks = word * 0x0001000100010001ULL & next_word(state)
            masks ^= masks >> 8
            masks ^= masks >> 4
            masks ^= masks >> 2
            masks ^= masks >> 1
            return (masks & 0x0001000100010001ULL) * 0x0001000200040008ULL >> 48 & 15
        if self.length <= 32:
            word = (number[0] >> 32) & (0xFFFFFFFF00000000ULL >> prefix)
            for j in range(2):
                masks = next_word(state)
                digest = digest << 2 | __builtin_parityll(word & masks) << 1 | __builtin_parityll(word & masks >> 32)
            return digest
        while prefix > 0:
            word = number[0] if prefix >= 64 else number[0] >> (64 - prefix)
            for j in range(HASH_BITS):
                digest ^= <uint64_t>__builtin_parityll(word & next_word(state)) << j
            number += 1
            prefix -= 64
        return digest

    cdef inline uint64_t pair(self, const uint64_t* number, Walk* walk, uint64_t* state) noexcept nogil:
        """The fingerprint of the lower end, followed by the midpoint's while the interval has one."""
        cdef uint64_t lower = self.fingerprint(number, walk.low, state)
        if walk.height <= 0:
            return lower
        return lower << HASH_BITS | self.fingerprint(number, walk.low + (1 << (walk.height - 1)), state)

    cdef inline void move(self, Walk* walk, uint64_t outcome) noexcept nogil:
        """Bit 1 of `outcome` says that the lower ends differ, and bit 0 that the midpoints do."""
        cdef int32_t back = outcome >> 1, height = min(walk.height + 2 * back - 1, self.top)
        cdef int32_t span = 1 << max(height, 0)
        walk.low = (walk.low & -span) + (span & -<int32_t>((outcome == 0) & (walk.height > 0)))
        walk.height = height

    def fingerprints(self):
        cdef Writer writer = Writer()
        cdef Walk* walk = <Walk*>&self.walks[0, 0]
        cdef uint64_t pending = 0, state = self.state
        cdef Py_ssize_t i
        cdef int _vote, width, held = 0
        with nogil:
            for i in range(self.count):
                for _vote in range(self.votes):
                    width = HASH_BITS << (walk.height > 0)
                    pending = pending << width | self.pair(&self.numbers[i, 0], walk, &state)
                    held += width
                    if held > HASH_BITS * (RUN - 2):
                        writer.put(pending, held)
                        pending = held = 0
                    walk += 1
            writer.put(pending, held)
        self.state = state
        return writer.finish()

    def check(self, Bits message not None):
        """Compare the asker's fingerprints with ours, move, and return one bit for each fingerprint."""
        cdef Reader reader = Reader(message)
        cdef Writer writer = Writer()
        cdef Walk* walk = <Walk*>&self.walks[0, 0]
        cdef uint64_t difference, outcome, pending = 0, state = self.state
        cdef Py_ssize_t i
        cdef int _vote, wide, held = 0
        cdef Window window = Window(0, 0)
        with nogil:
            for i in range(self.count):
                for _vote in range(self.votes):
                    wide = walk.height > 0
                    difference = slide(reader, &window, HASH_BITS << wide)
                    difference ^= self.pair(&self.numbers[i, 0], walk, &state)
                    outcome = (difference >> HASH_BITS != 0) << 1 | (difference & 15 != 0)
                    pending = pending << (1 + wide) | outcome
                    held += 1 + wide
                    if held > 54:
                        writer.put(pending, held)
                        pending = held = 0
                    self.move(walk, outcome << (1 - wide))
                    walk += 1
            writer.put(pending, held)
        self.state = state
        close(reader, &window)
        return writer.finish()

    def advance(self, Bits reply not None):
        cdef Reader reader = Reader(reply)
        cdef Walk* walks = <Walk*>&self.walks[0, 0]
        cdef Window window = Window(0, 0)
        cdef Py_ssize_t i
        cdef int wide
        with nogil:
            for i in range(self.count * self.votes):
                wide = walks[i].height > 0
                self.move(walks + i, slide(reader, &window, 1 + wide) << (1 - wide))
        close(reader, &window)

    def verdicts(self, bint ours_greater):
        """By majority, whether our number is the greater (or else the smaller), from the first differing bit."""
        result = np.zeros(self.count, np.uint8)
        cdef uint8_t[::1] view = result
        cdef Py_ssize_t i
        cdef int vote, position, ayes
        with nogil:
            for i in range(self.count):
                ayes = 0
                for vote in range(self.votes):
                    position = self.walks[i * self.votes + vote, 0]
                    if position < self.length:
                        ayes += (self.numbers[i, position >> 6] >> (63 - (position & 63)) & 1) == ours_greater
                view[i] = 2 * ayes > self.votes
        return result


cdef struct Window:
    uint64_t bits
    int count


cdef inline uint64_t slide(Reader reader, Window* window, int width) except? 0xFFFFFFFFFFFFFFFF nogil:
    """Take up to 8 bits, through a register that is refilled 48 at a time."""
    cdef int more
    if window.count < width:
        reader.need(width - window.count)
        more = min(48, reader.length - reader.position)
        window.bits = window.bits << more | reader.take(more)
        window.count += more
    window.count -= width
    return window.bits >> window.count & ((1U << width) - 1)


cdef close(Reader reader, Window* window):
    reader.position -= window.count
    reader.finish()


@cython.final
cdef class Searches:
    """Binary searches in lockstep, each for one of `size` sorted candidates. Both parties keep one, alike.

    Search i looks among offsets[i] + table[i % rows] for the candidate nearest to the other party's number. Only
    the party that holds the table calls `thresholds`. Every search takes the same `steps` comparisons.
    """

    cdef readonly object found
    cdef readonly int steps
    cdef int64_t[::1] view
    cdef int64_t size, half

    def __cinit__(self, Py_ssize_t count, int64_t size):
        if not 0 < size < 1LL << 62:
            raise ValueError("a search needs a candidate")
        self.found = np.zeros(count, np.int64)
        self.view = self.found
        self.size, self.steps = size, int(size - 1).bit_length()
        self.half = (1LL << self.steps) >> 1

    def thresholds(self, const int64_t[:, ::1] table, const int64_t[::1] offsets, int64_t ceiling):
        """The numbers to compare with next, clipped to [0, ceiling]: midpoints between adjacent candidates."""
        cdef Py_ssize_t i, row = 0, count = self.view.shape[0]
        cdef int64_t upper, middle
        if table.shape[1] != self.size or table.shape[0] == 0 or offsets.shape[0] != count or self.half == 0:
            raise ValueError("the table does not fit these searches, or they are over")
        result = np.empty(count, np.int64)
        cdef int64_t[::1] out = result
        with nogil:
            for i in range(count):
                upper = self.view[i] + self.half
                middle = ceiling
                if 0 < upper < self.size:
                    middle = offsets[i] + ((table[row, upper - 1] + table[row, upper]) >> 1)
                out[i] = min(max(middle, 0), ceiling)
                row = row + 1 if row + 1 < table.shape[0] else 0
        return result

    def narrow(self, const uint8_t[::1] above):
        """Take one step, given whether each number is above its threshold."""
        cdef Py_ssize_t i
        if above.shape[0] != self.view.shape[0]:
            raise ValueError("there must be one outcome for each search")
        with nogil:
            for i in range(above.shape[0]):
                self.view[i] += self.half & -<int64_t>((above[i] != 0) & (self.view[i] + self.half < self.size))
        self.half >>= 1
