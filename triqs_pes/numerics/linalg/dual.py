"""The Newton equation of the interior-point method over matrix masses, in the few dual variables.

It reads (covariance + Σ_x kernel(x) kernel(x)^T ⊗ response(x)) step = right-hand side, and has
rank × components unknowns whatever the grid.
"""

import numpy as np
from scipy.linalg import cho_factor, lapack

from .hermitian import EIGENVALUE_ROUNDING, Array

CHUNK_ELEMENTS = 1_000_000  # This keeps the temporary arrays at some ten megabytes.


class DualNewton:
    """The factorised equation for response(x)[Z] = W Z W, where W = F F^† and F = frames[x].

    The `covariance` has the shape (components, rank, rank), or (1, rank, rank) if the components share it.
    The condition number is the squared ratio of signal to noise, so the equation is first transformed by a
    factor of its scalar counterpart.
    """

    def __init__(self, components: Array, covariance: Array, kernel: Array, frames: Array) -> None:
        count, rank = len(components), kernel.shape[1]
        typical = ((np.abs(frames) ** 2).sum(axis=1) ** 2).mean(axis=1)
        padded = np.vstack([np.sqrt(typical)[:, None] * kernel, np.zeros((rank, rank))])
        _, singular, directions = np.linalg.svd(padded, full_matrices=False)
        self._transform = directions.T / np.hypot(singular, 1)
        noise = self._transform.T @ covariance @ self._transform

        kernel, response = kernel @ self._transform, _responses(components, frames)
        matrix, diagonal = np.zeros((rank, count, rank, count)), np.arange(count)
        for k in range(rank):  # LAPACK reads only the lower triangle.
            block = (kernel[:, k, None] * kernel[:, : k + 1]).T @ response
            matrix[k, :, : k + 1] = block.reshape(k + 1, count, count).swapaxes(0, 1)
        matrix[:, diagonal, :, diagonal] += noise
        flat = matrix.reshape(rank * count, -1)
        flat.flat[:: len(flat) + 1] *= 1 + EIGENVALUE_ROUNDING
        self._cholesky = cho_factor(flat.T, overwrite_a=True, check_finite=False)[0]

    def solve(self, right_hand_side: Array) -> Array:
        """Both sides are shaped (components, rank)."""
        scaled = (right_hand_side @ self._transform).T
        return (self._transform @ lapack.dpotrs(self._cholesky, scaled.ravel())[0].reshape(scaled.shape)).T


def _responses(components: Array, frames: Array) -> Array:
    """Each grid point's response as a flattened (m, m) matrix."""
    count, size = components.shape[:2]
    responses = np.empty((len(frames), count, count))
    step = max(1, CHUNK_ELEMENTS // size**4)
    for start in range(0, len(frames), step):
        chunk = slice(start, start + step)
        rotation = np.einsum("xki,xlj->xklij", frames[chunk].conj(), frames[chunk])
        rotated = (components.reshape(count, -1) @ rotation.reshape(-1, size**2, size**2)).view(float)
        responses[chunk] = rotated @ rotated.swapaxes(1, 2)
    return responses.reshape(len(frames), count**2)
