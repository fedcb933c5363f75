"""QR factorisations of real matrices, straight from LAPACK, because NumPy is slow for small ones."""

from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from .hermitian import Array

BLOCK = 32  # LAPACK treats this many columns at once.


def triangle(matrix: Array) -> Array:
    """The square factor R of the QR factorisation."""
    rows, size = matrix.shape
    if rows < size:
        matrix = np.concatenate([matrix, np.zeros((size - rows, size))])
    return lapack.dgeqrf(matrix, BLOCK * size)[0][:size] * _upper(size)


def stacked_triangle(upper: Array, below: Array) -> Array:
    """The factor R of an upper triangle with more rows below it, such as a prior and its data."""
    return lapack.dtpqrt(0, min(len(upper), BLOCK // 4), upper, below)[0]


@lru_cache
def _upper(size: int) -> Array:
    return np.tri(size, dtype=bool).T


def orthonormal(matrix: Array) -> Array:
    """The factor Q of the thin QR factorisation."""
    if matrix.size == 0:
        return np.zeros((len(matrix), 0))
    reflectors, scalars = lapack.dgeqrf(matrix, BLOCK * matrix.shape[1])[:2]
    return lapack.dorgqr(reflectors[:, : len(scalars)], scalars, BLOCK * len(scalars))[0]


def span(vectors: Array, tolerance: float) -> Array:
    """Few orthonormal columns that hold each row of `vectors`, to within `tolerance` of its length."""
    lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
    units = vectors[lengths > 0] / lengths[lengths > 0, None]
    reflectors, _, scalars = lapack.dgeqp3(units.T, overwrite_a=True)[:3]
    rank = max(np.count_nonzero(np.abs(reflectors.diagonal()) > tolerance), 1)
    return lapack.dorgqr(reflectors[:, :rank], scalars[:rank])[0]
