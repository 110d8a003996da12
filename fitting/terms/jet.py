"""Exact first and second derivatives in two inputs, carried through arithmetic."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Jet:
    """A value with its derivatives in the inputs a and b. Each is a float or an array."""

    value: Any
    a: Any = 0.0
    b: Any = 0.0
    aa: Any = 0.0
    ab: Any = 0.0
    bb: Any = 0.0

    # Makes `array * jet` call our method, not broadcast over an object.
    __array_ufunc__ = None

    @property
    def parts(self) -> tuple[Any, ...]:
        return self.value, self.a, self.b, self.aa, self.ab, self.bb

    def _chain(self, f: Any, slope: Any, bend: Any) -> "Jet":
        a, b = self.a, self.b
        return Jet(
            f,
            slope * a,
            slope * b,
            slope * self.aa + bend * a * a,
            slope * self.ab + bend * a * b,
            slope * self.bb + bend * b * b,
        )

    def __add__(self, other: Any) -> "Jet":
        if isinstance(other, Jet):
            return Jet(*[x + y for x, y in zip(self.parts, other.parts, strict=True)])
        return Jet(self.value + other, *self.parts[1:])

    def __mul__(self, other: Any) -> "Jet":
        if not isinstance(other, Jet):
            return Jet(*[x * other for x in self.parts])
        f, g = self, other
        return Jet(
            f.value * g.value,
            f.a * g.value + f.value * g.a,
            f.b * g.value + f.value * g.b,
            f.aa * g.value + 2 * f.a * g.a + f.value * g.aa,
            f.ab * g.value + f.a * g.b + f.b * g.a + f.value * g.ab,
            f.bb * g.value + 2 * f.b * g.b + f.value * g.bb,
        )

    __radd__ = __add__
    __rmul__ = __mul__

    def __neg__(self) -> "Jet":
        return self * -1.0

    def __sub__(self, other: Any) -> "Jet":
        return self.__add__(-other)

    def __rsub__(self, other: Any) -> "Jet":
        return (-self).__add__(other)

    def __truediv__(self, other: Any) -> "Jet":
        return self * (other**-1.0 if isinstance(other, Jet) else np.divide(1.0, other))

    def __rtruediv__(self, other: Any) -> "Jet":
        return (self**-1.0).__mul__(other)

    def __pow__(self, n: Any) -> "Jet":
        if np.ndim(n) == 0 and n in (0, 1):  # the general rule would give 0 * inf where the value is 0
            return self if n else Jet(1.0)
        x = np.asarray(self.value)
        return self._chain(x**n, n * x ** (n - 1), n * (n - 1) * x ** (n - 2))

    def log(self) -> "Jet":
        slope = np.divide(1.0, self.value)
        return self._chain(np.log(self.value), slope, -slope * slope)

    def exp(self) -> "Jet":
        f = np.exp(self.value)
        return self._chain(f, f, f)

    def sqrt(self) -> "Jet":
        return self**0.5


def as_jet(value: Any) -> Jet:
    return value if isinstance(value, Jet) else Jet(value)
