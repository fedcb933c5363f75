"""A quantity that is derived from a fit, with the error bar that the fit's draws give it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import floor, isfinite, log10
from typing import Any

import numpy as np

SHOWN_DIGITS = 2  # of an error; a hundred draws give it to 7%
PLAIN_EXPONENTS = range(-3, 5)  # numbers of these sizes are written without a power of ten


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A number or an array with its error bar, as :meth:`Fit.estimate` returns it.

    All four attributes have the form of what the function returned, which may also be a dict or a list of
    arrays. An index selects from all four, so ``Z["up"][0, 0]`` is an estimate too. For a complex quantity,
    the real and imaginary parts of ``error``, ``low`` and ``high`` belong to those parts of the value.
    It prints with the digits that its error leaves, unless a format says otherwise.

    Examples
    --------
    >>> Z = pes.Estimate(value=0.61234, error=0.01321, low=0.59, high=0.63)
    >>> print(Z, f"or {Z:.2f}")
    0.612 ± 0.013 or 0.61 ± 0.01
    """

    value: Any  #: The quantity for the fit itself.
    error: Any  #: Its standard deviation over the draws.
    low: Any  #: The 5% quantile of the draws.
    high: Any  #: The 95% quantile, so that ``low`` to ``high`` holds the central 90%.

    def __getitem__(self, index: Any) -> "Estimate":
        return Estimate(self.value[index], self.error[index], self.low[index], self.high[index])

    def __iter__(self) -> Iterator[Any]:
        """The keys of a dict, or else the estimates along the first axis."""
        if isinstance(self.value, Mapping):
            return iter(self.value)
        return (self[index] for index in range(len(self.value)))

    def __format__(self, style: str) -> str:
        if isinstance(self.value, Mapping):
            return "\n".join(f"{key}: {_indented(format(self[key], style), len(str(key)))}" for key in self)
        if isinstance(self.value, Sequence):
            return "\n".join(format(entry, style) for entry in self)
        value, error = np.ravel(self.value), np.ravel(self.error)

        def entry(index: Any) -> str:
            return _written(value[index], error[index], style)

        if value.size == 1:
            return entry(0)
        indices = np.arange(value.size).reshape(np.shape(self.value))
        return np.array2string(indices, separator=", ", formatter={"int": entry})

    def __str__(self) -> str:
        return format(self)

    def __repr__(self) -> str:
        return f"<Estimate: {self}>"


def map_leaves(function: Callable[[Any], Any], nested: Any) -> Any:
    """The same nest of dicts and lists, with the function applied to all that is neither."""
    if isinstance(nested, dict):
        return {key: map_leaves(function, entry) for key, entry in nested.items()}
    if isinstance(nested, list):
        return [map_leaves(function, entry) for entry in nested]
    return function(nested)


def _indented(text: str, width: int) -> str:
    return text.replace("\n", "\n" + " " * (width + len(": ")))


def _written(value: Any, error: Any, style: str) -> str:
    if value.imag or error.imag:
        real, imaginary = _written(value.real, error.real, style), _written(value.imag, error.imag, style)
        return f"({real}) + ({imaginary})i"
    value, error = float(value.real), float(error.real)
    if style or not (isfinite(value) and isfinite(error) and error > 0):
        return f"{value:{style or 'g'}} ± {error:{style or 'g'}}"
    error = float(f"{error:.{SHOWN_DIGITS}g}")  # so that 0.0996 counts as 0.10
    size = floor(log10(max(abs(value), error)))
    decimals = min(SHOWN_DIGITS - 1 - floor(log10(error)), np.finfo(float).precision - size)
    if size in PLAIN_EXPONENTS and decimals >= 0:
        return f"{round(value, decimals) + 0:.{decimals}f} ± {error:.{decimals}f}"
    decimals, unit = decimals + size, 10.0**size
    return f"({round(value / unit, decimals) + 0:.{decimals}f} ± {error / unit:.{decimals}f})e{size}"
