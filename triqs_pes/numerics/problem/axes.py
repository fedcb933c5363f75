"""Where a function was sampled, and what one pole looks like there.

Every sample is a real-linear functional of the spectrum, so data become *rows* of Hermitian
matrices: one per time or Legendre order, and two per frequency, (G + G^†)/2 and (G - G^†)/2i.

A fermionic pole contributes Y / (z - x) and a bosonic one Y x / (z - x). In both, the *mass* Y is
positive semidefinite, and a bosonic mass at x = 0 is the static part.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
from scipy.special import exprel, ive

from ..linalg.hermitian import Array, dagger, hermitian_part

Domain: TypeAlias = Literal["frequency", "time", "legendre"]

SEARCH_POINTS_PER_E_FOLD = 3.5  # neighbouring kernels then give any between them to about 1%
UNRESOLVED_BEYOND, UNRESOLVED_STRIDE = 2.0, 4  # times the highest energy; only a few moments show there
DIFFERENCE_STEP = 1e-5  # relative; the cube root of the rounding, which is best for a central difference
BESSEL_RANGE = (1e-30, 1e9)  # outside it, SciPy's scaled Bessel function gives NaN or we divide by zero


@dataclass(frozen=True, eq=False)
class Axis:
    """Frequencies ω (for iω), times τ or Legendre orders. Frequencies need no `beta`."""

    domain: Domain
    points: Array
    boson: bool
    beta: float = 0.0

    @property
    def rows_per_point(self) -> int:
        return 2 if self.domain == "frequency" else 1

    @cached_property
    def lowest(self) -> float:
        """The finest energy scale that the samples see."""
        if self.domain == "frequency":
            return float(np.abs(self.points[self.points != 0]).min())
        return np.pi / self.beta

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

    def per_row(self, per_point: Array) -> Array:
        return per_point.repeat(self.rows_per_point, axis=0)

    def to_rows(self, data: Array) -> Array:
        if self.domain != "frequency":
            return hermitian_part(data)
        pairs = np.stack([hermitian_part(data), (data - dagger(data)) / 2j], axis=1)
        return pairs.reshape(-1, *data.shape[1:])

    @cached_property
    def constant_rows(self) -> Array:
        """The rows of the function 1, which only frequencies can sample."""
        return np.tile([1.0, 0.0], len(self.points))

    def without_last_value(self, rows: Array) -> Array:
        """Rows less their Hermitian part at the highest frequency, and so less any constant."""
        return rows - np.multiply.outer(self.constant_rows, rows[-2])

    def is_static(self, poles: Array) -> Array:
        """Which poles hold the static part of a bosonic function."""
        return (poles == 0) & self.boson

    def residue_factor(self, poles: Array) -> Array:
        """Residue over mass."""
        return poles if self.boson else np.ones(len(poles))

    def kernel(self, poles: Array) -> Array:
        """The rows of a unit mass at each pole, shaped (poles, rows)."""
        x = poles[:, None]
        if self.domain == "frequency":
            inverse = self._resolvent(x)
            if not self.boson:
                return inverse.view(float)
            return np.where(self.points == 0, -1 + 0j, x * inverse).view(float)
        size = self.beta * np.abs(x)
        thermal = self.beta * exprel(-size) if self.boson else 1 + np.exp(-size)
        if self.domain == "time":
            return -np.exp(-np.where(x < 0, self.points - self.beta, self.points) * x) / thermal
        half, order = np.clip(size / 2, *BESSEL_RANGE), self.points
        bessel = np.sqrt(np.pi / (2 * half)) * ive(order + 0.5, half)
        parity = np.where((x > 0) & (order % 2 == 1), -1, 1)
        return -self.beta * np.sqrt(2 * order + 1) * parity * bessel / thermal

    def slope(self, poles: Array) -> Array:
        """The derivative of `kernel` with respect to the poles."""
        if self.domain == "frequency":
            squared = self._resolvent(poles[:, None]) ** 2
            return (1j * self.points * squared if self.boson else squared).view(float)
        step = DIFFERENCE_STEP * np.hypot(poles, self.lowest)
        return (self.kernel(poles + step) - self.kernel(poles - step)) / (2 * step[:, None])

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

    def kernel(self, poles: Array) -> Array:
        return self._average(self.nodes.kernel(poles))

    def slope(self, poles: Array) -> Array:
        return self._average(self.nodes.slope(poles))

    def _average(self, rows: Array) -> Array:
        samples = rows.view(complex) if self.domain == "frequency" else rows
        return np.add.reduceat(samples * self.node_weights, self.starts, axis=1).view(float)


def log_grid(lowest: float, cutoff: float, per_e_fold: float) -> Array:
    """A symmetric real grid through 0: uniform below `lowest`, geometric up to `cutoff`."""
    end = math.asinh(cutoff / lowest)
    steps = round(end * per_e_fold) + 1
    half = lowest * np.sinh(np.arange(steps + 1) * (end / steps))
    return np.concatenate([-half[:0:-1], half])


def search_grid(axis: Axis, cutoff: float) -> Array:
    """A coarse grid, coarser still where poles lie beyond what the samples can locate."""
    grid = log_grid(axis.lowest, cutoff, SEARCH_POINTS_PER_E_FOLD)
    rank = np.abs(np.arange(len(grid)) - len(grid) // 2)
    return grid[
        (np.abs(grid) < UNRESOLVED_BEYOND * axis.highest) | ((rank[0] - rank) % UNRESOLVED_STRIDE == 0)
    ]
