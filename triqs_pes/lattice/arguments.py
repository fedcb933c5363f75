"""Check what a user hands to a lattice."""

import warnings
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from ..errors import FitWarning, InputError
from ..numerics.linalg.hermitian import Array, dagger, hermitian_part
from ..objects.library import is_a
from ..objects.reading import is_green_function, is_real_mesh, mesh_values
from ..results.containers import FitBatch
from ..results.fit import Fit
from ..sampled import BlockName, label, naming
from .embedding import Place

K_MESHES = ("MeshBrZone", "MeshBrillouinZone")
# Relative to the largest entry. Wannier90 writes hoppings with six decimals, and thousands of them add up.
HERMITIAN_WITHIN = 1e-4


def finite_array(name: str, value: Any) -> Array:
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.empty(0)
    if array.dtype.kind not in "iufc" or not array.size or not np.isfinite(array).all():
        raise InputError(f"{name} must hold finite numbers; it is {type(value).__name__} {value!r:.60}")
    return array


def real_number(name: str, value: Any) -> float:
    if isinstance(value, np.ndarray) and value.size == 1:  # such as the constant of a 1x1 fit
        value = value.item()
    if not (isinstance(value, Real) and np.isfinite(float(value))):
        raise InputError(f"{name} is {value!r}; pass one finite real number")
    return float(value)


def read_hamiltonian(h_k: Any) -> Array:
    """As (k, d, d)."""
    if is_green_function(h_k):
        if not is_a(h_k, "Gf"):
            raise InputError("h_k has blocks; make one Lattice for each, and pass it that block's fit")
        if (mesh := type(h_k.mesh).__name__) not in K_MESHES:
            raise InputError(f"h_k is on a {mesh}; pass a Gf on a mesh of k alone, a MeshBrZone")
        h_k = h_k.data
    array = finite_array("h_k", h_k)
    array = array.reshape(-1, 1, 1) if array.ndim == 1 else array
    if array.ndim != 3 or array.shape[1] != array.shape[2]:
        raise InputError(f"h_k has the shape {array.shape}; pass (k, d, d), or (k,) for one band")
    return _hermitian("h_k", array)


def read_double_counting(dc: Any, size: int) -> Array | dict[BlockName, Array]:
    if isinstance(dc, Mapping):
        return {name: _matrix(f"dc[{name!r}]", value, size) for name, value in dc.items()}
    return _matrix("dc", dc, size)


def read_weights(weights: Any, count: int) -> Array:
    """Scaled to a sum of 1."""
    array = np.ones(count) if weights is None else finite_array("weights", weights)
    if array.shape != (count,):
        raise InputError(f"weights has the shape {array.shape}; pass one for each of the {count} k-points")
    if np.iscomplexobj(array) or array.min() < 0 or not array.any():
        raise InputError("weights must be real, not negative, and not all zero")
    return array / array.sum()


def read_points(name: str, points: Any) -> Array:
    """Frequencies, from an array or a mesh."""
    if (mesh := type(points).__name__).startswith("Mesh"):
        if not (is_real_mesh(points) or mesh.endswith("ImFreq")):
            raise InputError(f"{name} is a {mesh}; pass frequencies, as an array or a mesh")
        if getattr(points, "statistic", None) == "Boson" and not is_real_mesh(points):
            raise InputError(f"{name} is a bosonic mesh; pass a fermionic one")
        return mesh_values(points).real if is_real_mesh(points) else mesh_values(points)
    return finite_array(name, points)


def fits_by_impurity(name: str, fits: Any) -> list[dict[BlockName, Fit]]:
    """From a fit, a mapping of fits by block, or a list of these."""
    impurities: list[dict[BlockName, Fit]] = [
        dict(impurity) if isinstance(impurity, Mapping) else {None: impurity}
        for impurity in (fits if isinstance(fits, list | tuple) else [fits])
    ]
    if not impurities or not all(impurities):
        raise InputError(f"{name} holds no fit; pass the result of `fit`, or a draw")
    for block, fit in (item for impurity in impurities for item in impurity.items()):
        with naming(block):
            if isinstance(fit, FitBatch):
                raise InputError(f"{name} depends on k, but Lattice takes only local functions")
            if not isinstance(fit, Fit):
                raise InputError(f"{name} is a {type(fit).__name__}; pass the result of `fit`, or a draw")
            if fit.statistic == "boson":
                raise InputError(f"{name} is bosonic; pass the fit of a fermionic function")
    return impurities


def nested_like(fits: Any, results: Mapping[Place, Any]) -> Any:
    """The results in the same lists and dicts as the fits that `fits_by_impurity` was given."""

    def of(index: int, impurity: Any) -> Any:
        if isinstance(impurity, Mapping):
            return {name: results[index, name] for name in impurity}
        return results[index, None]

    if isinstance(fits, Sequence):
        return [of(index, impurity) for index, impurity in enumerate(fits)]
    return of(0, fits)


def check_self_energy(fit: Fit, block: BlockName, size: int) -> None:
    shape = np.shape(fit.constant)
    if shape not in ((size, size), (size,)) and (shape, size) != ((), 1):
        found = "x".join(map(str, shape)) or "a scalar"
        raise InputError(
            f"{label(block)}Σ is {found}, but the lattice has {size}x{size} there; "
            "pass a Σ of all those orbitals"
        )
    if fit.kind == "green":
        message = "sigma was fitted as a Green's function; if it is a self-energy, pass kind='self_energy'"
        warnings.warn(label(block) + message, FitWarning, stacklevel=5)


def as_matrices(values: Array) -> Array:
    """From numbers (n,), diagonals (n, d) or matrices to (n, d, d)."""
    if values.ndim == 3:
        return values
    diagonals = values.reshape(len(values), -1)
    return diagonals[..., None] * np.eye(diagonals.shape[1])


def _matrix(name: str, value: Any, size: int) -> Array:
    array = finite_array(name, value)
    if array.shape not in ((), (size,), (size, size)):
        raise InputError(
            f"{name} has the shape {array.shape}; pass a number, {size} diagonal entries, "
            f"or a {size}x{size} matrix"
        )
    return _hermitian(name, array if array.ndim == 2 else array * np.eye(size))


def _hermitian(name: str, matrices: Array) -> Array:
    if (defect := np.abs(matrices - dagger(matrices)).max()) > HERMITIAN_WITHIN * np.abs(matrices).max():
        raise InputError(f"{name} differs from its adjoint by up to {defect:.3g}; pass a Hermitian one")
    return hermitian_part(matrices)
