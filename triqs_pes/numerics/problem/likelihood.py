"""The likelihood of a scalar spectrum: a few whitened equations, each a linear functional of the spectrum.

Every functional is written as a sum over g(z) = ∫ dY(x) / (z - x) at a few imaginary nodes z. So it costs
little to move a mass, and a band that is defined by its g(z) needs no masses at all.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import lstsq

from ..linalg.hermitian import Array
from .axes import Axis, log_grid
from .compression import POINTS_PER_E_FOLD, System

ROUNDING = 1e-15
BELOW_LOWEST_AT_ZERO_TEMPERATURE = 0.3  # Without a temperature, nothing keeps the nodes away from z = 0.


@dataclass(frozen=True, eq=False)
class Functionals:
    """Weighted sums of the real and imaginary parts of |z| g(z), at the nodes z = i `heights`."""

    heights: Array
    weights: Array | None = None  # (2 × nodes, functionals); None stands for the parts themselves

    @staticmethod
    def like(kernel: Callable[[Array], Array], axis: Axis, cutoff: float) -> "Functionals":
        """Those that equal `kernel`, a map from poles to (poles, functionals), within the cutoff."""
        lowest, highest, density = axis.lowest, 2 * max(cutoff, axis.lowest), POINTS_PER_E_FOLD
        if axis.beta == np.inf:
            lowest, density = BELOW_LOWEST_AT_ZERO_TEMPERATURE * lowest, 2 * density
        parts = Functionals(np.geomspace(lowest, highest, int(density * (np.log(highest / lowest) + 1))))
        poles = log_grid(lowest, highest / 2, 2 * density)
        poles = poles[poles >= 0] if axis.mirror == "positive" else poles
        weights = lstsq(parts.kernel(poles), kernel(poles), ROUNDING, lapack_driver="gelsy")[0]
        return Functionals(parts.heights, np.ascontiguousarray(weights))

    def mapped(self, linear: Callable[[Array], Array]) -> "Functionals":
        """Linear combinations of these, given as a function of arrays (n, functionals)."""
        assert self.weights is not None
        return Functionals(self.heights, np.ascontiguousarray(linear(self.weights)))

    def kernel(self, poles: Array) -> Array:
        """The functionals of a unit mass at each pole, on a new last axis."""
        return self.of_transform(np.reciprocal(1j * self.heights - poles[..., None]))

    def kernel_and_slope(self, poles: Array) -> tuple[Array, Array]:
        resolvent = np.reciprocal(1j * self.heights - poles[..., None])
        return self.of_transform(resolvent), self.of_transform(resolvent * resolvent)

    def of_transform(self, transform: Array) -> Array:
        """The functionals of the spectrum with this g(z), whose last axis runs over the nodes."""
        if self.weights is None:
            return (transform * self.heights).view(float)
        parts = transform.view(float).reshape(-1, len(self.weights))
        return (parts @ self._weights_of_transform).reshape(*transform.shape[:-1], -1)

    @cached_property
    def _weights_of_transform(self) -> Array:
        return self.heights.repeat(2)[:, None] * self.weights


@lru_cache(maxsize=1)
def rows_and_residue(axis: Axis, cutoff: float) -> Functionals:
    """The rows of the data, and then the total residue. They serve all entries, under any errors."""
    return Functionals.like(
        lambda poles: np.column_stack([axis.kernel(poles), axis.residue_factor(poles)]), axis, cutoff
    )


@dataclass(frozen=True, eq=False)
class Likelihood:
    """exp(-χ² / 2), where χ² is the squared distance of the functionals from the `target`.

    The equations are ordered by how well they see a change of the spectrum. Their sizes then fall steeply,
    and Cholesky's method loses no digits to the large ones.
    """

    functionals: Functionals
    target: Array
    rotation: Array  # from the equations of the system to these
    has_sum_rule: bool  # as the last equation of the system

    @staticmethod
    def of(system: System, poles: Array, masses: Array) -> "Likelihood":
        """For a scalar system, whose spectrum is roughly like these masses."""
        found = rows_and_residue(system.axis, system.problem.cutoff).mapped(
            lambda both: system.equations(both[:, :-1], both[:, -1])
        )
        rotation = np.linalg.svd(
            masses[:, None] * found.kernel(poles), full_matrices=len(poles) < system.target.size
        )[2].T
        ordered = found.mapped(lambda equations: equations @ rotation)
        return Likelihood(ordered, system.target[0] @ rotation, rotation, system.problem.norm is not None)

    def misfit(self, residuals: Array) -> Array:
        """Relative to the data. A sum rule is left out, since its great weight would dwarf them."""
        data = self.rotation[: len(self.rotation) - self.has_sum_rule]
        return np.linalg.norm(residuals @ data.T, axis=-1) / np.linalg.norm(data @ self.target)
