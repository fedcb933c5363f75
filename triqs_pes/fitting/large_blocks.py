"""Fit a block of many orbitals as sharp poles, without ever holding a basis of all its components."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..numerics.linalg.hermitian import Array, dagger
from ..numerics.noise.ensemble import Learned, learn
from ..numerics.problem.pole_sum import PoleSum
from ..numerics.problem.samples import Samples
from ..numerics.problem.symmetry import MOST_SMALL_ORBITALS, Block
from ..numerics.relaxation.factored import Equations, Solver, pole_sum_of
from .block_result import BlockResult
from .notes import Notes, doubt, reason
from .options import Options

SIGNIFICANT = 4.0  # noise edges; noise on the diagonal alone reaches 3
NEARLY = 0.01  # a constant or a weight that is off by less shows a solver's bias, and not another kind
UNEXPLAINED_ACAUSALITY = 8.0  # noise edges; beyond any pattern of white noise
ERRORS_SCALED_ABOVE, ERRORS_DOUBTED_ABOVE = 1.4, 2.5  # as for small blocks
# Sharp shares measured on models: up to 0.05 for continua, and from 0.4 for levels, even unresolved ones.
NO_SHARP_SHARE, LOW_SHARP_SHARE = 0.1, 0.3
NODES_PER_ORBITAL = 3  # with fewer poles, the data are too noisy to show a continuum
POOR_CHI2, IMMATERIAL_MISFIT, LARGE_MISFIT = 4.0, 1e-4, 0.02  # the misfits are relative to the data
SMOOTH_BELOW = 0.25  # the share of a misfit that changes from point to point; for noise it is 1
ADVICE = "pass diagonal=True (--diagonal)"


def is_large(block: Block) -> bool:
    return block.samples.size > MOST_SMALL_ORBITALS


def fit_large_block(
    block: Block, deviations: Array | None, options: Options, single_step: bool
) -> BlockResult:
    _check_options(block.samples.size, options, single_step)
    learned, sign = _oriented(learn(block.samples))
    notes = reason("sign: χ(0) > 0, which the result keeps") if sign < 0 else Notes()
    norm = None if block.norm is None else sign * block.norm
    kind, equations, rule, kind_notes = _constrain(learned, options.kind, norm)
    solver = Solver(equations, rule)
    if (acausality := solver.first.acausality) > UNEXPLAINED_ACAUSALITY:
        # Errors that are smooth along the axis show in no residual, but do in the Pick matrix.
        learned = learned.with_errors_times(acausality / SIGNIFICANT)
        kind, equations, rule, kind_notes = _constrain(learned, options.kind, norm)
        solver = Solver(equations, rule)
    notes += _describe_noise(learned, block.samples) + kind_notes
    if options.spectrum == "auto":
        notes += _judge_sharpness(solver, block.samples.size)
    found = solver.corrected()
    part = pole_sum_of(found, equations.ensemble, learned.noise)
    residual = equations.ensemble.residual(found.poles, found.factors)
    chi2 = float(np.mean(np.abs(np.tensordot(equations.ensemble.whitening(), residual, 1)) ** 2))
    notes += _judge_misfit(learned, residual, chi2, acausality > UNEXPLAINED_ACAUSALITY)
    return BlockResult(
        replace(part, basis=block.basis, sign=sign),
        _diagonal_variance(part, block),
        kind,
        equations.ensemble.has_constant,
        rule is not None,
        chi2,
        notes,
    )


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


def _constrain(learned: Learned, kind: str, norm: Array | None) -> tuple[str, Equations, Array | None, Notes]:
    """The kind, the equations with or without a constant, and the sum rule in their basis."""
    ensemble, notes = learned.ensemble, Notes()
    boson, identity = ensemble.axis.boson, np.eye(ensemble.rows.shape[1])
    if kind == "susceptibility" and not boson:
        raise InputError(
            "a susceptibility is bosonic, but these data are fermionic; check statistic and kind"
        )
    equations, constant_shows, constant_matters = Equations(ensemble), False, False
    if ensemble.has_constant:
        constant = equations.constant()
        constant_shows = constant.distance(np.zeros_like(identity)) > SIGNIFICANT
        dynamic = np.linalg.norm(
            ensemble.rows[:2] - ensemble.axis.constant_rows[:2, None, None] * constant.value
        )
        constant_matters = constant_shows and np.linalg.norm(constant.value) > NEARLY / 10 * dynamic
    if constant_matters and kind in ("green", "susceptibility"):
        notes += doubt(
            f"the data tend to a constant, which kind={kind!r} does not have; it was kept. Is this a "
            "self-energy? Pass kind='self_energy'"
        )
    elif ensemble.has_constant and not constant_shows and kind not in ("self_energy", "hybridization"):
        equations = Equations(replace(ensemble, has_constant=False))

    weight, mixing = equations.total_weight(), learned.noise.mixing
    found = mixing @ weight.value @ dagger(mixing)

    def holds(rule: Array) -> bool:
        return weight.distance(learned.unmixed(rule)) <= SIGNIFICANT

    def nearly_holds(rule: Array) -> bool:
        return holds(rule) or bool(np.linalg.norm(found - rule, 2) < NEARLY * np.linalg.norm(rule, 2))

    if norm is None and kind == "green":
        norm = identity
    if norm is not None and not nearly_holds(norm):
        values = np.linalg.eigvalsh(found)
        notes += doubt(
            f"the data contradict the sum rule, which was not imposed: their total weight has "
            f"eigenvalues from {values[0]:.4g} to {values[-1]:.4g}; pass the right kind or norm, which in "
            "a non-orthogonal basis is the inverse of the overlap"
        )
        norm = None
    elif norm is None and kind in ("auto", "susceptibility") and not constant_shows:
        if boson and holds(np.zeros_like(identity)):
            norm = np.zeros_like(identity)
        elif kind == "auto" and holds(identity):
            norm = identity

    if kind == "auto":
        if constant_matters:
            kind = "self_energy"
        elif boson:
            kind = "green" if norm is not None and norm.any() else "susceptibility"
        else:
            kind = "green" if norm is not None or nearly_holds(identity) else "hybridization"
        mean = np.trace(found if norm is None else norm).real / len(identity)
        notes += reason(
            f"kind: {kind}, because the data have {'a' if constant_matters else 'no'} constant and a "
            f"total weight of {mean:.4g} for each orbital"
        )
    return kind, equations, None if norm is None else learned.unmixed(norm), notes


def _describe_noise(learned: Learned, samples: Samples) -> Notes:
    low, high = learned.excess.min(), learned.excess.max()
    if samples.error is None:
        if np.median(learned.excess) < ERRORS_DOUBTED_ABOVE:
            return reason("errors: none can be seen, so the data count as exact")
        sigma = learned.noise.sigma * np.sqrt(samples.axis.rows_per_point)
        return reason(
            f"errors: estimated, {sigma[0]:.1e} at the first point and {sigma[-1]:.1e} at "
            f"{samples.axis.points[-1]:.3g}, in the mean over the entries"
        )
    scaled = f", times {low:.2g} to {high:.2g}" if high > ERRORS_SCALED_ABOVE else ""
    notes = reason(f"errors: as given, in the mean over the entries{scaled}")
    if low > ERRORS_DOUBTED_ABOVE:
        notes += doubt(
            f"the error bars are too small: no causal function comes closer than {low:.2g} times "
            "their size, so they were scaled up; check them, or leave them out"
        )
    return notes


def _judge_sharpness(solver: Solver, size: int) -> Notes:
    share = solver.sharp_share()
    finding = f"{np.floor(100 * share + 1e-9):.0f}% of the low-energy weight is provably sharp"
    remedy = (
        f"a continuum is limited to {MOST_SMALL_ORBITALS} coupled orbitals, so {ADVICE}, "
        "or spectrum='discrete' if poles will do"
    )
    if share < NO_SHARP_SHARE and len(solver.first.poles) >= NODES_PER_ORBITAL * size:
        raise InputError(f"this {size}x{size} block looks like a continuum: only {finding}; {remedy}")
    if share < LOW_SHARP_SHARE:
        return doubt(f"the poles may stand for a continuum: only {finding}; {remedy}")
    return reason(f"spectrum: discrete, as for any block this large; {finding}")


def _judge_misfit(learned: Learned, residual: Array, chi2: float, acausal: bool) -> Notes:
    axis, rows = learned.ensemble.axis, learned.ensemble.rows
    # High frequencies hold little but a constant and noise.
    low = slice(0, 2 * ((len(axis.points) + 3) // 4) + 4 if axis.domain == "frequency" else None)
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
    return doubt("the data are mostly noise, so the spectrum says little") if relative > 0.5 else Notes()


def _diagonal_variance(part: PoleSum, block: Block) -> Array:
    assert part.noise is not None
    samples, shares = block.samples, np.abs(block.basis @ part.noise.mixing) ** 2
    by_point = part.noise.sigma[:, None] ** 2 * samples.axis.rows_per_point
    if samples.error is None:
        return by_point * ((shares @ part.noise.pattern) * shares).sum(axis=1)
    given = np.broadcast_to(samples.error, samples.data.shape)
    scale = by_point / (samples.error**2).mean(axis=(1, 2))[:, None]
    return scale * np.einsum("nii->ni", given) ** 2 @ np.abs(block.basis.T) ** 2
