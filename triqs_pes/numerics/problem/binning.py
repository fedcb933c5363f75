"""Average dense runs of samples, so that no later step scales with their number.

A bin spans a few percent of the scale on which the kernel varies, so it loses next to no
information. Its kernel is the bin's own three-point Gauss rule, exact to about 1e-11.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from ..linalg.hermitian import Array
from .axes import AveragedAxis, Axis

RELATIVE_WIDTH, GAUSS_POINTS = 0.05, 3  # The error of the Gauss rule is about (width / 4)^(2 × points).
EXCESS = 1.0001  # This keeps rounding, and so the unit of energy, from moving the boundary of a bin.
LEAST_WEIGHT = 1e-12  # The Gauss rule of a bin needs every sample to have at least this relative weight.
FEWEST_POINTS_TO_BIN = 130  # Bins begin at the 60th point of a uniform axis, so fewer would gain little.


@dataclass(frozen=True)
class Bins:
    axis: Axis
    starts: Array
    shares: Array  # of each sample in the mean of its bin

    @property
    def counts(self) -> Array:
        return np.diff(self.starts, append=len(self.shares))

    @property
    def averaging(self) -> csr_array:
        """`mean` as a matrix."""
        ends = np.append(self.starts, len(self.shares))
        return csr_array((self.shares, np.arange(len(self.shares)), ends))

    def mean(self, samples: Array) -> Array:
        return np.add.reduceat((samples.T * self.shares).T, self.starts)

    def error_of_mean(self, errors: Array) -> Array:
        return np.sqrt(np.add.reduceat((errors.T * self.shares).T ** 2, self.starts))


def no_bins(axis: Axis) -> Bins:
    return Bins(axis, np.arange(len(axis.points)), np.ones(len(axis.points)))


def make_bins(axis: Axis, weights: Array) -> Bins:
    """Bins of a sorted axis, in which each sample counts with its weight."""
    if axis.domain == "legendre" or len(axis.points) < FEWEST_POINTS_TO_BIN:
        return no_bins(axis)
    starts = _starts(axis)
    counts = np.diff(starts, append=len(weights))
    if counts.max() == 1:
        return no_bins(axis)
    weights = weights + LEAST_WEIGHT * weights.max()
    shares = weights / np.repeat(np.add.reduceat(weights, starts), counts)
    centres = np.add.reduceat(shares * axis.points, starts)
    offsets = axis.points - np.repeat(centres, counts)
    nodes, node_weights = _gauss_rules(offsets, shares, starts, counts)
    used = np.arange(GAUSS_POINTS) < counts[:, None]
    sizes = used.sum(axis=1)
    averaged = AveragedAxis(
        axis.domain,
        centres,
        axis.boson,
        axis.beta,
        nodes=Axis(axis.domain, (centres[:, None] + nodes)[used], axis.boson, axis.beta),
        node_weights=node_weights[used],
        starts=np.cumsum(sizes) - sizes,
    )
    return Bins(averaged, starts, shares)


def _starts(axis: Axis) -> Array:
    ends = np.searchsorted(axis.points, axis.points + RELATIVE_WIDTH * EXCESS * axis.depth, "right").tolist()
    starts = [0]
    while starts[-1] < len(ends):
        start = starts[-1]
        starts.append(ends[start] if ends[start] - start > GAUSS_POINTS else start + 1)
    return np.array(starts[:-1])


def _gauss_rules(offsets: Array, shares: Array, starts: Array, counts: Array) -> tuple[Array, Array]:
    """The nodes and weights (bins, points), by Lanczos's recursion. A single sample has only the first."""
    jacobi, is_dense = np.zeros((len(starts), GAUSS_POINTS, GAUSS_POINTS)), counts > 1
    previous, polynomial, length = np.zeros(len(shares)), np.sqrt(shares), np.zeros(len(starts))
    for order in range(GAUSS_POINTS):
        jacobi[:, order, order] = centre = np.add.reduceat(offsets * polynomial**2, starts)
        if order:
            jacobi[:, order, order - 1] = length
        following = (offsets - centre.repeat(counts)) * polynomial - length.repeat(counts) * previous
        length = np.sqrt(np.add.reduceat(following**2, starts))
        previous, polynomial = polynomial, following / np.where(length > 0, length, 1).repeat(counts)
    nodes, weights = np.zeros(jacobi.shape[:2]), np.ones(jacobi.shape[:2])
    nodes[is_dense], vectors = np.linalg.eigh(jacobi[is_dense])
    weights[is_dense] = vectors[:, 0] ** 2
    return nodes, weights
