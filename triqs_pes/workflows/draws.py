"""The error bars that plots and the command show by default."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import FitWarning, InputError
from ..numerics.linalg.hermitian import Array, traces
from ..numerics.problem.conventions import SINGLE_PRECISION
from ..numerics.problem.pole_sum import PoleSum
from ..results.access import parts_of
from ..results.containers import AnyFit, distinct_blocks
from ..results.fit import Fit
from ..sampled import joint_label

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


def central_band(draws: list[Fit], z: Array, trace: bool, real: bool = False) -> Array:
    """The band in which most draws of each diagonal spectrum, or of the trace, lie: (2, points, curves).

    With `real`, it is the band of the real part.
    """
    values: Any = sum(_values(versions, z, trace) for versions in zip(*map(parts_of, draws), strict=True))
    curves = np.real(values) if real else -np.imag(values) / np.pi
    return np.quantile(curves, [(1 - CENTRAL_SHARE) / 2, (1 + CENTRAL_SHARE) / 2], axis=1)


def _values(versions: tuple[PoleSum, ...], z: Array, trace: bool) -> Array:
    """The values of all draws of one part of a fit, as (points, draws, curves)."""
    first = versions[0]
    if not all(np.array_equal(version.poles, first.poles) for version in versions):
        return np.concatenate([_values((version,), z, trace) for version in versions], axis=1)

    def curves(matrices: Array) -> Array:
        return first.sign * traces(matrices)[..., None] if trace else first.embed_diagonal(matrices).real

    # The draws of a continuum share their grid, whose kernel takes all the time. To compute it once, we
    # evaluate one sum of poles whose "matrix" has a row for each draw and a column for each curve.
    masses = np.stack([curves(version.masses) for version in versions], axis=1)
    dampings = np.array([np.zeros_like(v.constant) if v.damping is None else v.damping for v in versions])
    constants = curves(np.array([version.constant for version in versions])) - 1j * curves(dampings)
    return replace(first, masses=masses, constant=constants, damping=None).at(z, static=False)


def describe_quasiparticle_weights(fit: AnyFit) -> list[str]:
    """A line with Z and the scattering rate for each self-energy, with the standard deviation of draws."""
    lines = []
    for names, block in distinct_blocks(fit):
        if isinstance(block, Fit) and (block.kind, block.statistic) == ("self_energy", "fermion"):
            with warnings.catch_warnings(record=True) as doubts:
                warnings.simplefilter("always", FitWarning)
                values = _weights_and_rates(block)
            for doubt in doubts[:1]:  # One about the rate would only repeat that about Z.
                warnings.warn(f"{joint_label(names)}{doubt.message}", doubt.category, stacklevel=1)
            lines.append(joint_label(names) + _with_spreads(values, draws_of(block)))
    return lines


def _weights_and_rates(fit: Fit) -> Array:
    """The diagonals of Z and of the scattering rate, as (2, d)."""
    values = np.array([fit.quasiparticle_weight(), fit.scattering_rate()]).real
    return np.einsum("nii->ni", values) if values.ndim == 3 else values.reshape(2, -1)


def _with_spreads(values: Array, draws: list[Fit]) -> str:
    if not draws:
        weights, rates = (", ".join(f"{value:.3f}" for value in row) for row in values)
        return f"Z = {weights}; scattering rate = {rates} (Fit.draw gives their error bars)"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        spreads = np.std([_weights_and_rates(draw) for draw in draws], axis=0)
    weights, rates = (", ".join(map(_with_error_bar, *rows)) for rows in zip(values, spreads, strict=True))
    return f"Z = {weights}; scattering rate = {rates}"


def _with_error_bar(value: float, error: float) -> str:
    """With three decimals, or with as many as it takes to show the error."""
    decimals = int(np.ceil(-np.log10(max(error, SINGLE_PRECISION))))
    return f"{value:.3f} ± {error:.3f}" if decimals <= 3 else f"{value:.{decimals}f} ± {error:.0e}"
