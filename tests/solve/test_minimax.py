import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

import fitting


@pytest.mark.parametrize("n", [1, 2, 5, 10, 18])
def test_chebyshevs_error_for_the_next_power(n):
    x = np.cos(np.linspace(0, np.pi, 40 * n + 1))
    assert fitting.minimax(np.vander(x, n), x**n).error == pytest.approx(2.0 ** (1 - n), rel=1e-7)


@pytest.mark.parametrize("n", [2, 6, 11])
def test_chebyshevs_error_for_a_pole(n):
    x, a = np.cos(np.linspace(0, np.pi, 20_001)), 2.0
    known = (a - np.sqrt(a * a - 1)) ** n / (a * a - 1)
    assert fitting.minimax(np.vander(x, n + 1), 1 / (x - a)).error == pytest.approx(known, rel=1e-5)


@given(st.integers(0, 10**6), st.integers(1, 60), st.integers(1, 8), st.booleans())
def test_it_agrees_with_highs(seed, rows, columns, degenerate):
    rng = np.random.default_rng(seed)
    A, y = rng.normal(size=(rows, columns)), rng.normal(size=rows)
    if degenerate:
        A, y = np.round(A) * (rng.random(A.shape) < 0.4), np.round(y)
    ones = np.ones((rows, 1))
    known = linprog([0] * columns + [1], np.block([[A, -ones], [-A, -ones]]), np.r_[y, -y], bounds=(None, None)).fun
    found = fitting.minimax(A, y)
    assert found.error == pytest.approx(known, rel=1e-7, abs=1e-9)
    assert found.error == pytest.approx(np.abs(A @ found.coefficients - y).max(), abs=1e-14)


def test_the_weights_mark_the_alternation_points():
    x = np.linspace(-1, 1, 201)
    assert x[fitting.minimax(np.vander(x, 3), x**3).weights > 0.01] == pytest.approx([-1, -0.5, 0.5, 1])


def test_scaling_changes_nothing():
    x = np.linspace(0, 1, 300)
    A = np.vander(x, 6)
    scaled = fitting.minimax(A * np.logspace(-90, 90, 6), 1e-40 * np.exp(x))
    assert scaled.error == pytest.approx(1e-40 * fitting.minimax(A, np.exp(x)).error, rel=1e-7)
