"""Once the domain of the points is known, find β and the statistic, and give the values TRIQS's sign."""

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...numerics.linalg.hermitian import Array, dagger
from ...numerics.problem.axes import Axis, Domain
from ...numerics.problem.conventions import FLIPPED, is_gapped_fermion, is_positive, is_real_function
from ...numerics.problem.times import (
    FEWEST_FOR_SHAPE,
    FRACTIONS,
    LEAST_FEATURE,
    absolute_times,
    are_fractions,
    are_matsubara_of,
    has_unit_weight,
    same_beta,
)
from ...sampled import Sampled
from ..source import Stated
from . import curves, grids, misfits

MAX_ORDER = 1e6  # of a Legendre coefficient; SciPy's Bessel functions still work there


def sample(
    domain: Domain, x: Array, data: Array, error: Array | None, stated: Stated
) -> tuple[Sampled, list[str]]:
    """One function at ascending points in TRIQS's conventions, and notes on what was changed for that."""
    notes: list[str] = []
    values = mean_orbital(data)
    if domain == "frequency":
        axis = _frequency_axis(x, values, stated, notes)
        if not (axis.boson or np.iscomplexobj(data)):
            raise InputError(
                "the values are a real part alone, and a fermionic function needs Im; add that, or pass "
                "`--statistic boson` if this is a response function"
            )
    elif stated.beta == np.inf:
        if domain == "legendre" or stated.time_unit == "tau/beta" or x[0] < 0:
            raise InputError("at beta = inf, the points must be frequencies, or times from 0 on")
        axis = Axis("time", x, stated.statistic == "boson", np.inf)
    elif domain == "time":
        axis = _time_axis(x, values.real, stated, notes)
    else:
        axis = _legendre_axis(x, values.real, stated)
    if domain != "frequency" and not axis.boson and is_positive(axis, data):
        data = -data
        notes.append(FLIPPED)
    return Sampled(axis, data, error=error), notes


def mean_orbital(data: Array) -> Array:
    """The mean of the diagonal entries at each point. Of four indices it takes those that are all equal."""
    if data.ndim > 2:
        data = np.einsum("...aaaa->...a" if data.ndim > 4 else "...aa->...a", data)
    return data.reshape(len(data), -1).mean(axis=1)


def implied_points(data: Array, stated: Stated) -> tuple[Domain, Array]:
    """The usual points for values that were saved without any."""
    values, count = mean_orbital(data), len(data)
    domain = stated.domain or ("frequency" if values.imag.any() else None)
    if domain is None:
        raise InputError(
            "the values are real and come without their points; pass `--domain time --beta B`, "
            "`--domain legendre --beta B`, or `--domain frequency --statistic boson --beta B`"
        )
    if stated.beta is None or stated.beta == np.inf:
        raise InputError("the values come without their points; save those too, or pass a finite --beta")
    if domain != "frequency":
        return domain, np.linspace(0, stated.beta, count) if domain == "time" else np.arange(count)
    if data.ndim > 4:  # How four indices are exchanged depends on the channel.
        data = values
    reflected = dagger(data[::-1]) if data.ndim > 2 else data[::-1].conj()
    both_halves = 2 * np.abs(data - reflected).sum() < np.abs(data - data.mean(axis=0).real).sum()
    boson = stated.statistic == "boson" if stated.statistic else is_real_function(np.ones(count), values)
    indices = np.arange(count) - (count // 2 if both_halves else 0)
    return domain, (2 * indices + (0 if boson else 1)) * np.pi / stated.beta


def is_bosonic(x: Array, values: Array, stated: Stated) -> bool:
    """Whether a function of frequency is bosonic."""
    if stated.statistic:
        return stated.statistic == "boson"
    grid = grids.matsubara_grid(x)
    if grids.is_fermionic(grid):
        return False
    if is_real_function(x, values):
        return True
    if grid is None or not np.any(x == 0):
        return False
    pairs = np.column_stack([values.real, values.imag])[x != 0]
    as_boson, as_fermion = (misfits.as_complex(x[x != 0], pairs, boson) for boson in (True, False))
    if misfits.is_clearly_better(as_fermion, as_boson):
        return False
    if misfits.is_clearly_better(as_boson, as_fermion) or grids.has_chosen_beta(grid, stated.beta):
        return True
    if is_gapped_fermion(x, values):
        return False
    raise InputError("the points include ω = 0; pass `--statistic boson`, or `--statistic fermion` for T = 0")


def _frequency_axis(x: Array, values: Array, stated: Stated, notes: list[str]) -> Axis:
    if grids.counts_rows(x):
        if stated.beta is None or stated.beta == np.inf or x[0] == 1:
            raise InputError(
                "the first column counts the rows; put the frequency ω there, or the Matsubara index from 0 "
                "and pass --beta"
            )
        boson = stated.statistic == "boson" if stated.statistic else is_real_function(x, values)
        notes.append("the points are Matsubara indices")
        return Axis("frequency", (2 * x + (0 if boson else 1)) * np.pi / stated.beta, boson, stated.beta)
    boson, grid = is_bosonic(x, values, stated), grids.matsubara_grid(x)
    if boson and not stated.domain and x[-1] > 0 and not curves.is_monotonic(values.real[x >= 0]):
        raise InputError(
            "the values rise and fall, as no bosonic function of frequency does; pass "
            "`--domain time --beta B` if the points are τ, or `--statistic fermion` for a grid at T = 0"
        )
    if (
        boson
        and not (stated.domain_is_flag or stated.statistic)
        and x[0] == 0
        and grids.looks_typed(x, stated.beta)
    ):
        raise InputError(
            f"the points end at {x[-1]:g}, like times or real frequencies; pass `--domain time --beta "
            f"{x[-1]:g}` if they are τ, or `--statistic boson` if they are imaginary frequencies"
        )
    if stated.beta == np.inf or grid is None or grids.is_fermionic(grid) == boson:
        return Axis("frequency", x, boson, stated.beta or 0.0)
    omega, beta = grids.restored(x, grid[0] * np.pi / grid[1]), grid[1]
    if stated.beta and not same_beta(beta, stated.beta) and are_matsubara_of(omega, stated.beta, boson):
        beta = stated.beta  # Only every few frequencies were kept.
    return Axis("frequency", omega, boson, beta)


def _time_axis(x: Array, values: Array, stated: Stated, notes: list[str]) -> Axis:
    beta = stated.beta or _last_time(x, values, stated.time_unit)
    is_fraction = stated.time_unit == "tau/beta"
    if stated.time_unit is None:
        is_fraction = are_fractions(x, values, beta, stated.statistic == "boson", stated.symmetric)
    times, unit = absolute_times(x, beta, is_fraction), beta if is_fraction else 1.0
    if is_fraction:
        notes.append(FRACTIONS)
    for even in (np.linspace(0, beta, len(x)), np.linspace(0, beta, 2 * len(x) + 1)[1::2]):
        if np.all(np.abs(times - even) <= unit * grids.rounding(x)):
            times = even
    axis = Axis("time", times, False, beta)
    return replace(axis, boson=_is_bosonic_in_time(axis, values, values[0], values[-1], stated))


def _last_time(x: Array, values: Array, unit: str | None) -> float:
    """β, if the times clearly span all of it. Otherwise the user is asked."""
    if len(x) < FEWEST_FOR_SHAPE or x[0] < 0:
        raise InputError("the times do not tell the inverse temperature; pass --beta")
    beta, step = float(x[0] + x[-1]), float(x[-1] - x[-2])
    if unit == "tau/beta" or (unit is None and same_beta(beta, 1.0)):
        raise InputError("the times may be τ/β, which does not tell the inverse temperature; pass --beta")
    is_even = x[0] == 0 and same_beta(step * (len(x) - 1), beta)
    if is_even and grids.digits(beta + step) < grids.digits(beta):
        raise InputError(
            f"the times may end at β or one step before; pass --beta {beta:g} or --beta {beta + step:g}"
        )
    is_symmetric = np.abs(x + x[::-1] - beta).max() <= 2 * grids.rounding(x).max()
    is_whole = curves.turns_up(values) or has_unit_weight(x / beta, values)
    if not (is_symmetric and is_whole):
        raise InputError(
            f"the times end at {x[-1]:g}, which need not be the inverse temperature; pass --beta"
        )
    return beta


def _legendre_axis(x: Array, values: Array, stated: Stated) -> Axis:
    if np.any((x < 0) | (x % 1 != 0) | (x > MAX_ORDER)):
        raise InputError("Legendre orders are whole numbers from 0; name their column with --columns")
    terms = np.sqrt(2 * x + 1) * values / (stated.beta or 1.0)
    first, last = float(terms @ (-1) ** x), float(terms.sum())  # G(0) and G(β)
    if stated.beta is None:
        raise InputError(
            "Legendre coefficients do not tell the inverse temperature; pass `--domain legendre --beta B` "
            f"(a Green's function of weight 1 would have B = {abs(first + last):.3g})"
        )
    axis = Axis("legendre", x.astype(int), False, stated.beta)
    return replace(axis, boson=_is_bosonic_in_time(axis, values, first, last, stated))


def _is_bosonic_in_time(axis: Axis, values: Array, first: float, last: float, stated: Stated) -> bool:
    """G(0) and G(β) add up to 1 for a fermion, and differ by 1 for a boson. Other ends are ambiguous."""
    if stated.statistic:
        return stated.statistic == "boson"
    may_be_even = axis.domain == "time" and np.isclose(first, last, LEAST_FEATURE)  # as most χ are
    if curves.is_unit_weight(first + last) and (
        not may_be_even or has_unit_weight(axis.points / axis.beta, values)
    ):
        return False
    may_be_susceptibility = is_positive(axis, values) and not stated.is_green
    if may_be_susceptibility or abs(abs(first - last) - 1) < 2 * LEAST_FEATURE:
        raise InputError(
            f"the ends of the function in time, {first:.3g} and {last:.3g}, do not tell its statistic; pass "
            "`--statistic boson` for a susceptibility, or `--statistic fermion`"
        )
    return False
