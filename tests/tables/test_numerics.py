"""The robust fit, the statistical tests, the rows held out and the range, on data whose truth is known."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from fitting.derive.tables import grid
from fitting.derive.tables.cover import depth
from fitting.solve.robust import interpolate, local_fit
from fitting.solve.significance import estimate, supported

SEEDS = st.integers(0, 10**6)


@settings(max_examples=12)
@given(SEEDS, st.sampled_from([1, 2]))
def test_the_robust_fit_finds_the_wrong_points_even_side_by_side(seed, dimensions):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 1, (200 * dimensions, dimensions))
    y = np.exp(x.sum(axis=1)) + rng.uniform(-1e-4, 1e-4, len(x))
    assert not local_fit(x, x, y, np.ones(len(y))).wrong.any()
    wrong = np.argsort(np.linalg.norm(x - 0.5, axis=1))[[0, 1, 40]]
    y[wrong] += [0.01, 0.01, -100]
    found = local_fit(x, x, y, np.ones(len(y)))
    assert set(np.flatnonzero(found.wrong)) == set(wrong)
    assert found.residual[wrong] == pytest.approx([0.01, 0.01, -100], abs=1e-3)


def test_interpolation_knows_where_it_cannot_know():
    x = np.array([(a, b) for a in (0, 1) for b in np.linspace(0, 1, 60)])
    new = np.array([[0, 0.51], [0.5, 0.51]])
    value, doubt, _ = interpolate(x, x / [100, 1], np.sin(x.sum(axis=1)), new, new / [100, 1])
    assert abs(value[0] - np.sin(0.51)) < doubt[0] < 1e-5
    assert doubt[1] > abs(value[1] - np.sin(1.01))


@settings(max_examples=20)
@given(SEEDS)
def test_standard_errors_agree_with_scipy(seed):
    rng = np.random.default_rng(seed)
    x, y = 1e3 * rng.normal(size=15), rng.normal(size=15)
    ours, theirs = estimate(np.c_[np.ones(15), x], y), stats.linregress(x, y)
    assert ours.coefficients == pytest.approx([theirs.intercept, theirs.slope])
    assert ours.errors == pytest.approx([theirs.intercept_stderr, theirs.stderr])


def test_the_tests_choose_the_true_degree_as_often_as_their_risk_says():
    rng, powers = np.random.default_rng(0), np.vander(np.linspace(0, 1, 50), 8, increasing=True)
    trials = (powers[:, :3] @ [1, 2, 3] + 0.01 * rng.normal(size=50) for _ in range(200))
    chosen = [supported([estimate(powers[:, :k], y) for k in range(1, 9)], 8) + 1 for y in trials]
    assert chosen.count(3) >= 194


def test_measured_isotherms_are_lines_and_scattered_rows_are_not():
    rng, line = np.random.default_rng(0), np.repeat(np.arange(6), 10)
    assert (grid.levels(300 + 20 * line + 0.02 * rng.normal(size=60)) == line).all()
    assert grid.levels(rng.uniform(300, 400, 60)) is None


@settings(max_examples=15)
@given(SEEDS, st.booleans())
def test_the_range_holds_every_row_but_no_empty_corner_or_gap(seed, on_isobars):
    rng = np.random.default_rng(seed)
    p, T = rng.uniform(1, 2, (2, 2500))
    p = p.round(1) if on_isobars else p
    kept = (p + T < 3.3) & ((T < 1.2) | (T > 1.45))
    rows = {"p": p[kept], "T": T[kept]}
    assert (depth(rows, rows) >= 0).all()
    tried = {"p": np.array([1.25, 1.25, 1.9, 1.25]), "T": np.array([1.1, 1.7, 1.9, 1.33])}
    assert list(depth(rows, tried) >= 0) == [True, True, False, False]
