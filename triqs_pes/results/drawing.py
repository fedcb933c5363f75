"""From a fit's parts and record to those of its draws."""

from dataclasses import replace
from numbers import Integral
from typing import TypeAlias

import numpy as np

from ..errors import InputError
from ..numerics.linalg.threads import one_blas_thread
from ..numerics.problem.pole_sum import PoleSum
from ..numerics.uncertainty.parts import draw_parts
from ..numerics.uncertainty.posterior import Posterior, free_terms_of
from ..numerics.uncertainty.resampling import redraw
from ..progress import progress
from .record import Record

Seed: TypeAlias = int | np.random.Generator | None
MOST_DRAWS = 100_000  # far more than any error bar needs; a mistyped number must not fill the memory


def generator(n: int, seed: Seed) -> np.random.Generator:
    """Check the arguments of `Fit.draw`, and return the random generator for that seed."""
    if isinstance(n, bool) or not isinstance(n, Integral) or not 1 <= n <= MOST_DRAWS:
        raise InputError(f"n is {n!r}; pass a whole number of draws from 1 to {MOST_DRAWS}")
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed is {seed!r}; pass a whole number that is not negative, or None") from None


def draw(
    parts: tuple[PoleSum, ...], record: Record, count: int, rng: np.random.Generator
) -> tuple[list[tuple[PoleSum, ...]], Record]:
    """The parts of each draw, and the record that they share."""
    if record.posteriors is None:
        raise InputError(
            "this fit lacks the errors and models that draws need: it was stored in format version 1, or is "
            "itself a draw; fit the data again, or draw from the original fit"
        )

    def alternatives(part: PoleSum, posterior: Posterior | None) -> list[PoleSum]:
        if part.is_factored:
            constraints = free_terms_of(part, record.has_constant, record.has_slope), record.has_sum_rule
            return [redraw(part, record.diagonal, *constraints, rng) for _ in progress(range(count), "draw")]
        if posterior is not None:
            return draw_parts(part, posterior, count, rng)
        if not part.is_static.all():
            raise InputError("this fit lacks the errors that draws need; fit the data again")
        return [part] * count  # a constant or a static part that is known exactly

    with one_blas_thread():
        pairs = zip(parts, record.posteriors, strict=True)
        columns = [alternatives(*pair) for pair in progress(pairs, "block", len(parts))]
    return list(zip(*columns, strict=True)), replace(record, posteriors=None, is_draw=True)
