"""The imaginary axis of a stored mesh, in every layout that TRIQS has used since version 1.4."""

from typing import Any

import h5py
import numpy as np

from ...errors import InputError
from ...numerics.problem.axes import Axis
from ...numerics.problem.conventions import OFF_AXIS
from .hdf5 import format_of, read_dataset, text

IMAGINARY_MESHES = ("ImFreq", "ImTime", "Legendre", "DLR", "DLRImFreq", "DLRImTime", "Chebyshev")
PLAIN = "points"  # the type of a mesh that is only an array, as other programs write it


def components(mesh: Any) -> list[Any]:
    """The factors of a product mesh, or else the mesh itself."""
    if isinstance(mesh, h5py.Group) and "MeshComponent0" in mesh:
        return [mesh[f"MeshComponent{i}"] for i in range(sum(k.startswith("MeshComponent") for k in mesh))]
    return [mesh]


def mesh_type(mesh: Any) -> str:
    """TRIQS's name for the mesh, such as "ImFreq". Version 1.4 stores none, so its members must tell."""
    if isinstance(mesh, h5py.Dataset):
        return PLAIN
    if name := format_of(mesh):
        return name.removeprefix("Mesh")
    if "positive_freq_only" in mesh or "start_at_0" in mesh:
        return "ImFreq"
    if "domain/n_max" in mesh:
        return "Legendre"
    if "domain/beta" in mesh:
        return "ImTime" if "max" in mesh else "ImFreq"
    return "ReFreq" if "ReFreq" in format_of(mesh.parent) else "unknown"


def beta_and_statistic(mesh: h5py.Group) -> tuple[float, bool]:
    """β, and whether the mesh is bosonic."""
    domain = mesh.get("domain", mesh)
    return float(domain["beta"][()]), text(domain["statistic"][()]).startswith("B")


def read_axis(mesh: Any, count: int) -> Axis | None:
    """None for a mesh that is no imaginary axis, such as a k-mesh."""
    name = mesh_type(mesh)
    if name == PLAIN:
        z = np.atleast_1d(read_dataset(mesh))
        if z.ndim != 1 or z.dtype.kind != "c" or np.abs(z.real).max() > OFF_AXIS * np.abs(z).max():
            raise InputError("a plain mesh must hold purely imaginary points; store 1j * omega_n")
        return Axis("frequency", z.imag, bool(np.any(z == 0)))
    if name not in IMAGINARY_MESHES:
        return None
    beta, boson = beta_and_statistic(mesh)
    if not 0 < beta < np.inf:
        raise InputError(f"the mesh has beta = {beta}; write the function again")
    if name == "Legendre":
        return Axis("legendre", np.arange(count), boson, beta)
    if name in ("ImTime", "DLRImTime", "Chebyshev"):
        return Axis("time", _times(mesh, count, beta), boson, beta)
    if name == "ImFreq":
        positive = any(key in mesh and mesh[key][()] for key in ("positive_freq_only", "start_at_0"))
        size = int(mesh["size"][()])
        integers = np.arange(size) - (0 if positive else size // 2)
    else:
        integers = mesh["dlr_if/if"][()]
    return Axis("frequency", (2 * integers + (not boson)) * np.pi / beta, boson, beta)


def _times(mesh: h5py.Group, count: int, beta: float) -> Any:
    if mesh_type(mesh) == "Chebyshev":  # TRIQS takes the points of the first kind, in ascending order.
        return beta / 2 * (1 + np.polynomial.chebyshev.chebpts1(int(mesh["n_chebyshev"][()])))
    if mesh_type(mesh) == "DLRImTime":  # These are τ/β, and a negative one counts back from 1.
        relative = mesh["dlr_it/it"][()]
        return beta * np.where(np.signbit(relative), relative + 1, relative)
    if "kind" in mesh and int(mesh["kind"][()]) == 0:  # Version 1.4 could store the middles of bins.
        return (np.arange(count) + 0.5) * beta / count
    return np.linspace(0, beta, count)
