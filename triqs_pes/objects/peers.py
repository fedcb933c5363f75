"""TRIQS objects for other packages' methods, which take no arrays."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..numerics.linalg.hermitian import Array, dagger
from ..numerics.problem.conventions import SINGLE_PRECISION
from .library import triqs_module


def matsubara_gf(beta: float, boson: bool, positive_half: Array) -> Any:
    triqs = triqs_module()
    mesh = triqs.MeshImFreq(beta, "Boson" if boson else "Fermion", len(positive_half))
    data = np.concatenate([dagger(positive_half[int(boson) :][::-1]), positive_half])
    return triqs.Gf(mesh=mesh, data=np.ascontiguousarray(data))


def real_gf(mesh: Any, size: int) -> Any:
    return triqs_module().Gf(mesh=mesh, target_shape=[size, size])


def on_real_meshes(evaluate: Callable[[Any, float], Any], z: Array) -> Array:
    """Values at any complex points, where `evaluate(mesh, eta)` can only fill a uniform MeshReFreq."""
    mesh_type, step = triqs_module().MeshReFreq, np.diff(z)
    if len(z) > 1 and step[0].real > 0 and np.allclose(step, step[0].real, rtol=SINGLE_PRECISION, atol=0):
        return np.array(evaluate(mesh_type((z[0].real, z[-1].real), len(z)), z[0].imag).data)
    return np.array(
        [np.array(evaluate(mesh_type((p.real, p.real + abs(p) + 1), 2), p.imag).data)[0] for p in z]
    )
