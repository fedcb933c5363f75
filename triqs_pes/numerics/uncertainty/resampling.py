"""Draws for a factored block: fits of its own values, with fresh noise like that of its data."""

from dataclasses import replace

import numpy as np

from ..linalg.hermitian import Array, dagger, hermitian_part
from ..noise.ensemble import learn
from ..problem.binning import make_bins
from ..problem.mirror import mirror_of, unfolded
from ..problem.pole_sum import MatrixNoise, PoleSum
from ..problem.samples import Samples
from ..relaxation.factored import Equations, Solver, pole_sum_of


def redraw(
    part: PoleSum, sampled: Samples, free: tuple[str, ...], has_sum_rule: bool, rng: np.random.Generator
) -> PoleSum:
    """A causal sum of poles as plausible as `part`. Of `sampled`, only the axis and the correlation count.

    The draws scatter as fits of repeated measurements would. Levels that the data merge stay merged.
    """
    assert part.noise is not None
    axis = sampled.axis
    is_real = not (part.masses.imag.any() or part.constant.imag.any())
    rows = _noise_rows(part.noise, sampled, is_real, rng)
    noise = rows[::2] + 1j * rows[1::2] if axis.domain == "frequency" else rows
    error = part.noise.sigma[:, None, None] * np.sqrt(axis.rows_per_point)
    learned = learn(Samples(axis, part.on(axis) + noise, error, sampled.correlation), free)
    norm = learned.unmixed(part.combine(axis.residue_factor(part.poles)[None])[0]) if has_sum_rule else None
    found = Solver(Equations(learned.ensemble), norm).corrected()
    drawn, terms = pole_sum_of(found, learned.ensemble, learned.noise)
    return replace(
        unfolded(drawn.with_terms(terms), mirror_of(part, axis)),
        basis=part.basis,
        sign=part.sign,
        noise=part.noise,
    )


def _noise_rows(noise: MatrixNoise, sampled: Samples, is_real: bool, rng: np.random.Generator) -> Array:
    sigma = sampled.axis.per_row(noise.sigma)
    shape = (len(sigma), *noise.pattern.shape)
    white = np.sqrt(2) * rng.normal(size=shape) if is_real else rng.normal(size=(*shape, 2)) @ [1, 1j]
    if sampled.correlation is not None:
        values, vectors = np.linalg.eigh(sampled.correlation)
        binned = np.tensordot(vectors * np.sqrt(values.clip(0)), white[: len(values)], 1)
        # Only the mean over each bin is fitted, so all its points get the error of that mean.
        counts = make_bins(sampled.axis, np.ones(len(noise.sigma))).counts
        by_bin = binned.reshape(len(counts), -1) / np.sqrt(counts)[:, None]
        white = by_bin.repeat(counts, axis=0).reshape(shape)
    rows = sigma[:, None, None] * np.sqrt(noise.pattern.real) * hermitian_part(white)
    return noise.mixing @ rows @ dagger(noise.mixing)
