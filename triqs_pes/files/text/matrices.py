"""Functions that stand in a table without names may be orbitals, or the entries of one matrix."""

from math import isqrt
from typing import TypeAlias

import numpy as np

from ...errors import InputError
from ...numerics.linalg.hermitian import Array, dagger, hermitian_part
from ...numerics.problem.axes import Domain
from ...numerics.problem.times import END_SHARE, FEWEST_FOR_SHAPE
from ..inference import curves, misfits

Function: TypeAlias = tuple[Array, Array | None]  # values, and perhaps their errors
MATRIX_ORDERS = ("rows", "columns")  # by which the entries of a matrix follow each other
AS_MATRIX = "`--matrix rows` or `--matrix columns` if they are the entries of a matrix in that order"
LEAST_EIGENVALUE = 0.05  # of a matrix with a unit diagonal; equal orbitals side by side give zero


def matrix_size(entries: int) -> int | None:
    """The size of a matrix with this many entries, if there is one beyond 1x1."""
    return isqrt(entries) if entries > 1 and isqrt(entries) ** 2 == entries else None


def as_matrix(functions: list[Function], order: str) -> Function:
    if (size := matrix_size(len(functions))) is None:
        raise InputError(
            f"--matrix needs 4, 9, 16 or more entries, but the table has {len(functions)}; check --columns"
        )
    data = np.column_stack([values for values, _ in functions]).reshape(-1, size, size)
    bars = [np.zeros(len(data)) if error is None else error for _, error in functions]
    error = np.column_stack(bars).reshape(data.shape)
    if order == "columns":
        data, error = data.swapaxes(1, 2), error.swapaxes(1, 2)
    return data, complete_errors(error)


def complete_errors(error: Array) -> Array | None:
    """Give entries without an error bar, which are zero by symmetry, the largest one on the diagonal.

    None means that the errors are of no use, because some on the diagonal are missing too.
    """
    diagonal = np.abs(np.einsum("nii->ni", error))
    if not np.all(np.isfinite(error)) or not np.all(diagonal > 0):
        return None
    return np.where(error == 0, diagonal.max(axis=1)[:, None, None], error)


def may_be_matrix(domain: Domain, x: Array, functions: list[Function], boson: bool) -> bool:
    """Whether functions that pass for orbitals at the ascending points `x` are also a causal matrix."""
    if matrix_size(len(functions)) is None or len(x) < FEWEST_FOR_SHAPE:
        return False
    data = as_matrix(functions, "rows")[0]
    if domain == "frequency" and x[-1] > 0:
        x, data = x[x >= 0], data[x >= 0]
    is_fermionic_frequency = domain == "frequency" and not boson
    weights = -data[-1].imag * x[-1] if is_fermionic_frequency else data[0].real + data[-1].real
    if all(map(curves.is_unit_weight, weights.ravel())):  # Each is a Green's function by itself.
        return False
    lowest = data[: 1 if domain == "legendre" else max(int(END_SHARE * len(x)), 1)].mean(axis=0)
    if not _is_definite((lowest - dagger(lowest)) / 2j if is_fermionic_frequency else hermitian_part(lowest)):
        return False
    # The entries above and below the diagonal have conjugate weights. So they are equal, or not causal.
    pairs = [(data[:, i, j], data[:, j, i]) for i, j in zip(*np.triu_indices(data.shape[1], 1), strict=True)]
    return all(_are_equal(*pair) for pair in pairs) or (
        is_fermionic_frequency and _has_acausal_entry(x, data)
    )


def _is_definite(matrix: Array) -> bool:
    """Whether a Hermitian matrix has one sign and is far from singular, leaving out its empty rows."""
    used = np.abs(matrix).max(axis=1) > 0
    matrix = matrix[np.ix_(used, used)] * np.sign(np.trace(matrix).real)
    diagonal = matrix.diagonal().real
    if len(matrix) < 2 or np.any(diagonal <= 0):
        return False
    return bool(np.linalg.eigvalsh(matrix / np.sqrt(np.outer(diagonal, diagonal)))[0] > LEAST_EIGENVALUE)


def _are_equal(one: Array, other: Array) -> bool:
    return all(
        np.median(np.abs(part(one - other))) <= curves.margin(part(one)) for part in (np.real, np.imag)
    )


def _has_acausal_entry(omega: Array, data: Array) -> bool:
    found = np.zeros(data.shape[1:])
    for i, j in np.ndindex(found.shape):
        found[i, j] = misfits.as_complex(omega, np.c_[data[:, i, j].real, data[:, i, j].imag], boson=False)
    return misfits.is_clearly_better(found.diagonal().max(), found.max())
