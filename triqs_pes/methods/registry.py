"""Look a method up by name, and run it on one block."""

import inspect
from collections.abc import Callable
from dataclasses import fields, replace
from importlib.metadata import entry_points
from typing import Any, TypeAlias

import numpy as np

from ..errors import InputError
from ..fitting.driver import fit_data
from ..fitting.steps import RESAMPLED_POINTS, projection
from ..inputs.options import Options, check_choice, parse_options
from ..inputs.pairs import pair_indices
from ..inputs.validation import make_samples, read_matrix
from ..numerics.linalg.hermitian import Array
from ..numerics.problem.axes import Axis
from ..numerics.problem.samples import Samples
from ..sampled import Sampled, from_pairs
from .interpolation import caratheodory, nevanlinna, pade
from .maxent import maxent
from .support import Continued, is_uniform

ENTRY_POINT_GROUP = "triqs_pes.methods"
OURS = ("pes", "es")
Method: TypeAlias = Callable[..., Continued]
OTHERS: dict[str, Method] = {
    "pade": pade,
    "maxent": maxent,
    "nevanlinna": nevanlinna,
    "caratheodory": caratheodory,
}
SHARED_OPTIONS = ("kind", "error", "norm", "constant", "diagonal", "project", "max_frequency")


def method_names() -> tuple[str, ...]:
    added = sorted(entry.name for entry in entry_points(group=ENTRY_POINT_GROUP))
    return tuple(dict.fromkeys([*OURS, *OTHERS, *added]))


def our_options(method: str, given: dict[str, Any]) -> Options:
    """The method "es" is ours without the projection."""
    unprojected = method == "es" and given.get("project") is None
    return parse_options({**given, "project": False} if unprojected else given)


def run_other(name: str, sampled: Sampled, given: dict[str, Any]) -> Continued:
    """Another package's continuation of one block, as a function of z with values shaped like the data."""
    check_choice("method", name, method_names())
    if sampled.product is not None:
        raise InputError(f"method {name!r} cannot take a product mesh; use 'pes', or loop over the k-points")
    method = OTHERS.get(name) or _from_entry_point(name)
    own = {key: value for key, value in given.items() if key not in SHARED_OPTIONS}
    if name in OTHERS:
        known = list(inspect.signature(method).parameters)[2:]
        for key in own:
            check_choice(f"an option of method {name!r}", key, (*known, *SHARED_OPTIONS))
    elif unusable := [field.name for field in fields(Options) if field.name in own]:
        raise InputError(f"{unusable[0]} applies to 'pes' and 'es' alone; drop it for method {name!r}")
    shared = {key: value for key, value in given.items() if key in SHARED_OPTIONS and value is not None}
    options = parse_options({"project": False, "error": sampled.error, **shared})
    if sampled.axis.domain == "time" and sampled.axis.beta == np.inf:
        raise InputError(f"method {name!r} cannot take imaginary times at beta = inf; use 'pes'")
    if paired := pair_indices(sampled.axis, sampled.data, options):
        between_pairs = _run(name, method, replace(sampled, data=paired.data), paired.options, own)
        return lambda z: from_pairs(between_pairs(z), paired.order)
    return _run(name, method, sampled, options, own)


def _run(name: str, method: Method, sampled: Sampled, options: Options, own: dict[str, Any]) -> Continued:
    samples = make_samples(sampled.axis, sampled.data, options)
    if options.project:
        samples = _projected(sampled, samples, options)
    parts = [samples.entry(i) for i in range(samples.size)] if options.diagonal else [samples]
    functions = [
        method(part, replace(options, diagonal=False, constant=constant), **own)
        for part, constant in zip(parts, _constants(options, samples.size), strict=True)
    ]
    shape = sampled.data.shape[1:]

    def continued(z: Array) -> Array:
        values = [np.asarray(function(z), complex) for function in functions]
        if any(
            v.shape != (len(z), part.size, part.size) or not np.isfinite(v).all()
            for v, part in zip(values, parts, strict=True)
        ):
            raise InputError(
                f"method {name!r} gave NaN or a wrong shape for this input; try project=True, or fewer points"
            )
        if not options.diagonal:
            return values[0].reshape(len(z), *shape)
        diagonal = np.concatenate(values, axis=1)
        return diagonal * np.eye(samples.size) if len(shape) == 2 else diagonal.reshape(len(z), *shape)

    return continued


def _constants(options: Options, size: int) -> list[Any]:
    """The stated constant of the block, or that of each diagonal entry if those are continued one by one."""
    if options.diagonal and options.constant is not None:
        return list(np.diagonal(read_matrix("constant", options.constant, size)))
    return [options.constant] * (size if options.diagonal else 1)


def _projected(sampled: Sampled, samples: Samples, options: Options) -> Samples:
    """The projection on the same frequencies, or on uniform ones if the mesh is of another kind."""
    fit, axis = fit_data(sampled.axis, sampled.data, options, projection()), samples.axis
    if 0 < axis.beta < np.inf and not is_uniform(axis):
        points = (2 * np.arange(RESAMPLED_POINTS) + (not axis.boson)) * np.pi / axis.beta
        axis = Axis("frequency", points, axis.boson, axis.beta)
    # The projection is smooth, but it is no closer to the truth than the data, so it keeps their errors.
    error = fit.residuals()[2].max(axis=1) if axis is samples.axis else None
    return make_samples(
        axis,
        fit(1j * axis.points),
        replace(options, error=error if error is not None and error.all() else None),
    )


def _from_entry_point(name: str) -> Method:
    entry = next(iter(entry_points(group=ENTRY_POINT_GROUP, name=name)))
    try:
        function = entry.load()
    except ImportError as fault:
        raise InputError(
            f"method {name!r} cannot be imported ({fault}); repair the package that adds it"
        ) from None

    def method(samples: Samples, options: Options, **own: Any) -> Continued:
        if samples.axis.domain != "frequency":
            raise InputError(f"method {name!r} needs Matsubara frequencies; pass project=True to get them")
        statistic = "boson" if samples.axis.boson else "fermion"
        return function(1j * samples.axis.points, samples.data, statistic=statistic, **own)

    return method
