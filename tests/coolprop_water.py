"""IAPWS-95 straight from CoolProp, as a fluid for the simulations and as the source of the tests' answers."""

from CoolProp import CoolProp

from fitting.process.fluid import Fluid, Lines, Point

_WATER = CoolProp.AbstractState("HEOS", "Water")


def point(p: float, h: float) -> Point | None:
    try:
        _WATER.update(CoolProp.HmassP_INPUTS, h, p)
    except ValueError:
        return None
    slope = _WATER.first_two_phase_deriv if 0 <= _WATER.Q() <= 1 else _WATER.first_partial_deriv
    v, D, P, H = 1 / _WATER.rhomass(), CoolProp.iDmass, CoolProp.iP, CoolProp.iHmass
    return Point(v, -v * v * slope(D, P, H), -v * v * slope(D, H, P))


def lines(p: float) -> Lines | None:
    if not _WATER.p_triple() < p < _WATER.p_critical():
        return None
    _WATER.update(CoolProp.PQ_INPUTS, p, 0)
    sides = _WATER.saturated_liquid_keyed_output, _WATER.saturated_vapor_keyed_output
    return Lines(_WATER.T(), *(x(CoolProp.iHmass) for x in sides), *(1 / x(CoolProp.iDmass) for x in sides))


def pressure(rho: float, h: float) -> float:
    _WATER.update(CoolProp.DmassHmass_INPUTS, rho, h)
    return float(_WATER.p())


WATER = Fluid("water", point, lines)
