"""Find one block's errors, and the sign that makes it causal."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..numerics.continuum.errors import FirstErrors
from ..numerics.linalg.hermitian import Array, traces
from ..numerics.noise.correlation import noisy_rows
from ..numerics.noise.scatter import Profile
from ..numerics.noise.smoothness import smooth_from
from ..numerics.noise.weighting import Weighted, with_estimated_errors, with_given_errors
from ..numerics.problem.problem import Problem
from ..numerics.problem.samples import Reduced
from ..numerics.projection.constraint_tests import ConstraintTests
from .notes import Notes, doubt, reason
from .stages import WithNoise

# Misfit over given errors: the √2 between a value and its parts, and more than any convention.
RESCALE_ERRORS_ABOVE, WARN_OF_ERRORS_ABOVE = 1.4, 2.5
LEAST_SQUARE = 0.1  # added to a squared residual, so that a point fitted exactly has a logarithm
FLIP_MARGIN, FLIP_CHANCE = 0.02, 3.0  # in log error; the second is over the number of rows


def find_noise(reduced: Reduced, guess: Array | None) -> WithNoise:
    """`guess` holds an earlier fit's errors."""
    sign, weighted, tests = _orient(reduced, guess)
    if reduced.has_errors:
        problem, tests, notes = _check_errors(weighted.problem, tests)
        final, drifting = problem.decorrelate is not None, problem is not weighted.problem
        return WithNoise(problem, tests, sign, FirstErrors(reduced.counts, True, final, drifting), notes)
    problem = weighted.problem
    how = "estimated, with a slow drift as neighbours correlate" if weighted.drift else "estimated"
    drifting, smoothed_from = problem.decorrelate is not None, weighted.smoothed_from
    if drifting and smoothed_from is None:  # a large smooth error hides that there is no scatter
        smoothed_from = smooth_from(reduced, problem.row_sigma[:: problem.axis.rows_per_point])
    notes = describe_errors(problem, reduced.counts, smoothed_from, how)
    if weighted.exact:
        notes = reason("errors: none can be seen, so the data count as exact")
    errors = FirstErrors(reduced.counts, False, weighted.exact, drifting, smoothed_from)
    return WithNoise(problem, tests, sign, errors, notes)


def _orient(reduced: Reduced, guess: Array | None) -> tuple[float, Weighted, ConstraintTests]:
    """The sign that makes the data causal, and their errors under no other constraint."""
    problem = replace(reduced.problem, has_constant=reduced.problem.axis.domain == "frequency")
    if (
        reduced.has_errors
        and not noisy_rows(problem).all()
        and np.all(problem.sigma[::2] == problem.sigma[1::2])
    ):
        problem = replace(problem, sigma=np.sqrt(2) * problem.sigma)  # the whole error is in the other part

    def attempt(sign: float) -> tuple[float, float, Weighted, ConstraintTests]:
        signed = replace(problem, values=sign * problem.values)
        weighted = (
            with_given_errors(signed)
            if reduced.has_errors
            else with_estimated_errors(signed, reduced.counts, guess)
        )
        tests = ConstraintTests(weighted.problem, weighted.support)
        scale = np.log(weighted.problem.row_sigma).mean() + np.log(max(tests.reduced_chi2, 1)) / 2
        return scale, sign, weighted, tests

    best = attempt(1.0)
    if _looks_negative(problem):
        flipped = attempt(-1.0)
        if flipped[0] < best[0] - FLIP_MARGIN - FLIP_CHANCE / len(problem.values):
            if not problem.axis.boson:
                raise InputError(
                    "the function has the wrong sign for a fermion, whose Im G(iω) is negative at ω > 0; "
                    "flip its sign, or conjugate it if the frequencies are reversed"
                )
            best = flipped
    return best[1:]


def _looks_negative(problem: Problem) -> bool:
    rows, axis = traces(problem.matrices), problem.axis
    if axis.domain != "frequency":
        return bool((rows[0] if axis.domain == "legendre" else rows.mean()) > 0)
    if axis.boson:
        return bool(rows[0] > np.median(rows[::2]))
    return bool(rows[1:20:2].sum() > 0)


def _check_errors(problem: Problem, tests: ConstraintTests) -> tuple[Problem, ConstraintTests, Notes]:
    """Keep the user's errors, but scale them up where no causal function can live up to them."""
    axis = problem.axis
    if tests.reduced_chi2 <= RESCALE_ERRORS_ABOVE**2:
        return problem, tests, reason("errors: as given")
    factors = np.full(len(axis.points), np.sqrt(tests.reduced_chi2))
    if problem.decorrelate is None:
        squares = np.mean(
            [terms.residual.reshape(len(factors), -1) ** 2 for terms in tests.free], axis=(0, 2)
        )
        profile = Profile(axis).fit(squares + LEAST_SQUARE, np.ones(len(factors)), len(factors))
        factors = np.maximum(profile, min(np.median(profile), factors[0]))
    factors = np.maximum(factors, 1)
    notes = reason(f"errors: as given, times {factors.min():.2g} to {factors.max():.2g}")
    if factors.min() > WARN_OF_ERRORS_ABOVE:
        notes += doubt(
            f"the error bars are too small: no causal function comes closer than {factors.min():.2g} times "
            "their size, so they were scaled up; check them, or leave them out"
        )
    problem = replace(problem, sigma=problem.sigma * axis.per_row(factors)[:, None])
    return problem, ConstraintTests(problem, np.concatenate([terms.poles for terms in tests.free])), notes


def describe_errors(problem: Problem, counts: Array, trusted: int | None, how: str) -> Notes:
    """`trusted` is the number of points that show their errors, if not all do."""
    axis = problem.axis
    rows = noisy_rows(problem)[: axis.rows_per_point].sum()
    sigma = problem.row_sigma[:: axis.rows_per_point] * np.sqrt(counts * rows)
    last = (trusted or len(sigma)) - 1
    text = (
        f"errors: {how}: {sigma[0]:.1e} at the first point and {sigma[last]:.1e} at {axis.points[last]:.3g}"
    )
    if last < len(sigma) - 1:
        text += "; beyond that the data are smooth, as a fitted or filtered tail is, and count for less"
    return reason(text)
