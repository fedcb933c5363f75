"""Recognise the grid behind printed points, and the round numbers that people choose for β."""

import numpy as np

from ..numerics.linalg.hermitian import Array
from ..numerics.problem.conventions import END_ROUNDING, matsubara_multiples

ROUND_DIGITS = 4  # people choose β with no more digits, and chance gives so few once in a hundred
SINGLE_DIGITS = 8  # no print of a single-precision number has more
SHORT_PRINT = 2e-6  # relative; the rounding of a sum of two numbers with seven digits
SHORTEST_PRINT = 1e-5  # relative; that of C's default of six digits
FULL_PRINT = 1e-11  # relative; a number this near to another has lost no digit that matters
SAME_BETA = 1e-3  # relative; 38.68 and 38.7 are both room temperature


def counts_rows(x: Array) -> bool:
    return bool(len(x) > 1 and x[0] <= 1 and x[0] % 1 == 0 and np.all(np.diff(x) == 1))


def matsubara_grid(x: Array) -> tuple[Array, float] | None:
    """The multiples of π/β that the points are, odd for fermions and even for bosons, and β."""
    found = matsubara_multiples(x, rounding(x))
    if found is None:
        return None
    multiples, unit = found
    return (multiples, np.pi / unit) if np.all(multiples % 2 == 1) else (2 * multiples, 2 * np.pi / unit)


def is_fermionic(grid: tuple[Array, float] | None) -> bool:
    return grid is not None and bool(grid[0][0] % 2 == 1)


def has_chosen_beta(grid: tuple[Array, float] | None, stated_beta: float | None) -> bool:
    """Any even grid is that of some β. It is a Matsubara grid if someone can have chosen this one."""
    return grid is not None and (is_round(grid[1]) or same_beta(grid[1], stated_beta))


def rounding(x: Array) -> Array:
    """How far printing may have moved each point, but no farther than lets a grid be recognised."""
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
    """The grid from which printing took digits. One that lost none stays as it is."""
    return x if np.allclose(x, exact, FULL_PRINT, 0) else exact


def digits(value: float) -> int:
    """The fewest significant digits that give this number, to the precision of a short print."""
    counts = range(1, SINGLE_DIGITS + 1)
    return next(d for d in counts if abs(float(f"{value:.{d}g}") - value) <= SHORT_PRINT * abs(value))


def is_round(value: float) -> bool:
    return digits(value) <= ROUND_DIGITS


def looks_typed(x: Array, stated_beta: float | None) -> bool:
    """Whether someone chose the last point rather than a temperature, as for times or real frequencies."""
    return digits(x[-1]) < ROUND_DIGITS and not has_chosen_beta(matsubara_grid(x), stated_beta)


def same_beta(beta: float, other: float | None) -> bool:
    return other is not None and abs(beta - other) < SAME_BETA * other
