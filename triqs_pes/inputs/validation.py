"""Turn what the user passed into `Samples`, or say what is wrong with it."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..numerics.linalg.hermitian import Array, hermitian_part
from ..numerics.problem.axes import Axis
from ..numerics.problem.conventions import (
    FEWEST_POINTS,
    FLIPPED,
    OFF_AXIS,
    WITHOUT_ZERO,
    PlainAxis,
    is_gapped_fermion,
    is_positive,
    is_real_function,
    matsubara_multiples,
    trace,
)
from ..numerics.problem.samples import Samples
from ..numerics.problem.times import TIME_UNITS, check_beta, plain_times, settle_times
from ..sampled import GRID_ROUNDING
from .covariance import is_hermitian
from .folding import check_enough, fold
from .options import Options, check_choice
from .triangles import check_triangles

DOMAINS = ("frequency", "time", *TIME_UNITS, "legendre")
MAX_ORBITALS = 200  # the time to fit a full matrix grows with the cube of its size
MAX_POINTS = 2_000_000  # more than any solver writes; sorting and binning them takes a few seconds
MAX_COVARIANCE_POINTS = 5_000  # the covariance then takes 0.8 GB
ROUNDING = 1e-12  # relative; what a few operations leave of an exact zero
MAGNITUDES = (1e-60, 1e60)  # the fit takes fourth powers of the data, which must not overflow or underflow
LEAST_VARIANCE_SHARE = 1e-8  # in Re or in Im; a smaller share is rounding, and not an error bar


def numeric(name: str, value: Any) -> Array:
    """The value as an array of numbers, without a copy."""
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
    if beta == np.inf and domain in ("legendre", "tau/beta"):
        raise InputError(f"domain={domain!r} needs a finite beta; at T = 0, pass times or frequencies")
    name = {"frequency": "iw", "legendre": "the list of orders"}.get(domain, "tau")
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
        check_beta(points, beta, statistic == "boson")
    elif np.any(points.imag):
        raise InputError(f"{name} is not real, as domain={domain!r} needs; for iω, leave domain out")
    elif beta == np.inf:
        if np.any(points.real < 0):
            raise InputError("at beta = inf the times cannot be negative; pass those from τ = 0 on")
        domain, points = "time", points.real.astype(float)
    elif domain != "legendre":
        return plain_times(points.real.astype(float), beta, domain, statistic)
    elif np.any((points.real < 0) | (points.real % 1 != 0) | (points.real > MAX_POINTS)):
        raise InputError("Legendre orders are whole numbers from 0; pass those, or another domain")
    else:
        points = points.real.astype(int)
    return PlainAxis(domain, points, statistic == "boson", beta, statistic_stated=statistic is not None)


def read_beta(given: Any) -> float:
    beta = np.asarray(given)
    if beta.ndim or beta.dtype.kind not in "iuf" or not beta > 0:
        raise InputError(f"beta is {given!r}; pass a positive number, or inf for T = 0")
    return float(beta)


def _check_length(count: int) -> None:
    if count > MAX_POINTS:
        raise InputError(f"{count} points exceed the limit of {MAX_POINTS}; leave out the highest ones")


def check_shape(axis: Axis, shape: tuple[int, ...], diagonal: bool) -> None:
    """Refuse data of the wrong shape or of too large a size, before any memory is taken for them."""
    if not shape or shape[0] != len(axis.points):
        raise InputError(
            f"there are {len(axis.points)} points, but the data have the shape {shape}; the points go first"
        )
    check_size(shape, diagonal)


def check_size(shape: tuple[int, ...], diagonal: bool) -> None:
    """The part of `check_shape` that needs no axis, so that a file can be refused before it is read."""
    _check_length(shape[0])
    shape = shape[1:]
    if len(shape) == 1 and not diagonal:
        raise InputError(
            f"each point has the shape {shape}; pass numbers or matrices, or diagonal=True for (n, d)"
        )
    if len(shape) not in (0, 1, 2, 4) or 0 in shape or len(set(shape)) > 1:
        raise InputError(
            f"each point has the shape {shape}; pass numbers, square matrices, or four indices of one length"
        )
    if (size := math.prod(shape[: len(shape) // 2])) > MAX_ORBITALS and not diagonal:
        raise InputError(
            f"a {size}x{size} block exceeds the limit of {MAX_ORBITALS}x{MAX_ORBITALS} for full "
            "matrices; pass diagonal=True (--diagonal)"
        )


def kept_points(axis: Axis, options: Options) -> Array:
    """Which points are left after the cut at `max_frequency`. There must be enough of them."""
    if options.max_frequency is not None and axis.domain != "frequency":
        given = "imaginary time" if axis.domain == "time" else "Legendre coefficients"
        raise InputError(f"max_frequency cuts Matsubara frequencies, but the data are in {given}; drop it")
    kept = np.abs(axis.points) <= (options.max_frequency or np.inf) * (1 + ROUNDING)
    count = len(np.unique(np.abs(axis.points[kept])))
    if count < FEWEST_POINTS and not kept.all():
        raise InputError(
            f"max_frequency = {options.max_frequency:g} leaves {count} of the frequencies, and a fit needs "
            f"{FEWEST_POINTS}; raise it (it is an energy, and not a number of points)"
        )
    check_enough(count)
    return kept


def make_samples(axis: Axis, data: Array, options: Options) -> Samples:
    """Check the data and their errors, and bring them onto one sorted half of the axis."""
    check_shape(axis, data.shape, options.diagonal)
    if data.ndim > 3:
        raise InputError("this call cannot take four indices; contract them with two operators first")
    _check_static(axis, options.static)
    kept, notes = kept_points(axis, options), []
    if not kept.all():
        notes.append(
            f"the {np.sum(~kept)} points beyond max_frequency = {options.max_frequency:g} are left out"
        )

    def arrange(array: Array) -> Array:
        if options.diagonal and array.ndim == 3:
            return np.einsum("nii->ni", array)
        return array.reshape(-1, 1, 1) if array.ndim == 1 else array

    shape, data = data.shape, arrange(data)
    data = finite("data", np.where(kept, data.T, 0).T).astype(complex)
    axis = settle_times(axis, data, options.symmetric, notes)
    if axis.domain == "frequency" and not axis.boson and np.any(axis.points == 0):
        _check_zero_temperature(replace(axis, points=axis.points[kept]), trace(data[kept]))
        kept &= axis.points != 0
        notes.append(WITHOUT_ZERO)
    error, covariance = _read_error(options.error, shape, kept)
    axis, data = replace(axis, points=axis.points[kept]), data[kept]
    _check_magnitude("data", data)
    _check_magnitude("frequencies", axis.points)
    share = None
    if error is not None:
        share = _real_share(error) if axis.domain == "frequency" else None
        error = _standard_deviations(axis, data, arrange(error) if error.ndim > 1 else error)
    elif covariance is not None and axis.domain == "time" and len(covariance) == len(data):
        bars = _standard_deviations(axis, trace(data), np.sqrt(np.diag(covariance).real))
        covariance = covariance.real.astype(float)
        np.fill_diagonal(covariance, bars**2)
    if axis.domain != "frequency" and not axis.boson and is_positive(axis, data):
        if not isinstance(axis, PlainAxis):
            raise InputError(
                "the function has the wrong sign for a fermion, whose G(τ) is negative; flip its sign, or "
                "put it on a bosonic mesh if it is a susceptibility"
            )
        data = -data
        notes.append(f"sign: {FLIPPED}")
    check_triangles(axis, data)
    return replace(fold(axis, data, error, covariance, share), notes=tuple(notes))


def _check_static(axis: Axis, static: Any) -> None:
    if static is not None and not axis.boson:
        raise InputError("only a bosonic function has a static part; drop static, or pass statistic='boson'")
    if (
        static is not None
        and axis.domain == "time"
        and axis.beta == np.inf
        and numeric("static", static).any()
    ):
        raise InputError(
            "a static part adds static / beta to χ(τ), which is nothing at beta = inf; drop static, and "
            "subtract the limit of χ(τ) at long times from the data"
        )


def _check_magnitude(name: str, values: Array) -> None:
    size = np.abs(values).max(initial=0)
    if size and not MAGNITUDES[0] < size < MAGNITUDES[1]:
        raise InputError(f"the {name} are of size {size:.1e}; use a unit that brings them nearer to 1")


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


def _read_error(given: Any, shape: tuple[int, ...], kept: Array) -> tuple[Array | None, Array | None]:
    """The error bars of the kept points, as (n,) or shaped like the data, or else their covariance."""
    if given is None:
        return None, None
    count, error = shape[0], numeric("error", given)
    if error.shape != shape and error.shape in ((count, count), (2 * count, 2 * count)):
        if kept.sum() > MAX_COVARIANCE_POINTS:
            raise InputError(
                f"a covariance is limited to {MAX_COVARIANCE_POINTS} points; pass standard deviations"
            )
        rows = np.tile(kept, len(error) // count)
        covariance = finite("error", error if rows.all() else error[np.ix_(rows, rows)])
        if not is_hermitian(covariance) or np.diag(covariance).real.min() < 0:
            raise InputError(
                "error has the shape of a covariance, but is not symmetric and positive; pass one that is"
            )
        return None, covariance
    if error.shape not in ((), (count,), shape, shape[1:], (count,) + (1,) * (len(shape) - 1)):
        raise InputError(
            f"error has the shape {error.shape}; pass a number, one value for each of the {count} points, "
            f"an array shaped like the data, {shape}, or a covariance"
        )
    return finite(
        "error", np.broadcast_to(error, count if error.shape in ((), (count,)) else shape)[kept]
    ), None


def _standard_deviations(axis: Axis, data: Array, given: Array) -> Array:
    """Positive error bars that broadcast against the data, with one for each point if that is enough.

    A complex error bar holds those of the real and of the imaginary part, as in a Gf.
    """
    error = np.abs(given).astype(float).reshape(given.shape + (1,) * (data.ndim - given.ndim))
    # A value may be exact at τ = 0 and β, or in an entry that is empty. It counts as the most precise one.
    at_end = np.isin(axis.points, (0, axis.beta)) & (axis.domain == "time")
    exact = (at_end & (error <= ROUNDING * error.max(initial=0)).T).T
    if error.shape == data.shape:
        exact |= ~data.any(axis=0) & (error == 0)
    if np.any(given.real < 0) or np.any(given.imag < 0) or not error[~exact].all() or not error.any():
        raise InputError("error holds zero or negative values; pass standard deviations, or none at all")
    error[exact] = error[~exact].min()
    first = error[(slice(None),) + (slice(1),) * (error.ndim - 1)]
    return first if np.all(error == first) else error


def _real_share(error: Array) -> Array | None:
    """The share of each point's variance that lies in the real part, if complex error bars tell it."""
    if not error.imag.any():
        return None
    error = np.einsum("nii->ni", error) if error.ndim == 3 else error.reshape(len(error), -1)
    shares = np.where(error.real * error.imag > 0, np.cos(np.angle(error)) ** 2, 0.5)
    return shares.mean(axis=1).clip(LEAST_VARIANCE_SHARE, 1 - LEAST_VARIANCE_SHARE)


def read_matrix(name: str, given: Any, size: int) -> Array:
    """A matrix, from a matrix, its diagonal, or a number that stands for that multiple of the identity."""
    value = finite(name, given)
    if value.shape not in ((), (size,), (size, size)):
        raise InputError(f"{name} has the shape {value.shape}; pass a number or a {size}x{size} matrix")
    return value * (1.0 if value.ndim == 2 else np.eye(size))


def read_norm(given: Any, size: int, boson: bool) -> Array | None:
    if given is None:
        return None
    norm = read_matrix("norm", given, size)
    if not is_hermitian(norm):
        if np.abs(norm).max() > ROUNDING:
            raise InputError("norm is not Hermitian; pass what the spectral weights add up to")
        norm = np.zeros((size, size))  # A commutator that vanishes leaves rounding without any symmetry.
    if not boson and (np.linalg.eigvalsh(norm)[0] < -ROUNDING * np.abs(norm).max() or not norm.any()):
        raise InputError(
            "norm is not positive, as the weight of a fermionic spectrum is; pass a positive one"
        )
    return hermitian_part(norm)
