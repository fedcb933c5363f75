"""Turn a response with four indices into a matrix between pairs of orbitals, which is causal."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..numerics.linalg.hermitian import Array, dagger, hermitian_part, positive_part
from ..numerics.problem.axes import Axis
from ..numerics.problem.conventions import SINGLE_PRECISION
from ..sampled import IndexOrder, to_pairs
from .options import MATRIX_OPTIONS, Options
from .validation import check_shape, finite, kept_points, numeric

# Which of χ[a, b, c, d] make the row, and which the column. Any other order is one of these six, with
# the pairs renumbered or the matrix transposed. Of several that are causal, the first is taken.
ORDERS: dict[IndexOrder, str] = {
    (0, 1, 3, 2): "as in TPRF's particle-hole channel",
    (0, 3, 1, 2): "as in TPRF's vertical particle-hole channel",
    (0, 2, 1, 3): "as in TPRF's particle-particle channel",
    (0, 1, 2, 3): "which makes the data causal",
    (0, 3, 2, 1): "which makes the data causal",
    (0, 2, 3, 1): "which makes the data causal",
}
ACAUSAL_SHARE = 0.1  # of the signal; a cut sum over fermionic frequencies leaves a few percent


@dataclass(frozen=True, eq=False)
class Paired:
    """Data and options with two indices in place of four."""

    data: Array
    options: Options
    order: IndexOrder
    notes: tuple[str, ...]


def pair_indices(axis: Axis, data: Array, options: Options) -> Paired | None:
    """None, unless the data have four indices. They may have an axis of runs before the points."""
    shape = data.shape[int(options.samples) :]
    if len(shape[1:]) != 4 or not data.size:
        return None
    check_shape(axis, shape, options.diagonal)
    if not axis.boson:
        raise InputError("four indices are for a response, which is bosonic; pass statistic='boson'")
    kept = kept_points(axis, options)
    mean = finite("data", data.compress(kept, axis=-5)).reshape(-1, kept.sum(), *shape[1:]).mean(axis=0)
    order = _causal_order(replace(axis, points=axis.points[kept]), mean)
    row, column = (", ".join("abcd"[i] for i in pair) for pair in (order[:2], order[2:]))
    notes = [f"indices: χ[a, b, c, d] is a matrix between the pairs ({row}) and ({column}), {ORDERS[order]}"]
    given = {name: _paired_option(name, getattr(options, name), shape, order) for name in MATRIX_OPTIONS}
    error = options.error
    if error is not None and numeric("error", error).ndim >= 4:
        error = _paired_option("error", error, shape, order)
        if error.shape[-1] > 1 and not options.diagonal and _has_dependent_pairs(to_pairs(mean, order)):
            # Errors by entry would keep the fit from changing to a basis of independent pairs.
            error = np.broadcast_to(np.abs(error).max(axis=(-2, -1)), len(kept))
            notes.append("errors: the largest at each point counts, because some pairs depend on the others")
    return Paired(to_pairs(data, order), replace(options, error=error, **given), order, tuple(notes))


def _paired_option(name: str, given: Any, shape: tuple[int, ...], order: IndexOrder) -> Any:
    if given is None or not (value := numeric(name, given)).ndim:
        return given
    if value.shape != shape[1:] and not (name == "error" and value.shape in (shape, (shape[0], 1, 1, 1, 1))):
        raise InputError(
            f"{name} has the shape {value.shape}; pass a number, or four indices like the data, {shape[1:]}"
        )
    return to_pairs(value, order)


def _has_dependent_pairs(matrices: Array) -> bool:
    rows = matrices.reshape(-1, matrices.shape[-1])
    return bool(np.linalg.matrix_rank(rows) < rows.any(axis=0).sum())


def _causal_order(axis: Axis, data: Array) -> IndexOrder:
    """The first order that is as close to causal as any, within the noise."""
    if not data.any():
        return next(iter(ORDERS))
    data = data / np.abs(data).max()
    signal = np.tensordot(_semidefinite_combination(axis), data, 1)
    bends = np.diff(data[np.argsort(axis.points)], 2, axis=0)
    noise = np.median(np.linalg.norm(bends.reshape(len(bends), -1), axis=1))  # 2.4 times that of `signal`

    def acausality(order: IndexOrder) -> float:
        matrix = to_pairs(signal, order)
        if axis.domain == "frequency":  # where only the value at ν = 0 must be Hermitian
            at_zero = to_pairs(data[axis.points == 0].sum(axis=0), order)
            matrix = hermitian_part(matrix) + (at_zero - dagger(at_zero)) / 2
        return min(float(np.linalg.norm(m - positive_part(hermitian_part(m)))) for m in (matrix, -matrix))

    distances = {order: acausality(order) for order in ORDERS}
    least, size = min(distances.values()), float(np.linalg.norm(signal))
    if least > ACAUSAL_SHARE * size + noise + SINGLE_PRECISION:
        raise InputError(
            "no way to group the four indices into two pairs gives a causal matrix: the best is off by "
            f"{least / max(size, least):.0%}. A response between two different sets of operators, such as "
            "spin up and spin down, is not causal by itself; pass the response of all of them together"
        )
    return next(order for order in ORDERS if distances[order] <= least + noise + SINGLE_PRECISION)


def _semidefinite_combination(axis: Axis) -> Array:
    """Unit weights for the points that sum any causal function to a semidefinite matrix.

    Every bosonic pole falls with |ν| and is convex in τ, and the weights measure that fall or that
    curvature. They are blind to a constant and to a static part, which may have either sign.
    """
    points = axis.points / np.abs(axis.points).max()
    if axis.domain == "frequency":
        weights = np.divide(1, points**2, out=np.zeros(len(points)), where=points != 0)
        weights -= (points != 0) * weights[points != 0].mean()
    elif axis.domain == "time":
        weights = points**2 - np.polyval(np.polyfit(points, points**2, 1), points)
    else:
        weights = 1.0 * (axis.points == 2)
    return weights / (np.linalg.norm(weights) or 1)
