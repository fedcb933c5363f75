"""From a function to its independent blocks, and from their results to one `Fit`."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..inputs.options import Options
from ..inputs.validation import ROUNDING, read_matrix
from ..numerics.linalg.hermitian import Array, dagger, hermitian_part
from ..numerics.noise.weighting import first_errors
from ..numerics.problem.conventions import SIGNIFICANT, SINGLE_PRECISION
from ..numerics.problem.pole_sum import PoleSum
from ..numerics.problem.samples import Samples, reduce_samples
from ..numerics.problem.symmetry import Block, independent_blocks
from ..numerics.projection.scalar import project
from ..results.fit import Fit
from ..results.record import Record
from .finishing.block_result import BlockResult, without_poles

MOST_DESCRIBED = 5  # blocks of a fit or members of a batch whose notes are shown; more would bury the rest
MEASURED_ROUNDING = 1e-3  # a solver's Hartree term is Hermitian only within the noise of its density matrix


def split(samples: Samples, norm: Array | None, options: Options) -> tuple[list[Block], Array]:
    """The independent blocks without a stated constant or static part, and the constant that is left."""
    in_frequency, known = samples.axis.domain == "frequency", _read_known("constant", options, samples.size)
    if in_frequency and options.constant is not None:
        samples = _without(samples, known[None])
    if options.static is not None:
        samples = _without(samples, _known_static(options, samples.size).on(samples.axis))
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


def _without(samples: Samples, matrices: Array) -> Samples:
    values = matrices if samples.data.ndim == 3 else np.einsum("nii->ni", matrices)
    return replace(samples, data=samples.data - values)


def _read_known(name: str, options: Options, size: int) -> Array:
    """The option `constant` or `static` as a Hermitian matrix."""
    if getattr(options, name) is None:
        return np.zeros((1, 1))
    known = read_matrix(name, getattr(options, name), size)
    if options.diagonal:
        known = np.diag(np.diag(known))
    if np.abs(known - dagger(known)).max() > MEASURED_ROUNDING * np.abs(known).max():
        raise InputError(f"{name} is not Hermitian; pass a real number or a Hermitian matrix")
    return hermitian_part(known)


def _known_static(options: Options, size: int) -> PoleSum:
    """A bosonic pole at ω = 0 adds minus its mass to the value at ν = 0, and nothing elsewhere."""
    return PoleSum.sharp(np.zeros(1), -_read_known("static", options, size)[None], boson=True)


def prefix(basis: Array) -> str:
    """What a message about this block begins with: nothing, if it is the only one."""
    if basis.shape[0] == basis.shape[1]:
        return ""
    orbitals = np.flatnonzero(np.abs(basis).max(axis=1) > SINGLE_PRECISION).tolist()
    return f"orbital {orbitals[0]}: " if len(orbitals) == 1 else f"orbitals {orbitals}: "


def join(
    samples: Samples, shape: tuple[int, ...], options: Options, results: list[BlockResult], leftover: Array
) -> Fit:
    """Put the blocks together, and add what `split` took off. `shape` is that of one value of the data."""
    parts = [result.pole_sum for result in results]
    if np.abs(leftover).max() > ROUNDING * np.abs(samples.data[-1]).max():
        parts.append(without_poles(leftover, np.eye(samples.size), samples.axis.boson))
    doubts = _lines([(result.pole_sum.basis, result.notes.doubts) for result in results])
    diagonal = samples.data if samples.data.ndim == 2 else np.einsum("nii->ni", samples.data).copy()
    slopes = [result.slope for result in results if result.slope is not None]
    if slopes:
        diagonal = diagonal - np.outer(1j * samples.axis.points, np.sum(slopes, axis=0))
    error = np.sqrt(np.sum([result.variance for result in results], axis=0))
    notes, count = samples.notes, len(error)
    if count < len(diagonal):
        beyond = samples.axis.points[count:]
        error = np.vstack([error, np.outer(beyond, np.ones(samples.size))])  # δΣ ≈ 1 / G
        notes += (f"frequencies from {beyond[0]:.3g} on are left out, because there the noise of G rivals G",)
    if options.static is not None:
        static = _known_static(options, samples.size)
        doubts += _static_doubts(samples, static, parts)
        parts.append(static)
    sizes = [result.pole_sum.constant.size for result in results]
    record = Record(
        shape,
        replace(samples, data=diagonal, error=error, real_share=None),
        samples.error is not None,
        _common_kind(results, samples.axis.boson) if options.kind == "auto" else options.kind,
        any(result.has_constant for result in results),
        all(result.has_sum_rule for result in results),
        float(np.average([result.chi2 for result in results], weights=sizes)),
        notes + _lines([(result.pole_sum.basis, result.notes.reasons) for result in results]),
        doubts,
        bool(slopes),
        tuple(result.posterior for result in results) + (None,) * (len(parts) - len(results)),
        options.static is not None,
    )
    return Fit(tuple(parts), record)


def _static_doubts(samples: Samples, static: PoleSum, parts: list[PoleSum]) -> tuple[str, ...]:
    """A static part that is too small cannot be noticed, since a narrow peak makes up for it.

    One that is too large leaves no causal function, but estimated errors would grow to hide that. So
    each diagonal entry is also projected with a free static part, and the two misfits are compared.
    """
    if any(part.sign * part.amplitudes.sum() * static.amplitudes[0] < 0 for part in parts):
        return ("static has the opposite sign to the rest of χ(ν = 0), which is not physical; check it",)
    masses = static.masses[0].diagonal().real
    for index in np.flatnonzero(masses).tolist():
        entry = samples.entry(index)
        if entry.data.any():
            entry = replace(entry, data=np.sign(masses[index]) * entry.data)
            free = first_errors(*reduce_samples(entry), given=entry.error is not None)
            stated = abs(masses[index]) * free.problem.axis.kernel(np.zeros(1)).T
            imposed = project(replace(free.problem, values=free.problem.values - stated), free.support)
            if imposed.chi2 < 2 * project(free.problem, free.support).chi2 + SIGNIFICANT**2:
                continue
        return ("the data contradict static: they fit far better with a smaller one; check it",)
    return ()


def _common_kind(results: list[BlockResult], boson: bool) -> str:
    kinds = [result.kind for result in results if result.kind]
    if "self_energy" in kinds:
        return "self_energy"
    return max(kinds, key=kinds.count, default="susceptibility" if boson else "hybridization")


def _lines(by_block: list[tuple[Array, tuple[str, ...]]]) -> tuple[str, ...]:
    noted = [(basis, lines) for basis, lines in by_block if lines]
    shown = [prefix(basis) + line for basis, lines in noted[:MOST_DESCRIBED] for line in lines]
    if len(noted) > MOST_DESCRIBED:
        shown.append(f"{len(noted) - MOST_DESCRIBED} more orbitals or groups of them have such notes")
    return tuple(shown)
