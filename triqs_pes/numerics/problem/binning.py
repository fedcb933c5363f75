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
    rules = [_gauss_rule(offsets[s : s + n], shares[s : s + n]) for s, n in zip(starts, counts, strict=True)]
    sizes = np.array([len(nodes) for nodes, _ in rules])
    nodes = np.concatenate([nodes for nodes, _ in rules]) + np.repeat(centres, sizes)
    averaged = AveragedAxis(
        axis.domain,
        centres,
        axis.boson,
        axis.beta,
        nodes=Axis(axis.domain, nodes, axis.boson, axis.beta),
        node_weights=np.concatenate([weights for _, weights in rules]),
        starts=np.cumsum(sizes) - sizes,
    )
    return Bins(averaged, starts, shares)


def _starts(axis: Axis) -> Array:
    ends = np.searchsorted(axis.points, axis.points + RELATIVE_WIDTH * EXCESS * axis.depth, "right")
    starts = [0]
    while starts[-1] < len(ends):
        start = starts[-1]
        starts.append(ends[start] if ends[start] - start > GAUSS_POINTS else start + 1)
    return np.array(starts[:-1])


def _gauss_rule(offsets: Array, shares: Array) -> tuple[Array, Array]:
    if len(offsets) == 1:
        return offsets, shares
    powers = np.vander(offsets / np.abs(offsets).max(), GAUSS_POINTS, increasing=True)
    polynomials = np.linalg.qr(np.sqrt(shares)[:, None] * powers)[0]
    nodes, vectors = np.linalg.eigh((polynomials.T * offsets) @ polynomials)
    return nodes, vectors[0] ** 2
