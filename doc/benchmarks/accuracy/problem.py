"""A problem: its data, its exact answer, and what a user could know about it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

OMEGA, ETA = np.linspace(-6, 6, 601), 0.05  # Results are judged on this line.
LEAST_ERROR = 1e-7  # Exact data are given this error, relative to their largest value.


def project(values, density):
    """The trace of a density matrix times the values. A scalar, which has no density, stays as it is."""
    return values if density is None or np.ndim(values) < 2 else np.tensordot(values, density, 2)


@dataclass(frozen=True)
class Problem:
    """All of it is in the model's own unit, in which a band has a half width of one or two.

    Only `arguments` and `knowledge` multiply the energies by `unit`.
    """

    family: str
    name: str
    kind: str
    measurement: str  # how the data were taken
    noise: float  # of G at the lowest frequencies
    beta: float
    unit: float
    iw: np.ndarray
    data: np.ndarray
    deviations: np.ndarray  # of twelve other runs from the exact data
    exact: Callable
    weight: float | np.ndarray = 1.0
    constant: float | np.ndarray = 0.0
    level: float | None = None  # of the band that a self-energy dresses
    is_liquid: bool = False  # so that Z and the scattering rate are judged
    is_discrete: bool = False
    static: float = 0.0  # of a response, which `arguments` adds to the data
    in_time: np.ndarray | None = None  # if there are such values, they are handed over in place of `data`

    def __str__(self):
        points = len(self.iw if self.in_time is None else self.in_time)
        words = "/".join(dict.fromkeys([self.family, self.name, self.kind, self.measurement]))
        return f"{words}, β = {self.beta:.0f}, noise {self.noise:.0e}, {points} points"

    @property
    def is_boson(self):
        return self.kind == "susceptibility"

    @property
    def scale(self):
        """The factor that the change of unit gives to the values."""
        return self.unit if self.kind in ("self_energy", "hybridization") else 1 / self.unit

    @cached_property
    def error(self):
        """The true standard deviation of the data."""
        scatter = np.sqrt(np.mean(np.abs(self.deviations) ** 2, axis=0))
        return np.maximum(scatter, LEAST_ERROR * np.abs(self.data - self.constant).max())

    @cached_property
    def answer(self):
        return self.exact(OMEGA + 1j * ETA)

    def arguments(self):
        """The points and values for `fit_array`, and the options that a mesh would supply."""
        mesh = {"statistic": "boson" if self.is_boson else "fermion"}
        if self.in_time is None:
            data = self.data + self.static * (self.iw == 0) if self.static else self.data
            return self.iw * self.unit, data * self.scale, mesh
        beta = self.beta / self.unit
        values = (self.in_time + self.static / self.beta) * self.scale * self.unit
        return np.linspace(0, beta, len(values)), values, mesh | {"domain": "time", "beta": beta}

    def knowledge(self):
        """The options that tell all there is to know, except for the correlation of the noise."""
        options = {"kind": self.kind, "spectrum": "discrete" if self.is_discrete else "continuous"}
        if self.in_time is None:
            options["error"] = self.error * self.scale
        if self.kind == "self_energy":
            options |= {"constant": self.constant * self.unit, "norm": self.weight * self.unit**2}
        return options

    def projected(self, density):
        """The scalar problem that a density matrix makes of a matrix."""
        fields = ("data", "deviations", "weight", "constant")
        parts = {field: project(getattr(self, field), density) for field in fields}
        return replace(self, exact=lambda z: project(self.exact(z), density), in_time=None, **parts)

    def distance(self, values):
        """The relative L1 error of a scalar's values on the line; for a self-energy, that of its A(k, ω)."""
        exact = self.answer
        if self.level is not None:
            inverse = OMEGA[:, None] + 1j * ETA - (np.linspace(-1.2, 1.2, 9) - self.level)
            values, exact = (1 / (inverse - sigma[:, None]) for sigma in (values, exact))
        return np.abs((values - exact).imag).sum() / np.abs(exact.imag).sum()
