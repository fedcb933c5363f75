"""Find and read the Green's functions in a TRIQS archive."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ...errors import InputError
from ...numerics.linalg.hermitian import Array
from ...sampled import BlockName, Blocks, Sampled, already_real, from_components, naming
from ..source import ByBlock, SizeCheck
from .hdf5 import find, format_of, open_archive, read_dataset, read_value, shape_of, text
from .meshes import IMAGINARY_MESHES, PLAIN, beta_and_statistic, components, mesh_type, read_axis

STORED_FIT = "stored fit"  # how a listing describes one


def list_functions(path: Path) -> list[tuple[str, str]]:
    """The path and a description of each Green's function and stored fit."""
    with open_archive(path) as archive:
        return [(name, _describe(group)) for name, group in _functions(archive)]


def read_function(path: Path, key: str, check_size: SizeCheck | None = None) -> Blocks[Sampled]:
    """`check_size` may refuse each block before it is read."""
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
                    counts = [n for mesh, n in _mesh_sizes(gf) if mesh in (*IMAGINARY_MESHES, PLAIN)]
                    check_size((max(counts, default=0), *_target_shape(gf)))
                items[name] = _read_gf(gf)
        return Blocks(items, key.strip("/").rpartition("/")[2] or "G")


def has_plain_real_mesh(node: Any) -> bool:
    """Whether this is a group of two arrays, mesh and data, whose real points may be of any domain."""
    return _is_gf(node) and mesh_type(node["mesh"]) == PLAIN and node["mesh"].dtype.kind in "iuf"


def read_real_function(path: Path, key: str) -> tuple[Array, ByBlock]:
    """The frequencies of a function on a MeshReFreq, and each block's values."""
    with open_archive(path) as archive:
        group = find(archive, key, (name for name, _ in _functions(archive)))
        gfs = _blocks(group) if _is_function(group) else {}
        if not gfs or any(mesh_type(gf["mesh"]) != "ReFreq" for gf in gfs.values()):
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
    # The oldest files list the names in a line of Python. We search that line, and never run it.
    listing = str(read_value(group["indices"])) if "indices" in group else ""
    found = [name for name in group if _is_gf(group[name])]
    return {name: group[name] for name in sorted(found, key=lambda name: listing.find(repr(name)))}


def _read_gf(gf: h5py.Group) -> Sampled:
    meshes, data = components(gf["mesh"]), read_dataset(gf["data"])
    types = [mesh_type(mesh) for mesh in meshes]
    if np.ndim(data) < len(meshes):
        raise InputError("the data have fewer axes than the mesh; write the function again")
    axes = [read_axis(mesh, count) for mesh, count in zip(meshes, data.shape, strict=False)]
    if not any(axes) and any(name.startswith("ReFreq") for name in types):
        raise already_real()
    energies = None
    if "DLR" in types and (axis := axes[types.index("DLR")]):
        energies = meshes[types.index("DLR")]["dlr_freq"][()] / axis.beta
    others = [None if a else read_value(m) for a, m in zip(axes, meshes, strict=True)]
    return from_components(axes, others, data, energies)


def _mesh_sizes(gf: h5py.Group) -> list[tuple[str, int]]:
    """The type and the length of each component of the mesh."""
    return list(zip(map(mesh_type, components(gf["mesh"])), gf["data"].shape, strict=False))


def _target_shape(gf: h5py.Group) -> tuple[int, ...]:
    return shape_of(gf["data"])[len(components(gf["mesh"])) :]


def _describe(group: h5py.Group) -> str:
    if not _is_function(group):
        return STORED_FIT
    blocks = _blocks(group)
    if not blocks:
        return "no blocks"
    first = next(iter(blocks.values()))
    parts = [" x ".join(f"{name}({size})" for name, size in _mesh_sizes(first))]
    for mesh in components(first["mesh"]):
        if mesh_type(mesh) in IMAGINARY_MESHES:
            beta, boson = beta_and_statistic(mesh)
            parts.append(f"{'boson' if boson else 'fermion'}, beta = {beta:g}")
    for name, gf in blocks.items():
        target = "x".join(map(str, _target_shape(gf))) or "scalar"
        parts.append(target if name is None else f"{name} {target}")
    return ", ".join(parts)
