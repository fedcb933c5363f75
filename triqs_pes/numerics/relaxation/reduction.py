"""Approximate a sum of rank-one terms by fewer of them."""

import numpy as np

from ..linalg.hermitian import Array, dagger, eigh
from ..noise.ensemble import ensemble_of
from ..problem.compression import System
from ..problem.terms import Terms
from .factored import Equations, Solver
from .polishing import best_amplitudes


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
        return best_amplitudes(self._system, poles[keep], vectors[keep]).occupied()


def with_one_term_less(system: System, terms: Terms) -> Terms:
    """Either merge terms by projection or drop the weakest one, whichever fits better."""
    reduction = Reduction(system, terms.poles, np.sqrt(terms.amplitudes)[:, None] * terms.vectors)
    uncertainty = np.linalg.norm(np.linalg.pinv(terms.columns), axis=0)
    keep = np.arange(len(terms)) != np.argmin(terms.amplitudes / uncertainty)
    dropped = best_amplitudes(system, terms.poles[keep], terms.vectors[keep]).occupied()
    merged = reduction.terms(reduction.most - 1) if reduction.most else dropped
    return min(dropped, merged, key=lambda start: start.chi2)


def linear_terms(system: System) -> tuple[Array, Array]:
    """Poles and vectors of the terms that stand out of the noise, by linear algebra alone."""
    norm = system.problem.norm
    if norm is not None and np.isrealobj(system.components):
        norm = norm.real
    found = Solver(Equations(ensemble_of(system.problem)), norm).corrected()
    return found.poles, found.factors
