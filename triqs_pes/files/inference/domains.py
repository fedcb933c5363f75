"""Tell whether a file's points are frequencies, times or Legendre orders, or else ask for a flag.

Throughout, `x` holds the points in ascending order. `columns` holds the first column of values and,
if there is one, the next that is not an error bar.
"""

import numpy as np

from ...errors import InputError
from ...numerics.linalg.hermitian import Array
from ...numerics.problem.axes import Domain
from ...numerics.problem.times import FEWEST_FOR_SHAPE, LEAST_FEATURE, may_be_fractions, same_beta
from ...sampled import already_real
from ..source import Stated
from . import curves, grids, misfits


def find_domain(x: Array, columns: Array, stated: Stated) -> Domain:
    if stated.domain:
        return stated.domain
    if x[0] < 0:
        return "frequency"
    if stated.beta == np.inf:  # At T = 0 a function of time only decays, and no grid is special.
        is_frequency = misfits.is_clearly_better(
            misfits.in_frequency(x, columns), misfits.in_time(x, columns)
        )
        return "time" if curves.is_convex(x, columns[:, 0]) and not is_frequency else "frequency"
    if grids.counts_rows(x):
        return _domain_of_counts(x, columns, stated)
    grid, end = grids.matsubara_grid(x), float(x[0] + x[-1])
    ends_round = grids.is_round(end) and not (grid and grids.digits(grid[1]) < grids.digits(end))
    if grids.has_chosen_beta(grid, stated.beta) and not ends_round:
        return "frequency"
    return _domain_of_values(x, columns, stated)


def _domain_of_counts(x: Array, columns: Array, stated: Stated) -> Domain:
    """Points that count the rows are Legendre orders, Matsubara indices, or times that are one apart."""
    lead = columns[:, 0]
    may_be_time = stated.beta is None or 0 <= stated.beta - x[-1] <= 1
    if len(x) >= FEWEST_FOR_SHAPE:
        first, values = x[: misfits.POINTS], columns[: misfits.POINTS]  # Later rows may be only noise.
        as_orders = misfits.in_legendre(first, values)
        as_indices = min(misfits.in_frequency(2 * (first - x[0]) + odd, values) for odd in (0, 1))
        as_times = misfits.in_time(first, values) if may_be_time else np.inf
        if misfits.is_clearly_better(as_orders, min(as_indices, as_times)):
            return "legendre"
        has_shape_of_time = curves.is_convex(x, lead) and curves.turns_up(lead)
        if may_be_time and has_shape_of_time and not _is_complex(x, columns):
            return "time"
        if not may_be_time and misfits.is_clearly_better(as_indices, as_orders):
            return "frequency"
    raise InputError(
        "the first column counts the rows; pass `--domain legendre --beta B` if it is the Legendre "
        "order, `--domain frequency --beta B` if the Matsubara index, or `--domain time --beta B` if τ"
    )


def _domain_of_values(x: Array, columns: Array, stated: Stated) -> Domain:
    """The domain in which the values are causal, for points that could be either."""
    lead, end = columns[:, 0], float(x[0] + x[-1])
    if _is_complex(x, columns):
        return "frequency"
    is_convex = curves.is_convex(x, lead)
    ends_at_beta = stated.beta and (may_be_fractions(x[-1], stated.beta) or same_beta(end, stated.beta))
    if is_convex and (ends_at_beta or curves.turns_up(lead)):
        return "time"
    as_times, as_frequencies = misfits.in_time(x, columns), misfits.in_frequency(x, columns)
    if is_convex and misfits.is_clearly_better(as_times, as_frequencies):
        return "time"
    has_tail = any(curves.has_power_tail(x, lead, power) for power in (1, 2))
    # Sparse frequencies start evenly or above zero, and the steps of sparse times grow from the start.
    is_sparse_boson = stated.statistic == "boson" and len(x) > 2 and x[2] < 3 * x[1] < np.diff(x).max()
    is_like_frequency = (has_tail or is_sparse_boson) and not grids.is_round(end)
    if is_like_frequency or not is_convex or misfits.is_clearly_better(as_frequencies, as_times):
        return "frequency"
    if grids.is_round(end) and lead[0] + lead[-1] < 0 and curves.is_unit_weight(lead[0] + lead[-1]):
        return "time"
    raise InputError(
        "the first column may be imaginary time or frequency; pass "
        f"`--domain time --beta {stated.beta or end:g}` or `--domain frequency`"
    )


def _is_complex(x: Array, columns: Array) -> bool:
    """Whether the second column is Im, rather than an error bar, rounding, or another function of time."""
    if columns.shape[1] < 2:
        return False
    lead, column = columns.T
    if curves.is_error_bar(column, lead) or np.abs(column).max() <= LEAST_FEATURE * np.ptp(lead):
        return False
    if curves.leading_sign(column) == 0:
        return False
    starts_high = x[0] == 0 and abs(column[0]) > abs(column[1]) / 2  # a boson's Im vanishes at ν = 0
    return not (curves.is_convex(x, column) and (starts_high or curves.turns_up(column)))


def refuse_real_axis(x: Array, columns: Array, stated: Stated) -> None:
    """Refuse a function of frequency if its frequencies are real."""
    grid = grids.matsubara_grid(x)
    if x[0] < 0 < x[-1] and len(curves.mirror(x, x)[0]) >= FEWEST_FOR_SHAPE:
        _refuse_wrong_symmetry(x, columns, stated)
    # Nobody starts a grid of real frequencies half a step above zero.
    is_matsubara = grids.has_chosen_beta(grid, stated.beta) or (grids.is_fermionic(grid) and x[0] > 0)
    if is_matsubara or stated.domain_is_flag or grids.counts_rows(x) or len(x) < FEWEST_FOR_SHAPE:
        return
    is_even_grid = grid is None or np.ptp(np.diff(grid[0])) == 0  # unlike the nodes of a DLR
    is_lopsided = is_even_grid and x[0] < 0 < x[-1] and np.abs(x + x[::-1]).max() > np.diff(x).min() / 2
    # A spliced tail or a Legendre filter leaves data slightly acausal, so the margin is doubled.
    allowed = 2 * (LEAST_FEATURE * np.ptp(columns, axis=0).max() + curves.roughness(columns))
    may_be_spectrum = x[0] < 0 and curves.is_odd(x, columns[:, 0]) and grids.looks_typed(x, stated.beta)
    if is_lopsided or may_be_spectrum or misfits.in_frequency(x, columns) > allowed:
        raise InputError(f"{already_real()}, or `--domain frequency` if these frequencies are imaginary")


def _refuse_wrong_symmetry(x: Array, columns: Array, stated: Stated) -> None:
    """On the imaginary axis, Re is even and Im is odd."""
    lead, last, grid = columns[:, 0], columns[:, -1], grids.matsubara_grid(x)
    has_two, at_temperature = columns.shape[1] > 1, grids.has_chosen_beta(grid, None)
    right, left = curves.mirror(x, lead)
    is_even = np.abs(right - left).max() <= 2 * curves.margin(lead)
    if has_two and np.abs(last).max() > curves.margin(last) + LEAST_FEATURE * np.ptp(lead):
        # On a Matsubara grid, an even Im is more likely a faulty negative half, which the fit reports.
        if curves.is_odd(x, last) or (at_temperature and (grids.is_fermionic(grid) or is_even)):
            return
        raise already_real()
    if is_even and (has_two or curves.is_monotonic(right)):
        if has_two or stated.statistic == "boson" or stated.beta or at_temperature:
            return
        if grid and not grids.is_fermionic(grid):
            raise InputError(f"{already_real()}, or `--statistic boson` if these are Matsubara frequencies")
    elif curves.is_odd(x, lead) and not has_two:
        return
    raise already_real()
