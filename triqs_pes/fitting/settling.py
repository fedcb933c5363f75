"""Settle one block's sign, errors, constraints and cutoff, once for all the steps."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..numerics.linalg.hermitian import Array, traces
from ..numerics.noise.scatter import Profile
from ..numerics.noise.weighting import Weighted, with_estimated_errors, with_given_errors
from ..numerics.problem.problem import Problem
from ..numerics.problem.samples import Reduced
from ..numerics.projection.survey import Survey
from .kinds import choose_kind, impose_kind
from .settled import Settled
from .warm_start import Start

RESCALE_ERRORS_ABOVE, WARN_OF_ERRORS_ABOVE = 1.4, 2.5


def settle(reduced: Reduced, kind: str, norm: Array | None, start: Start) -> Settled:
    sign, weighted, survey = _orient(reduced, start.errors)
    free = weighted.problem
    settled = Settled(free, survey.vectors, survey.free, sign, kind)
    if reduced.has_errors:
        survey = _check_errors(settled, survey)
    else:
        _describe_noise(settled, weighted, reduced.counts)
    if sign < 0:
        settled.reasons.append("sign: χ(0) > 0, which the result keeps")
    if kind == "auto" and start.is_self_energy and norm is None:  # which no data can contradict
        settled.kind = "self_energy"
        settled.reasons.append("kind: self_energy, like the start")
    elif kind == "auto":
        choose_kind(settled, survey, None if norm is None else sign * norm)
    elif not impose_kind(settled, survey, None if norm is None else sign * norm) and not reduced.has_errors:
        # Errors that ignore the contradiction would turn it into a comb of spikes.
        weighted = with_estimated_errors(settled.problem, reduced.counts)
        settled.problem = weighted.problem
        survey = Survey(replace(weighted.problem, norm=None), weighted.hints)
    cutoff, settled.atoms = survey.least_cutoff(settled.problem, start.cutoff)
    settled.problem = replace(settled.problem, cutoff=cutoff)
    _symmetrise(settled)
    return settled


def _orient(reduced: Reduced, guess: Array | None) -> tuple[float, Weighted, Survey]:
    """The sign that makes the data causal, and their errors under no other constraint."""
    problem = replace(reduced.problem, has_constant=reduced.problem.axis.domain == "frequency")

    def attempt(sign: float) -> tuple[float, float, Weighted, Survey]:
        signed = replace(problem, values=sign * problem.values)
        weighted = (
            with_given_errors(signed)
            if reduced.has_errors
            else with_estimated_errors(signed, reduced.counts, guess)
        )
        survey = Survey(weighted.problem, weighted.hints)
        scale = np.log(weighted.problem.row_sigma).mean() + np.log(max(survey.reduced_chi2, 1)) / 2
        return scale, sign, weighted, survey

    best = attempt(1.0)
    if _looks_negative(problem):
        flipped = attempt(-1.0)
        if flipped[0] < best[0] - 0.02 - 3 / len(problem.values):
            if not problem.axis.boson:
                raise InputError(
                    "the function has the wrong sign for a fermion, whose Im G(iω) at ω > 0 and G(τ) "
                    "are negative; flip its sign, or pass statistic='boson' if it is one"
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


def _check_errors(settled: Settled, survey: Survey) -> Survey:
    """Keep the user's errors, but scale them up where no causal function can live up to them."""
    problem, axis = settled.problem, settled.problem.axis
    if survey.reduced_chi2 <= RESCALE_ERRORS_ABOVE**2:
        settled.reasons.append("errors: as given")
        return survey
    factors = np.full(len(axis.points), np.sqrt(survey.reduced_chi2))
    if problem.decorrelate is None:
        squares = np.mean(
            [atoms.residual.reshape(len(factors), -1) ** 2 for atoms in survey.free], axis=(0, 2)
        )
        profile = Profile(axis).fit(squares + 0.1, np.ones(len(factors)), len(factors))
        factors = np.maximum(profile, min(np.median(profile), factors[0]))
    factors = np.maximum(factors, 1)
    settled.reasons.append(f"errors: as given, times {factors.min():.2g} to {factors.max():.2g}")
    if factors.min() > WARN_OF_ERRORS_ABOVE:
        settled.doubts.append(
            f"the error bars are too small: no causal function comes closer than {factors.min():.2g} times "
            "their size, so they were scaled up; check them, or leave them out"
        )
    settled.problem = replace(problem, sigma=problem.sigma * axis.per_row(factors)[:, None])
    return Survey(settled.problem, np.concatenate([atoms.poles for atoms in survey.free]))


def _describe_noise(settled: Settled, weighted: Weighted, counts: Array) -> None:
    axis = weighted.problem.axis
    sigma = weighted.problem.row_sigma[:: axis.rows_per_point] * np.sqrt(counts * axis.rows_per_point)
    last = (weighted.smoothed_from or len(sigma)) - 1
    notes = [f"estimated, {sigma[0]:.1e} at the first point and {sigma[last]:.1e} at {axis.points[last]:.3g}"]
    if weighted.exact:
        notes = ["none can be seen, so the data count as exact"]
    if weighted.smoothed_from is not None:
        notes.append("beyond that the data are smooth, and count for less")
    if weighted.drift:
        notes.append("neighbours correlate, so this allows for a slow drift")
    settled.reasons.append("errors: " + "; ".join(notes))


def _symmetrise(settled: Settled) -> None:
    """A bosonic function that is real within its noise has an odd spectrum: keep it exactly so."""
    problem = settled.problem
    odd_rule = problem.norm is None or not problem.norm.any()
    if not (problem.axis.boson and problem.axis.domain == "frequency" and problem.size == 1 and odd_rule):
        return
    values, atoms = problem.values.copy(), settled.atoms[0]
    imaginary = np.zeros(len(values))
    imaginary[1::2] = (atoms.masses @ problem.axis.kernel(atoms.poles))[1::2]
    if (problem.whiten(imaginary) ** 2).sum() < 25:
        values[1::2] = 0
        settled.problem = replace(problem, values=values)
