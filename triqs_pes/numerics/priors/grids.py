"""The outline of a band, and a grid that resolves several."""

import math
from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np

from ..linalg.hermitian import Array

OVERSHOOT = 1.5  # A band may reach this much further than its outline suggests.
LEAST_SHARE = 1e-3  # of the mass; less makes no band, and changes no figure that is quoted
FADED, FADES_AT = 0.2, 6.0  # the share of a band's resolution that is left beyond so many widths
SCAFFOLD_POINTS = 201  # for each band, on which the grid's density is integrated
POINTS_PER_BAND = 14.0  # grid points in one width


@dataclass(frozen=True, slots=True)
class Outline:
    """The first three moments of some masses."""

    mass: float
    centre: float
    width: float

    @staticmethod
    def of(poles: Array, masses: Array, widths: Array | float) -> "Outline":
        """Of masses that have these widths themselves."""
        mass = masses.sum()
        centre = masses @ poles / mass
        variance = masses @ ((poles - centre) ** 2 + widths**2) / mass
        return Outline(float(mass), float(centre), math.sqrt(variance))

    @property
    def scale(self) -> float:
        """The typical distance from ω = 0."""
        return math.hypot(self.centre, self.width)

    def widened(self, factor: float) -> "Outline":
        return Outline(self.mass, self.centre, factor * self.width)


def adapted_grid(
    bands: list[Outline], lowest: float, cutoff: float, points: float = POINTS_PER_BAND
) -> Array:
    """A grid that resolves each band, and ω = 0 on the scale of the temperature. It omits 0."""
    return shared_grid([bands], lowest, cutoff, points)


def shared_grid(
    spectra: list[list[Outline]], lowest: float, cutoff: float, points: float = POINTS_PER_BAND
) -> Array:
    """A grid that is everywhere as fine as the most demanding of several spectra would have it."""
    bands = [band for spectrum in spectra for band in spectrum]
    centres, widths = np.array([(0, 2 * lowest), *((band.centre, band.width) for band in bands)]).T[..., None]
    reach = np.arcsinh((cutoff + np.abs(centres)) / widths) * np.linspace(-1, 1, SCAFFOLD_POINTS)
    fine = np.unique(np.clip(centres + widths * np.sinh(reach), -cutoff, cutoff))

    def demand_of(band: Outline) -> Array:
        """The fourth power of the density of points that it needs."""
        squares = ((fine - band.centre) / band.width) ** 2
        # A band's own resolution fades with distance, or each sharp level would cost hundreds of points.
        fading = FADED + (1 - FADED) / (1 + squares / FADES_AT**2)
        return ((fading * (widths[0] / band.width)) ** 2 / (1 + squares)) ** 2

    demand = reduce(np.maximum, (sum(map(demand_of, spectrum), 0 * fine) for spectrum in spectra))
    demand += (1 + (fine / widths[0]) ** 2) ** -2
    density = points / widths[0] * demand**0.25
    index = np.append(0, np.cumsum(np.diff(fine) * (density[1:] + density[:-1]) / 2))
    index -= np.interp(0, fine, index)
    return np.interp(np.arange(np.ceil(index[0]), index[-1] - 1) + 0.5, index, fine)


def cell_widths(grid: Array) -> Array:
    """The mass at each point of a grid over the density there."""
    steps = np.diff(grid)
    return np.concatenate([steps[:1], (steps[1:] + steps[:-1]) / 2, steps[-1:]])


def real_part(grid: Array, density: Array) -> Array:
    """The principal value of ∫ density(x) dx / (ω - x) on the grid, for densities that are linear between."""
    kinks = np.diff(np.diff(density) / np.diff(grid), prepend=0, append=0)
    return kinks @ _real_part_of_kinks(grid.tobytes())


@lru_cache(maxsize=2)
def _real_part_of_kinks(packed_grid: bytes) -> Array:
    """The models of an entry share their grids, and this table takes longer than all else they do there."""
    grid = np.frombuffer(packed_grid)
    offsets = grid - grid[:, None]
    distances = np.abs(offsets)
    np.fill_diagonal(distances, 1)
    offsets *= np.log(distances, out=distances)
    return offsets


def masses_from_cumulative(grid: Array, borders: Array, totals: Array) -> Array:
    """The masses (sets, grid) of triangles, for measures of unit mass that reach `totals` at `borders`.

    A triangle's mass is the rise of the cumulative mass, in the mean over the two cells beside its apex.
    """
    within = grid[:-1, None] + np.diff(grid)[:, None] * (1 + np.array([-1, 1]) / np.sqrt(3)) / 2
    below = np.array([np.interp(within, *pair) for pair in zip(borders, totals, strict=True)]).mean(axis=2)
    return np.maximum(np.diff(below, prepend=0, append=1), 0)
