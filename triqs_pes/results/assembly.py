"""Add up the parts of a fit in the user's basis, with little more memory than the result takes."""

from collections.abc import Callable
from functools import reduce

import numpy as np

from ..numerics.linalg.hermitian import Array, dagger
from ..numerics.problem.axes import Axis
from ..numerics.problem.pole_sum import PoleSum

CHUNK_ELEMENTS = 2_000_000  # 32 MB for each intermediate array


def assemble(
    parts: tuple[PoleSum, ...], matrices: Callable[[PoleSum], Array], shape: tuple[int, ...]
) -> Array:
    """The sum of each part's `matrices` (..., k, k), as values of this shape."""
    if len(shape) < 2 or all(np.count_nonzero(part.basis) == 1 for part in parts):
        diagonal = reduce(np.add, (part.embed_diagonal(matrices(part)) for part in parts))
        if len(shape) == 2:
            return diagonal[..., None] * np.eye(shape[0])
        return diagonal if shape else diagonal[..., 0][()]
    if len(parts) == 1 and np.array_equal(parts[0].basis, np.eye(shape[0])):
        return parts[0].sign * matrices(parts[0])
    # One product serves all parts. A full matrix for each of hundreds of parts would take minutes.
    left = np.concatenate([part.sign * part.basis @ matrices(part) for part in parts], axis=-1)
    return left @ dagger(np.hstack([part.basis for part in parts]))


def in_chunks(values: Callable[[Array], Array], points: Array, shape: tuple[int, ...]) -> Array:
    """`values(points)`, computed for a few points at a time so that intermediate arrays stay small."""
    step = max(1, CHUNK_ELEMENTS // int(np.prod(shape)))
    first = values(points[:step])
    if len(points) <= step:
        return first
    result = np.empty((len(points), *first.shape[1:]), first.dtype)
    result[:step] = first
    for start in range(step, len(points), step):
        result[start : start + step] = values(points[start : start + step])
    return result


def residues(parts: tuple[PoleSum, ...], axis: Axis, shape: tuple[int, ...]) -> Array:
    """The residue at each pole but the static one, in the order of the poles."""
    poles = np.concatenate([part.poles[~part.is_static] for part in parts])
    places = np.argsort(np.argsort(poles, kind="stable"))
    result = np.empty((len(poles), *shape), complex if len(shape) == 2 else float)
    for part in parts:
        dynamic = ~part.is_static
        masses = part.masses_in(part.basis) if len(shape) == 2 else part.diagonal_masses()
        np.multiply(masses.T, part.sign * axis.residue_factor(part.poles), out=masses.T)
        mine, places = np.split(places, [dynamic.sum()])
        result[mine] = (masses if dynamic.all() else masses[dynamic]).reshape(len(mine), *shape)
    return result
