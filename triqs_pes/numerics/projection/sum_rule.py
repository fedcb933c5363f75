"""Make a sum rule that holds nearly hold exactly, without leaving the causal space."""

import numpy as np

from ..linalg.hermitian import (
    EIGENVALUE_ROUNDING,
    Array,
    dagger,
    eigh,
    from_eigen,
    hermitian_part,
    matrix_function,
)

MAX_STEPS = 30  # A near miss takes two steps. The others serve a sum rule that the data contradict.
ROUNDING = 1e-15  # This is a few units in the last place of the total weight.
WELL_CONDITIONED = 1e-3  # With this ratio of its eigenvalues, one congruence mends the weight to rounding.


def enforce_sum_rule(residue: Array, masses: Array, norm: Array) -> Array:
    """Change the masses slightly, so that Σ residue × mass = norm."""
    values, vectors = eigh(np.tensordot(residue, masses, 1))
    if residue.min(initial=1) > 0 and values[0] > WELL_CONDITIONED * values[-1] > 0:
        root = matrix_function(lambda wanted: np.sqrt(np.maximum(wanted, 0)), norm)
        factor = root @ from_eigen(values**-0.5, vectors)
        return hermitian_part(factor @ masses @ dagger(factor))
    values, vectors = eigh(masses)
    factors = (vectors * np.sqrt(values.clip(0))[:, None]).swapaxes(1, 2).reshape(-1, len(norm))
    factors = mend_factors(residue.repeat(len(norm)), factors, norm).reshape(masses.shape)
    return factors.swapaxes(1, 2) @ factors.conj()


def mend_factors(residue: Array, factors: Array, norm: Array, freedom: Array | None = None) -> Array:
    """Change the rows b of `factors` by Newton's method, so that Σ residue × b b^† = norm.

    The matrix `freedom` says which terms may change most. Without it, all of them change alike.
    """
    columns = factors.T
    for _ in range(MAX_STEPS):
        defect = norm - (columns * residue) @ dagger(columns)
        directions = columns * np.sign(residue) if freedom is None else (columns * residue) @ freedom
        values, vectors = np.linalg.eigh((directions * residue) @ dagger(columns))
        total = (np.abs(columns) ** 2 @ np.abs(residue)).sum()
        if np.linalg.norm(defect) <= ROUNDING * total or values[-1] <= 0:
            break
        sums = np.maximum(values[:, None] + values, EIGENVALUE_ROUNDING * values[-1])
        step = vectors @ (dagger(vectors) @ defect @ vectors / sums) @ dagger(vectors) @ directions
        for share in 0.5 ** np.arange(MAX_STEPS):
            trial = columns + share * step
            if np.linalg.norm(norm - (trial * residue) @ dagger(trial)) < np.linalg.norm(defect):
                break
        else:
            break
        columns = trial
    return columns.T
