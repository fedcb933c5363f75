"""Take a linear term and a damping out of a self-energy's data, before its spectrum is fitted."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..inputs.options import Options
from ..numerics.continuum.candidates import extent_of
from ..numerics.linalg.hermitian import Array
from ..numerics.noise.tail import Tail, fit_tail
from ..numerics.problem.axes import Axis
from ..numerics.problem.problem import Problem
from ..numerics.problem.samples import Reduced
from ..numerics.problem.terms import Terms
from .kinds import is_green
from .noise import find_noise
from .notes import Notes, reason
from .stages import WithNoise

# A slope is the relative error in the weight of G. No usable run has more, or more of Im Σ(iω₀) / ω₀.
MOST_ARTEFACT, MOST_SHARE = 0.05, 0.2
MOST_TRIALS = 4  # each that leaves much quieter data has gained a digit or two
MUCH_QUIETER = 10.0  # a smoothed tail's errors are a guess, so only a term that dwarfs them counts


def find_noise_and_tail(
    reduced: Reduced, guess: Array | None, options: Options, norm: Array | None
) -> tuple[WithNoise, Tail | None]:
    """The data without the tail's terms, and with their errors. `guess` holds an earlier fit's."""
    noisy = find_noise(reduced, guess)
    tail = None if is_green(noisy, options, norm) else _find_tail(reduced, noisy)
    return (noisy if tail is None else find_noise(_without(tail, reduced), None)), tail


def _find_tail(reduced: Reduced, noisy: WithNoise) -> Tail | None:
    problem, axis = noisy.problem, noisy.problem.axis
    if axis.domain != "frequency" or axis.boson:
        return None
    # Such terms show as errors that drift, or as poles far beyond the others.
    if not (noisy.errors.drifting or any(_has_far_poles(axis, terms) for terms in noisy.tests.free)):
        return None
    # The first errors have swallowed the terms, so these are judged by the errors of what they leave.
    rest, whole = noisy, problem
    for _ in range(MOST_TRIALS):
        trial = fit_tail(whole, _support(rest), trial=True)
        if trial is None:
            return None
        try:
            before, rest = rest, find_noise(_without(trial, reduced), None)
        except InputError:  # the terms stood in for the whole function
            return None
        whole = Tail(-trial.slope, -trial.damping).removed_from(rest.problem)
        if np.median(before.problem.row_sigma / rest.problem.row_sigma) < MUCH_QUIETER:
            break
    if (
        rest.errors.smoothed_from is not None
        and problem.row_sigma[-1] < MUCH_QUIETER * rest.problem.row_sigma[-1]
    ):
        return None
    tail = fit_tail(whole, _support(rest), trial=False)
    return None if tail is None or _is_physical(tail.slope, problem) else tail


def _is_physical(slope: Array, problem: Problem) -> bool:
    """Whether a falling slope is too large for an artefact, and so shows poles beyond the sampled range."""
    fall = -np.linalg.eigvalsh(slope)[0]
    lowest_value = np.linalg.norm(problem.matrices[1], 2) / problem.axis.points[0]
    return bool(fall > min(MOST_ARTEFACT, MOST_SHARE * lowest_value))


def _has_far_poles(axis: Axis, projection: Terms) -> bool:
    extent = extent_of(axis, projection, bad_tail=True)
    return extent is not None and bool(np.abs(projection.poles).max() > min(extent.reach, axis.highest))


def _without(tail: Tail, reduced: Reduced) -> Reduced:
    return replace(reduced, problem=tail.removed_from(reduced.problem))


def describe_tail(tail: Tail) -> Notes:
    notes = Notes()
    if tail.slope.any():
        slope = max(np.linalg.eigvalsh(tail.slope), key=abs)
        notes += reason(
            f"tail: a linear term of {slope:.2g} iω was left out; Dyson's equation makes this artefact "
            "of an error in the weight of G"
        )
    if tail.damping.any():
        notes += reason(
            f"tail: a constant damping of {np.linalg.eigvalsh(tail.damping)[-1]:.3g} stays in the result"
        )
    return notes


def _support(noisy: WithNoise) -> Array:
    return np.concatenate([terms.poles for terms in noisy.tests.free])
