"""The properties, their names as functions, and how they follow from g(T,p)."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from fitting.errors import InputError
from fitting.terms.jet import Jet

UNITS = {
    "T": "K", "p": "Pa", "v": "m3/kg", "rho": "kg/m3", "h": "J/kg", "s": "J/(kg K)", "u": "J/kg", "g": "J/kg",
    "cp": "J/(kg K)", "cv": "J/(kg K)", "w": "m/s", "x": "1", "viscosity": "Pa s", "conductivity": "W/(m K)",
}  # fmt: skip
FROM_GIBBS = ("g", "v", "rho", "h", "s", "u", "cp", "cv", "w")


def slope_unit(unit: str, along: str) -> str:
    return "/".join(f"({x})" if set(x) & set("/ ") else x for x in (unit, UNITS[along]))


@dataclass(frozen=True)
class Function:
    """Such as T(p,h)."""

    output: str
    inputs: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.output}({','.join(self.inputs)})"

    def same_as(self, other: "Function") -> bool:
        return self.output == other.output and set(self.inputs) == set(other.inputs)

    @staticmethod
    def parse(text: str) -> "Function":
        match = re.fullmatch(r"(\w+)\((\w+(?:,\w+)?)\)", "".join(text.split()), re.ASCII)
        if not match:
            raise InputError(f'{text[:80]!r} is not a function; write it like "T(p,h)"')
        output, inputs = match[1], tuple(match[2].split(","))
        for name in (output, *inputs):
            if name not in UNITS:
                raise InputError(f"{name[:80]!r} is not a property; use one of {', '.join(UNITS)}")
        if len({output, *inputs}) <= len(inputs):
            raise InputError(f"{text!r} names a property twice; output and inputs must all differ")
        return Function(output, inputs)


GIBBS = Function("g", ("T", "p"))


def gibbs_properties(g: Jet, T: Any, p: Any) -> dict[str, Any]:
    """Every property from g and its derivatives in a = T and b = p."""
    s, v, cp = -g.a, g.b, -T * g.aa
    h = g.value + T * s
    with np.errstate(all="ignore"):
        cv = cp + np.divide(T * g.ab**2, g.bb)
        w = v / np.sqrt(-g.bb - np.divide(T * g.ab**2, cp))
        rho = np.divide(1.0, v)
    return {
        "g": g.value, "v": v, "rho": rho, "h": h, "s": s, "u": h - p * v, "cp": cp, "cv": cv, "w": w,
        "dv_dT": g.ab, "dv_dp": g.bb,
    }  # fmt: skip
