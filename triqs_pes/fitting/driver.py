"""One function, from samples to a `Fit`: split it into independent blocks, fit each, and judge them."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cache
from typing import Any, TypeAlias

import numpy as np

from ..errors import FitWarning, InputError
from ..numerics.linalg.hermitian import Array, hermitian_part, outer, to_coordinates, traces
from ..numerics.problem.axes import Axis
from ..numerics.problem.samples import Samples, reduce_samples
from ..numerics.problem.spectrum import Measure, Spectrum
from ..numerics.problem.symmetry import Block, independent_blocks
from ..numerics.projection.sum_rule import enforce_sum_rule
from ..results.fit import Fit
from ..results.record import Record
from .judgement import judge
from .options import Options
from .settled import Settled
from .settling import settle
from .spectra import fit_spectrum
from .validation import make_samples, read_norm
from .warm_start import check_start, start_for

Step: TypeAlias = Callable[[Settled, Options, list[Measure]], Measure]
MOST_BLOCKS_DESCRIBED = 4


@dataclass(frozen=True)
class _Outcome:
    spectrum: Spectrum
    variance: Array  # (n, d): what this block adds to each diagonal entry's
    kind: str | None  # None for a block of zeros, which is of any kind
    has_constant: bool
    has_sum_rule: bool
    chi2: float
    reasons: list[str]
    doubts: list[str]


def fit_data(axis: Axis, data: Array, options: Options, step: Step = fit_spectrum) -> Fit:
    """Validate and fit. Doubts are recorded in the fit; `announce` turns them into warnings."""
    samples = make_samples(axis, data, options)
    norm = read_norm(options.norm, samples.size, axis.boson)
    check_start(options.start, samples)
    blocks, leftover = _blocks(samples, norm, options)
    with one_blas_thread():
        outcomes = [_fit_block(block, options, step, name) for name, block in _named(blocks)]
    spectra = [outcome.spectrum for outcome in outcomes]
    if np.abs(leftover).max() > 1e-13 * np.abs(samples.data[-1]).max():
        spectra.append(_constant(leftover, np.eye(samples.size), axis))
    return Fit(tuple(spectra), _record(samples, data.shape[1:], options, blocks, outcomes))


def announce(fit: Fit) -> Fit:
    for doubt in fit.warnings:
        warnings.warn(doubt, FitWarning, stacklevel=3)
    return fit


@cache
def _thread_controller() -> Any:
    try:
        from threadpoolctl import ThreadpoolController
    except ModuleNotFoundError:  # an install by CMake brings no dependencies; this one only saves time
        return None
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    """Threads slow these small matrices down, oversubscribe workers, and change the rounding."""
    controller = _thread_controller()
    return nullcontext() if controller is None else controller.limit(limits=1, user_api="blas")


def _blocks(samples: Samples, norm: Array | None, options: Options) -> tuple[list[Block], Array]:
    if not options.diagonal:
        has_constant = samples.axis.domain == "frequency" and options.kind not in ("green", "susceptibility")
        return independent_blocks(samples, norm, has_constant, split=options.max_poles is None)
    unit = np.eye(samples.size)
    norms = [None if norm is None else norm[i : i + 1, i : i + 1].real for i in range(samples.size)]
    return [
        Block(unit[:, i : i + 1].copy(), samples.entry(i), norms[i]) for i in range(samples.size)
    ], np.zeros(1)


def _named(blocks: list[Block]) -> Iterator[tuple[str, Block]]:
    for block in blocks:
        orbitals = np.flatnonzero(np.abs(block.basis).max(axis=1) > 1e-9).tolist()
        name = f"orbital {orbitals[0]}: " if len(orbitals) == 1 else f"orbitals {orbitals}: "
        yield name * (len(blocks) > 1), block


def _constant(constant: Array, basis: Array, axis: Axis) -> Spectrum:
    masses = np.empty((0, *constant.shape))
    return Spectrum(np.empty(0), masses, np.empty((0, 2)), True, constant, basis, axis.boson)


def _fit_block(block: Block, options: Options, step: Step, name: str) -> _Outcome:
    data, axis = block.samples.data, block.samples.axis
    constant = hermitian_part(data[0]) * (axis.domain == "frequency")
    if np.abs(data - constant).max() <= 1e-15 * np.abs(constant).max():
        return _without_spectrum(block, constant, options, name)
    reduced = reduce_samples(block.samples)
    start = start_for(options.start, block, reduced)
    try:
        settled = settle(reduced, options.kind, block.norm, start)
    except InputError as fault:
        raise InputError(f"{name}{fault}") from None
    measure = step(settled, options, start.measures)
    problem, masses = settled.problem, measure.masses
    if problem.norm is not None:
        masses = enforce_sum_rule(axis.residue_factor(measure.poles), masses, problem.norm)
    keep = (traces(masses) > 0) | (measure.widths[:, 0] > 0)
    poles, masses = measure.poles[keep], masses[keep]
    residual, constant = problem.residual(poles, masses)
    spectrum = Spectrum(
        poles,
        masses,
        measure.widths[keep],
        measure.converged,
        constant,
        block.basis,
        axis.boson,
        settled.sign,
    )
    chi2 = judge(settled, spectrum, residual, options)
    shares = to_coordinates(outer(block.basis.conj(), block.basis.conj()), problem.components)
    variance = problem.sigma[:: axis.rows_per_point] ** 2 @ shares.T**2 * axis.rows_per_point
    variance *= (np.abs(block.basis) ** 2).sum(axis=1) / np.maximum((shares**2).sum(axis=1), 1e-300)
    variance = np.repeat(variance * reduced.counts[:, None], reduced.counts, axis=0)
    reasons, doubts = ([name + line for line in lines] for lines in (settled.reasons, settled.doubts))
    return _Outcome(
        spectrum,
        variance,
        settled.kind,
        problem.has_constant,
        problem.norm is not None,
        chi2,
        reasons,
        doubts,
    )


def _without_spectrum(block: Block, constant: Array, options: Options, name: str) -> _Outcome:
    what = "a constant" if constant.any() else "zero"
    doubts = []
    if options.kind == "green" or (block.norm is not None and block.norm.any()):
        doubts = [f"{name}the data are {what}, so the sum rule cannot hold and was not imposed"]
    elif options.kind == "susceptibility" and constant.any():
        doubts = [f"{name}the data are a constant, which kind='susceptibility' does not have; it was kept"]
    kind = "self_energy" if constant.any() else None
    spectrum = _constant(constant, block.basis, block.samples.axis)
    variance = np.zeros((len(block.samples.data), len(block.basis)))
    return _Outcome(
        spectrum,
        variance,
        kind,
        bool(constant.any()),
        True,
        0.0,
        [f"{name}no spectrum: the data are {what}"],
        doubts,
    )


def _record(
    samples: Samples, shape: tuple[int, ...], options: Options, blocks: list[Block], outcomes: list[_Outcome]
) -> Record:
    diagonal = samples.data if samples.data.ndim == 2 else np.einsum("nii->ni", samples.data).copy()
    error = np.sqrt(np.sum([outcome.variance for outcome in outcomes], axis=0))
    kinds = [outcome.kind for outcome in outcomes if outcome.kind]
    kind = options.kind
    if kind == "auto":
        default = "susceptibility" if samples.axis.boson else "hybridization"
        kind = "self_energy" if "self_energy" in kinds else max(kinds, key=kinds.count, default=default)

    def lines(groups: list[list[str]]) -> tuple[str, ...]:
        groups = [group for group in groups if group]
        more = len(groups) - MOST_BLOCKS_DESCRIBED
        shown = [line for group in groups[:MOST_BLOCKS_DESCRIBED] for line in group]
        return (*shown, *[f"{more} more orbitals or groups of them have such notes"] * (more > 0))

    sizes = [block.samples.size**2 for block in blocks]
    return Record(
        shape,
        replace(samples, data=diagonal, error=error),
        samples.error is not None,
        kind,
        any(outcome.has_constant for outcome in outcomes),
        all(outcome.has_sum_rule for outcome in outcomes),
        float(np.average([outcome.chi2 for outcome in outcomes], weights=sizes)),
        lines([outcome.reasons for outcome in outcomes]),
        lines([outcome.doubts for outcome in outcomes]),
    )
