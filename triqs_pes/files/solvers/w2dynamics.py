"""The output of w2dynamics: ITERATION/ineq-NNN/QUANTITY/value, with the axes in a group of their own."""

import h5py
import numpy as np

from ...errors import InputError, suggestion
from ...numerics.linalg.hermitian import Array
from ...numerics.problem.axes import Axis
from ...numerics.problem.conventions import SINGLE_PRECISION
from ...sampled import BlockName, Blocks, Sampled
from ..archive.hdf5 import read_dataset
from ..source import ByBlock, SizeCheck, Source
from ..text.matrices import complete_errors

# Each is stored as (band, spin, point), and under NAME-full as (band, spin, band, spin, point).
QUANTITIES = ("siw", "giw", "gtau", "glocnew", "glocold")


def list_w2dynamics(archive: h5py.File) -> dict[str, str]:
    """The path and a description of each function. The last iteration comes first."""
    iterations = sorted(archive, key=lambda name: not name.endswith("-last")) if ".axes/iw" in archive else []
    groups = [name for name in iterations if isinstance(archive.get(name), h5py.Group)]
    atoms = [f"{name}/{atom}" for name in groups for atom in archive[name] if atom.startswith("ineq-")]
    found = {}
    for key in (f"{atom}/{name}{form}" for atom in atoms for name in QUANTITIES for form in ("", "-full")):
        value = archive.get(f"{key}/value")
        if isinstance(value, h5py.Dataset) and value.ndim == (5 if key.endswith("-full") else 3):
            axis, (bands, spins, *_, count) = _axis(archive, key), value.shape
            mesh = f"{'ImTime' if axis.domain == 'time' else 'ImFreq'}({count})"
            found[key] = f"{mesh}, fermion, beta = {axis.beta:g}, {bands} bands x {spins} spins"
    return found


def _axis(archive: h5py.File, key: str) -> Axis:
    if key.rpartition("/")[2].startswith("gtau"):
        times = _points(archive, "taubin")  # These are the middles of the bins.
        return Axis("time", times, False, float(times[0] + times[-1]))
    frequencies = _points(archive, "iw")
    return Axis("frequency", frequencies, False, float(np.pi / np.abs(frequencies).min()))


def _points(archive: h5py.File, name: str) -> Array:
    points = np.asarray(read_dataset(archive[f".axes/{name}"]))
    if points.dtype.kind != "f" or points.ndim != 1 or not np.all(np.isfinite(points) & (points != 0)):
        raise InputError(f".axes/{name} is not an axis as w2dynamics writes it; write the file again")
    return points


def read_w2dynamics(archive: h5py.File, key: str, check_size: SizeCheck) -> Source:
    (atom, _, name), axis = key.rpartition("/"), _axis(archive, key)
    bands, spins, *_, count = archive[f"{key}/value"].shape
    check_size((count, bands, bands))
    if count != len(axis.points):
        raise InputError(f"{key!r} has {count} points, and its axis {len(axis.points)}; write the file again")
    data = _matrices(archive, f"{key}/value")
    if not _is_measured(data):
        siblings = [other for other in list_w2dynamics(archive) if other.startswith(f"{atom}/")]
        measured = [other for other in siblings if _is_measured(read_dataset(archive[f"{other}/value"]))]
        raise InputError(
            f"{key!r} holds NaN or only zeros, so it was not measured; {suggestion('', measured)}"
        )
    notes = [f"{key} as w2dynamics writes it"]
    error = _errors(archive, key, data, notes)
    if axis.domain == "time":
        data = -data
        notes.append("its G(τ) is positive, so the sign was flipped to get a positive spectrum")
    parts: dict[BlockName, slice] = {None: slice(None)}
    if spins == 2 and not (data[:, ::2, 1::2].any() or data[:, 1::2, ::2].any()):
        parts = {"up": slice(0, None, 2), "down": slice(1, None, 2)}
    elif spins > 1:
        notes.append("the spins mix, so there is one matrix, in which the spin index runs fastest")
    items = {b: Sampled(axis, data[:, p, p], error=complete_errors(error[:, p, p])) for b, p in parts.items()}
    if any(sampled.error is None for sampled in items.values()):
        notes.append("it has no errors that are positive everywhere, so the errors are estimated")
    if not name.startswith("siw"):
        return Source(Blocks(items, name), tuple(notes))
    # Only the diagonal of the moments is stored, which is not enough where orbitals mix.
    diagonal = {block: part for block, part in parts.items() if _is_diagonal(items[block].data)}
    moments = _moments(archive, f"{atom}/smom/value", data, diagonal, notes)
    return Source(Blocks(items, name), tuple(notes), {"kind": "self_energy"}, moments)


def _is_measured(values: Array) -> bool:
    """The solver writes every quantity, and fills those that it did not measure with zeros or NaN."""
    return bool(values.any() and np.isfinite(values).all())


def _is_diagonal(matrices: Array) -> bool:
    return not np.any(matrices * (1 - np.eye(matrices.shape[1])))


def _errors(archive: h5py.File, key: str, data: Array, notes: list[str]) -> Array:
    """`siw` and `giw` are only the diagonals of their full forms, and only those have errors."""
    if f"{key}-full/value" in archive and _is_measured(full := _matrices(archive, f"{key}-full/value")):
        if not _is_diagonal(full):
            notes.append(f"this is only the diagonal; {key}-full has the off-diagonal entries too")
        if f"{key}/error" not in archive and f"{key}-full/error" in archive:
            notes.append(f"the errors are those of {key}-full")
            key += "-full"
    return np.abs(_matrices(archive, f"{key}/error")) if f"{key}/error" in archive else np.zeros(data.shape)


def _moments(
    archive: h5py.File, key: str, sigma: Array, parts: dict[BlockName, slice], notes: list[str]
) -> dict[str, ByBlock]:
    """Σ(∞), and the coefficient of 1/iω, which w2dynamics stores with the opposite sign.

    Without density matrices, or with siw_moments = extract, it stores Re Σ at the first two frequencies
    of its axis in their place. Those are the highest ones, and so the noisiest.
    """
    if key not in archive:
        return {}
    stored = _matrices(archive, key).real
    diagonal, outermost = (np.einsum("nii->ni", values) for values in (stored, sigma[: len(stored)].real))
    has_negative_weight = len(stored) > 1 and np.all(diagonal[1] > 0)
    if has_negative_weight or np.allclose(diagonal, outermost, SINGLE_PRECISION, 0):
        notes.append("smom is left out, because it holds only Re Σ at the last frequencies, and no moments")
        return {}
    pairs = zip((("constant", 1), ("norm", -1)), stored, strict=False)
    return {option: {b: sign * moment[p, p] for b, p in parts.items()} for (option, sign), moment in pairs}


def _matrices(archive: h5py.File, key: str) -> Array:
    """An array of either form as (points, band and spin, band and spin)."""
    values = read_dataset(archive[key])
    size, count = values.shape[0] * values.shape[1], values.shape[-1]
    if values.ndim == 5:
        return np.moveaxis(values.reshape(size, size, count), -1, 0)
    return np.where(np.eye(size, dtype=bool), values.reshape(size, count).T[:, :, None], 0)
