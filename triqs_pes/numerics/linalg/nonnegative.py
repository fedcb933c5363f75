"""Non-negative least squares."""

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

from .hermitian import Array


def triangle(matrix: Array) -> Array:
    """The square R of a QR factorisation."""
    factor = lapack.dgeqrf(matrix, lwork=64 * matrix.shape[1])[0]
    upper = np.zeros((matrix.shape[1],) * 2)
    upper[: len(factor)] = np.triu(factor[: len(upper)])
    return upper


def solve_nonnegative(columns: Array, target: Array) -> Array:
    """The a ≥ 0 that minimises |a @ columns - target|."""
    if columns.size == 0:  # SciPy's nnls corrupts memory on an empty matrix
        return np.zeros(len(columns))
    if 8 < len(columns) < columns.shape[1] / 4:  # a blocked QR is far faster than nnls's own
        reduced = triangle(np.vstack([columns, target]).T)[:-1]
        columns, target = reduced[:, :-1].T, reduced[:, -1]
    lengths = np.sqrt(np.einsum("ij,ij->i", columns, columns))
    lengths[lengths == 0] = 1
    return nnls(columns.T / lengths, target, maxiter=50 * len(columns) + 500)[0] / lengths
