"""Weigh one block: find its errors, and the sign that makes it causal."""

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...inputs.options import Options
from ...numerics.linalg.hermitian import Array, traces
from ...numerics.noise.offset import with_static_added
from ...numerics.noise.weighting import Errors, first_errors, noisy_rows
from ...numerics.problem.axes import Mirror
from ...numerics.problem.problem import Problem
from ...numerics.problem.samples import reduce_samples
from ...numerics.problem.symmetry import Block
from ...numerics.projection.scalar import project
from ...numerics.readings.search import ReadingSearch
from ..notes import Notes, doubt, reason
from ..stages import Weighed
from ..warm_start import Start
from .mean_of_runs import with_runs

TOO_SMALL = 2.5  # misfit over given errors; no convention for an error bar explains so much
SAME_NOISE = 0.5  # in the logarithm of χ²; errors that differ by less than a quarter change no result
FLIP_MARGIN, FLIP_CHANCE = 0.02, 3.0  # in log error; the second is over the number of rows


def weigh(block: Block, deviations: Array | None, options: Options, start: Start) -> Weighed:
    """`deviations` are those of several runs from their mean."""
    (problem, counts), guess = reduce_samples(block.samples), start.errors
    if guess is not None:
        guess = guess[np.cumsum(counts) - (counts + 1) // 2] / np.sqrt(counts * problem.axis.rows_per_point)
    is_cold = problem.axis.beta == np.inf and problem.axis.domain == "time"
    mirror: Mirror = "positive" if is_cold and not options.symmetric else "none"
    axis = problem.axis.with_mirror(mirror)
    if options.static is not None or is_cold:
        axis = replace(axis, seeks_static=False)
    problem, given, notes, added = replace(problem, axis=axis), block.samples.error is not None, Notes(), None
    errors, sign = _oriented(problem, counts, given, guess)
    if (
        mended := with_static_added(replace(problem, values=sign * problem.values), errors, given)
    ) is not None:
        errors, added, offset = mended
        notes = doubt(
            f"the data have a static part of the wrong sign, of about {offset:.2g} at ν = 0, which no causal "
            "function has; it was left out. Was too much subtracted as the disconnected part?"
        )
    search, notes = ReadingSearch(errors), _describe(errors) + notes
    if sign < 0:
        notes += reason("sign: χ(0) > 0, which the result keeps")
    if deviations is not None:
        errors, of_runs = with_runs(errors, block, deviations, search.scale)
        notes += of_runs
    if (inherited := _inherited(errors, start)) is not None:
        return Weighed(inherited, errors, sign, search, notes, added, is_inherited=True)
    return Weighed(search.settle(errors), errors, sign, search, notes, added)


def _inherited(errors: Errors, start: Start) -> Problem | None:
    """The problem with the errors of the earlier fit, if these scalar data have the same noise."""
    problem, earlier = errors.problem, start.posterior
    if earlier is None or errors.known or errors.final or errors.outliers or problem.size > 1:
        return None
    if not np.array_equal(earlier.axis.points, problem.axis.points):
        return None
    problem = problem.with_errors_of(earlier.noise_along(np.ones(1)))
    rows = noisy_rows(problem).sum()
    chi2 = project(replace(problem, free=problem.free[:2]), errors.support, goal=np.inf).chi2 / rows
    return problem if abs(np.log(chi2 / min(start.chi2, 1))) < SAME_NOISE else None


def _oriented(problem: Problem, counts: Array, given: bool, guess: Array | None) -> tuple[Errors, float]:
    """The errors and the sign under which a causal function fits best."""
    errors = first_errors(problem, counts, given, guess)
    if not _looks_negative(problem):
        return errors, 1.0
    flipped = first_errors(replace(problem, values=-problem.values), counts, given, guess)
    gain = np.log(errors.problem.row_sigma / flipped.problem.row_sigma).mean()
    if gain <= FLIP_MARGIN + FLIP_CHANCE / len(problem.values):
        return errors, 1.0
    if not problem.axis.boson:
        raise InputError(
            "the function has the wrong sign for a fermion, whose Im G(iω) is negative at ω > 0; "
            "flip its sign, or conjugate it if the frequencies are reversed"
        )
    return flipped, -1.0


def _looks_negative(problem: Problem) -> bool:
    rows, axis = traces(problem.matrices), problem.axis
    if axis.domain != "frequency":
        return bool((rows[0] if axis.domain == "legendre" else rows.mean()) > 0)
    if axis.boson:
        return bool(rows[0] > np.median(rows[::2]))
    return bool(rows[1:20:2].sum() > 0)


def _describe(errors: Errors) -> Notes:
    """Of given errors. Estimated ones are described at the end, when they are final."""
    if errors.factors is None:
        return Notes()
    low, high = errors.factors.min(), errors.factors.max()
    notes = reason("errors: as given" + (f", times {low:.2g} to {high:.2g}" if high > 1 else ""))
    if low > TOO_SMALL:
        notes += doubt(
            f"the error bars are too small: no causal function comes closer than {low:.2g} times "
            "their size, so they were scaled up; check them, or leave them out"
        )
    return notes


def describe_final_errors(problem: Problem, errors: Errors) -> Notes:
    if errors.are_invisible:
        return reason("errors: none can be seen, so the data count as exact")
    axis, notes = problem.axis, Notes()
    if errors.are_unseen:
        return reason(
            f"errors: so few points cannot show them, and could hide {problem.row_sigma.min():.1e}; "
            "pass error= if it is known"
        )
    if errors.factors is None:
        rows = noisy_rows(problem)[: axis.rows_per_point].sum()
        sigma = problem.row_sigma[:: axis.rows_per_point] * np.sqrt(errors.counts * rows)
        last = (errors.smoothed_from or len(sigma)) - 1
        how = "estimated" if problem.decorrelate is None else "estimated, with their correlation"
        notes = reason(
            f"errors: {how}: {sigma[0]:.1e} at the first point "
            f"and {sigma[last]:.1e} at {axis.points[last]:.3g}"
        )
    elif problem.decorrelate is not errors.problem.decorrelate:
        notes = reason("errors: widened by a part that correlates between points")
    if errors.outliers:
        places = ", ".join(f"{axis.points[index]:.3g}" for index in errors.outliers)
        notes += reason(
            f"errors: the data stray far from their neighbours at {places}, and count for less there"
        )
    if errors.smoothed_from is not None:
        notes += reason(
            f"errors: beyond {axis.points[errors.smoothed_from]:.3g} the data are smooth, as after a fit "
            "or a filter, so the highest frequencies count for less"
        )
    return notes
