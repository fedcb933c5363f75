"""Green's functions in TRIQS archives: every layout from 1.4 on for reading, today's for writing."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..errors import InputError
from ..numerics.linalg.hermitian import Array
from ..numerics.problem.axes import Axis
from ..numerics.problem.conventions import OFF_AXIS
from ..sampled import (
    BlockName,
    Blocks,
    Product,
    Sampled,
    already_real,
    from_components,
    naming,
    pair_names,
)
from .hdf5 import RawGroup, find, format_of, open_archive, read_dataset, read_value, text
from .source import SizeCheck

IMAGINARY_MESHES = ("ImFreq", "ImTime", "Legendre", "DLR", "DLRImFreq", "DLRImTime")


def is_archive(path: Path) -> bool:
    """Also true of whatever is no text, so that opening it gives the right message."""
    if path.suffix.lower() in (".h5", ".hdf5", ".hdf") or not path.is_file():
        return True
    return not os.access(path, os.R_OK) or h5py.is_hdf5(path)


def list_functions(path: Path) -> list[tuple[str, str]]:
    """The path and a description of each Green's function and stored fit."""
    with open_archive(path) as archive:
        return [(name, _describe(group)) for name, group in _functions(archive)]


def read_function(path: Path, key: str, check_size: SizeCheck | None = None) -> Blocks[Sampled]:
    """`check_size` sees each block before it is read."""
    with open_archive(path) as archive:
        group = find(archive, key, (name for name, _ in _functions(archive)))
        if isinstance(group, h5py.Dataset) and _is_gf(group.parent):
            group = group.parent
        if not _is_function(group):
            inside = [name for name, _ in _functions(group)] if isinstance(group, h5py.Group) else []
            hint = f"try {key.rstrip('/')}/{inside[0]}" if inside else "`triqs-pes list` shows those"
            raise InputError(f"{key!r} is not a Green's function; {hint}")
        items = {}
        for name, gf in _blocks(group).items():
            with naming(name):
                if check_size:
                    check_size((_point_count(gf), *_target_shape(gf)))
                items[name] = _read_gf(gf)
        return Blocks(items, key.strip("/").rpartition("/")[2] or "G")


def has_plain_real_mesh(node: Any) -> bool:
    """Whether arrays named mesh and data leave the domain open."""
    return _is_gf(node) and _mesh_kind(node["mesh"]) == "points" and node["mesh"].dtype.kind in "iuf"


def read_real_function(path: Path, key: str) -> tuple[Array, dict[BlockName, Array]]:
    """The frequencies of a function on a MeshReFreq, and each block's values."""
    with open_archive(path) as archive:
        group = find(archive, key, (name for name, _ in _functions(archive)))
        gfs = _blocks(group) if _is_function(group) else {}
        if not gfs or any(_mesh_kind(gf["mesh"]) != "ReFreq" for gf in gfs.values()):
            raise InputError(f"{key!r} is not a function on a uniform real-frequency mesh; pass one that is")
        mesh = next(iter(gfs.values()))["mesh"]
        omega = np.linspace(mesh["min"][()], mesh["max"][()], mesh["size"][()])
        return omega, {name: read_dataset(gf["data"]) for name, gf in gfs.items()}


def _is_gf(node: Any) -> bool:
    return isinstance(node, h5py.Group) and "mesh" in node and isinstance(node.get("data"), h5py.Dataset)


def _is_function(node: Any) -> bool:
    return _is_gf(node) or (isinstance(node, h5py.Group) and format_of(node) in ("BlockGf", "Block2Gf"))


def _functions(group: h5py.Group, prefix: str = "", seen: tuple[Any, ...] = ()) -> Iterator[tuple[str, Any]]:
    if not prefix and _is_gf(group):
        yield "/", group
    for key in group:
        child = group.get(key)
        if _is_function(child) or (child is not None and format_of(child).startswith("Pes")):
            yield prefix + key, child
        elif isinstance(child, h5py.Group) and child not in seen:  # links can form a cycle
            yield from _functions(child, f"{prefix}{key}/", (*seen, group))


def _blocks(group: h5py.Group) -> dict[BlockName, Any]:
    def names(key: str) -> list[str]:
        return [text(name) for name in read_value(group[key])]

    if format_of(group) == "Block2Gf":
        return {(a, b): group[f"{a}_{b}"] for a in names("block_names1") for b in names("block_names2")}
    if format_of(group) != "BlockGf":
        return {None: group}
    if "block_names" in group:
        return {name: group[name] for name in names("block_names")}
    # The oldest files list the names in a line of Python, which is searched and never run.
    listing = str(read_value(group["indices"])) if "indices" in group else ""
    found = [name for name in group if _is_gf(group[name])]
    return {name: group[name] for name in sorted(found, key=lambda name: listing.find(repr(name)))}


def _components(mesh: Any) -> list[Any]:
    if isinstance(mesh, h5py.Group) and "MeshComponent0" in mesh:
        return [mesh[f"MeshComponent{i}"] for i in range(sum(k.startswith("MeshComponent") for k in mesh))]
    return [mesh]


def _mesh_kind(mesh: Any) -> str:
    if isinstance(mesh, h5py.Dataset):
        return "points"
    if name := format_of(mesh):
        return name.removeprefix("Mesh")
    if "positive_freq_only" in mesh or "start_at_0" in mesh:  # 1.4 tags the Gf, and not its mesh
        return "ImFreq"
    if "domain/n_max" in mesh:
        return "Legendre"
    if "domain/beta" in mesh:
        return "ImTime" if "max" in mesh else "ImFreq"
    return "ReFreq" if "ReFreq" in format_of(mesh.parent) else "unknown"


def _axis(mesh: Any, count: int) -> Axis | None:
    kind = _mesh_kind(mesh)
    if kind == "points":  # plain arrays named mesh and data, as other codes write them
        points = np.atleast_1d(read_dataset(mesh))
        if (
            points.ndim != 1
            or points.dtype.kind != "c"
            or np.abs(points.real).max() > OFF_AXIS * np.abs(points).max()
        ):
            raise InputError("a plain mesh must hold purely imaginary points; store 1j * omega_n")
        return Axis("frequency", points.imag, bool(np.any(points == 0)))
    if kind not in IMAGINARY_MESHES:
        return None
    domain = mesh.get("domain", mesh)
    beta, boson = float(domain["beta"][()]), text(domain["statistic"][()]).startswith("B")
    if not 0 < beta < np.inf:
        raise InputError(f"the mesh has beta = {beta}; write the function again")
    if kind == "Legendre":
        return Axis("legendre", np.arange(count), boson, beta)
    if kind == "ImTime":
        half_bins = "kind" in mesh and int(mesh["kind"][()]) == 0
        return Axis(
            "time",
            (np.arange(count) + 0.5) * beta / count if half_bins else np.linspace(0, beta, count),
            boson,
            beta,
        )
    if kind == "DLRImTime":
        relative = mesh["dlr_it/it"][()]
        return Axis("time", beta * np.where(np.signbit(relative), relative + 1, relative), boson, beta)
    if kind == "ImFreq":
        positive = any(key in mesh and mesh[key][()] for key in ("positive_freq_only", "start_at_0"))
        size = int(mesh["size"][()])
        integers = np.arange(size) - (0 if positive else size // 2)
    else:
        integers = mesh["dlr_if/if"][()]
    return Axis("frequency", (2 * integers + (not boson)) * np.pi / beta, boson, beta)


def _read_gf(gf: h5py.Group) -> Sampled:
    meshes, data = _components(gf["mesh"]), read_dataset(gf["data"])
    kinds = [_mesh_kind(mesh) for mesh in meshes]
    if np.ndim(data) < len(meshes):
        raise InputError("the data have fewer axes than the mesh; write the function again")
    axes = [_axis(mesh, count) for mesh, count in zip(meshes, data.shape, strict=False)]
    if not any(axes) and any(kind.startswith("ReFreq") for kind in kinds):
        raise already_real()
    energies = None
    if "DLR" in kinds and (axis := axes[kinds.index("DLR")]):
        energies = meshes[kinds.index("DLR")]["dlr_freq"][()] / axis.beta
    others = [None if a else read_value(m) for a, m in zip(axes, meshes, strict=True)]
    return from_components(axes, others, data, energies)


def _point_count(gf: h5py.Group) -> int:
    counts = zip(_components(gf["mesh"]), gf["data"].shape, strict=False)
    return max((n for mesh, n in counts if _mesh_kind(mesh) in (*IMAGINARY_MESHES, "points")), default=0)


def _target_shape(gf: h5py.Group) -> tuple[int, ...]:
    return gf["data"].shape[len(_components(gf["mesh"])) : -1 if "__complex__" in gf["data"].attrs else None]


def _describe(group: h5py.Group) -> str:
    if not _is_function(group):
        return "stored fit"
    blocks = _blocks(group)
    if not blocks:
        return "no blocks"
    first = next(iter(blocks.values()))
    meshes = _components(first["mesh"])

    def target(gf: h5py.Group) -> str:
        return "x".join(map(str, _target_shape(gf))) or "scalar"

    parts = [" x ".join(f"{_mesh_kind(m)}({n})" for m, n in zip(meshes, first["data"].shape, strict=False))]
    for mesh in meshes:
        if _mesh_kind(mesh) in IMAGINARY_MESHES:
            domain = mesh.get("domain", mesh)
            statistic = "boson" if text(domain["statistic"][()]).startswith("B") else "fermion"
            parts.append(f"{statistic}, beta = {domain['beta'][()]:g}")
    parts += [target(gf) if name is None else f"{name} {target(gf)}" for name, gf in blocks.items()]
    return ", ".join(parts)


def real_mesh(omega: Array) -> RawGroup:
    return RawGroup({"min": float(omega[0]), "max": float(omega[-1]), "size": len(omega)}, "MeshReFreq")


def matsubara_mesh(beta: float, size: int) -> RawGroup:
    """In the layout of 3.1, which every later TRIQS and dcorelib read as well."""
    domain = RawGroup({"beta": beta, "statistic": "F"}, "")
    return RawGroup({"domain": domain, "size": size, "positive_freq_only": np.int32(0)}, "MeshImFreq")


def numbered_members(sampled: Sampled) -> Sampled:
    """(points, members, ...) as a batch. TRIQS has no mesh of plain indices, so they are sites of a ring."""
    count = sampled.data.shape[1]
    lattice = RawGroup({"units": np.eye(1)}, "bravais_lattice")
    ring = RawGroup({"dims": np.array([count, 1, 1]), "bravais_lattice": lattice}, "MeshCyclicLattice")
    error = None if sampled.error is None else sampled.error.swapaxes(0, 1)
    return Sampled(sampled.axis, sampled.data.swapaxes(0, 1), Product((ring,), (count,), 1), error)


def gf_group(mesh: RawGroup, values: Array, product: Product | None = None) -> RawGroup:
    if product is not None:
        meshes = list(product.meshes)
        meshes.insert(product.position, mesh)
        mesh = RawGroup({f"MeshComponent{i}": part for i, part in enumerate(meshes)}, "MeshProduct")
        values = product.unflatten(values)
    return RawGroup({"mesh": mesh, "data": np.asarray(values, complex)}, "Gf")


def blocks_group(gfs: dict[BlockName, RawGroup]) -> RawGroup:
    if None in gfs:
        return gfs[None]
    first, second = pair_names(gfs)
    if not first:
        return RawGroup({"block_names": list(gfs), **{str(name): gf for name, gf in gfs.items()}}, "BlockGf")
    blocks = {f"{a}_{b}": gfs[a, b] for a in first for b in second}
    return RawGroup({"block_names1": first, "block_names2": second, **blocks}, "Block2Gf")
