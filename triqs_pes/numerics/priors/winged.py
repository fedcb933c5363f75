"""A band without edges. The logarithm of its density is a Gaussian process about a mean that has wings."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..linalg.hermitian import Array
from ..problem.likelihood import Functionals
from .grids import OVERSHOOT, Outline, adapted_grid, cell_widths
from .pieces import DIP_SPREAD, WEIGHT_SPREAD, Frame, Linearisation, Spreads, cosines, safe_exp

MODES = 48  # cosines that span a process; the shortest is finer than any data resolve
NODES_PER_WIDTH = 8.0  # of the quadrature, which is then exact to rounding
# Prior standard deviations: of the logarithm of the width, and of a shift in units of the width.
WIDTH_SPREAD, SHIFT_SPREAD = 0.4, 0.5
# Of the logarithm of the density within a few πT of ω = 0:
FLOOR_SPREAD = 0.6  # its value, at the floor of a dip
THERMAL_SPREAD = 0.3  # its value without a dip, and its slope
DETAIL_SPREAD = 0.1  # each further detail of its shape
FINE_THERMAL = 2.0  # A unit of roughness adds this much to each of those spreads.
MOST_FINE_THERMAL = 0.6  # It adds no more than this, or rough draws would grow a spike at ω = 0.
WIDER_THERMAL = 3.0  # The widest of those details reaches so many times πT.
EXPONENT_SPREAD = 0.7  # of the power by which the wings of a fading band fall
FINE_LENGTH, FINE_ORDER = 0.12, 1.5  # of the fine structure, in the coordinate of the process


def gaussian_wings(x: Array) -> tuple[Array, Array]:
    """The logarithm of a density of about unit width, and minus its derivative."""
    return -(x**2) / 2, x


def compact_wings(x: Array) -> tuple[Array, Array]:
    return -(x**2) / 4 - x**4 / 24, x / 2 + x**3 / 6


def lorentzian_wings(x: Array) -> tuple[Array, Array]:
    return -np.log1p(x**2), 2 * x / (1 + x**2)


def exponential_wings(x: Array) -> tuple[Array, Array]:
    root = np.sqrt(9 + 5 * x**2)
    return -root, 5 * x / root


@dataclass(frozen=True)
class Wings:
    """The prior of such a band. Its process is Matérn's, in the coordinate arcsinh(x / knee)."""

    profile: Callable[[Array], tuple[Array, Array]]
    length: float
    knee: float = 0.0  # in widths of the band; 0 stands for the scale of the temperature
    order: float = 1.5
    amplitude: float = 2.0  # what is expected of the process; the data adjust it
    fine: float = 0.3  # the mean amplitude of structure that is too fine for the data to see
    dip: float = 0.0  # the width of a Fermi liquid's dip, ∝ ω² + (πT)², in widths of the band
    floor: float = 1.0  # the share of that (πT)² which is expected
    fades: bool = False  # whether the wings are cut off at the scale of the whole spectrum


class WingedBand:
    def __init__(self, shape: Wings, outline: Outline, frame: Frame) -> None:
        self._shape, self._outline, self._frame = shape, outline, frame
        self._nodes = _nodes(frame, outline if shape.fades else None)
        self._knee = shape.knee * outline.width or 2 * min(frame.lowest, outline.width)
        ends = np.arcsinh(self._nodes[[0, -1]] / self._knee) + np.array([-1, 1]) * shape.length
        self._origin, self._wavenumbers = ends[0], np.arange(1, MODES + 1) * np.pi / (ends[1] - ends[0])
        mean, self._basis = self._tabulate(self._nodes)
        self._norm = np.log(outline.mass) - np.logaddexp.reduce(mean)
        self._mean = mean + self._norm
        fine = shape.fine * matern_spectrum(self._wavenumbers, FINE_LENGTH, FINE_ORDER)
        smooth = shape.amplitude * matern_spectrum(self._wavenumbers, shape.length, shape.order)
        # A process with a knee of its own is blind to the scale of the temperature.
        thermal = [_thermal_spreads(shape)] if shape.knee else []
        trends = len(self._basis) - MODES - sum(len(spreads.fixed) for spreads in thermal)
        self.spreads = Spreads.joined([Spreads.of(trends, smooth, fine), *thermal])

    def _tabulate(self, grid: Array) -> tuple[Array, Array]:
        """The mean of the logarithm of the masses on this grid, and what each coefficient adds to it."""
        shape, outline, lowest = self._shape, self._outline, self._frame.lowest
        x = (grid - outline.centre) / outline.width
        mean, slope = shape.profile(x)
        trends = [np.full(len(grid), WEIGHT_SPREAD), SHIFT_SPREAD * slope, WIDTH_SPREAD * slope * x]
        if shape.fades:
            squares = (grid / self._frame.main.scale) ** 2
            mean = mean - squares / 2
            trends += [WIDTH_SPREAD * squares, EXPONENT_SPREAD * slope * x]
        if shape.dip:
            dip = (shape.dip * outline.width) ** 2
            mean = mean + np.log((grid**2 + shape.floor * lowest**2) / (grid**2 + lowest**2 + dip))
            trends.append(DIP_SPREAD * dip / (grid**2 + dip))
        modes = cosines(self._wavenumbers[0] * (np.arcsinh(grid / self._knee) - self._origin), MODES)
        thermal = [_thermal_trends(grid / lowest)] if shape.knee else []
        return mean + np.log(cell_widths(grid)), np.vstack([trends, modes, *thermal])

    def linearisation(self, functionals: Functionals) -> Linearisation:
        kernel = functionals.kernel(self._frame.folded(self._nodes))

        def linearise(coefficients: Array) -> tuple[Array, Array]:
            masses = self._masses(self._mean + coefficients @ self._basis)
            return masses @ kernel, self._basis @ (masses[..., None] * kernel)

        return linearise

    def masses_on(self, grid: Array, coefficients: Array) -> Array:
        inside = (grid >= self._nodes[0]) & (grid <= self._nodes[-1])
        mean, basis = self._tabulate(grid[inside])
        masses = np.zeros((len(coefficients), len(grid)))
        masses[:, inside] = self._masses(mean + self._norm + coefficients @ basis)
        return masses

    def outlines(self, coefficients: Array) -> list[Outline]:
        return [self._frame.main] + [self._outline] * self._shape.fades

    def _masses(self, logarithms: Array) -> Array:
        return self._outline.mass * safe_exp(logarithms - np.log(self._outline.mass))


def _thermal_trends(x: Array) -> Array:
    """Three pairs of an even and an odd function that live near x = 0, where x is ω / πT."""
    near, wide = 1 / (1 + x**2), 1 / (1 + (x / WIDER_THERMAL) ** 2)
    return np.array([near, x * near, near**2, x * near**2, wide, x / WIDER_THERMAL * wide])


def _thermal_spreads(shape: Wings) -> Spreads:
    """Those of the coefficients of `_thermal_trends`."""
    fixed = np.array([FLOOR_SPREAD if shape.dip else THERMAL_SPREAD, THERMAL_SPREAD, *4 * [DETAIL_SPREAD]])
    each = np.ones(len(fixed))
    return Spreads(fixed, smooth=0 * each, fine=FINE_THERMAL * each, ceiling=MOST_FINE_THERMAL * each)


def matern_spectrum(wavenumbers: Array, length: float, order: float) -> Array:
    """The sizes of cosines with these evenly spaced wavenumbers, in a Matérn process of unit variance."""
    power = (1 + (length * wavenumbers) ** 2 / (2 * order)) ** -(order + 0.5)
    return np.sqrt(2 * power / (power.sum() + 1 / 2))


@lru_cache(maxsize=4)
def _nodes(frame: Frame, narrow: Outline | None) -> Array:
    """All bands of a frame share these."""
    bands = [frame.main.widened(OVERSHOOT), *([narrow] if narrow else [])]
    return adapted_grid(bands, min(frame.lowest, frame.main.width), frame.reach, NODES_PER_WIDTH)
