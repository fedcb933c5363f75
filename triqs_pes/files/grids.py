"""Tell from a file's points and values which axis they lie on, or refuse and name the readings."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..numerics.linalg.hermitian import Array, dagger
from ..numerics.problem.axes import Axis, Domain
from ..numerics.problem.conventions import (
    END_ROUNDING,
    absolute_times,
    are_fractions,
    is_gapped_fermion,
    is_positive,
    is_real_function,
    matsubara_multiples,
    trace,
)
from ..sampled import Sampled, already_real
from . import curves
from .source import Stated

ROUND_DIGITS = 4  # people choose β with no more digits, and chance gives so few once in a hundred
WEIGHT_ROUNDING = 0.1  # by which noise and binning can move G(0) + G(β) from 1
SAME_BETA = 1e-3  # relative


def find_domain(x: Array, columns: Array, stated: Stated) -> Domain:
    """From ascending points, and the first column of values with the next, if there is one."""
    if stated.domain:
        return stated.domain
    if x[0] < 0:
        return "frequency"
    lead, grid = columns[:, 0], matsubara_grid(x)
    is_complex = columns.shape[1] > 1 and _is_imaginary_part(x, columns[:, 1], lead)
    convex = curves.is_convex(x, lead) and not is_complex
    if counts_rows(x):
        is_indexed = columns.shape[1] > 1 and curves.is_fermionic_tail(columns[:, 1])
        ends_at_beta = _same(x[-1], stated.beta)
        has_unit_weight = (
            abs(abs(sum(_legendre_ends(x, lead, stated.beta or np.inf))) - 1) < WEIGHT_ROUNDING / 5
        )
        fades = stated.beta and not ends_at_beta and (has_unit_weight or curves.fades_fast(lead))
        if x[0] == 0 and not is_indexed and (curves.zigzags(lead) or fades):
            return "legendre"
        if convex and curves.turns_up(lead):
            return "time"
        if is_indexed and stated.beta and not ends_at_beta:
            return "frequency"
        raise InputError(
            "the first column counts the rows; pass `--domain legendre --beta B` if it is the Legendre "
            "order, `--domain frequency --beta B` if the Matsubara index, or `--domain time --beta B` if τ"
        )
    end = float(x[0] + x[-1])
    if not convex or any(curves.has_power_tail(x, lead, power) for power in (1, 2)):
        return "frequency"
    if grid and (_same(grid[1], stated.beta) or _digits(grid[1]) < min(_digits(end), ROUND_DIGITS)):
        return "frequency"
    ends_at_beta = stated.beta is not None and (are_fractions(x[-1], stated.beta) or _same(end, stated.beta))
    if ends_at_beta or curves.turns_up(lead) or curves.is_exponential(x, lead):
        return "time"
    ends_round, has_unit_weight = (
        _digits(end) < ROUND_DIGITS,
        abs(abs(lead[0] + lead[-1]) - 1) < WEIGHT_ROUNDING,
    )
    if ends_round and has_unit_weight and lead[0] + lead[-1] < 0:
        return "time"
    has_zero_im = x[0] == 0 and columns.shape[1] > 1 and columns[:, 1].min() <= 0
    if stated.statistic == "boson" or (has_zero_im and not ends_round and not has_unit_weight):
        return "frequency"
    raise InputError(
        f"the first column may be imaginary time or frequency; pass `--domain time --beta {end:g}` or "
        "`--domain frequency`"
    )


def _is_imaginary_part(x: Array, column: Array, lead: Array) -> bool:
    """Rather than an error bar, rounding, or another function of time."""
    if curves.is_error_bar(column, lead) or np.abs(column).max() <= curves.VISIBLE * np.ptp(lead):
        return False
    if curves.leading_sign(column) == 0:
        return False
    starts_high = x[0] == 0 and abs(column[0]) > abs(column[1]) / 2  # a boson's Im vanishes at ν = 0
    return not (curves.is_convex(x, column) and (starts_high or curves.turns_up(column)))


def counts_rows(x: Array) -> bool:
    return bool(len(x) > 1 and x[0] <= 1 and x[0] % 1 == 0 and np.all(np.diff(x) == 1))


def matsubara_grid(x: Array) -> tuple[Array, float] | None:
    """The multiples of π/β that the points are, odd for fermions and even for bosons, and β."""
    found = matsubara_multiples(x, _rounding(x))
    if found is None:
        return None
    multiples, unit = found
    return (multiples, np.pi / unit) if np.all(multiples % 2 == 1) else (2 * multiples, 2 * np.pi / unit)


def _rounding(x: Array) -> Array:
    """How far printing may have moved each point, but no farther than lets a grid be recognised."""
    size = np.abs(x)
    decade = 10 ** np.floor(np.log10(np.where(size > 0, size, 1)))

    def last_place(values: Array) -> float:
        places = (10.0**-digits for digits in range(8))
        return next((p for p in places if np.allclose(np.round(values / p) * p, values, 1e-13, 0)), 0.0)

    printed = np.maximum(last_place(x), last_place(x / decade) * decade)
    step = np.diff(np.unique(x)).min(initial=size.max())
    return np.minimum(printed, 2 * END_ROUNDING * step + 1e-5 * size) + np.finfo(np.float32).eps * size


def _digits(value: float) -> int:
    """The fewest significant digits that give this number, to the precision of a short print."""
    return next(d for d in range(1, 9) if abs(float(f"{value:.{d}g}") - value) <= 2e-6 * abs(value))


def _is_round(value: float) -> bool:
    return _digits(value) <= ROUND_DIGITS


def _same(beta: float, other: float | None) -> bool:
    return other is not None and abs(beta - other) < SAME_BETA * other


def refuse_real_axis(x: Array, lead: Array, imaginary: Array | None, stated: Stated) -> None:
    """`imaginary` is the column that would be the imaginary part, if any would."""
    if x[0] >= 0 or x[-1] <= 0 or len(curves.mirror(x, lead)[0]) < curves.FEWEST_FOR_SHAPE:
        return
    grid = matsubara_grid(x)
    if imaginary is not None and np.abs(imaginary).max() > curves.margin(imaginary) + curves.VISIBLE * np.ptp(
        lead
    ):
        # On a Matsubara grid, an even Im is rather a fault of the negative half, and is named later.
        if curves.is_odd(x, imaginary) or (grid and grid[0][0] % 2 == 1 and _is_round(grid[1])):
            return
        raise already_real()
    right, left = curves.mirror(x, lead)
    is_even = np.abs(right - left).max() <= 2 * curves.margin(lead)
    could_be_boson = imaginary is not None or stated.statistic == "boson" or stated.beta
    if is_even and (imaginary is not None or curves.is_monotonic(right)):
        if could_be_boson or (grid and _is_round(grid[1])):
            return
        if grid and grid[0][0] % 2 == 0:
            raise InputError(f"{already_real()}, or `--statistic boson` if these are Matsubara frequencies")
    elif curves.is_odd(x, lead) and imaginary is None:
        return
    raise already_real()


def sample(
    domain: Domain, x: Array, data: Array, error: Array | None, stated: Stated
) -> tuple[Sampled, list[str]]:
    """One function at ascending points, in TRIQS's conventions, and what it took to get there."""
    notes: list[str] = []
    values = trace(data) / (np.prod(data.shape[1:-1]) if data.ndim > 2 else 1)  # the mean orbital
    if domain == "frequency":
        axis = _frequency_axis(x, values, stated, notes)
    elif domain == "time":
        axis = _time_axis(x, values.real, stated, notes)
    else:
        axis = _legendre_axis(x, values.real, stated)
    if domain == "frequency" and not axis.boson and not np.all(kept := axis.points != 0):
        axis, data, error = (
            replace(axis, points=axis.points[kept]),
            data[kept],
            None if error is None else error[kept],
        )
        notes.append("ω = 0 is left out, for a fermionic function need not be continuous there")
    if domain != "frequency" and not axis.boson and is_positive(axis, data):
        data = -data
        notes.append("G(τ) > 0 was flipped, so that the fermionic spectrum is positive")
    return Sampled(axis, data, error=error), notes


def implied_points(data: Array, stated: Stated) -> tuple[Domain, Array]:
    """The usual points of values that come without any."""
    domain = stated.domain or ("frequency" if np.iscomplexobj(data) and np.any(trace(data).imag) else None)
    if domain is None or stated.beta is None:
        if domain:
            raise InputError(
                "the values come without their points; pass --beta to put them on the usual ones"
            )
        raise InputError(
            "the values are real and come without their points; pass `--domain time --beta B`, "
            "`--domain legendre --beta B`, or `--domain frequency --statistic boson --beta B`"
        )
    count = len(data)
    if domain != "frequency":
        return domain, np.linspace(0, stated.beta, count) if domain == "time" else np.arange(count)
    reflected = dagger(data[::-1]) if data.ndim > 2 else data[::-1].conj()
    both_halves = np.abs(data - reflected).sum() < 0.5 * np.abs(data - data.mean(axis=0).real).sum()
    boson = stated.statistic == "boson" if stated.statistic else is_real_function(np.ones(count), trace(data))
    indices = np.arange(count) - (count // 2 if both_halves else 0)
    return domain, (2 * indices + (0 if boson else 1)) * np.pi / stated.beta


def is_bosonic(x: Array, values: Array, stated: Stated) -> bool:
    """Of a function of frequency."""
    if stated.statistic:
        return stated.statistic == "boson"
    grid = matsubara_grid(x)
    if grid and grid[0][0] % 2 == 1:
        return False
    if is_real_function(x, values):
        return True
    if grid is None or not np.any(x == 0):
        return False
    is_metal = -values[x == 0].imag[0] > curves.margin(values.imag) + curves.VISIBLE * np.abs(values).max()
    at_temperature = _is_round(grid[1]) or _same(grid[1], stated.beta)
    return at_temperature or not (is_metal or is_gapped_fermion(x, values))


def _frequency_axis(x: Array, values: Array, stated: Stated, notes: list[str]) -> Axis:
    if counts_rows(x):
        if stated.beta is None or x[0] == 1:
            raise InputError(
                "the first column counts the rows; put the frequency ω there, or the Matsubara index from 0 "
                "and pass --beta"
            )
        boson = stated.statistic == "boson" if stated.statistic else is_real_function(x, values)
        notes.append("the points are Matsubara indices")
        return Axis("frequency", (2 * x + (0 if boson else 1)) * np.pi / stated.beta, boson, stated.beta)
    boson, grid = is_bosonic(x, values, stated), matsubara_grid(x)
    is_matsubara = grid is not None and (grid[0][0] % 2 == 0) == boson
    if not (grid and _is_round(grid[1])) and curves.has_sharp_features(x[x > 0], values[x > 0]):
        raise already_real()
    if boson and not stated.domain and x[-1] > 0 and not curves.is_monotonic(values.real[x >= 0]):
        raise InputError(
            "the values rise and fall, as no bosonic function of frequency does; pass "
            "`--domain time --beta B` if the points are τ, or `--statistic fermion` for a grid at T = 0"
        )
    if grid is None or not is_matsubara:
        return Axis("frequency", x, boson)
    return Axis("frequency", _restored(x, grid[0] * np.pi / grid[1]), boson, grid[1])


def _restored(x: Array, exact: Array) -> Array:
    """The grid from which printing took digits. One that lost none stays as it is."""
    return x if np.allclose(x, exact, 1e-11, 0) else exact


def _time_axis(x: Array, values: Array, stated: Stated, notes: list[str]) -> Axis:
    beta = stated.beta or _last_time(x, values)
    if are_fractions(x[-1], beta):
        notes.append("the times are τ/β")
    times = absolute_times(x, beta)
    unit = beta if are_fractions(x[-1], beta) else 1.0
    for even in (np.linspace(0, beta, len(x)), np.linspace(0, beta, 2 * len(x) + 1)[1::2]):
        if np.all(np.abs(times - even) <= unit * _rounding(x)):
            times = even
    axis = Axis("time", times, False, beta)
    return replace(axis, boson=_is_bosonic_in_time(axis, values, values[0], values[-1], stated))


def _last_time(x: Array, values: Array) -> float:
    """β, where the times establish it."""
    if len(x) < curves.FEWEST_FOR_SHAPE or x[0] < 0:
        raise InputError("the times do not tell the inverse temperature; pass --beta")
    beta, step = float(x[0] + x[-1]), float(x[-1] - x[-2])
    if _same(beta, 1.0):
        raise InputError("the times run from 0 to 1, and may be τ/β; pass the inverse temperature as --beta")
    if (
        x[0] == 0
        and _same(step, x[1])
        and _digits(beta + step) < _digits(beta)
        and step > 1e-3 * x[-1] / len(x)
    ):
        raise InputError(
            f"the times may end at β or one step before; pass --beta {beta:g} or --beta {beta + step:g}"
        )
    is_symmetric = np.abs(x + x[::-1] - beta).max() <= 2 * _rounding(x).max()
    is_whole = curves.turns_up(values) or abs(abs(values[0] + values[-1]) - 1) < WEIGHT_ROUNDING
    if not (is_symmetric and is_whole):
        raise InputError(
            f"the times end at {x[-1]:g}, which need not be the inverse temperature; pass --beta"
        )
    return beta


def _legendre_ends(orders: Array, values: Array, beta: float) -> tuple[float, float]:
    """G(0) and G(β)."""
    terms = np.sqrt(2 * orders + 1) * values / beta
    return float(terms @ (-1) ** orders), float(terms.sum())


def _legendre_axis(x: Array, values: Array, stated: Stated) -> Axis:
    if np.any((x < 0) | (x % 1 != 0) | (x > 1e6)):
        raise InputError("Legendre orders are whole numbers from 0; name their column with --columns")
    first, last = _legendre_ends(x, values, stated.beta or 1.0)
    if stated.beta is None:
        raise InputError(
            "Legendre coefficients do not tell the inverse temperature; pass `--domain legendre --beta B` "
            f"(a Green's function of weight 1 would have B = {abs(first + last):.3g})"
        )
    axis = Axis("legendre", x.astype(int), False, stated.beta)
    return replace(axis, boson=_is_bosonic_in_time(axis, values, first, last, stated))


def _is_bosonic_in_time(axis: Axis, values: Array, first: float, last: float, stated: Stated) -> bool:
    """The ends of a fermionic G add up to 1, and those of a bosonic G differ by 1."""
    if stated.statistic:
        return stated.statistic == "boson"
    if abs(abs(first + last) - 1) < WEIGHT_ROUNDING:
        return False
    if (is_positive(axis, values) and not stated.is_green) or abs(
        abs(first - last) - 1
    ) < WEIGHT_ROUNDING / 5:
        raise InputError(
            f"the ends of the function in time, {first:.3g} and {last:.3g}, do not tell its statistic; pass "
            "`--statistic boson` for a susceptibility, or `--statistic fermion`"
        )
    return False
