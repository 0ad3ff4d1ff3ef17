"""Points on the wire, in the clear or rounded to powers, and the weights that go with them."""

import math
from dataclasses import dataclass

import numpy as np

from netsim.clustering.coreset import Coreset
from netsim.clustering.distance import Array
from netsim.primitives.problem import Problem
from netsim.wire import Bits, Reader, Writer
from netsim.wire.codes import decode, read_counts, read_sparse, read_weights, write_counts, write_sparse, write_weights


@dataclass(frozen=True)
class GridCode:
    """Integer coordinates in [low, low + 2^width), at `width` bits each. The count is not recorded."""

    d: int
    width: int
    low: int = 0

    def write(self, writer: Writer, points: Array) -> Writer:
        return writer.uints(points.astype(np.int64) - self.low, self.width)

    def read(self, reader: Reader, count: int) -> Array:
        return np.asarray(reader.uints(count * self.d, self.width) + self.low, np.float64).reshape(count, self.d)


@dataclass(frozen=True)
class PowerCode:
    """Each coordinate of `origin + step × point` rounded to the nearest power of `base`, with a sign, or zero."""

    d: int
    base: float
    origin: Array | float = 0.0
    step: float = 1.0

    def write(self, writer: Writer, points: Array) -> Writer:
        values = (self.origin + self.step * points.astype(np.float64)).ravel()
        sizes = np.abs(values[values != 0])
        below = np.floor(np.log(sizes) / math.log(self.base))
        exponents = (below + (sizes > self.base**below * (1 + self.base) / 2)).astype(np.int64)
        top, signed = int(exponents.max()) if len(sizes) else 0, bool((values < 0).any())
        symbols = np.zeros(len(values), np.int64)
        symbols[values != 0] = top - exponents + 1
        write_counts(writer.signed(top).flag(signed), symbols)
        return writer.uints(values[values != 0] < 0, 1) if signed else writer

    def read(self, reader: Reader, count: int) -> Array:
        top, signed = reader.signed(), reader.flag()
        symbols = read_counts(reader, count * self.d)
        values = np.where(symbols > 0, self.base ** (top + 1.0 - symbols), 0.0)
        if signed:
            values[symbols > 0] *= 1 - 2 * reader.uints(int((symbols > 0).sum()), 1)
        points: Array = (values.reshape(count, self.d) - self.origin) / self.step
        return points


PointCode = GridCode | PowerCode


def grid_code(problem: Problem) -> GridCode:
    return GridCode(problem.d, problem.width)


def write_points(writer: Writer, points: Array, code: PointCode) -> Writer:
    """Any number of points. None at all take one bit: the paper's ⊥."""
    writer.gamma(len(points))
    return code.write(writer, points) if len(points) else writer


def read_points(reader: Reader, code: PointCode) -> Array:
    count = reader.gamma()
    return code.read(reader, count) if count else np.zeros((0, code.d))


def write_coreset(writer: Writer, coreset: Coreset, code: PointCode) -> Writer:
    """Points with 16-bit weights. If all the weights are 1, one bit says so instead."""
    kept = coreset.weights != 0
    weights = coreset.weights[kept]
    plain = (weights == 1).all()
    write_points(writer, coreset.points[kept], code).flag(plain)
    return writer if plain else write_weights(writer, weights)


def read_coreset(reader: Reader, code: PointCode) -> Coreset:
    points = read_points(reader, code)
    return Coreset(points, np.ones(len(points)) if reader.flag() else read_weights(reader, len(points)))


def write_sizes(writer: Writer, sizes: Array, weighted: bool) -> Writer:
    """A site's weight in each cluster: exact counts, or 16 bits for each cluster that is not empty."""
    return write_weights(write_sparse(writer, sizes > 0), sizes[sizes > 0]) if weighted else write_sparse(writer, sizes)


def read_sizes(reader: Reader, count: int, weighted: bool) -> Array:
    sizes = read_sparse(reader, count).astype(np.float64)
    if weighted:
        sizes[sizes > 0] = read_weights(reader, int((sizes > 0).sum()))
    return sizes


@dataclass(frozen=True)
class SizesSum:
    """Sizes, as they are added up along a tree."""

    count: int
    weighted: bool

    def add(self, parts: list[Array]) -> Array:
        total: Array = np.sum(parts, axis=0)
        return total

    def encode(self, value: Array) -> Bits:
        return write_sizes(Writer(), value, self.weighted).finish()

    def decode(self, payload: Bits) -> Array:
        return decode(payload, read_sizes, self.count, self.weighted)
