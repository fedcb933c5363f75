"""Bring the option `prior` into the one form that the numerics take."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..inputs.options import Options
from ..inputs.priors import FORMS, read_prior
from ..numerics.linalg.hermitian import Array
from ..numerics.problem.axes import Axis
from ..results.access import parts_of, record_of
from ..results.containers import BlockFit, FitBatch
from ..results.fit import Fit
from ..results.window import window_of

EVEN_POINTS = 1001  # across an earlier fit's window, beside the points of its own grid


def with_prior_curve(options: Options, axis: Axis) -> Options:
    """The same options, with a `prior` that is None or (omega, A)."""
    prior: Any = options.prior
    if prior is None:
        return options
    if isinstance(prior, BlockFit | FitBatch):
        raise InputError(f"prior is a {type(prior).__name__}, but the data are one function; {FORMS} of one")
    if isinstance(prior, Fit):
        if (prior.statistic == "boson") != axis.boson:
            raise InputError(f"prior is {prior.statistic}ic, but the data are not; pass a fit of their kind")
        if not len(prior.poles):  # a constant, such as Σ at U = 0 in a scan, expects nothing
            return replace(options, prior=None)
        prior = _spectrum_of(prior)
    return replace(options, prior=read_prior(prior, axis.boson))


def _spectrum_of(fit: Fit) -> tuple[Array, Array]:
    """The trace of the spectrum. Sharp levels get the width of the lowest frequency, to become a curve."""
    lowest, parts = record_of(fit).diagonal.axis.lowest, parts_of(fit)
    omega = np.union1d(np.linspace(*window_of(fit), EVEN_POINTS), fit.poles)
    traces = (
        part.diagonal_at(omega + 1j * (0 if part.is_continuous else lowest)).sum(axis=1) for part in parts
    )
    return omega, np.sum([np.abs(values.imag) for values in traces], axis=0) / np.pi
