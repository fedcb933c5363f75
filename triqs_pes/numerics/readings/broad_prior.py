"""What the data say of the terms beside the poles, under a prior that admits any spectrum.

The prior puts independent Gaussian masses on a logarithmic grid, out to some *extent*. They are of the size
of the total weight, so sharp levels and bands are equally typical of it. The model is linear, so its
evidence is exact, and one QR factorisation gives it for every extent at once.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..linalg.hermitian import Array
from ..linalg.qr import stacked_triangle
from ..problem.axes import Axis
from ..problem.problem import Problem

MASSES_PER_E_FOLD = 6  # enough to give a pole between two points to the precision of any data
NEARBY = 3.0  # a projection's pole may stand for weight that is so many times nearer to ω = 0
IN_A_GAP = 1e-12  # the spread of a mass where there is no such pole, relative to the others


class Estimates(NamedTuple):
    """For one choice of free terms. The first axis of each array runs over the extents."""

    chi2: Array  # of the data and of the masses under their prior
    sizes: Array  # (extents, terms)
    size_errors: Array
    weight: Array  # the sum of the residues
    weight_error: Array


@dataclass(frozen=True)
class MassRange:
    """Where the prior has masses."""

    lowest: float
    least_extent: float
    most_extent: float
    distances: Array  # of the poles of a projection, ascending
    shares: Array  # of its mass within each of them, up to 1

    def spreads(self, grid: Array, mass: float) -> Array:
        """Of the masses on a grid. They are small in a gap, where a projection has none nearby."""
        shares = np.append(0, self.shares)[
            np.searchsorted(self.distances, NEARBY * np.hypot(grid, self.lowest), "right")
        ]
        return mass / np.sqrt(MASSES_PER_E_FOLD) * np.maximum(shares, IN_A_GAP)

    def signal(self, axis: Axis, mass: float, extent: float) -> Array:
        """Columns (rows, k) whose sum with standard normal coefficients is a function from the prior."""
        grid = axis.real_grid(extent, MASSES_PER_E_FOLD)
        return axis.kernel(grid).T * self.spreads(grid, mass)


class BroadPrior:
    """The prior for one scalar problem whose masses add up to about `mass`, and its fit to the data."""

    def __init__(self, problem: Problem, mass: float, mass_range: MassRange, terms: tuple[str, ...]) -> None:
        self.problem, self.mass, self._terms = problem, mass, terms
        grid = problem.axis.real_grid(mass_range.most_extent, MASSES_PER_E_FOLD)
        self._grid = grid[np.argsort(np.abs(grid), kind="stable")]
        ladder = np.unique(np.abs(grid))[:1:-2][::-1]
        self.extents = ladder[ladder >= min(mass_range.least_extent, ladder[-1])]
        self._ends = np.searchsorted(np.abs(self._grid), self.extents, "right")
        spread = mass_range.spreads(self._grid, mass)

        count, others = len(grid), np.vstack([problem.axis.term_rows(terms), problem.values.T])
        whitened = problem.whiten(np.vstack([spread[:, None] * problem.axis.kernel(self._grid), others])).T
        upper = stacked_triangle(np.diag(np.arange(whitened.shape[1]) < count), whitened)
        self._upper, self._others = upper[:count, :count], upper[:, count:]
        beyond = np.arange(len(upper)) >= self._ends[:, None]
        self._unexplained = np.asarray(np.linalg.qr(beyond[..., None] * self._others, mode="r"))

        pivots = np.abs(self._upper.diagonal())
        self.occam = self._within(np.log(pivots))  # minus the logarithm of the Occam factor
        self.measured = self._within(1 - pivots**-2.0)  # about how many numbers the data determine
        residues = spread * problem.axis.residue_factor(self._grid)
        gain = lapack.dtrtrs(self._upper, residues, trans=1)[0]
        self._weights = self._within(gain[:, None] * self._others[:count])
        self._weight_variance = self._within(gain**2)
        self.weight_spread = np.sqrt(self._within(residues**2))  # under the prior alone

    def estimates(self, free: tuple[str, ...]) -> Estimates:
        chosen = [self._terms.index(term) for term in free]
        upper = np.asarray(np.linalg.qr(self._unexplained[:, :, [*chosen, -1]], mode="r"))
        root = np.linalg.inv(upper[:, :-1, :-1])
        sizes, coupling = (root @ upper[:, :-1, -1:])[..., 0], self._weights[:, chosen]
        return Estimates(
            upper[:, -1, -1] ** 2,
            sizes,
            np.linalg.norm(root, axis=2),
            self._weights[:, -1] - (coupling * sizes).sum(axis=1),
            np.sqrt(self._weight_variance + ((coupling[:, None] @ root) ** 2).sum(axis=(1, 2))),
        )

    def likelier_mass(self, step: int, free: tuple[str, ...], sizes: Array) -> float:
        """MacKay's rule at the extent `step`: masses that the data determine should be of typical size."""
        end, chosen = self._ends[step], [self._terms.index(term) for term in free]
        target = self._others[:end, -1] - self._others[:end, chosen] @ sizes
        masses = lapack.dtrtrs(self._upper[:end, :end], target)[0]
        return self.mass * float(np.sqrt((masses @ masses + 1) / (self.measured[step] + 1)))

    def _within(self, values: Array) -> Array:
        return np.cumsum(values, axis=0)[self._ends - 1]
