"""Data as the user gave them, and their reduction to a `Problem` of bounded size."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse import kron

from ..linalg.hermitian import Array, dagger, standard_components, to_coordinates
from .axes import Axis
from .binning import make_bins
from .problem import Problem

FARTHEST_POLE = 1e4  # A pole beyond this multiple of the largest sampled energy looks like a constant.
EMPTY_DIRECTION = 1e-12  # A smaller relative eigenvalue of a covariance is only rounding.


@dataclass(frozen=True, eq=False)
class Samples:
    """A matrix function on a sorted axis without repeats; frequencies are not negative."""

    axis: Axis
    data: Array  # (n, d, d), or (n, d) for the diagonal alone
    error: Array | None = None  # standard deviations; broadcasts against data
    # The covariance (rows, rows) of an entry's bins, in units of the errors that independent points give them
    correlation: Array | None = None
    notes: tuple[str, ...] = ()  # what was changed on the way in
    real_share: Array | None = None  # (n,): of the variance, in the real part; by default one half

    @property
    def size(self) -> int:
        return int(self.data.shape[1])

    @property
    def has_entry_errors(self) -> bool:
        return self.error is not None and self.error[0].size > 1

    @property
    def can_be_cut(self) -> bool:
        """Whether `first` may take fewer than all points, which a correlation between bins rules out."""
        return self.correlation is None or len(self.correlation) == self.axis.rows_per_point * len(self.data)

    def first(self, count: int) -> "Samples":
        """The first points alone."""
        rows = slice(self.axis.rows_per_point * count)
        return Samples(
            replace(self.axis, points=self.axis.points[:count]),
            self.data[:count],
            None if self.error is None else self.error[:count],
            None if self.correlation is None else self.correlation[rows, rows],
            self.notes,
            None if self.real_share is None else self.real_share[:count],
        )

    def entry(self, index: int) -> "Samples":
        """One diagonal entry, as a 1x1 matrix."""

        def pick(array: Array) -> Array:
            i = index if array.shape[1] > 1 else 0
            return (array[:, i] if array.ndim == 2 else array[:, i, i]).reshape(-1, 1, 1)

        return replace(self, data=pick(self.data), error=None if self.error is None else pick(self.error))


def reduce_samples(samples: Samples) -> tuple[Problem, Array]:
    """The problem, with unit errors unless the user gave some, and how many samples each point has."""
    axis, error = samples.axis, samples.error
    weights = np.ones(len(axis.points)) if error is None else (error.min() / error.max(axis=(1, 2))) ** 2
    bins = make_bins(axis, weights)
    rows = bins.axis.to_rows(bins.mean(samples.data))
    components = standard_components(samples.size, real=not np.any(rows.imag))
    values = to_coordinates(rows, components)
    sigma = np.ones(values.shape)
    if error is not None:
        variance = np.broadcast_to(bins.error_of_mean(error) ** 2, (len(bins.starts), *rows.shape[1:]))
        sigma = axis.per_row(np.sqrt(to_coordinates(variance, np.abs(components) ** 2) / axis.rows_per_point))
        if samples.real_share is not None and not np.any(rows.imag):  # only then are the rows Re and Im
            share = bins.mean(samples.real_share)
            sigma = sigma * np.sqrt(2 * np.column_stack([share, 1 - share])).reshape(-1, 1)
    decorrelate = None if samples.correlation is None else correlation_whitening(samples.correlation)
    problem = Problem(bins.axis, components, values, sigma, decorrelate, cutoff=FARTHEST_POLE * axis.highest)
    return problem, bins.counts


def with_binned_correlation(samples: Samples) -> Samples:
    """From a correlation between all points, as format versions up to 3 stored it."""
    if samples.correlation is None or samples.error is None:
        return samples
    axis, error = samples.axis, samples.error.reshape(len(samples.data), -1).max(axis=1)
    bins = make_bins(axis, (error.min() / error) ** 2)
    mean = kron(
        bins.averaging * error / bins.error_of_mean(error)[:, None], np.eye(axis.rows_per_point)
    ).tocsr()
    return replace(samples, correlation=mean @ samples.correlation @ mean.T)


def correlation_whitening(correlation: Array) -> Array:
    values, vectors = np.linalg.eigh(correlation)
    # A direction that too few measurements left empty is not free of noise.
    floor = values[values > EMPTY_DIRECTION * values[-1]].min()
    return dagger(vectors) / np.sqrt(np.maximum(values, floor))[:, None]
