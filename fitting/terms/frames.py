"""Frames: the variables in which an equation is a short sum of monomials.

A `Frame` holds the discrete choices. With the extent of the data it gives a bank, whose shifts are the continuous ones.
Each variable is built from its own input in up to four steps:

    bend      input/scale, or a root, logarithm or reciprocal of that
    shear     add a multiple of the other input, bent in its own way
    place     subtract a shift, leave it as it is, or take the exponential
    step      the exponents are multiples of 1, 1/2 or 1/4

The output is a power or the exponential of the sum. The form of IAPWS allows no bend, shear or exponential, and
roots only of an input that is not shifted.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any

import numpy as np

from fitting.terms.bank import Bank, Shift
from fitting.terms.expression import Name, Number, count_numbers, evaluate, parse, substitute, tidy
from fitting.terms.jet import Array

MAX_CONSTANTS = 12
_RUNGS = [*range(1, 17), 18, 20, 22, 24, 28, 32, 36, 40, 48, 56]
_LADDER = np.array([*(-n for n in reversed(_RUNGS)), 0, *_RUNGS], float)

_BENDS = {
    "none": "{}", "log": "log({})", "sqrt": "sqrt({})", "root4": "sqrt(sqrt({}))", "inverse": "1/({})",
    "shifted log": "log({})", "shifted sqrt": "sqrt({})",
}  # fmt: skip
_POWERS = {1.0: 6, -1.0: 2, 2.0: 2, 4.0: 2, 0.5: 1, -2.0: 1, -4.0: 0.7, 3.0: 0.5, 8.0: 0.7, 0.25: 0.5, -0.5: 0.5}
_EXP = 0.0
# The logarithm of an offset, in spans of the data. Further out a curve is a straight line that only cancels digits.
_FARTHEST = 5.0


@dataclass(frozen=True)
class Variable:
    """`shear` is the bend of the other input, if any. `aim` is where the shear starts: at "zero", along the "output"'s
    gradient, or across the long "axis" of the region. `place` is "below", "above", "inside", "plain" or "exp"."""

    bend: str = "none"
    shear: str | None = None
    aim: str = "zero"
    place: str = "below"
    step: float = 1.0


@dataclass(frozen=True)
class Frame:
    """`power` 0 stands for the exponential. With `offset`, a tuned constant is added to the result."""

    variables: tuple[Variable, ...]
    power: float = 1.0
    offset: bool = False


@cache
def _exponents(*steps: float) -> Array:
    return np.stack(np.meshgrid(*(step * _LADDER for step in steps), indexing="ij"), axis=-1).reshape(-1, len(steps))


def _pick(rng: np.random.Generator, odds: Mapping[Any, float]) -> Any:
    weights = np.array(list(odds.values()), float)
    return list(odds)[rng.choice(len(odds), p=weights / weights.sum())]


def _round(value: float, digits: int = 2) -> float:
    return float(f"{value:.{digits}g}")


@dataclass(frozen=True)
class Frames:
    """All frames for one equation, given a sample of its inputs and its output."""

    inputs: Mapping[str, Array]
    output: Array
    free: bool
    _banks: dict[Frame, Bank | None] = field(default_factory=dict, repr=False)

    def _width(self, name: str) -> float:
        """0 if an input reaches 0, else the ratio of its largest to its least value."""
        x = self.inputs[name]
        return float(x.max() / x.min()) if x.min() > 0 else 0.0

    def _bends(self, name: str) -> dict[str, float]:
        width = self._width(name)
        wide = 3.0 if width > 10 else 0.4 if width else 0.0
        return {
            "none": 6, "log": wide, "sqrt": wide / 2, "root4": wide / 2, "inverse": 0.4 * (0 < width <= 10),
            "shifted log": 1, "shifted sqrt": 1,
        }  # fmt: skip

    def _variable(self, name: str, free: bool, rng: np.random.Generator) -> Variable:
        width = self._width(name)
        bend = _pick(rng, self._bends(name)) if free else "none"
        shear = None
        if free and len(self.inputs) == 2 and rng.random() < 0.7:
            (other,) = set(self.inputs) - {name}
            shear = _pick(rng, self._bends(other))
        aim = _pick(rng, {"zero": 3, "output": 2, "axis": 1}) if shear else "zero"
        plain = (4.0 if width > 10 else 0.3 if width else 0.0) * (bend == "none")
        place = _pick(rng, {"below": 3, "above": 2, "inside": 1.5, "plain": plain, "exp": 1.0 * free})
        if place == "plain":
            return Variable(place=place, step=_pick(rng, {1.0: 2, 0.5: 2, 0.25: 1}))
        step = (
            _pick(rng, {1.0: 8 if len(self.inputs) == 2 else 1, 0.5: 1, 0.25: 0.3})
            if self.free and place in ("below", "above")
            else 1.0
        )
        return Variable(bend, shear, aim, place, step)

    def _result(self, frame: Frame, rng: np.random.Generator) -> Frame:
        power = _pick(
            rng, {n: odds for n, odds in _POWERS.items() if self.free or n.is_integer()} | {_EXP: 3.0 * self.free}
        )
        positive = self.output.min() > 0
        if not (positive or self.free):
            power = 1.0
        offset = self.free and power != 1 and (not positive or rng.random() < 0.5)
        return replace(frame, power=power, offset=offset)

    def draw(self, rng: np.random.Generator) -> Frame:
        while True:
            # Plain frames are few and good to start from: `vary` bends and shears them later.
            free = self.free and rng.random() < 0.4
            variables = [self._variable(name, free, rng) for name in self.inputs]
            if self.free and len(variables) == 2 and rng.random() < 0.25:
                # In a gas, entropy is nearly linear in the logarithms of the others: exp(s + R ln p) is much like T.
                which = list(self.inputs).index("s") if "s" in self.inputs else int(rng.integers(2))
                wide = self._width(list(self.inputs)[1 - which]) > 10
                variables[which] = Variable("none", "log" if wide else "shifted log", "output", "exp")
            frame = self._result(Frame(tuple(variables)), rng)
            if self.bank(frame):
                return frame

    def vary(self, frame: Frame, rng: np.random.Generator) -> Frame:
        """A frame that differs in the result, in one variable, or in one choice for one variable."""
        for _ in range(100):
            which = int(rng.integers(len(self.inputs)))
            old, new = frame.variables[which], self._variable(list(self.inputs)[which], self.free, rng)
            if "plain" not in (old.place, new.place):
                new = _pick(rng, {
                    replace(old, bend=new.bend): 1, replace(old, shear=new.shear, aim=new.aim): 2,
                    replace(old, place=new.place, step=new.step): 1, new: 1,
                })  # fmt: skip
            variables = (*frame.variables[:which], new, *frame.variables[which + 1 :])
            other = self._result(frame, rng) if rng.random() < 0.35 else replace(frame, variables=variables)
            if other != frame and self.bank(other):
                return other
        return frame

    def _bent(self, name: str, bend: str, label: str) -> tuple[str, Array, list[Shift]]:
        x = self.inputs[name]
        scale = _round(np.abs(x).max())
        text, shifts, start = f"{name}/{scale!r}", [], {}
        if bend.startswith("shifted"):
            shifts, start = [Shift(f"{label}_bend", -3.0, 0.0, _FARTHEST)], {f"{label}_bend": -1.5}
            text += f" + ({float(np.ptp(x) / scale)!r}*exp({label}_bend) - {float(x.min() / scale)!r})"
        text = _BENDS[bend].format(text)
        return text, evaluate(parse(text), {name: x, **start}), shifts

    def _text(self, name: str, variable: Variable, label: str) -> tuple[str, list[Shift]]:
        text, u, shifts = self._bent(name, variable.bend, label)
        centre = "0"
        if variable.shear:
            (other,) = set(self.inputs) - {name}
            partner, w, more = self._bent(other, variable.shear, f"{label}_partner")
            shifts += more
            aim = 0.0
            if variable.aim == "axis":
                aim = -float(np.polyfit(w - w.mean(), u, 1)[0])
            elif variable.aim == "output":
                z = np.log(self.output) if self.output.min() > 0 else self.output
                slopes = np.linalg.lstsq(np.c_[u - u.mean(), w - w.mean()], z - z.mean(), rcond=None)[0]
                aim = float(slopes[1] / slopes[0]) if slopes[0] else 0.0
            u = u + aim * w
            reach = 0.15 * float(np.ptp(u) / np.ptp(w))
            shifts.append(Shift(f"{label}_shear", aim - reach, aim + reach))
            text += f" + {label}_shear*{partner}" if partner[0] in "ls" else f" + {label}_shear*({partner})"
            # Shearing about the middle of the region leaves the shift its meaning.
            centre = f"({label}_shear - {aim!r})*{float(w.mean())!r}"
        low, span = float(u.min()), float(np.ptp(u))
        if variable.place == "plain":
            return text, shifts
        if variable.place == "exp":
            shifts.append(Shift(f"{label}_rate", 0.3, 2.0))
            return f"exp({label}_rate/{span!r}*({text} - ({centre} + {low + span / 2!r})))", shifts
        start = {"below": (-1.0, -0.03), "above": (1.03, 2.0), "inside": (0.0, 1.0)}[variable.place]
        shifts.append(Shift(f"{label}_{variable.place}", *start))
        origin = f"({centre} + {low!r} + {span!r}*{label}_{variable.place})"
        return f"{origin} - ({text})" if variable.place == "above" else f"{text} - {origin}", shifts

    def bank(self, frame: Frame) -> Bank | None:
        """None if the frame needs too many constants."""
        if frame not in self._banks:
            labels = ("x", "y")[: len(self.inputs)]
            built = [self._text(*x) for x in zip(self.inputs, frame.variables, labels, strict=True)]
            shifts = [shift for _, some in built for shift in some]
            body = "exp(sum)" if frame.power == _EXP else f"sum**{frame.power!r}"
            result = f"{_round(np.abs(self.output).max())!r}*{body}"
            if frame.offset:
                shifts.append(Shift("offset", -2.0, 1.0, _FARTHEST))
                result += f" + ({float(self.output.min())!r} - {float(np.ptp(self.output))!r}*exp(offset))"
            variables = tuple((label, tidy(parse(text))) for label, (text, _) in zip(labels, built, strict=True))
            exponents = _exponents(*(variable.step for variable in frame.variables))
            bank = Bank("frames", variables, tuple(map(Name, labels)), exponents, tidy(parse(result)), tuple(shifts))
            numbers = {shift.name: Number(0.37 * shift.low + 0.63 * shift.high) for shift in shifts}
            written = (bank.result, *(expr for _, expr in variables))
            count = sum(count_numbers(tidy(substitute(expr, numbers))) for expr in written)
            self._banks[frame] = bank if count <= MAX_CONSTANTS else None
        return self._banks[frame]


@dataclass(frozen=True)
class Banks:
    """A choice among given banks, in the role of `Frames`: a frame is a bank's number."""

    banks: tuple[Bank, ...]

    def draw(self, rng: np.random.Generator) -> int:
        return int(rng.integers(len(self.banks)))

    def vary(self, frame: int, rng: np.random.Generator) -> int:
        return frame if rng.random() < 0.6 else self.draw(rng)

    def bank(self, frame: int) -> Bank:
        return self.banks[frame]
