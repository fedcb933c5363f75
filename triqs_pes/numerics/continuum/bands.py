"""The outline of a band, and a grid that resolves several."""

from dataclasses import dataclass

import numpy as np

from ..linalg.hermitian import Array

VALLEY_DEPTH = 0.5  # a minimum below this share of both neighbouring peaks divides two bands
LEAST_SHARE = 1e-3  # of the mass; less makes no band, and changes no figure that is quoted
FADED, FADES_AT = 0.2, 6.0  # the share of a band's resolution that is left beyond so many widths
SCAFFOLD_POINTS = 201  # for each band, on which the grid's density is integrated
POINTS_PER_BAND = 14.0  # grid points in one width


@dataclass(frozen=True)
class Outline:
    """The first three moments of some masses."""

    mass: float
    centre: float
    width: float

    @staticmethod
    def of(poles: Array, masses: Array, widths: Array | float) -> "Outline":
        """Of masses that have these widths themselves."""
        centre = float(np.average(poles, weights=masses))
        variance = np.average((poles - centre) ** 2 + widths**2, weights=masses)
        return Outline(float(masses.sum()), centre, float(np.sqrt(variance)))

    @property
    def scale(self) -> float:
        """The typical distance from ω = 0."""
        return float(np.hypot(self.centre, self.width))


def find_bands(grid: Array, masses: Array) -> list[Outline]:
    """Divide masses on a grid at their deep valleys."""
    steps = np.gradient(grid)
    density = masses / steps
    valleys = np.flatnonzero((density[1:-1] <= density[:-2]) & (density[1:-1] < density[2:])) + 1
    while len(valleys):
        starts = np.append(0, valleys)
        peaks, totals = np.maximum.reduceat(density, starts), np.add.reduceat(masses, starts)
        depth = density[valleys] / (np.minimum(peaks[1:], peaks[:-1]) + np.finfo(float).tiny)
        depth += np.minimum(totals[1:], totals[:-1]) < LEAST_SHARE * masses.sum()
        if depth.max() < VALLEY_DEPTH:
            break
        valleys = np.delete(valleys, depth.argmax())
    pieces = zip(*(np.split(a, valleys) for a in (grid, masses, steps / 2)), strict=True)
    return [Outline.of(*piece) for piece in pieces]


def adapted_grid(bands: list[Outline], lowest: float, cutoff: float) -> Array:
    """A grid that resolves each band, and ω = 0 on the scale of the temperature. It omits 0."""
    centres, widths = np.array([(0, 2 * lowest), *((band.centre, band.width) for band in bands)]).T[..., None]
    reach = np.arcsinh((cutoff + np.abs(centres)) / widths) * np.linspace(-1, 1, SCAFFOLD_POINTS)
    fine = np.unique(np.clip(centres + widths * np.sinh(reach), -cutoff, cutoff))
    demand = (1 + (fine / widths[0]) ** 2) ** -2  # This is the fourth power of the density of points.
    for centre, width in zip(centres[1:], widths[1:], strict=True):
        squares = ((fine - centre) / width) ** 2
        # A band's own resolution fades with distance, or each sharp level would cost hundreds of points.
        fading = FADED + (1 - FADED) / (1 + squares / FADES_AT**2)
        demand += ((fading * (widths[0] / width)) ** 2 / (1 + squares)) ** 2
    density = POINTS_PER_BAND / widths[0] * demand**0.25
    index = np.append(0, np.cumsum(np.diff(fine) * (density[1:] + density[:-1]) / 2))
    index -= np.interp(0, fine, index)
    return np.interp(np.arange(np.ceil(index[0]), index[-1] - 1) + 0.5, index, fine)
