"""An array of values and perhaps one of points, with no mesh to say what they are."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..numerics.linalg.hermitian import Array
from ..numerics.problem.axes import Domain
from ..numerics.problem.conventions import FEWEST_POINTS, OFF_AXIS, trace
from ..sampled import BlockName, Sampled, already_real, naming
from .archive import numbered_members
from .domains import find_domain, refuse_real_axis
from .sampling import implied_points, sample
from .source import LARGEST, SizeCheck, Stated


def point_order(shape: tuple[int, ...], count: int | None, check_size: SizeCheck) -> list[int]:
    """The order of axes that gives (n,), (n, orbitals), (n, d, d) or (n, members, d, d)."""
    orders = {1: [[0]], 2: [[0, 1], [1, 0]], 3: [[0, 1, 2], [2, 0, 1]], 4: [[1, 0, 2, 3], [0, 1, 2, 3]]}
    for order in orders.get(len(shape), []) if all(shape) else []:
        points, *rest = (shape[axis] for axis in order)
        matrix = rest[-2:] if len(rest) > 1 else []
        if len(set(matrix)) < 2 and (
            points == count if count else len(shape) == 3 or points >= max(shape[:2])
        ):
            check_size((points, *matrix))
            return order
    raise InputError(
        f"the values have the shape {shape}{f' for {count} points' if count else ''}; save them as "
        "(points,), (points, orbitals), (points, d, d) or (k-points, points, d, d)"
    )


def read_plain(
    x: Array | None, data: Array, error: Array | None, stated: Stated
) -> tuple[dict[BlockName, Sampled], list[str]]:
    """Values in the order of `point_order`, as functions by name, and notes on the reading."""
    notes = []
    if not all(np.all(np.abs(array) < LARGEST) for array in (data, x) if array is not None):
        raise InputError("the file holds NaN or infinity; remove or repair those values")
    if len(data) < FEWEST_POINTS:
        raise InputError(f"there are only {len(data)} of the {FEWEST_POINTS} points needed")
    if x is None:
        domain, x = implied_points(data, stated)
        notes.append("the file has no points, so these are the usual ones for this beta")
    else:
        order = np.argsort(x.real + x.imag)
        x, data, error = x[order], data[order], None if error is None else error[order]
        domain, x = _domain(x, data, stated)
    items: dict[BlockName, Sampled] = {}
    for index in range(data.shape[1]) if data.ndim == 2 else [None]:
        name = None if index is None or data.shape[1] == 1 else str(index)
        part = (slice(None),) if index is None else (slice(None), index)
        with naming(name):
            sampled, more = sample(
                domain, x, data[part], None if error is None else error[part], replace(stated, domain=domain)
            )
        items[name] = numbered_members(sampled) if data.ndim == 4 else sampled
        notes += more
    return items, list(dict.fromkeys(notes))


def _domain(x: Array, data: Array, stated: Stated) -> tuple[Domain, Array]:
    if np.any(np.diff(x) == 0):
        raise InputError("a point comes twice; keep one function in each array")
    if np.any(x.imag):
        if np.abs(x.real).max() > OFF_AXIS * np.abs(x).max():
            raise already_real()
        if stated.domain not in (None, "frequency"):
            raise InputError(f"the points are imaginary frequencies, and not of the domain {stated.domain}")
        return "frequency", x.imag
    x, values = x.real, data[:, 0] if data.ndim == 2 else trace(data)
    columns = np.column_stack([values.real, values.imag] if np.iscomplexobj(data) else [values])
    domain = find_domain(x, columns, stated)
    if domain == "frequency":
        refuse_real_axis(x, columns, stated)
    return domain, x
