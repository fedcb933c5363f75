"""What the data see of a model: linear functionals of its spectrum."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..linalg.hermitian import Array
from ..problem.axes import log_grid
from ..problem.compression import POINTS_PER_E_FOLD
from .models import Model

ROUNDING = 1e-14


class Readout:
    """The functionals act on masses directly. A dressed band has no masses, so they act on its g(z) instead,
    at a few imaginary nodes."""

    def __init__(self, functionals: Callable[[Array], Array], lowest: float, reach: float) -> None:
        """`functionals` maps poles to (poles, k). The result holds for dressed bands within `reach`."""
        self._functionals = functionals
        self._kernels: dict[Model, Array] = {}
        self._inner: dict[Model, Array] = {}
        self._lowest, self._highest = lowest, 2 * max(reach, lowest)
        count = int(POINTS_PER_E_FOLD * (np.log(self._highest / lowest) + 1))
        self._nodes = 1j * np.geomspace(lowest, self._highest, count)

    @cached_property
    def _weights(self) -> Array:
        """Of g at the nodes, in each functional."""
        poles = log_grid(self._lowest, self._highest / 2, 2 * POINTS_PER_E_FOLD)
        scaled = (self._nodes.imag / (self._nodes - poles[:, None])).view(float)
        weights = np.linalg.lstsq(scaled, self._functionals(poles), rcond=ROUNDING)[0].T
        return (weights[:, ::2] - 1j * weights[:, 1::2]) * self._nodes.imag

    def values(self, model: Model, coefficients: Array) -> Array:
        masses = model.masses(coefficients)
        values = masses[model.plain] @ self._kernel(model)
        if model.dressing is None:
            return values
        sigma = self._resolvents(model) @ masses[model.inner]
        return values + (self._weights @ model.dressing.transform(coefficients, self._nodes, sigma)).real

    def jacobian(self, model: Model, coefficients: Array) -> Array:
        masses = model.masses(coefficients)
        by_mass = self._kernel(model).T
        if model.dressing is None:
            return model.jacobian(coefficients, by_mass)
        resolvents = self._resolvents(model)
        by_own, by_sigma = model.dressing.derivatives(
            coefficients, self._nodes, resolvents @ masses[model.inner]
        )
        by_mass = np.hstack([((self._weights * by_sigma) @ resolvents).real, by_mass])
        jacobian = model.jacobian(coefficients, by_mass)
        jacobian[:, : by_own.shape[1]] = (self._weights @ by_own).real
        return jacobian

    def _kernel(self, model: Model) -> Array:
        """Of the masses that are no self-energy's."""
        if model not in self._kernels:
            self._kernels[model] = self._functionals(model.grid[model.plain])
        return self._kernels[model]

    def _resolvents(self, model: Model) -> Array:
        if model not in self._inner:
            self._inner[model] = 1 / (self._nodes[:, None] - model.grid[model.inner])
        return self._inner[model]
