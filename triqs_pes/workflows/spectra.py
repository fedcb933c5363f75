"""Spectral functions, and the window in which to look at them."""

from collections.abc import Iterable
from statistics import median_low
from typing import Any

import numpy as np

from ..errors import InputError
from ..inputs.options import check_count
from ..inputs.validation import numeric
from ..numerics.linalg.hermitian import Array, dagger
from ..objects.building import broadened
from ..results.access import record_of
from ..results.containers import AnyFit, by_block
from ..results.fit import Fit
from ..results.window import window_of

DEFAULT_POINTS, MAX_REAL_POINTS = 2001, 1_000_000
FAR_WIDER = 10  # a mesh so much wider than a continuum leaves it only 200 of the default points


def all_fits(fit: AnyFit) -> list[Fit]:
    blocks = by_block(fit).items.values()
    return [member for block in blocks for member in ([block] if isinstance(block, Fit) else block) if member]


def common_window(fits: Iterable[Fit]) -> tuple[float, float]:
    """A range that shows all sound fits. A doubtful one may double it, but cannot spoil it for the others.

    A fit is doubtful if it has warnings, lies beyond the frequencies of its data, or is far wider than
    the typical continuum. The fit of median width always counts as sound.
    """
    fits = list(fits)
    fits = [fit for fit in fits if len(fit.poles)] or fits  # a zero or a constant fits into any window
    windows = np.array([window_of(fit) for fit in fits])
    reaches = np.abs(windows).max(axis=1)
    typical = median_low(reaches[[fit.spectrum == "continuous" for fit in fits]].tolist() or [np.inf])
    sound = [
        reach
        for fit, reach in zip(fits, reaches, strict=True)
        if not fit.warnings and reach < min(2 * record_of(fit).diagonal.axis.highest, FAR_WIDER * typical)
    ]
    limit = 2 * max([*sound, median_low(reaches)])
    return float(max(windows.min(), -limit)), float(min(windows.max(), limit))


def real_line(window: Any, points: int, eta: float | None) -> Array:
    """Evenly spaced points ω + iη across the window."""
    if (ends := numeric("window", window)).shape != (2,) or np.iscomplexobj(ends):
        raise InputError(f"window is {window!r}; pass its two ends, the lower one first")
    low, high = window
    if not -np.inf < low < high < np.inf:
        raise InputError(f"the window is {low} to {high}; pass two finite ends, the lower one first")
    check_count("the number of real frequencies", points, least=2)
    if points > MAX_REAL_POINTS:
        raise InputError(f"{points} real frequencies exceed the limit of {MAX_REAL_POINTS}; pass fewer")
    return broadened(np.linspace(low, high, points), eta)


def spectral_matrix(values: Array) -> Array:
    """i (G - G^†) / 2π as (n, d, d), from numbers (n,), diagonals (n, d) or matrices (n, d, d)."""
    matrices = values.reshape(-1, 1, 1) if values.ndim == 1 else values
    if matrices.ndim == 2:
        matrices = matrices[..., None] * np.eye(matrices.shape[1])
    return 1j * (matrices - dagger(matrices)) / (2 * np.pi)


def spectral_diagonal(values: Array) -> Array:
    """The diagonal of `spectral_matrix`, as (n, d)."""
    diagonal = np.einsum("nii->ni", values) if values.ndim == 3 else values.reshape(len(values), -1)
    return -diagonal.imag / np.pi


def spectral_distance(values: Iterable[Array], exact: Iterable[Array]) -> float:
    """The L1 distance of the spectral matrices of some blocks, relative to the exact ones."""
    pairs = [(spectral_matrix(v), spectral_matrix(e)) for v, e in zip(values, exact, strict=True)]
    distance = sum(np.linalg.norm(v - e, axis=(1, 2)).sum() for v, e in pairs)
    return float(
        distance / max(sum(np.linalg.norm(e, axis=(1, 2)).sum() for _, e in pairs), np.finfo(float).tiny)
    )
