"""Say how well a finished block describes its data, and what to doubt."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..inputs.options import Options
from ..numerics.continuum.errors import FirstErrors
from ..numerics.linalg.hermitian import Array, outer, to_coordinates, traces
from ..numerics.noise.correlation import noisy_rows
from ..numerics.noise.tail import Tail
from ..numerics.problem.pole_sum import PoleSum
from ..numerics.problem.problem import Problem
from ..numerics.problem.symmetry import Block
from ..numerics.projection.sum_rule import enforce_sum_rule
from ..numerics.uncertainty.posterior import Posterior
from .block_result import BlockResult
from .notes import Notes, doubt, reason
from .stages import Constrained, Solved, WithNoise
from .tail import describe_tail

POOR_CHI2 = 4.0  # per point: a misfit of twice the errors
IMMATERIAL = 1e-5  # a misfit this small, relative to the data, matters to nobody
LOW_POINTS = 30  # the verdict is on these, which carry the spectrum
FEWEST_LOW_POINTS = 10  # enough to tell a smooth misfit from scatter
LARGE_MISFIT = 0.02  # relative to the data: more than the smooth errors of a usable Monte Carlo run
SMOOTH_MISFIT = 0.25  # scatter from point to point over the misfit; noise has about 1
MOSTLY_NOISE = 0.5  # misfit over the dynamic part, which may be tiny beside a constant, so it must also be
VISIBLE_NOISE = 0.1  # this share of the data
FAR_SHARE = 1e-3  # of the weight: less changes no figure that is quoted


def judge(
    block: Block,
    noisy: WithNoise,
    constrained: Constrained,
    solved: Solved,
    tail: Tail | None,
    options: Options,
) -> BlockResult:
    """The block's result, with the verdict added to the notes of the steps before."""
    notes = noisy.notes + constrained.notes + solved.notes
    problem = solved.problem
    found = _with_exact_sum_rule(problem, solved.pole_sum)
    residual, constant = problem.residual(found.poles, found.masses)
    chi2 = float((problem.whiten_values(residual) ** 2)[noisy_rows(problem)].mean())
    if not np.isfinite(chi2):
        raise InputError("the fit broke down on these data; state the other spectrum, or pass diagonal=True")
    found, slope = replace(found, constant=constant, basis=block.basis, sign=constrained.sign), None
    if tail is not None:
        notes += describe_tail(tail)
        found = replace(found, damping=tail.damping if tail.damping.any() else None)
        slope = found.embed_diagonal(tail.slope).real if tail.slope.any() else None
    return BlockResult(
        found,
        _diagonal_variance(problem, block.basis, noisy.errors.counts),
        constrained.kind,
        problem.has_constant,
        problem.norm is not None,
        chi2,
        notes + _verdict(problem, found, residual, chi2, noisy.errors, options),
        Posterior.of(problem, chi2, slope is not None, solved.alternatives, _kept(solved.pole_sum)),
        slope,
    )


def _with_exact_sum_rule(problem: Problem, found: PoleSum) -> PoleSum:
    """Also without the sharp poles that have no mass."""
    masses = found.masses
    if problem.norm is not None:
        masses = enforce_sum_rule(problem.axis.residue_factor(found.poles), masses, problem.norm)
    keep = _kept(found)
    return replace(found, poles=found.poles[keep], masses=masses[keep], widths=found.widths[keep])


def _kept(found: PoleSum) -> Array:
    return (found.amplitudes > 0) | (found.widths[:, 0] > 0)


def _diagonal_variance(problem: Problem, basis: Array, counts: Array) -> Array:
    """The problem's errors, back on the user's points and orbitals."""
    rows = problem.axis.rows_per_point
    shares = to_coordinates(outer(basis.conj(), basis.conj()), problem.components)
    squares = np.where(noisy_rows(problem)[:, None], problem.sigma**2, 0)
    variance = squares.reshape(len(counts), rows, -1).sum(axis=1) @ shares.T**2
    variance *= (np.abs(basis) ** 2).sum(axis=1) / np.maximum((shares**2).sum(axis=1), np.finfo(float).tiny)
    return np.repeat(variance * counts[:, None], counts, axis=0)


def _verdict(
    problem: Problem, spectrum: PoleSum, residual: Array, chi2: float, errors: FirstErrors, options: Options
) -> Notes:
    axis, notes = problem.axis, Notes()
    low = slice(None)
    if axis.domain == "frequency":  # a sparse mesh reaches the noisy tail within far fewer points
        measured = axis.points[: errors.smoothed_from]  # a fitted tail is off smoothly, and may well be
        count = np.sum(measured < 2 * LOW_POINTS * axis.lowest)
        low = slice(axis.rows_per_point * np.clip(count, FEWEST_LOW_POINTS, LOW_POINTS))
    model = problem.values - residual
    if problem.has_constant:
        model = axis.without_last_value(model)
    misfit = float(np.linalg.norm(residual[low]))
    relative = misfit / max(float(np.linalg.norm((model + residual)[low])), misfit, np.finfo(float).tiny)
    # Estimated errors swallow any misfit, but noise scatters from point to point and a misfit does not.
    points = residual[low].reshape(-1, axis.rows_per_point * residual.shape[1])
    scatter = float(np.linalg.norm(np.diff(points, 2, axis=0))) / np.sqrt(6)
    inner = float(np.linalg.norm(points[1:-1]))  # a second difference hardly sees an outlier at either end
    if chi2 > POOR_CHI2 and relative > IMMATERIAL:
        remedy = "raise max_poles" if options.max_poles else "check kind, norm and error"
        notes += doubt(f"the fit does not describe the data: its chi2 is {chi2:.3g} per point; {remedy}")
    elif not errors.known and relative > LARGE_MISFIT and scatter < SMOOTH_MISFIT * inner:
        notes += doubt(
            f"the fit does not describe the data: it misses them by {relative:.0%}, smoothly and so not "
            "by noise; they may not be causal, or not of this kind or statistic"
        )
    elif relative > MOSTLY_NOISE and misfit > VISIBLE_NOISE * np.linalg.norm(problem.values[low]):
        notes += doubt("the data are mostly noise, so the spectrum says little")
    if not spectrum.converged and relative > IMMATERIAL:
        notes += doubt(f"the fit did not converge; its chi2 is {chi2:.3g} per point")

    weights = np.abs(axis.residue_factor(spectrum.poles)) * traces(spectrum.masses)
    far = np.abs(spectrum.poles) > axis.highest
    if weights[far].sum() > FAR_SHARE * weights.sum():
        notes += reason(
            f"a weight of {weights[far].sum():.3g} lies beyond the highest frequency, {axis.highest:.3g}, "
            "where its position is uncertain"
        )
    return notes
