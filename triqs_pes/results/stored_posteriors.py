"""The posteriors of a fit's parts as three flat arrays, however many parts there are.

Each posterior is a run of numbered arrays. Equal arrays, such as the correlation that several orbitals
share, are stored once.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..numerics.linalg.hermitian import Array, standard_components
from ..numerics.problem.axes import AveragedAxis, Axis
from ..numerics.problem.pole_sum import PoleSum
from ..numerics.uncertainty.posterior import Alternatives, Posterior


def pack_posteriors(posteriors: tuple[Posterior | None, ...]) -> dict[str, Any]:
    numbers: dict[bytes, int] = {}
    order = [
        numbers.setdefault(np.asarray(array, float).tobytes(), len(numbers))
        for posterior in posteriors
        for array in _arrays(posterior)
    ]
    arrays = [np.frombuffer(content) for content in numbers]
    return {
        "posterior_order": np.array(order, np.int64),
        "posterior_sizes": np.array([len(array) for array in arrays], np.int64),
        "posterior_values": np.concatenate(arrays),
    }


def unpack_posteriors(
    stored: dict[str, Any], parts: tuple[PoleSum, ...], axis: Axis
) -> tuple[Posterior | None, ...] | None:
    if "posterior_order" not in stored:
        return None
    ends = np.cumsum(stored["posterior_sizes"])
    distinct = np.split(np.array(stored.get("posterior_values", ()), float), ends[:-1])
    arrays = iter([distinct[number] for number in stored["posterior_order"]])
    try:
        return tuple([_posterior(arrays, part, axis) for part in parts])
    except StopIteration:
        raise ValueError("the posteriors end early") from None


def _arrays(posterior: Posterior | None) -> Iterator[Any]:
    if posterior is None:
        yield ()
        return
    axis, components = posterior.axis, posterior.components
    size, count = components.shape[1], len(components)
    is_standard = np.array_equal(components, standard_components(size, count < size**2))
    flags = posterior.has_constant, posterior.has_sum_rule, posterior.has_slope
    yield (
        *flags,
        isinstance(axis, AveragedAxis),
        is_standard,
        count,
        len(posterior.alternatives),
        len(axis.points),
    )
    if isinstance(axis, AveragedAxis):
        yield from (axis.points, axis.nodes.points, axis.node_weights, axis.starts)
    if not is_standard:
        yield from (components.real, components.imag if np.iscomplexobj(components) else ())
    yield from (posterior.sigma, posterior.whitening)
    for entry in posterior.alternatives:
        yield from (entry.vector.real, entry.vector.imag, entry.weights, entry.masses)


def _posterior(arrays: Iterator[Array], part: PoleSum, axis: Axis) -> Posterior | None:
    """The inverse of `_arrays`. `axis` is that of the data."""
    header = next(arrays)
    if not len(header):
        return None
    has_constant, has_sum_rule, has_slope, is_averaged, is_standard, count, entries, *used = map(int, header)
    if used:  # from format version 3 on, since the highest frequencies may have been left out
        axis = replace(axis, points=axis.points[: used[0]])
    if is_averaged:
        points, nodes = next(arrays), Axis(axis.domain, next(arrays), axis.boson, axis.beta)
        weights, starts = next(arrays), next(arrays).astype(int)
        axis = AveragedAxis(
            axis.domain, points, axis.boson, axis.beta, nodes=nodes, node_weights=weights, starts=starts
        )
    size = len(part.constant)
    if is_standard:
        components = standard_components(size, count < size**2)
    else:
        components = _number(next(arrays), next(arrays)).reshape(count, size, size)
    sigma, whitening = next(arrays).reshape(axis.rows_per_point * len(axis.points), -1), next(arrays)
    alternatives = tuple(
        [
            Alternatives(
                _number(next(arrays), next(arrays)), next(arrays), next(arrays).reshape(-1, len(part.poles))
            )
            for _ in range(entries)
        ]
    )
    flags = bool(has_constant), bool(has_sum_rule), bool(has_slope)
    return Posterior(axis, components, sigma, whitening, *flags, alternatives)


def _number(real: Array, imaginary: Array) -> Array:
    return real + 1j * imaginary if imaginary.any() else real
