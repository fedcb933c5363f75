"""What the adapters to other packages share."""

from collections.abc import Callable
from dataclasses import replace
from importlib import import_module
from types import ModuleType
from typing import TypeAlias

import numpy as np

from ..errors import InputError
from ..fitting.driver import fit_data
from ..inputs.options import Options
from ..numerics.linalg.hermitian import Array
from ..numerics.problem.axes import Axis
from ..numerics.problem.samples import Samples
from ..results.fit import Fit
from ..sampled import GRID_ROUNDING

Continued: TypeAlias = Callable[[Array], Array]  # from points in the upper half plane to (n, d, d)


def require(method: str, package: str) -> ModuleType:
    try:
        return import_module(package)
    except ImportError as fault:
        raise InputError(f"method {method!r} needs the package {package} ({fault}); install it") from None


def require_fermion(method: str, axis: Axis) -> None:
    if axis.boson:
        raise InputError(f"method {method!r} cannot take a bosonic function; use 'pes' or 'pade'")


def is_uniform(axis: Axis) -> bool:
    """Whether the points are the lowest Matsubara frequencies, with none left out."""
    odd = 2 * np.arange(len(axis.points)) + (not axis.boson)
    return axis.domain == "frequency" and np.allclose(
        axis.points, odd * axis.points[1] / odd[1], rtol=GRID_ROUNDING, atol=0
    )


def uniform_beta(method: str, axis: Axis) -> float:
    if not is_uniform(axis):
        remedy = "pass project=True to get them" if 0 < axis.beta < np.inf else "use 'pes'"
        raise InputError(f"method {method!r} needs uniform Matsubara frequencies; {remedy}")
    return float(np.pi * (2 * len(axis.points) - 1 - axis.boson) / axis.points[-1])


def our_fit(samples: Samples, options: Options) -> Fit:
    """Our fit, which tells another method what the user did not: the constant, the noise, the bandwidth."""
    error = None if samples.error is None else np.broadcast_to(samples.error, samples.data.shape)
    return fit_data(samples.axis, samples.data, replace(options, error=error, project=True, norm=None))
