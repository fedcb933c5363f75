"""Σ from what a hybridisation-expansion solver was given and what it measured."""

from typing import Any

import numpy as np

from ...numerics.linalg.hermitian import Array, hermitian_part
from ..library import triqs_module


def transformed(function: Any, mesh: Any, *moments: Array) -> Array:
    """The values on a Matsubara mesh of a Gf of τ, with these coefficients of 1/iω and of 1/(iω)².

    Without them, the first comes from the jump at τ = 0, since noise would spoil TRIQS's own tail fit.
    """
    known = moments or (-hermitian_part(function.data[0] + function.data[-1]),)
    result = triqs_module().Gf(mesh=mesh, target_shape=function.target_shape)
    result.set_from_fourier(function, np.array([0 * known[0], *known], complex))
    return np.array(result.data)


def green_function(G_tau: Any, mesh: Any, levels: Array, hartree: Array | None) -> Array:
    """G(iω), whose centre of gravity is known if the Hartree term is."""
    unit = np.eye(len(levels))
    return transformed(G_tau, mesh, unit, 0 * unit if hartree is None else levels + hartree)


def by_dyson(green: Array, Delta_tau: Any, levels: Array, mesh: Any) -> Array:
    """Σ = iω - levels - Δ - 1 / G. Δ(τ) is the bath that was sampled, even if G₀ has been updated since."""
    iw = np.array([complex(point) for point in mesh])
    bare = np.multiply.outer(iw, np.eye(len(levels))) - levels - transformed(Delta_tau, mesh)
    return bare - np.linalg.inv(green)


def from_green_functions(G0_iw: Any, G_tau: Any) -> Any:
    """Σ = 1 / G₀ - 1 / G, for a solver that does not keep its bath."""
    values = {
        name: np.linalg.inv(bare.data)
        - np.linalg.inv(transformed(G_tau[name], bare.mesh, np.eye(bare.target_shape[0])))
        for name, bare in G0_iw
    }
    return as_block_gf(values, G0_iw.mesh)


def levels_of(hamiltonian: Any, block: str, size: int) -> Array:
    """The matrix of the quadratic terms of an operator within one block."""
    levels = np.zeros((size, size), complex)
    for factors, coefficient in hamiltonian:
        if [(creates, index[0]) for creates, index in factors] == [(True, block), (False, block)]:
            levels[factors[0][1][1], factors[1][1][1]] = coefficient
    return levels


def as_block_gf(values: dict[str, Array], mesh: Any) -> Any:
    triqs = triqs_module()
    gfs = [triqs.Gf(mesh=mesh, data=np.ascontiguousarray(block)) for block in values.values()]
    return triqs.BlockGf(name_list=list(values), block_list=gfs, name="Sigma")


def coupled_orbitals(Delta_tau: Any) -> list[tuple[int, int]]:
    """The pairs of different orbitals between which the bath carries electrons."""
    sizes = np.abs(Delta_tau.data).max(axis=0)
    coupled = sizes > np.sqrt(np.finfo(float).eps) * sizes.max()
    return [(i, j) for i, j in np.argwhere(coupled).tolist() if i != j]
