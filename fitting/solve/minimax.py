"""Steady approximation: the coefficients with the least largest error.

With an orthonormal basis Q of the columns and the least-squares residual r, the linear program is

    minimise t  subject to  -t <= Q x - r <= t.

It is small, dense and well scaled, and a search solves it some 100,000 times, mostly to two digits. Mehrotra's
predictor-corrector method does that in about eight steps of one Gram matrix each; `benchmarks/solvers.py` holds it
against HiGHS. Both iterates stay feasible, so the dual gives a lower bound at every step. Where the optimum is not
unique, as in a joint fit, the method ends in the middle of the optimal face, so rows that do not bind keep their slack.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fitting.solve.linear import checked, orthonormal
from fitting.terms.compiled import kernel
from fitting.terms.jet import Array


@dataclass(frozen=True)
class Minimax:
    """`error` is the largest |A c - y|. `weights` add up to 1 and say how hard each point binds."""

    coefficients: Array
    error: float
    weights: Array


@kernel
def _cholesky(G: Array) -> None:
    for i in range(len(G)):
        diagonal = G[i, i]
        for j in range(i + 1):
            total = G[i, j]
            for m in range(j):
                total -= G[i, m] * G[j, m]
            if j < i:
                G[i, j] = total / G[j, j]
            else:  # a pivot lost to rounding belongs to a direction that no row binds: do not move along it
                G[i, i] = np.sqrt(total) if total > 1e-15 * diagonal else 1e100


@kernel
def _substitute(L: Array, x: Array) -> None:
    for i in range(len(x)):
        for j in range(i):
            x[i] -= L[i, j] * x[j]
        x[i] /= L[i, i]
    for i in range(len(x) - 1, -1, -1):
        x[i] /= L[i, i]
        for j in range(i):
            x[j] -= L[i, j] * x[i]


@kernel
def _interior_point(Qt: Array, r: Array, precision: float, hopeless: float, best: Array, weights: Array) -> None:
    """Qt is Q transposed and max |r| is 1. Index 0 of the slacks s and multipliers z is the upper side, 1 the lower."""
    k, n = len(Qt), len(r)
    x, dx, t, least = np.zeros(k), np.empty(k + 1), 1.2, 1.0
    s, z, ds, dz, g = np.empty((2, n)), np.empty((2, n)), np.zeros((2, n)), np.zeros((2, n)), np.empty((2, n))
    scaled, G, work, root = np.empty((k, n)), np.empty((k + 1, k + 1)), np.empty(n), np.empty(n)
    for i in range(n):
        s[0, i], s[1, i] = t + r[i], t - r[i]
        z[0, i], z[1, i] = (1 - 0.9 * r[i]) / (2 * n), (1 + 0.9 * r[i]) / (2 * n)
    for _ in range(80):
        gap, slack, corner = 0.0, np.inf, 0.0
        for i in range(n):
            gap += s[0, i] * z[0, i] + s[1, i] * z[1, i]
            upper, lower = z[0, i] / s[0, i], z[1, i] / s[1, i]
            work[i], root[i] = lower - upper, np.sqrt(upper + lower)
            corner += upper + lower
        for i in range(n):
            slack = min(slack, s[0, i], s[1, i])
        if t - slack <= least:
            least = t - slack
            for j in range(k):
                best[j] = x[j]
        for i in range(n):
            weights[i] = z[0, i] + z[1, i]
        if not least - (t - gap) > precision * least or t - gap > hopeless:
            return
        for j in range(k):
            for i in range(n):
                scaled[j, i] = Qt[j, i] * root[i]
        gram, border = np.dot(scaled, scaled.T), np.dot(Qt, work)
        for j in range(k):
            for m in range(j + 1):
                G[j, m] = gram[j, m]
            G[k, j] = border[j]
        G[k, k] = corner
        _cholesky(G)
        centre = primal = dual = 0.0
        for corrector in range(2):
            total = 0.0
            for i in range(n):
                g[0, i] = corrector * (centre - ds[0, i] * dz[0, i]) / s[0, i]
                g[1, i] = corrector * (centre - ds[1, i] * dz[1, i]) / s[1, i]
                work[i] = g[1, i] - g[0, i]
                total += g[0, i] + g[1, i]
            border = np.dot(Qt, work)
            for j in range(k):
                dx[j] = border[j]
            dx[k] = total - 1.0
            _substitute(G, dx)
            for i in range(n):
                work[i] = 0.0
            for j in range(k):
                for i in range(n):
                    work[i] += dx[j] * Qt[j, i]
            primal = dual = 0.995
            for side in range(2):
                for i in range(n):
                    ds[side, i] = dx[k] + (2 * side - 1) * work[i]
                    dz[side, i] = g[side, i] - z[side, i] * (1 + ds[side, i] / s[side, i])
                    primal, dual = max(primal, -ds[side, i] / s[side, i]), max(dual, -dz[side, i] / z[side, i])
            primal, dual, after = 0.995 / primal, 0.995 / dual, 0.0
            for side in range(2):
                for i in range(n):
                    after += float((s[side, i] + primal * ds[side, i]) * (z[side, i] + dual * dz[side, i]))
            centre = after * after / (gap * 2 * n)
        t += primal * dx[k]
        for j in range(k):
            x[j] += primal * dx[j]
        for side in range(2):
            for i in range(n):
                s[side, i] += primal * ds[side, i]
                z[side, i] += dual * dz[side, i]


def steady(A: Array, y: Array, precision: float, hopeless: float = np.inf) -> Minimax:
    """Minimax to a relative `precision`. It gives up once the error is proven to exceed `hopeless`."""
    basis = orthonormal(A)
    r = basis.remainder(basis.remainder(y))
    size, x, weights = np.abs(r).max(), np.zeros(basis.Q.shape[1]), np.full(len(y), 1 / len(y))
    if size > 0 and 0 < len(x) < len(y):
        _interior_point(np.ascontiguousarray(basis.Q.T), r / size, precision, hopeless / size, x, weights)
    coefficients = basis.coefficients(basis.Q.T @ y + size * x)
    return Minimax(coefficients, float(np.abs(A @ coefficients - y).max()), weights / weights.sum())


def minimax(A: ArrayLike, y: ArrayLike) -> Minimax:
    """Find the coefficients c with the least max |A c - y|. To weight the points, divide A and y by tolerances."""
    return steady(*checked(A, y), precision=1e-12)
