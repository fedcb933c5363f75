"""Refuse a matrix of which only one triangle was measured, while the other is empty or wrongly filled."""

import numpy as np

from ..errors import InputError
from ..numerics.linalg.hermitian import Array
from ..numerics.problem.axes import Axis
from ..numerics.problem.conventions import SIGNIFICANT, SINGLE_PRECISION, scatter, trace

LOWEST_POINTS = 30  # symmetries are checked on these, since Dyson's equation buries higher ones in noise
UNFILLED = 0.05  # an entry of mere noise that is this much smaller than its partner was never filled
STRONG = 0.02  # relative to the diagonal; an entry this large counts even if it looks like noise
REMEDY = (
    "for a real Hamiltonian set G[j, i] = G[i, j]; else pass both triangles, or diagonal=True (--diagonal)"
)


def check_triangles(axis: Axis, data: Array) -> None:
    if data.ndim < 3 or data.shape[1] == 1:
        return
    if axis.domain == "time":
        values = data[np.argsort(axis.points)]
    else:
        upper_half = np.flatnonzero(axis.points >= 0 if axis.points.max() > 0 else axis.points <= 0)
        values = data[upper_half[np.argsort(np.abs(axis.points[upper_half]))][:LOWEST_POINTS]]
    if len(values) < 2:
        return
    size = _rms(values)
    diagonal = np.sqrt(np.outer(size.diagonal(), size.diagonal()))
    rough = _rms(np.diff(values, axis=0)) >= size  # noise changes by more than its size at each step
    matters = np.where(rough, size > STRONG * diagonal, size > SINGLE_PRECISION * diagonal)
    if (unfilled := matters & ((size < UNFILLED * size.T) & rough).T).any():
        i, j = np.argwhere(unfilled)[0]
        raise InputError(
            f"the entry [{j}, {i}] is empty but [{i}, {j}] is not, as if one triangle were unfilled; {REMEDY}"
        )
    if axis.domain == "frequency" and not axis.boson:
        _check_conjugated(values, matters & ~rough)


def _check_conjugated(values: Array, coupled: Array) -> None:
    """Refuse a lower triangle that was filled with the complex conjugate of the upper one.

    Correct data have G[j, i] = G[i, j]* in two cases only: under a particle-hole symmetry, which keeps
    Re Tr G constant, and if the entry has the same phase at all frequencies.
    """
    total = trace(values)
    if np.ptp(total.real) <= 2 * SIGNIFICANT * scatter(total.real) + SINGLE_PRECISION * np.abs(total).max():
        return
    copied = _rms(values - values.conj().swapaxes(1, 2)) < SINGLE_PRECISION * _rms(values)
    for i, j in np.argwhere(np.triu(coupled & copied, 1)):
        entry = values[:, i, j] - values[:, i, j].mean()
        along = entry * np.exp(-0.5j * np.angle(entry @ entry))
        if (
            np.ptp(along.imag)
            > 2 * SIGNIFICANT * scatter(along.imag) + SINGLE_PRECISION * np.abs(values).max()
        ):
            raise InputError(
                f"the entry [{j}, {i}] is the complex conjugate of [{i}, {j}], as if one triangle were "
                f"filled from the other, but G(iω) is not Hermitian; {REMEDY}"
            )


def _rms(values: Array) -> Array:
    return np.sqrt(np.mean(np.abs(values) ** 2, axis=0))
