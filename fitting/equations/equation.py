"""One explicit equation, with the range in which it holds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fitting.equations.properties import UNITS, Function, gibbs_properties
from fitting.terms.expression import Expr, count_numbers, evaluate, names, show
from fitting.terms.jet import Array, Jet, as_jet

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Strip:
    """The states whose input `along` lies between the first and last knot, and whose input `across` lies between two
    piecewise linear functions of it. The knots rise strictly."""

    along: str
    across: str
    knots: tuple[float, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]

    def depth(self, state: Mapping[str, Array]) -> Array:
        """How far inside a state lies, in parts of the strip's width there; negative outside."""
        x, y = state[self.along], state[self.across]
        low, high = np.interp(x, self.knots, self.low), np.interp(x, self.knots, self.high)
        lengthwise = np.minimum(x - self.knots[0], self.knots[-1] - x) / (self.knots[-1] - self.knots[0])
        return np.asarray(np.minimum(lengthwise, np.minimum(y - low, high - y) / (high - low)))


@dataclass(frozen=True)
class Equation:
    """result(sum), where sum adds up coefficient times term, and terms are products of the variables.

    `where` picks the subregion. Equations of one function that belong to different regions carry the name of theirs
    as `part`; `where` then only tells apart those of the same part. `range` is a union of strips, or empty if unknown.
    """

    name: str
    function: Function
    variables: tuple[tuple[str, Expr], ...]
    terms: tuple[Expr, ...]
    coefficients: tuple[float, ...]
    result: Expr
    where: Expr | None = None
    part: str | None = None
    range: tuple[Strip, ...] = ()

    def __len__(self) -> int:
        return len(self.terms)

    def __str__(self) -> str:
        lines = [f"{self.name} = {show(self.result)}", *(f"  {name} = {show(x)}" for name, x in self.variables)]
        rows = [f"{c:+.16e} * {show(term, 5)}" for c, term in zip(self.coefficients, self.terms, strict=True)]
        return "\n".join([*lines, "  sum = " + "\n        ".join(rows)])

    @property
    def constants(self) -> int:
        """The numbers in the variables and the result: what the count of terms leaves out."""
        return count_numbers(self.result) + sum(count_numbers(x) for _, x in self.variables)

    @property
    def borrowed(self) -> list[str]:
        """The earlier saturation curves that the variables name. A state must hold their values too."""
        used = {name for _, expr in self.variables for name in names(expr)}
        return sorted(used - {*self.function.inputs, *dict(self.variables)})

    def _scope(self, state: Mapping[str, Any]) -> dict[str, Any]:
        scope = {name: state[name] for name in (*self.function.inputs, *self.borrowed)}
        for name, expr in self.variables:
            scope[name] = evaluate(expr, scope)
        return scope

    def _value(self, state: Mapping[str, Any]) -> Any:
        with np.errstate(all="ignore"):
            scope = self._scope(state)
            total = sum(c * evaluate(term, scope) for c, term in zip(self.coefficients, self.terms, strict=True))
            return evaluate(self.result, scope | {"sum": total})

    def _zeros(self, state: Mapping[str, Array]) -> Array:
        return np.zeros(np.shape(state[self.function.inputs[0]]))

    def value(self, state: Mapping[str, Array]) -> Array:
        """The output at states given as arrays of one shape, term by term and with no test of the range."""
        return np.asarray(self._value(state) + self._zeros(state))

    def jet(self, state: Mapping[str, Array], order: tuple[str, ...] | None = None) -> Jet:
        """The output with its derivatives in the inputs, which are taken in `order` if that is given."""
        first, *rest = order or self.function.inputs
        seeds = {first: Jet(state[first], a=1.0)} | {name: Jet(state[name], b=1.0) for name in rest}
        return Jet(*[part + self._zeros(state) for part in as_jet(self._value(seeds)).parts])

    def gibbs_properties(self, state: Mapping[str, Array]) -> dict[str, Array]:
        """Every property, if this equation is a g(T,p)."""
        return gibbs_properties(self.jet(state, ("T", "p")), state["T"], state["p"])

    def applies(self, state: Mapping[str, Array]) -> Mask:
        with np.errstate(all="ignore"):
            holds = True if self.where is None else evaluate(self.where, self._scope(state))
        return np.asarray(holds & (self._zeros(state) == 0))

    def depth(self, state: Mapping[str, Array]) -> Array:
        """At least 0 inside the range; negative or NaN outside."""
        if not self.range:
            return self._zeros(state)
        with np.errstate(all="ignore"):
            return np.asarray(np.max([strip.depth(state) for strip in self.range], axis=0))


@dataclass(frozen=True)
class Chain:
    """A function that is answered by others in turn, such as T(h,s) by p(h,s) and T(p,h)."""

    function: Function
    via: tuple[Function, ...]


def box(function: Function, strips: Sequence[Strip]) -> str:
    """The box around a range."""
    spans: dict[str, list[float]] = {name: [] for name in function.inputs}
    for strip in strips:
        spans[strip.along] += strip.knots
        spans[strip.across] += [*strip.low, *strip.high]
    sides = [f"{name} from {min(x):.6g} to {max(x):.6g} {UNITS[name]}" for name, x in spans.items() if x]
    return ", ".join(sides) or "not recorded"
