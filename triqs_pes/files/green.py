"""The output of Green's GW and GF2 solvers: G and Σ as (τ, spin, k, orbital, orbital) in each iteration."""

import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..errors import InputError
from ..numerics.linalg.hermitian import Array, hermitian_part
from ..numerics.problem.axes import Axis
from ..sampled import BlockName, Blocks, Sampled
from .archive import numbered_members
from .hdf5 import open_archive, read_dataset
from .source import SizeCheck, Source

FUNCTIONS = ("G_tau", "Selfenergy")
OVERLAP = "HF/S-k"
IRREDUCIBLE_POINTS = ("symmetry/k/ibz2bz", "grid/ir_list")  # since and before version 1.0


def list_green(archive: h5py.File) -> list[tuple[str, str]]:
    """G of the last iteration comes first."""
    iterations = sorted(
        (key for key in archive if re.fullmatch(r"iter\d+", key)), key=lambda key: -int(key[4:])
    )
    keys = [f"{iteration}/{name}" for iteration in iterations for name in FUNCTIONS]
    found = []
    for key in keys:
        if _is_function(archive.get(key)):
            count, spins, momenta, size = archive[key]["data"].shape[:4]
            beta = archive[key]["mesh"][-1]
            shape = f"{spins} spins x {momenta} k-points, {size}x{size}"
            found.append((key, f"ImTime({count}), fermion, beta = {beta:g}, {shape}"))
    return found


def _is_function(node: Any) -> bool:
    if not (
        isinstance(node, h5py.Group) and all(isinstance(node.get(k), h5py.Dataset) for k in ("mesh", "data"))
    ):
        return False
    mesh, data = node["mesh"], node["data"]
    return bool(
        mesh.dtype.kind == "f" and data.ndim in (5, 6) and mesh.shape == data.shape[:1] and mesh.size > 2
    )


def _complex(dataset: h5py.Dataset, rank: int) -> Array:
    """Older files keep Re and Im along a last axis, and do not always say so."""
    values = read_dataset(dataset)
    return values @ [1, 1j] if values.ndim > rank else values.astype(complex)


def read_green(archive: h5py.File, key: str, overlap: Path | None, check_size: SizeCheck) -> Source:
    group, name = archive[key], key.rpartition("/")[2]
    check_size(group["data"].shape[:1] + group["data"].shape[3:5])
    times, data = group["mesh"][()], _complex(group["data"], 5)
    if not (times[0] == 0 and np.all(np.diff(times) > 0) and np.isfinite(times[-1])):
        raise InputError(f"the times of {key!r} do not rise from 0 to β, as Green's do; write the file again")
    is_green = name == "G_tau"
    notes = [f"{key} as Green writes it, with energies counted from its chemical potential"]
    if overlap is None:
        notes.append(
            "the orbitals may not be orthogonal, and the trace then is no density of states; pass Green's "
            "input file as `--overlap input.h5` for Löwdin orbitals"
        )
    else:
        root = _overlap_power(overlap, data.shape[1:], 0.5 if is_green else -0.5)
        data = root @ data @ root
        notes.append(f"in Löwdin orbitals, with the overlap from {overlap}")
    if not is_green:
        notes.append("this is the dynamic part of Σ, without the static Sigma1")
    names: list[BlockName] = (
        ["up", "down"] if data.shape[1] == 2 else [str(spin) for spin in range(data.shape[1])]
    )
    names = [None] if len(names) == 1 else names
    axis = Axis("time", times, False, float(times[-1]))
    items = {block: numbered_members(Sampled(axis, data[:, spin])) for spin, block in enumerate(names)}
    # The weights of G add up to the inverse overlap, which the ends of the data give exactly.
    norm = dict(zip(names, -hermitian_part(data[0] + data[-1]), strict=True)) if is_green else None
    kind = "green" if is_green else "self_energy"
    return Source(Blocks(items, name), tuple(notes), kind, norm, used_overlap=overlap is not None)


def _overlap_power(path: Path, shape: tuple[int, ...], power: float) -> Array:
    """A power of the overlap at each spin and irreducible k-point."""
    with open_archive(path) as archive:
        key = next((key for key in (OVERLAP, "S-k") if key in archive), None)
        if key is None:
            raise InputError(f"{path} has no {OVERLAP}; pass the input file of the run as --overlap")
        overlap = _complex(archive[key], 4)
        irreducible = next((archive[key][()] for key in IRREDUCIBLE_POINTS if key in archive), None)
        if overlap.shape[1] != shape[1] and irreducible is not None:
            overlap = overlap[:, irreducible]
    if overlap.shape != shape:
        raise InputError(
            f"the overlap in {path} has the shape {overlap.shape}, but the function has {shape} for spins, "
            "k-points and orbitals; pass the input file of the same run"
        )
    values, vectors = np.linalg.eigh(overlap)
    if not np.all(values > 0):
        raise InputError(f"the overlap in {path} is not positive; pass the input file of the run")
    return (vectors * values[..., None, :] ** power) @ vectors.conj().swapaxes(-1, -2)
