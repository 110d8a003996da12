"""States at which property libraries have given wrong answers or none."""

import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI

import reference_eos
from reference_eos import InputError

# Reported by users of public libraries. The answers are CoolProp 8.1.0's, or IF97's forward equations iterated.
REPORTED = [
    ("IF97", {"p": 5628.621143029655, "h": 146644.8016353955}, "s", 505.167631),
    ("IF97", {"p": 4150000, "h": 3275030.156}, "T", 700),
    ("IF97", {"p": 21000000, "h": 2611000}, "T", 654.67233),
    ("IF97", {"h": 600038.594258, "s": 2018.006218}, "p", 3536.58941),
    # Reported with 982.897152, the answer of the iapws package, where h is 7e-5 J/kg off. This is from 40 digits.
    ("IF97", {"h": 1, "s": 0}, "p", 982.96791879),
    ("CoolProp::CO2", {"p": 7375733.643, "s": 1222.405759}, "T", 298.624634),
    ("CoolProp::CO2", {"p": 7333970, "h": 700000}, "T", 524.830892),
    ("CoolProp::CO2", {"p": 8600000, "T": 310}, "rho", 546.197467),
    ("CoolProp::R134a", {"p": 3000000, "T": 298.15}, "rho", 1220.12745),
    ("CoolProp::Ammonia", {"T": 243.15, "x": 0}, "h", 209246.874),
]


@pytest.mark.parametrize(("name", "given", "wanted", "expected"), REPORTED)
def test_reported_states(name, given, wanted, expected):
    assert getattr(reference_eos.get(name).state(**given), wanted) == pytest.approx(expected, rel=1e-8)


def test_below_the_triple_point_is_refused_with_the_range():
    with pytest.raises(InputError, match=r"216\.592 K to 2000\.15 K"):
        reference_eos.get("CoolProp::CO2").state(p=100000, s=2374.62)


def test_ammonia_on_the_iir_reference_state():
    ammonia = reference_eos.get("CoolProp::Ammonia").with_zero("IIR")
    assert ammonia.state(T=243.15, x=0).h == pytest.approx(63572, abs=1)


def test_liquid_next_to_the_critical_point():
    """With the phase imposed, CoolProp's own (p,T) update is up to 13 % off here."""
    fluid = reference_eos.get("CoolProp::R134a")
    T = fluid.critical.T - np.geomspace(1e-4, 0.04, 30)
    rho = 1.002 * PropsSI("D", "T", T, "Q", 0, "R134a")
    p = PropsSI("P", "T", T, "D", rho, "R134a")
    assert fluid.state(T=T, p=p).rho == pytest.approx(rho, rel=1e-7)


def test_liquid_water_at_the_ice_point():
    at = reference_eos.get("IAPWS-95").state(T=273.15, p=101325.0)
    assert at.rho == pytest.approx(PropsSI("D", "T|liquid", 273.15, "P", 101325.0, "Water"), rel=1e-12)


@pytest.mark.parametrize("name", ["IF97", "IAPWS-95", "CoolProp::CO2", "HGK", "Peng-Robinson::Propane"])
def test_the_critical_point_itself(name):
    fluid = reference_eos.get(name)
    at = fluid.state(T=fluid.critical.T, rho=fluid.critical.rho)
    assert at.p == pytest.approx(fluid.critical.p, rel=1e-9)
    assert fluid.state(h=at.h, s=at.s).rho == pytest.approx(at.rho, rel=1e-6)
    assert fluid.state(p=at.p, h=at.h).rho == pytest.approx(at.rho, rel=1e-6)


def test_if97_leaves_no_gaps_between_its_regions():
    water = reference_eos.get("IF97")
    for cold, hot, phase, p in [
        ("1", "3", "liquid", np.linspace(17e6, 99e6, 12)),
        ("3", "2", "vapour", np.linspace(17e6, 99e6, 12)),
        ("2", "5", "vapour", np.geomspace(1e3, 49e6, 12)),
    ]:
        T = water.parts[cold].isobar_ends(p, phase)[1]
        a, b = (water.parts[part].state(T=T, p=p) for part in (cold, hot))
        h, s = (a.h + b.h) / 2, (a.s + b.s) / 2
        for at in (water.state(p=p, h=h), water.state(p=p, s=s)):
            np.testing.assert_allclose(at.T, T, atol=0.05)
        assert water.state(h=h, s=s).p == pytest.approx(p, rel=2e-3)
        assert water.state(T=T, v=(a.v + b.v) / 2).p == pytest.approx(p, rel=2e-3)
