"""A semicircle or a level that is dressed by a self-energy, which gives quasiparticle peaks and kinks.

Its transform is g(z) = 2 m / (ζ + √(ζ² - 4 t²)) with ζ = z - ε - Σ(z), and the spectrum of Σ is another band.
"""

from dataclasses import dataclass

import numpy as np

from ..linalg.hermitian import Array
from ..problem.likelihood import Functionals
from .grids import OVERSHOOT, Outline, adapted_grid, cell_widths, real_part
from .pieces import WEIGHT_SPREAD, Frame, Linearisation, Spreads, safe_exp
from .winged import WingedBand, Wings

# Prior standard deviations: of ε in units of the width, and of the logarithm of the hopping t.
SHIFT_SPREAD, HOPPING_SPREAD = 0.5, 0.7
WIDER_SELF_ENERGY = 1.3  # its width over that of the band that it dresses
SUBCELLS = 3  # into which each cell of a grid is divided, to share its mass between the two ends
LEAST_DAMPING = 1e-10  # in widths; it keeps ζ off the branch cut
MOST_BEND = 2e-3  # share of the mass by which a grid point may stand out from its neighbours
MAX_PEAKS, REFINEMENTS = 3, 2  # that a grid is refined for at once, and how often; each costs fifty points
PEAK_WIDTH = 2.0  # in steps of the grid that found it
OWN = 3  # coefficients before those of the self-energy: m, ε and t


@dataclass(frozen=True)
class Dressing:
    """The prior of such a band. Lengths are in units of its width."""

    self_energy: Wings
    hopping: float  # 0 makes the semicircle a level


class DressedBand:
    def __init__(self, shape: Dressing, outline: Outline, frame: Frame) -> None:
        self._hopping, self._outline, self._frame = shape.hopping * outline.width, outline, frame
        inner = Outline(
            outline.width**2 - self._hopping**2, outline.centre, WIDER_SELF_ENERGY * outline.width
        )
        self._self_energy = WingedBand(shape.self_energy, inner, frame)
        self.spreads = Spreads.joined([Spreads.of(OWN), self._self_energy.spreads])

    def linearisation(self, functionals: Functionals) -> Linearisation:
        heights = functionals.heights
        of_self_energy = self._self_energy.linearisation(Functionals(heights))

        def linearise(coefficients: Array) -> tuple[Array, Array]:
            sigma, by_inner = of_self_energy(coefficients[:, OWN:])
            g, by_sigma, by_hopping = self._transform(
                coefficients, 1j * heights, sigma.view(complex) / heights
            )
            jacobian = np.empty((*coefficients.shape, len(heights)), complex)
            jacobian[:, 0] = WEIGHT_SPREAD * g
            jacobian[:, 1] = SHIFT_SPREAD * self._outline.width * by_sigma
            jacobian[:, 2] = HOPPING_SPREAD * by_hopping
            jacobian[:, OWN:] = by_inner.view(complex) * (by_sigma / heights)[:, None]
            jacobian = functionals.of_transform(jacobian)
            return jacobian[:, 0] / WEIGHT_SPREAD, jacobian

        return linearise

    def masses_on(self, grid: Array, coefficients: Array) -> Array:
        """ζ is taken as linear within each cell. Then g has an integral, so that no sharp level is missed."""
        density = self._self_energy.masses_on(grid, coefficients[:, OWN:]) / cell_widths(grid)
        sigma = real_part(grid, density) - 1j * (np.pi * density + LEAST_DAMPING * self._outline.width)
        mass, hopping, zeta = self._parameters(coefficients, grid, sigma)
        changes = np.diff(zeta)[..., None] / SUBCELLS
        zeta = zeta[:, :-1, None] + changes * np.arange(SUBCELLS + 1)
        denominator = zeta + self._root(zeta, hopping[..., None])
        integrals = np.diff(zeta / denominator + np.log(denominator)) / changes
        parts = np.maximum(-integrals.imag, 0) * np.diff(grid)[:, None] / SUBCELLS / np.pi
        upper = (np.arange(SUBCELLS) + 0.5) / SUBCELLS
        masses = np.zeros(density.shape)
        masses[:, :-1] = parts @ (1 - upper)
        masses[:, 1:] += parts @ upper
        return mass * masses

    def outlines(self, coefficients: Array) -> list[Outline]:
        """The band may hide peaks that are far narrower than itself, so these are sought on a grid."""
        outlines = [self._outline, *self._self_energy.outlines(coefficients[OWN:])]
        for _ in range(REFINEMENTS):
            grid = adapted_grid(
                [o.widened(OVERSHOOT) for o in outlines], self._frame.lowest, self._frame.cutoff
            )
            masses, steps = self.masses_on(grid, coefficients[None])[0], cell_widths(grid)
            bend = np.concatenate([[0], -np.diff(masses, 2), [0]]) / masses.sum()
            peaks = np.flatnonzero(
                (bend > MOST_BEND) & (bend >= np.roll(bend, 1)) & (bend >= np.roll(bend, -1))
            )
            if len(peaks) == 0:
                break
            outlines += [
                Outline(masses[i], grid[i], PEAK_WIDTH * steps[i])
                for i in peaks[np.argsort(-bend[peaks])[:MAX_PEAKS]]
            ]
        return outlines

    def _transform(self, coefficients: Array, z: Array, sigma: Array) -> tuple[Array, Array, Array]:
        """g(z), and its derivatives by Σ and by the logarithm of the hopping."""
        mass, hopping, zeta = self._parameters(coefficients, z, sigma)
        root = self._root(zeta, hopping)
        g = 2 * mass / (zeta + root)
        return g, g / root, g / root * 4 * hopping**2 / (zeta + root)

    def _parameters(self, coefficients: Array, z: Array, sigma: Array) -> tuple[Array, Array, Array]:
        """m, t and ζ."""
        mass = self._outline.mass * safe_exp(WEIGHT_SPREAD * coefficients[:, :1])
        level = self._outline.centre + SHIFT_SPREAD * self._outline.width * coefficients[:, 1:2]
        return mass, self._hopping * safe_exp(HOPPING_SPREAD * coefficients[:, 2:OWN]), z - level - sigma

    def _root(self, zeta: Array, hopping: Array) -> Array:
        return np.sqrt(zeta - 2 * hopping) * np.sqrt(zeta + 2 * hopping) if self._hopping else zeta
