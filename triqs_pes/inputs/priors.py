"""Read the option `prior` as one non-negative curve on the real axis."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..numerics.linalg.hermitian import Array
from ..numerics.problem.conventions import trace
from ..objects.library import is_a
from ..objects.reading import is_real_mesh, mesh_values
from .validation import finite

NEGATIVE_SHARE = 0.01  # of the weight; a smearing or a tetrahedron method leaves less below zero
FORMS = "pass (omega, A), a Gf on real frequencies, or an earlier fit"


def read_prior(given: Any, boson: bool) -> tuple[Array, Array]:
    """Ascending frequencies, and the trace of the spectrum there. For bosons it is the absolute value."""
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
    omega, spectrum = omega.real[order].astype(float), trace(spectrum)[order]
    if not np.diff(omega).all():
        raise InputError("the omega of prior holds a frequency twice; pass each once")
    if np.abs(spectrum.imag).sum() > NEGATIVE_SHARE * np.abs(spectrum.real).sum():
        raise InputError("the A of prior is complex; pass the spectrum, -Im G / π, and not G")
    return omega, _non_negative(omega, spectrum.real.astype(float), boson)


def _as_pair(given: Any) -> tuple[Any, Any]:
    if is_a(given, "Gf"):
        if not is_real_mesh(given.mesh):
            raise InputError(f"prior is a Gf on a {type(given.mesh).__name__}; {FORMS}")
        return mesh_values(given.mesh).real, -trace(np.asarray(given.data)).imag / np.pi
    if not isinstance(given, tuple | list | np.ndarray) or getattr(given, "ndim", 1) == 0 or len(given) != 2:
        raise InputError(f"prior is a {type(given).__name__} that is no pair; {FORMS}")
    return given[0], given[1]


def _non_negative(omega: Array, spectrum: Array, boson: bool) -> Array:
    if not spectrum.any():
        raise InputError("the A of prior is zero everywhere; pass a spectrum, or leave prior out")
    # A bosonic spectrum changes its sign at ω = 0, and both conventions for that sign are in use.
    signs = (1, np.sign(omega), -np.sign(omega)) if boson else (1,)
    steps = np.gradient(omega)
    for sign in signs:
        if np.maximum(-sign * spectrum, 0) @ steps <= NEGATIVE_SHARE * (np.abs(spectrum) @ steps):
            return np.maximum(sign * spectrum, 0)
    raise InputError("the A of prior is negative in places; pass a spectrum, such as -Im G / π")
