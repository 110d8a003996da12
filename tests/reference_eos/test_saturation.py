"""The tangent method and the stored saturation line."""

import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI

import reference_eos
from reference_eos import InputError

FLUIDS = ["Water", "CO2", "R134a", "Propane", "Toluene", "Ammonia", "Nitrogen", "Methane"]
FLUIDS += ["Helium", "Hydrogen", "Ethanol", "R1234yf"]
both_slopes = pytest.mark.parametrize("slopes", ["secant", "exact"])


def van_der_waals():
    return reference_eos.cubic("van-der-Waals", T_critical=300.0, p_critical=5e6, molar_mass=0.03, cp=1000.0, T_min=60)


@pytest.mark.parametrize("options", [{}, {"method": "maxwell"}, {"method": "maxwell", "slopes": "exact"}])
def test_table_2_of_the_1990_paper(options):
    end = reference_eos.get("HGK").saturation(T=0.9 * 647.27, **options)
    rho, f = 317.763, 69595.89
    assert f"{end.p / (rho * f):.8f} {end.liquid.v * rho:.8f} {end.vapour.v * rho:.7f}" == (
        "0.44219338 0.45898978 5.8875487"
    )


def test_tafel_3_of_the_1988_paper():
    """Its reduced constants are those of Omega_a = 0.45724 and Omega_b = 0.07780, with Zc = 0.3074."""
    data = {"T_critical": 500.0, "p_critical": 4e6, "molar_mass": 0.1, "cp": 1500.0, "acentric_factor": 0.5}
    fluid = reference_eos.cubic("Peng-Robinson", constants=(0.45724, 0.07780), **data)
    v_critical = fluid.R * 500.0 / 4e6 / 3.25309
    rows = fluid.saturation(T=350.0, method="maxwell", tolerance=1e-6, iterates=True).iterates
    first, last = ((row.v_liquid / v_critical, row.v_vapour / v_critical, row.p / 4e6) for row in (rows[0], rows[-1]))
    assert first == pytest.approx((0.318834, 8.73870, -0.228430), rel=4e-5)
    assert last == pytest.approx((0.321930, 68.6091, 0.0319018), rel=2e-5)
    assert len(rows) == 10

    # As the paper remarks, the liquid settles first, then the pressure, then the vapour.
    steps = [
        len(fluid.saturation(T=350.0, method="maxwell", tolerance=1e-6, stop_on=name, iterates=True).iterates)
        for name in ("v_liquid", "p", "v_vapour")
    ]
    assert steps[0] < steps[1] < steps[2]


def test_a_step_is_equations_11_to_14():
    water, T = reference_eos.get("HGK"), 0.9 * 647.27
    start = np.array([1.43e-3, 0.0195])
    first, second, *_ = water.saturation(T=T, method="maxwell", start=tuple(start), iterates=True).iterates
    (p_l, p_v), (v_l, v_v), before = water.state(T=T, v=start).p, start, start * [0.999, 1.001]
    a_l, a_v = ((p_l, p_v) - water.state(T=T, v=before).p) / (start - before)
    A = a_l * (a_l - a_v) / 2
    B = a_l * (p_l - p_v - a_v * (v_l - v_v))
    C = a_v * (v_l - v_v) * (first.p - p_l) + (p_l - p_v) ** 2 / 2
    dv_l = -B / (2 * A) + np.sign((a_l - a_v) / a_v) * np.sqrt(B * B / (4 * A * A) - C / A)
    dv_v = (p_l - p_v + a_l * dv_l) / a_v
    assert (second.v_liquid - v_l, second.v_vapour - v_v) == pytest.approx((dv_l, dv_v), rel=1e-7)


@pytest.mark.parametrize("options", [{}, {"method": "maxwell"}, {"method": "maxwell", "slopes": "exact"}])
def test_van_der_waals_parametric_solution(options):
    """Lekner's form, in which y is half the difference of the entropies over R."""
    y = np.geomspace(0.02, 6, 40).astype(np.longdouble)
    f = (y * np.cosh(y) - np.sinh(y)) / (np.sinh(y) * np.cosh(y) - y)
    g = 1 + 2 * f * np.cosh(y) + f * f
    T, p = 27 / 4 * f * (np.cosh(y) + f) / g**2, 27 * f * f * (1 - f * f) / g**2
    fluid = van_der_waals()
    end = fluid.saturation(T=300 * T.astype(float), **options)
    np.testing.assert_allclose(end.p / 5e6, p.astype(float), rtol=1e-9)
    for side, sign in ((end.liquid, -1), (end.vapour, 1)):
        v = (1 + np.exp(sign * y) / f) / 3
        np.testing.assert_allclose(side.v * fluid.critical.rho, v.astype(float), rtol=1e-7)


@both_slopes
@pytest.mark.parametrize("name", FLUIDS)
def test_coolprops_saturation_pressures(name, slopes):
    fluid = reference_eos.get(f"CoolProp::{name}")
    coldest = PropsSI("T", "P", 100, "Q", 0, name) if fluid.p_triple < 100 else PropsSI("Tmin", name)
    T = fluid.critical.T * (1 - np.geomspace(1 - coldest / fluid.critical.T, 1e-4, 40))
    T[0] = coldest
    p = PropsSI("P", "T", T, "Q", 0, name)
    np.testing.assert_allclose(fluid.saturation(T=T, method="maxwell", slopes=slopes).p, p, rtol=1e-8)
    np.testing.assert_allclose(fluid.saturation(T=T).p, p, rtol=1e-8)


@pytest.mark.parametrize("method", ["curve", "maxwell"])
@pytest.mark.parametrize("name", FLUIDS)
def test_maxwell_residual_down_to_the_triple_point(name, method):
    """CoolProp evaluates the equation at our volumes."""
    fluid = reference_eos.get(f"CoolProp::{name}")
    T = np.linspace(PropsSI("Tmin", name), 0.99 * fluid.critical.T, 15)
    end = fluid.saturation(T=T, method=method)
    liquid, vapour = (
        {key: PropsSI(key, "T|gas", T, "D", side.rho, name) for key in ("P", "Helmholtzmass", "d(P)/d(D)|T")}
        for side in (end.liquid, end.vapour)
    )
    mean = (liquid["Helmholtzmass"] - vapour["Helmholtzmass"]) / (end.vapour.v - end.liquid.v)
    np.testing.assert_allclose(mean, end.p, rtol=1e-10)
    np.testing.assert_allclose(vapour["P"], end.p, rtol=1e-10)
    assert np.abs((liquid["P"] - end.p) / (liquid["d(P)/d(D)|T"] * end.liquid.rho)).max() < 1e-11


@both_slopes
@pytest.mark.parametrize("name", FLUIDS)
def test_damping_carries_it_to_the_critical_point(name, slopes):
    fluid = reference_eos.get(f"CoolProp::{name}")
    T = fluid.critical.T * (1 - np.geomspace(0.1, 1e-5, 25))
    end = fluid.saturation(T=T, method="maxwell", slopes=slopes)
    for side, quality in ((end.liquid, 0), (end.vapour, 1)):
        np.testing.assert_allclose(side.rho, PropsSI("D", "T", T, "Q", quality, name), rtol=1e-6)


@both_slopes
@pytest.mark.parametrize("name", ["HGK", "Saul-Wagner", "Saul-Wagner-38", "Soave::Propane", "Redlich-Kwong::CO2"])
def test_published_starts_and_the_stored_line_agree(name, slopes):
    fluid = reference_eos.get(name)
    T = np.append(np.linspace(fluid.limits.T_min, 0.99 * fluid.critical.T, 15), fluid.critical.T * (1 - 1e-5))
    iterated, stored = fluid.saturation(T=T, method="maxwell", slopes=slopes), fluid.saturation(T=T)
    np.testing.assert_allclose(iterated.p, stored.p, rtol=1e-9)
    np.testing.assert_allclose(iterated.liquid.v, stored.liquid.v, rtol=1e-6)


@pytest.mark.parametrize("method", ["curve", "maxwell"])
def test_temperature_from_pressure_and_slopes(method):
    p = np.geomspace(500, 4.05e6, 12).reshape(3, 4)
    end = reference_eos.get("CoolProp::R134a").saturation(p=p, method=method)

    def expected(key, quality=0):
        return PropsSI(key, "P", p.ravel(), "Q", quality, "R134a").reshape(p.shape)

    np.testing.assert_allclose(end.T, expected("T"), rtol=1e-10)
    np.testing.assert_allclose(end.dp_dT, expected("d(P)/d(T)|sigma"), rtol=1e-7)
    for slopes, quality in ((end.liquid_slopes, 0), (end.vapour_slopes, 1)):
        for name, key in {"rho": "Dmass", "h": "Hmass", "s": "Smass", "u": "Umass"}.items():
            np.testing.assert_allclose(getattr(slopes, name), expected(f"d({key})/d(T)|sigma", quality), rtol=1e-6)


def test_if97_slopes_follow_its_own_line():
    water, T = reference_eos.get("IF97"), np.array([280.0, 450.0, 640.0])
    below, at, above = (water.saturation(T=T + step) for step in (-1e-3, 0, 1e-3))
    np.testing.assert_allclose(at.dp_dT, (above.p - below.p) / 2e-3, rtol=1e-7)
    np.testing.assert_allclose(at.vapour_slopes.h, (above.vapour.h - below.vapour.h) / 2e-3, rtol=1e-6)
    np.testing.assert_allclose(at.liquid_slopes.v, (above.liquid.v - below.liquid.v) / 2e-3, rtol=1e-5)


def test_points_off_the_line_give_nan_on_request():
    end = van_der_waals().saturation(T=[10.0, 250.0, 301.0, np.nan], method="maxwell", outside="nan", iterates=True)
    for values in (end.p, end.T, end.liquid.h, end.dp_dT, end.iterates[0].p):
        assert np.isnan(values).tolist() == [True, False, True, True]


@pytest.mark.parametrize(
    ("name", "arguments", "words"),
    [
        ("HGK", {"T": 700.0}, "saturation runs from 273.15 K"),
        ("HGK", {"p": 100.0}, "none at p = 100 Pa"),
        ("HGK", {}, "either T or p"),
        ("HGK", {"T": 400.0, "method": "newton"}, "'curve' or 'maxwell'"),
        ("HGK", {"T": 400.0, "iterates": True}, 'add method="maxwell"'),
        ("HGK", {"T": 400.0, "method": "maxwell", "stop_on": []}, "stop_on"),
        ("HGK", {"T": 400.0, "method": "maxwell", "tolerance": 0}, "not positive"),
        ("HGK", {"T": 400.0, "method": "maxwell", "start": (1.0, 0.001)}, "out of order"),
        ("IAPWS-95", {"T": 647.0959999, "method": "maxwell"}, "reaches the critical point"),
        ("IF97", {"T": 400.0, "method": "maxwell"}, "needs one f"),
        ("CoolProp::R410A", {"T": 300.0}, "blend"),
    ],
)
def test_refusals(name, arguments, words):
    with pytest.raises(InputError, match=words):
        reference_eos.get(name).saturation(**arguments)
