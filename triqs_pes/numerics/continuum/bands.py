"""A spectrum as a few Gaussian bands: the default model and the grid of a continuum fit."""

from dataclasses import dataclass

import numpy as np

from ..linalg.hermitian import Array

VALLEY_DEPTH = 0.3  # a minimum below this share of both neighbouring peaks divides two bands
LEAST_SHARE = 1e-4  # of the mass; a bump with less is no band
SAME_BAND = 0.08  # change of centre and width, over the width, that no longer moves an entropy fit
FADED, FADES_AT = 0.2, 6.0  # the share of a band's resolution that is left beyond so many widths
SCAFFOLD_POINTS = 201  # for each band, on which the grid's density is integrated
POINTS_NEAR_ZERO, POINTS_PER_BAND = 14.0, 14.0  # grid points per width


@dataclass(frozen=True)
class Bands:
    centres: Array
    widths: Array
    masses: Array

    @staticmethod
    def join(parts: "list[Bands]") -> "Bands":
        return Bands(
            *(np.concatenate([getattr(p, name) for p in parts]) for name in ("centres", "widths", "masses"))
        )

    def resembles(self, other: "Bands") -> bool:
        if len(self.centres) != len(other.centres):
            return False
        mine, theirs = np.argsort(self.centres), np.argsort(other.centres)
        change = np.hypot(
            self.centres[mine] - other.centres[theirs], self.widths[mine] - other.widths[theirs]
        )
        return bool((change < SAME_BAND * self.widths[mine]).all())

    def log_masses(self, grid: Array) -> Array:
        exponents = (
            np.log(np.gradient(grid)) - 0.5 * ((grid - self.centres[:, None]) / self.widths[:, None]) ** 2
        )
        exponents += np.log(self.masses)[:, None] - np.logaddexp.reduce(exponents, axis=1)[:, None]
        return np.logaddexp.reduce(exponents, axis=0)


def one_band(poles: Array, masses: Array, least_width: float) -> Bands:
    """The Gaussian with the same first three moments."""
    masses = masses + np.finfo(float).tiny
    centre = np.average(poles, weights=masses)
    width = np.sqrt(np.average((poles - centre) ** 2, weights=masses))
    return Bands(np.array([centre]), np.array([max(width, least_width)]), np.array([masses.sum()]))


def find_bands(grid: Array, masses: Array) -> Bands:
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
    pieces = zip(*(np.split(a, valleys) for a in (grid, masses, steps)), strict=True)
    return Bands.join([one_band(x, m, 0.5 * h[m.argmax()]) for x, m, h in pieces])


def adapted_grid(bands: Bands, lowest: float, cutoff: float) -> Array:
    """A grid that resolves each band, and ω = 0 on the scale of the temperature. It omits 0."""
    centres, widths = np.append(0, bands.centres)[:, None], np.append(2 * lowest, bands.widths)[:, None]
    resolution = np.append(POINTS_NEAR_ZERO, np.full(len(bands.widths), POINTS_PER_BAND))[:, None]
    reach = np.arcsinh((cutoff + np.abs(centres)) / widths) * np.linspace(-1, 1, SCAFFOLD_POINTS)
    fine = np.unique(np.clip(centres + widths * np.sinh(reach), -cutoff, cutoff))
    distance = np.abs(fine - centres) / widths
    # A band's own resolution fades with distance, or each sharp level would cost hundreds of points.
    fading = np.vstack([np.ones(len(fine)), FADED + (1 - FADED) / (1 + (distance[1:] / FADES_AT) ** 2)])
    density = (((resolution * fading / (widths * np.hypot(1, distance))) ** 4).sum(axis=0)) ** 0.25
    index = np.append(0, np.cumsum(np.diff(fine) * (density[1:] + density[:-1]) / 2))
    index -= np.interp(0, fine, index)
    return np.interp(np.arange(np.ceil(index[0]), index[-1] - 1) + 0.5, index, fine)
