"""The exchange kernel, `select_terms` and `minimax` against other ways, on IF97's T2b(p,h) and p2c(h,s).

usage: python benchmarks/solvers.py [kernel] [rivals] [minimax] [scaling]      (needs the extra `bench`)
"""

import sys
import time
import tracemalloc
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.optimize import Bounds, LinearConstraint, linprog, milp
from threadpoolctl import threadpool_limits

import fitting
import reference_eos
from fitting.solve.minimax import steady
from fitting.solve.selection import compress


def problem(name: str, points: int = 2400, powers: tuple[int, int] = (13, 23)) -> tuple[np.ndarray, np.ndarray]:
    """Monomials in the shifted variables of IAPWS, in units of the tolerance."""
    water, rng = reference_eos.get("IF97").parts["2"], np.random.default_rng(0)
    u, w = 0.5 - 0.5 * np.cos(np.pi * rng.random((2, 20 * points)))
    p = 4e6 * 25**u
    cold, hot = water.isobar_ends(p, "vapour")
    at = water.state(T=cold + (hot - cold) * w**2, p=p, phase="vapour")
    if name == "T2b(p,h)":
        mine, x, y, target, tolerance = at.s >= 5850, p / 1e6 - 2, at.h / 2e6 - 2.6, at.T, 0.01 + 0 * p
    else:
        target = (p / 1e8) ** 0.25
        mine, x, y, tolerance = at.s < 5850, at.h / 3.5e6 - 0.7, at.s / 5900 - 1.1, target * 8.8e-5 / 4
    x, y, target, tolerance = (values[mine][:points] for values in (x, y, target, tolerance))
    i, j = np.linspace(0, 12, powers[0]), np.arange(powers[1])
    A = (x[:, None, None] ** i[:, None] * y[:, None, None] ** j).reshape(len(x), -1) / tolerance[:, None]
    return A / np.linalg.norm(A, axis=0), target / tolerance


def timed(function: Callable[[], Any]) -> tuple[Any, float]:
    start = time.process_time()
    return function(), time.process_time() - start


def numpy_tabu(Z: np.ndarray, size: int, seconds: float, seed: int = 0) -> tuple[np.ndarray, int]:
    """The same exchanges with a tabu list and kicks, from a new QR factorisation at each step."""
    rng, count, end = np.random.default_rng(seed), Z.shape[1] - 1, time.process_time() + seconds
    chosen, free_at = rng.choice(count, size, replace=False), np.zeros(count)
    best, least, step, idle = chosen.copy(), np.inf, 0, 0
    while time.process_time() < end:
        Q, R = qr(Z[:, chosen], mode="economic")
        top = Q.T @ Z
        rest, inverse = Z - Q @ top, solve_triangular(R, np.eye(size))
        W, h, d, c = inverse @ top, (inverse**2).sum(axis=1)[:, None], (rest**2).sum(axis=0), rest[:, -1] @ rest
        best, least, idle = (chosen.copy(), d[-1], 0) if d[-1] < least * (1 - 1e-9) else (best, least, idle + 1)
        b = W[:, -1:]
        after = (d[-1] + b**2 / h - (c + b * W / h) ** 2 / (d + W**2 / h + 1e-28))[:, :-1]
        after[:, chosen] = after[:, free_at > step] = after[free_at[chosen] > step] = np.inf
        old, new = np.unravel_index(after.argmin(), after.shape)
        if idle % 100 > 96:
            old, new = rng.integers(size), rng.choice(np.setdiff1d(np.arange(count), chosen))
        free_at[chosen[old]], free_at[new], chosen[old] = step + rng.integers(5, 15), step + rng.integers(1, 5), new
        step += 1
    return best, step


def compressed(A: np.ndarray, y: np.ndarray) -> np.ndarray:
    Z = compress(A, y).Z
    return np.c_[Z[:, : A.shape[1]], Z[:, -1]]


def kernel() -> None:
    A, y = problem("T2b(p,h)")
    ready, rng = compress(A, y), np.random.default_rng(0)
    print(f"Exchanges a second; {A.shape[0]} x {A.shape[1]}, compressed to {len(ready.Z)} rows for both")
    for size in (10, 20, 38):
        ours = 40_000 / timed(lambda size=size: ready.walk(np.empty(0, int), size, 40_000, rng))[1]
        theirs = numpy_tabu(compressed(A, y), size, 1.5)[1] / 1.5
        print(f"  {size} terms: kernel {ours:.0f}, NumPy {theirs:.0f}, ratio {ours / theirs:.1f}")


def mixed_integer(Z: np.ndarray, size: int, seconds: float, bound: float) -> np.ndarray:
    """HiGHS has no quadratic integer programs, so this minimises the 1-norm of the compressed residual."""
    (m, n), eye, zeros = Z[:, :-1].shape, np.eye, np.zeros
    rows = [[sign * Z[:, :-1], zeros((m, n)), -eye(m)] for sign in (1, -1)]
    rows += [[sign * eye(n), -bound * eye(n), zeros((n, m))] for sign in (1, -1)]
    rows += [[zeros((1, n)), np.ones((1, n)), zeros((1, m))]]
    found = milp(
        np.r_[zeros(2 * n), np.ones(m)],
        constraints=LinearConstraint(np.block(rows), ub=np.r_[Z[:, -1], -Z[:, -1], zeros(2 * n), size]),
        integrality=np.r_[zeros(n), np.ones(n), zeros(m)],
        bounds=Bounds(
            np.r_[np.full(n, -bound), zeros(n + m)], np.r_[np.full(n, bound), np.ones(n), np.full(m, np.inf)]
        ),
        options={"time_limit": seconds},
    )
    return np.argsort(-np.abs(found.x[:n]))[:size] if found.x is not None else np.arange(size)


def rivals() -> None:
    from abess import LinearRegression
    from sklearn.linear_model import orthogonal_mp

    for name, size in (("T2b(p,h)", 30), ("p2c(h,s)", 20)):
        A, y = problem(name)
        ours, seconds = timed(lambda A=A, y=y, size=size: fitting.select_terms(A, y, size))
        Z, bound = compressed(A, y), 2 * np.abs(ours.coefficients).max()
        ways = {
            "NumPy tabu search": lambda Z=Z, k=size, t=seconds: numpy_tabu(Z, k, 5 * t)[0],
            "orthogonal matching pursuit": lambda A=A, y=y, k=size: np.flatnonzero(
                orthogonal_mp(A, y, n_nonzero_coefs=k)
            ),
            "abess": lambda A=A, y=y, k=size: np.flatnonzero(
                LinearRegression(support_size=[k], fit_intercept=False).fit(A, y).coef_
            ),
            "HiGHS, mixed-integer": lambda Z=Z, k=size, bound=bound: mixed_integer(Z, k, 20, bound),
        }
        print(f"{name}, {size} of {A.shape[1]} terms: rms and least largest error/tolerance, and time against ours")
        for way, (chosen, spent) in {
            "select_terms": (ours.indices, seconds),
            **{k: timed(f) for k, f in ways.items()},
        }.items():
            residual = y - A[:, chosen] @ np.linalg.lstsq(A[:, chosen], y, rcond=1e-15)[0]
            largest = fitting.minimax(A[:, chosen], y).error
            print(f"  {way:28s} {np.sqrt(np.mean(residual**2)):9.3f} {largest:9.3f} {spent / seconds:8.3f}")


def minimax() -> None:
    A, y = problem("p2c(h,s)", 500)
    Q = qr(A[:, fitting.select_terms(A, y, 20, steps=1000).indices], mode="economic")[0]
    r, ones = y - Q @ (Q.T @ y), np.ones((len(y), 1))
    cost, rows = np.r_[np.zeros(20), 1], np.block([[Q, -ones], [-Q, -ones]])
    known, theirs = timed(lambda: [linprog(cost, rows, np.r_[r, -r], bounds=(None, None)).fun for _ in range(10)])
    for precision in (1e-12, 2e-3):
        found, ours = timed(lambda precision=precision: [steady(Q, r, precision).error for _ in range(500)])
        print(
            f"Minimax, 500 x 20, to {precision}: {50 * theirs / ours:.0f} times as fast as HiGHS; "
            f"errors {found[0]:.9f}, {known[0]:.9f}"
        )


def scaling() -> None:
    print("select_terms, 20 terms: time and peak memory against the first line, and memory against that of A")
    first = None
    for points, powers in ((2400, (13, 23)), (24_000, (13, 23)), (2400, (130, 23))):
        A, y = problem("T2b(p,h)", points, powers)
        tracemalloc.start()
        seconds, memory = timed(lambda A=A, y=y: fitting.select_terms(A, y, 20))[1], tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        first = first or (seconds, memory)
        print(
            f"  {len(A):6d} x {A.shape[1]:4d}, rank {len(compress(A, y).Z)}: "
            f"{seconds / first[0]:5.1f} {memory / first[1]:5.1f} {memory / A.nbytes:5.1f}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        fitting.select_terms(*problem("T2b(p,h)", 300), 3, steps=10), fitting.minimax(np.ones((3, 1)), np.arange(3.0))
        for part in (kernel, rivals, minimax, scaling):
            if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
                part()
