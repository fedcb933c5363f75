"""The output of Green's GW and GF2 solvers.

Each iteration holds G and Σ as (τ, spin, k, orbital, orbital). The job WINTER writes G along a band
path to a file of its own, as (τ, spin, k, orbital): only the diagonal, and already in Löwdin orbitals.
"""

import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...errors import InputError
from ...numerics.linalg.hermitian import Array, hermitian_part
from ...numerics.problem.axes import Axis
from ...sampled import BlockName, Blocks, Sampled
from ..archive.groups import numbered_members
from ..archive.hdf5 import open_archive, read_dataset
from ..source import SizeCheck, Source

FUNCTIONS = ("G_tau", "Selfenergy")
BAND_PATH = "G_tau_hs"
OVERLAP = "HF/S-k"
IRREDUCIBLE_POINTS = ("symmetry/k/ibz2bz", "grid/ir_list")  # since and before version 1.0


def list_green(archive: h5py.File) -> dict[str, str]:
    """The path and a description of each function. G of the last iteration comes first."""
    iterations = sorted(filter(re.compile(r"iter\d+").fullmatch, archive), key=lambda key: -int(key[4:]))
    found = {}
    for key in (*(f"{iteration}/{name}" for iteration in iterations for name in FUNCTIONS), BAND_PATH):
        if _is_function(archive.get(f"{key}/mesh"), archive.get(f"{key}/data"), _rank(key)):
            count, spins, momenta, size = archive[key]["data"].shape[:4]
            target = f"{size} orbitals" if key == BAND_PATH else f"{size}x{size}"
            mesh = f"ImTime({count}), fermion, beta = {archive[key]['mesh'][-1]:g}"
            found[key] = f"{mesh}, {spins} spins x {momenta} k-points, {target}"
    return found


def _rank(key: str) -> int:
    return 4 if key == BAND_PATH else 5


def _is_function(mesh: Any, data: Any, rank: int) -> bool:
    if not (isinstance(mesh, h5py.Dataset) and isinstance(data, h5py.Dataset)):
        return False
    has_times = mesh.dtype.kind == "f" and mesh.shape == data.shape[:1] and mesh.size > 2
    return bool(has_times and data.ndim in (rank, rank + 1))


def _complex(dataset: h5py.Dataset, rank: int) -> Array:
    """Older files keep Re and Im along a last axis, and do not always say so."""
    values = read_dataset(dataset)
    return values @ [1, 1j] if values.ndim > rank else values.astype(complex)


def read_green(archive: h5py.File, key: str, overlap: Path | None, check_size: SizeCheck) -> Source:
    group, name = archive[key], key.rpartition("/")[2]
    check_size(group["data"].shape[:1] + (() if key == BAND_PATH else group["data"].shape[3:5]))
    times, data = group["mesh"][()], _complex(group["data"], _rank(key))
    if not (times[0] == 0 and np.all(np.diff(times) > 0) and np.isfinite(times[-1])):
        raise InputError(f"the times of {key!r} do not rise from 0 to β, as Green's do; write the file again")
    notes = [f"{key} as Green writes it, with energies counted from its chemical potential"]
    if key == BAND_PATH and overlap is not None:
        raise InputError(f"Green writes {key} in Löwdin orbitals already; leave --overlap out")
    if overlap is not None:
        root = _overlap_power(overlap, data.shape[1:], 0.5 if name == "G_tau" else -0.5)
        data = root @ data @ root
        notes.append(f"the orbitals are Löwdin's, with the overlap from {overlap}")
    elif key != BAND_PATH:
        notes.append(
            "the orbitals may not be orthogonal, and then the trace is not the density of states; pass "
            "Green's input file as `--overlap input.h5` to get Löwdin orbitals"
        )
    spins: dict[int, list[BlockName]] = {1: [None], 2: ["up", "down"]}
    names = spins.get(data.shape[1], [str(spin) for spin in range(data.shape[1])])
    axis = Axis("time", times, False, float(times[-1]))
    items = {block: numbered_members(Sampled(axis, data[:, spin])) for spin, block in enumerate(names)}
    options: dict[str, Any] = {"kind": "green"}
    if key == BAND_PATH:
        options["diagonal"] = True
    elif name == "G_tau":  # The weights add up to the inverse overlap, which is -G(0) - G(β).
        options["norm"] = dict(zip(names, -hermitian_part(data[0] + data[-1]), strict=True))
    else:
        options["kind"] = "self_energy"
        notes.append("this is the dynamic part of Σ, without the static Sigma1")
    return Source(Blocks(items, name), tuple(notes), options)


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
