"""The lattice in an archive of dft_tools or solid_dmft, with the conventions of `SumkDFT`.

The projector P(k) leads from the bands to a correlated shell, the rotation R from there to the shell's
local frame, and the rows T of the block structure on to one block of the solver. So that block has the
projector T R† P(k). The double counting is given in the local frame, for all orbitals of the shell.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...errors import InputError
from ...numerics.linalg.hermitian import Array, dagger
from ..archive.hdf5 import open_archive, read_value
from .solid_dmft import iteration_group, setting

SAVED = "user_data"  # where `SumkDFT.save` writes
ORBITAL = re.compile(r"\('(.*)', (?:np\.int\d+\()?(\d+)\)?\)")  # as BlockStructure writes one: ('up', 0)


@dataclass(frozen=True, eq=False)
class Projection:
    """One block of an impurity's Σ, on one of the equivalent shells that have it."""

    impurity: int
    block: str
    projector: Array  # (k, orbitals of the block, bands)
    is_solved: bool  # This is the shell for which the impurity problem was set up.


@dataclass(frozen=True, eq=False)
class Spin:
    hamiltonian: Array  # (k, bands, bands), with μ and the double counting subtracted
    band_counts: Array  # (k,); the rows and columns beyond these are padding
    projections: list[Projection]


@dataclass(frozen=True, eq=False)
class StoredLattice:
    spins: dict[str, Spin]
    weights: Array | None  # A path through the zone has none.
    mu: float


def read_lattice(
    path: Path, iteration: int | None, mu: float | None, dc: Any, on_path: bool
) -> StoredLattice:
    """`mu` and `dc` replace those of the run, unless they are None."""
    with open_archive(path) as archive:
        run = iteration_group(iteration)
        if iteration is not None and run not in archive:
            stored = [name for name in archive.get("DMFT_results", ()) if name.startswith("it_")]
            raise InputError(f"{path} has no {run}; it has {', '.join(stored) or 'no numbered iteration'}")
        # A charge self-consistent run keeps the bands of each iteration.
        dft = archive.get(f"{run}/dft_input", archive.get("dft_input"))
        if dft is None:
            raise InputError(f"{path} has no dft_input; pass an archive of dft_tools or solid_dmft")
        _refuse_unsupported(archive, dft, run, on_path)
        points = archive["dft_bands_input"] if on_path else dft
        if mu is None:
            mu = float(
                _of_run(archive, "mu", f"{run}/chemical_potential_post", f"{SAVED}/chemical_potential")
            )
        if dc is None:
            dc = _of_run(archive, "dc", f"{run}/DC_pot", f"{SAVED}/dc_imp")
        shifts = {"ud": mu} if _entry(dft, "SO") else _split_by_field(archive, iteration, mu)
        hopping, projectors, counts = (_entry(points, key) for key in ("hopping", "proj_mat", "n_orbitals"))
        shells, spins = _shells(archive, dft, list(shifts)), {}
        for position, (name, shift) in enumerate(shifts.items()):
            index = position * int(_entry(dft, "SP"))
            hamiltonian = hopping[:, index] - shift * np.eye(hopping.shape[-1])
            projections = []
            for number, shell in enumerate(shells):
                size = len(shell.rotation)
                local = dagger(shell.rotation) @ projectors[:, index, number, :size]
                hamiltonian = hamiltonian - dagger(local) @ _double_counting(dc, number, name, size) @ local
                projections += [
                    Projection(shell.impurity, block, rows @ local, shell.is_solved)
                    for block, rows in shell.blocks[name].items()
                ]
            if not np.isfinite(hamiltonian).all():
                raise InputError(f"the bands, projectors or double counting of {path} hold NaN or infinity")
            spins[name] = Spin(hamiltonian, np.asarray(counts)[:, index].astype(int), projections)
        return StoredLattice(spins, None if on_path else np.asarray(_entry(dft, "bz_weights"), float), mu)


@dataclass(frozen=True, eq=False)
class _Shell:
    impurity: int
    is_solved: bool
    rotation: Array
    blocks: dict[str, dict[str, Array]]  # for each spin, the rows T of each of the solver's blocks


def _entry(group: h5py.Group, key: str) -> Any:
    if key not in group:
        raise InputError(f"{group.name[1:]} has no {key}; convert the output of the DFT code again")
    return read_value(group[key])


def _refuse_unsupported(archive: h5py.File, dft: h5py.Group, run: str, on_path: bool) -> None:
    if on_path and "dft_bands_input" not in archive:
        raise InputError("the archive has no dft_bands_input; convert the bands along a path first")
    if _entry(dft, "symm_op") and not on_path:
        raise InputError(
            "the k-points cover only a part of the zone, and Lattice cannot apply symmetry operations "
            "(symm_op = 1); convert the whole zone, or pass fit.to_gf(mesh) to SumkDFT"
        )
    if _entry(dft, "SO") and _entry(dft, "use_rotations") and any(_entry(dft, "rot_mat_time_inv")):
        raise InputError(
            "Lattice cannot apply a rotation with time inversion (rot_mat_time_inv = 1); "
            "pass fit.to_gf(mesh) to SumkDFT"
        )
    if f"{run}/DC_pot_dyn" in archive:
        raise InputError(
            "Lattice cannot subtract a double counting that depends on frequency (DC_pot_dyn); "
            "subtract it from Σ before the fit, and pass Lattice the Hamiltonian"
        )


def _of_run(archive: h5py.File, argument: str, *keys: str) -> Any:
    for key in keys:
        if key in archive:
            return read_value(archive[key])
    raise InputError(f"the archive has neither {' nor '.join(keys)}; state it with {argument}=")


def _split_by_field(archive: h5py.File, iteration: int | None, mu: float) -> dict[str, float]:
    """Each spin's chemical potential. solid_dmft turns its field off after the iteration `h_field_it`."""
    field, last = (setting(archive, f"general_params/{key}", 0) for key in ("h_field", "h_field_it"))
    if field and 0 < last < (iteration or _entry(archive["DMFT_results"], "iteration_count")):
        field = 0
    return {"up": mu + field, "down": mu - field}


def _double_counting(dc: Any, shell: int, spin: str, size: int) -> Array:
    try:
        value = np.asarray(dc[shell][spin] if isinstance(dc, list | tuple) else dc)
    except (LookupError, TypeError):
        value = np.empty(0)
    if value.dtype.kind not in "iufc" or value.shape not in ((), (size, size)):
        raise InputError(
            f"the double counting has no {size}x{size} matrix for spin {spin!r} of shell {shell}; pass dc as "
            "a number, or like SumkDFT's dc_imp as a list over the shells of dicts by spin"
        )
    return value if value.ndim else value * np.eye(size)


def _shells(archive: h5py.File, dft: h5py.Group, spins: list[str]) -> list[_Shell]:
    sizes = [int(shell["dim"]) for shell in _entry(dft, "corr_shells")]
    rotations = [np.eye(size) for size in sizes]
    if _entry(dft, "use_rotations"):  # solid_dmft's set_rot replaces the rotations of the converter.
        rotations = setting(archive, "rot_mat", None) or _entry(dft, "rot_mat")
    keys = [key for key in ("DMFT_input/block_structure", f"{SAVED}/block_structure") if key in archive]
    structure = read_value(archive[keys[0]]) if keys else None
    solved, shells = _entry(dft, "inequiv_to_corr"), []
    for number, impurity in enumerate(map(int, _entry(dft, "corr_to_inequiv"))):
        blocks = {spin: {f"{spin}_0": np.eye(sizes[number])} for spin in spins}
        if structure is not None:
            blocks = {
                s: _solver_blocks(structure, impurity, solved[impurity], s, sizes[number]) for s in spins
            }
        shells.append(_Shell(impurity, number == solved[impurity], np.asarray(rotations[number]), blocks))
    return shells


def _solver_blocks(
    structure: Mapping[str, Any], impurity: int, shell: int, spin: str, size: int
) -> dict[str, Array]:
    """The rows of the shell's transformation that make up each block of this spin."""
    transformation = structure.get("transformation")
    if isinstance(transformation, list):
        transformation = transformation[shell]
    if isinstance(transformation, Mapping):
        transformation = transformation[spin]
    if not isinstance(transformation, np.ndarray):  # None is stored as a word
        transformation = np.eye(size)
    orbitals = {_orbital(key): _orbital(to) for key, to in structure["solver_to_sumk"][impurity].items()}
    rows: dict[str, list[int]] = {}
    for (block, _), (owner, row) in sorted(orbitals.items()):
        if owner == spin:
            rows.setdefault(block, []).append(row)
    return {block: transformation[indices] for block, indices in rows.items()}


def _orbital(written: str) -> tuple[str, int]:
    if not (match := ORBITAL.fullmatch(written)):
        raise InputError(f"the block structure names an orbital {written}; store it again with dft_tools 3")
    return match[1], int(match[2])
