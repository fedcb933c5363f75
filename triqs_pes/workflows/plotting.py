"""Figures. They are built without pyplot, so they need no display and leave no global state."""

from math import isqrt
from typing import Any

import numpy as np

from ..errors import InputError
from ..numerics.linalg.hermitian import Array
from ..numerics.problem.conventions import trace
from ..results.access import diagonal_at, parts_of, record_of
from ..results.containers import STORED_CLASSES, FitBatch, by_block
from ..results.fit import Fit
from ..results.responses import inverse_temperature, structure_factor
from .draws import central_band, draws_of
from .spectra import DEFAULT_POINTS, all_fits, common_window, real_line, spectral_diagonal

MOST_ORBITALS_DRAWN = 7  # an f shell; of more orbitals, the trace is drawn
BOUND_POINTS = 61  # each costs two optimisations
OPACITY = 0.3
# The share of a map within its colour scale, so that one sharp peak does not darken the rest.
UNSATURATED = 0.998
AXIS_LABELS = {"frequency": "Matsubara frequency", "time": "τ", "legendre": "Legendre order"}


def new_figure(rows: int, columns: int) -> tuple[Any, Any]:
    try:
        from matplotlib.figure import Figure
    except ModuleNotFoundError:
        raise InputError("plots need matplotlib; install it, or triqs_pes[plot]") from None
    figure = Figure(figsize=(5.5 * columns, 3 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def plain(name: Any) -> str:
    """A block's name as text that matplotlib will not take for mathematics."""
    return "" if name is None else str(name).replace("$", r"\$")


def plot(
    fit: Any, *, window: tuple[float, float] | None = None, eta: float | None = None, bounds: bool = False
) -> Any:
    """A matplotlib Figure with the spectrum of each block, and its residual beside the noise.

    The shaded band holds 90% of the draws (:meth:`Fit.draw`). A large matrix has none, because each of
    its draws costs a whole fit. ``bounds=True`` also shades :meth:`Fit.bounds`, more faintly; choose an
    ``eta`` as wide as the features that you ask about.

    A batch is drawn as a map of the trace of A(k, ω), or of S(q, ω) for bosons.
    """
    if not isinstance(fit, STORED_CLASSES):
        raise InputError(f"expected a fit, but got a {type(fit).__name__}; pass the result of `fit`")
    z = real_line(window or common_window(all_fits(fit)), DEFAULT_POINTS, eta)
    blocks = by_block(fit).items
    figure, axes = new_figure(len(blocks), 2)
    for (left, right), (name, block) in zip(axes, blocks.items(), strict=True):
        if isinstance(block, FitBatch):
            _draw_batch(left, right, block, z)
        else:
            _draw_spectrum(left, block, z, bounds)
            _draw_residual(right, block)
        left.set_title(f"{plain(name)}  η = {z[0].imag:.2g}".strip(), loc="left")
    return figure


def _draw_spectrum(axis: Any, fit: Fit, z: Array, bounds: bool) -> None:
    sign = parts_of(fit)[0].sign  # so that a bosonic spectrum is positive at ω > 0
    spectra = sign * spectral_diagonal(diagonal_at(fit, z))
    count = spectra.shape[1]
    if count > MOST_ORBITALS_DRAWN:
        axis.plot(z.real, spectra.sum(axis=1), "k", label="trace")
    else:
        paired = record_of(fit).index_order is not None
        names = [f"pair {divmod(i, isqrt(count))}" if paired else f"orbital {i}" for i in range(count)]
        axis.plot(z.real, spectra, label=names if count > 1 else None)
    if draws := draws_of(fit):
        low, high = sign * central_band(draws, z, trace=count > MOST_ORBITALS_DRAWN)
        _shade(axis, z.real, low, high, opacity=OPACITY)
    if bounds:
        omega = np.linspace(z[0].real, z[-1].real, BOUND_POINTS)
        low, high = (sign * limit.reshape(len(omega), -1) for limit in fit.bounds(omega, eta=z[0].imag))
        if count > MOST_ORBITALS_DRAWN:
            low, high = low.sum(axis=1, keepdims=True), high.sum(axis=1, keepdims=True)
        _shade(axis, omega, low, high, opacity=OPACITY / 2)
    symbol = {"self_energy": "Σ", "hybridization": "Δ", "susceptibility": "χ"}.get(fit.kind, "G")
    quantity = f"−Im {symbol} / π" if sign > 0 else f"Im {symbol} / π"
    axis.set(xlabel="ω", ylabel=quantity, xlim=(z[0].real, z[-1].real))
    if count > 1:
        axis.legend(fontsize="small")


def _shade(axis: Any, omega: Array, low: Array, high: Array, opacity: float) -> None:
    for line, lower, upper in zip(axis.lines, low.T, high.T, strict=True):
        axis.fill_between(omega, lower, upper, color=line.get_color(), alpha=opacity, linewidth=0)


def _draw_residual(axis: Any, fit: Fit) -> None:
    points, residual, error = fit.residuals()
    domain = record_of(fit).diagonal.axis.domain
    for values, style, name in ((np.abs(residual), ".", "|data − fit|"), (error, "-", "noise")):
        size = np.sqrt((values**2).mean(axis=1))
        axis.plot(points, size, style, markersize=3, label=name)
    if error.any():
        axis.set_yscale("log")
    if domain == "frequency" and points[0] == 0:
        axis.set_xscale("symlog", linthresh=points[1])
        axis.set_xlim(left=-points[1] / 5)
    elif domain == "frequency":
        axis.set_xscale("log")
    axis.set_xlabel(AXIS_LABELS[domain])
    axis.set_title(f"{fit.kind}, {fit.spectrum}, χ² = {fit.chi2:.2g}", loc="left")
    axis.legend(fontsize="small")


def _draw_batch(left: Any, right: Any, batch: FitBatch, z: Array) -> None:
    fits = {index: fit for index, fit in enumerate(batch) if fit is not None}
    axis = record_of(fits[min(fits)]).diagonal.axis
    has_structure_factor = axis.boson and inverse_temperature(axis) is not None
    totals = np.ma.masked_all((len(z), len(batch)))
    for index, fit in fits.items():
        if has_structure_factor:
            totals[:, index] = trace(structure_factor(parts_of(fit), record_of(fit), z.real, z[0].imag)).real
        else:
            totals[:, index] = parts_of(fit)[0].sign * spectral_diagonal(diagonal_at(fit, z)).sum(axis=1)
    quantity = "S(q, ω)" if has_structure_factor else "Im χ(q, ω) / π" if axis.boson else "A(k, ω)"
    extent = (-0.5, len(batch) - 0.5, z[0].real, z[-1].real)
    top = np.quantile(totals.compressed(), UNSATURATED)
    image = left.imshow(totals, origin="lower", aspect="auto", extent=extent, cmap="magma", vmax=top)
    left.figure.colorbar(image, ax=left, label=quantity)
    member = "q-point" if axis.boson else "k-point"
    left.set(xlabel=member, ylabel="ω")
    right.plot([np.nan if fit is None else fit.chi2 for fit in batch], ".")
    right.set(xlabel=member, ylabel="χ² per point")
