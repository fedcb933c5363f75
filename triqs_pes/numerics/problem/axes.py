"""Where a function was sampled, and what one pole looks like there.

Every sample is a real-linear functional of the spectrum, so data become *rows* of Hermitian
matrices: one per time or Legendre order, and two per frequency, (G + G^†)/2 and (G - G^†)/2i.

A fermionic pole contributes Y / (z - x) and a bosonic one Y x / (z - x). In both, the *mass* Y is
positive semidefinite, and a bosonic mass at x = 0 is the static part.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Literal, TypeAlias

import numpy as np
from scipy.special import exprel, ive

from ..linalg.hermitian import Array, dagger, hermitian_part

Domain: TypeAlias = Literal["frequency", "time", "legendre"]
# Whether a mass at x stands for itself, for one half at each of ±x, or for a mass at |x|.
Mirror: TypeAlias = Literal["none", "even", "positive"]

SEARCH_POINTS_PER_E_FOLD = 3.5  # On such a grid, interpolating the kernel is accurate to about 1%.
FINE_POINTS_PER_E_FOLD = 12  # A denser grid would change no plot, and hardly any misfit.
DIFFERENCE_STEP = 3e-5  # This relative step gives first derivatives to 1e-9, and second ones to 1e-7.
BESSEL_RANGE = (1e-30, 1e9)  # Outside this range, SciPy's Bessel function gives NaN or we divide by zero.


@dataclass(frozen=True, eq=False)
class Axis:
    """Frequencies ω (for iω), times τ or Legendre orders. Frequencies need no `beta`."""

    domain: Domain
    points: Array
    boson: bool
    beta: float = 0.0
    mirror: Mirror = field(default="none", kw_only=True)
    seeks_static: bool = field(default=True, kw_only=True)  # False if a boson's static part is known

    @property
    def rows_per_point(self) -> int:
        return 2 if self.domain == "frequency" else 1

    @cached_property
    def lowest(self) -> float:
        """The finest energy scale that the samples see."""
        if self.domain == "frequency":
            return float(np.abs(self.points[self.points != 0]).min())
        return np.pi / (self.beta if self.beta < np.inf else 2 * float(self.points.max()))

    @cached_property
    def highest(self) -> float:
        """The largest energy scale that the samples see."""
        if self.domain == "frequency":
            return float(np.abs(self.points).max())
        if self.domain == "legendre":
            return float((self.points.max() + 2) ** 2 / self.beta)
        return float(np.pi / self.depth[self.depth > 0].min())

    @cached_property
    def depth(self) -> Array:
        """Distance from the nearest end of the axis: the scale on which the kernel varies."""
        if self.domain == "time":
            return np.minimum(self.points, self.beta - self.points)
        return np.abs(self.points)

    def with_mirror(self, mirror: Mirror) -> "Axis":
        """The same object if the mirror is the same, so that its cached grids and kernels still serve."""
        return self if mirror == self.mirror else replace(self, mirror=mirror)

    def per_row(self, per_point: Array) -> Array:
        return per_point.repeat(self.rows_per_point, axis=0)

    def to_rows(self, data: Array) -> Array:
        if self.domain != "frequency":
            return hermitian_part(data)
        pairs = np.stack([hermitian_part(data), (data - dagger(data)) / 2j], axis=1)
        return pairs.reshape(-1, *data.shape[1:])

    def term_rows(self, terms: tuple[str, ...]) -> Array:
        """The rows (terms, rows) of the named terms beside the poles, which only frequencies can sample."""
        ones = np.ones(len(self.points), complex)
        values = {"constant": ones, "slope": 1j * self.points, "damping": -1j * ones}
        rows = np.array([values[term].view(float) for term in terms])
        return rows.reshape(len(terms), self.rows_per_point * len(self.points))

    def without_last_value(self, rows: Array) -> Array:
        """Rows less their Hermitian part at the highest frequency, and so less any constant."""
        return rows - np.multiply.outer(self.term_rows(("constant",))[0], rows[-2])

    def is_static(self, poles: Array) -> Array:
        """Which poles hold the static part of a bosonic function."""
        return (poles == 0) & self.boson

    def residue_factor(self, poles: Array) -> Array:
        """Residue over mass."""
        if not self.boson:
            return np.ones(len(poles))
        return {"none": poles, "even": 0 * poles, "positive": np.abs(poles)}[self.mirror]

    @property
    def has_static(self) -> bool:
        return self.boson and self.seeks_static

    def real_grid(self, cutoff: float, per_e_fold: float) -> Array:
        """The `log_grid`, without the points that are mirror images or are ruled out."""
        grid = log_grid(self.lowest, cutoff, per_e_fold)
        if self.boson and not self.seeks_static:
            grid = grid[grid != 0]
        return grid if self.mirror == "none" else grid[grid >= 0]

    def kernel(self, poles: Array) -> Array:
        """The rows of a unit mass at each pole, shaped (poles, rows)."""
        if self.mirror == "even":
            return (self._kernel(poles) + self._kernel(-poles)) / 2
        return self._kernel(poles if self.mirror == "none" else np.abs(poles))

    def slope(self, poles: Array) -> Array:
        """The derivative of `kernel` with respect to the poles."""
        if self.domain != "frequency":
            return self.derivative(self.kernel, poles)
        return self._slope(poles) if self.mirror == "none" else (self._slope(poles) - self._slope(-poles)) / 2

    def derivative(self, function: Callable[[Array], Array], poles: Array) -> Array:
        """Differentiate a function that returns one row for each pole, by central differences."""
        step = DIFFERENCE_STEP * np.hypot(poles, self.lowest)
        return (function(poles + step) - function(poles - step)) / (2 * step[:, None])

    def _kernel(self, poles: Array) -> Array:
        x = poles[:, None]
        if self.domain == "frequency":
            inverse = self._resolvent(x)
            if not self.boson:
                return inverse.view(float)
            return np.where(self.points == 0, -1 + 0j, x * inverse).view(float)
        if self.beta == np.inf:
            return -np.exp(-self.points * np.abs(x)) * (x >= 0) * (x if self.boson else 1)
        size = self.beta * np.abs(x)
        thermal = self.beta * exprel(-size) if self.boson else 1 + np.exp(-size)
        if self.domain == "time":
            return -np.exp(-np.where(x < 0, self.points - self.beta, self.points) * x) / thermal
        half, order = np.clip(size / 2, *BESSEL_RANGE), self.points
        bessel = np.sqrt(np.pi / (2 * half)) * ive(order + 0.5, half)
        parity = np.where((x > 0) & (order % 2 == 1), -1, 1)
        return -self.beta * np.sqrt(2 * order + 1) * parity * bessel / thermal

    def _slope(self, poles: Array) -> Array:
        squared = self._resolvent(poles[:, None]) ** 2
        return (1j * self.points * squared if self.boson else squared).view(float)

    def _resolvent(self, x: Array) -> Array:
        return np.reciprocal(self._nonzero_points - x)

    @cached_property
    def _nonzero_points(self) -> Array:
        # The callers overwrite the result at ν = 0, where a pole at 0 would divide by zero.
        return 1j * np.where(self.points == 0, self.lowest, self.points)


@dataclass(frozen=True, eq=False)
class AveragedAxis(Axis):
    """An axis whose samples are weighted means over `nodes`, which begin at `starts`."""

    nodes: Axis = field(kw_only=True)
    node_weights: Array = field(kw_only=True)
    starts: Array = field(kw_only=True)

    def _kernel(self, poles: Array) -> Array:
        if self.domain == "frequency":
            return super()._kernel(poles)
        return self._average(self.nodes.kernel(poles))

    def _slope(self, poles: Array) -> Array:
        return self._average(self.nodes.slope(poles).view(complex)).view(float)

    def _resolvent(self, x: Array) -> Array:
        """The mean of 1 / (iω - x) over the nodes of each sample, in real arithmetic, which is faster."""
        indices, weights = self._rules
        heights = self.nodes._nonzero_points.imag[indices]
        shares = weights / (heights**2 + x[..., None] ** 2)
        mean = np.empty((len(x), len(self.points)), complex)
        mean.real, mean.imag = -x * shares.sum(axis=1), np.einsum("pkn,kn->pn", shares, -heights)
        return mean

    def _average(self, at_nodes: Array) -> Array:
        indices, weights = self._rules
        return (at_nodes.take(indices, axis=1) * weights).sum(axis=1)

    @cached_property
    def _rules(self) -> tuple[Array, Array]:
        """The indices and the weights (nodes of a sample, samples). Fillers weigh 0."""
        counts = np.diff(self.starts, append=len(self.node_weights))
        steps = np.arange(counts.max())[:, None]
        indices = self.starts + np.minimum(steps, counts - 1)
        return indices, self.node_weights[indices] * (steps < counts)


def for_each_row(matrix: Array, rows_per_point: int) -> Array:
    """A matrix between points as one between rows. This is `np.kron` with the identity, but quicker."""
    whole = np.zeros((rows_per_point * len(matrix), rows_per_point * len(matrix)))
    for row in range(rows_per_point):
        whole[row::rows_per_point, row::rows_per_point] = matrix
    return whole


def log_grid(lowest: float, cutoff: float, per_e_fold: float) -> Array:
    """A symmetric real grid through 0: uniform below `lowest`, geometric up to `cutoff`."""
    end = math.asinh(cutoff / lowest)
    steps = round(end * per_e_fold) + 1
    half = lowest * np.sinh(np.arange(steps + 1) * (end / steps))
    return np.concatenate([-half[:0:-1], half])


@lru_cache(maxsize=2)  # All entries of a matrix or a diagonal ask for the same.
def search_grid(axis: Axis, cutoff: float) -> tuple[Array, Array]:
    """A coarse grid and its kernel.

    Beyond the highest energy sampled only a few moments show, so half the points are enough there.
    """
    grid = axis.real_grid(cutoff, SEARCH_POINTS_PER_E_FOLD)
    rank = np.searchsorted(-grid[grid >= 0][::-1], -np.abs(grid))  # from the outside
    grid = grid[(np.abs(grid) < 2 * axis.highest) | (rank % 2 == 0)]
    return grid, axis.kernel(grid)
