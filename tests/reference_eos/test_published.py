"""The built-in equations against printed tables and other libraries."""

import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI

import reference_eos

# The verification states of IAPWS R7-97(2012): region, T, p in MPa, v, h in kJ/kg, s and cp in kJ/(kg K), w.
IF97 = [
    (1, 300.0, 3.0, 0.00100215168, 115.331273, 0.392294792, 4.17301218, 1507.73921),
    (1, 300.0, 80.0, 0.000971180894, 184.142828, 0.368563852, 4.01008987, 1634.69054),
    (1, 500.0, 3.0, 0.001202418, 975.542239, 2.58041912, 4.65580682, 1240.71337),
    (2, 300.0, 0.0035, 39.4913866, 2549.91145, 8.52238967, 1.91300162, 427.920172),
    (2, 700.0, 0.0035, 92.3015898, 3335.68375, 10.1749996, 2.08141274, 644.289068),
    (2, 700.0, 30.0, 0.00542946619, 2631.49474, 5.17540298, 10.3505092, 480.386523),
    (3, 650.0, 25.5837018, 0.002, 1863.43019, 4.05427273, 13.8935717, 502.005554),
    (3, 650.0, 22.2930643, 0.005, 2375.12401, 4.85438792, 44.6579342, 383.444594),
    (3, 750.0, 78.3095639, 0.002, 2258.68845, 4.46971906, 6.34165359, 760.696041),
    (5, 1500.0, 0.5, 1.3845509, 5219.76855, 9.65408875, 2.61609445, 917.06869),
    (5, 1500.0, 30.0, 0.0230761299, 5167.23514, 7.72970133, 2.72724317, 928.548002),
    (5, 2000.0, 30.0, 0.0311385219, 6571.22604, 8.53640523, 2.88569882, 1067.36948),
]
# NBS/NRC Steam Tables (1984), as quoted by J. Burkardt: degC and bar; degC, bar and kJ/(kg K).
HGK_PRESSURES = [
    (0.01, 0.0061173),
    (1, 0.0065716),
    (5, 0.008726),
    (50, 0.12344),
    (100, 1.0132),
    (125, 2.3201),
    (150, 4.7572),
    (200, 15.537),
    (250, 39.737),
    (300, 85.838),
    (350, 165.21),
]
HGK_CP = [
    (0, 1, 4.228),
    (100, 1, 2.042),
    (200, 1, 1.975),
    (300, 1, 2.013),
    (350, 1, 2.04),
    (400, 1, 2.07),
    (500, 1, 2.135),
    (600, 1, 2.203),
    (850, 1, 2.378),
    (1100, 1, 2.541),
    (1600, 1, 2.792),
    (2000, 1, 2.931),
    (0, 5, 4.226),
    (0, 10, 4.223),
    (0, 50, 4.202),
    (0, 100, 4.177),
    (0, 200, 4.13),
    (0, 300, 4.089),
    (0, 400, 4.053),
    (0, 500, 4.021),
    (0, 1000, 3.909),
    (0, 1500, 3.844),
    (0, 2000, 3.786),
    (0, 5000, 2.89),
]


@pytest.mark.parametrize("row", IF97)
def test_if97_verification_states(row):
    region, T, p, v, h, s, cp, w = row
    water = reference_eos.get("IF97")
    given = {"v": v} if region == 3 else {"p": p * 1e6}
    for reference in (water, water.parts[str(region)]):
        at = reference.state(T=T, **given)
        found = at.p / 1e6, at.v, at.h / 1e3, at.s / 1e3, at.cp / 1e3, at.w
        assert found == pytest.approx((p, v, h, s, cp, w), rel=5e-9)


def test_if97_agrees_with_coolprops_forward_equations():
    rng = np.random.default_rng(0)
    T, p = rng.uniform(274, 1070, 400), 10 ** rng.uniform(3, 8, 400)
    explicit = (T < 623) | (p < 16e6) | (T > 864)  # in region 3 CoolProp uses backward equations
    T, p = T[explicit], p[explicit]
    water = reference_eos.get("IF97")
    at = water.state(T=T, p=p)
    for name, key in {"rho": "D", "h": "H", "s": "S", "cp": "C", "cv": "O", "w": "A"}.items():
        assert getattr(at, name) == pytest.approx(PropsSI(key, "T", T, "P", p, "IF97::Water"), rel=1e-10)
    T = np.linspace(273.16, 647, 50)
    p = PropsSI("P", "T", T, "Q", 0, "IF97::Water")
    assert water.saturation(T=T).p == pytest.approx(p, rel=1e-12)
    np.testing.assert_allclose(water.saturation(p=p).T, T, rtol=1e-12)


def test_hgk_steam_tables():
    water = reference_eos.get("HGK")
    celsius, bar = np.transpose(HGK_PRESSURES)
    assert water.saturation(T=celsius + 273.15).p / 1e5 == pytest.approx(bar, rel=5e-5)
    celsius, bar, cp = np.transpose(HGK_CP)
    error = np.abs(water.state(T=celsius + 273.15, p=bar * 1e5).cp / 1e3 - cp)
    assert (error < np.where(bar < 5000, 6e-4, 5e-3)).all()  # the last value has only two decimals


@pytest.mark.parametrize("name", ["Saul-Wagner", "Saul-Wagner-38"])
def test_saul_wagner_has_the_critical_point_it_was_fitted_to(name):
    water = reference_eos.get(name)
    assert water.state(T=647.14, rho=322.0).p == pytest.approx(22.064e6, rel=2e-8)
    assert (water.critical.T, water.critical.rho) == pytest.approx((647.14, 322.0), rel=1e-7)


def test_saul_wagner_boiling_point():
    assert reference_eos.get("Saul-Wagner").saturation(T=373.15).p == pytest.approx(101325.35, abs=0.01)


@pytest.mark.parametrize("name", ["HGK", "Saul-Wagner", "Saul-Wagner-38"])
def test_older_equations_for_water_are_close_to_iapws_95(name):
    T, p = np.array([300.0, 500.0, 500.0, 800.0, 1200.0]), np.array([1e5, 1e5, 5e7, 3e7, 1e8])
    at = reference_eos.get(name).state(T=T, p=p)
    for ours, key, tolerance in [("rho", "D", 2e-3), ("h", "H", 3e-3), ("s", "S", 2e-3), ("w", "A", 1e-2)]:
        assert getattr(at, ours) == pytest.approx(PropsSI(key, "T", T, "P", p, "Water"), rel=tolerance)


@pytest.mark.parametrize("fluid", ["Water", "CO2", "R134a", "R410A"])
def test_coolprop_properties(fluid):
    reference = reference_eos.get(f"CoolProp::{fluid}")
    T = reference.critical.T * np.array([0.8, 0.8, 0.95, 1.05, 1.2])
    p = reference.critical.p * np.array([0.02, 0.9, 3.0, 1.3, 0.5])
    at = reference.state(T=T, p=p)
    keys = {"rho": "D", "h": "H", "s": "S", "u": "U", "g": "G", "cp": "C", "cv": "O", "w": "A"}
    for name, key in (keys | {"viscosity": "V", "conductivity": "L"}).items():
        assert getattr(at, name) == pytest.approx(PropsSI(key, "T", T, "P", p, fluid), rel=1e-8)
    assert -at.dv_dp / at.v == pytest.approx(PropsSI("isothermal_compressibility", "T", T, "P", p, fluid), rel=1e-8)


@pytest.mark.parametrize(("family", "backend"), [("Peng-Robinson", "PR"), ("Soave", "SRK")])
def test_cubics_agree_with_coolprops(family, backend):
    fluid = f"{backend}::Propane"
    data = {"T_critical": "Tcrit", "p_critical": "pcrit", "molar_mass": "M", "acentric_factor": "acentric"}
    reference = reference_eos.cubic(family, cp=1700.0, **{name: PropsSI(key, fluid) for name, key in data.items()})
    T, p = np.array([250.0, 300.0, 400.0, 600.0]), np.array([5e6, 1e5, 6e6, 2e7])
    rho = PropsSI("D", "T", T, "P", p, fluid)
    assert reference.state(T=T, p=p).rho == pytest.approx(rho, rel=1e-6)
    assert reference_eos.get(f"{family}::Propane").state(T=T, p=p).rho == pytest.approx(rho, rel=1e-3)


def test_a_named_cubic_has_its_fluids_ideal_gas():
    at = reference_eos.get("Redlich-Kwong::Propane").state(T=400.0, p=0.01)
    assert (at.h, at.s, at.cp) == pytest.approx([PropsSI(k, "T", 400, "P", 0.01, "Propane") for k in "HSC"], rel=1e-8)
