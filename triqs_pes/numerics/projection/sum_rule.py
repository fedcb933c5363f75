"""Make a sum rule that holds nearly hold exactly, without leaving the causal space."""

import numpy as np

from ..linalg.hermitian import Array, dagger, hermitian_part

MAX_STEPS = 20  # a near miss takes two; the rest serve a sum rule that the data contradict
ROUNDING = 1e-15  # a few units in the last place of the total weight
EMPTY = 1e-14  # a relative weight that is only rounding, and must not be divided by


def enforce_sum_rule(factors: Array, masses: Array, norm: Array) -> Array:
    """Masses with Σ factor × mass = norm, by a small congruence: Newton's method on (1 ± S) Y (1 ± S)."""
    if len(norm) == 1 and factors.min(initial=1) > 0 and (total := factors @ masses[:, 0, 0].real) > 0:
        return masses * max(norm[0, 0].real / total, 0)
    for _ in range(MAX_STEPS):
        defect = norm - np.tensordot(factors, masses, 1)
        values, vectors = np.linalg.eigh(np.tensordot(np.abs(factors), masses, 1))
        if np.abs(defect).max() <= ROUNDING * values[-1] or values[-1] <= 0:
            break
        sums = np.maximum(values[:, None] + values, EMPTY * values[-1])
        step = vectors @ (dagger(vectors) @ defect @ vectors / sums) @ dagger(vectors)
        step /= max(1.0, 2 * np.abs(step).sum(axis=1).max())
        congruence = np.eye(len(norm)) + np.sign(factors)[:, None, None] * step
        masses = hermitian_part(congruence @ masses @ congruence)
    return masses
