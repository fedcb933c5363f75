"""Draws of a continuum: a rival model times a smooth random field, brought back to the data.

The data are the fit's own values with fresh noise. The likeliest smooth correction removes what they would
notice of the field, as in a linear model, and bending removes what is left in second order.

Every model rounds off the edges of bands and fills in dips, and no Gaussian process would sharpen them again.
So most draws also lower the faint parts of the spectrum by random amounts. Noise can just as well hide weight
far out, so they raise the outer wings too.
"""

import numpy as np

from ...progress import progress
from ..continuum.bending import bend, step_along
from ..continuum.entries import EntryEquations
from ..continuum.fields import effects_of, likeliest_field, smooth_modes
from ..linalg.hermitian import Array, dagger, hermitian_part, matrix_function
from ..problem.compression import System
from ..problem.pole_sum import PoleSum
from .posterior import Alternatives

# With this Matérn process, the central 90% of the draws hold known spectra about that often.
RIPPLE_AMPLITUDE, RIPPLE_LENGTH, RIPPLE_ORDER = 0.55, 0.35, 1.5
PACE = 0.25  # Along the grid, it advances as this power of the mass.
FAINT, TRIM = 0.1, 4.0  # A density below this share of the usual one changes by up to so many e-folds.
ALLOWED_CHI2 = 3.0  # Bending may miss each entry by this much, while the noise moves it by ten or more.
CHUNK_ELEMENTS = 50_000  # The masses of the draws that are made together stay within the cache.


def draw_masses(
    system: System,
    part: PoleSum,
    alternatives: tuple[Alternatives, ...],
    count: int,
    rng: np.random.Generator,
) -> Array:
    """Masses (count, poles, k, k) at the poles of `part`."""
    size, real, typical = part.masses.shape[1], np.isrealobj(system.components), part.amplitudes
    vectors = np.array([entry.vector for entry in alternatives]) if alternatives else np.eye(size)
    equations = EntryEquations(system, part.poles, vectors, typical / size, typical)
    masses = equations.inward(part.masses.real if real else part.masses)
    roots = matrix_function(lambda values: np.sqrt(np.abs(values)), masses)
    # The grid is fine near ω = 0 even where that is an empty dip. Ripples there would make the slope wild.
    steps = np.minimum(typical / typical.mean(), 1) ** PACE
    modes = RIPPLE_AMPLITUDE / np.sqrt(size) * smooth_modes(part, steps, RIPPLE_LENGTH, RIPPLE_ORDER)
    drawn = np.empty((count, *masses.shape), masses.dtype)
    faint = _faint_parts(part, system.axis.lowest)
    chunk = max(1, CHUNK_ELEMENTS // masses.size)
    for first in progress(range(0, count, chunk), "draw"):
        number = min(chunk, count - first)
        coefficients = rng.normal(size=(number, size, size, modes.shape[1]))
        factors = roots @ _root_of_exp(equations.field(modes, coefficients))
        depths = np.maximum(rng.uniform(-TRIM / 2, TRIM, (number, len(faint))), 0)
        factors *= np.exp(-depths @ faint / 2)[..., None, None]
        for index, entry in enumerate(alternatives):
            factors[:, :, index] *= np.sqrt(_rival_ratios(entry, number, rng))[..., None]
        start, targets = factors @ dagger(factors), equations.targets(_noisy_targets(system, number, rng))
        effects = effects_of(equations, start, modes)
        field, misfit = likeliest_field(equations, effects, modes, targets - equations.values(start))
        # The misfit is noise only as far as noise is likely. The rest is for bending to remove.
        misfit /= np.sqrt(np.maximum(equations.chi2(misfit) / system.target.size, 1))[:, None, None, None]
        bent = bend(equations, step_along(field, start)[0], targets - misfit, ALLOWED_CHI2)
        drawn[first : first + number] = hermitian_part(equations.outward(bent))
    return drawn


def _root_of_exp(field: Array) -> Array:
    """exp(field / 2) to second order, which is always positive and has no wild tail."""
    unit, half = np.eye(field.shape[-1]), field / 2
    return unit + half + half @ half / 2


def _faint_parts(part: PoleSum, lowest: float) -> Array:
    """Three rows that are near 0 within a band and at a sharp pole.

    The first is near 1 in all wings and dips. The second is so only at the bottom of a dip at ω = 0, which is
    too narrow for the data to resolve, and yet moves the slope there. The third is near -1 in the outer
    wings, which it raises.
    """
    broad, faintness = part.widths[:, 0] > 0, np.zeros(len(part.poles))
    masses = part.amplitudes[broad] + np.finfo(float).tiny
    density = masses / part.widths[broad].sum(axis=1)
    faintness[broad] = FAINT / (FAINT + density / np.average(density, weights=masses))
    is_outer = part.poles**2 > np.average(part.poles**2, weights=part.amplitudes)
    return np.array([faintness, faintness / (1 + (2 * part.poles / lowest) ** 2), -faintness * is_outer])


def _rival_ratios(entry: Alternatives, count: int, rng: np.random.Generator) -> Array:
    """Factors (count, poles) that turn the average of an entry's models into one of them."""
    chosen = rng.choice(len(entry.weights), count, p=entry.weights / entry.weights.sum())
    return entry.masses[chosen] / np.maximum(entry.weights @ entry.masses, np.finfo(float).tiny)


def _noisy_targets(system: System, count: int, rng: np.random.Generator) -> Array:
    noise: Array = rng.normal(size=(count, *system.target.shape))
    if system.metric is not None:
        noise = np.linalg.solve(system.metric, noise.transpose(1, 2, 0)).transpose(2, 0, 1)
    return system.target + noise
