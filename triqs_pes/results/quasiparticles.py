"""The quasiparticle weight of a self-energy, and whether it describes a Fermi liquid."""

from dataclasses import replace

import numpy as np

from ..numerics.linalg.hermitian import Array, dagger, eigh, from_eigen, hermitian_part
from ..numerics.problem.pole_sum import PoleSum
from .assembly import assemble
from .record import Record

# The step of the derivative, in units of the lowest frequency. The data show the slope of a continuum
# on the scale of the temperature, and no finer.
STEP_IN_CONTINUUM, STEP_AMONG_POLES = 0.25, 1e-4
# A peak within this share of the lowest frequency is a trace if it
# makes less than this share of 1 / Z, as that frequency shows it.
NEAR_ZERO, TRACE = 0.5, 0.03
PEAK_HEIGHT = 3.0  # A peak stands so many times above the density beside it.
RISING = 0.01  # a positive slope of Re Σ below this gives Z = 1 within any error
CURVED = 1.5  # the ratio of Z to its estimate from the lowest frequency; Fermi liquids stay below 1.2
# The scattering rate, in units of the typical energy of Im Σ, at which no quasiparticle is left. The lower
# limit applies if the peak is also wider than πT.
STRONG_SCATTERING, OVERWHELMING_SCATTERING = 0.1, 0.5
# For a single pole, (Re Σ(0) - constant)² equals its weight times the size of the slope. If a steep Σ
# reaches this share of that value, one pole dominates it, which does not happen in a metal.
ONE_POLE, STEEP = 0.5, 4.0


def weight_and_doubt(parts: tuple[PoleSum, ...], record: Record) -> tuple[Array, str | None]:
    """Z in the shape of one value, and the reason why Σ is not a Fermi liquid, if it is not."""
    shape, lowest = record.shape, record.diagonal.axis.lowest
    parts = _without_traces(parts, lowest)

    def slope(part: PoleSum) -> Array:
        step = lowest * STEP_AMONG_POLES
        if part.is_continuous:  # Nothing narrower than the scattering rate matters to a quasiparticle.
            rate = -np.trace(part.at(np.zeros(1, complex))[0]).imag / len(part.constant)
            step = min(STEP_IN_CONTINUUM * max(lowest, rate), lowest)
        below, above = hermitian_part(part.at(np.array([-step, step], complex)))
        return (above - below) / (2 * step)

    slopes = assemble(parts, slope, shape)
    if len(shape) < 2:
        return _weight(slopes.real, record)[()], _doubt(parts, np.ravel(slopes.real), record)
    values, vectors = eigh(slopes)
    rotated = tuple(replace(part, basis=dagger(vectors) @ part.basis) for part in parts)
    return from_eigen(_weight(values, record), vectors), _doubt(rotated, values, record)


def rate_and_doubt(parts: tuple[PoleSum, ...], record: Record) -> tuple[Array, str | None]:
    """-Im Σ(0) in the shape of one value, and the reason why it misleads, if it does."""
    lowest = record.diagonal.axis.lowest
    parts = _without_traces(parts, lowest)
    rate = assemble(parts, lambda part: hermitian_part(1j * part.at(np.zeros(1, complex))[0]), record.shape)
    sharp = (np.abs(part.poles) < NEAR_ZERO * lowest for part in parts if not part.is_continuous)
    if record.is_draw or record.diagonal.axis.boson or not any(near.any() for near in sharp):
        return rate, None
    return rate, (
        "the scattering rate leaves out a sharp pole of Σ at ω = 0, as in a Mott insulator, "
        "where -Im Σ diverges"
    )


def _without_traces(parts: tuple[PoleSum, ...], lowest: float) -> tuple[PoleSum, ...]:
    """The parts without any peak at ω = 0 that is too faint to matter at the lowest frequency.

    Exact diagonalisation leaves such traces. However faint, they would decide the slope and the value at 0.
    """
    return tuple(_without_trace(part, lowest) for part in parts)


def _without_trace(part: PoleSum, lowest: float) -> PoleSum:
    near, amplitudes = np.abs(part.poles) < NEAR_ZERO * lowest, part.amplitudes
    if part.boson or not near.any() or near.all():
        return part
    kept = np.where(near, 0.0, 1.0)
    if part.is_continuous:  # Only what stands above the density on either side is a peak.
        density = amplitudes / part.widths.sum(axis=1) + np.finfo(float).tiny
        beside = np.convolve(near, np.ones(3), "same").astype(bool) & ~near
        kept = np.where(near, np.minimum(density[beside].max() / density, 1), 1)
        if kept.min() > 1 / PEAK_HEIGHT:
            return part
    slopes = amplitudes / (part.poles**2 + lowest**2)
    if slopes @ (1 - kept) > TRACE * (len(part.constant) + slopes.sum()):
        return part
    return replace(part, masses=(part.masses.T * kept).T)


def _weight(slopes: Array, record: Record) -> Array:
    # A draw with fine structure at ω = 0 may have a slope near 1, and its huge Z would swamp any error bar.
    least = 1.0 if record.is_draw else np.finfo(float).tiny
    return np.where(slopes < 1, 1 / np.maximum(1 - slopes, least), 0)


def _doubt(parts: tuple[PoleSum, ...], slopes: Array, record: Record) -> str | None:
    """Why Σ is not a Fermi liquid, judged by its diagonal entries, whose `slopes` are given."""
    if slopes.max() > RISING:  # without a figure, so that Python shows it once for a hundred draws
        return f"Re Σ rises at ω = 0{' in this draw' * record.is_draw}, as at a pole or a peak of Im Σ"
    if record.is_draw:  # some of a hundred draws would fail the finer tests below by chance
        return None
    lowest = record.diagonal.axis.lowest
    at_zero, at_lowest = np.sum([part.diagonal_at(np.array([0, 1j * lowest])) for part in parts], axis=0)
    constant = np.sum([part.embed_diagonal(part.constant).real for part in parts], axis=0)
    distances = np.abs(np.concatenate([[0.0], *(part.poles for part in parts)]))
    order = np.argsort(distances)
    masses = np.concatenate([np.zeros((1, len(slopes))), *(part.diagonal_masses() for part in parts)])
    cumulative = np.cumsum(masses[order], axis=0)
    totals, energies = cumulative[-1], distances[order][(2 * cumulative >= cumulative[-1]).argmax(axis=0)]
    rates, shifts = -at_zero.imag, at_zero.real - constant
    secants = (at_lowest.imag + rates) / lowest

    for slope, secant, rate, shift, total, energy in zip(
        slopes, secants, rates, shifts, totals, energies, strict=True
    ):
        is_wide = rate / (1 - slope) > lowest
        if rate > max(energy, lowest) * (STRONG_SCATTERING if is_wide else OVERWHELMING_SCATTERING):
            return f"its scattering rate of {rate:.3g} is too large for a quasiparticle"
        if -slope > STEEP and shift**2 > ONE_POLE * total * -slope:
            return f"one pole near ω = {shift / slope:.3g} dominates it, as in a Mott insulator"
        if not 1 / CURVED < (1 - secant) / (1 - slope) < CURVED:
            return (
                f"it has a pole or a peak within the lowest frequency of ω = 0, so that its slope is "
                f"{slope:.3g} there and {secant:.3g} up to that frequency"
            )
    return None
