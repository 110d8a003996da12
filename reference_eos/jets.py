"""Values that carry their first and second derivatives in two variables, so that a potential is stated only once."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .points import Array

# Enough points to hide NumPy's overhead, few enough for a table of powers to stay in the cache.
_CHUNK = 1024


@dataclass(frozen=True)
class Jet:
    """Rows f, f_a, f_b, f_aa, f_ab and f_bb, one column a point."""

    rows: Array

    # Otherwise a NumPy scalar on the left would try to broadcast over the jet.
    __array_ufunc__ = None

    @staticmethod
    def variables(first: Array, second: Array) -> tuple[Jet, Jet]:
        """Two variables, with a and b their logarithms: derivatives then keep the size of the value."""
        rows = np.zeros((2, 6, first.size))
        rows[0, [0, 1, 3]] = first
        rows[1, [0, 2, 5]] = second
        return Jet(rows[0]), Jet(rows[1])

    def through(self, value: Array, slope: Array, curvature: Array) -> Jet:
        """The chain rule, for a function with these derivatives at the jet's value."""
        rows = slope * self.rows
        rows[0] = value
        bent = curvature * self.rows[1:3]
        rows[3:5] += bent[0] * self.rows[1:3]
        rows[5] += bent[1] * self.rows[2]
        return Jet(rows)

    def __add__(self, other: Jet | float) -> Jet:
        if isinstance(other, Jet):
            return Jet(self.rows + other.rows)
        rows = self.rows.copy()
        rows[0] += other
        return Jet(rows)

    def __mul__(self, other: Jet | float) -> Jet:
        if not isinstance(other, Jet):
            return Jet(self.rows * other)
        f, g = self.rows, other.rows
        rows = f[0] * g
        rows[1:] += g[0] * f[1:]
        rows[3:] += _crossed(f, g)
        return Jet(rows)

    def __pow__(self, exponent: float) -> Jet:
        x = self.rows[0]
        if exponent in (0, 1):  # the general rule would give 0 * inf at x = 0
            return self if exponent else 0 * self + 1
        return self.through(
            x**exponent, exponent * x ** (exponent - 1), exponent * (exponent - 1) * x ** (exponent - 2)
        )

    def __neg__(self) -> Jet:
        return Jet(-self.rows)

    def __sub__(self, other: Jet | float) -> Jet:
        return self + -other

    def __rsub__(self, other: float) -> Jet:
        return -self + other

    def __truediv__(self, other: Jet | float) -> Jet:
        return self * (1 / other)

    def __rtruediv__(self, other: float) -> Jet:
        inverse = 1 / self.rows[0]
        value = other * inverse
        return self.through(value, -value * inverse, 2 * value * inverse * inverse)

    __radd__ = __add__
    __rmul__ = __mul__


def _crossed(f: Array, g: Array) -> Array:
    return np.array([2 * f[1] * g[1], f[1] * g[2] + f[2] * g[1], 2 * f[2] * g[2]])


def exp(x: Jet) -> Jet:
    value = np.exp(x.rows[0])
    return x.through(value, value, value)


def expm1(x: Jet) -> Jet:
    slope = np.exp(x.rows[0])
    return x.through(np.expm1(x.rows[0]), slope, slope)


def log(x: Jet) -> Jet:
    # Dividing first avoids 1/x**2, which overflows for the density of a very thin gas.
    rows = x.rows / x.rows[0]
    rows[0] = np.log(x.rows[0])
    rows[3:] -= _crossed(rows, rows) / 2
    return Jet(rows)


class Series:
    """The sum of n x**i y**j over whole exponents."""

    def __init__(self, n: Sequence[float], i: Sequence[int], j: Sequence[int]) -> None:
        self._i, self._j = a, b = np.array(i, dtype=np.intp), np.array(j, dtype=np.intp)
        self._weights = np.array(n) * np.array([np.ones(len(n)), a, b, a * a, a * b, b * b])
        self._spans = [(min(0, *exponents), max(1, *exponents)) for exponents in (i, j)]

    def in_logarithms(self, x: Array, y: Array) -> Array:
        """The rows of the sum's jet in ln x and ln y."""
        rows = np.empty((6, x.size))
        for first in range(0, x.size, _CHUNK):
            chunk = slice(first, first + _CHUNK)
            terms = _powers(x[chunk], *self._spans[0])[self._i]
            terms *= _powers(y[chunk], *self._spans[1])[self._j]
            rows[:, chunk] = self._weights @ terms
        return rows

    def __call__(self, x: Jet, y: Jet) -> Jet:
        f, f_x, f_y, f_xx, f_xy, f_yy = self.in_logarithms(x.rows[0], y.rows[0])
        a, b = log(x).rows, log(y).rows
        rows = f_x * a + f_y * b
        rows[0] = f
        rows[3:] += (_crossed(a, f_xx * a[:3] + f_xy * b[:3]) + _crossed(b, f_xy * a[:3] + f_yy * b[:3])) / 2
        return Jet(rows)


def _powers(x: Array, lowest: int, highest: int) -> Array:
    """Row k is x**k, with negative k counted from the end. Products are faster than exp(k ln x), and more precise."""
    table = np.empty((highest - lowest + 1, x.size))
    table[0] = 1
    _fill(table[1 : highest + 1], x)
    if lowest:
        _fill(table[:highest:-1], 1 / x)
    return table


def _fill(table: Array, x: Array) -> None:
    table[0] = x
    done = 1
    while done < len(table):
        count = min(done, len(table) - done)
        np.multiply(table[:count], table[done - 1], out=table[done : done + count])
        done += count
