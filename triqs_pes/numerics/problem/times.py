"""Whether plain points agree with a stated β, and whether times are τ or τ/β.

Throughout, `values` is the mean of the diagonal entries at ascending `points`.
"""

import warnings
from dataclasses import dataclass, field

import numpy as np

from ...errors import FitWarning, InputError
from ..linalg.hermitian import Array
from .axes import Axis
from .conventions import (
    END_ROUNDING,
    SIGNIFICANT,
    SINGLE_PRECISION,
    PlainAxis,
    matsubara_multiples,
    scatter,
    trace,
)

TIME_UNITS = ("tau", "tau/beta")  # As a domain, each means imaginary time in that unit.
FRACTIONS = "the times are τ/β"
LEAST_LAST_FRACTION = 0.9  # τ/β ends at 1, or at the middle of the last of five or more bins
SAME_BETA = 1e-3  # relative; 38.68 and 38.7 both mean room temperature
LEAST_FEATURE = 0.01  # of a curve's range; a smaller feature proves nothing
FEWEST_FOR_SHAPE = 6  # Fewer points than this show no shape.
END_SHARE = 0.25  # of the points: what counts as one end of a curve
SMOOTHING_ORDER = 4  # of differences: high enough to remove the curve itself from a few points


@dataclass(frozen=True, eq=False)
class UnsettledTimes(PlainAxis):
    """Plain times whose unit was not stated. `settle_times` holds them against the values."""

    given: Array = field(kw_only=True)


def plain_times(given: Array, beta: float, domain: str, statistic: str | None) -> PlainAxis:
    boson, is_stated = statistic == "boson", statistic is not None
    if domain in TIME_UNITS:
        times = absolute_times(given, beta, is_fraction=domain == "tau/beta")
        return PlainAxis("time", times, boson, beta, statistic_stated=is_stated)
    times = absolute_times(given, beta, may_be_fractions(given.max(initial=0), beta))
    return UnsettledTimes("time", times, boson, beta, statistic_stated=is_stated, given=given)


def settle_times(axis: Axis, data: Array, symmetric: bool, notes: list[str]) -> Axis:
    """The axis in the unit that the data show. Any other axis than `UnsettledTimes` stays as it is."""
    if not isinstance(axis, UnsettledTimes):
        return axis
    points, first = np.unique(axis.given, return_index=True)
    values = trace(data).real[first] / data.shape[1]
    if is_fraction := are_fractions(points, values, axis.beta, axis.boson, symmetric):
        notes.append(FRACTIONS)
    times = absolute_times(axis.given, axis.beta, is_fraction)
    return PlainAxis("time", times, axis.boson, axis.beta, statistic_stated=axis.statistic_stated)


def absolute_times(points: Array, beta: float, is_fraction: bool) -> Array:
    """Times between 0 and β. They may end anywhere, as when those that hold only noise were dropped."""
    if len(np.unique(points)) < 2:
        raise InputError("there are too few distinct times; pass more")
    points = beta * points if is_fraction else points
    first, second, before, last = np.unique(points)[[0, 1, -2, -1]]
    if first < -END_ROUNDING * (second - first) or last > beta + END_ROUNDING * (last - before):
        raise InputError(
            f"the times run from {first:g} to {last:g}, outside of 0 to beta = {beta:g}; check beta"
        )
    return np.where(points > beta - END_ROUNDING * (last - before), beta, np.maximum(points, 0))


def may_be_fractions(last_time: float, beta: float) -> bool:
    """Whether times that end here can be τ/β: they then end nearer to 1 than to β."""
    return bool(
        LEAST_LAST_FRACTION <= last_time <= 1 + SINGLE_PRECISION
        and abs(1 - last_time) < abs(1 - last_time / beta)
    )


def are_fractions(points: Array, values: Array, beta: float, boson: bool, symmetric: bool) -> bool:
    """Whether times of no stated unit are τ/β. This raises if they fit neither unit, or both."""
    size, last = values * (np.sign(values.sum()) or 1), points[-1]
    margin = end_margin(size)
    rises = size[-2:].max() - size[:-1].min() > margin
    is_short = last + (last - points[-2]) < beta / 2
    if not may_be_fractions(last, beta):
        if is_short and rises:
            raise InputError(
                f"the times end at {last:g}, short of half of beta = {beta:g}, and yet the function rises "
                "towards its value at β; check beta"
            )
        return False
    if last > beta or (is_short and rises):
        return True
    if symmetric and last <= beta / 2:  # Such a function falls all the way to β/2.
        return bool(rises or size[0] - size[-1] <= margin)
    if symmetric:
        return _asymmetry(points, size, 1.0) < _asymmetry(points, size, beta)
    if abs(size[0] - size[-1]) <= margin or (not boson and has_unit_weight(points, size)):
        return True
    choice = "pass domain='tau' or domain='tau/beta' (--domain tau, --domain tau/beta)"
    if is_short and abs(points[0] + last - 1) <= last - points[-2]:
        warnings.warn(
            f"the times run from 0 to 1 and are taken for τ/β, but they could be τ; {choice}",
            FitWarning,
            stacklevel=1,
        )
        return True
    raise InputError(f"the times end at {last:g}, and at beta = {beta:g} they may be τ or τ/β; {choice}")


def end_margin(values: Array) -> float:
    """How far the end of a curve must lie from another value to differ from it."""
    end = values[-max(int(END_SHARE * len(values)), FEWEST_FOR_SHAPE) :]
    if len(end) <= SMOOTHING_ORDER:
        return np.inf
    noise = min(scatter(end), float(np.abs(np.diff(end, SMOOTHING_ORDER)).mean()))
    return 2 * SIGNIFICANT * noise + LEAST_FEATURE * float(np.ptp(values))


def _asymmetry(points: Array, values: Array, beta: float) -> float:
    """How much the function differs from its mirror image, as far as there are both."""
    both = (beta - points <= points[-1]) | (points == points[-1])
    return float(np.abs(values[both] - np.interp(beta - points[both], points, values)).mean())


def has_unit_weight(fractions: Array, values: Array) -> bool:
    """Whether the values at τ/β = 0 and 1 add up to ±1, as those of a fermionic G do."""
    steps, slopes = np.diff(fractions), np.abs(np.diff(values))
    beyond = slopes[0] * fractions[0] / steps[0] + slopes[-1] * (1 - fractions[-1]) / steps[-1]
    return bool(abs(abs(values[0] + values[-1]) - 1) <= end_margin(values) + LEAST_FEATURE + 2 * beyond)


def same_beta(beta: float, other: float | None) -> bool:
    return other is not None and (beta == other or abs(beta - other) < SAME_BETA * other)


def are_matsubara_of(omega: Array, beta: float, boson: bool) -> bool:
    """Whether all these are Matsubara frequencies at this β, though some may be left out."""
    multiples, odd = np.abs(omega) * beta / np.pi, int(not boson)
    nearest = 2 * np.round((multiples - odd) / 2) + odd
    return bool(np.all(np.abs(multiples - nearest) <= SAME_BETA * multiples))


def check_beta(omega: Array, beta: float, boson: bool) -> None:
    """Refuse the Matsubara frequencies of another β. Points on no such grid suit any temperature."""
    if not 0 < beta < np.inf or any(are_matsubara_of(omega, beta, either) for either in (False, True)):
        return
    grid = matsubara_multiples(omega, SAME_BETA * np.abs(omega))
    if grid is not None and (boson or np.all(grid[0] % 2 == 1)):
        own = (1 + boson) * np.pi / grid[1]
        raise InputError(f"the points are those of beta = {own:.6g}, not {beta:g}; correct beta, or drop it")
