"""A system's equations as matrices in the basis of the entries, where they nearly decouple.

Masses have the shape (n, poles, d, d) and equations the shape (n, d, d, rank), for n spectra at once.
Equations are real: each Hermitian matrix is held as the sum of its real and imaginary parts.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ..linalg.hermitian import Array
from ..problem.compression import System

VARIANCE = 0.1  # The whole mass is expected to change by about the root of this share.
UNSEEN = 0.3  # An equation is left out if the expected changes move it by fewer standard deviations.
RESIDUAL_TOLERANCE, MAX_PRODUCTS = 3e-2, 300  # Conjugate gradients mostly need 5 to 30 products for this.
ROUNDING = 1e-13  # This share of the diagonal keeps the equations regular where an entry has no mass.


class EntryEquations:
    """The equations for masses at these poles, in the basis of the orthonormal rows of `vectors`.

    The masses are like the `typical` ones, and `freedom` says how readily each is to change in proportion
    to itself. The equations are recombined so that such changes move them all alike, which takes the ratio of
    signal to noise out of their condition number.
    """

    def __init__(self, system: System, poles: Array, vectors: Array, typical: Array, freedom: Array) -> None:
        kernel, self.size, self._vectors = system.kernel(poles), len(vectors), vectors
        self.variances = VARIANCE * typical.sum() * freedom / freedom.max()
        changes = np.sqrt(self.variances * typical)[:, None] * kernel
        _, signal, directions = np.linalg.svd(changes, full_matrices=False)
        seen = signal >= min(UNSEEN, signal[0])
        self._scaling = directions[seen].T / np.hypot(1, signal[seen])
        self.kernel = kernel @ self._scaling
        components = self.inward(system.components).reshape(len(system.components), -1)
        self._components, self._shares = packed(components), np.abs(components.T) ** 2
        self._is_real = np.isrealobj(components)
        self._covariance = self._scaling.T @ system.covariance @ self._scaling
        self._whitening = np.linalg.inv(np.linalg.cholesky(self._covariance))

    def inward(self, matrices: Array) -> Array:
        """From the basis of the system to that of the entries."""
        return self._vectors.conj() @ matrices @ self._vectors.T

    def outward(self, matrices: Array) -> Array:
        return self._vectors.T @ matrices @ self._vectors.conj()

    def targets(self, targets: Array) -> Array:
        """From the shape (n, components, rank) that they have in the system."""
        return self._matrices(targets @ self._scaling)

    def values(self, masses: Array) -> Array:
        return np.moveaxis(weighted_sums(self.kernel.T, packed(masses)), 1, -1)

    def unpacked(self, equations: Array) -> Array:
        """The Hermitian matrices that these equations, or their dual variables, stand for."""
        transposed = equations.swapaxes(1, 2)
        real = (equations + transposed) / 2
        return real if self._is_real else real + 0.5j * (equations - transposed)

    def field(self, functions: Array, coefficients: Array) -> Array:
        """The matrices (n, poles, d, d) from real functions (poles, k) with coefficients (n, d, d, k)."""
        return weighted_sums(functions, np.moveaxis(self.unpacked(coefficients), -1, 1))

    def chi2(self, residual: Array) -> Array:
        return ((self._whitening @ self._coordinates(residual)[..., None]) ** 2).sum(axis=(1, 2, 3))

    def misfit(self, dual: Array) -> Array:
        """What a solution leaves to the noise, which is the covariance times its dual variables."""
        if len(self._covariance) == 1:
            return dual @ self._covariance[0]
        return self._matrices((self._covariance @ self._coordinates(dual)[..., None])[..., 0])

    @cached_property
    def entry_covariance(self) -> Array:
        """The covariance of each entry's own equations, with the shape (d, d, rank, rank)."""
        rank = self.kernel.shape[1]
        each = np.broadcast_to(self._covariance, (len(self._components), rank, rank))
        return np.tensordot(self._shares, each, 1).reshape(-1, self.size, rank, rank)

    def solve(self, response: Callable[[Array], Array], own: Array, residual: Array) -> Array:
        """The dual variables y for which response(y) + misfit(y) is the residual.

        `own` holds the response of each entry to itself, which preconditions conjugate gradients.
        """
        normal = (own + self.entry_covariance) * (1 + ROUNDING * np.eye(own.shape[-1]))
        if self.size == 1:
            return np.linalg.solve(normal, residual[..., None])[..., 0]
        upper = np.triu_indices(self.size)  # The entries (i, j) and (j, i) are alike.
        inverse = np.empty(normal.shape)
        inverse[:, upper[0], upper[1]] = inverse[:, upper[1], upper[0]] = np.linalg.inv(
            normal[:, upper[0], upper[1]]
        )

        def operator(function: Callable[[Array], Array]) -> LinearOperator:
            shape = (residual.size, residual.size)
            return LinearOperator(shape, lambda y: function(y.reshape(residual.shape)), dtype=float)

        # The spectra share one tolerance, so each residual is brought to the same size.
        lengths = np.abs(residual).max(axis=(1, 2, 3), keepdims=True) + np.finfo(float).tiny
        dual, _ = cg(
            operator(lambda y: response(y) + self.misfit(y)),
            (residual / lengths).ravel(),
            rtol=RESIDUAL_TOLERANCE,
            maxiter=MAX_PRODUCTS,
            M=operator(lambda y: inverse @ y[..., None]),
        )
        return lengths * dual.reshape(residual.shape)

    def _coordinates(self, equations: Array) -> Array:
        return self._components @ equations.reshape(len(equations), self.size**2, -1)

    def _matrices(self, coordinates: Array) -> Array:
        return (self._components.T @ coordinates).reshape(len(coordinates), self.size, self.size, -1)


def packed(matrices: Array) -> Array:
    return matrices if np.isrealobj(matrices) else matrices.real + matrices.imag


def weighted_sums(weights: Array, matrices: Array) -> Array:
    """Real weights (k, l) times matrices (n, l, d, d), at the cost of a real product."""
    if matrices.shape[-1] == 1:
        return (matrices[..., 0, 0] @ weights.T)[..., None, None]
    flat = np.ascontiguousarray(matrices).reshape(*matrices.shape[:2], -1)
    real = flat.view(flat.real.dtype)
    return (
        (weights.astype(real.dtype, copy=False) @ real)
        .view(flat.dtype)
        .reshape(len(flat), -1, *matrices.shape[2:])
    )
