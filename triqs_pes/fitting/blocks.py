"""From a function to its independent blocks, and from their results to one `Fit`."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..inputs.options import Options
from ..inputs.validation import finite
from ..numerics.linalg.hermitian import Array, dagger, hermitian_part
from ..numerics.problem.samples import Samples
from ..numerics.problem.symmetry import Block, independent_blocks
from ..results.fit import Fit
from ..results.record import Record
from .block_result import BlockResult, without_poles

MOST_BLOCKS_DESCRIBED = 4  # more would bury the summary of a fit with many orbitals
ROUNDING = 1e-13  # what a few changes of basis leave of an exact zero
MEASURED_ROUNDING = 1e-3  # a solver's moments come from a measured density matrix, Hermitian within its noise
LEAST_OVERLAP = 1e-9  # with an orbital that a block is named after; above the rounding of its basis


def split(samples: Samples, norm: Array | None, options: Options) -> tuple[list[Block], Array]:
    """The blocks, and the constant that they leave over."""
    in_frequency, known = samples.axis.domain == "frequency", _read_constant(options, samples.size)
    if in_frequency and options.constant is not None:
        samples = replace(samples, data=samples.data - (known if samples.data.ndim == 3 else np.diag(known)))
    if not options.diagonal:
        has_constant = (
            in_frequency and options.kind not in ("green", "susceptibility") and options.constant is None
        )
        blocks, leftover = independent_blocks(samples, norm, has_constant, split=options.max_poles is None)
        return blocks, leftover + known
    unit = np.eye(samples.size)
    norms = [None if norm is None else norm[i : i + 1, i : i + 1].real for i in range(samples.size)]
    blocks = [Block(unit[:, i : i + 1].copy(), samples.entry(i), norms[i]) for i in range(samples.size)]
    return blocks, known


def _read_constant(options: Options, size: int) -> Array:
    if options.constant is None:
        return np.zeros((1, 1))
    given = finite("constant", options.constant)
    if given.shape not in ((), (size,), (size, size)):
        raise InputError(f"constant has the shape {given.shape}; pass a number or a {size}x{size} matrix")
    constant = given * (1.0 if given.ndim == 2 else np.eye(size))
    if options.diagonal:
        constant = np.diag(np.diag(constant))
    if np.abs(constant - dagger(constant)).max() > MEASURED_ROUNDING * np.abs(constant).max():
        raise InputError(
            "constant is not Hermitian; pass the limit at infinite frequency, without any damping"
        )
    return hermitian_part(constant)


def prefix(basis: Array) -> str:
    """What a message about this block begins with: nothing, if it is the only one."""
    if basis.shape[0] == basis.shape[1]:
        return ""
    orbitals = np.flatnonzero(np.abs(basis).max(axis=1) > LEAST_OVERLAP).tolist()
    return f"orbital {orbitals[0]}: " if len(orbitals) == 1 else f"orbitals {orbitals}: "


def join(
    samples: Samples, shape: tuple[int, ...], options: Options, results: list[BlockResult], leftover: Array
) -> Fit:
    """`shape` is that of one value, as the user gave it."""
    parts = [result.pole_sum for result in results]
    if np.abs(leftover).max() > ROUNDING * np.abs(samples.data[-1]).max():
        parts.append(without_poles(leftover, np.eye(samples.size), samples.axis.boson))
    diagonal = samples.data if samples.data.ndim == 2 else np.einsum("nii->ni", samples.data).copy()
    slopes = [result.slope for result in results if result.slope is not None]
    if slopes:
        diagonal = diagonal - np.outer(1j * samples.axis.points, np.sum(slopes, axis=0))
    error = np.sqrt(np.sum([result.variance for result in results], axis=0))
    sizes = [result.pole_sum.constant.size for result in results]
    record = Record(
        shape,
        replace(samples, data=diagonal, error=error, real_share=None),
        samples.error is not None,
        _common_kind(results, samples.axis.boson) if options.kind == "auto" else options.kind,
        any(result.has_constant for result in results),
        all(result.has_sum_rule for result in results),
        float(np.average([result.chi2 for result in results], weights=sizes)),
        samples.notes + _lines([(result.pole_sum.basis, result.notes.reasons) for result in results]),
        _lines([(result.pole_sum.basis, result.notes.doubts) for result in results]),
        bool(slopes),
        tuple(result.posterior for result in results) + (None,) * (len(parts) - len(results)),
    )
    return Fit(tuple(parts), record)


def _common_kind(results: list[BlockResult], boson: bool) -> str:
    kinds = [result.kind for result in results if result.kind]
    if "self_energy" in kinds:
        return "self_energy"
    return max(kinds, key=kinds.count, default="susceptibility" if boson else "hybridization")


def _lines(by_block: list[tuple[Array, tuple[str, ...]]]) -> tuple[str, ...]:
    noted = [(basis, lines) for basis, lines in by_block if lines]
    shown = [prefix(basis) + line for basis, lines in noted[:MOST_BLOCKS_DESCRIBED] for line in lines]
    if len(noted) > MOST_BLOCKS_DESCRIBED:
        shown.append(f"{len(noted) - MOST_BLOCKS_DESCRIBED} more orbitals or groups of them have such notes")
    return tuple(shown)
