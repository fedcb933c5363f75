"""Make functions of an array of values, and perhaps one of points, that come without a mesh."""

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...numerics.linalg.hermitian import Array
from ...numerics.problem.axes import Domain
from ...numerics.problem.conventions import FEWEST_POINTS, OFF_AXIS
from ...sampled import BlockName, Blocks, Sampled, already_real, naming
from ..archive.groups import numbered_members
from ..inference.domains import find_domain, refuse_real_axis
from ..inference.sampling import implied_points, mean_orbital, sample
from ..source import LARGEST, SizeCheck, Source, Stated


def point_order(shape: tuple[int, ...], count: int | None, check_size: SizeCheck) -> list[int]:
    """The order of axes that puts the points first, and then any orbitals or k-points.

    The axes that remain are the two indices of a matrix, or the four of a two-particle function.
    """
    rank = len(shape)
    # Where the points may stand, with the likelier place first.
    places = {1: [0], 2: [0, 1], 3: [0, 2], 4: [1, 0], 5: [0], 6: [1, 0]}.get(rank, []) if all(shape) else []
    for place in places:
        order = [place, *(axis for axis in range(rank) if axis != place)]
        points, target = shape[place], [shape[axis] for axis in order[2 - rank % 2 :]]
        has_the_points = points == count if count else rank % 2 or points >= max(shape[:2])
        if len(set(target)) < 2 and has_the_points:
            check_size((points, *target))
            return order
    raise InputError(
        f"the values have the shape {shape}{f' for {count} points' if count else ''}; save them as "
        "(points,), (points, orbitals), (points, d, d) or (points, d, d, d, d). The last two may have an "
        "axis of k-points in front"
    )


def read_plain(name: str, x: Array | None, data: Array, error: Array | None, stated: Stated) -> Source:
    """Read values whose axes are in the order of `point_order`."""
    notes = []
    if not all(np.all(np.abs(array) < LARGEST) for array in (data, x) if array is not None):
        raise InputError("the file holds NaN or infinity; remove or repair those values")
    if len(data) < FEWEST_POINTS:
        raise InputError(f"there are only {len(data)} of the {FEWEST_POINTS} points needed")
    if data.ndim > 4:  # Only two-particle functions have four indices.
        stated = replace(stated, statistic="boson")
    if x is None:
        domain, x = implied_points(data, stated)
        notes.append("the file has no points, so these are the usual ones for this beta")
    else:
        order = np.argsort(x.real + x.imag)
        x, data, error = x[order], data[order], None if error is None else error[order]
        domain, x = _domain(x, data, stated)
    stated = replace(stated, domain=domain)
    items: dict[BlockName, Sampled] = {}
    for index in range(data.shape[1]) if data.ndim == 2 else [None]:
        block = None if index is None or data.shape[1] == 1 else str(index)
        part = (slice(None),) if index is None else (slice(None), index)
        with naming(block):
            sampled, more = sample(domain, x, data[part], None if error is None else error[part], stated)
        items[block] = numbered_members(sampled) if data.ndim in (4, 6) else sampled
        notes += more
    return Source(Blocks(items, name), tuple(dict.fromkeys(notes)))


def _domain(x: Array, data: Array, stated: Stated) -> tuple[Domain, Array]:
    if np.any(np.diff(x) == 0):
        raise InputError("a point comes twice; keep one function in each array")
    if np.any(x.imag):
        if np.abs(x.real).max() > OFF_AXIS * np.abs(x).max():
            raise already_real()
        if stated.domain not in (None, "frequency"):
            raise InputError("the points are imaginary numbers, so they are frequencies; leave --domain out")
        return "frequency", x.imag
    x, values = x.real, data[:, 0] if data.ndim == 2 else mean_orbital(data)
    columns = np.column_stack([values.real, values.imag] if np.iscomplexobj(data) else [values])
    domain = find_domain(x, columns, stated)
    if domain == "frequency":
        refuse_real_axis(x, columns, stated)
    return domain, x
