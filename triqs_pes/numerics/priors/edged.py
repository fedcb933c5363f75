"""A band with edges a and b, whose density is (x - a)^p (b - x)^q exp(h).

The edges and the exponents are coefficients, and h is a Gaussian process. The nodes of the quadrature move
with the edges. They are Chebyshev's in arcsinh(x / πT), and so resolve both the edges and ω = 0.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ..linalg.hermitian import Array
from ..problem.likelihood import Functionals
from .grids import OVERSHOOT, Outline, masses_from_cumulative
from .pieces import WEIGHT_SPREAD, Frame, Linearisation, Spreads, cosines, safe_exp

MODES = 20  # cosines that span the process
SPARE_NODES, NODES_PER_E_FOLD = 8, 4  # of the quadrature, beyond one for each mode
KNEE = 1.2  # in lowest frequencies; the nodes are evenly spaced below it
FINER = 6  # times as many nodes draw the band on a grid
# Prior standard deviations: of a shift in units of the half width, and of the logarithm of the width.
SHIFT_SPREAD, WIDTH_SPREAD = 0.25, 0.3
LEAST_EXPONENT = -0.6  # a little below the -1/2 of a one-dimensional band
STEEP_EXPONENT, EDGE_WIDTH = 0.4, 0.25  # Below that exponent, a grid resolves an edge like so narrow a band.
FINE_DECAY = 0.35  # the power of their order by which the cosines of the fine structure fall
MOST_LOG_FACTOR = 5.0  # on the width and on the exponents; a wild trial step must not overflow
STEP = 1e-6  # of the differences that give the derivatives by the edges and the exponents
OWN = 5  # coefficients before those of the process: the mass, the centre, the width, and the two exponents
STEPS = np.diag(STEP * (np.arange(OWN) > 0))  # none, and then one in each of those but the mass
SIDES = np.array([-1.0, 1.0])


@dataclass(frozen=True)
class Edges:
    """The prior of such a band. The exponents are log-normal above the least one."""

    exponent: float  # their median
    exponent_spread: float
    amplitude: float  # what is expected of the first cosine; the data adjust it
    decay: float  # the power of their order by which the cosines fall
    fine: float  # the mean amplitude of structure that is too fine for the data to see
    evenness: float = 1.0  # 1 spreads the cosines over x, and 0 over the nodes, which crowd at ω = 0

    @property
    def half_width(self) -> float:
        """That of a band with the median exponents, in units of its standard deviation."""
        return float(np.sqrt(2 * self.exponent + 3))


class _Quadrature(NamedTuple):
    places: Array  # (2, nodes): each node as a mean of the two edges
    log_weights: Array
    modes: Array


class EdgedBand:
    """On a mirrored axis, a band that is centred at 0 is even."""

    def __init__(self, shape: Edges, outline: Outline, frame: Frame) -> None:
        self._shape, self._outline, self._frame = shape, outline, frame
        self._knee, self._half_width = KNEE * frame.lowest, shape.half_width * outline.width
        self._is_even = frame.mirror != "none" and outline.centre == 0
        self._ends = np.arcsinh((outline.centre + SIDES * self._half_width) / self._knee)
        self._count = MODES + SPARE_NODES + int(NODES_PER_E_FOLD * (self._ends[1] - self._ends[0]))
        self._orders = np.arange(1 + self._is_even, MODES + 1, 1 + self._is_even)
        self._quadrature = self._tabulate(self._count)
        smooth, fine = shape.amplitude * self._orders**-shape.decay, shape.fine * self._orders**-FINE_DECAY
        self.spreads = Spreads.of(OWN, smooth, fine)
        # From the own coefficients to the shift, and to the logarithms of the width and of the exponents.
        shift, exponent = SHIFT_SPREAD * self._half_width, shape.exponent_spread
        spreads = np.diag([0, shift * (not self._is_even), WIDTH_SPREAD, exponent, exponent])
        self._own_spreads = spreads[:, [1, 2, 3, 3 if self._is_even else 4]]

    def _tabulate(self, count: int) -> _Quadrature:
        angles, places, log_weights = _chebyshev(count)
        nodes = self._knee * np.sinh(self._ends @ places)
        even_angles = np.arccos(np.clip((self._outline.centre - nodes) / self._half_width, -1, 1))
        position = angles + self._shape.evenness * (even_angles - angles)
        return _Quadrature(places, log_weights, cosines(position, MODES)[self._orders - 1])

    def linearisation(self, functionals: Functionals) -> Linearisation:
        places, log_weights, modes = self._quadrature

        def linearise(coefficients: Array) -> tuple[Array, Array]:
            nodes, logarithms = self._profile(coefficients[:, None, :OWN] + STEPS, places)
            nodes = self._frame.folded(nodes)
            shares = _normalised(logarithms[:, 0] + log_weights + coefficients[:, OWN:] @ modes)
            masses = self._mass(coefficients) * shares
            kernel, slope = functionals.kernel_and_slope(nodes[:, 0])
            values = masses[:, None] @ kernel
            by_logarithm = masses[..., None] * kernel - shares[..., None] * values
            by_shape = (logarithms[:, 1:] - logarithms[:, :1]) @ by_logarithm
            by_shape += ((nodes[:, 1:] - nodes[:, :1]) * masses[:, None]) @ slope
            jacobian = [WEIGHT_SPREAD * values, by_shape / STEP, modes @ by_logarithm]
            return values[:, 0], np.concatenate(jacobian, axis=1)

        return linearise

    def masses_on(self, grid: Array, coefficients: Array) -> Array:
        nodes, shares = self._measure(coefficients, self._fine_quadrature)
        edges = self._edges_and_exponents(coefficients)[0]
        borders = np.hstack([edges[:, :1], (nodes[:, 1:] + nodes[:, :-1]) / 2, edges[:, 1:]])
        totals = np.hstack([np.zeros((len(shares), 1)), np.cumsum(shares, axis=1)])
        return self._mass(coefficients) * masses_from_cumulative(grid, borders, totals)

    def outlines(self, coefficients: Array) -> list[Outline]:
        nodes, shares = self._measure(coefficients[None], self._quadrature)
        band = Outline.of(nodes[0], shares[0], np.gradient(nodes[0]) / 2).widened(1 / OVERSHOOT)
        edges = zip(*self._edges_and_exponents(coefficients), strict=True)
        steep = [edge.item() for edge, exponent in edges if exponent.item() < STEEP_EXPONENT]
        return [band, *(Outline(band.mass, edge, EDGE_WIDTH * band.width) for edge in steep)]

    @cached_property
    def _fine_quadrature(self) -> _Quadrature:
        return self._tabulate(FINER * self._count)

    def _mass(self, coefficients: Array) -> Array:
        return self._outline.mass * safe_exp(WEIGHT_SPREAD * coefficients[:, :1])

    def _measure(self, coefficients: Array, quadrature: _Quadrature) -> tuple[Array, Array]:
        """The nodes, and the share of the mass at each."""
        nodes, logarithms = self._profile(coefficients, quadrature.places)
        process = coefficients[:, OWN:] @ quadrature.modes
        return nodes, _normalised(logarithms + quadrature.log_weights + process)

    def _edges_and_exponents(self, coefficients: Array) -> tuple[Array, Array]:
        """Each holds the lower and the upper one on its last axis."""
        changes, cutoff = coefficients[..., :OWN] @ self._own_spreads, self._frame.cutoff
        factors = np.exp(np.minimum(np.maximum(changes[..., 1:], -MOST_LOG_FACTOR), MOST_LOG_FACTOR))
        half_width = np.minimum(self._half_width * factors[..., :1], cutoff)
        room = cutoff - half_width
        centre = np.minimum(np.maximum(self._outline.centre + changes[..., :1], -room), room)
        exponents = LEAST_EXPONENT + (self._shape.exponent - LEAST_EXPONENT) * factors[..., 1:]
        return centre + half_width * SIDES, exponents

    def _profile(self, coefficients: Array, places: Array) -> tuple[Array, Array]:
        """The nodes, and the logarithm of the density times their spacing, without the process."""
        edges, exponents = self._edges_and_exponents(coefficients)
        stretched = np.arcsinh(edges / self._knee) @ places
        nodes = self._knee * np.sinh(stretched)
        distances = np.abs(nodes[..., None, :] - edges[..., None])
        return nodes, np.log(np.cosh(stretched)) + (exponents[..., None, :] @ np.log(distances))[..., 0, :]


@lru_cache
def _chebyshev(count: int) -> tuple[Array, Array, Array]:
    """The angles of the nodes, their `places`, and the logarithms of their weights."""
    angles = (np.arange(count) + 0.5) * np.pi / count
    return angles, (1 + np.outer(SIDES, -np.cos(angles))) / 2, np.log(np.sin(angles))


def _normalised(logarithms: Array) -> Array:
    shares = np.exp(logarithms - logarithms.max(axis=1, keepdims=True))
    return shares / shares.sum(axis=1, keepdims=True)
