"""The moments of a function: those that the user states, and those that a solver has measured."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..inputs.options import Options
from ..inputs.validation import ROUNDING, finite
from ..numerics.linalg.hermitian import Array, hermitian_part
from ..numerics.problem.axes import Axis
from ..results.access import with_notes
from ..results.fit import Fit
from ..sampled import BlockName, Blocks, Measured, Sampled
from .blocks import MEASURED_ROUNDING

MOMENT_NAMES = {"constant": "Hartree term", "norm": "first moment"}
HIGHER_ORDERS = "moments: those of order 0 and 1 are imposed, and the higher ones are not used"


def with_stated_moments(
    options: Options, axis: Axis, shape: tuple[int, ...]
) -> tuple[Options, tuple[str, ...]]:
    """Options with `constant` and `norm` in place of `moments`, and notes. `shape` is that of one value."""
    if options.moments is None:
        return options, ()
    series = _read_series(options.moments, shape)
    constant, norm = series[0], series[1] if len(series) > 1 else None
    has_constant = np.abs(constant).max() > ROUNDING * np.abs(series[:2]).max()
    kind = options.kind
    if kind == "auto" and not has_constant and norm is not None and _is_identity(norm):
        kind = "green"
    if has_constant and kind in ("green", "susceptibility"):
        raise InputError(
            f"moments begins with a constant, which kind={kind!r} does not have; as in TRIQS, moments[0] is "
            "the limit at infinite frequency, and moments[1] the coefficient of 1/iω"
        )
    if not has_constant and (kind in ("green", "susceptibility") or (kind == "auto" and axis.boson)):
        constant = None
    if norm is not None and norm.ndim == 2 and np.allclose(norm, norm.conj().T, 0, _noise_of(norm)):
        norm = hermitian_part(norm)
    stated = replace(options, moments=None, kind=kind, constant=constant, norm=norm)
    return stated, (HIGHER_ORDERS,) if len(series) > 2 else ()


def _read_series(given: Any, shape: tuple[int, ...]) -> Array:
    series = finite("moments", given)
    size = shape[0] if shape else 1
    allowed = ((), shape) if len(shape) > 1 else ((), shape, (size, size))
    if series.ndim == 0 or len(series) == 0 or series.shape[1:] not in allowed:
        wanted = ", ".join(map(str, ("orders", *shape)))
        raise InputError(
            f"moments has the shape {series.shape}; pass ({wanted}), beginning with the constant at order 0"
        )
    return series


def _noise_of(moment: Array) -> float:
    return MEASURED_ROUNDING * float(np.abs(moment).max())


def _is_identity(norm: Array) -> bool:
    return bool(np.abs(norm - (np.eye(len(norm)) if norm.ndim == 2 else 1)).max() <= ROUNDING)


def with_measured(
    blocks: Blocks[Sampled], moments: Mapping[str, Mapping[BlockName, Array]]
) -> Blocks[Sampled]:
    """Blocks of a self-energy that carry the `constant` and the `norm` which a file has stored for them."""
    items = dict(blocks.items)
    for name, sampled in items.items():
        constant, norm = (moments.get(key, {}).get(name) for key in MOMENT_NAMES)
        if constant is not None or norm is not None:
            items[name] = replace(sampled, measured=Measured(constant, norm))
    return Blocks(items, blocks.name)


def fit_with_measured(fit_with: Callable[[Options], Fit], options: Options, measured: Measured) -> Fit:
    """Fit a self-energy with its solver's moments, unless the data contradict them.

    A fit that gives a warning is made again without the moments. If that removes a warning, they were its
    cause. Both are left out then, since noisy data cannot tell which is wrong. But data whose noise hides
    the whole spectrum refute nothing.
    """
    usable = _usable(measured, options)
    fit = fit_with(replace(options, **usable))
    if not usable:
        return with_notes(fit, measured.notes)
    verdict = "imposed"
    free = fit_with(options) if fit.warnings else fit
    if len(free.warnings) < len(fit.warnings) and (len(free.poles) or not free.warnings):
        fit, verdict = free, "left out, because Σ contradicts the solver"
    names = " and ".join(MOMENT_NAMES[key] for key in usable)
    return with_notes(fit, (*measured.notes, f"moments: stored {names} {verdict}"))


def _usable(measured: Measured, options: Options) -> dict[str, Any]:
    """The measured moments that are valid, and that the user has not overruled."""
    usable = {}
    for key in MOMENT_NAMES if options.kind == "self_energy" and options.moments is None else ():
        moment = getattr(measured, key)
        if moment is None or getattr(options, key) is not None or not np.isfinite(moment).all():
            continue
        # An orbital without interaction has no first moment, and noise may make that negative.
        if key == "constant" or np.linalg.eigvalsh(moment)[0] > 0:
            usable[key] = moment
    return usable
