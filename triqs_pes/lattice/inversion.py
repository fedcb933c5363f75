"""Invert millions of small matrices."""

import numpy as np

from ..errors import InputError
from ..numerics.linalg.hermitian import Array

LARGEST_ELIMINATED = 8  # Above this size, LAPACK's overhead for each matrix no longer matters.
LEAST_PIVOT = 1e-6  # of the largest entry; a smaller pivot costs more than six digits


def inverses(matrices: Array) -> Array:
    """The inverse of each matrix in a stack (d, d, ...), whose matrix indices come first.

    Gauss-Jordan elimination on whole arrays is several times as fast as a call of LAPACK for each matrix.
    It needs no pivoting where the imaginary part is definite, as that of z - h - Σ is. The few matrices
    that do meet a small pivot go to LAPACK.
    """
    size = len(matrices)
    if size > LARGEST_ELIMINATED:
        return _by_lapack(matrices)
    result = np.array(matrices, complex, order="C")
    least = LEAST_PIVOT * np.abs(result.view(float)).max(axis=(0, 1)).reshape(*result.shape[2:], 2)
    least = np.maximum(least[..., 0], least[..., 1])
    is_unsafe = np.zeros(result.shape[2:], bool)
    with np.errstate(all="ignore"):
        for step in range(size):
            pivot = result[step, step]
            is_unsafe |= np.abs(pivot.real) + np.abs(pivot.imag) <= least
            reciprocal = 1 / pivot
            result[step, step] = 1
            result[step] *= reciprocal
            for row in (*range(step), *range(step + 1, size)):
                factor = result[row, step].copy()
                result[row, step] = 0
                result[row] -= factor * result[step]
    if is_unsafe.any():
        result[:, :, is_unsafe] = _by_lapack(matrices[:, :, is_unsafe])
    return result


def _by_lapack(matrices: Array) -> Array:
    try:
        return np.moveaxis(np.linalg.inv(np.moveaxis(matrices, (0, 1), (-2, -1))), (-2, -1), (0, 1))
    except np.linalg.LinAlgError:
        raise InputError(
            "a frequency lies exactly on a band that Σ does not broaden; add a small imaginary part, eta"
        ) from None
