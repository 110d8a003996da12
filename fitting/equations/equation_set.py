"""A set of equations, called by property: `steam.T(p=3e6, h=3e6)`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fitting.equations.equation import Chain, Equation, box
from fitting.equations.evaluator import Evaluator
from fitting.equations.program import Program, Route
from fitting.equations.properties import FROM_GIBBS, GIBBS, UNITS, Function
from fitting.equations.whole import CURVES, PHASES, Phases, Surface
from fitting.equations.whole_program import WholeProgram
from fitting.errors import InputError, RangeError
from fitting.terms.jet import Array

__all__ = ["Chain", "EquationSet", "Measured", "NamedEquation", "State", "choose"]


@dataclass(frozen=True)
class Measured:
    """The verified error of one property of an equation, or of a chain, seam or fixed point.

    `kind` is state, consistency, chain, seam, point or stability, and in a whole-fluid set also saturation, wet, jump
    or monotony. `ratio` and `rms` are error/tolerance; `error` and `tolerance`, in SI, belong to the state `at`, where
    the ratio peaks. `largest` and `largest_relative` are the largest errors anywhere, whatever the tolerance there.
    An equation that is undefined somewhere has infinite errors.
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


class _Answer:
    """A route, ready to be called. Each builds its own graphs, so threads share nothing that is still growing."""

    def __init__(self, what: str, route: Route, phases: Phases | None) -> None:
        self.what, self.function, self.inputs = what, route.function, route.function.inputs
        ranged: Sequence[Equation | Surface] = phases.surfaces if phases else route.pieces
        self.strips = [y for x in ranged if set(x.function.inputs) == set(self.inputs) for y in x.range]
        self.value, self.inside = Evaluator(route.value), Evaluator(route.inside) if route.inside else None

    def __call__(self, inputs: Mapping[str, Any], outside: str) -> Any:
        if outside not in ("raise", "nan", "extrapolate"):
            raise InputError(f'outside={outside!r}: use "raise", "nan" or "extrapolate"')
        test = None if outside == "extrapolate" else self.inside
        given = [inputs[name] for name in self.inputs]
        try:
            if all(isinstance(x, (float, int)) for x in given):
                given = list(map(float, given))
                if test is None or test.scalar(*given):
                    return self.value.scalar(*given)
            arrays = np.broadcast_arrays(*[np.asarray(x, float) for x in given])
        except (TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{self.what}: give numbers in SI, or arrays of them that broadcast ({error})") from None
        state = [np.require(x.ravel(), requirements=["C", "A"]) for x in arrays]
        inside = None if test is None else test.array(state)
        if inside is not None and outside == "raise" and not inside.all():
            raise self._refusal(state, inside)
        values = self.value.array(state)
        if inside is not None and outside == "nan":
            values[~inside] = np.nan
        return values.reshape(arrays[0].shape) if arrays[0].ndim else float(values[0])

    def _refusal(self, state: Sequence[Array], inside: NDArray[np.bool_]) -> RangeError:
        pairs = zip(self.inputs, state, strict=True)
        first = ", ".join(f"{name} = {x[inside.argmin()]:.9g} {UNITS[name]}" for name, x in pairs)
        more = f", like {(~inside).sum() - 1} more of these states," if (~inside).sum() > 1 else ""
        extent = f", which is the job's region within {box(self.function, self.strips)}" if self.strips else ""
        return RangeError(
            f"{self.what}: {first}{more} is outside the range of the equations{extent}; "
            "check the units and the phase, derive them for another region, "
            'or pass outside="nan" or outside="extrapolate"'
        )


class _Cache(dict[Any, _Answer]):
    """Generated code cannot be pickled, so a copy starts empty."""

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _Cache, ()


@dataclass(frozen=True)
class State:
    """States of a whole-fluid set, as floats or arrays. `phase` is "liquid", "wet", "vapour" or, from the critical
    pressure up, "supercritical"; it is "" where the properties are NaN. What the set cannot give is None."""

    phase: Any
    p: Any
    x: Any
    T: Any = None
    v: Any = None
    rho: Any = None
    h: Any = None
    s: Any = None
    u: Any = None
    g: Any = None


@dataclass(frozen=True)
class NamedEquation:
    """One equation of a set, as `steam["T2a(p,h)"]` gives it. Call it with its inputs; print it to read it."""

    _equation: Equation
    _set: "EquationSet" = field(compare=False)

    def __len__(self) -> int:
        return len(self._equation)

    def __repr__(self) -> str:
        return str(self._equation)

    def __call__(self, *, outside: str = "raise", **inputs: ArrayLike) -> Any:
        name, function = self._equation.name, self._equation.function
        if set(inputs) != set(function.inputs):
            raise InputError(f"{name} takes {' and '.join(function.inputs)} as keywords")
        answers = self._set._answers
        if name not in answers:
            answers[name] = _Answer(name, self._set._program().named(self._equation), self._set._phases)
        return answers[name](inputs, outside)


@dataclass(frozen=True, repr=False)
class EquationSet:
    """Derived equations. Each property is a method that takes its inputs as keywords, in SI, as scalars or as arrays
    that broadcast. Outside the range it raises, unless `outside` is "nan" or "extrapolate".

    `met` says whether every tolerance was verified; it is None for a file that does not say. `_record` holds the
    file's other keys as they stand: description, job, reference, seed, effort, versions, lengths. `_against_reference`
    holds the errors of backward equations whose inputs come from the reference, not from the set's forward equations.
    """

    name: str
    _equations: tuple[Equation, ...]
    _chains: tuple[Chain, ...] = ()
    met: bool | None = None
    _errors: tuple[Measured, ...] = ()
    _record: Mapping[str, Any] = field(default_factory=dict)
    _phases: Phases | None = None
    _against_reference: tuple[Measured, ...] = ()

    def __repr__(self) -> str:
        sizes = ", ".join(f"{equation.name} in {len(equation)} terms" for equation in self._equations)
        return f"<{self.name}{' (tolerances NOT met)' if self.met is False else ''}: {sizes}>"

    def __getitem__(self, name: str) -> NamedEquation:
        for equation in self._equations:
            if equation.name == name:
                return NamedEquation(equation, self)
        raise KeyError(f"{self.name} has no equation {name!r}; it has {', '.join(e.name for e in self._equations)}")

    def __getattr__(self, output: str) -> Callable[..., Any]:
        # Unpickling asks for private names before there is a record.
        if output not in UNITS and (output.startswith("_") or output not in self._record.get("columns", ())):
            remedy = f'call the curve as result["{output}"]' if output in CURVES else f"use one of {', '.join(UNITS)}"
            raise AttributeError(f"{output!r} is not a property; {remedy}")
        return partial(self._property, output)

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *UNITS, *self._record.get("columns", ())]

    def derivative(self, output: str, along: str, /, *, outside: str = "raise", **inputs: ArrayLike) -> Any:
        """A first derivative in one input, at a constant other: `derivative("rho", "p", p=p, h=h)` is (d rho/dp)_h.
        `output` is a property, or the name of an equation or curve."""
        key = ("derivative", output, along, *inputs)
        if key not in self._answers:
            if along not in inputs:
                raise InputError(f"derivative of {output} in {along}: {along} must be among the inputs, as a keyword")
            named = [x for x in self._equations if x.name == output and set(x.function.inputs) == set(inputs)]
            route = self._program().named(named[0]) if named else self._route(Function(output, tuple(inputs)))
            self._answers[key] = _Answer(
                f"d{output}/d{along}", replace(route, value=route.value.derivative(along)), self._phases
            )
        return self._answers[key](inputs, outside)

    def state(self, *, outside: str = "raise", **inputs: ArrayLike) -> State:
        """The phase and every property that a whole-fluid set gives from p and h, or from p and s."""
        key = ("phase", *inputs)
        if key not in self._answers:
            program, Y = self._program(), "".join(set(inputs) - {"p"})
            phase = program.phase(Y) if isinstance(program, WholeProgram) and "p" in inputs else None
            if phase is None:
                raise InputError(
                    f"{self.name} has no state({', '.join(inputs)}); state takes p and h, or p and s, "
                    'and needs a set derived with phase = "all" and an equation in those inputs'
                )
            for output in ("T", "v", "h", "s"):
                if output != Y and (route := program.route(Function(output, ("p", Y)))):
                    self._answers[output, *inputs] = _Answer(str(route.function), route, self._phases)
            self._answers[key] = _Answer("state", phase, self._phases)
        number = np.nan_to_num(self._answers[key](inputs, outside)).astype(int)
        outputs = ["x", *(x for x in ("T", "v", "h", "s") if (x, *inputs) in self._answers)]
        found: dict[str, Any] = {x: self._property(x, outside="extrapolate", **inputs) for x in outputs} | inputs
        found = {name: np.where(number > 0, np.asarray(x, float), np.nan) for name, x in found.items()}
        with np.errstate(all="ignore"):
            found |= {"rho": 1 / found["v"]} if "v" in found else {}
            found |= {"u": found["h"] - found["p"] * found["v"]} if found.keys() >= {"h", "v"} else {}
            found |= {"g": found["h"] - found["T"] * found["s"]} if found.keys() >= {"h", "T", "s"} else {}
        found["phase"] = np.array(["", *PHASES])[number]
        return State(**{name: x if number.ndim else x.item() for name, x in found.items()})

    def _program(self, open_coefficients: bool = False, unrolled: bool = False) -> Program:
        if self._phases is None:
            return Program(self._equations, self._chains, open_coefficients)
        return WholeProgram(self._equations, self._chains, open_coefficients, phases=self._phases, unrolled=unrolled)

    @cached_property
    def _answers(self) -> _Cache:
        return _Cache()

    def _property(self, output: str, /, *unnamed: object, outside: str = "raise", **inputs: ArrayLike) -> Any:
        if unnamed:
            raise InputError(f"{output}: give each input by its name, as in T(p=3e6, h=3e6)")
        key = (output, *inputs)
        if key not in self._answers:
            wanted = Function(output, tuple(inputs))
            self._answers[key] = _Answer(str(wanted), self._route(wanted), self._phases)
        return self._answers[key](inputs, outside)

    def _route(self, wanted: Function) -> Route:
        if route := self._program().route(wanted):
            return route
        offered = [str(x.function) for x in self._equations] + [str(x.function) for x in self._chains]
        if isinstance(program := self._program(), WholeProgram):
            offered = [str(x.function) for x in program.offered() if x.slopes and len(x.function.inputs) == 2]
            offered += [f'["{x.name}"]' for x in self._equations if x.name in CURVES]
        also = f", and from g(T,p) {', '.join(FROM_GIBBS[1:])}" if self._pieces(GIBBS) else ""
        if not {*wanted.inputs} <= {*UNITS, *self._record.get("columns", ())}:
            also += '. The only other keyword is outside="nan" or "extrapolate"'
        raise InputError(f"{self.name} has no {wanted}; it has {', '.join(dict.fromkeys(offered))}{also}")

    def _pieces(self, function: Function) -> list[Equation]:
        return [equation for equation in self._equations if equation.function.same_as(function)]
