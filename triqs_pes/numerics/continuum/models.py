"""Smooth models of a scalar spectrum, each a Gaussian process on the logarithm of some density.

The density is the spectrum itself, or belongs to a function one step up or down its continued
fraction: what is sharp in one of them is smooth in another. Every model gives the transform
g(z) = Σ mass / (z - x), of which the data are linear functionals, whatever their statistic or domain.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..linalg.hermitian import Array

MODES = 56  # cosines that span a process; the shortest is finer than any data resolve
LARGEST_EXPONENT = 25.0  # above the mean; a wild trial step must not overflow
# Prior standard deviations: of the logarithm of a weight or a width, and of a shift in units of the width.
WEIGHT_SPREAD, WIDTH_SPREAD, SHIFT_SPREAD = 2.0, 0.4, 0.5
DIP_SPREAD = 1.5  # of the logarithm of a Fermi liquid's density at ω = 0
BAND_SPREAD = 0.7  # of the logarithm of a hopping
WIDER_ONE_STEP_AWAY = 1.3  # a density's width over that of its neighbour in the continued fraction


@dataclass(frozen=True)
class Moments:
    mass: float
    centre: float
    width: float

    @staticmethod
    def of(poles: Array, masses: Array, least_width: float) -> "Moments":
        centre = float(np.average(poles, weights=masses))
        width = float(np.sqrt(np.average((poles - centre) ** 2, weights=masses)))
        return Moments(float(masses.sum()), centre, max(width, least_width))

    @property
    def scale(self) -> float:
        """The typical distance from ω = 0."""
        return float(np.hypot(self.centre, self.width))

    def energy(self, of_self_energy: bool) -> float:
        """The scale of the Green's function, to which a self-energy's mass adds as a square."""
        return float(np.sqrt(self.scale**2 + self.mass)) if of_self_energy else self.scale


def compact_wings(x: Array) -> tuple[Array, Array]:
    """The logarithm of a density of about unit width, and minus its derivative."""
    return -(x**2) / 4 - x**4 / 24, x / 2 + x**3 / 6


def gaussian_wings(x: Array) -> tuple[Array, Array]:
    return -(x**2) / 2, x


def exponential_wings(x: Array) -> tuple[Array, Array]:
    root = np.sqrt(9 + 5 * x**2)
    return -root, 5 * x / root


@dataclass(frozen=True)
class Prior:
    """A Matérn process in arcsinh(x / knee), so that features may be finest near ω = 0."""

    name: str
    form: "type[Model]"
    wings: Callable[[Array], tuple[Array, Array]]
    knee: float  # in units of the spectrum's width; 0 stands for the temperature's scale
    length: float
    order: float = 1.5
    amplitude: float = 2.0  # what is expected; the data adjust it
    dip: float = 0.0  # the width of a Fermi liquid's dip, ∝ ω² + (πT)², in units of the density's
    hopping: float = 0.0  # of a semicircular band, in units of the spectrum's width


class Model:
    """The density is the spectrum. Coefficients have a standard normal prior, those of the
    process in units of its amplitude."""

    ALWAYS_CAUSAL = True
    PARAMETERS = 0  # of the form, which come first among the coefficients

    def __init__(
        self, prior: Prior, moments: Moments, grid: Array, lowest: float, static: float = 0.0
    ) -> None:
        """`static` is the expected size of a boson's mass at exactly 0, whose coefficient comes last."""
        self.prior, self.moments, self.grid, self._static = prior, moments, grid, static
        self._hopping = prior.hopping * moments.width
        density = self._density_moments()
        x = (grid - density.centre) / density.width
        mean, slope = prior.wings(x)
        trends = [np.full(len(grid), WEIGHT_SPREAD), SHIFT_SPREAD * slope, WIDTH_SPREAD * slope * x]
        if prior.dip:
            dip = (prior.dip * density.width) ** 2
            mean = mean + np.log((grid**2 + lowest**2) / (grid**2 + lowest**2 + dip))
            trends.append(DIP_SPREAD * dip / (grid**2 + dip))
        mean = mean + np.log(np.gradient(grid))
        self._mean = mean - np.logaddexp.reduce(mean) + np.log(density.mass)
        knee = prior.knee * moments.width or 2 * min(lowest, moments.width)
        self._basis = np.column_stack(
            [*trends, matern_basis(np.arcsinh(grid / knee), prior.length, prior.order)]
        )
        self._of_density = slice(self.PARAMETERS, self.PARAMETERS + self._basis.shape[1])
        self.in_process = np.zeros(self._of_density.stop + bool(static), bool)
        self.in_process[self._of_density.stop - MODES : self._of_density.stop] = True

    def density(self, coefficients: Array) -> Array:
        """As masses on the grid."""
        logarithm = self._mean + self._basis @ coefficients[self._of_density]
        return np.exp(np.minimum(logarithm, self._mean.max() + LARGEST_EXPONENT))

    def change(self, step: Array) -> Array:
        """What this step in the coefficients adds to the logarithm of the density."""
        return self._basis @ step[self._of_density]

    def static(self, coefficients: Array) -> float:
        return self._static * _factor(WEIGHT_SPREAD * coefficients[-1])

    def transform(self, coefficients: Array, z: Array, kernel: Array) -> Array:
        """g(z) without the static part, where `kernel` (z, grid) gives the transform of the density."""
        density = self.density(coefficients)
        return self.transform_from(coefficients, z, kernel @ density, density)

    def transform_from(self, coefficients: Array, z: Array, inner: Array, density: Array) -> Array:
        """The same, from the transform `inner` of the density."""
        return inner

    def jacobian(self, coefficients: Array, z: Array, kernel: Array) -> Array:
        """Of the whole g(z), shaped (z, coefficients)."""
        density = self.density(coefficients)
        by_parameter, by_mass = self._derivatives(coefficients, z, kernel, density)
        by_mass = by_mass * density
        columns = [*by_parameter, by_mass.real @ self._basis + 1j * (by_mass.imag @ self._basis)]
        if self._static:
            columns.append(WEIGHT_SPREAD * self.static(coefficients) / z)
        return np.column_stack(columns)

    def _density_moments(self) -> Moments:
        return self.moments

    def _derivatives(
        self, coefficients: Array, z: Array, kernel: Array, density: Array
    ) -> tuple[list[Array], Array]:
        return [], kernel


class DressedBand(Model):
    """The density is that of a self-energy, which dresses a semicircular band.

    This gives band edges, and as the band narrows, Lorentzian peaks and sharp levels.
    """

    PARAMETERS = 3

    def _density_moments(self) -> Moments:
        width = self.moments.width
        return Moments(width**2 - self._hopping**2, self.moments.centre, WIDER_ONE_STEP_AWAY * width)

    def _parts(self, coefficients: Array, z: Array, sigma: Array) -> tuple[float, float, Array, Array]:
        mass = self.moments.mass * _factor(WEIGHT_SPREAD * coefficients[0])
        level = self.moments.centre + SHIFT_SPREAD * self.moments.width * coefficients[1]
        hopping = self._hopping * _factor(BAND_SPREAD * coefficients[2])
        zeta = z - level - sigma
        return mass, hopping, zeta, _band_root(zeta, hopping)

    def transform_from(self, coefficients: Array, z: Array, inner: Array, density: Array) -> Array:
        mass, _, zeta, root = self._parts(coefficients, z, inner)
        return 2 * mass / (zeta + root)

    def _derivatives(
        self, coefficients: Array, z: Array, kernel: Array, density: Array
    ) -> tuple[list[Array], Array]:
        mass, hopping, zeta, root = self._parts(coefficients, z, kernel @ density)
        g = 2 * mass / (zeta + root)
        by_parameter = [
            WEIGHT_SPREAD * g,
            SHIFT_SPREAD * self.moments.width * g / root,
            BAND_SPREAD * g * 4 * hopping**2 / (root * (zeta + root)),
        ]
        return by_parameter, (g / root)[:, None] * kernel


class AuxiliaryImpurity(Model):
    """The density is the spectrum of an impurity in a semicircular bath, whose self-energy is g.

    A Mott pole is then only a gap. This g is causal only as far as the data make it so.
    """

    ALWAYS_CAUSAL = False

    def _density_moments(self) -> Moments:
        return Moments(1.0, 0.0, WIDER_ONE_STEP_AWAY * float(np.sqrt(self.moments.mass + self._hopping**2)))

    def transform_from(self, coefficients: Array, z: Array, inner: Array, density: Array) -> Array:
        total = density.sum()
        bath = 2 * self._hopping**2 / (z + _band_root(z, self._hopping))
        return z - density @ self.grid / total - bath - total / inner

    def _derivatives(
        self, coefficients: Array, z: Array, kernel: Array, density: Array
    ) -> tuple[list[Array], Array]:
        total = density.sum()
        impurity = (kernel @ density / total)[:, None]
        return [], ((kernel - impurity) / impurity**2 - (self.grid - density @ self.grid / total)) / total


def matern_basis(position: Array, length: float, order: float) -> Array:
    """Functions whose sum with standard normal coefficients is a Matérn process of unit variance."""
    wavenumbers = np.arange(MODES + 1) * np.pi / (np.ptp(position) + 2 * length)
    power = (2 * order / length**2 + wavenumbers**2) ** -(order + 0.5)
    power *= 2 / (power.sum() - power[0] / 2)
    return np.cos(np.outer(position - position[0] + length, wavenumbers[1:])) * np.sqrt(power[1:])


def _band_root(z: Array, hopping: float) -> Array:
    """√(z² - 4t²), on the branch that tends to z."""
    return np.sqrt(z - 2 * hopping) * np.sqrt(z + 2 * hopping)


def _factor(exponent: float) -> float:
    return float(np.exp(min(max(exponent, -LARGEST_EXPONENT), LARGEST_EXPONENT)))
