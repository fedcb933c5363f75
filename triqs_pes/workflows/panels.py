"""The panels of a figure. Each function draws on axes that it is given."""

from math import isqrt
from typing import Any

import numpy as np

from ..numerics.linalg.hermitian import Array
from ..numerics.problem.conventions import trace
from ..results.access import diagonal_at, parts_of, record_of
from ..results.containers import FitBatch
from ..results.fit import Fit
from ..results.responses import inverse_temperature, structure_factor
from .draws import central_band, draws_of
from .spectra import spectral_diagonal

MOST_ORBITALS_DRAWN = 7  # an f shell; of more orbitals, the trace is drawn
BOUND_POINTS = 61  # each costs two optimisations
OPACITY = 0.3
# The share of a map within its colour scale, so that one sharp peak does not darken the rest.
UNSATURATED = 0.998
DATA_MARGIN = 0.3  # of the fit's range; a noisy tail may leave the panel
POLE_REACH = 0.03  # of the window, to each side
POLE_HEIGHT = 5  # A peak within that reach counts as a pole if it is so many times as high as all the rest.
AXIS_LABELS = {"frequency": "Matsubara frequency", "time": "τ", "legendre": "Legendre order"}
SYMBOLS = {"self_energy": "Σ", "hybridization": "Δ", "susceptibility": "χ"}


class Curves:
    """The diagonal entries of a fit along a line z = ω + iη, or their sum, with the bands of its draws."""

    def __init__(self, fit: Fit, z: Array, label: str = "", as_trace: bool = False) -> None:
        self._fit, self._z, self._draws = fit, z, draws_of(fit)
        values = diagonal_at(fit, z)
        count = values.shape[1]
        self._is_trace = count > (1 if as_trace else MOST_ORBITALS_DRAWN)
        self._values = self._shown(values)
        names = [f"orbital {i}" for i in range(count)] if count > 1 else [""]
        if record_of(fit).index_order is not None and count > 1:
            names = [f"pair {divmod(i, isqrt(count))}" for i in range(count)]
        self._labels = [f"{label} {name}".strip() for name in (["trace"] if self._is_trace else names)]

    def draw_spectrum(self, axis: Any, bounds: bool) -> None:
        sign = parts_of(self._fit)[0].sign  # so that a bosonic spectrum is positive at ω > 0
        band = sign * central_band(self._draws, self._z, self._is_trace) if self._draws else None
        lines = self._draw(axis, sign * spectral_diagonal(self._values), band)
        if bounds:
            omega = np.linspace(self._z[0].real, self._z[-1].real, BOUND_POINTS)
            limits = self._fit.bounds(omega, eta=self._z[0].imag)
            low, high = (sign * self._shown(limit.reshape(len(omega), -1)) for limit in limits)
            shade(axis, lines, omega, low, high, OPACITY / 2)
        symbol = SYMBOLS.get(self._fit.kind, "G")
        axis.set_ylabel(f"−Im {symbol} / π" if sign > 0 else f"Im {symbol} / π")

    def draw_real_part(self, axis: Any) -> None:
        band = central_band(self._draws, self._z, self._is_trace, real=True) if self._draws else None
        self._draw(axis, self._values.real, band)
        axis.set_ylabel("Re Σ")

    def draw_data(self, axis: Any) -> None:
        """The data as dots and the fit as lines: the imaginary part at frequencies, and else the real one."""
        points, residuals, _ = self._fit.residuals()
        samples = record_of(self._fit).diagonal
        name, part = ("Im Σ", np.imag) if samples.axis.domain == "frequency" else ("Σ", np.real)
        data, fitted = (part(self._shown(values)) for values in (samples.data, samples.data - residuals))
        for line, dots in zip(axis.plot(points, fitted), data.T, strict=True):
            axis.plot(points, dots, ".", markersize=3, color=line.get_color())
        low, high = min(fitted.min(), 0), max(fitted.max(), 0)
        if margin := DATA_MARGIN * (high - low):
            axis.set_ylim(low - margin, high + margin)
        _label_points(axis, points, samples.axis.domain)
        axis.set_ylabel(name)
        axis.set_title("the data (dots) and the fit", loc="left")

    def _shown(self, diagonals: Array) -> Array:
        return diagonals.sum(axis=1, keepdims=True) if self._is_trace else diagonals

    def _draw(self, axis: Any, curves: Array, band: Array | None) -> list[Any]:
        omega, shown_before = self._z.real, axis.dataLim.frozen()
        lines = [
            axis.plot(omega, y, label=name or None)[0] for y, name in zip(curves.T, self._labels, strict=True)
        ]
        if band is not None:
            shade(axis, lines, omega, band[0], band[1], OPACITY)
        if (self._fit.kind, self._fit.spectrum) == ("self_energy", "continuous"):
            _let_a_pole_leave(axis, shown_before, omega, curves)
        axis.set(xlabel="ω", xlim=(omega[0], omega[-1]))
        if any(self._labels):
            axis.legend(fontsize="small")
        return lines


def _let_a_pole_leave(axis: Any, shown_before: Any, omega: Array, curves: Array) -> None:
    """Scale the axes to the bands of a Mott self-energy, since its pole would flatten all other curves."""
    top = omega[np.abs(curves - np.median(curves, axis=0)).max(axis=1).argmax()]
    rest = curves[np.abs(omega - top) > POLE_REACH * (omega[-1] - omega[0])]
    if np.ptp(curves) > POLE_HEIGHT * np.ptp(rest) > 0:
        low, high = rest.min(), rest.max()
        room = DATA_MARGIN * (high - low)
        axis.dataLim.set(shown_before)
        axis.update_datalim([(omega[0], max(low - room, curves.min())), (omega[-1], high + room)])
        axis.autoscale_view()


def shade(axis: Any, lines: list[Any], omega: Array, low: Array, high: Array, opacity: float) -> None:
    for line, lower, upper in zip(lines, low.T, high.T, strict=True):
        axis.fill_between(omega, lower, upper, color=line.get_color(), alpha=opacity, linewidth=0)


def _label_points(axis: Any, points: Array, domain: str) -> None:
    if domain == "frequency" and points[0] == 0:
        axis.set_xscale("symlog", linthresh=points[1])
        axis.set_xlim(left=-points[1] / 5)
    elif domain == "frequency":
        axis.set_xscale("log")
    axis.set_xlabel(AXIS_LABELS[domain])


def draw_residual(axis: Any, fit: Fit) -> None:
    points, residual, error = fit.residuals()
    domain = record_of(fit).diagonal.axis.domain
    for values, style, name in ((np.abs(residual), ".", "|data − fit|"), (error, "-", "noise")):
        size = np.sqrt((values**2).mean(axis=1))
        axis.plot(points, size, style, markersize=3, label=name)
    if error.any():
        axis.set_yscale("log")
    _label_points(axis, points, domain)
    axis.set_title(f"{fit.kind}, {fit.spectrum}, χ² = {fit.chi2:.2g}", loc="left")
    axis.legend(fontsize="small")


def draw_map(axis: Any, batch: FitBatch, z: Array) -> None:
    fits = {index: fit for index, fit in enumerate(batch) if fit is not None}
    imaginary = record_of(fits[min(fits)]).diagonal.axis
    has_structure_factor = imaginary.boson and inverse_temperature(imaginary) is not None
    totals = np.ma.masked_all((len(z), len(batch)))
    for index, fit in fits.items():
        if has_structure_factor:
            totals[:, index] = trace(structure_factor(parts_of(fit), record_of(fit), z.real, z[0].imag)).real
        else:
            totals[:, index] = parts_of(fit)[0].sign * spectral_diagonal(diagonal_at(fit, z)).sum(axis=1)
    quantity = "S(q, ω)" if has_structure_factor else "Im χ(q, ω) / π" if imaginary.boson else "A(k, ω)"
    extent = (-0.5, len(batch) - 0.5, z[0].real, z[-1].real)
    top = np.quantile(totals.compressed(), UNSATURATED)
    image = axis.imshow(totals, origin="lower", aspect="auto", extent=extent, cmap="magma", vmax=top)
    axis.figure.colorbar(image, ax=axis, label=quantity)
    axis.set(xlabel=_member(batch), ylabel="ω")


def draw_chi2(axis: Any, batch: FitBatch) -> None:
    axis.plot([np.nan if fit is None else fit.chi2 for fit in batch], ".")
    axis.set(xlabel=_member(batch), ylabel="χ² per point")


def _member(batch: FitBatch) -> str:
    return "q-point" if any(fit is not None and fit.statistic == "boson" for fit in batch) else "k-point"
