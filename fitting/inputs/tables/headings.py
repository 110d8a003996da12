"""What a column's heading says: the property, the side of the saturation line, and the unit."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

from fitting.documents import quoted
from fitting.equations.properties import UNITS
from fitting.errors import InputError
from fitting.inputs.units import MAX_LENGTH, ONE, Unit, plain, refuse_gauge, scan_unit, unit_of

_SPELLINGS = {
    "T": "t|temp|temperature|temperatur|theta|θ|ϑ|tsat|ts|siedetemperatur",
    "p": "p|pres|press|pressure|druck|psat|ps|pvap|absolutdruck|dampfdruck|vapor pressure|vapour pressure",
    "v": "v|vol|volume|volumen", "rho": "rho|ρ|d|dens|density|dichte", "h": "h|enthalpy|enthalpie",  # noqa: RUF001
    "s": "s|entropy|entropie", "u": "u|energy|internal energy|int energy|innere energie",
    "g": "g|gibbs|gibbs energy|gibbs free energy", "cp": "cp|c p|isobaric heat capacity|heat capacity cp",
    "cv": "cv|c v|isochoric heat capacity|heat capacity cv",
    "w": "w|sound spd|sound speed|speed of sound|snd speed|schallgeschwindigkeit",
    "x": "x|quality|vapor quality|vapour quality|dampfgehalt", "phase": "phase|state|zustand",
    "viscosity": "viscosity|visc|dynamic viscosity|eta|η|mu|μ|viskosität",
    "conductivity": "conductivity|therm cond|thermal conductivity|lambda|λ|k|wärmeleitfähigkeit",
}  # fmt: skip
_NAMES = {spelling: name for name, spellings in _SPELLINGS.items() for spelling in spellings.split("|")}
_IDLE = {
    "specific",
    "spec",
    "molar",
    "mass",
    "absolute",
    "abs",
    "sat",
    "saturated",
    "saturation",
    "spezifische",
    "spezifisches",
}
_SIDES = dict.fromkeys(("l", "f", "liq", "liquid", "'"), "_liquid")
_SIDES |= dict.fromkeys(("v", "g", "vap", "vapor", "vapour", "gas", "''"), "_vapour")
_UNCERTAINTY = re.compile(
    r"(?i)(?:u|\u03c3|sigma) ?[(_] ?(\w+)\)?|unc(?:ertainty)?\W+(?:of |in )?(.+)|(.+?)[ _]unc(?:ertainty)?\.?"
)
_SUFFIX = re.compile(r"(.+?)(_liquid|_vapour)?(_molar)?(_uncertainty)?")

_USUAL = (
    "kJ J MJ kg g mol kmol K Pa kPa MPa hPa GPa bar bara mbar atm psi psia Torr mmHg m cm dm mm ft l ml s W mW N mN"
)
_CASES = {
    name.casefold(): name for name in (*_USUAL.split(), "uPa", "µPa", "cP", "Btu", "lb", "lbm", "kcal", "cal", "ppm")
}
_CASES |= {start + x.lower(): f"deg{x}" for x in "CFR" for start in ("", "deg", "°")} | {"°k": "K", "degk": "K"}
_CASES |= {f"{x.lower()}k": f"{x} K" for x in ("kg", "g", "mol", "kmol")} | {"kelvin": "K", "celsius": "degC"}
_CASES |= {"pas": "Pa s", "mpas": "mPa s", "upas": "uPa s", "μpas": "uPa s"}


@dataclass(frozen=True)
class Heading:
    """A `known` name is a property, maybe with _liquid, _vapour or _uncertainty. Others are made from the words."""

    name: str
    known: bool
    unit: str


def stem(name: str) -> str:
    """The property of a column such as h_liquid."""
    match = _SUFFIX.fullmatch(name)
    return match[1] if match else name


def _readings(text: str) -> Iterator[Unit]:
    """Tables come in capitals or in small letters throughout, so the usual units are known in any case."""
    text = re.sub(r"(?i)\bdeg(?:rees?)? ", "deg", plain(text[:MAX_LENGTH]))
    if text in ("1", "-"):
        yield ONE
    for special in ({}, {"mpa": "mPa", "mk": "m K"}, {"mk": "mK"}):
        words = re.split(r"(°?[^\W\d]+)", text)
        cased = "".join(x if x in ("mPa", "MW") else (_CASES | special).get(x.casefold(), x) for x in words)
        try:
            found = scan_unit(cased, 0)
        except (OverflowError, ZeroDivisionError):
            continue
        if found and found[1] == len(cased):
            yield found[0]


def _bare(text: str) -> str:
    text = text.strip()
    return text[1:-1].strip() if text[:1] + text[-1:] in ("()", "[]") else text


def is_unit(cell: str) -> bool:
    return any(_readings(_bare(cell)))


def _named(label: str) -> str | None:
    """Our name for the words of a heading."""
    if match := _UNCERTAINTY.fullmatch(label):
        inner = _named(match[1] or match[2] or match[3])
        if inner and not (label[1:2] == "_" and match[1] and match[1].lower() in _SIDES):
            return f"{inner}_uncertainty"
    primed = label.casefold().replace("″", "''").replace('"', "''").replace("′", "'")  # noqa: RUF001
    words = [word for word in re.findall(r"[^\W_]+|'+", primed) if word not in _IDLE]
    if name := _NAMES.get(" ".join(words)):
        return name
    if len(words) == 1 and re.fullmatch("(?:[vuhs]|rho)[fglv]", words[0]):
        words = [words[0][:-1], words[0][-1]]
    for side, rest in ((words[-1:], words[:-1]), (words[:1], words[1:])):
        rest = [word for word in rest if word != "phase"]
        if side and side[0] in _SIDES and (name := _NAMES.get(" ".join(rest))):
            return name + _SIDES[side[0]]
    return None


def _slug(label: str) -> str:
    words = re.findall("[a-z0-9]+", unicodedata.normalize("NFKD", label).encode("ascii", "ignore").decode().lower())
    side = _SIDES.get(words.pop(), "") if len(words) > 1 and words[-1] in _SIDES else ""
    return "_".join(words)[:30].rstrip("_") + side


def _splits(text: str) -> Iterator[tuple[str, str]]:
    """The ways to take a heading as words and a unit, the likeliest first."""
    for start in re.finditer(r"[(\[]", text):
        if start.start() and text[-1] == {"(": ")", "[": "]"}[start[0]]:
            label, inner = text[: start.start()], text[start.end() : -1]
            if label.count("(") == label.count(")") and "/" not in label and inner.find(")") >= inner.find("("):
                side, comma, unit = inner.partition(",")
                yield (f"{label} {side}", unit) if comma else (label, inner)
    for joint in re.finditer(r"(?i) ?/ ?| in |, ?|[ _]", text):
        yield text[: joint.start()], text[joint.end() :]


def understand(heading: str, unit: str) -> Heading:
    """`unit` is the cell below the heading, if the table has a row of units."""
    text, unit = heading[:MAX_LENGTH].lstrip("#%! ").strip(), _bare(unit)
    if name := _named(text):
        return Heading(name, True, unit)
    ways = [(label.strip(" /"), _bare(own)) for label, own in _splits(text)]
    for label, own in ways:
        if (name := _named(label)) and (
            is_unit(own) or (re.search(r"[(\[/]", text) and re.match(r" ?[(\[/]", text[len(label) :]))
        ):
            # Two units for one column are no unit.
            return Heading(name, True, own if not unit or plain(unit) == plain(own) else f"{own} or {unit}")
    # Only brackets or a slash mark a unit here: the "m" of "run m" is none.
    marked = [(label, own) for label, own in ways if is_unit(own) and re.search(r"[(\[/]", text) and not unit]
    label, own = marked[0] if marked else (text, unit)
    return Heading(_slug(label), False, own)


def _si(dimension: tuple[float, ...]) -> str:
    usual = (*UNITS.values(), "N/m", "K/Pa", "1/K", "J/mol", "J/(mol K)", "mol/m3", "m3/mol")
    for text in usual:
        if (scan_unit(text, 0) or (ONE,))[0].dimension == dimension and text != "1/K":
            return text
    return " ".join(
        f"{x}^{n:g}" if n != 1 else x for x, n in zip(("kg", "m", "s", "K", "mol"), dimension, strict=True) if n
    )


def conversion(name: str, text: str, molar_mass: float | None) -> tuple[str, Unit, str]:
    """A column's name, its unit and the SI unit. Without a molar mass, a molar column stays so under another name."""
    refuse_gauge(plain(text))
    base, uncertainty = stem(name), name.endswith("_uncertainty")
    if base == "p" and re.search(r"\bmPa\b", text):
        raise InputError('"mPa" is a millipascal; write "MPa" if you mean that')
    per_mole = Unit(molar_mass or 1.0, (1.0, 0.0, 0.0, 0.0, -1.0))
    for unit in _readings(text):
        moles = unit.dimension[-1]
        specific = unit.times(per_mole, moles) if moles else unit
        if base in UNITS and specific.dimension != unit_of(base).dimension:
            if uncertainty and unit.dimension == ONE.dimension:
                return name, unit, "1"
            continue
        if moles and base in UNITS and molar_mass is None:
            name = name if "_molar" in name else re.sub("(_uncertainty)?$", r"_molar\1", name, count=1)
        elif base in UNITS and "_molar" not in name:
            unit = specific
        return name, Unit(unit.factor, unit.dimension) if uncertainty else unit, _si(unit.dimension)
    raise InputError(f"{quoted(text)} is not a unit" + f" of {base}" * (base in UNITS))
