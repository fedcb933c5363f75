"""A problem as a few dozen whitened linear equations per matrix component.

The weighted kernel has a small numerical rank, and is the same for every component. The
free terms are projected out, and the sum rule joins as one more, very heavy, equation.
"""

from functools import cached_property

import numpy as np

from ..linalg.hermitian import Array, to_coordinates
from ..linalg.qr import orthonormal, span
from .problem import Problem

NEGLIGIBLE_SIGNAL = 0.05  # A signal of fewer standard deviations may be left out of the equations.
ROUNDING = 4e-15  # A factorisation leaves this much of a kernel of unit length.
POINTS_PER_E_FOLD = 5  # This is twice the rank that the kernel gains in an e-fold at the best precision.
SAME_ERRORS = 1e-9  # A smaller relative difference between the errors of components is only rounding.


class System:
    """Minimise |whiten(Σ coordinates(Y) ⊗ kernel(x) - target)|² over poles x and masses Y."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.axis, self.components = problem, problem.axis, problem.components
        grid = self.axis.real_grid(problem.cutoff, POINTS_PER_E_FOLD)
        kernel = problem.whiten(self.axis.kernel(grid))
        data = problem.whiten(problem.values.T)

        free = problem.free_directions
        kernel, data = problem.without_free_terms(kernel), problem.without_free_terms(data)
        signal = np.linalg.norm(data * (problem.row_sigma[:, None] / problem.sigma).max(0)[:, None], axis=1)
        basis = span(kernel, max(ROUNDING, NEGLIGIBLE_SIGNAL / max(signal.max(), 1)))
        if problem.free:
            basis = orthonormal(np.hstack([free, basis]))[:, free.shape[1] :]

        whitened = basis if problem.decorrelate is None else problem.decorrelate.T @ basis
        self._reduce = whitened / problem.row_sigma[:, None]
        self.target = data @ basis  # (m, rank)
        self.signal = float((self.target**2).sum())  # the χ² of no spectrum at all
        self.metric: Array | None = None  # (m, rank, rank), if the components' errors differ
        if np.ptp(problem.sigma / problem.row_sigma[:, None]) > SAME_ERRORS:
            self._weigh_components(np.hstack([free, basis]), data, free.shape[1])
        if problem.norm is not None:
            norm = to_coordinates(problem.norm, self.components)
            self.target = np.column_stack([self.target, problem.sum_rule_weight * norm])
            self._reduce = np.column_stack([self._reduce, np.zeros(len(self._reduce))])
            if self.metric is not None:
                self.metric = np.pad(self.metric, ((0, 0), (0, 1), (0, 1)))
                self.metric[:, -1, -1] = np.abs(self.metric).max()

    def _weigh_components(self, basis: Array, data: Array, free: int) -> None:
        relative = (self.problem.row_sigma[:, None] / self.problem.sigma).T
        q, r = np.linalg.qr(relative[:, :, None] * basis)
        self.target = np.linalg.solve(r, q.swapaxes(1, 2) @ (relative * data)[..., None])[:, free:, 0]
        self.metric = r[:, free:, free:]

    def kernel(self, poles: Array) -> Array:
        """Shaped (poles, rank)."""
        return self.equations(self.axis.kernel(poles), self.axis.residue_factor(poles))

    def equations(self, rows: Array, residues: Array) -> Array:
        """Those (n, rank) of scalar functions with these rows (n, rows) and total residues."""
        reduced = rows @ self._reduce
        if weight := self.problem.sum_rule_weight:
            reduced[:, -1] = weight * residues
        return reduced

    def slope(self, poles: Array) -> Array:
        reduced = self.axis.slope(poles) @ self._reduce
        if self.axis.boson and self.problem.sum_rule_weight:
            reduced[:, -1] = self.problem.sum_rule_weight * self.axis.residue_factor(np.ones(1))
        return reduced

    def whiten(self, equations: Array) -> Array:
        """From (k, m, rank) to k vectors whose errors are independent and of unit size."""
        if self.metric is not None:
            equations = (equations.swapaxes(0, 1) @ self.metric.swapaxes(1, 2)).swapaxes(0, 1)
        return equations.reshape(len(equations), self.target.size)

    def columns(self, coordinates: Array, kernel: Array) -> Array:
        return self.whiten(coordinates[:, :, None] * kernel[:, None, :])

    def pull_back(self, whitened: Array) -> Array:
        """The transpose of `whiten`, for one vector."""
        equations = whitened.reshape(self.target.shape)
        return equations if self.metric is None else np.einsum("mi,mij->mj", equations, self.metric)

    @cached_property
    def whitened_target(self) -> Array:
        return self.whiten(self.target[None])[0]

    @cached_property
    def covariance(self) -> Array:
        """Of the target: (m, rank, rank), or (1, rank, rank) if the components share it."""
        if self.metric is None:
            return np.eye(self.target.shape[1])[None]
        root = np.linalg.inv(self.metric)
        return root @ root.swapaxes(1, 2)

    def noise(self, count: int, rng: np.random.Generator) -> Array:
        """Random errors of the target, with the shape (count, m, rank)."""
        noise: Array = rng.normal(size=(count, *self.target.shape))
        if self.metric is None:
            return noise
        return np.linalg.solve(self.metric, noise.transpose(1, 2, 0)).transpose(2, 0, 1)

    def excess(self, kernel: Array, masses: Array) -> Array:
        """Model minus target, before whitening."""
        return to_coordinates(masses, self.components).T @ kernel - self.target

    def chi2(self, kernel: Array, masses: Array) -> float:
        return float((self.whiten(self.excess(kernel, masses)[None]) ** 2).sum())
