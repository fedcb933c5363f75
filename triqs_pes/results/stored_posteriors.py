"""The posteriors of a fit's parts as three flat arrays, however many parts there are.

Each posterior is a run of numbered arrays. Equal arrays, such as the correlation that several orbitals
share, are stored once.
"""

from collections.abc import Iterator
from dataclasses import astuple, replace
from typing import Any, get_args

import numpy as np

from ..numerics.continuum.laplace import Rival
from ..numerics.continuum.mixture import Mixture
from ..numerics.linalg.hermitian import Array, standard_components
from ..numerics.priors.grids import Outline
from ..numerics.priors.model import Plan
from ..numerics.priors.pieces import Frame
from ..numerics.priors.shapes import SHAPES
from ..numerics.problem.axes import AveragedAxis, Axis, Mirror
from ..numerics.problem.mirror import mirror_of
from ..numerics.problem.pole_sum import PoleSum
from ..numerics.uncertainty.posterior import Posterior

MIRRORS: tuple[Mirror, ...] = get_args(Mirror)
FIRST_WITH_MODELS = 4  # Earlier formats have the masses of each model instead, and no symmetry.
ARRAYS_OF_OLD_ENTRY = 4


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
        return tuple([_posterior(arrays, part, axis, stored["format_version"]) for part in parts])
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
        len(posterior.mixtures),
        len(axis.points),
    )
    yield MIRRORS.index(axis.mirror), axis.seeks_static
    if isinstance(axis, AveragedAxis):
        yield from (axis.points, axis.nodes.points, axis.node_weights, axis.starts)
    if not is_standard:
        yield from (components.real, components.imag if np.iscomplexobj(components) else ())
    yield from (posterior.sigma, posterior.whitening)
    for mixture in posterior.mixtures:
        yield from (mixture.vector.real, mixture.vector.imag, len(mixture.rivals))
        for rival in mixture.rivals:
            plan, frame = rival.plan, rival.plan.frame
            yield list(plan.name.encode())
            yield astuple(frame.main)
            yield frame.lowest, frame.reach, frame.cutoff, MIRRORS.index(frame.mirror), frame.dominance
            yield [(list(SHAPES).index(shape), *astuple(outline)) for shape, outline in plan.pieces]
            yield plan.price, plan.most_lead, rival.amplitude, rival.log_evidence
            yield rival.coefficients


def _posterior(arrays: Iterator[Array], part: PoleSum, axis: Axis, version: int) -> Posterior | None:
    """The inverse of `_arrays`. `axis` is that of the data."""
    header = next(arrays)
    if not len(header):
        return None
    has_constant, has_sum_rule, has_slope, is_averaged, is_standard, count, entries, *used = map(int, header)
    mirror, seeks_static = mirror_of(part, axis), True
    if version >= FIRST_WITH_MODELS:
        number, seeks_static = next(arrays)
        mirror = MIRRORS[int(number)]
    if used:  # from format version 3 on, since the highest frequencies may have been left out
        axis = replace(axis, points=axis.points[: used[0]])
    if is_averaged:
        points, nodes = next(arrays), Axis(axis.domain, next(arrays), axis.boson, axis.beta)
        weights, starts = next(arrays), next(arrays).astype(int)
        axis = AveragedAxis(
            axis.domain, points, axis.boson, axis.beta, nodes=nodes, node_weights=weights, starts=starts
        )
    axis, size = replace(axis, mirror=mirror, seeks_static=bool(seeks_static)), len(part.constant)
    if is_standard:
        components = standard_components(size, count < size**2)
    else:
        components = _number(next(arrays), next(arrays)).reshape(count, size, size)
    sigma, whitening = next(arrays).reshape(axis.rows_per_point * len(axis.points), -1), next(arrays)
    mixtures = []
    if version >= FIRST_WITH_MODELS:
        mixtures = [_mixture(arrays) for _ in range(entries)]
    else:  # The models are fitted anew when draws are asked for.
        for _ in range(entries * ARRAYS_OF_OLD_ENTRY):
            next(arrays)
    flags = bool(has_constant), bool(has_sum_rule), bool(has_slope)
    return Posterior(axis, components, sigma, whitening, *flags, tuple(mixtures))


def _mixture(arrays: Iterator[Array]) -> Mixture:
    vector, count = _number(next(arrays), next(arrays)), int(next(arrays).item())
    return Mixture(vector, tuple([_rival(arrays) for _ in range(count)]))


def _rival(arrays: Iterator[Array]) -> Rival:
    name = bytes(next(arrays).astype(np.uint8)).decode()
    main, (lowest, reach, cutoff, mirror, dominance) = Outline(*next(arrays)), next(arrays)
    frame = Frame(main, lowest, reach, cutoff, MIRRORS[int(mirror)], dominance)
    pieces = tuple(
        (list(SHAPES)[int(shape)], Outline(*outline)) for shape, *outline in next(arrays).reshape(-1, 4)
    )
    price, most_lead, amplitude, log_evidence = next(arrays)
    return Rival(Plan(name, frame, pieces, price, most_lead), next(arrays), amplitude, log_evidence)


def _number(real: Array, imaginary: Array) -> Array:
    return real + 1j * imaginary if imaginary.any() else real
