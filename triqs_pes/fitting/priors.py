"""Bring the option `prior` into the one form that the numerics take."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..inputs.options import Options
from ..inputs.priors import FORMS, read_prior, spectrum_of_green
from ..numerics.linalg.hermitian import Array
from ..numerics.problem.axes import Axis
from ..numerics.problem.conventions import trace
from ..numerics.problem.pole_sum import PoleSum
from ..results.access import parts_of, record_of
from ..results.assembly import assemble
from ..results.containers import BlockFit, FitBatch
from ..results.fit import Fit
from ..results.window import window_of

EVEN_POINTS = 1001  # across an earlier fit's window, beside the points of its own grid


def with_prior_curve(options: Options, axis: Axis, shape: tuple[int, ...]) -> Options:
    """The same options, with a `prior` that is None or (omega, A), for data whose values have this shape.

    A keeps its orbitals if they are those of the data, and is a trace otherwise.
    """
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
    omega, spectrum = read_prior(prior, axis.boson)
    if len(shape) > 2 or shape[:1] != spectrum.shape[1:2] or shape[:1] in ((), (1,)):
        spectrum = np.maximum(trace(spectrum).real, 0).astype(float)
    return replace(options, prior=(omega, spectrum))


def _spectrum_of(fit: Fit) -> tuple[Array, Array]:
    """Sharp levels get the width of the lowest frequency, to become a curve."""
    record, parts = record_of(fit), parts_of(fit)
    omega = np.union1d(np.linspace(*window_of(fit), EVEN_POINTS), fit.poles)

    def line(part: PoleSum) -> Array:
        return omega + 1j * (0 if part.is_continuous else record.diagonal.axis.lowest)

    if any(part.is_factored for part in parts):  # whose matrices would take gigabytes
        values = np.sum([part.diagonal_at(line(part)) for part in parts], axis=0)
    else:
        values = assemble(parts, lambda part: part.at(line(part), static=False), record.shape)
    spectrum = spectrum_of_green(values)
    return omega, (np.sign(trace(spectrum).real) * spectrum.T).T  # A boson's has either sign.
