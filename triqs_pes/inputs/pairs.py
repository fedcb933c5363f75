"""Turn a response with four indices into a matrix between pairs of orbitals, which is causal."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..numerics.linalg.hermitian import Array
from ..numerics.problem.axes import Axis
from ..sampled import IndexOrder, to_pairs
from .channels import ORDERS, choose_order
from .options import MATRIX_OPTIONS, Options
from .validation import check_shape, finite, kept_points, numeric


@dataclass(frozen=True, eq=False)
class Paired:
    """Data and options with two indices in place of four."""

    data: Array
    options: Options
    order: IndexOrder
    notes: tuple[str, ...]
    doubts: tuple[str, ...]


def pair_indices(axis: Axis, data: Array, options: Options) -> Paired | None:
    """None, unless the data have four indices. They may have an axis of runs before the points."""
    shape = data.shape[int(options.samples) :]
    if len(shape[1:]) != 4 or not data.size:
        if options.channel != "auto":
            raise InputError("channel says how four indices pair up, but the data do not have four; drop it")
        return None
    check_shape(axis, shape, options.diagonal)
    if not axis.boson:
        raise InputError("four indices are for a response, which is bosonic; pass statistic='boson'")
    kept = kept_points(axis, options)
    mean = finite("data", data.compress(kept, axis=-5)).reshape(-1, kept.sum(), *shape[1:]).mean(axis=0)
    order, doubts = choose_order(replace(axis, points=axis.points[kept]), mean, options.channel)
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
    return Paired(to_pairs(data, order), replace(options, error=error, **given), order, tuple(notes), doubts)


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
