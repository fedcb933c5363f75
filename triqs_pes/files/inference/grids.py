"""Recognise the grid behind printed points, and the round numbers that people choose for β."""

import numpy as np

from ...numerics.linalg.hermitian import Array
from ...numerics.problem.conventions import END_ROUNDING, SINGLE_PRECISION, matsubara_multiples
from ...numerics.problem.times import same_beta

ROUND_DIGITS = 4  # People choose β with at most this many digits. By chance, one number in 100 has so few.
SINGLE_DIGITS = 8  # A number in single precision is never printed with more.
SHORTEST_PRINT = 1e-5  # the relative rounding of six digits, which C prints by default
FULL_PRINT = 1e-11  # A number with a smaller relative rounding has lost no digit that matters.


def counts_rows(x: Array) -> bool:
    return bool(len(x) > 1 and x[0] <= 1 and x[0] % 1 == 0 and np.all(np.diff(x) == 1))


def matsubara_grid(x: Array) -> tuple[Array, float] | None:
    """The points as multiples of π/β, and β. The multiples are odd for fermions and even for bosons."""
    found = matsubara_multiples(x, rounding(x))
    if found is None:
        return None
    multiples, unit = found
    return (multiples, np.pi / unit) if np.all(multiples % 2 == 1) else (2 * multiples, 2 * np.pi / unit)


def is_fermionic(grid: tuple[Array, float] | None) -> bool:
    return grid is not None and bool(grid[0][0] % 2 == 1)


def has_chosen_beta(grid: tuple[Array, float] | None, stated_beta: float | None) -> bool:
    """Any even grid fits some β. We take it for a Matsubara grid if that β is round, or is the one stated."""
    return grid is not None and (is_round(grid[1]) or same_beta(grid[1], stated_beta))


def rounding(x: Array) -> Array:
    """How far printing may have moved each point. This is capped, or every set of points would be a grid."""
    size = np.abs(x)
    decade = 10 ** np.floor(np.log10(np.where(size > 0, size, 1)))

    def last_place(values: Array) -> float:
        places = (10.0**-count for count in range(SINGLE_DIGITS))
        return next((p for p in places if np.allclose(np.round(values / p) * p, values, FULL_PRINT, 0)), 0.0)

    printed = np.maximum(last_place(x), last_place(x / decade) * decade)
    step = np.diff(np.unique(x)).min(initial=size.max())
    recognisable = 2 * END_ROUNDING * step + SHORTEST_PRINT * size
    return np.minimum(printed, recognisable) + np.finfo(np.float32).eps * size


def restored(x: Array, exact: Array) -> Array:
    """The exact grid if printing has rounded the points, and otherwise the points as they are."""
    return x if np.allclose(x, exact, FULL_PRINT, 0) else exact


def digits(value: float) -> int:
    """The fewest significant digits that give this number, which may be a sum of two rounded ones."""
    counts, tolerance = range(1, SINGLE_DIGITS + 1), 2 * SINGLE_PRECISION * abs(value)
    return next(count for count in counts if abs(float(f"{value:.{count}g}") - value) <= tolerance)


def is_round(value: float) -> bool:
    return digits(value) <= ROUND_DIGITS


def looks_typed(x: Array, stated_beta: float | None) -> bool:
    """Whether the last point is a round number and β is not, as is usual for times and real frequencies."""
    return digits(x[-1]) < ROUND_DIGITS and not has_chosen_beta(matsubara_grid(x), stated_beta)
