"""Approximate a sum of rank-one terms by fewer of them."""

import numpy as np

from ..linalg.hermitian import Array, dagger, eigh
from ..problem.compression import System
from ..problem.terms import Terms
from .factored import solver_for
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
        poles, rotation = eigh((dagger(states) * self._poles) @ states)
        vectors = np.concatenate([(states @ rotation).T @ self._vectors, self._static])
        poles, keep = np.concatenate([poles, np.zeros(len(self._static))]), vectors.any(axis=1)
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
    """Poles and vectors of the terms that stand out of the noise, by linear algebra alone."""
    found = solver_for(system.problem).corrected()
    return found.poles, found.factors
