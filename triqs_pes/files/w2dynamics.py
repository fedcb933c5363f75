"""The output of w2dynamics: ITERATION/ineq-NNN/QUANTITY/value, with the axes in a group of their own."""

from collections.abc import Iterator

import h5py
import numpy as np

from ..errors import InputError
from ..numerics.linalg.hermitian import Array
from ..numerics.problem.axes import Axis
from ..sampled import BlockName, Blocks, Sampled
from .columns import complete_errors
from .hdf5 import read_dataset
from .source import SizeCheck, Source

# Each is (band, spin, point), or as NAME-full (band, spin, band, spin, point).
KINDS = {"siw": "self_energy", "giw": None, "gtau": None, "glocnew": None, "glocold": None}


def list_w2dynamics(archive: h5py.File) -> list[tuple[str, str]]:
    """The last iteration comes first."""
    found = []
    for key in _keys(archive) if ".axes/iw" in archive else ():
        value = archive.get(f"{key}/value")
        if isinstance(value, h5py.Dataset) and value.ndim == (5 if key.endswith("-full") else 3):
            axis, (bands, spins, *_, count) = _axis(archive, key), value.shape
            mesh = f"{'ImTime' if axis.domain == 'time' else 'ImFreq'}({count})"
            found.append((key, f"{mesh}, fermion, beta = {axis.beta:g}, {bands} bands x {spins} spins"))
    return found


def _keys(archive: h5py.File) -> Iterator[str]:
    for iteration in sorted(archive, key=lambda name: not name.endswith("-last")):
        group = archive.get(iteration)
        for atom in group if isinstance(group, h5py.Group) else ():
            for name in KINDS if atom.startswith("ineq-") else ():
                yield from (f"{iteration}/{atom}/{name}", f"{iteration}/{atom}/{name}-full")


def _axis(archive: h5py.File, key: str) -> Axis:
    if key.rpartition("/")[2].startswith("gtau"):
        times = _points(archive, "taubin")  # the middles of the bins
        return Axis("time", times, False, float(times[0] + times[-1]))
    frequencies = _points(archive, "iw")
    return Axis("frequency", frequencies, False, float(np.pi / np.abs(frequencies).min()))


def _points(archive: h5py.File, name: str) -> Array:
    points = np.asarray(read_dataset(archive[f".axes/{name}"]))
    if points.dtype.kind != "f" or points.ndim != 1 or not np.all(np.isfinite(points) & (points != 0)):
        raise InputError(f".axes/{name} is not an axis as w2dynamics writes it; write the file again")
    return points


def read_w2dynamics(archive: h5py.File, key: str, check_size: SizeCheck) -> Source:
    group, name, axis = archive[key], key.rpartition("/")[2], _axis(archive, key)
    bands, spins, count = (group["value"].shape[index] for index in (0, 1, -1))
    check_size((count, bands, bands))
    if count != len(axis.points):
        raise InputError(
            f"{key!r} has {count} points, but its axis has {len(axis.points)}; write the file again"
        )
    data = _matrices(read_dataset(group["value"]))
    error = np.abs(_matrices(read_dataset(group["error"]))) if "error" in group else np.zeros(data.shape)
    notes = [f"{key} as w2dynamics writes it"]
    if axis.domain == "time":
        data = -data
        notes.append("its G(τ) > 0 was flipped, so that the spectrum is positive")
    parts: dict[BlockName, slice] = {None: slice(None)}
    if spins == 2 and not (data[:, ::2, 1::2].any() or data[:, 1::2, ::2].any()):
        parts = {"up": slice(0, None, 2), "down": slice(1, None, 2)}
    elif spins > 1:
        notes.append("the spins mix, so there is one matrix, in which the spin runs fastest")
    items = {
        block: Sampled(axis, data[:, part, part], error=complete_errors(error[:, part, part]))
        for block, part in parts.items()
    }
    if "error" in group and any(sampled.error is None for sampled in items.values()):
        notes.append(
            "its errors are zero or NaN in places, as after a run on one core, so they are estimated"
        )
    return Source(Blocks(items, name), tuple(notes), KINDS[name.removesuffix("-full")])


def _matrices(values: Array) -> Array:
    """As (points, band and spin, band and spin)."""
    size, count = values.shape[0] * values.shape[1], values.shape[-1]
    if values.ndim == 5:
        return np.moveaxis(values.reshape(size, size, count), -1, 0)
    return values.reshape(size, count).T[:, :, None] * np.eye(size)
