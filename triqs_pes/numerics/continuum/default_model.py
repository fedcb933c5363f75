"""Fit a continuous spectrum.

A pole fit gives each diagonal entry a default model: its sharp levels, and one band for the rest.
An entropy fit with that model gives a better one, until it stops changing. A matrix is then fitted
once, with the default models of its diagonal.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..linalg.hermitian import Array, outer
from ..noise.weighting import magnitudes
from ..problem.compression import System
from ..problem.pole_sum import PoleSum, grid_widths
from ..problem.problem import Problem
from ..problem.terms import Terms
from ..relaxation.sharpness import Sharpness
from .bands import Bands, adapted_grid, find_bands, one_band
from .entropy import maximise_entropy

PRECISION = 1e-7  # beyond it the dual variables outgrow double precision, and no band gains
MAX_PASSES = 4
POOR_CHI2, BACKGROUND = 2.0, 1e-3
SHARED_PRIOR = 0.1  # of each orbital's prior comes from the others, so that levels can mix them


@dataclass(frozen=True)
class DefaultModel:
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


def model_of_poles(system: System, terms: Terms, evidence: Sharpness) -> DefaultModel:
    static = evidence.sharp & system.axis.is_static(terms.poles)
    levels, rest = evidence.sharp & ~static, ~evidence.sharp
    distance = np.hypot(terms.poles, system.axis.lowest)
    # The data only bound a level's width. The tighter the bound, the likelier it has none at all.
    widths = np.clip(evidence.widths * np.clip(1.5 * evidence.slack, 0.1, 0.7), 1e-6 * distance, distance / 2)
    parts = [Bands(terms.poles[levels], widths[levels], terms.amplitudes[levels])]
    if rest.any():
        least = widths[rest].min() if rest.sum() == 1 else 0.05 * distance[rest].min()
        parts.append(one_band(terms.poles[rest], terms.amplitudes[rest], least))
    return DefaultModel(Bands.join(parts), float(terms.amplitudes[static].sum()))


def model_of_continuum(continuum: PoleSum) -> DefaultModel:
    broad, masses = continuum.widths[:, 0] > 0, continuum.masses[:, 0, 0].real
    return DefaultModel(find_bands(continuum.poles[broad], masses[broad]), float(masses[~broad].sum()))


def fit_scalar(system: System, model: DefaultModel) -> tuple[PoleSum, DefaultModel]:
    """The continuum, and the default model that it has converged to."""
    start = None
    for _ in range(MAX_PASSES):
        result = fit_matrix(system, np.ones((1, 1)), [model], start)
        previous, model = model, model_of_continuum(result)
        if model.bands.resembles(previous.bands):
            break
        start = result
    return result, model


def fit_matrix(
    system: System, vectors: Array, models: list[DefaultModel], start: PoleSum | None = None
) -> PoleSum:
    """One entropy fit, with these default models along these orthonormal vectors."""
    grid = adapted_grid(Bands.join([m.bands for m in models]), system.axis.lowest, system.problem.cutoff)
    widths = grid_widths(grid)
    logs = np.array([m.bands.log_masses(grid) for m in models])
    if len(models) > 1:
        logs = np.logaddexp(logs, np.logaddexp.reduce(logs, axis=0) + np.log(SHARED_PRIOR / len(logs)))
    guess = _on_grid(start, grid, widths) if start else None
    if static := sum(m.static for m in models):
        masses = np.array([m.static for m in models]) + 1e-3 * static / len(models)
        grid, widths = np.append(grid, 0), np.vstack([widths, [0, 0]])
        logs = np.column_stack([logs, np.log(masses)])
        if guess is not None:
            guess = np.vstack([guess, np.tensordot(masses, outer(vectors, vectors), 1)[None]])
    solution = maximise_entropy(system, grid, np.tensordot(logs.T, outer(vectors, vectors), 1), guess)
    if solution.converged and solution.chi2 > POOR_CHI2 * system.target.size:
        # The default model missed some weight, which Gaussian tails cannot hold. Allow it anywhere.
        logs = np.logaddexp(logs, np.logaddexp.reduce(logs, axis=1)[:, None] + np.log(BACKGROUND / len(grid)))
        retry = maximise_entropy(system, grid, np.tensordot(logs.T, outer(vectors, vectors), 1))
        solution = min(solution, retry, key=lambda attempt: attempt.chi2)
    return PoleSum.plain(grid, solution.masses, widths, system.axis.boson, solution.converged)


def _on_grid(continuum: PoleSum, grid: Array, widths: Array) -> Array:
    """The masses that this continuum gives to the points of another grid."""
    broad = continuum.widths[:, 0] > 0
    density = continuum.masses[broad] / continuum.widths[broad].mean(axis=1)[:, None, None]
    position = np.interp(grid, continuum.poles[broad], np.arange(len(density)))
    left = np.minimum(position.astype(int), len(density) - 2)
    share = (position - left)[:, None, None]
    return ((1 - share) * density[left] + share * density[left + 1]) * widths.mean(axis=1)[:, None, None]
