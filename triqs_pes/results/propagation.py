"""Carry the draws of a fit through a function of the user's, and keep the statistics of the results."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from inspect import isfunction
from numbers import Integral
from operator import methodcaller
from typing import Any, Protocol, TypeVar

import numpy as np

from ..errors import InputError
from ..numerics.linalg.hermitian import Array
from ..objects.serial import triqs_in_serial
from ..parallel.mpi import together
from ..parallel.running import run_tasks
from ..progress import progress
from .drawing import Seed, generator
from .estimates import Estimate, map_leaves

TAIL = 0.05  # the share of the draws below `low`, and above `high`
ROUND_ELEMENTS = 4_000_000  # results are computed in rounds of 32 MB, and then dropped


class Drawable(Protocol):
    def draw(self, n: int, *, seed: Seed = None) -> Sequence[Any]: ...


AnyDrawable = TypeVar("AnyDrawable", bound=Drawable)


class _Tally:
    """The scatter of `count` arrays. It keeps their sums and their tails, which is all that it needs.

    The first axis of each member counts the parts: the real one, and the imaginary one once there is any.
    """

    def __init__(self, value: Array, count: int) -> None:
        self.value, self._count = value, count
        self._place = TAIL * (count - 1)  # of the lower quantile among the sorted draws
        self._tail = int(self._place) + 2
        self._sum, self._squares = np.zeros((2, 1, value.size))
        self._kept, self._used = np.zeros((1, value.size, 3 * self._tail)), 0

    def add(self, drawn: Array) -> None:
        if len(self._sum) == 1 and (np.any(drawn.imag) or np.any(self.value.imag)):
            self._sum, self._squares, self._kept = (
                np.concatenate([real, np.zeros_like(real)]) for real in (self._sum, self._squares, self._kept)
            )
        parts = self._parts(drawn)
        deviation = parts - self._parts(self.value)
        self._sum += deviation
        self._squares += deviation**2
        if self._used == self._kept.shape[-1]:
            self._kept.sort()
            self._kept[..., self._tail : 2 * self._tail] = self._kept[..., -self._tail :]
            self._used = 2 * self._tail
        self._kept[..., self._used] = parts
        self._used += 1

    def error(self) -> Any:
        variance = self._squares / self._count - (self._sum / self._count) ** 2
        return self._joined(np.sqrt(np.maximum(variance, 0)))

    def quantile(self, upper: bool) -> Any:
        kept = self._kept[..., : self._used]
        kept.sort()
        index, share = int(self._place), self._place % 1
        outer, inner = (kept[..., -1 - i if upper else i] for i in (index, index + 1))
        return self._joined(np.where(np.isnan(self._sum), np.nan, outer + share * (inner - outer)))

    def _parts(self, values: Array) -> Array:
        return np.array([values.real.ravel(), values.imag.ravel()][: len(self._sum)], float)

    def _joined(self, parts: Array) -> Any:
        return (parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1]).reshape(self.value.shape)[()]


def estimate(
    fit: AnyDrawable, function: Callable[[AnyDrawable], Any], n: int, seed: Seed, workers: int, comm: Any
) -> Estimate:
    with together(comm) as ranks:
        _check(function, n, workers)
        rng = generator(n, seed)
        shared = ranks.gather(rng)[0]  # so that all ranks make the same draws
        draws = fit.draw(n, seed=rng if ranks.is_master else shared)
        evaluate = partial(_evaluate, _own_method(fit, function))
        value = ranks.gather(evaluate(fit) if ranks.is_master else None)[0]
        tallies = map_leaves(lambda leaf: _Tally(leaf, n), value)
        size = sum(leaf.size for leaf in _by_path(value).values())
        step = workers * ranks.size * max(1, ROUND_ELEMENTS // max(size * workers * ranks.size, 1))
        starts = range(0, n, step)
        for start in progress(starts, "round") if ranks.is_master and len(starts) > 1 else starts:
            some = draws[start : start + step]
            for drawn in run_tasks(evaluate, some, workers, ranks, lambda _: None, lambda *_: None):
                _add(_by_path(tallies), _by_path(drawn))
    return Estimate(
        map_leaves(lambda leaf: leaf[()], value),
        map_leaves(_Tally.error, tallies),
        map_leaves(partial(_Tally.quantile, upper=False), tallies),
        map_leaves(partial(_Tally.quantile, upper=True), tallies),
    )


def _check(function: Any, n: Any, workers: Any) -> None:
    if not callable(function):
        raise InputError(
            f"function is a {type(function).__name__}; pass one that takes a fit, "
            "such as lambda fit: fit.quasiparticle_weight()"
        )
    for name, count, least in (("n", n, 2), ("workers", workers, 1)):
        if isinstance(count, bool) or not isinstance(count, Integral) or count < least:
            raise InputError(f"{name} is {count!r}; pass a whole number of at least {least}")


def _own_method(fit: Any, function: Callable[[Any], Any]) -> Callable[[Any], Any]:
    """For a method such as `Fit.quasiparticle_weight`, the one of that name which this kind of fit has."""
    if not (isfunction(function) and function.__module__.startswith(f"{__package__}.")):
        return function
    if not hasattr(fit, function.__name__):
        raise InputError(f"a {type(fit).__name__} has no method {function.__name__}; call it on its members")
    return methodcaller(function.__name__)


def _evaluate(function: Callable[[Any], Any], fit: Any) -> Any:
    with triqs_in_serial():
        return _as_arrays(function(fit))


def _as_arrays(result: Any) -> Any:
    """Copies of the result's arrays, which the function may reuse, in a nest of dicts and lists."""
    if isinstance(result, Mapping):
        return {key: _as_arrays(entry) for key, entry in result.items()}
    if isinstance(result, list | tuple):
        entries = [_as_arrays(entry) for entry in result]
        is_array = all(isinstance(e, np.ndarray) and e.shape == entries[0].shape for e in entries)
        return np.array(entries) if is_array else entries
    if not isinstance(result, np.ndarray | np.generic | int | float | complex) or (
        np.asarray(result).dtype.kind not in "biufc"
    ):
        raise InputError(
            f"the function returned a {type(result).__name__}; return numbers or arrays, "
            "such as the data of a Gf, or a dict or list of them"
        )
    return np.array(result)


def _by_path(nested: Any, path: str = "result") -> dict[str, Any]:
    """All that a nest of dicts and lists holds, each under the indices that lead to it."""
    if not isinstance(nested, dict | list):
        return {path: nested}
    entries = nested.items() if isinstance(nested, dict) else enumerate(nested)
    return {at: leaf for key, entry in entries for at, leaf in _by_path(entry, f"{path}[{key!r}]").items()}


def _add(tallies: dict[str, _Tally], drawn: dict[str, Array]) -> None:
    expected = {path: tally.value.shape for path, tally in tallies.items()}
    if (found := {path: leaf.shape for path, leaf in drawn.items()}) != expected:
        raise InputError(
            f"the function returned the shapes {expected} for the fit, but {found} for a draw; "
            "return the same shapes each time"
        )
    for path, tally in tallies.items():
        tally.add(drawn[path])
