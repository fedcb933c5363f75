"""Fit a block of many orbitals as sharp poles, without ever holding a basis of all its components."""

from dataclasses import dataclass, replace

import numpy as np

from ..errors import InputError
from ..inputs.options import Options
from ..numerics.estimation.pencil import Realisation
from ..numerics.linalg.hermitian import Array, dagger
from ..numerics.noise.ensemble import Learned, learn
from ..numerics.problem.pole_sum import PoleSum
from ..numerics.problem.samples import Samples
from ..numerics.problem.symmetry import MOST_SMALL_ORBITALS, Block
from ..numerics.relaxation.factored import Equations, SharpShares, Solver, pole_sum_of
from .block_result import BlockResult
from .large_kinds import SIGNIFICANT, Constraints, constrain
from .notes import Notes, doubt, reason
from .spectra import SHARP_SHARE

UNEXPLAINED_ACAUSALITY = 8.0  # noise edges; beyond any pattern of white noise
ERRORS_SCALED_ABOVE, ERRORS_DOUBTED_ABOVE = 1.4, 2.5  # as for small blocks
# Sharp shares measured on models: up to 0.05 for continua, and from 0.4 for levels, even unresolved ones.
NO_SHARP_SHARE, LOW_SHARP_SHARE = 0.1, 0.3
NODES_PER_ORBITAL = 3  # with fewer poles, the data are too noisy to show a continuum
POOR_CHI2, IMMATERIAL_MISFIT, LARGE_MISFIT = 4.0, 1e-4, 0.02  # the misfits are relative to the data
MOSTLY = 0.5
FEWEST_POINTS = 3  # that a second difference needs
SMOOTH_BELOW = 0.25  # the share of a misfit that changes from point to point; for noise it is 1
ADVICE = "pass diagonal=True (--diagonal)"


@dataclass(frozen=True)
class Pencil:
    """A block with its errors and constraints, and a solver that holds its first poles."""

    learned: Learned
    sign: float  # by which the data were multiplied to be causal
    constraints: Constraints
    solver: Solver
    acausal: bool  # beyond the errors that the residual showed
    notes: Notes


def is_large(block: Block) -> bool:
    return block.samples.size > MOST_SMALL_ORBITALS


def fit_large_block(
    block: Block, deviations: Array | None, options: Options, single_step: bool
) -> BlockResult:
    """`deviations` are those of several runs from their mean."""
    size = block.samples.size
    _check_options(size, options, single_step)
    if deviations is not None:
        block = _with_errors_of_runs(block, deviations)
    runs = None if deviations is None else len(deviations)
    pencil = first_pencil(block, learn(block.samples), options, runs)
    verdict = _judge_sharpness(pencil.solver, size) if options.spectrum == "auto" else Notes()
    return finish(block, pencil, pencil.solver.corrected(), verdict)


def first_pencil(block: Block, learned: Learned, options: Options, runs: int | None = None) -> Pencil:
    learned, sign = _oriented(learned)
    notes = reason("sign: χ(0) > 0, which the result keeps") if sign < 0 else Notes()
    norm = None if block.norm is None else sign * block.norm
    constraints = constrain(learned, options, norm)
    solver = Solver(constraints.equations, constraints.norm)
    acausal = solver.first.acausality > UNEXPLAINED_ACAUSALITY
    if acausal:  # errors that are smooth along the axis show in no residual, but do in the Pick matrix
        learned = learned.with_errors_times(solver.first.acausality / SIGNIFICANT)
        constraints = constrain(learned, options, norm)
        solver = Solver(constraints.equations, constraints.norm)
    notes += _describe_noise(learned, block.samples, runs) + constraints.notes
    return Pencil(learned, sign, constraints, solver, acausal, notes)


def finish(block: Block, pencil: Pencil, found: Realisation, verdict: Notes) -> BlockResult:
    """The result for these terms, and what their misfit says."""
    learned, constraints, ensemble = pencil.learned, pencil.constraints, pencil.constraints.equations.ensemble
    part = replace(pole_sum_of(found, ensemble, learned.noise), basis=block.basis, sign=pencil.sign)
    residual = ensemble.residual(found.poles, found.factors)
    chi2 = float(np.mean(np.abs(np.tensordot(ensemble.whitening(), residual, 1)) ** 2))
    notes = pencil.notes + verdict + _judge_misfit(learned, residual, chi2, pencil.acausal)
    variance, has_sum_rule = _diagonal_variance(part, block), constraints.norm is not None
    return BlockResult(part, variance, constraints.kind, ensemble.has_constant, has_sum_rule, chi2, notes)


def is_exact(learned: Learned, samples: Samples) -> bool:
    return samples.error is None and bool(np.median(learned.excess) < ERRORS_DOUBTED_ABOVE)


def _with_errors_of_runs(block: Block, deviations: Array) -> Block:
    """One error for each point: its many entries make up for the few runs."""
    squares = sum(np.abs(dagger(block.basis) @ run @ block.basis) ** 2 for run in deviations)
    error = np.sqrt(np.mean(squares, axis=(1, 2), keepdims=True) / len(deviations))
    if not error.any():  # copies of one run
        return block
    return replace(block, samples=replace(block.samples, error=np.maximum(error, error[error > 0].min())))


def _check_options(size: int, options: Options, single_step: bool) -> None:
    if single_step:
        asked = "a single step of the method"
    elif options.spectrum == "continuous":
        asked = "spectrum='continuous'"
    elif options.pole_option is not None:
        asked = options.pole_option
    else:
        return
    raise InputError(
        f"{asked} is limited to {MOST_SMALL_ORBITALS} coupled orbitals, and there are {size}; {ADVICE}"
    )


def _oriented(learned: Learned) -> tuple[Learned, float]:
    ensemble = learned.ensemble
    if Equations(ensemble).sign() > 0:
        return learned, 1.0
    if not ensemble.axis.boson:
        raise InputError(
            "the function has the wrong sign for a fermion, whose Im G(iω) is negative at ω > 0; "
            "flip its sign, or conjugate it if the frequencies are reversed"
        )
    return replace(learned, ensemble=replace(ensemble, rows=-ensemble.rows)), -1.0


def _describe_noise(learned: Learned, samples: Samples, runs: int | None) -> Notes:
    if is_exact(learned, samples):
        return reason("errors: none can be seen, so the data count as exact")
    if samples.error is None:
        sigma = learned.noise.sigma * np.sqrt(samples.axis.rows_per_point)
        return reason(
            f"errors: estimated, {sigma[0]:.1e} at the first point and {sigma[-1]:.1e} at "
            f"{samples.axis.points[-1]:.3g}, in the mean over the entries"
        )
    low, high = learned.excess.min(), learned.excess.max()
    scaled = f", times {low:.2g} to {high:.2g}" if high > ERRORS_SCALED_ABOVE else ""
    source = "as given" if runs is None else f"from {runs} runs"
    notes = reason(f"errors: {source}, in the mean over the entries{scaled}")
    if low > ERRORS_DOUBTED_ABOVE and runs is None:
        notes += doubt(
            f"the error bars are too small: no causal function comes closer than {low:.2g} times "
            "their size, so they were scaled up; check them, or leave them out"
        )
    return notes


def describe_sharpness(shares: SharpShares) -> str:
    weight, low_energy = (np.floor(round(100 * share, 6)) for share in (shares.weight, shares.low_energy))
    return f"{weight:.0f}% of the weight is provably sharp, and {low_energy:.0f}% of that at low energy"


def _judge_sharpness(solver: Solver, size: int) -> Notes:
    shares = solver.sharp_shares()
    finding = describe_sharpness(shares)
    remedy = (
        f"a continuum is limited to {MOST_SMALL_ORBITALS} coupled orbitals, so {ADVICE}, "
        "or spectrum='discrete' if poles will do"
    )
    if shares.low_energy < NO_SHARP_SHARE and len(solver.first.poles) >= NODES_PER_ORBITAL * size:
        raise InputError(f"this {size}x{size} block looks like a continuum: only {finding}; {remedy}")
    if shares.low_energy < LOW_SHARP_SHARE:
        return doubt(f"the poles may stand for a continuum: only {finding}; {remedy}")
    rest = "; the other poles may stand for bands" if shares.weight < SHARP_SHARE else ""
    return reason(f"spectrum: discrete, as for any block this large; {finding}{rest}")


def _judge_misfit(learned: Learned, residual: Array, chi2: float, acausal: bool) -> Notes:
    axis, rows = learned.ensemble.axis, learned.ensemble.rows
    low = slice(None)
    if axis.domain == "frequency":  # the upper three quarters hold little but a constant and noise
        low = slice(axis.rows_per_point * max(len(axis.points) // 4, FEWEST_POINTS))
    varying = axis.without_last_value(rows - residual) + residual if axis.domain == "frequency" else rows
    misfit = np.linalg.norm(residual[low])
    relative = misfit / max(np.linalg.norm(varying[low]), misfit, np.finfo(float).tiny)
    points = residual[low].reshape(-1, axis.rows_per_point, *rows.shape[1:])
    smooth = np.linalg.norm(np.diff(points, 2, axis=0)) / np.sqrt(6) < SMOOTH_BELOW * misfit
    if (acausal and relative > IMMATERIAL_MISFIT) or (smooth and relative > LARGE_MISFIT):
        return doubt(
            f"the fit does not describe the data: it misses them by {relative:.2%}, and not by noise; "
            "they may not be causal, or not of this kind or statistic"
        )
    if chi2 > POOR_CHI2 and relative > IMMATERIAL_MISFIT:
        return doubt(
            f"the fit does not describe the data: its chi2 is {chi2:.3g} per point; "
            f"check kind and norm, or {ADVICE}"
        )
    return doubt("the data are mostly noise, so the spectrum says little") if relative > MOSTLY else Notes()


def _diagonal_variance(part: PoleSum, block: Block) -> Array:
    assert part.noise is not None
    samples, shares = block.samples, np.abs(block.basis @ part.noise.mixing) ** 2
    by_point = part.noise.sigma[:, None] ** 2 * samples.axis.rows_per_point
    if samples.error is None:
        return by_point * ((shares @ part.noise.pattern) * shares).sum(axis=1)
    given = np.broadcast_to(samples.error, samples.data.shape)
    scale = by_point / (samples.error**2).mean(axis=(1, 2))[:, None]
    return scale * np.einsum("nii->ni", given) ** 2 @ np.abs(block.basis.T) ** 2
