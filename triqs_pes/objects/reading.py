"""From Gf, BlockGf and Block2Gf to arrays."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..numerics.linalg.hermitian import Array
from ..numerics.problem.axes import Axis
from ..sampled import BlockName, Blocks, Measured, Sampled, already_real, as_runs, from_components, naming
from .library import is_a, is_dcorelib, triqs_module
from .solvers import is_solver, self_energy_of

TIME_MESHES = ("MeshImTime", "MeshDLRImTime", "MeshChebyshev")
REAL_MESHES = ("MeshReFreq", "MeshReFreqPts", "MeshReFreqLog")


def is_green_function(thing: Any) -> bool:
    return any(is_a(thing, name) for name in ("Gf", "BlockGf", "Block2Gf"))


def blocks_of(function: Any) -> Blocks[Any]:
    """The Gf of each block."""
    if not is_green_function(function):
        remedy = "arrays go to fit_array"
        if is_solver(function):
            remedy = "pass one of the solver's functions"
        elif is_a(function, "HDFArchiveGroup"):
            remedy = "if this is a stored solver, import its package before you read it"
        raise InputError(f"expected a Gf, BlockGf or Block2Gf, but got a {type(function).__name__}; {remedy}")
    if is_a(function, "Gf"):
        return Blocks({None: function}, function.name)
    items: dict[BlockName, Any] = dict(iter(function))
    return Blocks(items, function.name)


def mesh_values(mesh: Any) -> Array:
    return np.array([complex(getattr(point, "value", point)) for point in mesh])


def is_real_mesh(mesh: Any) -> bool:
    return type(mesh).__name__ in REAL_MESHES


def dlr_frequency_mesh(mesh: Any) -> Any:
    """TRIQS 3.2 cannot build one DLR mesh from another, but it can convert a function."""
    triqs = triqs_module()
    return triqs.make_gf_dlr_imfreq(triqs.Gf(mesh=mesh, target_shape=[])).mesh


def axis_of(mesh: Any, function: Any = None) -> Axis | None:
    """The imaginary axis of a mesh, if it is one. DLR coefficients get their Matsubara nodes."""
    name = type(mesh).__name__
    if name == "MeshDLR":
        return axis_of(dlr_frequency_mesh(mesh))
    if name not in ("MeshImFreq", "MeshDLRImFreq", "MeshLegendre", *TIME_MESHES):
        return None
    if name == "MeshLegendre" and is_dcorelib(mesh):  # whose Gf, not its mesh, knows the temperature
        if function is None:
            raise InputError("dcorelib's Legendre mesh has no temperature; use a frequency or time mesh")
        return Axis("legendre", np.arange(mesh.size), function._statistic == "Boson", function._beta)
    boson, beta = mesh.statistic == "Boson", float(mesh.beta)
    if name == "MeshLegendre":
        return Axis("legendre", np.arange(len(mesh)), boson, beta)
    if name in TIME_MESHES:
        return Axis("time", np.clip(mesh_values(mesh).real, 0, beta), boson, beta)
    return Axis("frequency", mesh_values(mesh).imag, boson, beta)


def mesh_components(gf: Any) -> list[Any]:
    return list(gf.mesh.components) if is_a(gf.mesh, "MeshProduct") else [gf.mesh]


def read_gf(gf: Any) -> Sampled:
    meshes = mesh_components(gf)
    axes = [axis_of(mesh, gf) for mesh in meshes]
    if not any(axes) and any(map(is_real_mesh, meshes)):
        raise already_real()
    dlr = next((mesh for mesh in meshes if type(mesh).__name__ == "MeshDLR"), None)
    energies = None if dlr is None else mesh_values(dlr).real / dlr.beta
    return from_components(axes, meshes, np.asarray(gf.data), energies)


def runs_of(function: Any) -> list[Any]:
    """A list or tuple of functions or solvers stands for several independent runs of the same function."""
    if isinstance(function, list | tuple) and any(
        is_green_function(run) or is_solver(run) for run in function
    ):
        return list(function)
    return [function]


def read_function(function: Any) -> Blocks[Sampled]:
    runs = runs_of(function)
    return as_runs([_read_run(run) for run in runs], [f"run {index}" for index in range(len(runs))])


def _read_run(function: Any) -> Blocks[Sampled]:
    if is_solver(function):
        return _read_solver(function)
    blocks, items = blocks_of(function), {}
    for name, gf in blocks.items.items():
        with naming(name):
            items[name] = read_gf(gf)
    return Blocks(items, blocks.name)


def _read_solver(solver: Any) -> Blocks[Sampled]:
    sigma, measured = self_energy_of(solver)
    blocks = _read_run(sigma).items
    if not any(sampled.data.any() for sampled in blocks.values()):
        raise InputError("the solver's self-energy is zero; solve first")
    return Blocks(
        {name: replace(sampled, measured=measured.get(name, Measured())) for name, sampled in blocks.items()},
        "Sigma",
    )
