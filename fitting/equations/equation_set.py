"""A set of equations, called by property: `steam.T(p=3e6, h=3e6)`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fitting.equations.equation import Equation, Mask
from fitting.equations.properties import FROM_GIBBS, GIBBS, UNITS, Function
from fitting.errors import InputError, RangeError
from fitting.terms.jet import Array

_RECIPROCAL = {"v": "rho", "rho": "v"}
_Answer = tuple[Array, Mask]


@dataclass(frozen=True)
class Chain:
    """A function that is answered by others in turn, such as T(h,s) by p(h,s) and T(p,h)."""

    function: Function
    via: tuple[Function, ...]


@dataclass(frozen=True)
class Measured:
    """The verified error of one property of an equation, or of a chain, seam or fixed point.

    `kind` is state, consistency, chain, seam, point or stability. `ratio` and `rms` are error/tolerance; `error` and
    `tolerance`, in SI, belong to the state `at`, where the ratio peaks. `largest` and `largest_relative` are the
    largest errors anywhere, whatever the tolerance there. An equation that is undefined somewhere has infinite errors.
    """

    name: str
    kind: str
    equations: tuple[str, ...]
    output: str
    ratio: float
    rms: float
    error: float
    tolerance: float
    largest: float
    largest_relative: float
    at: Mapping[str, float]
    states: int

    @property
    def met(self) -> bool:
        return self.ratio <= 1


def choose(pieces: Sequence[Equation], state: Mapping[str, Array]) -> NDArray[np.intp]:
    """For each state the index of the piece that answers it, or -1: the first whose condition holds, in the part
    whose range the state lies deepest in."""
    applies = np.array([piece.applies(state) for piece in pieces])
    if len({piece.part for piece in pieces}) > 1:
        depth = np.where(applies, [piece.depth(state) for piece in pieces], -np.inf)
        parts = np.array([str(piece.part) for piece in pieces])
        applies &= parts[:, None] == parts[depth.argmax(axis=0)]
    return np.where(applies.any(axis=0), applies.argmax(axis=0), -1)


def _piecewise(pieces: Sequence[Equation], output: str, state: Mapping[str, Array]) -> _Answer:
    owner = choose(pieces, state)
    values, inside = np.full(len(owner), np.nan), np.zeros(len(owner), bool)
    for index, piece in enumerate(pieces):
        # A state that no condition claims is outside the range; the last piece extrapolates to it.
        mine = (owner == index) | ((owner < 0) & (index == len(pieces) - 1))
        here = {name: state[name][mine] for name in piece.function.inputs}
        values[mine] = piece.value(here) if output == piece.function.output else piece.gibbs_properties(here)[output]
        inside[mine] = piece.depth(here) >= 0
    return values, inside & (owner >= 0)


def _call(what: str, answer: Callable[[dict[str, Array]], _Answer], outside: str, inputs: Mapping[str, Any]) -> Any:
    if outside not in ("raise", "nan", "extrapolate"):
        raise InputError(f'outside={outside!r}: use "raise", "nan" or "extrapolate"')
    try:
        arrays = np.broadcast_arrays(*[np.asarray(x, float) for x in inputs.values()])
    except (TypeError, ValueError) as error:
        raise InputError(f"{what}: give numbers in SI, or arrays of them that broadcast ({error})") from None
    state = {name: x.ravel() for name, x in zip(inputs, arrays, strict=True)}
    values, inside = answer(state)
    if outside != "extrapolate" and not inside.all():
        if outside == "raise":
            first = ", ".join(f"{name} = {x[inside.argmin()]:.9g} {UNITS[name]}" for name, x in state.items())
            more = f", like {(~inside).sum() - 1} more of these states," if (~inside).sum() > 1 else ""
            raise RangeError(
                f"{what}: {first}{more} is outside the range of the equations; "
                'derive them for a wider region, or pass outside="nan" or outside="extrapolate"'
            )
        values[~inside] = np.nan
    return values.reshape(arrays[0].shape) if arrays[0].ndim else float(values[0])


@dataclass(frozen=True)
class NamedEquation:
    """One equation of a set, as `steam["T2a(p,h)"]` gives it. Call it with its inputs; print it to read it."""

    _equation: Equation

    def __len__(self) -> int:
        return len(self._equation)

    def __repr__(self) -> str:
        return str(self._equation)

    def __call__(self, *, outside: str = "raise", **inputs: ArrayLike) -> Any:
        name, function = self._equation.name, self._equation.function
        if set(inputs) != set(function.inputs):
            raise InputError(f"{name} takes {' and '.join(function.inputs)} as keywords")

        def answer(state: dict[str, Array]) -> _Answer:
            return self._equation.value(state), self._equation.depth(state) >= 0

        return _call(name, answer, outside, inputs)


@dataclass(frozen=True, repr=False)
class EquationSet:
    """Derived equations. Each property is a method that takes its inputs as keywords, in SI, as scalars or as arrays
    that broadcast. Outside the range it raises, unless `outside` is "nan" or "extrapolate".

    `met` says whether every tolerance was verified; it is None for a file that does not say. `_record` holds the
    file's other keys as they stand: description, job, reference, seed, effort, versions, lengths.
    """

    name: str
    _equations: tuple[Equation, ...]
    _chains: tuple[Chain, ...] = ()
    met: bool | None = None
    _errors: tuple[Measured, ...] = ()
    _record: Mapping[str, Any] = field(default_factory=dict)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{equation.name} in {len(equation)} terms" for equation in self._equations)
        return f"<{self.name}{' (tolerances NOT met)' if self.met is False else ''}: {sizes}>"

    def __getitem__(self, name: str) -> NamedEquation:
        for equation in self._equations:
            if equation.name == name:
                return NamedEquation(equation)
        raise KeyError(f"{self.name} has no equation {name!r}; it has {', '.join(e.name for e in self._equations)}")

    def __getattr__(self, output: str) -> Callable[..., Any]:
        if output not in UNITS:
            raise AttributeError(f"{output!r} is not a property; use one of {', '.join(UNITS)}")
        return partial(self._property, output)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *UNITS]

    def _property(self, output: str, /, *, outside: str = "raise", **inputs: ArrayLike) -> Any:
        wanted = Function(output, tuple(inputs))
        answer = self._route(wanted)
        if answer is None:
            offered = [str(x.function) for x in self._equations] + [str(x.function) for x in self._chains]
            also = f", and from g(T,p) {', '.join(FROM_GIBBS[1:])}" if self._pieces(GIBBS) else ""
            raise InputError(f"{self.name} has no {wanted}; it has {', '.join(dict.fromkeys(offered))}{also}")
        return _call(str(wanted), answer, outside, inputs)

    def _pieces(self, function: Function) -> list[Equation]:
        return [equation for equation in self._equations if equation.function.same_as(function)]

    def _direct(self, wanted: Function) -> Callable[[dict[str, Array]], _Answer] | None:
        pieces = self._pieces(wanted)
        if not pieces and wanted.output in FROM_GIBBS and set(wanted.inputs) == {"T", "p"}:
            pieces = self._pieces(GIBBS)
        if sum(piece.where is None and piece.part is None for piece in pieces) > 1:
            names = ", ".join(f'["{piece.name}"]' for piece in pieces)
            raise InputError(f"{self.name} does not say where each {wanted} holds; call one by name: {names}")
        return partial(_piecewise, pieces, wanted.output) if pieces else None

    def _chained(self, chain: Chain, state: dict[str, Array]) -> _Answer:
        # Only the first link tests the range: the later ones get inputs that carry its error.
        known, inside = dict(state), []
        for link in chain.via:
            known[link.output], within = (self._direct(link) or _missing(link))(known)
            inside.append(within)
        return known[chain.function.output], inside[0]

    def _route(self, wanted: Function, swap: bool = True) -> Callable[[dict[str, Array]], _Answer] | None:
        if direct := self._direct(wanted):
            return direct
        for chain in self._chains:
            if chain.function.same_as(wanted):
                return partial(self._chained, chain)
        swapped = Function(
            _RECIPROCAL.get(wanted.output, wanted.output), tuple(_RECIPROCAL.get(x, x) for x in wanted.inputs)
        )
        other = self._route(swapped, swap=False) if swap else None
        if other is None:
            return None

        def through_reciprocal(state: dict[str, Array]) -> _Answer:
            with np.errstate(divide="ignore"):
                values, inside = other(state | {_RECIPROCAL[k]: 1 / x for k, x in state.items() if k in _RECIPROCAL})
                return 1 / values if wanted.output in _RECIPROCAL else values, inside

        return through_reciprocal


def _missing(link: Function) -> Any:
    raise InputError(f"a chain goes through {link}, which the set does not have")
