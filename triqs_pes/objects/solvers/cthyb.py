"""TRIQS/cthyb. A solver that is read from an archive has G(τ) and a density matrix, but no Σ or moments."""

from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from ...errors import InputError
from ...numerics.linalg.hermitian import Array
from ...sampled import BlockName, Measured
from ..library import triqs_module
from .dyson import as_block_gf, by_dyson, coupled_orbitals, green_function, levels_of
from .series import measured_series

NO_DENSITY_MATRIX = "moments: none were measured; measure_density_matrix=True would give them"
INCOMPLETE = (
    "moments: the stored ones are left out, because the bath couples states between which cthyb measures "
    "no density matrix"
)


def is_cthyb(thing: Any) -> bool:
    return all(hasattr(type(thing), name) for name in ("G_tau", "Delta_tau", "h_loc_diagonalization"))


def self_energy_of(solver: Any) -> tuple[Any, dict[BlockName, Measured]]:
    if solver.G_tau is None and solver.G_l is None:
        raise InputError(
            "the solver has measured neither G_tau nor G_l; solve first, and measure one of them"
        )
    measured = _moments(solver)
    sigma = _own_self_energy(solver)
    if sigma is not None:
        return sigma, measured
    mesh = triqs_module().MeshImFreq(
        solver.Delta_tau.mesh.beta, "Fermion", solver.last_constr_parameters["n_iw"]
    )
    values = {name: _from_green(solver, name, mesh, measured[name].constant) for name, _ in solver.Delta_tau}
    note = f"solver: Σ comes from {'G_l' if solver.G_tau is None else 'G_tau'} by Dyson's equation"
    return as_block_gf(values, mesh), {
        name: replace(m, notes=(note, *m.notes)) for name, m in measured.items()
    }


def _own_self_energy(solver: Any) -> Any:
    """`Sigma_iw`, if there is one. If only its tail was replaced, the measured values are put back."""
    sigma, raw = getattr(solver, "Sigma_iw", None), getattr(solver, "Sigma_iw_raw", None)
    if sigma is None or not any(block.data.any() for _, block in sigma):
        return None
    lowest = len(sigma.mesh) // 2
    if raw is not None and all(
        np.allclose(raw[name].data[lowest], block.data[lowest], 1e-12) for name, block in sigma
    ):
        return raw
    return sigma


def _from_green(solver: Any, name: str, mesh: Any, hartree: Array | None) -> Array:
    bath = solver.Delta_tau[name]
    levels = levels_of(solver.h_loc - solver.last_solve_parameters["h_int"], name, bath.target_shape[0])
    if solver.G_tau is not None:
        return by_dyson(green_function(solver.G_tau[name], mesh, levels, hartree), bath, levels, mesh)
    green = triqs_module().Gf(mesh=mesh, target_shape=bath.target_shape)
    green.set_from_legendre(solver.G_l[name])
    return by_dyson(np.array(green.data), bath, levels, mesh)


def _moments(solver: Any) -> dict[BlockName, Measured]:
    parameters, structure = solver.last_solve_parameters, solver.last_constr_parameters["gf_struct"]
    compute = getattr(import_module("triqs_cthyb.tail_fit"), "sigma_high_frequency_moments", None)
    # A live solver keeps the moments of an earlier run, if the last one measured none.
    if not parameters["measure_density_matrix"] or compute is None:
        return {name: Measured(notes=(NO_DENSITY_MATRIX,)) for name, _ in structure}
    series = getattr(solver, "Sigma_moments", None) or compute(
        solver.density_matrix, solver.h_loc_diagonalization, structure, parameters["h_int"]
    )
    measured = measured_series(series)
    return {
        name: measured[name] if _is_density_complete(solver, name) else Measured(notes=(INCOMPLETE,))
        for name, _ in structure
    }


def _is_density_complete(solver: Any, block: str) -> bool:
    """cthyb measures the density matrix only within the subspaces that the local Hamiltonian conserves."""
    atom = solver.h_loc_diagonalization
    orbitals = [tuple(index) for index in atom.fops]
    for i, j in coupled_orbitals(solver.Delta_tau[block]):
        for space in range(atom.n_subspaces):
            emptied = atom.c_connection(orbitals.index((block, j)), space)
            if emptied >= 0 and atom.cdag_connection(orbitals.index((block, i)), emptied) not in (-1, space):
                return False
    return True
