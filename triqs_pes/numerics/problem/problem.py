"""The one description of a continuation problem that every step receives."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..linalg.hermitian import Array, outer, standard_components, to_coordinates, to_matrices
from ..linalg.qr import orthonormal
from .axes import Axis

SUM_RULE_WEIGHT = 100.0  # As an equation, the sum rule weighs this many times more than the data.
LEAST_NORM = 1e-60  # The norm of a block may be zero, but the weight of its sum rule must stay finite.


@dataclass(frozen=True, eq=False)
class Problem:
    """Find masses Y ⪰ 0 at real poles x with values ≈ Σ kernel(x) Y (+ the free terms).

    Matrices are held as coordinates in `components`, whose errors are independent.
    """

    axis: Axis
    components: Array  # (m, d, d)
    values: Array  # (rows, m)
    sigma: Array  # (rows, m)
    decorrelate: Array | None = None  # (rows, rows); whitens values / sigma if errors correlate
    free: tuple[str, ...] = ()  # the terms of `Axis.term_rows` that may take any size
    norm: Array | None = None  # (d, d): what the residues add up to
    cutoff: float = np.inf  # no pole lies further from 0

    @property
    def size(self) -> int:
        return int(self.components.shape[1])

    @property
    def has_constant(self) -> bool:
        return "constant" in self.free

    @property
    def matrices(self) -> Array:
        return to_matrices(self.values, self.components)

    @cached_property
    def row_sigma(self) -> Array:
        """One error for each row, which is dominated by the most precise components."""
        return self.sigma[:, 0] if self.size == 1 else (self.sigma**-2.0).mean(axis=1) ** -0.5

    def whiten(self, rows: Array) -> Array:
        """Rows (on the last axis) in units of their typical error."""
        scaled = rows / self.row_sigma
        return scaled if self.decorrelate is None else scaled @ self.decorrelate.T

    def whiten_values(self, values: Array) -> Array:
        scaled = values / self.sigma
        return scaled if self.decorrelate is None else self.decorrelate @ scaled

    @cached_property
    def free_directions(self) -> Array:
        """Orthonormal columns that span the whitened rows of the free terms."""
        return orthonormal(self.whiten(self.axis.term_rows(self.free)).T)

    def without_free_terms(self, whitened: Array) -> Array:
        """Whitened rows (on the last axis), less the free terms that fit them best."""
        for _ in range(2 if self.free else 0):  # once leaves rounding errors of the size of the constant
            whitened = whitened - np.dot(whitened @ self.free_directions, self.free_directions.T)
        return whitened

    @cached_property
    def sum_rule_weight(self) -> float:
        """The weight of the sum rule among the whitened equations.

        It is large enough that making the rule exact afterwards costs no χ². A larger one would magnify
        rounding errors.
        """
        if self.norm is None:
            return 0.0
        if self.axis.boson:  # whose norm may be zero
            lowest = np.full(1, self.axis.lowest)
            return SUM_RULE_WEIGHT * float(np.linalg.norm(self.whiten(self.axis.kernel(lowest))) / lowest[0])
        signal = max(float(np.linalg.norm(self.whiten(self.values.T))), 1.0)
        return SUM_RULE_WEIGHT * signal / max(float(np.abs(self.norm).max()), LEAST_NORM)

    def with_errors_of(self, other: "Problem") -> "Problem":
        return replace(self, sigma=other.sigma, decorrelate=other.decorrelate)

    def along(self, vector: Array) -> "Problem":
        """The scalar problem of v^† G v, which is causal if G is."""
        if self.size == 1:
            return self
        share = to_coordinates(outer(vector, vector), self.components)[:, None]
        norm = None if self.norm is None else (vector.conj() @ self.norm @ vector).real.reshape(1, 1)
        return replace(
            self,
            components=standard_components(1, True),
            values=self.values @ share,
            sigma=np.sqrt(self.sigma**2 @ share**2),
            norm=norm,
        )

    def residual(self, poles: Array, masses: Array) -> tuple[Array, dict[str, Array]]:
        """The data minus these poles and the best free terms for them, and those terms as matrices."""
        residual = self.values - self.axis.kernel(poles).T @ to_coordinates(masses, self.components)
        if not self.free:
            return residual, {}
        rows = self.axis.term_rows(self.free)
        directions, triangle = np.linalg.qr(np.array([self.whiten_values(row[:, None]) for row in rows]).T)
        found = directions.swapaxes(1, 2) @ self.whiten_values(residual).T[..., None]
        sizes = np.linalg.solve(triangle, found)[..., 0].T
        return residual - rows.T @ sizes, dict(
            zip(self.free, to_matrices(sizes, self.components), strict=True)
        )

    def chi2(self, poles: Array, masses: Array) -> float:
        return float((self.whiten_values(self.residual(poles, masses)[0]) ** 2).sum())
