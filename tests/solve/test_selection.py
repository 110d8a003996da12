from itertools import combinations

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fitting
from fitting.solve.linear import least_squares
from fitting.solve.selection import compress


def sum_of_squares(A, y):
    scaled = A / np.linalg.norm(A, axis=0)
    return np.sum((y - scaled @ np.linalg.lstsq(scaled, y, rcond=1e-15)[0]) ** 2)


def collinear(seed, columns=14):
    rng = np.random.default_rng(seed)
    x = rng.uniform(0.5, 2, 60)
    return x[:, None] ** rng.uniform(-3, 5, columns), np.sin(3 * x) / x + 1e-3 * rng.normal(size=60)


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 5))
def test_selection_equals_exhaustive_search(seed, size):
    A, y = collinear(seed, columns=12)
    best = min(sum_of_squares(A[:, list(subset)], y) for subset in combinations(range(12), size))
    found = fitting.select_terms(A, y, size=size, seed=seed)
    assert len(set(found.indices)) == size
    assert found.rss == pytest.approx(best, rel=1e-6)


def test_planted_terms_are_found_in_a_large_bank():
    x, z = np.random.default_rng(1).uniform(0.5, 1.5, (2, 400))
    A = np.array([x**i * z**j for i in range(-5, 6) for j in range(-5, 6)]).T
    planted = [3, 40, 61, 77, 118]
    found = fitting.select_terms(A, A[:, planted] @ [1.0, -2.0, 0.5, 3.0, -1.0], size=5)
    assert found.indices.tolist() == planted
    assert found.coefficients == pytest.approx([1.0, -2.0, 0.5, 3.0, -1.0])


def test_scaling_changes_nothing():
    A, y = collinear(3)
    plain = fitting.select_terms(A, y, size=4)
    scaled = fitting.select_terms(A * 10.0 ** np.linspace(-200, 200, 14), 1e30 * y, size=4)
    assert scaled.indices.tolist() == plain.indices.tolist()
    assert scaled.rss == pytest.approx(1e60 * plain.rss, rel=1e-6)


def test_a_long_walk_does_not_drift():
    A, y = collinear(5, columns=80)
    for rss, subset in compress(A, y).walk(np.empty(0, int), 5, 20_000, np.random.default_rng(0), keep=5):
        assert rss == pytest.approx(sum_of_squares(A[:, subset], y), rel=1e-5)


def test_given_columns_take_part_for_free():
    A, y = collinear(7, columns=9)
    best = min(sum_of_squares(A[:, [0, 1, *pair]], y) for pair in combinations(range(2, 9), 2))
    found = compress(A[:, 2:], y, given=A[:, :2]).walk(np.empty(0, int), 2, 200, np.random.default_rng(0))
    assert found[0][0] == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("rows", [2, 30])
def test_empty_and_repeated_columns_do_no_harm(rows):
    x = np.linspace(1, 2, rows)
    found = fitting.select_terms(np.c_[0 * x, x, 2 * x, 1 + 0 * x], 3 * x - 1, size=4)
    assert found.indices.tolist() == [0, 1, 2, 3]
    assert found.rss < 1e-25


def test_least_squares_keeps_six_digits_where_normal_equations_keep_none():
    """A polynomial of degree 10 on the interval of NIST's Filip data, against 60-digit arithmetic."""
    rng = np.random.default_rng(0)
    x = rng.uniform(-8.8, -3.1, 82)
    y = 0.85 + 0.07 * np.tanh(x + 6) + 3e-3 * rng.normal(size=82)
    with mpmath.workdps(60):
        exact = mpmath.qr_solve(mpmath.matrix([[mpmath.mpf(v) ** n for n in range(11)] for v in x]), mpmath.matrix(y))
        assert least_squares(x[:, None] ** np.arange(11), y) == pytest.approx([float(c) for c in exact[0]], rel=1e-6)


@pytest.mark.parametrize(
    ("A", "y", "size", "words"),
    [
        (np.ones((3, 2)), np.ones(4), 1, "shape"),
        (np.ones((3, 2)), [1, np.nan, 1], 1, "NaN"),
        (np.ones((3, 2)), np.ones(3), 3, "from 1 to 2"),
        (np.ones((3, 2)), np.ones(3), 1.5, "whole number"),
        ([["a"]], [1], 1, "real numbers"),
    ],
)
def test_bad_input_is_refused(A, y, size, words):
    with pytest.raises(fitting.InputError, match=words):
        fitting.select_terms(A, y, size=size)
