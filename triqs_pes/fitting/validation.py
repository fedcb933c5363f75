"""Turn what the user passed into `Samples`, or say what is wrong with it."""

from typing import Any

import numpy as np

from ..errors import InputError
from ..numerics.axes import Axis
from ..numerics.hermitian import Array, dagger, hermitian_part
from ..numerics.samples import Samples
from .options import Options, check_choice

MAX_ORBITALS = 20
MAX_POINTS = 2_000_000
MAX_COVARIANCE_POINTS = 5_000
FEWEST_POINTS = 3
MAGNITUDES = (1e-60, 1e60)  # their fourth powers, over the precision, must stay finite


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


def frequency_axis(iw: Any, statistic: Any) -> Axis:
    statistic = statistic.lower() if isinstance(statistic, str) else statistic
    check_choice("statistic", statistic, ("fermion", "boson"))
    points = numeric("iw", iw)
    if points.ndim != 1:
        raise InputError(f"iw has the shape {points.shape}; pass a one-dimensional array")
    _check_length(len(points))
    points = finite("iw", points)
    if np.any(np.abs(points.real) > 1e-9 * np.abs(points) + 1e-14 * np.abs(points).max(initial=0)):
        raise InputError("iw has points off the imaginary axis; pass 1j * omega_n")
    return Axis("frequency", points.imag.astype(float), statistic == "boson")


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
    if len(shape) == 2 and not diagonal:
        raise InputError(
            f"the data have the shape {shape}; pass (n,) or (n, d, d), or diagonal=True for (n, d)"
        )
    if len(shape) > 3 or 0 in shape[1:] or (len(shape) == 3 and shape[1] != shape[2]):
        raise InputError(f"each point has the shape {shape[1:]}; pass numbers or square matrices")
    if len(shape) == 3 and shape[1] > MAX_ORBITALS and not diagonal:
        raise InputError(
            f"a {shape[1]}x{shape[1]} block exceeds the limit of {MAX_ORBITALS}x{MAX_ORBITALS} for full "
            "matrices; pass diagonal=True"
        )


def make_samples(axis: Axis, data: Array, options: Options) -> Samples:
    check_shape(axis, data.shape, options.diagonal)
    if axis.domain == "frequency" and not axis.boson and np.any(axis.points == 0):
        raise InputError(
            "a fermionic function has no point at frequency 0; pass statistic='boson', or drop it"
        )
    error, covariance = _read_error(options.error, data.shape)

    def arrange(array: Array) -> Array:
        if options.diagonal and array.ndim == 3:
            return np.einsum("nii->ni", array)
        return array.reshape(-1, 1, 1) if array.ndim == 1 else array

    data = finite("the data", arrange(data)).astype(complex)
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
    return _fold(axis, data, error, covariance)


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
        if np.abs(error - dagger(error)).max() > 1e-6 * np.abs(error).max() or np.diag(error).real.min() < 0:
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


def _fold(axis: Axis, data: Array, error: Array | None, covariance: Array | None) -> Samples:
    """Sort the points, mirror negative frequencies by G(-iω) = G(iω)^†, and merge what coincides."""
    mirrored = axis.points < 0
    order = np.argsort(np.abs(axis.points), kind="stable")
    points, mirrored, data = np.abs(axis.points)[order], mirrored[order], data[order]
    data[mirrored] = dagger(data[mirrored]) if data.ndim == 3 else data[mirrored].conj()
    starts = np.flatnonzero(np.diff(points, prepend=-np.inf) > 1e-7 * points)
    if len(starts) < FEWEST_POINTS:
        raise InputError(
            f"there are only {len(starts)} distinct points, counting ±ω once; pass at least {FEWEST_POINTS}"
        )
    counts = np.diff(starts, append=len(points))
    precision = np.ones((len(points),) + (1,) * (data.ndim - 1))
    if error is not None:
        error = error[order]
        if error.ndim == 3:
            error[mirrored] = error[mirrored].swapaxes(1, 2)
        precision = np.maximum(error.min() / error, 1e-100) ** 2
    shares = precision / np.repeat(np.add.reduceat(precision, starts), counts, axis=0)
    mean = np.add.reduceat(shares * data, starts)
    scatter = data - np.repeat(mean, counts, axis=0)
    _check_halves(
        mean[counts > 1], scatter[starts[counts > 1]], None if error is None else error[starts[counts > 1]]
    )
    # A half that was copied from the other adds no information.
    copies = np.abs(scatter).max() <= 1e-12 * np.abs(data).max()
    folded = Axis(axis.domain, points[starts], axis.boson, axis.beta)
    if error is not None:
        error = np.sqrt(np.add.reduceat(shares ** (1 if copies else 2) * error**2, starts))
    if covariance is None:
        return Samples(folded, mean, error)
    # The errors of the rows follow from the same sorting, mirroring and merging.
    rows = _row_covariance(covariance, axis)
    index = (axis.rows_per_point * order[:, None] + np.arange(axis.rows_per_point)).ravel()
    factors = (
        np.where(mirrored[:, None], [1, -1][: axis.rows_per_point], 1) / np.repeat(counts, counts)[:, None]
    )
    rows = rows[np.ix_(index, index)] * np.outer(factors, factors)
    rows = rows.reshape(len(points), axis.rows_per_point, len(points), -1)
    rows = np.add.reduceat(np.add.reduceat(rows, starts), starts, axis=2).reshape(
        axis.rows_per_point * len(starts), -1
    )
    error = np.sqrt(np.diag(rows).reshape(len(starts), -1).sum(axis=1))
    if not np.all(error > 0) or np.linalg.eigvalsh(rows)[0] < -1e-6 * error.max() ** 2:
        raise InputError("the covariance is not positive; pass one that is, or standard deviations")
    sigma = folded.per_row(error) / np.sqrt(axis.rows_per_point)
    return Samples(folded, mean, error.reshape(-1, *[1] * (data.ndim - 1)), rows / np.outer(sigma, sigma))


def _row_covariance(covariance: Array, axis: Axis) -> Array:
    count = len(axis.points)
    if axis.domain != "frequency":
        if len(covariance) != count:
            raise InputError(
                f"the covariance has {len(covariance)} rows for {count} points; pass one row for each"
            )
        return covariance.real
    if len(covariance) == count:  # <δ δ*> of noise without a preferred phase
        covariance = np.block([[covariance.real, -covariance.imag], [covariance.imag, covariance.real]]) / 2
    interleave = np.arange(2 * count).reshape(2, count).T.ravel()
    return covariance.real[np.ix_(interleave, interleave)]


def _check_halves(mean: Array, scatter: Array, error: Array | None) -> None:
    low = slice(0, 10)
    if len(mean) == 0:
        return
    size, mismatch = np.linalg.norm(mean[low]), np.linalg.norm(scatter[low])
    noise = 0.0 if error is None else 4 * np.linalg.norm(np.broadcast_to(error[low], mean[low].shape))
    # Noise differs from one frequency to the next; a broken symmetry does not.
    systematic = len(mean) < 3 or np.linalg.norm(np.diff(scatter[low], axis=0)) < mismatch
    if mismatch > max(0.1 * size, noise) and (systematic or mismatch > size):
        raise InputError(
            f"the two halves break G(-iω) = G(iω)^† by {mismatch / max(size, mismatch):.0%}; check the "
            "order of the frequencies and the indices, or pass the positive half alone"
        )


def read_norm(given: Any, size: int, boson: bool) -> Array | None:
    if given is None:
        return None
    norm = finite("norm", given)
    if norm.shape not in ((), (size,), (size, size)):
        raise InputError(f"norm has the shape {norm.shape}; pass a number or a {size}x{size} matrix")
    norm = norm * (1.0 if norm.ndim == 2 else np.eye(size))
    if np.abs(norm - dagger(norm)).max() > 1e-8 * np.abs(norm).max():
        raise InputError("norm is not Hermitian; pass what the spectral weights add up to")
    if not boson and (np.linalg.eigvalsh(norm)[0] < -1e-12 * np.abs(norm).max() or not norm.any()):
        raise InputError(
            "norm is not positive, as the weight of a fermionic spectrum is; pass a positive one"
        )
    return hermitian_part(norm)
