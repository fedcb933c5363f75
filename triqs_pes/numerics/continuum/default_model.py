"""Maximum entropy for one entry, with a default model that is fitted too.

A pole fit gives the first one: its sharp levels, and one band for the rest. An entropy fit with
that model gives a better one, until it stops changing.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..noise.weighting import magnitudes
from ..problem.compression import System
from ..problem.pole_sum import PoleSum, grid_widths
from ..problem.problem import Problem
from ..problem.terms import Terms
from ..relaxation.sharpness import Sharpness
from .bands import Bands, adapted_grid, find_bands, one_band
from .entropy import maximise_entropy

PRECISION = 1e-7  # beyond it the dual variables outgrow double precision, and no band gains
MAX_PASSES = 4  # two or three mostly do
POOR_CHI2, BACKGROUND = 2.0, 1e-3  # per equation; and the share of the mass that is then allowed anywhere
SLACK_GAIN, WIDTH_SHARES = 1.5, (0.1, 0.7)  # from a level's slack to the share of its tolerated width
NARROWEST, NARROWEST_BAND = 1e-6, 0.05  # widths over the distance from 0, which a grid can still resolve
EVIDENCE_PER_BAND = 4.0  # the price of its weight, centre and width, which were taken from the data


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
    widths = np.clip(
        evidence.widths * np.clip(SLACK_GAIN * evidence.slack, *WIDTH_SHARES),
        NARROWEST * distance,
        distance / 2,
    )
    parts = [Bands(terms.poles[levels], widths[levels], terms.amplitudes[levels])]
    if rest.any():
        least = widths[rest].min() if rest.sum() == 1 else NARROWEST_BAND * distance[rest].min()
        parts.append(one_band(terms.poles[rest], terms.amplitudes[rest], least))
    return DefaultModel(Bands.join(parts), float(terms.amplitudes[static].sum()))


def model_of_continuum(continuum: PoleSum) -> DefaultModel:
    broad, masses = continuum.widths[:, 0] > 0, continuum.masses[:, 0, 0].real
    return DefaultModel(find_bands(continuum.poles[broad], masses[broad]), float(masses[~broad].sum()))


def fit_default_model(system: System, model: DefaultModel) -> tuple[PoleSum, DefaultModel, float]:
    """A scalar continuum, the default model that it has converged to, and their log evidence."""
    result = None
    for _ in range(MAX_PASSES):
        result, evidence = _fit_once(system, model, result)
        previous, model = model, model_of_continuum(result)
        if model.bands.resembles(previous.bands):
            break
    assert result is not None
    return result, model, evidence - EVIDENCE_PER_BAND * (len(previous.bands.masses) + bool(previous.static))


def _fit_once(system: System, model: DefaultModel, start: PoleSum | None) -> tuple[PoleSum, float]:
    grid = adapted_grid(model.bands, system.axis.lowest, system.problem.cutoff)
    widths, logs = grid_widths(grid), model.bands.log_masses(grid)
    guess = None
    if start:
        broad = start.widths[:, 0] > 0
        density = start.masses[broad, 0, 0].real / start.widths[broad].mean(axis=1)
        guess = np.interp(grid, start.poles[broad], density) * widths.mean(axis=1)
    if model.static:
        grid, widths = np.append(grid, 0), np.vstack([widths, [0, 0]])
        logs = np.append(logs, np.log(model.static))
        guess = None if guess is None else np.append(guess, model.static)
    solution = maximise_entropy(
        system, grid, logs[:, None, None], None if guess is None else guess[:, None, None]
    )
    if solution.converged and solution.chi2 > POOR_CHI2 * system.target.size:
        # The default model missed some weight, which Gaussian tails cannot hold. Allow it anywhere.
        logs = np.logaddexp(logs, np.logaddexp.reduce(logs) + np.log(BACKGROUND / len(grid)))
        retry = maximise_entropy(system, grid, logs[:, None, None])
        solution = min(solution, retry, key=lambda attempt: attempt.chi2)
    result = PoleSum.plain(grid, solution.masses, widths, system.axis.boson, solution.converged)
    return result, solution.log_evidence
