"""The public functions on arrays: the whole method, and each of its three steps alone."""

from __future__ import annotations

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..inputs.options import Options, check_count, check_positive, parse_options
from ..inputs.pairs import pair_indices
from ..inputs.validation import ROUNDING, finite, make_axis, make_samples, numeric
from ..numerics.estimation.aaa import aaa_poles
from ..numerics.linalg.hermitian import Array
from ..numerics.problem.axes import FINE_POINTS_PER_E_FOLD, Axis, log_grid
from ..numerics.problem.compression import System
from ..numerics.problem.pole_sum import PoleSum
from ..results.access import parts_of, record_of, with_notes
from ..results.fit import Fit
from .driver import Step, announce, fit_data
from .keywords import (
    ArrayOptions,
    Domain,
    ProjectArrayOptions,
    RelaxOptions,
    Statistic,
    Unpack,
    parse,
    shows_options,
)
from .moments import with_stated_moments
from .notes import reason
from .priors import with_prior_curve
from .solving.poles import BEST_MASSES, reaching, relax_poles
from .solving.spectra import resume
from .stages import Projected, Solved

MAX_GRID_ENTRIES = 20_000_000  # the solver's largest array then takes 160 MB
RESAMPLED_POINTS = 200  # frequencies at which a projection is evaluated for a method that needs new points


def fit_function(axis: Axis, data: Array, options: Options, step: Step = resume) -> Fit:
    """`fit_data`, for data that may have four indices, and for options in any of the user's forms."""
    shape = data.shape[2 if options.samples else 1 :]
    options, notes = with_stated_moments(with_prior_curve(options, axis, shape), axis, shape)
    paired = pair_indices(axis, data, options)
    if paired is None:
        return with_notes(fit_data(axis, data, options, step), notes)
    fit = fit_data(axis, paired.data, paired.options, step)
    record = replace(record_of(fit), index_order=paired.order, warnings=paired.doubts + fit.warnings)
    return with_notes(Fit(parts_of(fit), record), paired.notes + notes)


@shows_options
def fit_array(
    iw: ArrayLike,
    data: ArrayLike,
    *,
    statistic: Statistic | None = None,
    domain: Domain = "frequency",
    beta: float | None = None,
    **options: Unpack[ArrayOptions],
) -> Fit:
    """Fit a causal function to an array of data on the imaginary axis.

    Parameters
    ----------
    iw
        The ``n`` points, in any order: imaginary frequencies, or what ``domain`` says. They may be uniform or
        sparse, on one half-axis or both.
    data
        ``(n,)`` or ``(n, d, d)``, or ``(n, d)`` with ``diagonal=True``. A bosonic response may be
        ``(n, d, d, d, d)``. With ``samples=True``, an axis of runs comes first. Data in time or in Legendre
        coefficients may have either sign.
    statistic
        ``"fermion"``, the default, or ``"boson"``. A fermionic grid at T = 0 may hold ω = 0; if it is evenly
        spaced, and so looks bosonic, state the statistic.
    domain
        ``"frequency"`` for points iω, ``"tau"`` for times from 0 to β, ``"tau/beta"`` for times from 0 to 1,
        or ``"legendre"`` for the orders of coefficients in TRIQS's normalisation. ``"time"`` takes either
        unit of time, and refuses data that both would fit.
    beta
        The inverse temperature, which times and Legendre orders need. ``np.inf`` is for the times of a
        projector method at T = 0: any τ ≥ 0, with the kernel exp(−τω) and a spectrum at ω > 0 only.
    **options
        ``kind``, ``spectrum``, ``error`` and the other options of :func:`fit`, except ``degenerate``.

    Returns
    -------
    Fit
        Its values have the shape of one point of the data.

    Examples
    --------
    >>> iw = 1j * np.pi / 20 * (2 * np.arange(100) + 1)
    >>> fit = pes.fit_array(iw, 0.3 / (iw + 1) + 0.7 / (iw - 2), kind="green", spectrum="discrete")
    >>> print(fit.poles.round(3), fit.weights.round(3))
    [-1.  2.] [0.3 0.7]
    """
    return announce(
        fit_function(
            make_axis(iw, statistic, domain, beta), numeric("data", data), parse(options, ArrayOptions)
        )
    )


@shows_options
def project_array(
    iw: ArrayLike,
    data: ArrayLike,
    *,
    statistic: Statistic | None = None,
    domain: Domain = "frequency",
    beta: float | None = None,
    cutoff: float | None = None,
    grid: int | ArrayLike | None = None,
    **options: Unpack[ProjectArrayOptions],
) -> Fit:
    """Step 1: the causal function on a real grid that is closest to the data.

    Parameters
    ----------
    iw, data, statistic, domain, beta
        As for :func:`fit_array`.
    cutoff
        The largest energy of the grid. By default it comes from the data.
    grid
        A number of uniform points from ``-cutoff`` to ``cutoff``, or the points themselves. By default they
        come from the data.
    **options
        Those of :func:`fit_array`, except ``spectrum``, ``prior``, ``start``, ``project`` and ``max_poles``.

    Returns
    -------
    Fit
        Call it on ``iw`` for the projected data.

    Examples
    --------
    >>> iw = 1j * np.pi / 20 * (2 * np.arange(100) + 1)
    >>> noise = 1e-3 * np.random.default_rng(0).normal(size=(100, 2)) @ [1, 1j]
    >>> projected = pes.project_array(iw, 1 / (iw - 1) + noise)(iw)
    >>> print(np.linalg.norm(projected - 1 / (iw - 1)) < np.linalg.norm(noise) / 2)
    True
    """
    parsed = parse(options, ProjectArrayOptions)
    return announce(
        fit_function(
            make_axis(iw, statistic, domain, beta), numeric("data", data), parsed, projection(cutoff, grid)
        )
    )


def projection(cutoff: float | None = None, grid: Any = None) -> Step:
    if cutoff is not None and not (isinstance(cutoff, Real) and 0 < cutoff < np.inf):
        raise InputError(f"cutoff is {cutoff!r}; pass a positive energy")
    if np.ndim(grid):
        grid = np.unique(_real_points("grid", grid))
    elif grid is not None:
        check_count("grid", grid, least=2)

    def project(projected: Projected, options: Options, start: list[PoleSum]) -> Solved:
        problem, axis = projected.problem, projected.problem.axis
        reach = problem.cutoff if cutoff is None else cutoff
        if grid is None:
            poles = np.concatenate(
                [
                    log_grid(axis.lowest, reach, FINE_POINTS_PER_E_FOLD),
                    *(entry.poles for entry in projected.entries),
                ]
            )
            poles = poles[np.abs(poles) <= reach * (1 + ROUNDING)]
        else:
            count = len(grid) if np.ndim(grid) else grid
            if count * max(problem.size**4, len(problem.values)) > MAX_GRID_ENTRIES:
                raise InputError(
                    f"a grid of {count} points is too large for this block; pass fewer, or diagonal=True"
                )
            poles = grid if np.ndim(grid) else np.linspace(-reach, reach, grid)
        poles = np.union1d(poles, np.zeros(int(axis.boson)))
        if axis.boson and not axis.has_static:
            poles = poles[poles != 0]
        problem = reaching(problem, poles)
        notes = reason(f"projection onto {len(poles)} points from {poles[0]:.3g} to {poles[-1]:.3g}")
        masses = BEST_MASSES[options.solver](System(problem), poles)
        return Solved(problem, PoleSum.sharp(poles, masses, axis.boson), notes)

    return project


def estimate_poles(
    iw: ArrayLike,
    data: ArrayLike,
    *,
    statistic: Statistic | None = None,
    domain: Domain = "frequency",
    beta: float | None = None,
    trace: bool = False,
    eps_p: float | None = None,
    max_poles: int | None = None,
    lawson: int = 0,
    tolerance: float = 1e-13,
) -> Array:
    """Step 2: the real poles that AAA finds in each diagonal entry, or in the trace.

    Parameters
    ----------
    iw, data, statistic, domain, beta
        As for :func:`fit_array`. Times and Legendre coefficients are first taken to Matsubara frequencies
        by step 1.
    trace
        Whether to approximate the trace, and not each diagonal entry.
    eps_p
        The largest imaginary part of a pole that is kept; by default, half of the pole's distance from the
        lowest frequency.
    max_poles
        The most poles of each approximation.
    lawson
        The number of Lawson refinement steps.
    tolerance
        The relative error at which an approximation stops.

    Returns
    -------
    ndarray
        All poles, in ascending order.

    Examples
    --------
    >>> iw = 1j * np.pi / 20 * (2 * np.arange(100) + 1)
    >>> pes.estimate_poles(iw, 0.3 / (iw + 1) + 0.7 / (iw - 2), tolerance=1e-10).round(3)
    array([-1.,  2.])
    """
    check_count("lawson", lawson, least=0)
    for name, value in (("eps_p", eps_p), ("tolerance", tolerance)):
        if value is not None:
            check_positive(name, value)
    options = parse_options({"diagonal": True, "max_poles": max_poles})
    samples = make_samples(make_axis(iw, statistic, domain, beta), numeric("data", data), options)
    if domain != "frequency":  # AAA needs frequencies, and the projection has a value at any
        axis = samples.axis
        projected = fit_data(axis, samples.data, options, projection())
        last = max(axis.highest / axis.lowest, RESAMPLED_POINTS)
        orders = np.unique(np.geomspace(1, last, RESAMPLED_POINTS).astype(int))
        iw = 1j * axis.lowest * (2 * orders - (0 if axis.boson else 1))
        samples = make_samples(make_axis(iw, statistic), projected(iw), options)
    positive = samples.axis.points > 0
    entries = samples.data[positive].reshape(positive.sum(), -1).T
    found = [
        aaa_poles(
            samples.axis.points[positive],
            g,
            tolerance * np.abs(g).max(),
            eps_p=eps_p,
            max_poles=max_poles,
            lawson=lawson,
        )
        for g in (entries.sum(axis=0, keepdims=True) if trace else entries)
    ]
    return np.sort(np.concatenate(found))


@shows_options
def relax(
    iw: ArrayLike,
    data: ArrayLike,
    poles: ArrayLike,
    *,
    statistic: Statistic | None = None,
    domain: Domain = "frequency",
    beta: float | None = None,
    **options: Unpack[RelaxOptions],
) -> Fit:
    """Step 3: fit poles and semidefinite weights to the data, starting from ``poles``.

    The default solver also adds a pole that is missing and drops one that the noise does not
    justify. ``solver="cvxpy"`` only moves them, as in the paper.

    Parameters
    ----------
    iw, data, statistic, domain, beta
        As for :func:`fit_array`.
    poles
        A list of real energies.
    **options
        Those of :func:`fit_array`, except ``spectrum``, ``prior``, ``start`` and ``project``.

    Returns
    -------
    Fit
        A discrete spectrum.

    Examples
    --------
    >>> iw = 1j * np.pi / 20 * (2 * np.arange(100) + 1)
    >>> pes.relax(iw, 0.3 / (iw + 1) + 0.7 / (iw - 2), [-0.8, 1.7]).poles.round(3)
    array([-1.,  2.])
    """
    first = _real_points("poles", poles)

    def step(projected: Projected, options: Options, start: list[PoleSum]) -> Solved:
        return relax_poles(reaching(projected.problem, first), first, options)

    parsed = parse(options, RelaxOptions)
    return announce(fit_function(make_axis(iw, statistic, domain, beta), numeric("data", data), parsed, step))


def _real_points(name: str, given: ArrayLike) -> Array:
    points = finite(name, given)
    if points.ndim != 1 or len(points) == 0 or np.any(points.imag):
        raise InputError(f"{name} must be a non-empty list of real energies")
    return points.real.astype(float)
