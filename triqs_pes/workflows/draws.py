"""The error bars that plots and the command show by default."""

import warnings
from dataclasses import replace

import numpy as np

from ..errors import FitWarning, InputError
from ..numerics.linalg.hermitian import Array, traces
from ..numerics.problem.conventions import SINGLE_PRECISION
from ..numerics.problem.pole_sum import PoleSum
from ..results.access import parts_of
from ..results.containers import AnyFit, by_block
from ..results.fit import Fit
from ..sampled import label

DRAWS = 100  # enough to know an error bar to a tenth of its size
CENTRAL_SHARE = 0.9  # of the draws lie within a shaded band


def draws_of(fit: Fit) -> list[Fit]:
    """The same draws at every call.

    The list is empty if each draw would cost a whole fit, or if the stored fit is too old to draw.
    """
    if any(part.is_factored for part in parts_of(fit)):
        return []
    try:
        return fit.draw(DRAWS, seed=0)
    except InputError:
        return []


def central_band(draws: list[Fit], z: Array, trace: bool) -> Array:
    """The band in which most draws of each diagonal spectrum, or of the trace, lie: (2, points, curves)."""
    spectra = sum(_spectra(versions, z, trace) for versions in zip(*map(parts_of, draws), strict=True))
    return np.quantile(spectra, [(1 - CENTRAL_SHARE) / 2, (1 + CENTRAL_SHARE) / 2], axis=1)


def _spectra(versions: tuple[PoleSum, ...], z: Array, trace: bool) -> Array:
    """The spectra of all draws of one part of a fit, as (points, draws, curves)."""
    first = versions[0]
    if not all(np.array_equal(version.poles, first.poles) for version in versions):
        return np.concatenate([_spectra((version,), z, trace) for version in versions], axis=1)

    def curves(matrices: Array) -> Array:
        return first.sign * traces(matrices)[..., None] if trace else first.embed_diagonal(matrices).real

    # The draws of a continuum share their grid, whose kernel takes all the time. To compute it once, we
    # evaluate one sum of poles whose "matrix" has a row for each draw and a column for each curve.
    masses = np.stack([curves(version.masses) for version in versions], axis=1)
    dampings = np.array([np.zeros_like(v.constant) if v.damping is None else v.damping for v in versions])
    side_by_side = replace(first, masses=masses, constant=-1j * curves(dampings), damping=None)
    return -side_by_side.at(z, static=False).imag / np.pi


def describe_quasiparticle_weights(fit: AnyFit) -> list[str]:
    """A line with Z ± δ for each block that is a self-energy, where δ is the standard deviation of draws."""
    lines = []
    for name, block in by_block(fit).items.items():
        if isinstance(block, Fit) and (block.kind, block.statistic) == ("self_energy", "fermion"):
            with warnings.catch_warnings(record=True) as doubts:
                warnings.simplefilter("always", FitWarning)
                weights = _diagonal_weights(block)
            for doubt in doubts:
                warnings.warn(f"{label(name)}{doubt.message}", doubt.category, stacklevel=1)
            lines.append(f"{label(name)}Z = {_with_spreads(weights, draws_of(block))}")
    return lines


def _diagonal_weights(fit: Fit) -> Array:
    weight = np.asarray(fit.quasiparticle_weight()).real
    return np.diagonal(weight) if weight.ndim == 2 else np.atleast_1d(weight)


def _with_spreads(weights: Array, draws: list[Fit]) -> str:
    if not draws:
        return ", ".join(f"{weight:.3f}" for weight in weights) + " (Fit.draw gives their error bars)"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        spreads = np.std([_diagonal_weights(draw) for draw in draws], axis=0)
    return ", ".join(map(_with_error_bar, weights, spreads))


def _with_error_bar(value: float, error: float) -> str:
    """With three decimals, or with as many as it takes to show the error."""
    decimals = int(np.ceil(-np.log10(max(error, SINGLE_PRECISION))))
    return f"{value:.3f} ± {error:.3f}" if decimals <= 3 else f"{value:.{decimals}f} ± {error:.0e}"
