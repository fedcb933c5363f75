"""The Newton equation of convex problems over matrix masses, in the few dual variables.

Both the interior-point projection and the entropy fit solve
    (α covariance + Σ_x kernel(x) kernel(x)^T ⊗ response(x)) step = right-hand side,
whose size is rank × components whatever the grid.
"""

import numpy as np
from scipy.linalg import lapack

from .compression import System
from .hermitian import Array

CHUNK_ELEMENTS = 4_000_000


class DualNewton:
    """The factorised equation for response(x)[Z] = F (curvature ∘ F^† Z F) F^†, with F = frames[x]."""

    def __init__(self, system: System, kernel: Array, frames: Array, curvature: Array, alpha: float) -> None:
        self._count, rank = system.target.shape
        self._alpha, self._system = alpha, system
        # The equation's condition number is the squared signal-to-noise ratio. A QR factor of its
        # scalar counterpart removes most of that without ever squaring; for scalars, all.
        lengths = (np.abs(frames) ** 2).sum(axis=1)
        typical = (np.einsum("xii->xi", curvature) * lengths**2).mean(axis=1)
        stacked = np.vstack([np.sqrt(typical)[:, None] * kernel, np.sqrt(alpha) * np.eye(rank)])
        self._inverse = lapack.dtrtri(np.triu(lapack.dgeqrf(stacked)[0][:rank]))[0]
        self._cholesky: Array | None = None
        if self._count > 1:
            self._cholesky = self._factorise(kernel @ self._inverse, frames, curvature)

    def _factorise(self, kernel: Array, frames: Array, curvature: Array) -> Array:
        count, rank = self._count, kernel.shape[1]
        response = _responses(self._system.components, frames, curvature)
        noise = self._alpha * self._inverse.T @ self._system.covariance @ self._inverse
        matrix = np.zeros((rank, count, rank, count))
        diagonal = np.arange(count)
        for shift in (1e-14, 1e-11, 1e-8, 1e-5, 1e-2):
            for k in range(rank):  # the lower triangle is all that LAPACK reads
                block = (kernel[:, k, None] * kernel[:, : k + 1]).T @ response
                matrix[k, :, : k + 1] = block.reshape(k + 1, count, count).swapaxes(0, 1)
            matrix[:, diagonal, :, diagonal] += noise
            flat = matrix.reshape(rank * count, -1)
            flat[np.diag_indices(len(flat))] *= 1 + shift
            factor, failed = lapack.dpotrf(flat.T, overwrite_a=True, clean=False)
            if not failed:
                return factor
        raise np.linalg.LinAlgError("the dual Newton equation is not positive definite")

    def solve(self, right_hand_side: Array) -> Array:
        """Both sides are shaped (components, rank)."""
        scaled = right_hand_side @ self._inverse
        if self._cholesky is not None:
            scaled = lapack.dpotrs(self._cholesky, scaled.T.ravel())[0].reshape(-1, self._count).T
        return scaled @ self._inverse.T

    def log_determinant(self) -> float:
        """Relative to that of α covariance: twice the Occam factor of what the data determine."""
        total = -2 * self._count * np.log(np.abs(np.diag(self._inverse)) * np.sqrt(self._alpha)).sum()
        if self._cholesky is not None:
            total += 2 * np.log(np.diag(self._cholesky)).sum()
        if self._system.metric is not None:
            total += 2 * np.log(np.abs(np.einsum("mii->mi", self._system.metric))).sum()
        return float(total)


def _responses(components: Array, frames: Array, curvature: Array) -> Array:
    """Each grid point's response as a flattened (m, m) matrix."""
    count, size = components.shape[:2]
    responses = np.empty((len(frames), count, count))
    step = max(1, CHUNK_ELEMENTS // size**4)
    for start in range(0, len(frames), step):
        chunk = slice(start, start + step)
        rotation = np.einsum("xki,xlj->xklij", frames[chunk].conj(), frames[chunk])
        rotated = components.reshape(count, -1) @ rotation.reshape(-1, size**2, size**2)
        rotated *= np.sqrt(curvature[chunk]).reshape(-1, 1, size**2)
        real = rotated.view(float)
        responses[chunk] = real @ real.swapaxes(1, 2)
    return responses.reshape(len(frames), -1)
