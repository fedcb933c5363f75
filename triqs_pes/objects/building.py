"""From arrays to Gf, BlockGf and Block2Gf, in the library that the mesh belongs to."""

from collections.abc import Callable
from numbers import Real
from typing import Any, TypeAlias

import numpy as np

from ..errors import InputError
from ..numerics.linalg.hermitian import Array
from ..numerics.problem.axes import Axis
from ..sampled import Blocks, Product, pair_names
from .library import is_dcorelib, library_of
from .reading import axis_of, dlr_frequency_mesh, is_real_mesh, mesh_values

Target: TypeAlias = Axis | Array  # an imaginary axis, or the points ω + iη


def broadened(omega: Array, eta: float | None) -> Array:
    """The points ω + iη. By default η is one step, so that no sharp peak slips between two points."""
    if eta is None:
        eta = float(np.median(np.diff(omega))) if len(omega) > 1 else 0.0
    if not (isinstance(eta, Real) and 0 <= eta < np.inf):
        raise InputError(f"eta is {eta!r}; pass a broadening that is zero or positive")
    return omega + 1j * eta


def read_target(mesh: Any, eta: float | None) -> Target:
    if is_real_mesh(mesh):
        return broadened(mesh_values(mesh).real, eta)
    axis = axis_of(mesh)
    if axis is None:
        raise InputError(
            f"cannot evaluate on a {type(mesh).__name__}; pass a frequency or imaginary-time mesh"
        )
    return axis


def gf_on(
    mesh: Any,
    eta: float | None,
    on_real_axis: Callable[[Array, float | None], Array],
    on_imaginary_axis: Callable[[Axis, bool], Array],
    product: Product | None = None,
) -> Any:
    """A Gf of a fit's values. `on_imaginary_axis` is told whether they will become DLR coefficients."""
    target = read_target(mesh, eta)
    if isinstance(target, Axis):
        return build_gf(mesh, on_imaginary_axis(target, type(mesh).__name__ == "MeshDLR"), product)
    return build_gf(mesh, on_real_axis(target.real, eta), product)


def build_gf(mesh: Any, values: Array, product: Product | None = None) -> Any:
    """A Gf of the values at `read_target(mesh)`. For a product mesh, their first axis counts the members."""
    library, name = library_of(mesh), type(mesh).__name__
    values = np.ascontiguousarray(values, complex)
    if is_dcorelib(mesh):
        indices = [str(i) for i in range(values.shape[-1] if values.ndim > 1 else 1)]
        return getattr(library, name.replace("Mesh", "Gf") if name.endswith("Freq") else "Gf")(
            mesh=mesh,
            data=values,
            target_shape=values.shape[1:],
            indices=indices,
            statistic=getattr(mesh, "statistic", "Fermion"),
        )
    if name == "MeshDLR":
        values = _dlr_coefficients(mesh, values, position=int(product is not None))
    if product is not None:
        if any(isinstance(other, dict) for other in product.meshes):
            raise InputError("this fit was loaded without TRIQS's meshes; read it with HDFArchive instead")
        meshes = list(product.meshes)
        meshes.insert(product.position, mesh)
        mesh, values = library.MeshProduct(*meshes), np.ascontiguousarray(product.unflatten(values))
    return library.Gf(mesh=mesh, data=values)


def _dlr_coefficients(mesh: Any, values: Array, position: int) -> Array:
    """From values at the Matsubara nodes, which run along this axis. All others go into one matrix."""
    library, values = library_of(mesh), np.moveaxis(values, position, 0)
    columns = np.ascontiguousarray(values.reshape(len(values), -1, 1))
    coefficients = library.make_gf_dlr(library.Gf(mesh=dlr_frequency_mesh(mesh), data=columns))
    return np.moveaxis(np.array(coefficients.data).reshape(-1, *values.shape[1:]), 0, position)


def build_blocks(blocks: Blocks[Any]) -> Any:
    """The inverse of `blocks_of`."""
    gfs = blocks.items
    if None in gfs:
        gfs[None].name = blocks.name
        return gfs[None]
    library = library_of(next(iter(gfs.values())))
    first, second = pair_names(gfs)
    if not first:
        return library.BlockGf(name_list=list(gfs), block_list=list(gfs.values()), name=blocks.name)
    if not hasattr(library, "Block2Gf"):
        raise InputError("dcorelib has no Block2Gf; pass a TRIQS mesh, or take the blocks one by one")
    return library.Block2Gf(first, second, [[gfs[a, b] for b in second] for a in first], name=blocks.name)
