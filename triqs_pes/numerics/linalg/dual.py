"""The Newton equation of convex problems over matrix masses, in the few dual variables.

Both the interior-point projection and the entropy fit solve
    (α covariance + Σ_x kernel(x) kernel(x)^T ⊗ response(x)) step = right-hand side,
whose size is rank × components whatever the grid.
"""

from typing import Protocol

import numpy as np
from scipy.linalg import lapack

from .hermitian import Array, identity
from .qr import triangle

CHUNK_ELEMENTS = 1_000_000  # keeps the temporary arrays at some ten megabytes
NEGLIGIBLE_LEVERAGE = 1e-12  # a grid point with less changes the equation only within its rounding
SHIFTS = (1e-14, 1e-11, 1e-8, 1e-5, 1e-2)  # of the diagonal, tried in turn if rounding made it indefinite
LEAST_PIVOT = 1e-11  # relative; Cholesky's factor then keeps five digits, enough for a Newton step


class Equations(Protocol):
    """Linear equations for each component of a Hermitian matrix."""

    components: Array  # (m, d, d)

    @property
    def covariance(self) -> Array:
        """Of the equations: (m, rank, rank), or (1, rank, rank) if the components share it."""


class DualNewton:
    """The factorised equation for response(x)[Z] = F (curvature ∘ F^† Z F) F^†, with F = frames[x].

    Its condition number is the squared signal-to-noise ratio, so it is first transformed by a
    factor of its scalar counterpart. For scalars, nothing is left to do after that. For matrices, directions
    whose signal is below `neglect` times their noise are solved approximately, component by component.
    """

    def __init__(
        self,
        system: Equations,
        kernel: Array,
        frames: Array,
        curvature: Array,
        alpha: float,
        neglect: float = 0.0,
    ) -> None:
        self._system, self._alpha = system, alpha
        self._cholesky: Array | None = None
        if len(system.components) == 1:
            weighted = np.sqrt(curvature[:, 0]) * np.abs(frames[:, 0]) ** 2 * kernel
            self._transform = lapack.dtrtri(_ridge_factor(weighted, alpha))[0]
            self._log_determinant = -2 * np.log(np.abs(self._transform.diagonal()) * np.sqrt(alpha)).sum()
        else:
            self._factorise(kernel, frames, curvature, neglect)

    def _factorise(self, kernel: Array, frames: Array, curvature: Array, neglect: float) -> None:
        system, alpha, count = self._system, self._alpha, len(self._system.components)
        lengths = (np.abs(frames) ** 2).sum(axis=1)
        typical = np.einsum("xii,xi->x", curvature, lengths**2) / frames.shape[1]
        padded = np.vstack([np.sqrt(typical)[:, None] * kernel, np.zeros((kernel.shape[1],) * 2)])
        left, singular, directions = np.linalg.svd(padded, full_matrices=False)
        self._transform = directions.T / np.sqrt(singular**2 + alpha)
        noise = alpha * self._transform.T @ system.covariance @ self._transform
        signal = singular**2 / (singular**2 + alpha)
        coupled = signal * frames.shape[1] >= neglect * np.einsum("mii->mi", noise).min(axis=0)
        rank = self._rank = int(np.flatnonzero(coupled).max(initial=0)) + 1
        self._weak = np.linalg.inv(noise[:, rank:, rank:] + np.diag(signal[rank:]))
        self._link = noise[:, :rank, rank:] @ self._weak
        noise = noise[:, :rank, :rank] - self._link @ noise[:, rank:, :rank]

        seen = (left[: len(kernel), :rank] ** 2).sum(axis=1) > NEGLIGIBLE_LEVERAGE
        kernel = kernel[seen] @ self._transform[:, :rank]
        response = _responses(system.components, frames[seen], curvature[seen])
        matrix, diagonal = np.zeros((rank, count, rank, count)), np.arange(count)
        for shift in SHIFTS:
            for k in range(rank):  # the lower triangle is all that LAPACK reads
                block = (kernel[:, k, None] * kernel[:, : k + 1]).T @ response
                matrix[k, :, : k + 1] = block.reshape(k + 1, count, count).swapaxes(0, 1)
            matrix[:, diagonal, :, diagonal] += noise
            flat = matrix.reshape(rank * count, -1)
            flat.flat[:: len(flat) + 1] *= 1 + shift
            self._cholesky, failed = lapack.dpotrf(flat.T, overwrite_a=True, clean=False)
            if not failed:
                break
        else:
            raise np.linalg.LinAlgError("the dual Newton equation is not positive definite")
        self._log_determinant = (
            count * np.log1p(singular**2 / alpha).sum()
            + 2 * np.log(np.diag(self._cholesky)).sum()
            - count * np.linalg.slogdet(self._weak)[1].mean()
        )

    def solve(self, right_hand_side: Array) -> Array:
        """Both sides are shaped (components, rank)."""
        scaled = right_hand_side @ self._transform
        if self._cholesky is not None:
            strong, weak = scaled[:, : self._rank], scaled[:, self._rank :, None]
            strong = strong - (self._link @ weak)[..., 0]
            strong = lapack.dpotrs(self._cholesky, strong.T.ravel())[0].reshape(self._rank, -1).T
            weak = self._weak @ weak - self._link.swapaxes(1, 2) @ strong[..., None]
            scaled = np.hstack([strong, weak[..., 0]])
        return scaled @ self._transform.T

    @property
    def log_determinant(self) -> float:
        """Up to a constant, relative to α: twice the Occam factor of what the data determine."""
        return float(self._log_determinant)


def _ridge_factor(matrix: Array, ridge: float) -> Array:
    """The upper triangle R with R^T R = matrix^T matrix + ridge."""
    rank = matrix.shape[1]
    gram = matrix.T @ matrix
    gram.flat[:: rank + 1] += ridge
    factor, failed = lapack.dpotrf(gram)
    if not failed and (factor.diagonal() ** 2 > LEAST_PIVOT * gram.diagonal()).all():
        return factor
    # Squaring lost too many digits; QR takes five times as long, and does not square.
    return triangle(np.concatenate([matrix, np.sqrt(ridge) * identity(rank)]))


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
    return responses.reshape(len(frames), count**2)
