"""Reduce a covariance between the user's points to one between the bins that are fitted.

It may have thousands of rows, so it is only ever multiplied by sparse matrices, and never copied.
"""

import numpy as np
from scipy.sparse import csr_array

from ..errors import InputError
from ..numerics.linalg.hermitian import Array
from ..numerics.problem.axes import Axis
from ..numerics.problem.binning import make_bins
from ..numerics.problem.conventions import SINGLE_PRECISION

CHUNK_ROWS = 256  # of a covariance that are compared with its columns at once


def is_hermitian(matrix: Array) -> bool:
    chunks = [slice(start, start + CHUNK_ROWS) for start in range(0, len(matrix), CHUNK_ROWS)]
    largest = max(np.abs(matrix[rows]).max() for rows in chunks)
    return all(
        np.abs(matrix[rows] - matrix[:, rows].conj().T).max() <= SINGLE_PRECISION * largest for rows in chunks
    )


def errors_and_correlation(
    covariance: Array, folded: Axis, owners: Array, mirrored: Array
) -> tuple[Array, Array]:
    """The error of each point of the `folded` axis, and the `Samples.correlation` of its bins.

    `owners` says to which of those points each of the user's belongs, and `mirrored` whether it lay at ω < 0.
    """
    count, places = len(owners), (owners, np.arange(len(owners)))
    if folded.domain != "frequency" and len(covariance) != count:
        raise InputError(
            f"the covariance has {len(covariance)} rows for {count} points; pass one row for each"
        )
    shares = 1 / np.bincount(owners)[owners]
    # These take the real parts, and then any imaginary parts, from the user's points to the folded ones.
    merges = [
        csr_array((signs * shares, places))
        for signs in (1, np.where(mirrored, -1, 1))[: folded.rows_per_point]
    ]
    variances = np.sum(
        [_variances(merge, *_block(covariance, count, i, i, folded)) for i, merge in enumerate(merges)],
        axis=0,
    )
    if not np.all(variances > 0):
        raise _not_positive()
    error = np.sqrt(variances)
    bins = make_bins(folded, (error.min() / error) ** 2)
    means = [bins.averaging @ merge for merge in merges]
    blocks = np.empty(2 * (len(bins.starts), len(merges)))
    for i, j in np.ndindex(len(merges), len(merges)):
        block, factor = _block(covariance, count, i, j, folded)
        blocks[:, i, :, j] = (factor * (means[i] @ block @ means[j].T)).real
    sigma = bins.axis.per_row(bins.error_of_mean(error)) / np.sqrt(folded.rows_per_point)
    rows = blocks.reshape(len(sigma), -1)
    if np.linalg.eigvalsh(rows)[0] < -SINGLE_PRECISION * error.max() ** 2:
        raise _not_positive()
    return error, rows / np.outer(sigma, sigma)


def _block(covariance: Array, count: int, i: int, j: int, axis: Axis) -> tuple[Array, complex]:
    """The covariance of the real (0) or imaginary (1) parts i and j is the real part of this product."""
    if len(covariance) == axis.rows_per_point * count:
        return covariance[i * count : (i + 1) * count, j * count : (j + 1) * count], 1
    return covariance, 1j ** (j - i) / 2  # Only <δ δ*> is given, so the noise has no preferred phase.


def _variances(merge: csr_array, block: Array, factor: complex) -> Array:
    pairs = (merge.T @ merge).tocoo()  # of the user's points that are merged into one
    owners = merge.tocsc().indices[pairs.row]
    return np.bincount(owners, pairs.data * (factor * block[pairs.row, pairs.col]).real)


def _not_positive() -> InputError:
    return InputError("the covariance is not positive; pass one that is, or standard deviations")
