"""Smooth Hermitian fields H(x), and the likeliest one that makes masses meet their equations.

Where masses are diagonal, with the entries D, a field changes entry (i, j) by (D_i + D_j) H_ij / 2. So each
entry is a linear regression of its own.
"""

import numpy as np

from ..linalg.hermitian import Array
from ..priors.grids import POINTS_PER_BAND
from ..priors.winged import MODES, matern_spectrum
from ..problem.pole_sum import PoleSum
from .entries import EntryEquations

LENGTH, ORDER = 3.0, 2.5  # These describe the Matérn process. Its length is in widths of a band.


def smooth_modes(part: PoleSum) -> Array:
    """Columns that span a Matérn process along the grid.

    One more column is constant, and a pole without a width has a column to itself.
    """
    broad = part.widths[:, 0] > 0
    position = LENGTH + np.arange(broad.sum()) / POINTS_PER_BAND
    wavenumbers = np.arange(1, MODES + 1) * np.pi / (position[-1] + LENGTH)
    smooth = np.cos(np.outer(position, wavenumbers)) * matern_spectrum(wavenumbers, LENGTH, ORDER)
    modes = np.zeros((len(broad), smooth.shape[1]))
    modes[broad] = smooth
    return np.column_stack([modes, broad, np.eye(len(broad))[:, ~broad]])


def effects_of(equations: EntryEquations, masses: Array, modes: Array) -> Array:
    """How each mode moves the equations of each entry, with the shape (n, d, d, rank, modes)."""
    pairs = (equations.kernel[:, :, None] * modes[:, None, :]).reshape(len(modes), -1)
    own = np.tensordot(np.einsum("nxii->nix", masses).real, pairs, 1)
    return ((own[:, :, None] + own[:, None]) / 2).reshape(len(masses), *masses.shape[2:], -1, modes.shape[1])


def likeliest_field(
    equations: EntryEquations, effects: Array, modes: Array, residual: Array, variances: Array | float = 1.0
) -> tuple[Array, Array]:
    """The field (n, poles, d, d) for modes with these prior `variances`, and the misfit that it leaves."""
    transposed = variances * effects.swapaxes(-1, -2)
    normal = effects @ transposed
    dual = equations.solve(lambda y: (normal @ y[..., None])[..., 0], normal, residual)
    return equations.field(modes, (transposed @ dual[..., None])[..., 0]), equations.misfit(dual)
