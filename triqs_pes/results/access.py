"""What the other layers may know of a fit beyond its public interface.

These are functions and not methods, so that users do not meet them on a `Fit`.
"""

from dataclasses import replace
from functools import reduce

import numpy as np

from ..numerics.linalg.hermitian import Array
from ..numerics.problem.pole_sum import PoleSum
from ..objects.building import Target
from ..sampled import Product
from .containers import FitBatch
from .fit import Fit
from .record import Record


def parts_of(fit: Fit) -> tuple[PoleSum, ...]:
    """The sums of poles that add up to the fit, one for each independent block."""
    return fit._spectra


def record_of(fit: Fit) -> Record:
    return fit._record


def with_notes(fit: Fit, reasons: tuple[str, ...] = (), warnings: tuple[str, ...] = ()) -> Fit:
    """The same fit, with these lines in front of its own."""
    return Fit(
        fit._spectra, replace(fit._record, reasons=reasons + fit.reasons, warnings=warnings + fit.warnings)
    )


def product_of(fit: Fit | FitBatch) -> Product | None:
    """The meshes that a batch runs over, if it came from a Gf."""
    return fit._product if isinstance(fit, FitBatch) else None


def values_on(fit: Fit | FitBatch, target: Target) -> Array:
    """Values on an imaginary axis, or at complex points without a boson's static part."""
    return fit._on(target)


def on_real_axis(fit: Fit | FitBatch, omega: Array, eta: float | None) -> Array:
    """Values at ω + iη. Without `eta`, only what is sharper than the mesh `omega` is broadened."""
    return fit._on_real_axis(omega, eta)


def diagonal_at(fit: Fit, z: Array) -> Array:
    """The diagonal (n, d) of `values_on` at complex points, without the cost of the whole matrices."""
    return reduce(np.add, (part.diagonal_at(z) for part in parts_of(fit)))
