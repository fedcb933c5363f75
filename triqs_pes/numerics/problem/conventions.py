"""What numbers without a mesh leave open: the sign and the statistic."""

from dataclasses import dataclass, field

import numpy as np

from ..linalg.hermitian import Array
from .axes import Axis

END_ROUNDING = 0.02  # A time within this share of a step from 0 or β is that end, printed with few digits.
SIGNIFICANT = 5.0  # Chance gives so many standard deviations less than once in a million tries.
PICK_POINTS, PICK_ROUNDING = 8, 1e-7  # more points add only eigenvalues below single precision
FEWEST_POINTS = 3  # a constant and one pole have as many parameters
MEDIAN_OF_NORMAL = 0.6745  # This is the median of |x| for a standard normal x.
SECOND_DIFFERENCE = np.sqrt(6)  # A second difference magnifies white noise by this factor.
BEYOND_FERMIONS = 4.0  # For a fermion, the range of Re G over the largest Im G is at most half of this.
OFF_AXIS = 1e-9  # A smaller relative real part of iω is only rounding.
WIDEST_GRID = 1e12  # Double precision cannot count more steps than this.
SINGLE_PRECISION = 1e-6  # This is the relative error of single precision after a few operations.
NEGLIGIBLE_IN_MOMENT = 1e-3  # The relative Monte Carlo error of a density matrix is larger.
WITHOUT_ZERO = "ω = 0 is left out, for a fermionic function need not be continuous there"
FLIPPED = "G(τ) > 0 was flipped, so that the fermionic spectrum is positive"


@dataclass(frozen=True, eq=False)
class PlainAxis(Axis):
    """The axis of plain arrays, which are not bound to TRIQS's sign as a mesh's values are."""

    statistic_stated: bool = field(kw_only=True)


def trace(data: Array) -> Array:
    """The trace at each point, of numbers (n,), diagonals (n, d) or matrices (n, ..., d, d)."""
    diagonal = np.einsum("...ii->...i", data) if data.ndim > 2 else data
    return diagonal.sum(axis=tuple(range(1, diagonal.ndim)))


def scatter(values: Array) -> float:
    """The noise of a smooth real curve, from its second differences."""
    if len(values) < FEWEST_POINTS:
        return 0.0
    return float(np.median(np.abs(np.diff(values, 2))) / (MEDIAN_OF_NORMAL * SECOND_DIFFERENCE))


def is_positive(axis: Axis, data: Array) -> bool:
    """Whether G(τ), or the function behind Legendre coefficients, is positive beyond its noise."""
    values = trace(data).real[np.argsort(axis.points)]
    if axis.domain == "legendre":  # the coefficient of order 0 is the integral over τ
        noise = np.abs(values[-2:]).min()
        if len(values[::2]) >= FEWEST_POINTS:  # A series that was cut short has not faded to its noise.
            noise = min(noise, scatter(values[::2]))
        return bool(axis.points.min() == 0 and values[0] > SIGNIFICANT * noise)
    return bool(values.mean() > SIGNIFICANT * scatter(values) / np.sqrt(len(values)))


def is_real_function(omega: Array, values: Array) -> bool:
    """True of a susceptibility and of no fermion, whose Re G varies by at most twice the largest Im G.

    Below the lowest frequency a fermion can change at will, so ω = 0 counts only if there is no Im at all.
    """
    counted = values[omega != 0] if values.imag.any() and omega.any() else values
    return bool(np.ptp(counted.real) > BEYOND_FERMIONS * np.abs(counted.imag).max())


def is_gapped_fermion(omega: Array, values: Array) -> bool:
    """Whether values are real at ω = 0, and elsewhere pass Pick's test for a fermion to rounding."""
    if np.abs(values[omega == 0].imag).max(initial=0) > PICK_ROUNDING * np.abs(values).max():
        return False
    positive = np.flatnonzero(omega > 0)[np.argsort(omega[omega > 0])]
    if len(positive) < PICK_POINTS:
        return False
    chosen = positive[np.unique(np.geomspace(1, len(positive), PICK_POINTS).astype(int)) - 1]
    z, g = 1j * omega[chosen], values[chosen]
    if np.any(g.imag >= 0):
        return False
    pick = (g.conj() - g[:, None]) / (z[:, None] - z.conj())
    scale = np.sqrt(pick.diagonal().real)
    return bool(np.linalg.eigvalsh(pick / np.outer(scale, scale))[0] > -PICK_ROUNDING)


def matsubara_multiples(omega: Array, tolerance: Array | float) -> tuple[Array, float] | None:
    """Whole numbers and a unit whose products are these frequencies, if the lowest is that unit."""
    sizes = np.unique(np.abs(omega[omega != 0]))
    if len(sizes) < 2 or sizes[-1] > WIDEST_GRID * sizes[0]:
        return None
    unit, reach = sizes[0], sizes[0]
    while reach < sizes[-1]:  # each octave sharpens the unit enough to count the next
        reach *= 2
        multiples = np.round(sizes[sizes <= reach] / unit)
        unit = multiples @ sizes[sizes <= reach] / (multiples @ multiples)
    multiples = np.round(omega / unit)
    return (multiples, float(unit)) if np.all(np.abs(omega - multiples * unit) <= tolerance) else None


def is_first_moment_right(series: Array) -> bool:
    """cthyb squares the Hartree term `series[0]` entry by entry, which is right only if it is diagonal."""
    mistake = np.abs(series[0] @ series[0] - series[0] ** 2).max()
    return bool(mistake <= NEGLIGIBLE_IN_MOMENT * np.abs(series[1]).max())
