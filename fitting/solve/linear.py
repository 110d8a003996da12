"""Least squares by orthogonal factorisation, and the checks that the public solvers share."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import lapack

from fitting.errors import InputError
from fitting.terms.compiled import kernel
from fitting.terms.jet import Array

ROUNDING = 1e-14


def checked(A: ArrayLike, y: ArrayLike) -> tuple[Array, Array]:
    try:
        if np.iscomplexobj(A) or np.iscomplexobj(y):
            raise TypeError("they are complex")
        matrix, target = np.asarray(A, float), np.asarray(y, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"A and y must be arrays of real numbers ({error})") from None
    if matrix.ndim != 2 or target.shape != matrix.shape[:1] or not matrix.size:
        raise InputError(f"A has shape {matrix.shape} and y {target.shape}; give (points, terms) and (points,)")
    if not (np.isfinite(matrix).all() and np.isfinite(target).all()):
        raise InputError("A or y holds NaN or infinity; leave out those points or terms")
    return matrix, target


def norms(A: Array) -> Array:
    """The norm of each column, or 1 where that is 0."""
    with np.errstate(over="ignore"):
        plain = np.sqrt(np.einsum("ij,ij->j", A, A))
    if plain.min() > 1e-140 and plain.max() < 1e140:
        return np.asarray(plain)
    largest = np.abs(A).max(axis=0)
    largest[largest == 0] = 1.0
    return np.asarray(largest * np.maximum(np.linalg.norm(A / largest, axis=0), 1.0))


@kernel
def _gram_schmidt(Qt: Array, R: Array, kept: NDArray[np.int64]) -> int:
    """Orthonormalise the unit rows of Qt in place, and return their rank. Two passes keep them orthogonal."""
    rank, (k, n) = 0, Qt.shape
    for column in range(k):
        q = Qt[rank]
        for i in range(n):
            q[i] = Qt[column, i]
        for j in range(k):
            R[j, rank] = 0.0
        for _ in range(2):
            for j in range(rank):
                total, other = 0.0, Qt[j]
                for i in range(n):
                    total += other[i] * q[i]
                R[j, rank] += total
                for i in range(n):
                    q[i] -= total * other[i]
        total = 0.0
        for i in range(n):
            total += q[i] * q[i]
        if total > ROUNDING * ROUNDING:
            R[rank, rank], kept[rank] = np.sqrt(total), column
            scale = 1.0 / np.sqrt(total)
            for i in range(n):
                q[i] *= scale
            rank += 1
    return rank


@dataclass(frozen=True)
class Basis:
    """An orthonormal basis Q of the columns of a matrix. Dependent columns are left out and get coefficient 0."""

    Q: Array
    R: Array
    columns: NDArray[np.int64]
    scale: Array

    def coefficients(self, x: Array) -> Array:
        """The combination of the columns that equals Q x."""
        c = np.zeros(len(self.scale))
        if len(x):
            c[self.columns] = lapack.dtrtrs(self.R, x)[0]
        return c / self.scale

    def remainder(self, y: Array) -> Array:
        return np.asarray(y - self.Q @ (self.Q.T @ y))


def orthonormal(A: Array) -> Basis:
    """For the tall, thin matrices of a search, Gram and Schmidt's method takes a third of the time of LAPACK's QR."""
    scale, count = norms(A), A.shape[1]
    Qt, R, kept = np.divide(A.T, scale[:, None], order="C"), np.empty((count, count)), np.empty(count, np.int64)
    rank = _gram_schmidt(Qt, R, kept)
    return Basis(Qt[:rank].T, R[:rank, :rank], kept[:rank], scale)


def least_squares(A: Array, y: Array) -> Array:
    basis = orthonormal(A)
    return basis.coefficients(basis.Q.T @ y)
