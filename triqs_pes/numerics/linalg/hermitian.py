"""Stacks of Hermitian matrices, and their real coordinates."""

from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

EIGENVALUE_ROUNDING = 1e-14  # A smaller eigenvalue, relative to the largest, is only rounding.


def dagger(matrices: Array) -> Array:
    return matrices.conj().swapaxes(-1, -2)


def hermitian_part(matrices: Array) -> Array:
    return (matrices + dagger(matrices)) / 2


def traces(matrices: Array) -> Array:
    return np.einsum("...ii->...", matrices).real


def outer(left: Array, right: Array) -> Array:
    return left[..., :, None] * right[..., None, :].conj()


def eigh(matrices: Array) -> tuple[Array, Array]:
    if matrices.shape[-1] == 1:  # LAPACK's overhead per matrix would dominate scalar fits
        return matrices[..., 0].real, np.ones(matrices.shape)
    return np.linalg.eigh(matrices)


def from_eigen(values: Array, vectors: Array) -> Array:
    return (vectors * values[..., None, :]) @ dagger(vectors)


def matrix_function(function: Callable[[Array], Array], matrices: Array) -> Array:
    values, vectors = eigh(matrices)
    return from_eigen(function(values), vectors)


def positive_part(matrices: Array) -> Array:
    return matrix_function(lambda values: np.maximum(values, 0), matrices)


@cache
def standard_components(size: int, real: bool) -> Array:
    """An orthonormal basis (m, size, size) of the real symmetric or the Hermitian matrices."""
    unit = np.eye(size)
    rows, columns = np.triu_indices(size, 1)
    upper = outer(unit[rows], unit[columns]) * np.sqrt(2)
    parts = [outer(unit, unit), hermitian_part(upper)]
    if not real and size > 1:
        parts.append(hermitian_part(1j * upper))
    return np.concatenate(parts)


def to_coordinates(matrices: Array, components: Array) -> Array:
    matrices = matrices.real if np.isrealobj(components) else matrices
    flat = np.ascontiguousarray(matrices, components.dtype).reshape(-1, components[0].size)
    # Real and imaginary parts side by side make this a real product, at half the cost of a complex one.
    rows = np.ascontiguousarray(components).reshape(len(components), -1).view(float)
    return (flat.view(float) @ rows.T).reshape(*matrices.shape[:-2], len(components))


def to_matrices(coordinates: Array, components: Array) -> Array:
    flat = coordinates @ components.reshape(len(components), -1)
    return flat.reshape(*coordinates.shape[:-1], *components.shape[1:])
