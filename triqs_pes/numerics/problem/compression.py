"""A problem as a few dozen whitened linear equations per matrix component.

The weighted kernel has a small numerical rank, and is the same for every component. The
constant is projected out, and the sum rule joins as one more, very heavy, equation.
"""

from functools import cached_property

import numpy as np

from ..linalg.hermitian import Array, to_coordinates
from .axes import log_grid
from .problem import Problem

NEGLIGIBLE_SIGNAL = 0.02  # in standard deviations


class System:
    """Minimise |whiten(Σ coordinates(Y) ⊗ kernel(x) - target)|² over poles x and masses Y."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.axis, self.components = problem, problem.axis, problem.components
        grid = log_grid(self.axis.lowest, problem.cutoff, 5)
        kernel = problem.whiten(self.axis.kernel(grid))
        data = problem.whiten(problem.values.T)

        constant = np.empty((len(problem.values), 0))
        if problem.has_constant:
            constant = problem.whiten(self.axis.constant_rows)[:, None]
            constant = constant / np.linalg.norm(constant)
            for _ in range(2):  # once leaves rounding errors of the size of the constant
                kernel, data = (a - a @ constant @ constant.T for a in (kernel, data))
        lengths = np.linalg.norm(kernel, axis=1)
        kernel = kernel[lengths > 0] / lengths[lengths > 0, None]
        _, singular, directions = np.linalg.svd(kernel, full_matrices=False)
        signal = np.linalg.norm(data * (problem.row_sigma[:, None] / problem.sigma).max(0)[:, None], axis=1)
        floor = max(1e-15, NEGLIGIBLE_SIGNAL / max(signal.max(), 1))
        basis = directions[singular > floor * singular[0]].T
        if problem.has_constant:
            basis = np.linalg.qr(np.hstack([constant, basis]))[0][:, 1:]

        whitened = basis if problem.decorrelate is None else problem.decorrelate.T @ basis
        self._reduce = whitened / problem.row_sigma[:, None]
        self.target = data @ basis  # (m, rank)
        self.signal = float((self.target**2).sum())  # the χ² of no spectrum at all
        self.metric: Array | None = None  # (m, rank, rank), if the components' errors differ
        if np.ptp(problem.sigma / problem.row_sigma[:, None]) > 1e-9:
            self._weigh_components(np.hstack([constant, basis]), data, constant.shape[1])
        if problem.norm is not None:
            norm = to_coordinates(problem.norm, self.components)
            self.target = np.column_stack([self.target, problem.sum_rule_weight * norm])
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
        return self._with_sum_rule(self.axis.kernel(poles), self.axis.residue_factor(poles))

    def slope(self, poles: Array) -> Array:
        return self._with_sum_rule(self.axis.slope(poles), float(self.axis.boson))

    def _with_sum_rule(self, rows: Array, factor: Array | float) -> Array:
        reduced = np.empty((len(rows), self.target.shape[1]))
        reduced[:, : self._reduce.shape[1]] = rows @ self._reduce
        if self.problem.sum_rule_weight:
            reduced[:, -1] = self.problem.sum_rule_weight * factor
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

    def excess(self, kernel: Array, masses: Array) -> Array:
        """Model minus target, before whitening."""
        return to_coordinates(masses, self.components).T @ kernel - self.target

    def chi2(self, kernel: Array, masses: Array) -> float:
        return float((self.whiten(self.excess(kernel, masses)[None]) ** 2).sum())
