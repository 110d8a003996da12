"""What floating-point arithmetic costs an equation."""

import math
from dataclasses import dataclass

import numpy as np

from fitting.derive.outcome import ErrorMap, Outcome
from fitting.equations.equation import Equation
from fitting.equations.equation_set import Measured
from fitting.equations.program import Program
from fitting.equations.properties import FROM_GIBBS, GIBBS
from fitting.equations.routine import run

_STATES = 2000


@dataclass(frozen=True)
class Loss:
    """The digits lost of those that the number type holds, the largest error in SI, and that error as a part of the
    equation's own largest, absolute or relative, whichever part is greater."""

    digits: float
    error: float
    share: float


@dataclass(frozen=True)
class Rounding:
    measured: Measured
    double: Loss
    single: Loss


def rounding(outcome: Outcome) -> list[Rounding]:
    """The exports' scheme against the sum taken term by term, at states of the verification."""
    program, rows = Program(outcome.result._equations), []
    equations: dict[tuple[str, ...], Equation] = {(x.name,): x for x in program.equations}
    for errors in outcome.maps:
        x, equation = errors.measured, equations.get(errors.measured.equations)
        if not equation or x.kind not in ("state", "consistency") or not len(errors.ratio):
            continue
        outputs = FROM_GIBBS if equation.function.same_as(GIBBS) else [equation.function.output]
        if x.output in outputs and set(equation.function.inputs) <= set(errors.states):
            rows.append(Rounding(x, *(_loss(program, equation, errors, real) for real in (np.float64, np.float32))))
    return rows


def _loss(program: Program, equation: Equation, errors: ErrorMap, real: type) -> Loss:
    measured, stride = errors.measured, 1 + len(errors.ratio) // _STATES
    states = {name: errors.states[name][::stride] for name in equation.function.inputs}
    own = measured.output == equation.function.output
    exact = equation.value(states) if own else equation.gibbs_properties(states)[measured.output]
    with np.errstate(all="ignore"):
        error = np.abs(run(program.named(equation, measured.output).value, states, real) - exact)
        if not np.isfinite(error).all():
            return Loss(math.inf, math.inf, math.inf)
        # The zero of an energy or entropy is arbitrary, and an error relative to it means nothing.
        anchored = measured.output not in ("g", "h", "s", "u", "x")
        relative = float(np.max(error / (np.abs(exact) if anchored else np.abs(exact).max())))
        shares = [np.divide(error.max(), measured.largest), np.divide(relative * anchored, measured.largest_relative)]
        digits = math.log10(max(1.0, relative / float(np.finfo(real).eps)))
        return Loss(digits, float(error.max()), float(np.fmax(*shares)))
