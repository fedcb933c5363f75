"""The errors of a continuum's data, chosen together with its model by their evidence."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..linalg.hermitian import Array
from ..noise import correlation
from ..noise.correlation import Series
from ..problem.compression import System
from ..problem.problem import Problem
from .candidates import LEVEL, Extent, fit_candidates, make_candidates, readout_of
from .default_model import within_precision
from .laplace import Fitted, Readout
from .models import Prior

ROUNDS = 2  # of fitting the models, and then the errors
FIRST_GUESS = 3e-3  # of the function: so large that no model starts by fitting smooth errors
FIRST_SIZE = 0.3  # of each component, relative to the first errors
LEAST_SIZE = 1e-8  # likewise; keeps the covariance regular
DECISIVE = 4.0  # gain in log evidence that overrules errors which show no sign of being wrong


@dataclass(frozen=True)
class FirstErrors:
    """How a problem's errors were come by."""

    counts: Array  # of the samples behind each point
    known: bool = False  # from the user or from runs, so that they can only be added to
    final: bool = False  # as for a given covariance, or exact data
    drifting: bool = False  # the projection's residual correlates, so that they are surely not white
    smoothed_from: int | None = None


class Entry(NamedTuple):
    vector: Array
    extent: Extent
    levels: Array  # sharp poles, which the smooth models need not explain


def refine_errors(
    problem: Problem,
    entries: list[Entry],
    first: FirstErrors,
    priors: tuple[Prior, ...],
    dyson: bool,
) -> tuple[Problem, int] | None:
    """The problem with better errors, and the number of points that show theirs; None if the first stand.

    `dyson` says whether the data may be a self-energy.
    """
    axis = problem.axis
    moments = [entry.extent.moments for entry in entries]
    scale = float(np.mean([one.energy(dyson) for one in moments]))
    points = correlation.trusted_points(axis, first.smoothed_from, scale)
    base = correlation.correlation_of(problem) if first.known else np.eye(len(axis.points))
    sigma = problem.row_sigma[:: axis.rows_per_point]
    current = problem
    if first.drifting and axis.domain == "frequency":
        size = max(one.mass / (1 if axis.boson else one.scale) for one in moments)
        guess = FIRST_GUESS * size / sigma * (1 + (axis.points / scale) ** 2 if dyson else 1)
        near = np.exp(-np.abs(axis.points[:, None] - axis.points) / scale)
        current = correlation.with_covariance(problem, base + np.outer(guess, guess) * near)

    # Beside a sharp level the other models misfit precise data, which would pass for noise.
    with_level = priors if LEVEL in priors else (*priors, LEVEL)
    candidates = [make_candidates(axis, e.extent, with_level if len(e.levels) else priors) for e in entries]
    sizes = None
    for _ in range(ROUNDS):
        series, magnifications = [], []
        for index, (vector, extent, levels) in enumerate(entries):
            system = System(replace(within_precision(current).along(vector), cutoff=extent.cutoff))
            readout = readout_of(system, extent, candidates[index][0].model.grid)
            candidates[index] = fit_candidates(candidates[index], readout, system) or candidates[index]
            best = max(candidates[index], key=lambda fitted: fitted.log_evidence)
            values, signal = _linearised(problem.along(vector), best, extent, levels)
            series.append(Series.of_rows(problem.along(vector), values, signal, points))
            if dyson:
                magnifications.append(_magnification(axis.points, best, scale))
        magnification = np.mean(magnifications, axis=0) if dyson else None
        components = correlation.covariance_components(axis, first.counts, sigma, scale, magnification)
        components[0] = base
        window, nothing = np.ascontiguousarray(components[:, :points, :points]), np.zeros((points, points))
        least = np.full(len(components), LEAST_SIZE)
        least[0] = 1.0 if first.known else LEAST_SIZE
        sizes = np.maximum(FIRST_SIZE, least) if sizes is None else sizes
        sizes, evidence = correlation.fit_sizes(window, sizes, least, series, nothing, 0)
        if not first.drifting or first.known:
            plain = correlation.fit_sizes(window[:1], np.ones(1), np.ones(1), series, nothing, 0)[1]
            if evidence < plain + DECISIVE and current is problem:
                return None
        relative = np.tensordot(sizes, components, 1)
        if not first.known:
            relative = correlation.with_untrusted_tail(problem, relative, points)
        current = correlation.with_covariance(problem, relative)
    return current, points


def _linearised(entry: Problem, fitted: Fitted, extent: Extent, levels: Array) -> tuple[Array, Array]:
    """The entry's rows as noise + signal @ N(0, 1), near this fit."""
    axis, model = entry.axis, fitted.model
    rows = Readout(axis.kernel, model.grid, axis.lowest, extent.cutoff)
    jacobian = rows.jacobian(model, fitted.coefficients)
    values = entry.values[:, 0] - rows.values(model, fitted.coefficients) + jacobian @ fitted.coefficients
    signal = jacobian * fitted.spreads
    if len(levels):
        shifts = axis.slope(levels) * np.hypot(levels, axis.lowest)[:, None]
        signal = np.column_stack([signal, extent.moments.mass * np.vstack([axis.kernel(levels), shifts]).T])
    if entry.has_constant:
        signal = np.column_stack([signal, np.abs(entry.values).max() * axis.constant_rows])
    return values, signal


def _magnification(frequencies: Array, sigma: Fitted, scale: float) -> Array:
    """1 / |G|² of a half-filled impurity with this self-energy, in a flat bath."""
    z = 1j * frequencies
    values = sigma.model.transform(sigma.coefficients, z, 1 / (z[:, None] - sigma.model.grid))
    return (frequencies + scale / 2 + np.abs(values.imag)) ** 2
