"""Fit a continuous spectrum.

A pole fit outlines each diagonal entry: its sharp levels, and one band for the rest. An entropy
fit with that outline as its prior gives a better outline, until it stops changing. A matrix is
then fitted once, with the outlines of its diagonal as the prior.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..linalg.hermitian import Array, outer
from ..noise.weighting import magnitudes
from ..problem.compression import System
from ..problem.problem import Problem
from ..problem.spectrum import Measure, grid_widths
from ..relaxation.sharpness import Sharpness
from ..relaxation.terms import Terms
from .bands import Bands, adapted_grid, find_bands, one_band
from .entropy import maximise_entropy

PRECISION = 1e-7  # beyond it the dual variables outgrow double precision, and no band gains
MAX_PASSES = 4
POOR_CHI2, BACKGROUND = 2.0, 1e-3
SHARED_PRIOR = 0.1  # of each orbital's prior comes from the others, so that levels can mix them


@dataclass(frozen=True)
class Outline:
    bands: Bands
    static: float  # bosonic mass at exactly 0


def within_precision(problem: Problem) -> Problem:
    dynamic = problem.values
    if problem.has_constant:
        dynamic = problem.axis.without_last_value(dynamic)
    floor = PRECISION * problem.axis.per_row(magnitudes(replace(problem, values=dynamic)))[:, None]
    return (
        problem
        if np.all(problem.sigma >= floor)
        else replace(problem, sigma=np.maximum(problem.sigma, floor))
    )


def outline_of_poles(system: System, terms: Terms, evidence: Sharpness) -> Outline:
    static = evidence.sharp & system.axis.is_static(terms.poles)
    levels, rest = evidence.sharp & ~static, ~evidence.sharp
    distance = np.hypot(terms.poles, system.axis.lowest)
    # The data only bound a level's width. The tighter the bound, the likelier it has none at all.
    widths = np.clip(evidence.widths * np.clip(1.5 * evidence.slack, 0.1, 0.7), 1e-6 * distance, distance / 2)
    parts = [Bands(terms.poles[levels], widths[levels], terms.amplitudes[levels])]
    if rest.any():
        least = widths[rest].min() if rest.sum() == 1 else 0.05 * distance[rest].min()
        parts.append(one_band(terms.poles[rest], terms.amplitudes[rest], least))
    return Outline(Bands.join(parts), float(terms.amplitudes[static].sum()))


def outline_of_continuum(continuum: Measure) -> Outline:
    broad, masses = continuum.widths[:, 0] > 0, continuum.masses[:, 0, 0].real
    return Outline(find_bands(continuum.poles[broad], masses[broad]), float(masses[~broad].sum()))


def fit_scalar(system: System, outline: Outline) -> tuple[Measure, Outline]:
    """The continuum, and the outline that it has converged to."""
    start = None
    for _ in range(MAX_PASSES):
        result = fit_matrix(system, np.ones((1, 1)), [outline], start)
        previous, outline = outline, outline_of_continuum(result)
        if outline.bands.resembles(previous.bands):
            break
        start = result
    return result, outline


def fit_matrix(
    system: System, vectors: Array, outlines: list[Outline], start: Measure | None = None
) -> Measure:
    """One entropy fit, whose prior has these outlines along these orthonormal vectors."""
    grid = adapted_grid(Bands.join([o.bands for o in outlines]), system.axis.lowest, system.problem.cutoff)
    widths = grid_widths(grid)
    logs = np.array([o.bands.log_masses(grid) for o in outlines])
    if len(outlines) > 1:
        logs = np.logaddexp(logs, np.logaddexp.reduce(logs, axis=0) + np.log(SHARED_PRIOR / len(logs)))
    guess = _on_grid(start, grid, widths) if start else None
    if static := sum(o.static for o in outlines):
        masses = np.array([o.static for o in outlines]) + 1e-3 * static / len(outlines)
        grid, widths = np.append(grid, 0), np.vstack([widths, [0, 0]])
        logs = np.column_stack([logs, np.log(masses)])
        if guess is not None:
            guess = np.vstack([guess, np.tensordot(masses, outer(vectors, vectors), 1)[None]])
    solution = maximise_entropy(system, grid, np.tensordot(logs.T, outer(vectors, vectors), 1), guess)
    if solution.converged and solution.chi2 > POOR_CHI2 * system.target.size:
        # The outline missed some weight, and Gaussian tails leave no room for it. Allow it anywhere.
        logs = np.logaddexp(logs, np.logaddexp.reduce(logs, axis=1)[:, None] + np.log(BACKGROUND / len(grid)))
        retry = maximise_entropy(system, grid, np.tensordot(logs.T, outer(vectors, vectors), 1))
        solution = min(solution, retry, key=lambda attempt: attempt.chi2)
    return Measure(grid, solution.masses, widths, solution.converged)


def _on_grid(continuum: Measure, grid: Array, widths: Array) -> Array:
    """The masses that this continuum gives to the points of another grid."""
    broad = continuum.widths[:, 0] > 0
    density = continuum.masses[broad] / continuum.widths[broad].mean(axis=1)[:, None, None]
    position = np.interp(grid, continuum.poles[broad], np.arange(len(density)))
    left = np.minimum(position.astype(int), len(density) - 2)
    share = (position - left)[:, None, None]
    return ((1 - share) * density[left] + share * density[left + 1]) * widths.mean(axis=1)[:, None, None]
