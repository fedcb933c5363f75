"""Read the option `prior` as a non-negative spectrum on the real axis."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..numerics.linalg.hermitian import Array, hermitian_part
from ..numerics.problem.conventions import trace
from ..objects.library import is_a
from ..objects.reading import is_real_mesh, mesh_values
from .validation import finite

NEGATIVE_SHARE = 0.01  # of the weight; a smearing or a tetrahedron method leaves less below zero
FORMS = "pass (omega, A), a Gf on real frequencies, or an earlier fit"


def read_prior(given: Any, boson: bool) -> tuple[Array, Array]:
    """Ascending frequencies, and the spectrum there, with the sign that makes its trace positive."""
    omega, spectrum = _as_pair(given)
    omega, spectrum = finite("the omega of prior", omega), finite("the A of prior", spectrum)
    if omega.ndim != 1 or len(omega) < 2 or np.any(omega.imag):
        raise InputError("the omega of prior must be a list of at least two real frequencies")
    if spectrum.shape[:1] != omega.shape or spectrum.ndim > 3 or len(set(spectrum.shape[1:])) > 1:
        raise InputError(
            f"prior has {len(omega)} frequencies, but its A has the shape {spectrum.shape}; pass a number, "
            "a diagonal or a matrix for each frequency"
        )
    order = np.argsort(omega.real)
    omega, spectrum = omega.real[order].astype(float), spectrum[order]
    if not np.diff(omega).all():
        raise InputError("the omega of prior holds a frequency twice; pass each once")
    total = trace(spectrum)
    if np.abs(total.imag).sum() > NEGATIVE_SHARE * np.abs(total.real).sum():
        raise InputError("the A of prior is complex; pass the spectrum, -Im G / π, and not G")
    return omega, (_sign(omega, total.real, boson) * spectrum.T).T


def spectrum_of_green(values: Array) -> Array:
    """From G on the real axis, as numbers, diagonals or matrices. More indices are summed to a trace."""
    if values.ndim == 3:
        return hermitian_part(1j * values) / np.pi
    return -(values if values.ndim < 3 else trace(values)).imag / np.pi


def _as_pair(given: Any) -> tuple[Any, Any]:
    if is_a(given, "Gf"):
        if not is_real_mesh(given.mesh):
            raise InputError(f"prior is a Gf on a {type(given.mesh).__name__}; {FORMS}")
        return mesh_values(given.mesh).real, spectrum_of_green(np.asarray(given.data))
    if not isinstance(given, tuple | list | np.ndarray) or getattr(given, "ndim", 1) == 0 or len(given) != 2:
        raise InputError(f"prior is a {type(given).__name__} that is no pair; {FORMS}")
    return given[0], given[1]


def _sign(omega: Array, spectrum: Array, boson: bool) -> Array | int:
    if not spectrum.any():
        raise InputError("the A of prior is zero everywhere; pass a spectrum, or leave prior out")
    # A bosonic spectrum changes its sign at ω = 0, and both conventions for that sign are in use.
    signs = (1, np.sign(omega), -np.sign(omega)) if boson else (1,)
    steps = np.gradient(omega)
    for sign in signs:
        if np.maximum(-sign * spectrum, 0) @ steps <= NEGATIVE_SHARE * (np.abs(spectrum) @ steps):
            return sign
    raise InputError("the A of prior is negative in places; pass a spectrum, such as -Im G / π")
