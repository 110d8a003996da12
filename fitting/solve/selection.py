"""Choose the few columns of a matrix that fit a target best by least squares."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import lapack
from threadpoolctl import threadpool_limits

from fitting.errors import InputError
from fitting.solve import exchange
from fitting.solve.exchange import Indices
from fitting.solve.linear import ROUNDING, checked, least_squares, norms
from fitting.terms.jet import Array

_WALK = 500
_POPULATION = 8


@dataclass(frozen=True)
class Selection:
    """The chosen columns in rising order, their least-squares coefficients and the residual sum of squares."""

    indices: Indices
    coefficients: Array
    rss: float


def _aligned(Z: Array) -> Array:
    """A copy whose rows start on cache lines and fill whole vectors. Columns of zeros go before the last one."""
    (m, n), width = Z.shape, -(-Z.shape[1] // 16) * 16
    memory = np.zeros(m * width + 8)
    first = -memory.ctypes.data % 64 // 8
    copy = memory[first : first + m * width].reshape(m, width)
    copy[:, : n - 1], copy[:, -1] = Z[:, :-1], Z[:, -1]
    return copy


@dataclass(frozen=True)
class Compressed:
    """Q'[A | y] with unit columns and as few rows as keep every sum of squares."""

    Z: Array
    floor: float

    def stepwise(self, most: int, enough: float) -> Indices:
        """Add columns one by one until the sum of squares is `enough`."""
        return exchange.stepwise(_aligned(self.Z), np.empty(0, np.int64), most, enough, self.floor)

    def walk(
        self, start: Indices, size: int, steps: int, rng: np.random.Generator, keep: int = 1
    ) -> list[tuple[float, Indices]]:
        """Bring `start` to `size` columns and exchange. Returns the best subsets met, after their sums of squares."""
        Z = _aligned(self.Z)
        chosen = exchange.stepwise(Z, np.ascontiguousarray(start, np.int64), size, -1.0, self.floor)
        if not len(chosen):
            return []
        found, sums = np.zeros((keep, len(chosen)), np.int64), np.full(keep, np.inf)
        codes = rng.integers(2**62, size=(Z.shape[1],))
        exchange.walk(Z, chosen, self.floor, rng.random((steps, 2)), codes, found, sums)
        return [(float(sums[a]), np.sort(found[a])) for a in np.argsort(sums) if sums[a] < np.inf]


def compress(A: Array, y: Array, floor: float = ROUNDING, given: Array | None = None) -> Compressed:
    """The `given` columns are part of every fit and do not count."""
    skip = 0 if given is None else given.shape[1]
    Z = np.empty((len(y), skip + A.shape[1] + 1), order="F")
    if given is not None:
        Z[:, :skip] = given
    np.divide(A, norms(A), out=Z[:, skip:-1])
    Z[:, -1] = y
    packed = lapack.dgeqrt(min(32, *Z.shape), Z, overwrite_a=True)[0]
    R = _aligned(packed[skip : Z.shape[1], skip:])
    for row in range(1, len(R)):
        R[row, : min(row, A.shape[1])] = 0.0
    return Compressed(R[: exchange.reduce_rows(R, floor)].copy(), floor)


def select_terms(A: ArrayLike, y: ArrayLike, size: int, seed: int = 0, *, steps: int = 20_000) -> Selection:
    """Find the `size` columns of A that fit y with the least sum of squares, in about `steps` exchanges.

    A population of subsets is crossed and mutated, and each child is improved by a tabu walk. The search is a
    heuristic; the same seed gives the same answer.
    """
    matrix, target = checked(A, y)
    total = matrix.shape[1]
    for name, value, low, high in (("size", size, 1, total), ("seed", seed, 0, np.inf), ("steps", steps, 0, np.inf)):
        if not isinstance(value, int | np.integer) or not low <= value <= high:
            raise InputError(f"{name}={value!r}: give a whole number from {low} to {high}")
    rng = np.random.default_rng(seed)
    with threadpool_limits(1):
        problem = compress(matrix, target / norms(target[:, None]))
        population: dict[bytes, tuple[float, Indices]] = {}
        for generation in range(max(1, steps // _WALK)):
            members = sorted(population.values(), key=lambda member: member[0])[:_POPULATION]
            start = rng.permutation(total)[: size if generation else 0]
            if generation >= _POPULATION and members:
                genes = np.union1d(*(members[i][1] for i in rng.integers(len(members), size=2)))
                start = np.r_[rng.permutation(genes)[: size + size // 4], start[:1]]
            for rss, subset in problem.walk(start, size, min(steps, _WALK), rng):
                population[subset.tobytes()] = rss, subset
        best = min(population.values(), key=lambda member: member[0])[1] if population else np.empty(0, np.int64)
        # If A has fewer independent columns than were asked for, any others complete the choice.
        indices = np.sort(np.r_[best, np.setdiff1d(np.arange(total), best)][:size])
        coefficients = least_squares(matrix[:, indices], target)
        residual = target - matrix[:, indices] @ coefficients
        return Selection(indices, coefficients, float(residual @ residual))
