from libc.math cimport pow, sqrt
from libc.stdint cimport uint16_t, uint64_t

ctypedef fused stored:
    uint16_t
    float
    double

ctypedef fused real:
    float
    double


cdef inline double to_power(double squared, double z) noexcept nogil:
    if z == 2:
        return squared
    return sqrt(squared) if z == 1 else pow(squared, z / 2)


cdef inline uint64_t next_word(uint64_t* state) noexcept nogil:
    """SplitMix64 (Steele, Lea and Flood, 2014)."""
    state[0] += 0x9E3779B97F4A7C15ULL
    cdef uint64_t x = state[0]
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ULL
    x = (x ^ (x >> 27)) * 0x94D049BB133111EBULL
    return x ^ (x >> 31)


cdef inline double next_uniform(uint64_t* state) noexcept nogil:
    """Uniform on [0, 1)."""
    return (next_word(state) >> 11) * (1.0 / 9007199254740992.0)
