"""Turn what the user passed into `Samples`, or say what is wrong with it."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..numerics.linalg.hermitian import Array, dagger, hermitian_part
from ..numerics.problem.axes import Axis
from ..numerics.problem.conventions import (
    FLIPPED,
    OFF_AXIS,
    SINGLE_PRECISION,
    WITHOUT_ZERO,
    PlainAxis,
    absolute_times,
    is_gapped_fermion,
    is_positive,
    is_real_function,
    matsubara_multiples,
    trace,
)
from ..numerics.problem.samples import Samples
from .folding import fold
from .options import Options, check_choice
from .triangles import check_triangles

DOMAINS = ("frequency", "time", "legendre")
MAX_ORBITALS = 200  # the pencil of a full matrix takes the cube of its size in time
MAX_POINTS = 2_000_000  # more than any solver writes, and a few seconds to sort and bin
MAX_COVARIANCE_POINTS = 5_000  # its matrix then takes 0.8 GB
ROUNDING = 1e-12  # relative; what a few operations leave of an exact zero
MAGNITUDES = (1e-60, 1e60)  # their fourth powers, over the precision, must stay finite
LEAST_SHARE = 1e-8  # of the variance in Re or Im; a smaller error bar is the rounding of a symmetry
GRID_ROUNDING = 1e-4  # relative; frequencies are seldom typed with fewer than five digits


def numeric(name: str, value: Any) -> Array:
    """As an array, without copying."""
    if np.ma.is_masked(value):
        raise InputError(f"{name} has masked entries; remove those points")
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} is ragged; pass a rectangular array") from None
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name} must hold numbers, but is a {type(value).__name__} of {array.dtype}")
    return array


def finite(name: str, value: Any) -> Array:
    array = numeric(name, value)
    if not np.isfinite(array).all():
        where = f" at index {tuple(np.argwhere(~np.isfinite(array))[0].tolist())}" if array.ndim else ""
        raise InputError(f"{name} holds NaN or infinity{where}; remove or repair those values")
    return array


def make_axis(points: Any, statistic: Any, domain: Any = "frequency", beta: Any = None) -> Axis:
    """The axis of plain arrays: the points iω, the times τ or τ/β, or the Legendre orders."""
    statistic = statistic.lower() if isinstance(statistic, str) else statistic
    if statistic is not None:
        check_choice("statistic", statistic, ("fermion", "boson"))
    check_choice("domain", domain, DOMAINS)
    if beta is None and domain != "frequency":
        raise InputError(f"domain={domain!r} needs the inverse temperature; pass beta")
    beta = 0.0 if beta is None else read_beta(beta)
    name = {"frequency": "iw", "time": "tau", "legendre": "the list of orders"}[domain]
    points = numeric(name, points)
    if points.ndim != 1:
        raise InputError(f"{name} has the shape {points.shape}; pass a one-dimensional array")
    _check_length(len(points))
    points = finite(name, points)
    if domain == "frequency":
        if np.any(np.abs(points.real) > OFF_AXIS * np.abs(points) + ROUNDING * np.abs(points).max(initial=0)):
            raise InputError(
                "iw has points off the imaginary axis; pass 1j * omega_n, or domain='time' or 'legendre'"
            )
        points = points.imag.astype(float)
    elif np.any(points.imag):
        raise InputError(f"{name} is not real, as domain={domain!r} needs; for iω, leave domain out")
    elif domain == "time":
        points = absolute_times(points.real.astype(float), beta)
    elif np.any((points.real < 0) | (points.real % 1 != 0) | (points.real > MAX_POINTS)):
        raise InputError("Legendre orders are whole numbers from 0; pass those, or another domain")
    else:
        points = points.real.astype(int)
    return PlainAxis(domain, points, statistic == "boson", beta, statistic_stated=statistic is not None)


def read_beta(given: Any) -> float:
    beta = np.asarray(given)
    if beta.ndim or beta.dtype.kind not in "iuf" or not 0 < beta < np.inf:
        raise InputError(f"beta is {given!r}; pass a positive number")
    return float(beta)


def _check_length(count: int) -> None:
    if count > MAX_POINTS:
        raise InputError(f"{count} points exceed the limit of {MAX_POINTS}; pass fewer of the high ones")


def check_shape(axis: Axis, shape: tuple[int, ...], diagonal: bool) -> None:
    """Before anything is allocated."""
    _check_length(len(axis.points))
    if not shape or shape[0] != len(axis.points):
        raise InputError(
            f"there are {len(axis.points)} points, but the data have the shape {shape}; the points go first"
        )
    _check_target(shape[1:], diagonal)


def check_size(shape: tuple[int, ...], diagonal: bool) -> None:
    """Of (points, ...), before they are read from a file."""
    _check_length(shape[0])
    _check_target(shape[1:], diagonal)


def _check_target(shape: tuple[int, ...], diagonal: bool) -> None:
    """The shape of one value."""
    if len(shape) == 1 and not diagonal:
        raise InputError(
            f"each point has the shape {shape}; pass numbers or matrices, or diagonal=True for (n, d)"
        )
    if len(shape) > 2 or 0 in shape or len(set(shape)) > 1:
        raise InputError(f"each point has the shape {shape}; pass numbers or square matrices")
    if len(shape) == 2 and shape[0] > MAX_ORBITALS and not diagonal:
        raise InputError(
            f"a {shape[0]}x{shape[0]} block exceeds the limit of {MAX_ORBITALS}x{MAX_ORBITALS} for full "
            "matrices; pass diagonal=True (--diagonal)"
        )


def make_samples(axis: Axis, data: Array, options: Options) -> Samples:
    check_shape(axis, data.shape, options.diagonal)
    error, covariance = _read_error(options.error, data.shape)
    share = (
        _real_share(options.error, data.shape) if axis.domain == "frequency" and error is not None else None
    )

    def arrange(array: Array) -> Array:
        if options.diagonal and array.ndim == 3:
            return np.einsum("nii->ni", array)
        return array.reshape(-1, 1, 1) if array.ndim == 1 else array

    data = finite("data", arrange(data)).astype(complex)
    for name, size in (
        ("data", np.abs(data).max(initial=0)),
        ("frequencies", np.abs(axis.points).max(initial=0)),
    ):
        if size and not MAGNITUDES[0] < size < MAGNITUDES[1]:
            raise InputError(f"the {name} are of size {size:.1e}; use a unit that brings them nearer to 1")
    if error is not None:
        error = arrange(error)
        if not np.all(error > 0):
            raise InputError("error holds zero or negative values; pass standard deviations, or none at all")
        if np.all(error == error.reshape(len(error), -1)[:, :1].reshape(-1, *[1] * (error.ndim - 1))):
            error = error.reshape(len(error), -1)[:, 0].reshape(-1, *[1] * (data.ndim - 1))
    notes = []
    if axis.domain == "frequency" and not axis.boson and not np.all(kept := axis.points != 0):
        _check_zero_temperature(axis, trace(data))
        axis, data = replace(axis, points=axis.points[kept]), data[kept]
        error, share = (None if array is None else array[kept] for array in (error, share))
        if covariance is not None:
            rows = np.tile(kept, len(covariance) // len(kept))
            covariance = covariance[np.ix_(rows, rows)]
        notes.append(WITHOUT_ZERO)
    if axis.domain != "frequency" and not axis.boson and len(data) and is_positive(axis, data):
        if not isinstance(axis, PlainAxis):
            raise InputError(
                "the function has the wrong sign for a fermion, whose G(τ) is negative; flip its sign, or "
                "put it on a bosonic mesh if it is a susceptibility"
            )
        data = -data
        notes.append(f"sign: {FLIPPED}")
    check_triangles(axis, data)
    return replace(fold(axis, data, error, covariance, share), notes=tuple(notes))


def _check_zero_temperature(axis: Axis, values: Array) -> None:
    """A fermion has a point at ω = 0 only at T = 0. More often, such data are bosonic."""
    if is_real_function(axis.points, values):
        raise InputError(
            "the function is real and has a point at ω = 0, like a boson; pass statistic='boson'"
        )
    unstated = isinstance(axis, PlainAxis) and not axis.statistic_stated
    bosonic_grid = matsubara_multiples(axis.points, GRID_ROUNDING * np.abs(axis.points)) is not None
    if unstated and bosonic_grid and not is_gapped_fermion(axis.points, values):
        raise InputError(
            "the points are bosonic Matsubara frequencies; pass statistic='boson', or statistic='fermion' "
            "if they are an even grid at T = 0"
        )


def _read_error(given: Any, shape: tuple[int, ...]) -> tuple[Array | None, Array | None]:
    """Standard deviations (n,) or shaped like the data; or else a covariance."""
    if given is None:
        return None, None
    count, error = shape[0], numeric("error", given)
    is_covariance = error.shape != shape and error.shape in ((count, count), (2 * count, 2 * count))
    if is_covariance and count > MAX_COVARIANCE_POINTS:
        raise InputError(
            f"a covariance is limited to {MAX_COVARIANCE_POINTS} points; pass standard deviations"
        )
    error = finite("error", error)
    if is_covariance:
        if not _is_hermitian(error) or np.diag(error).real.min() < 0:
            raise InputError(
                "error has the shape of a covariance, but is not symmetric and positive; pass one that is"
            )
        return None, error
    if np.iscomplexobj(error):  # as a Gf holds the errors of the real and the imaginary part
        error = np.where((error.real < 0) | (error.imag < 0), -1, np.abs(error))
    if error.shape in ((), (count,)):
        return np.broadcast_to(error.astype(float), (count,)), None
    if error.shape not in (shape, shape[1:], (count,) + (1,) * (len(shape) - 1)):
        raise InputError(
            f"error has the shape {error.shape}; pass a number, one value for each of the {count} points, "
            f"an array shaped like the data, {shape}, or a covariance"
        )
    return np.broadcast_to(error.astype(float), shape), None


def _real_share(given: Any, shape: tuple[int, ...]) -> Array | None:
    """Of each point's variance, where a complex error holds those of Re and of Im, and both are set."""
    error = np.asarray(given)
    if not (np.iscomplexobj(error) and error.imag.any()):
        return None
    error = error if error.shape == shape[:1] else np.broadcast_to(error, shape)
    error = np.einsum("nii->ni", error) if error.ndim == 3 else error.reshape(shape[0], -1)
    shares = np.where(error.real * error.imag > 0, np.cos(np.angle(error)) ** 2, 0.5)
    return shares.mean(axis=1).clip(LEAST_SHARE, 1 - LEAST_SHARE)


def _is_hermitian(matrix: Array) -> bool:
    return bool(np.abs(matrix - dagger(matrix)).max() <= SINGLE_PRECISION * np.abs(matrix).max())


def read_norm(given: Any, size: int, boson: bool) -> Array | None:
    if given is None:
        return None
    norm = finite("norm", given)
    if norm.shape not in ((), (size,), (size, size)):
        raise InputError(f"norm has the shape {norm.shape}; pass a number or a {size}x{size} matrix")
    norm = norm * (1.0 if norm.ndim == 2 else np.eye(size))
    if not _is_hermitian(norm):
        raise InputError("norm is not Hermitian; pass what the spectral weights add up to")
    if not boson and (np.linalg.eigvalsh(norm)[0] < -ROUNDING * np.abs(norm).max() or not norm.any()):
        raise InputError(
            "norm is not positive, as the weight of a fermionic spectrum is; pass a positive one"
        )
    return hermitian_part(norm)
