"""Approximate a sum of rank-one terms by fewer of them."""

import numpy as np

from ..linalg.hermitian import Array, dagger, outer, to_matrices
from ..problem.axes import log_grid
from ..problem.compression import System
from ..problem.terms import Terms
from .polishing import occupied, weigh


class Reduction:
    """Nested smaller models, by Galerkin projection of Σ b b^† / (z - x) = B (z - X)⁻¹ B^†.

    Projecting onto the states that the data see best keeps the poles real and the masses positive,
    and its error is quadratic in what was left out. A static part is carried along as it is.
    """

    def __init__(self, system: System, poles: Array, vectors: Array) -> None:
        self._system = system
        static = system.axis.is_static(poles)
        self._static, self._poles, self._vectors = vectors[static], poles[~static], vectors[~static]
        snapshots = system.kernel(self._poles)[:, :, None] * self._vectors.conj()[:, None, :]
        flat = snapshots.reshape(len(snapshots), snapshots.shape[1] * snapshots.shape[2])
        self._states = np.linalg.svd(flat, full_matrices=False)[0]
        self.most = int(self._states.shape[1])

    def terms(self, count: int) -> Terms:
        states = self._states[:, :count]
        poles, rotation = np.linalg.eigh((dagger(states) * self._poles) @ states)
        vectors = np.vstack([(states @ rotation).T @ self._vectors, self._static])
        poles, keep = np.append(poles, np.zeros(len(self._static))), vectors.any(axis=1)
        return occupied(weigh(self._system, poles[keep], vectors[keep]))


def without(system: System, terms: Terms, count: int) -> Terms:
    """The better of two starts with `count` fewer terms: merge by projection, or drop the weakest."""
    reduction = Reduction(system, terms.poles, np.sqrt(terms.amplitudes)[:, None] * terms.vectors)
    uncertainty = np.linalg.norm(np.linalg.pinv(terms.columns), axis=0)
    keep = np.sort(np.argsort(terms.amplitudes / uncertainty)[count:])
    starts = [occupied(weigh(system, terms.poles[keep], terms.vectors[keep]))]
    if reduction.most >= count:
        starts.append(reduction.terms(reduction.most - count))
    return min(starts, key=lambda start: start.chi2)


def realise(system: System) -> tuple[Array, Array]:
    """Poles and vectors of the terms that stand out of the noise, by linear algebra alone.

    This is `Reduction` for masses of either sign, which one linear solve gives. The overlaps of
    the states then have negative eigenvalues, and those show the level of the noise.
    """
    axis, cutoff = system.axis, system.problem.cutoff
    grid = log_grid(axis.lowest, cutoff, 8)
    kernel = system.kernel(grid)
    lengths = np.linalg.norm(kernel, axis=1) + np.finfo(float).tiny
    smallest = 1 / max(float(np.linalg.norm(system.target, axis=1).max()), 10)
    coordinates = np.linalg.lstsq(kernel.T / lengths, system.target.T, rcond=smallest)[0] / lengths[:, None]
    masses = to_matrices(coordinates, system.components)
    omega = np.geomspace(axis.lowest, max(min(cutoff, axis.highest), 5 * axis.lowest), 16)
    states = (omega / (1j * omega - grid[:, None])).view(float)

    def overlaps(factor: Array) -> Array:
        blocks = np.tensordot(factor[:, None, None] * outer(states, states), masses, (0, 0))
        return blocks.swapaxes(1, 2).reshape(states.shape[1] * system.problem.size, -1)

    values, basis = np.linalg.eigh(overlaps(np.ones(len(grid))))
    keep = values > max(-2 * values[0], 1e-13 * values[-1])
    basis = basis[:, keep] / np.sqrt(values[keep])
    poles, rotation = np.linalg.eigh(dagger(basis) @ overlaps(grid) @ basis)
    couplings = np.einsum("xs,xij->isj", states, masses).reshape(system.problem.size, -1)
    return np.clip(poles, -cutoff, cutoff), (couplings @ basis @ rotation).T
