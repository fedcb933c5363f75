"""Smooth models of a scalar spectrum. Each is a sum of bands, whose logarithms are Gaussian processes.

A sharp level is a very narrow band, and a boson's static part is a band of one point. The first band may
instead be the density of a self-energy that dresses a semicircle, which gives band edges and Lorentzians.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates

from ..linalg.hermitian import Array
from ..problem.pole_sum import PoleSum, grid_widths
from .bands import Outline

MODES = 48  # cosines that span a process; the shortest is finer than any data resolve
LARGEST_EXPONENT = 25.0  # above the mean; a wild trial step must not overflow
# Prior standard deviations: of the logarithm of a weight or a width, and of a shift in units of the width.
WEIGHT_SPREAD, WIDTH_SPREAD, SHIFT_SPREAD = 2.0, 0.4, 0.5
DIP_SPREAD = 1.5  # of the logarithm of a Fermi liquid's density at ω = 0
BAND_SPREAD = 0.7  # of the logarithm of a hopping
WIDER_SELF_ENERGY = 1.3  # its width over that of the band that it dresses
LEAST_WINGS = 0.03  # share of a dressed band's broadened density that is kept, so that an edge can still move


def compact_wings(x: Array) -> tuple[Array, Array]:
    """The logarithm of a density of about unit width, and minus its derivative."""
    return -(x**2) / 4 - x**4 / 24, x / 2 + x**3 / 6


def gaussian_wings(x: Array) -> tuple[Array, Array]:
    return -(x**2) / 2, x


def lorentzian_wings(x: Array) -> tuple[Array, Array]:
    return -np.log1p(x**2), 2 * x / (1 + x**2)


def exponential_wings(x: Array) -> tuple[Array, Array]:
    root = np.sqrt(9 + 5 * x**2)
    return -root, 5 * x / root


@dataclass(frozen=True)
class Shape:
    """A band's prior: a Matérn process in arcsinh(x / knee), about a mean with these wings."""

    wings: Callable[[Array], tuple[Array, Array]]
    knee: float = 0.0  # in widths of the band; 0 stands for the temperature's scale
    length: float = 0.0  # of the process; 0 for a band that has none
    order: float = 1.5
    dip: float = 0.0  # the width of a Fermi liquid's dip, ∝ ω² + (πT)², in widths of the band
    amplitude: float = 2.0  # what is expected of the process; the data adjust it
    has_edges: bool = False  # whether the process is strongest in the wings, and can cut them off


@dataclass(frozen=True, eq=False)
class Band:
    """Masses exp(mean + trends @ a + process @ b) on a grid.

    With edges, the factor exp(h) of the process gives way to (1 + h/2)², and to zero below h = -2.
    """

    outline: Outline
    grid: Array
    mean: Array
    trends: Array
    process: Array
    has_edges: bool = False

    @staticmethod
    def of(shape: Shape, outline: Outline, grid: Array, lowest: float, fade: float = np.inf) -> "Band":
        """Beyond the distance `fade` from 0, the wings fall like a Gaussian's."""
        x = (grid - outline.centre) / outline.width
        mean, slope = shape.wings(x)
        trends = [np.full(len(grid), WEIGHT_SPREAD), SHIFT_SPREAD * slope, WIDTH_SPREAD * slope * x]
        if fade < np.inf:
            mean = mean - (grid / fade) ** 2 / 2
            trends += [WIDTH_SPREAD * (grid / fade) ** 2, slope * x * BAND_SPREAD]
        if shape.dip:
            dip = (shape.dip * outline.width) ** 2
            mean = mean + np.log((grid**2 + lowest**2) / (grid**2 + lowest**2 + dip))
            trends.append(DIP_SPREAD * dip / (grid**2 + dip))
        mean = mean + np.log(np.gradient(grid))
        mean += np.log(outline.mass) - np.logaddexp.reduce(mean)
        process = np.empty((len(grid), 0))
        if shape.has_edges:
            process = matern_basis(x, shape.length, shape.order) * (
                1 + np.minimum(np.abs(x[:, None]), 3) ** 3
            )
        elif shape.length:
            knee = shape.knee * outline.width or 2 * min(lowest, outline.width)
            process = matern_basis(np.arcsinh(grid / knee), shape.length, shape.order)
        return Band(outline, grid, mean, np.column_stack(trends), shape.amplitude * process, shape.has_edges)

    @staticmethod
    def static(mass: float) -> "Band":
        return Band(
            Outline(mass, 0.0, 0.0),
            np.zeros(1),
            np.log([mass]),
            np.full((1, 1), WEIGHT_SPREAD),
            np.empty((1, 0)),
        )


@dataclass(frozen=True)
class Dressing:
    """The semicircle that a self-energy dresses. Three coefficients set its weight, centre and hopping."""

    outline: Outline  # of the dressed band
    hopping: float  # in units of its width; 0 makes the semicircle a level

    @property
    def self_energy(self) -> Outline:
        width = self.outline.width
        return Outline(width**2 * (1 - self.hopping**2), self.outline.centre, WIDER_SELF_ENERGY * width)

    def transform(self, coefficients: Array, z: Array, sigma: Array) -> Array:
        mass, _, zeta, root = self._parts(coefficients, z, sigma)
        return 2 * mass / (zeta + root)

    def derivatives(self, coefficients: Array, z: Array, sigma: Array) -> tuple[Array, Array]:
        """Of the transform, by the three coefficients and by the self-energy."""
        mass, hopping, zeta, root = self._parts(coefficients, z, sigma)
        g = 2 * mass / (zeta + root)
        by_hopping = BAND_SPREAD * g * 4 * hopping**2 / (root * (zeta + root))
        return np.column_stack(
            [WEIGHT_SPREAD * g, SHIFT_SPREAD * self.outline.width * g / root, by_hopping]
        ), g / root

    def _parts(self, coefficients: Array, z: Array, sigma: Array) -> tuple[float, float, Array, Array]:
        mass = self.outline.mass * _factor(WEIGHT_SPREAD * coefficients[0])
        level = self.outline.centre + SHIFT_SPREAD * self.outline.width * coefficients[1]
        hopping = self.hopping * self.outline.width * _factor(BAND_SPREAD * coefficients[2])
        zeta = z - level - sigma
        return mass, hopping, zeta, np.sqrt(zeta - 2 * hopping) * np.sqrt(zeta + 2 * hopping)


class Model:
    """The coefficients have a standard normal prior, those of the processes in units of one amplitude."""

    def __init__(self, name: str, bands: list[Band], price: float, dressing: Dressing | None = None) -> None:
        """`price` is minus the logarithm of the model's prior probability."""
        self.name, self.bands, self.price, self.dressing = name, bands, price, dressing
        self.grid, self._mean = (
            np.concatenate([b.grid for b in bands]),
            np.concatenate([b.mean for b in bands]),
        )
        own, inner = (0, 0) if dressing is None else (3, len(bands[0].grid))
        self.inner, self.plain = slice(inner), slice(inner, None)
        self._trends = _side_by_side([band.trends for band in bands], own)
        self._process = _side_by_side([band.process for band in bands], 0)
        self._split = self._trends.shape[1]
        self.in_process = np.arange(self._split + self._process.shape[1]) >= self._split
        self._edged = np.concatenate([np.full(len(band.grid), band.has_edges) for band in bands])
        self._has_edges, self._ceiling = self._edged.any(), self._mean.max() + LARGEST_EXPONENT

    def masses(self, coefficients: Array) -> Array:
        slope, factor = self._factors(coefficients)
        return slope * factor

    def jacobian(self, coefficients: Array, by_mass: Array) -> Array:
        """The derivatives of some values by the coefficients, from those (values, grid) by the masses."""
        slope, factor = self._factors(coefficients)
        by_process = by_mass * slope
        return np.hstack([(by_process * factor) @ self._trends, by_process @ self._process])

    def _factors(self, coefficients: Array) -> tuple[Array, Array | float]:
        """The derivative of the masses by the process, and the masses over that."""
        exponent = self._mean + self._trends @ coefficients[: self._split]
        process = self._process @ coefficients[self._split :]
        if not self._has_edges:
            return np.exp(np.minimum(exponent + process, self._ceiling)), 1.0
        factor = np.maximum(1 + self._edged * process / 2, 0)
        return np.exp(np.minimum(exponent + ~self._edged * process, self._ceiling)) * factor, factor

    def change(self, step: Array) -> Array:
        """What this step in the coefficients adds to the exponent of the masses."""
        return self._trends @ step[: self._split] + ~self._edged * (self._process @ step[self._split :])

    def static(self, coefficients: Array) -> float:
        return float(self.masses(coefficients)[self.grid == 0].sum())

    def density(self, coefficients: Array, points: Array, steps: Array) -> Array:
        """The spectrum without its static part, at these points and no finer than these steps."""
        pieces = np.split(self.masses(coefficients), np.cumsum([len(band.grid) for band in self.bands])[:-1])
        density = np.zeros(len(points))
        for band, masses in zip(self.bands, pieces, strict=True):
            if self.dressing is not None and band is self.bands[0]:
                inner = PoleSum.plain(band.grid, masses[:, None, None], grid_widths(band.grid), False)
                outside = (points < band.grid[0]) | (points > band.grid[-1])
                sigma = np.interp(points, band.grid, inner.at(band.grid + 0j)[:, 0, 0])
                sigma[outside] = (1 / (points[outside, None] - band.grid)) @ masses
                # Broadening keeps a level from falling between the points, and extrapolating undoes it.
                narrow, broad = (
                    -self.dressing.transform(coefficients, points + 1j * eta, sigma).imag / np.pi
                    for eta in (steps / 2, steps)
                )
                density += np.maximum(2 * narrow - broad, LEAST_WINGS * np.maximum(narrow, 0))
            elif len(band.grid) > 1:
                index = np.interp(points, band.grid, np.arange(len(band.grid)), left=-1, right=-1)
                density += map_coordinates(np.sqrt(masses / np.gradient(band.grid)), [index]) ** 2
        return density


def matern_basis(position: Array, length: float, order: float) -> Array:
    """Functions whose sum with standard normal coefficients is a Matérn process of unit variance."""
    wavenumbers = np.arange(MODES + 1) * np.pi / (np.ptp(position) + 2 * length)
    power = (2 * order / length**2 + wavenumbers**2) ** -(order + 0.5)
    power *= 2 / (power.sum() - power[0] / 2)
    return np.cos(np.outer(position - position[0] + length, wavenumbers[1:])) * np.sqrt(power[1:])


def _side_by_side(blocks: list[Array], empty: int) -> Array:
    """A block-diagonal matrix, after so many empty columns. SciPy's takes ten times as long."""
    ends = np.cumsum([(0, empty), *(block.shape for block in blocks)], axis=0)
    matrix = np.zeros(ends[-1])
    for block, (row, column), (last_row, last_column) in zip(blocks, ends, ends[1:], strict=False):
        matrix[row:last_row, column:last_column] = block
    return matrix


def _factor(exponent: float) -> float:
    return float(np.exp(min(max(exponent, -LARGEST_EXPONENT), LARGEST_EXPONENT)))
