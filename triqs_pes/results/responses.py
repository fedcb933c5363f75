"""The spectral function of a fit, and the conductivity and the structure factor of a bosonic one."""

import numpy as np
from scipy.special import exprel

from ..errors import InputError
from ..numerics.linalg.hermitian import Array, hermitian_part
from ..numerics.problem.axes import Axis
from ..numerics.problem.conventions import SINGLE_PRECISION, matsubara_multiples
from ..numerics.problem.pole_sum import PoleSum
from ..objects.building import broadened
from ..sampled import GRID_ROUNDING
from .assembly import assemble, in_chunks
from .record import Record


def spectral_function(parts: tuple[PoleSum, ...], record: Record, omega: Array, eta: float | None) -> Array:
    """i (G - G†) / 2π at ω + iη, as (n, *record.shape)."""
    step = broadened(np.unique(omega), eta)[0].imag

    def values(points: Array) -> Array:
        def density(part: PoleSum) -> Array:
            z = points + 1j * (0 if eta is None and part.is_continuous else step)
            return hermitian_part(1j * part.at(z, static=False)) / np.pi

        return assemble(parts, density, record.shape)

    return in_chunks(values, omega, record.shape)


def conductivity(parts: tuple[PoleSum, ...], record: Record, omega: Array, eta: float | None) -> Array:
    """|Im χ(ω + iη)| / ω, as (n, *record.shape).

    If the spectrum is not even, Im χ(iη) is not zero, and the ratio would diverge at ω = 0. So
    η Im χ(i|z|) / |z| is taken off, which vanishes for an even spectrum and for η = 0. A pole at x then
    has the line shape 2 x² η / (|z - x|² (|z|² + x²)), which is finite and positive.
    """
    axis = record.diagonal.axis
    if not axis.boson:
        raise InputError("this is defined for a bosonic response, but the fit is fermionic")
    if eta is None and any(part.is_continuous for part in parts):
        eta = 0.0
    eta = broadened(np.unique(omega), eta)[0].imag
    beside_zero = SINGLE_PRECISION * axis.lowest  # the ratio there stands for its limit at ω = 0

    def values(z: Array) -> Array:
        def ratio(part: PoleSum) -> Array:
            chi = part.at(z, static=False)
            if eta:
                chi -= (eta / np.abs(z))[:, None, None] * part.at(1j * np.abs(z))
            return part.sign * hermitian_part(1j * chi) / z.real[:, None, None]  # `assemble` undoes the sign

        return assemble(parts, ratio, record.shape)

    return in_chunks(
        values, np.where(np.abs(omega) < beside_zero, beside_zero, omega) + 1j * eta, record.shape
    )


def structure_factor(parts: tuple[PoleSum, ...], record: Record, omega: Array, eta: float | None) -> Array:
    """|Im χ(ω + iη)| / (π |1 - exp(-βω)|), as (n, *record.shape)."""
    sigma, beta = conductivity(parts, record, omega, eta), inverse_temperature(record.diagonal.axis)
    if beta is None:
        raise InputError(
            "the structure factor needs the temperature, but the fitted points are not multiples of a lowest "
            "Matsubara frequency 2π/β; fit again with beta="
        )
    thermal = np.maximum(omega, 0) if beta == np.inf else 1 / (beta * exprel(-beta * omega))
    return (sigma.T * thermal / np.pi).T


def inverse_temperature(axis: Axis) -> float | None:
    """As stated, or else from bosonic frequencies, of which the lowest is taken for 2π/β."""
    if axis.beta:
        return axis.beta
    grid = matsubara_multiples(axis.points, GRID_ROUNDING * axis.points)
    return None if grid is None else 2 * np.pi / grid[1]
