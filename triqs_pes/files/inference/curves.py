"""What the shape of a column of numbers says about it. Points are in ascending order."""

import numpy as np

from ...numerics.linalg.hermitian import Array
from ...numerics.problem.conventions import SECOND_DIFFERENCE, SIGNIFICANT, SINGLE_PRECISION, scatter
from ...numerics.problem.times import END_SHARE, FEWEST_FOR_SHAPE, LEAST_FEATURE, end_margin

OUTLIERS = 0.05  # the share of points that may break a shape, as a solver's first and last bins do
PLATEAU = 0.15  # by which ω Im G may vary in the tail; ω Re G is never as flat over three octaves
LARGEST_ERROR_BAR = 0.25  # of the values; with larger error bars nothing could be continued
WEIGHT_ROUNDING = 0.1  # by which noise and binning can move G(0) + G(β) from 1
TAIL_OCTAVES = 3  # Two could agree by chance, on either side of a maximum.


def _first_part(values: Array) -> Array:
    return values[: max(int(END_SHARE * len(values)), FEWEST_FOR_SHAPE)]


def roughness(values: Array) -> float:
    """The root mean square of the noise. `scatter` is a median, and misses noise that grows in the tail."""
    return float(np.sqrt(np.mean(np.diff(values, 2, axis=0) ** 2)) / SECOND_DIFFERENCE)


def is_unit_weight(weight: float) -> bool:
    return bool(abs(abs(weight) - 1) < WEIGHT_ROUNDING)


def margin(values: Array) -> float:
    """How far a point must lie off a shape to contradict it."""
    return SIGNIFICANT * scatter(values) + LEAST_FEATURE * float(np.ptp(values))


def is_convex(x: Array, values: Array) -> bool:
    """Whether a curve keeps its sign and lies below the lines from its ends to its minimum, as G(τ) does."""
    if len(x) < FEWEST_FOR_SHAPE or not values.any():
        return False
    size = values * np.sign(values.sum())
    lowest = int(size.argmin())
    chords = np.interp(x, x[[0, lowest, -1]], [size[:2].max(), size[lowest], size[-2:].max()])
    return bool(np.mean((size > chords + margin(size)) | (size < -margin(size))) <= OUTLIERS)


def turns_up(values: Array) -> bool:
    """Whether the size has a minimum well below both ends, as G(τ) has between 0 and β."""
    size = values * np.sign(values.sum())
    return bool(min(size[:2].max(), size[-2:].max()) - size[1:-1].min() > end_margin(size))


def is_monotonic(values: Array) -> bool:
    """Whether a curve is monotonic within its noise, as a boson's real part is at positive frequencies."""
    falling = values * (1 if values[0] >= values[-1] else -1)
    rebound = falling - np.minimum.accumulate(falling)
    return bool(
        np.mean(rebound > 2 * SIGNIFICANT * scatter(values) + LEAST_FEATURE * np.ptp(values)) <= OUTLIERS
    )


def is_error_bar(column: Array, values: Array) -> bool:
    """Whether a column is positive or all zero, and at the lowest points is small beside these values."""
    small = np.median(column[:FEWEST_FOR_SHAPE]) < LARGEST_ERROR_BAR * np.abs(values).max()
    return bool(small and np.mean(column < 0) <= OUTLIERS and (np.median(column) > 0 or not column.any()))


def has_power_tail(omega: Array, values: Array, power: int) -> bool:
    """Whether the values fall as 1/ω^power over the last octaves."""
    if not len(omega):
        return False
    octaves = [(omega > omega[-1] / 2 ** (k + 1)) & (omega <= omega[-1] / 2**k) for k in range(TAIL_OCTAVES)]
    if not all(octave.any() for octave in octaves):
        return False
    weights = [np.median((omega[octave] / omega[-1]) ** power * values[octave]) for octave in octaves]
    noise = scatter(values[octaves[0]]) / np.sqrt(octaves[0].sum())
    return bool(np.ptp(weights) < PLATEAU * np.abs(weights).max() and abs(weights[0]) > SIGNIFICANT * noise)


def falls_like_imaginary_part(omega: Array, values: Array) -> bool:
    """Whether the values fall as -weight / ω, which no real part does."""
    return bool(has_power_tail(omega, values, 1) and np.median(values[len(values) // 2 :]) < 0)


def leading_sign(values: Array) -> int:
    """The sign of the first values, taking more of them until it stands out of the noise. Else 0."""
    if np.all(values[: FEWEST_FOR_SHAPE // 2] < 0):  # In a raw Σ, all later ones may be noise.
        return -1
    for doubling in range(len(values).bit_length()):
        first = values[: 2 * FEWEST_FOR_SHAPE << doubling]
        noise = np.linalg.norm(np.diff(first, 2)) / SECOND_DIFFERENCE  # of their sum
        if np.all(first > 0) or abs(first.sum()) > SIGNIFICANT * noise:
            return int(np.sign(first.sum()))
    return 0


def mirror(x: Array, values: Array) -> tuple[Array, Array]:
    """The values at x > 0 and at -x, as far as there are both."""
    both = (x > 0) & (x <= -x[0] * (1 + SINGLE_PRECISION))
    return values[both], np.interp(-x[both], x, values)


def is_odd(x: Array, values: Array) -> bool:
    right, left = (_first_part(side) for side in mirror(x, values))
    return bool(2 * abs((right + left).sum()) < abs((right - left).sum()))
