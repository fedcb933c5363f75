"""Narrow Gaussian peaks, whose widths the data may leave open, and a boson's static part."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from ..linalg.hermitian import Array
from ..problem.likelihood import Functionals
from .grids import Outline
from .pieces import WEIGHT_SPREAD, Frame, Linearisation, Spreads, safe_exp

SHIFT_SPREAD = 0.1  # the prior standard deviation of a peak's place, over its distance from 0
WIDTH_SPREAD = 2.0  # likewise, of the logarithm of its width
MOST_LOG_FACTOR = 6.0  # on a width; a wild trial step must not overflow
NODES, NODE_WEIGHTS = np.sqrt(3) * np.array([-1, 0, 1]), np.array([1, 4, 1]) / 6  # Gauss and Hermite's


@dataclass(frozen=True)
class Narrow:
    """The prior of a peak, or with `is_static` that of a mass at exactly ω = 0."""

    is_static: bool = False


class Peaks:
    """The coefficients are those of all masses, then of all places, and then of all widths."""

    def __init__(self, outlines: list[Outline], frame: Frame) -> None:
        self._frame = frame
        self._masses, self._centres, self._widths = np.array(
            [(o.mass, o.centre, o.width) for o in outlines]
        ).T
        self._shifts = SHIFT_SPREAD * np.hypot(self._centres, frame.lowest)
        self.spreads = Spreads.of(3 * len(outlines))

    def linearisation(self, functionals: Functionals) -> Linearisation:
        def linearise(coefficients: Array) -> tuple[Array, Array]:
            masses, centres, widths = self._parameters(coefficients)
            kernel, slope = functionals.kernel_and_slope(self._frame.folded(centres + widths * NODES))
            each = masses * (NODE_WEIGHTS @ kernel)
            by_centre = masses * self._shifts[:, None] * (NODE_WEIGHTS @ slope)
            by_width = masses * WIDTH_SPREAD * widths * (NODE_WEIGHTS * NODES @ slope)
            return each.sum(axis=1), np.concatenate([WEIGHT_SPREAD * each, by_centre, by_width], axis=1)

        return linearise

    def masses_on(self, grid: Array, coefficients: Array) -> Array:
        """These keep the mass and the centre of a peak, even if it is narrower than the grid."""
        masses, centres, widths = self._parameters(coefficients)
        steps, distances = np.diff(grid), np.abs(grid - centres) / widths
        # What the width adds to the integral of the cumulative mass.
        excess = widths * (np.exp(-(distances**2) / 2) / np.sqrt(2 * np.pi) - distances * ndtr(-distances))
        below = np.diff(excess) / steps + np.clip((grid[1:] - centres) / steps, 0, 1)
        return (masses * np.maximum(np.diff(below, prepend=0, append=1), 0)).sum(axis=1)

    def outlines(self, coefficients: Array) -> list[Outline]:
        return [Outline(*peak) for peak in np.hstack([a[0] for a in self._parameters(coefficients[None])])]

    def _parameters(self, coefficients: Array) -> tuple[Array, Array, Array]:
        """The masses, centres and widths, each with the shape (sets, peaks, 1)."""
        of_mass, of_centre, of_width = coefficients.reshape(len(coefficients), 3, -1).swapaxes(0, 1)
        masses = self._masses * safe_exp(WEIGHT_SPREAD * of_mass)
        centres = np.clip(self._centres + self._shifts * of_centre, -self._frame.cutoff, self._frame.cutoff)
        widths = self._widths * np.exp(np.clip(WIDTH_SPREAD * of_width, -MOST_LOG_FACTOR, MOST_LOG_FACTOR))
        return masses[..., None], centres[..., None], widths[..., None]


class StaticPart:
    """It has no place on a grid, so `mass` gives it."""

    def __init__(self, outline: Outline) -> None:
        self._mass, self.spreads = outline.mass, Spreads.of(1)

    def mass(self, coefficients: Array) -> Array:
        return self._mass * safe_exp(WEIGHT_SPREAD * coefficients)

    def linearisation(self, functionals: Functionals) -> Linearisation:
        kernel = functionals.kernel(np.zeros(1))

        def linearise(coefficients: Array) -> tuple[Array, Array]:
            values = self.mass(coefficients) * kernel
            return values, WEIGHT_SPREAD * values[:, None]

        return linearise

    def masses_on(self, grid: Array, coefficients: Array) -> Array:
        return np.zeros((len(coefficients), len(grid)))

    def outlines(self, coefficients: Array) -> list[Outline]:
        return []
