"""Non-negative least squares."""

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import nnls

from .hermitian import Array
from .qr import triangle

# Lawson and Hanson's method takes up the column with the largest gradient, and its result does not
# depend on their scale. So columns scaled up by this come first: a warm start, which SciPy lacks.
PRECEDENCE = 2.0**24
VANISHING = 1e-30  # A column this much shorter than the longest gets no amplitude, since that could overflow.
MAX_STEPS = 100_000  # Nearly parallel columns need far more than SciPy's default of three steps for each.


def solve_nonnegative(columns: Array, target: Array, likely: Array | None = None) -> Array:
    """The a ≥ 0 that minimises |a @ columns - target|. It is found sooner given the `likely` indices."""
    count = len(columns)
    if columns.size == 0:  # SciPy's nnls corrupts memory on an empty matrix
        return np.zeros(count)
    if likely is None and count < len(target):  # Most such problems need no constraint.
        upper = triangle(np.concatenate([columns, target[None]]).T)
        columns, target = upper[:count, :count].T, upper[:count, count]
        unconstrained, singular = lapack.dtrtrs(columns.T, target)
        if not singular and unconstrained.min() >= 0:
            return unconstrained
    lengths = np.sqrt(np.einsum("ij,ij->i", columns, columns))
    lengths[lengths <= VANISHING * lengths.max()] = np.inf
    if likely is not None:
        lengths[likely] /= PRECEDENCE
    matrix = np.divide(columns.T, lengths, order="C")  # as SciPy wants it
    return nnls(matrix, target, maxiter=MAX_STEPS)[0] / lengths
