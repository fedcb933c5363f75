"""Average the models of one entry by their evidence, on a grid that resolves them all."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.ndimage import map_coordinates

from ..linalg.hermitian import Array
from ..problem.compression import System
from ..problem.pole_sum import PoleSum, grid_widths
from .bands import Bands, adapted_grid
from .candidates import Extent, fit_candidates, make_candidates, readout_of
from .default_model import DefaultModel, fit_default_model
from .entropy import bend_to_fit
from .laplace import Fitted
from .models import Model, Prior

# No model is true, and Laplace's approximation is rough, so a lead in evidence counts for less than it says.
TEMPERATURE = 3.0
LEAST_WEIGHT = 0.02  # relative to the best model's; less shows in no plot
UNRESOLVED = 1e-2  # share of the mass by which a grid point may stand out from its neighbours
MAX_REFINEMENTS, PEAKS_PER_REFINEMENT = 2, 3  # each peak costs some fifty grid points
PEAK_STEPS = 3.0  # the width of an unresolved peak's own band, in steps of the grid
LEAST_WINGS = 0.03  # share of the broadened density that is kept, so that an edge can still move
FLOOR = 1e-12  # of the mean density, so that every mass has a logarithm


@dataclass(frozen=True)
class Member:
    name: str
    log_evidence: float
    equations: Array  # its values for the system's equations
    static: float
    density: Callable[[Array, Array], Array]  # at these points, no finer than these steps
    bands: Bands  # what a grid must resolve


@dataclass(frozen=True)
class Ensemble:
    """The members that count, the likeliest first."""

    members: list[Member]
    weights: Array

    @property
    def log_evidence(self) -> float:
        return self.members[0].log_evidence

    def masses(self, grid: Array, static: bool) -> Array:
        """Of each member. If `static`, those at exactly 0 follow."""
        steps = grid_widths(grid).mean(axis=1)
        masses = np.array([member.density(grid, steps) * steps for member in self.members])
        masses = np.maximum(masses, FLOOR * masses.mean())
        if static:
            return np.column_stack([masses, [member.static for member in self.members]])
        return masses


def fit_ensemble(system: System, extent: Extent, model: DefaultModel, priors: tuple[Prior, ...]) -> Ensemble:
    """Maximum entropy, starting from the default `model`, beside the smooth models."""
    result, model, evidence = fit_default_model(system, model)
    broad = result.widths[:, 0] > 0
    masses = result.masses[:, 0, 0].real
    density = partial(_interpolated, result.poles[broad], masses[broad])
    equations = masses @ system.kernel(result.poles)
    members = [Member("maximum entropy", evidence, equations, model.static, density, model.bands)]

    candidates = make_candidates(system.axis, extent, priors)
    readout = readout_of(system, extent, candidates[0].model.grid)
    fitted = fit_candidates(candidates, readout, system, evidence)
    best = max([evidence, *(one.log_evidence for one in fitted)])
    least = best + TEMPERATURE * np.log(LEAST_WEIGHT)
    for one in fitted:
        if one.log_evidence >= least:
            density = partial(_density_of, one)
            members.append(
                Member(
                    one.model.prior.name,
                    one.log_evidence,
                    readout.values(one.model, one.coefficients),
                    one.model.static(one.coefficients),
                    density,
                    extent.band if type(one.model) is Model else _resolving(density, extent, system),
                )
            )
    members = sorted((m for m in members if m.log_evidence >= least), key=lambda m: -m.log_evidence)
    weights = np.exp([(member.log_evidence - best) / TEMPERATURE for member in members])
    return Ensemble(members, weights / weights.sum())


def common_grid(ensembles: list[Ensemble], lowest: float, cutoff: float) -> Array:
    """Symmetric about 0, so that a symmetric spectrum can be exactly so."""
    bands = Bands.join([member.bands for ensemble in ensembles for member in ensemble.members])
    grid = adapted_grid(
        Bands.join([bands, Bands(-bands.centres, bands.widths, bands.masses)]), lowest, cutoff
    )
    half = grid[grid > 0]
    return np.concatenate([-half[::-1], half])


def average(ensemble: Ensemble, masses: Array, system: System, poles: Array) -> Array:
    """The mean of the members' `masses`, mended so that it fits the data as they did on their own grids."""
    target = ensemble.weights @ np.array([member.equations for member in ensemble.members])
    mean = ensemble.weights @ masses
    return bend_to_fit(system.aiming_at(target[None]), poles, np.maximum(mean, FLOOR * mean.mean()))


def _interpolated(grid: Array, masses: Array, points: Array, steps: Array) -> Array:
    index = np.interp(points, grid, np.arange(len(grid)), left=-1, right=-1)
    return map_coordinates(np.sqrt(masses / grid_widths(grid).mean(axis=1)), [index]) ** 2


def _broadened(fitted: Fitted, points: Array, eta: Array) -> Array:
    model, z = fitted.model, points + 1j * eta
    masses = model.density(fitted.coefficients)
    inner = PoleSum.plain(model.grid, masses[:, None, None], grid_widths(model.grid), False).at(z)[:, 0, 0]
    return -model.transform_from(fitted.coefficients, z, inner, masses).imag / np.pi


def _density_of(fitted: Fitted, points: Array, steps: Array) -> Array:
    model = fitted.model
    if type(model) is Model:
        return _interpolated(model.grid, model.density(fitted.coefficients), points, steps)
    # Broadening keeps a level from falling between the points; extrapolating removes its wings again.
    narrow = _broadened(fitted, points, steps / 2)
    return np.maximum(2 * narrow - _broadened(fitted, points, steps), LEAST_WINGS * np.maximum(narrow, 0))


def _resolving(density: Callable[[Array, Array], Array], extent: Extent, system: System) -> Bands:
    """The spectrum's broad band, and a narrow one for each peak that its grid would not resolve."""
    bands = extent.band
    for _ in range(MAX_REFINEMENTS):
        grid = adapted_grid(bands, system.axis.lowest, extent.cutoff)
        steps = np.gradient(grid)
        masses = density(grid, steps) * steps
        bend = np.pad(-np.diff(masses, 2), 1) / masses.sum()
        peaks = np.flatnonzero((bend > UNRESOLVED) & (bend >= np.roll(bend, 1)) & (bend >= np.roll(bend, -1)))
        if len(peaks) == 0:
            break
        peaks = peaks[np.argsort(-bend[peaks])[:PEAKS_PER_REFINEMENT]]
        bands = Bands.join([bands, Bands(grid[peaks], PEAK_STEPS * steps[peaks], masses[peaks])])
    return bands
