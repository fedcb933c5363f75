"""TRIQS/ctseg, which measures G(τ) and densities, and leaves Σ and its moments to the user."""

from typing import Any

import numpy as np

from ...errors import InputError
from ...numerics.linalg.hermitian import Array
from ...sampled import BlockName, Measured
from ..library import triqs_module
from .dyson import as_block_gf, by_dyson, coupled_orbitals, green_function, levels_of, transformed

TIMES_PER_FREQUENCY = 6  # TRIQS's Fourier transform asks for so many


def is_ctseg(thing: Any) -> bool:
    return all(hasattr(type(thing), name) for name in ("results", "solve_params", "Delta_tau", "D0_tau"))


def self_energy_of(solver: Any) -> tuple[Any, dict[BlockName, Measured]]:
    results = _results(solver)
    times = min(len(results.G_tau.mesh), len(solver.Delta_tau.mesh))
    mesh = triqs_module().MeshImFreq(results.G_tau.mesh.beta, "Fermion", (times - 1) // TIMES_PER_FREQUENCY)
    values, measured = {}, dict[BlockName, Measured]()
    for name, bath in solver.Delta_tau:
        moments = _moments(solver, results, name)
        # The solver reads only the diagonal of h_loc0.
        levels = np.diag(np.diag(levels_of(solver.solve_params["h_loc0"], name, bath.target_shape[0])))
        green = green_function(results.G_tau[name], mesh, levels, moments.constant)
        if results.F_tau is not None and len(levels) == 1:
            known = () if moments.constant is None else (moments.constant,)
            values[name] = transformed(results.F_tau[name], mesh, *known) / green
            note = "solver: Σ comes from the improved estimator F_tau"
        else:
            values[name] = by_dyson(green, bath, levels, mesh)
            note = "solver: Σ comes from G_tau by Dyson's equation"
        measured[name] = Measured(moments.constant, moments.norm, (note, *moments.notes))
    return as_block_gf(values, mesh), measured


def _results(solver: Any) -> Any:
    try:
        _ = solver.results.G_tau
    except AssertionError:  # TRIQS refuses a BlockGf without blocks
        raise InputError("the solver has not measured G_tau; solve first, with measure_G_tau=True") from None
    return solver.results


def _moments(solver: Any, results: Any, block: str) -> Measured:
    """For H = Σ U_ab n_a n_b / 2, they are the mean and the variance of the potential Σ_b U_ab n_b."""
    if results.densities is None:
        return Measured(notes=("moments: none were measured; measure_densities=True would give them",))
    if solver.Jperp_tau.data.any() or any(kernel.data.any() for _, kernel in solver.D0_tau):
        return Measured(notes=("moments: none are known, because the interaction is retarded",))
    if coupled_orbitals(solver.Delta_tau[block]):
        return Measured(notes=("moments: none are known, because the bath couples different orbitals",))
    orbitals = [(name, i) for name, bath in solver.Delta_tau for i in range(bath.target_shape[0])]
    densities = np.array([results.densities[name][i] for name, i in orbitals])
    rows = _interaction(solver.solve_params["h_int"], orbitals)[[name == block for name, _ in orbitals]]
    constant = np.diag(rows @ densities)
    if results.nn_static is not None:
        products = np.array([[results.nn_static[a, b][i, j] for b, j in orbitals] for a, i in orbitals])
    elif np.count_nonzero(rows, axis=1).max() <= 1:  # n² = n, and no other product counts
        products = np.diag(densities)
    else:
        return Measured(constant, None, ("moments: measure_nn_static=True would give the first moment too",))
    return Measured(constant, np.diag(np.diag(rows @ (products - np.outer(densities, densities)) @ rows.T)))


def _interaction(h_int: Any, orbitals: list[tuple[str, int]]) -> Array:
    """The matrix U. TRIQS orders each term n_a n_b as c†_a c†_b c_b c_a."""
    matrix = np.zeros((len(orbitals), len(orbitals)))
    for factors, coefficient in h_int:
        if len(factors) == 4:
            a, b = (orbitals.index(tuple(index)) for _, index in factors[:2])
            matrix[a, b] = matrix[b, a] = np.real(coefficient)
    return matrix
