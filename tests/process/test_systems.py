"""The two example systems on CoolProp's water, against SciPy's integration and against conservation."""

from dataclasses import replace
from typing import Any

import numpy as np
import pytest
from CoolProp.CoolProp import PropsSI
from coolprop_water import WATER, pressure
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from fitting.errors import InputError
from fitting.process import pressurizer, two_node
from fitting.process.fluid import Fluid
from fitting.process.pressure import Method, by_iteration, start
from fitting.process.pressurizer import Pressurizer
from fitting.process.transient import METHODS, Transient
from fitting.process.two_node import Start, TwoNode

SHORT = TwoNode(duration=0.25, method=Method(tolerance=1e-9))
# Liquid 9 K below its boiling point, which drains into a wet node and flashes.
FLASHING = TwoNode(Start(10e6, h=1.355e6), Start(5e6, x=0.3), duration=0.03, step=2e-5, method=Method(tolerance=1e-9))


def exact(system: TwoNode, run: Transient) -> Any:
    """W, p1 and p2 at a run's times, from CoolProp's own pressure at each (rho, h)."""

    def rates(_: float, y: Any) -> list[float]:
        W, M1, M2, H1, H2 = y
        drop = pressure(M1, H1 / M1) - pressure(M2, H2 / M2) - system.friction * abs(W) * W
        h = H1 / M1 if W > 0 else H2 / M2
        return [system.area / system.length * drop, -W, W, -W * h, W * h]

    first = [run[name][0] for name in ("W", "M1", "M2", "H1", "H2")]
    W, M1, M2, H1, H2 = solve_ivp(rates, run["t"][[0, -1]], first, "DOP853", run["t"], rtol=1e-9, atol=1e-6).y
    return W, *np.vectorize(pressure)([M1, M2], [H1 / M1, H2 / M2])


@pytest.mark.parametrize("implicit", [False, True])
@pytest.mark.parametrize(("method", "error"), [("rate", "enthalpy"), ("normal", "enthalpy"), ("normal", "density")])
def test_first_order_convergence_to_one_solution(method: str, error: Any, implicit: bool) -> None:
    errors = []
    for step in (1e-3, 5e-4, 2.5e-4):
        system = replace(SHORT, step=step, implicit=implicit, method=replace(SHORT.method, error=error))
        run = two_node.simulate(WATER, system, method)
        W, p1, _ = exact(system, run)
        errors.append([np.abs(run["W"] - W).max(), np.abs(run["p1"] - p1).max()])
    # Eq. (31) staggers flow and pressure as the leapfrog scheme does, which gains the flow an order.
    gains = [4 if implicit and method == "normal" else 2, 2]
    np.testing.assert_allclose(np.divide(errors[:-1], errors[1:]), [gains, gains], rtol=0.06)
    assert errors[-1][0] < 0.01 * W.max()


@settings(max_examples=20)
@given(st.sampled_from(METHODS), st.booleans(), st.floats(0.02, 1), st.floats(2e6, 15e6), st.sampled_from([None, 0.01]))
def test_mass_and_total_enthalpy_are_conserved(method: str, implicit: bool, x: float, p: float, change: Any) -> None:
    system = TwoNode(node2=Start(p, x=x, volume=0.7), duration=0.2, implicit=implicit, change=change)
    run = two_node.simulate(WATER, system, method)
    assert not run.stopped and run["t"][-1] == pytest.approx(0.2)
    for name in "MH":
        total = run[f"{name}1"] + run[f"{name}2"]
        assert np.ptp(total) < 1e-13 * total[0]


def test_small_oscillations_have_the_frequency_of_the_eigenvalues() -> None:
    system = TwoNode(Start(7.001e6, h=1.5e6), Start(7e6, h=1.5e6, volume=2.0), friction=0, step=2e-4, implicit=True)
    run = two_node.simulate(WATER, system, "normal")
    crossings = run["t"][1:-1][np.diff(np.sign(run["W"][1:])) != 0]
    pair = two_node.eigenvalues(system, run)[0]
    assert len(crossings) > 5 and not pair.real.any()
    assert np.pi / np.diff(crossings).mean() == pytest.approx(abs(pair[0].imag), rel=2e-3)


@pytest.mark.parametrize(("method", "error"), [("rate", "enthalpy"), ("normal", "enthalpy"), ("normal", "density")])
def test_a_node_crosses_the_bubble_line(method: str, error: Any) -> None:
    run = two_node.simulate(WATER, replace(FLASHING, method=replace(FLASHING.method, error=error)), method)
    qualities = PropsSI("Q", "P", run["p1"][[0, -1]], "H", (run["H1"] / run["M1"])[[0, -1]], "Water")
    assert not run.stopped and qualities[0] < 0 < qualities[1]
    np.testing.assert_allclose(run["p1"], exact(FLASHING, run)[1], rtol=5e-3)


@settings(max_examples=40)
@given(st.floats(2e5, 2.5e7), st.floats(2e5, 2.5e7), st.floats(4e5, 3e6), st.sampled_from(["enthalpy", "density"]))
def test_the_iteration_finds_the_pressure_from_afar(guess: float, p: float, h: float, error: Any) -> None:
    node = start(WATER, "node", 1.0, guess, h)
    assert node
    dV = node.M / PropsSI("D", "P", p, "H", h, "Water") - 1
    found = by_iteration(WATER, Method(error, tolerance=1e-8), 1e7, node, 0, 0, dV)
    assert found.p == pytest.approx(p, abs=20)


def test_the_implicit_rate_method_is_stable_where_the_normal_one_is_not() -> None:
    system = TwoNode(node2=Start(9.99e6), step=0.1, duration=5, implicit=True)
    rate, normal = (two_node.simulate(WATER, system, method) for method in METHODS)
    assert not rate.stopped and np.abs(rate["W"][-10:]).max() < 1e-6
    # The largest flow of the true, undamped swing.
    peak = system.area / system.length * 1e4 / abs(two_node.eigenvalues(system, rate)[0, 0])
    assert np.abs(normal["W"]).max() > 10 * peak


def test_the_drift_correction_holds_the_pressure_to_mass_and_enthalpy() -> None:
    def drift(adjustment: float) -> float:
        run = two_node.simulate(WATER, TwoNode(method=Method(drift_adjustment=adjustment)), "rate")
        return float(abs(run["p1"][-1] - pressure(run["M1"][-1], run["H1"][-1] / run["M1"][-1])))

    assert drift(0.5) < 10 < 1000 < drift(0)


@pytest.mark.parametrize("method", METHODS)
def test_variable_steps_bound_the_change(method: str) -> None:
    run = two_node.simulate(WATER, replace(SHORT, step=0.05, change=0.001), method)
    assert 0.9e4 < np.abs(np.diff([run["p1"], run["p2"]])).max() < 1.02e4
    assert np.diff(run["t"]).max() > 5 * np.diff(run["t"])[:-1].min()
    np.testing.assert_allclose(run["p1"], exact(SHORT, run)[1], rtol=0.01)


@pytest.mark.parametrize("method", METHODS)
def test_a_run_that_cannot_go_on_keeps_its_rows(method: str) -> None:
    narrow = Fluid("narrow", lambda p, h: WATER.point(p, h) if p < 9e6 or h > 1.5e6 else None, WATER.lines)
    run = two_node.simulate(narrow, TwoNode(Start(15e6, x=0.05), Start(8e6, x=0.01, volume=0.2)), method)
    assert "node2 leaves the range of narrow" in str(run.stopped) and 8.7e6 < run["p2"][-1] < 9.001e6
    run = two_node.simulate(WATER, TwoNode(step=0.2), method)
    assert "after 0.2 s node1 is empty" in str(run.stopped) and run["t"].tolist() == [0, 0.2]


@pytest.mark.parametrize("method", METHODS)
def test_a_liquid_that_swells_under_pressure_is_named(method: str) -> None:
    def point(p: float, h: float) -> Any:
        true = WATER.point(p, h)
        return true and true._replace(v_p=-true.v_p if 9.4e6 < p < 9.8e6 else true.v_p)

    flawed = Fluid("flawed", point, WATER.lines)
    assert "where v of flawed does not fall with p" in str(two_node.simulate(flawed, FLASHING, method).stopped)
    with pytest.raises(InputError, match="node1 starts at"):
        two_node.simulate(flawed, TwoNode(Start(9.5e6)), method)


@pytest.fixture(scope="module")
def transients() -> list[Transient]:
    return [pressurizer.simulate(WATER, Pressurizer(), method) for method in METHODS]


def test_the_pressurizer_follows_the_events_of_the_paper(transients: list[Transient]) -> None:
    rate, normal = transients
    t, p = rate["t"], rate["p_steam"]
    np.testing.assert_allclose(p[t < 11], 96.3e3, atol=1)
    assert p[np.searchsorted(t, 15.9)] > 96.6e3 and 80e3 < p[-1] < 81e3
    np.testing.assert_allclose(normal["p_steam"], p, atol=60)
    # Heat that goes into 2 kg of boiling water raises its pressure along the saturation line.
    shut = np.searchsorted(t, [13, 15.9])
    warming = np.diff(PropsSI("T", "P", rate["p_liquid"][shut], "Q", 0, "Water")) / np.diff(t[shut])
    assert warming[0] == pytest.approx(rate["heat"][shut[0]] / (2.0 * 4214), rel=0.02)


def test_the_pressurizer_balances_mass_and_enthalpy(transients: list[Transient]) -> None:
    for run in transients:
        dt, M, H = np.diff(run["t"]), run["M_steam"] + run["M_liquid"], run["H_steam"] + run["H_liquid"]
        assert M[-1] - M[0] == pytest.approx(dt @ (run["surge"] - run["bleed"])[:-1], rel=1e-9)
        h_in = PropsSI("H", "P", run["p_liquid"][0], "Q", 0, "Water")
        h_out = np.maximum(PropsSI("H", "P", run["p_steam"], "Q", 1, "Water"), run["H_steam"] / run["M_steam"])
        assert H[-1] - H[0] == pytest.approx(dt @ (run["heat"] + run["surge"] * h_in - run["bleed"] * h_out)[:-1])
        V = run["level"][-1] * 0.008
        expected = pressure(run["M_liquid"][-1] / V, run["H_liquid"][-1] / run["M_liquid"][-1])
        assert run["p_liquid"][-1] == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize("method", METHODS)
def test_a_pressurizer_that_drains_or_is_quenched_stops(method: str) -> None:
    drained = pressurizer.simulate(WATER, Pressurizer(surge=-0.21), method)
    assert "the liquid is empty" in str(drained.stopped) and drained["t"][-1] == pytest.approx(2 / 0.21, rel=0.03)
    assert "no bubbles left" in str(pressurizer.simulate(WATER, Pressurizer(surge=0.1), method).stopped)
