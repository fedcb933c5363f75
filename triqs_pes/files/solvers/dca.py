"""The HDF5 output of DCA++, with one function of frequency for each momentum.

DCA++ holds a function as (band, spin, band, spin, k, ω) with the first index running fastest, so HDF5
shows those axes in reverse. Newer versions put each iteration into a group step_N.
"""

import re
from dataclasses import replace

import h5py
import numpy as np

from ...errors import InputError
from ...numerics.linalg.hermitian import Array
from ...numerics.problem.axes import Axis
from ...numerics.problem.times import are_matsubara_of
from ...sampled import BlockName, Blocks, Sampled
from ..archive.groups import numbered_members
from ..archive.hdf5 import read_dataset
from ..source import SizeCheck, Source
from ..text.matrices import complete_errors

FREQUENCIES = "domains/frequency-domain/elements"
# For each function of k and ω: the name of its result, and the start of the name of its jackknife error.
# Functions of r are left out, since they are not causal by themselves.
FUNCTIONS = {
    "Self_Energy": ("Sigma", "Self_Energy"),
    "Self-Energy-cluster": ("Sigma", None),
    "Self-energy-lattice": ("Sigma", None),
    "Sigma_lattice_interpolated": ("Sigma", None),
    "cluster_greens_function_G_k_w": ("G", "G_k_w"),
    "free_cluster_greens_function_G0_k_w": ("G", None),
    "cluster_excluded_greens_function_G0_k_w": ("G", None),
}


def list_dca(archive: h5py.File) -> dict[str, str]:
    """The path and a description of each function. The last iteration comes first."""
    steps = sorted(filter(re.compile(r"step_\d+").fullmatch, archive), key=lambda key: -int(key[5:]))
    prefixes = ["", *(f"{step}/" for step in steps)]
    if not (holders := [prefix for prefix in prefixes if prefix + FREQUENCIES in archive]):
        return {}
    beta, found = _axis(archive, holders[0]).beta, {}
    for key in (f"{prefix}functions/{name}" for prefix in prefixes for name in FUNCTIONS):
        if isinstance(values := archive.get(key), h5py.Dataset) and values.ndim == 6:
            count, momenta, spins, bands = values.shape[:4]
            mesh = f"ImFreq({count}), fermion, beta = {beta:g}"
            found[key] = f"{mesh}, {spins} spins x {momenta} k-points, {bands}x{bands}"
    return found


def _axis(archive: h5py.File, prefix: str) -> Axis:
    omega = np.ravel(read_dataset(archive[prefix + FREQUENCIES]))
    is_axis = omega.dtype.kind == "f" and len(omega) > 0 and np.all(np.isfinite(omega) & (omega != 0))
    if not (is_axis and are_matsubara_of(omega, beta := np.pi / np.abs(omega).min(), boson=False)):
        raise InputError(f"{FREQUENCIES} is not an axis as DCA++ writes it; write the file again")
    return Axis("frequency", omega, False, float(beta))


def read_dca(archive: h5py.File, key: str, check_size: SizeCheck) -> Source:
    folder, _, name = key.rpartition("/")
    axis = _axis(archive, next(f"{step}/" for step in ("", *archive) if f"{step}/{FREQUENCIES}" in archive))
    count, _, spins, bands = archive[key].shape[:4]
    if count != len(axis.points) or archive[key].shape[4:] != (spins, bands):
        raise InputError(f"{key!r} has the shape {archive[key].shape}, unlike DCA++'s; write the file again")
    check_size((count, bands, bands))
    data, (result, error_name) = _matrices(archive[key]), FUNCTIONS[name]
    notes, errors = [f"{key} as DCA++ writes it, with the momenta in its order"], None
    for error_key in (f"{folder}/{error_name}-error", f"{key}-stddev"):  # Both are errors of the mean.
        if errors is None and error_key in archive and archive[error_key].shape == archive[key].shape:
            stack = np.abs(_matrices(archive[error_key])).reshape(-1, *data.shape[2:])
            if (errors := complete_errors(stack)) is not None:
                notes.append(f"the errors are {error_key}")
                errors = errors.reshape(data.shape)
    parts: dict[BlockName, slice] = {None: slice(None)}
    if spins == 2 and not (data[..., :bands, bands:].any() or data[..., bands:, :bands].any()):
        parts = {"up": slice(bands), "down": slice(bands, None)}
    elif spins > 1:
        notes.append("the spins mix, so there is one matrix, in which the band index runs fastest")
    items = {}
    for block, part in parts.items():
        sampled = Sampled(axis, data[..., part, part])
        items[block] = numbered_members(
            sampled if errors is None else replace(sampled, error=errors[..., part, part])
        )
    return Source(Blocks(items, result), tuple(notes), {"kind": "self_energy"} if result == "Sigma" else {})


def _matrices(dataset: h5py.Dataset) -> Array:
    """The values as (ω, k, spin and band, spin and band)."""
    count, momenta, spins, bands = dataset.shape[:4]
    return np.asarray(read_dataset(dataset)).reshape(count, momenta, spins * bands, -1).swapaxes(2, 3)
