"""Finish one block: impose what must hold exactly, say how well it describes its data, and what to doubt."""

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...inputs.options import Options
from ...numerics.linalg.hermitian import Array, outer, positive_part, to_coordinates
from ...numerics.noise.weighting import noisy_rows
from ...numerics.priors.grids import LEAST_SHARE
from ...numerics.problem.axes import Axis
from ...numerics.problem.conventions import SECOND_DIFFERENCE
from ...numerics.problem.mirror import unfolded
from ...numerics.problem.pole_sum import PoleSum
from ...numerics.problem.problem import Problem
from ...numerics.problem.symmetry import Block
from ...numerics.projection.sum_rule import enforce_sum_rule
from ...numerics.uncertainty.posterior import Posterior
from ..notes import Notes, doubt, reason
from ..preparing.noise_model import describe_final_errors
from ..stages import Interpreted, Solved
from .block_result import BlockResult

POOR_CHI2 = 4.0  # per point: a misfit of twice the errors
HARMLESS_SLOPE = 0.03  # A linear term that is left out changes 1/Z by its own size.
IMMATERIAL = 1e-4  # a misfit this small, relative to the data, matters to nobody
LOW_POINTS = 10  # the lowest frequencies, which carry the spectrum
LARGE_MISFIT = 0.1  # relative to the data: more than the smooth errors of a usable Monte Carlo run
SMOOTH_MISFIT = 0.25  # scatter from point to point over the misfit; noise has about 1


def judge(block: Block, interpreted: Interpreted, solved: Solved, options: Options) -> BlockResult:
    stated, errors = interpreted.problem, interpreted.weighed.errors
    mirror = stated.axis.mirror if options.symmetric else solved.problem.axis.mirror
    found = unfolded(solved.pole_sum, mirror)
    free = stated.free if _states_constant(options) else solved.problem.free
    norm = stated.norm if options.norm is not None or options.kind == "green" else solved.problem.norm
    problem = replace(solved.problem, axis=stated.axis.with_mirror("none"), free=free, norm=norm)
    if norm is not None:
        found = replace(
            found, masses=enforce_sum_rule(problem.axis.residue_factor(found.poles), found.masses, norm)
        )
    if not found.is_continuous:
        kept = found.amplitudes > 0
        found = replace(found, poles=found.poles[kept], masses=found.masses[kept], widths=found.widths[kept])

    residual, terms = problem.residual(found.poles, found.masses)
    chi2 = float((problem.whiten_values(residual) ** 2)[noisy_rows(problem)].mean())
    found = _without_static(found, interpreted.weighed.added_static)
    notes = describe_final_errors(problem, errors) + interpreted.notes + solved.notes
    notes += _describe_static(problem.axis, found)
    notes += judge_misfit(
        problem.axis, problem.values, residual, chi2, found.converged, errors.known, options
    )
    found = replace(found, basis=block.basis, sign=interpreted.weighed.sign)
    variance = _diagonal_variance(problem, block.basis, errors.counts)
    posterior = Posterior.of(replace(problem, axis=problem.axis.with_mirror(mirror)), chi2, solved.mixtures)
    result = BlockResult(found, variance, interpreted.kind, norm is not None, chi2, notes, posterior)
    return with_free_terms(result, problem.axis, terms)


def with_free_terms(result: BlockResult, axis: Axis, terms: dict[str, Array]) -> BlockResult:
    """With the `terms` beside the poles put in their places, and described."""
    if not np.isfinite(result.chi2):
        raise InputError("the fit broke down on these data; state the other spectrum, or pass diagonal=True")
    found, notes, slope = result.pole_sum.with_terms(terms), result.notes, None
    if "slope" in terms:
        slope = found.embed_diagonal(terms["slope"]).real
        notes += reason(
            f"tail: a linear term of {max(slope, key=abs):.2g} iω was left out; Dyson's equation makes this "
            "artefact of an error in the weight of G"
        )
        if np.abs(slope).max() > HARMLESS_SLOPE:
            notes += doubt(
                f"a linear term of {max(slope, key=abs):.2g} iω was left out, so the result misses the "
                "data by that much, and 1/Z with it; no causal function has such a term, so check the "
                "normalisation of G, and whether sums over frequencies were cut off"
            )
    if found.damping is not None:
        notes += reason(
            f"tail: a constant damping of {np.linalg.eigvalsh(found.damping)[-1]:.3g} stays in the result"
        )
    weights = np.abs(axis.residue_factor(found.poles)) * found.amplitudes
    if (far := weights[np.abs(found.poles) > axis.highest].sum()) > LEAST_SHARE * weights.sum():
        notes += reason(
            f"a weight of {far:.3g} lies beyond the highest frequency, {axis.highest:.3g}, "
            "where its position is uncertain"
        )
    return replace(result, pole_sum=found, notes=notes, has_constant="constant" in terms, slope=slope)


def judge_misfit(
    axis: Axis,
    values: Array,
    residual: Array,
    chi2: float,
    converged: bool,
    errors_known: bool,
    options: Options,
) -> Notes:
    """`values` and `residual` have the rows on their first axis."""
    low, dynamic = slice(None), values
    if axis.domain == "frequency":
        low, dynamic = slice(2 * LOW_POINTS), axis.without_last_value(values - residual) + residual
    misfit = float(np.linalg.norm(residual[low]))
    relative = misfit / max(float(np.linalg.norm(dynamic[low])), misfit, np.finfo(float).tiny)
    # Estimated errors swallow any misfit, but noise scatters from point to point and a misfit does not.
    points = residual[low].reshape(len(residual[low]) // axis.rows_per_point, -1)
    scatter = np.linalg.norm(np.diff(points, 2, axis=0)) / SECOND_DIFFERENCE
    is_smooth = scatter < SMOOTH_MISFIT * np.linalg.norm(points[1:-1])
    notes = Notes()
    if chi2 > POOR_CHI2 and relative > IMMATERIAL:
        remedy = "raise max_poles" if options.max_poles else "check kind, norm and error"
        notes += doubt(f"the fit does not describe the data: its chi2 is {chi2:.3g} per point; {remedy}")
    elif not errors_known and relative > LARGE_MISFIT and is_smooth:
        notes += doubt(
            f"the fit does not describe the data: it misses them by {relative:.0%}, smoothly and so not "
            "by noise; they may not be causal, or not of this kind or statistic"
        )
    elif relative > 0.5 and misfit > LARGE_MISFIT * np.linalg.norm(values[low]):  # beside a constant too
        notes += doubt("the data are mostly noise, so the spectrum says little")
    if not converged and relative > IMMATERIAL:
        notes += doubt(f"the fit did not converge; its chi2 is {chi2:.3g} per point")
    return notes


def _without_static(found: PoleSum, added: Array | None) -> PoleSum:
    """Less a static mass that was added to the data, as far as that leaves the result causal."""
    if added is None:
        return found
    masses = found.masses.copy()
    masses[found.is_static] = positive_part(masses[found.is_static] - added)
    return replace(found, masses=masses)


def _states_constant(options: Options) -> bool:
    return options.constant is not None or options.kind in ("green", "susceptibility")


def _describe_static(axis: Axis, found: PoleSum) -> Notes:
    if not axis.has_static or not found.amplitudes.any():
        return Notes()
    share = found.amplitudes[found.is_static].sum() / found.amplitudes.sum()
    if share < LEAST_SHARE:
        return reason(
            "static part: none, since the data are explained without one. They cannot tell it from a peak "
            "much narrower than πT, so pass static= if it is known"
        )
    return reason(
        f"static part: {share:.1%} of χ(0). The data cannot tell it from a peak much narrower than πT; "
        "if it is known, as for a conductivity, pass static="
    )


def _diagonal_variance(problem: Problem, basis: Array, counts: Array) -> Array:
    """The problem's errors, back on the user's points and orbitals."""
    rows = problem.axis.rows_per_point
    shares = to_coordinates(outer(basis.conj(), basis.conj()), problem.components)
    squares = np.where(noisy_rows(problem)[:, None], problem.sigma**2, 0)
    variance = squares.reshape(len(counts), rows, -1).sum(axis=1) @ shares.T**2
    variance *= (np.abs(basis) ** 2).sum(axis=1) / np.maximum((shares**2).sum(axis=1), np.finfo(float).tiny)
    return np.repeat(variance * counts[:, None], counts, axis=0)
