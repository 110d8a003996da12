"""A bank of terms: products of powers of factors, in a frame of variables whose shifts may be tuned."""

from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from fitting.terms.expression import Call, Expr, Name, Number, solve_for
from fitting.terms.jet import Array

MAX_CONSTANTS = 16
FLUID_CONSTANTS = ("Tc", "pc", "rhoc", "R")


@dataclass(frozen=True)
class Shift:
    """A number of the frame that the search tunes. It starts between `low` and `high`; if they are equal it is fixed."""

    name: str
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class Bank:
    """Term i is the product over j of factors[j] ** exponents[i, j].

    The variables are evaluated in order and may name the inputs, the shifts and the `FLUID_CONSTANTS`. So may `result`,
    which names `sum` once; for g(T,p) it is proportional to `sum`. Factors name variables or inputs and hold no sum.
    """

    name: str
    variables: tuple[tuple[str, Expr], ...]
    factors: tuple[Expr, ...]
    exponents: Array
    result: Expr
    shifts: tuple[Shift, ...] = ()
    description: str = ""

    def __len__(self) -> int:
        return len(self.exponents)

    def term(self, index: int) -> Expr:
        powers = [
            factor if n == 1 else Call("**", (factor, Number(float(n))))
            for factor, n in zip(self.factors, self.exponents[index], strict=True)
            if n
        ]
        return reduce(lambda a, b: Call("*", (a, b)), powers) if powers else Number(1.0)

    @cached_property
    def inverse(self) -> Expr:
        """The sum that gives the output `result`."""
        return solve_for("sum", self.result, Name("result"))

    @cached_property
    def places(self) -> Array:
        """Each exponent's rank among those of its factor, counted from 0: terms are neighbours if these are close."""
        ranks = np.empty_like(self.exponents)
        for j, column in enumerate(self.exponents.T):
            ladder = np.union1d(column, [0.0])
            ranks[:, j] = np.searchsorted(ladder, column) - np.searchsorted(ladder, 0.0)
        return ranks
