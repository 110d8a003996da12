"""Least squares by orthogonal factorisation, and the checks that the public solvers share."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.linalg import lapack

from fitting.errors import InputError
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


@dataclass(frozen=True)
class Basis:
    """An orthonormal basis Q of the columns of a matrix. Dependent columns are left out and get coefficient 0."""

    Q: Array
    R: Array
    columns: NDArray[np.intp]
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
    scale = norms(A)
    packed, pivots, tau, _, _ = lapack.dgeqp3(np.divide(A, scale, order="F"), overwrite_a=True)
    rank = int(np.count_nonzero(np.abs(packed.diagonal()) > ROUNDING))
    R = packed[:rank, :rank].copy(order="F")
    Q = lapack.dorgqr(packed[:, :rank], tau[:rank], overwrite_a=True)[0] if rank else packed[:, :0]
    return Basis(Q, R, pivots[:rank] - 1, scale)


def least_squares(A: Array, y: Array) -> Array:
    basis = orthonormal(A)
    return basis.coefficients(basis.Q.T @ y)
