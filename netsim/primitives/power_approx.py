"""PowerApprox: a number as the exponent of the next power of a base. Zero has the exponent None."""

import math

import numpy as np

from netsim.clustering.distance import Array
from netsim.clustering.sampling import round_fairly
from netsim.wire import DecodeError, Reader, Writer
from netsim.wire.codes import read_counts, write_counts

_ZERO = 2  # zero's symbol comes after "unchanged" and "one lower", the usual reports of a falling cost


def power_approx(value: float, base: float = 2) -> int | None:
    """The i with `value` ≤ `base`^i < base × value.

    >>> from netsim.primitives.power_approx import power_approx
    >>> power_approx(5), power_approx(8), power_approx(0.2), power_approx(0)
    (3, 3, -2, None)
    """
    if not (base > 1 and 0 <= value < math.inf):
        raise ValueError(f"PowerApprox needs a base above 1 and a finite value, zero or more; not {base}, {value}")
    if value == 0:
        return None
    exponent = math.ceil(math.log(value, base))
    return exponent + (power_value(exponent, base) < value) - (power_value(exponent - 1, base) >= value)


def power_value(exponent: int | None, base: float = 2) -> float:
    try:
        return 0.0 if exponent is None else math.pow(base, exponent)
    except OverflowError:
        raise DecodeError(f"no number has the exponent {exponent}") from None


def write_power(writer: Writer, exponent: int | None, near: int | None = None) -> Writer:
    """An exponent, in fewer bits the closer it is to `near`."""
    if exponent is None:
        return writer.gamma(_ZERO)
    change = exponent - (near or 0)
    symbol = 2 * change if change >= 0 else -2 * change - 1
    return writer.gamma(symbol + (symbol >= _ZERO))


def read_power(reader: Reader, near: int | None = None) -> int | None:
    symbol = reader.gamma()
    if symbol == _ZERO:
        return None
    symbol -= symbol > _ZERO
    return (near or 0) + (symbol >> 1 ^ -(symbol & 1))


def write_powers(writer: Writer, values: Array, base: float, rng: np.random.Generator | None = None) -> Writer:
    """Numbers that may be zero, each rounded up to a power; or, given `rng`, up or down so as to be unbiased."""
    positive = values > 0
    kept = values[positive]
    if rng is None:
        exponents = np.ceil(np.log(kept) / math.log(base) - 1e-9).astype(np.int64)
    else:
        below = np.floor(np.log(kept) / math.log(base))
        exponents = below.astype(np.int64) + round_fairly((kept / base**below - 1) / (base - 1), rng)
    writer.flag(len(kept) < len(values))
    if len(kept) < len(values):
        writer.uints(positive, 1)
    if len(kept):
        write_counts(writer.signed(least := int(exponents.min())), exponents - least)
    return writer


def read_powers(reader: Reader, count: int, base: float) -> Array:
    positive = reader.uints(count, 1) == 1 if reader.flag() else np.ones(count, bool)
    values = np.zeros(count)
    if positive.any():
        least = power_value(reader.signed(), base)
        values[positive] = least * base ** read_counts(reader, int(positive.sum())).astype(np.float64)
    return values
