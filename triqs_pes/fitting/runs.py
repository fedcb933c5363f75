"""Several runs of one function: their mean is fitted, and their scatter gives its errors."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..inputs.options import Options
from ..inputs.validation import finite, make_samples
from ..numerics.continuum.candidates import extent_of
from ..numerics.linalg.hermitian import Array, dagger, to_coordinates
from ..numerics.noise import correlation, runs
from ..numerics.problem.axes import Axis
from ..numerics.problem.binning import make_bins
from ..numerics.problem.samples import Samples
from ..numerics.problem.symmetry import Block
from ..numerics.projection.constraint_tests import ConstraintTests
from .noise import describe_errors
from .notes import doubt, reason
from .stages import WithNoise

FEWEST_FOR_TREND = 3  # a line through fewer leaves no scatter
TREND_BY_CHANCE = 1e-4  # so that a batch of converged runs stays quiet
MOST_CHI2 = 9.0  # per point, of the projection under the errors of the runs
SAME_RUN = 1e-3  # runs that differ by less than this share of their mean's noise are copies


def mean_and_deviations(axis: Axis, data: Array, options: Options) -> tuple[Samples, Array | None]:
    """The deviations (runs, points, ...) are scaled so that they scatter as their mean does."""
    if not options.samples:
        return make_samples(axis, data, options), None
    if options.error is not None:
        raise InputError("several runs give their own errors; pass the runs or error, not both")
    if data.ndim < 2 or len(data) == 0 or data.shape[1] != len(axis.points):
        raise InputError(
            f"with samples=True the runs go first and the {len(axis.points)} points second, but the data "
            f"have the shape {data.shape}"
        )
    mean = finite("data", data).mean(axis=0)
    samples = make_samples(axis, mean, options)
    if len(data) == 1:
        return samples, None
    # One short run may be too noisy to pass for a causal function, but the mean moved by its error is not.
    moved = [make_samples(axis, mean + (run - mean) / np.sqrt(len(data) - 1), options).data for run in data]
    return samples, np.array(moved) - samples.data


def with_errors_of_runs(noisy: WithNoise, block: Block, deviations: Array) -> WithNoise:
    problem, basis, count = noisy.problem, block.basis, len(deviations)
    if deviations.ndim == 3:  # the diagonal alone
        matrices = (deviations @ np.abs(basis) ** 2)[..., None]
    else:
        matrices = dagger(basis) @ deviations @ basis
    bins = make_bins(block.samples.axis, np.ones(deviations.shape[1]))
    rows = np.array(
        [to_coordinates(bins.axis.to_rows(bins.mean(run)), problem.components) for run in matrices]
    )
    extent = extent_of(problem.axis, noisy.tests.free[0])
    if np.abs(rows / problem.sigma).max() < SAME_RUN or extent is None:
        return replace(noisy, notes=noisy.notes + reason(f"runs: all {count} are the same, and count as one"))

    series, scale = runs.as_series(problem, rows), extent.moments.scale
    points = correlation.trusted_points(problem.axis, noisy.errors.smoothed_from, scale)
    relative = runs.covariance_of_mean(problem, series, noisy.errors.counts, scale, points)
    weighted = correlation.with_covariance(
        problem, correlation.with_untrusted_tail(problem, relative, points)
    )
    tests = ConstraintTests(weighted, np.concatenate([terms.poles for terms in noisy.tests.free]))
    notes = describe_errors(
        weighted, noisy.errors.counts, points, f"from {count} runs, with their correlation"
    )
    if count >= FEWEST_FOR_TREND:
        size, chance = runs.chance_of_trend(series)
        if chance < TREND_BY_CHANCE:
            notes += doubt(
                f"the runs drift: their steady change is {size:.2g} times their scatter, as in iterations "
                "that have not converged; pass later ones"
            )
    if not tests.reduced_chi2 < MOST_CHI2:  # the runs share an error, as converged iterations of one seed do
        kept = reason(
            f"runs: the {count} agree better than any causal function fits them, so they share errors"
        )
        return replace(noisy, notes=noisy.notes + kept + replace(notes, reasons=()))
    errors = replace(noisy.errors, known=True, final=False, drifting=False)
    return WithNoise(weighted, tests, noisy.sign, errors, notes)
