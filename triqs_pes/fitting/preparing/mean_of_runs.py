"""Several runs of one function: their mean is fitted, and their scatter gives its errors."""

import numpy as np

from ...errors import InputError
from ...inputs.options import Options
from ...inputs.validation import finite, make_samples
from ...numerics.linalg.hermitian import Array, dagger, to_coordinates
from ...numerics.noise import runs
from ...numerics.noise.weighting import Errors
from ...numerics.problem.axes import Axis
from ...numerics.problem.binning import make_bins
from ...numerics.problem.samples import Samples
from ...numerics.problem.symmetry import Block
from ..notes import Notes, doubt, reason

FEWEST_FOR_TREND = 3  # a line through fewer leaves no scatter
TREND_BY_CHANCE = 1e-4  # so that a batch of converged runs stays quiet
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


def with_runs(errors: Errors, block: Block, deviations: Array, scale: float) -> tuple[Errors, Notes]:
    """The errors that the runs show. `scale` is the typical energy of the spectrum."""
    problem, basis, count = errors.problem, block.basis, len(deviations)
    if deviations.ndim == 3:  # the diagonal alone
        matrices = (deviations @ np.abs(basis) ** 2)[..., None]
    else:
        matrices = dagger(basis) @ deviations @ basis
    bins = make_bins(block.samples.axis, np.ones(deviations.shape[1]))
    rows = np.array(
        [to_coordinates(bins.axis.to_rows(bins.mean(run)), problem.components) for run in matrices]
    )
    if np.abs(rows / problem.sigma).max() < SAME_RUN:
        return errors, reason(f"runs: all {count} are the same, and count as one")

    series = runs.as_series(problem, rows)
    notes = reason(f"runs: the errors come from {count} runs, and are widened if the runs share some")
    if count >= FEWEST_FOR_TREND:
        size, chance = runs.chance_of_trend(series)
        if chance < TREND_BY_CHANCE:
            notes += doubt(
                f"the runs drift: their steady change is {size:.2g} times their scatter, as in iterations "
                "that have not converged; pass later ones"
            )
    return runs.with_errors_of_runs(errors, series, scale), notes
