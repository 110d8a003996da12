"""Quantities with units, as engineers write them: "30 bar", "-45 °C", "0.5 kJ/(kg K)", "0.5 kJ/kg-K".

Pint knows what each unit is worth. It never sees more than one unit's name, because its own parser evaluates
arithmetic ("9**9**9 Pa") and reads "J/kg K" as J K/kg. Here a product after a slash is all denominator; the dimension
is always checked, so another intention cannot pass unnoticed.
"""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from types import MappingProxyType
from typing import Any

import pint

from fitting.documents import PLAIN, choose, place, quoted
from fitting.equations.properties import UNITS
from fitting.errors import InputError

MAX_LENGTH = 200
NUMBER = r"(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"

_BASES = ("[mass]", "[length]", "[time]", "[temperature]", "[substance]")
_SI = UNITS | {"molar mass": "kg/mol"}
_USUAL: dict[str, tuple[str, ...]] = {name: (unit,) for name, unit in _SI.items()}
_USUAL |= {
    "T": ("K", "degC"), "p": ("bar", "MPa"), "h": ("kJ/kg",), "u": ("kJ/kg",), "g": ("kJ/kg",),
    "s": ("kJ/(kg K)",), "cp": ("kJ/(kg K)",), "cv": ("kJ/(kg K)",), "molar mass": ("g/mol",),
}  # fmt: skip
_ALIASES = {"%": "percent", "bara": "bar", "psia": "psi", "lbm": "lb"}
_SIGNS = str.maketrans(
    {"℃": "degC", "℉": "degF", "º": "°", "\u03bc": "µ", "⁻": "-", "¹": "1", "²": "2", "³": "3", "·": "*", "⋅": "*"}
)
_NAME = re.compile(r"%|[^\W\d]+")
_POWER = re.compile(r"(?:\^|\*\*| \*\* )?(-?[1-9])(?![\w.])")
_GAUGE = re.compile(r"(?i)\b(?:[kmh]?pa|m?bar|psi|atm?) ?[(_]?(?:g|ü|gauge)\b")


@dataclass(frozen=True)
class Unit:
    """A value in SI is factor times the number, plus the offset. `dimension` has the powers of kg, m, s, K and mol."""

    factor: float = 1.0
    dimension: tuple[float, ...] = (0.0,) * len(_BASES)
    offset: float = 0.0

    def times(self, other: "Unit", power: float = 1) -> "Unit":
        """A product has no offset: the degF of Btu/(lb degF) is a difference."""
        dimension = tuple(round(a + power * b, 9) for a, b in zip(self.dimension, other.dimension, strict=True))
        return Unit(self.factor * other.factor**power, dimension)

    def to_si(self, number: float) -> float:
        value = number * self.factor + self.offset
        # Unrounded, 0.01 degC falls one bit short of 273.16 K, where the range of water begins.
        return number if value == number else float(f"{value:.15g}")


ONE = Unit()
# The SI units of a table's columns that are no properties.
Columns = Mapping[str, str]
_NONE: Columns = MappingProxyType({})


def plain(text: str) -> str:
    """The text with single spaces, and with one spelling for each sign."""
    spaced = " ".join(text.translate(PLAIN).translate(_SIGNS).split())
    return re.sub(r"(?:°|deg) ?([CFKR])\b", r"deg\1", spaced)


@cache
def _registry() -> Any:
    return pint.UnitRegistry()


@lru_cache(maxsize=1024)
def _named(name: str) -> Unit | None:
    name = _ALIASES.get(name, name)
    try:
        zero, one, two = (_registry().Quantity(x, _registry().get_name(name)).to_base_units() for x in (0.0, 1.0, 2.0))
    except (pint.PintError, ValueError, KeyError, AttributeError):
        return None
    dimension, factor = one.dimensionality, float(one.magnitude - zero.magnitude)
    # Decibels are not linear, and the angle in "10 deg kelvin" would pass as a factor of 0.017.
    linear = math.isclose(two.magnitude - one.magnitude, factor) and 1e-30 < factor < 1e30
    if not linear or not set(dimension) <= set(_BASES) or not (dimension or name in ("percent", "ppm")):
        return None
    if zero.magnitude:
        factor = float(_registry().Quantity(1.0, f"delta_{_registry().get_name(name)}").to_base_units().magnitude)
    return Unit(factor, tuple(float(dimension[base]) for base in _BASES), float(zero.magnitude))


def _factor(text: str, at: int, reserved: Collection[str], depth: int) -> tuple[Unit, int] | None:
    """A unit's name or a unit in parentheses, with its power."""
    if text.startswith("(", at) and depth < 2:
        inner = scan_unit(text, at + 1, reserved, depth + 1)
        if inner is None or not text.startswith(")", inner[1]):
            return None
        unit, end = inner[0], inner[1] + 1
    elif (name := _NAME.match(text, at)) and name[0] not in reserved and (named := _named(name[0])):
        unit, end = named, name.end()
    else:
        return None
    power = _POWER.match(text, end)
    return (ONE.times(unit, int(power[1])), power.end()) if power else (unit, end)


def scan_unit(text: str, at: int, reserved: Collection[str] = (), depth: int = 0) -> tuple[Unit, int] | None:
    """The longest unit that starts at `at` in plain text, and where it ends. `reserved` names are not units."""
    found, power = _factor(text, at, reserved, depth), 1
    while found and (joint := re.compile(r" ?[/*] ?|[-. ]").match(text, found[1])):
        # Even where s and g name properties, m/s, J/g and Pa s mean the second and the gram.
        taken = set(reserved) - {"s", "g"} if joint[0] in ("/", " ") else reserved
        if not (following := _factor(text, joint.end(), taken, depth)):
            break
        power = -1 if "/" in joint[0] else power
        found = found[0].times(following[0], power), following[1]
    if found and not 1e-30 < found[0].factor < 1e30:
        raise OverflowError
    return found


def unit_of(name: str, columns: Columns = _NONE) -> Unit:
    """The SI unit of a property or column."""
    found = scan_unit(_SI.get(name) or columns[name], 0)
    return found[0] if found else ONE


def _usual(name: str, columns: Columns) -> tuple[str, ...]:
    return _USUAL.get(name) or (columns[name],)


def refuse_gauge(text: str) -> None:
    if gauge := _GAUGE.search(re.sub(r"[0-9]", " ", text)):
        raise InputError(f"{quoted(gauge[0])} is a gauge pressure; add the atmosphere's and write it as absolute")


def _split(given: object, usual: tuple[str, ...]) -> tuple[float, Unit, str]:
    """The number, the unit, and advice on how to write that number."""
    text = plain(str(given)[: MAX_LENGTH + 1])
    match = re.fullmatch(rf"([-+]?{NUMBER}) ?(.*)", text)
    advice = "write " + " or ".join(f'"{match[1] if match else 1} {unit}"' for unit in usual)
    if not match or not isinstance(given, str | int | float) or len(str(given)) > MAX_LENGTH:
        raise InputError(f"{quoted(given)} is not a number with a unit; {advice}")
    number, rest = float(match[1]), match[2]
    if not rest and usual[0] == "1":
        return number, ONE, advice
    if not rest:
        raise InputError(f"{quoted(given)} has no unit; {advice}")
    if re.match(r"[,.'_]?[0-9]", rest):
        raise InputError(f'{quoted(given)}: write numbers with a decimal point and no other separator, like "1013.25"')
    refuse_gauge(rest)
    try:
        found = scan_unit(rest, 0)
    except (OverflowError, ZeroDivisionError):
        found = None
    if not found or found[1] < len(rest):
        raise InputError(f"{quoted(given)} has an unknown unit (letter case counts); {advice}")
    if not math.isfinite(found[0].to_si(number)):
        raise InputError(f"{quoted(given)} is too large; check its exponent")
    return number, found[0], advice


def _check(given: object, unit: Unit, name: str, advice: str, columns: Columns) -> None:
    if unit.dimension != unit_of(name, columns).dimension:
        molar = " (properties are per unit mass)" if unit.dimension[-1] else ""
        raise InputError(f"{quoted(given)} does not have a unit of {name}{molar}; {advice}")


def quantity(given: object, name: str, columns: Columns = _NONE) -> float:
    """The value of a property, in SI."""
    number, unit, advice = _split(given, _usual(name, columns))
    _check(given, unit, name, advice, columns)
    value = unit.to_si(number)
    if value < 0 and name in _SI and name not in ("h", "s", "u", "g"):
        raise InputError(f"{quoted(given)} is below zero in {_SI[name]}; give {name} as an absolute value")
    return value


def measure(given: object, si: str) -> float:
    """The value of any quantity in its SI unit, such as "W/K"."""
    (number, unit, advice), (_, wanted, _) = _split(given, (si,)), _split(f"1 {si}", (si,))
    if unit.dimension != wanted.dimension:
        raise InputError(f"{quoted(given)} does not have a unit like {si}; {advice}")
    return unit.to_si(number)


def difference(given: object, name: str, columns: Columns = _NONE) -> tuple[float, bool]:
    """An allowed error of a property, and whether it is relative. Here 1 degC is 1 K."""
    number, unit, advice = _split(given, (_usual(name, columns)[0], "%"))
    # For a pure number, "0.01" is absolute and "1 %" is relative.
    relative = unit.dimension == ONE.dimension and unit != ONE
    if not relative:
        _check(given, unit, name, advice, columns)
    value = Unit(unit.factor).to_si(number)
    if value <= 0:
        raise InputError(f"{quoted(given)} is not positive; no fit is exact, so allow some error")
    return value, relative


def from_si(value: float, name: str, unit: str, columns: Columns = _NONE) -> float:
    """A property's value in another unit."""
    _, found, advice = _split(f"1 {unit}", _usual(name, columns))
    _check(unit, found, name, advice.replace('"1 ', '"'), columns)
    return (value - found.offset) / found.factor


def read_state(assignments: Sequence[str], columns: Columns = _NONE) -> dict[str, float]:
    """Properties in SI from texts such as "p=3 MPa"."""
    state: dict[str, float] = {}
    if loose := [text for text in assignments if "=" not in text]:
        raise InputError(f'{quoted(loose[0])} is not an input; write it like p="3 MPa", with the quotes')
    for text in assignments:
        name, _, given = (part.strip() for part in text.partition("="))
        if name not in (*UNITS, *columns):
            raise InputError(f"{quoted(name)} is not a property; {choose(name, [*UNITS, *columns])}")
        if name in state:
            raise InputError(f"{name} is given twice; give it once")
        with place(name):
            state[name] = quantity(given, name, columns)
    return state
