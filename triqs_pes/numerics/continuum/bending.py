"""Bend the masses of a continuum as little as possible, until they meet given equations.

A step turns each mass M into (1 + H/2) M (1 + H/2), which is causal for any Hermitian field H(x) and needs no
eigenvalues. To first order it adds (H M + M H) / 2. The least such change that meets the equations has for
H a weighted sum of the kernel's functions, whose few coefficients conjugate gradients find. This is the
method of Levenberg and Marquardt, and a step costs d³ for each pole.
"""

import numpy as np

from ...progress import progress
from ..linalg.hermitian import Array
from ..problem.compression import System
from .entries import EntryEquations, packed, weighted_sums

MET = 0.2  # No data can tell this χ² of each entry from zero.
LONGEST = 1.5  # The length of a row of H is kept below 2, where a mass would vanish.
BOLDER = 4.0  # The variance of H grows by this factor while a step would leave too much misfit.
PATIENCE = 1.1  # The misfit that is accepted grows by this factor in each step, since not all can be met.
MAX_STEPS = 80  # A bend mostly takes five steps, and fifty if the masses must become singular.


def bend_to_fit(system: System, grid: Array, masses: Array, targets: Array) -> Array:
    """The masses (n, grid) nearest to these that give a scalar system's equations the values (n, rank)."""
    typical = masses.mean(axis=0)
    equations = EntryEquations(system, grid, np.ones((1, 1)), typical, np.sqrt(typical))
    return bend(equations, masses[..., None, None], equations.targets(targets[:, None]), MET)[..., 0, 0]


def bend(equations: EntryEquations, masses: Array, targets: Array, allowed: float) -> Array:
    """Masses near these, which miss their targets by a χ² of no more than about `allowed` for each entry."""
    masses, targets, boldness = masses.copy(), targets.copy(), np.ones(len(masses))
    entries = equations.size**2
    for step in progress(range(MAX_STEPS), "step"):
        residual = targets - equations.values(masses)
        active = equations.chi2(residual) > allowed * entries
        if not active.any():
            break
        field, misfit = _least_change(equations, masses[active], residual[active], boldness[active])
        masses[active], share = step_along(field, masses[active])
        # A misfit that is accepted leaves the target, so that the next steps converge quadratically.
        accepted = equations.chi2(misfit) < allowed * entries * PATIENCE**step
        targets[active] -= (accepted & (share == 1))[:, None, None, None] * misfit
        boldness[active] *= np.where(accepted | (share < 1), share, BOLDER)
    return masses


def step_along(field: Array, masses: Array) -> tuple[Array, Array]:
    """The changed masses, and the share of each spectrum's field that was safe to apply."""
    longest = np.sqrt((field * field.conj()).real.sum(axis=3).max(axis=(1, 2)))
    share = LONGEST / np.maximum(longest, LONGEST)
    factor = np.eye(field.shape[-1]) + share[:, None, None, None] / 2 * field
    return factor @ masses @ factor, share


def _least_change(
    equations: EntryEquations, masses: Array, residual: Array, boldness: Array
) -> tuple[Array, Array]:
    """The field H that meets the linearised equations best for its size, and the misfit that it leaves."""
    (count, size, _, rank), kernel = residual.shape, equations.kernel
    variances = np.outer(boldness, equations.variances)[..., None, None]
    pairs = (kernel.T[:, None] * kernel.T).reshape(rank**2, -1)
    weighted = variances * masses
    if size > 1:  # Conjugate gradients are only asked for two digits, and single precision halves their time.
        weighted = weighted.astype(np.complex64 if np.iscomplexobj(weighted) else np.float32)
    moments = weighted_sums(pairs, weighted).reshape(count, rank, rank, size, size)
    # The preconditioner is inverted, and needs all digits.
    diagonal = (pairs @ (variances[..., 0] * np.einsum("nxii->nxi", masses).real)).reshape(
        count, rank, rank, size
    )
    diagonal = diagonal.transpose(0, 3, 1, 2)
    moments = moments.transpose(0, 3, 1, 4, 2).reshape(count, size * rank, -1)

    def response(dual: Array) -> Array:
        half = (equations.unpacked(dual).reshape(count, size, -1).astype(moments.dtype) @ moments).reshape(
            dual.shape
        )
        return packed(half + half.conj().swapaxes(1, 2)) / 2

    dual = equations.solve(response, (diagonal[:, :, None] + diagonal[:, None]) / 2, residual)
    return variances * equations.field(kernel, dual), equations.misfit(dual)
