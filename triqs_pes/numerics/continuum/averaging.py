"""Average the rival models of each entry by their evidence, on a grid that resolves them all."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from ..linalg.hermitian import Array
from ..problem.compression import System
from ..problem.pole_sum import PoleSum, grid_widths
from ..problem.problem import Problem
from .bands import Outline, adapted_grid
from .bending import bend_to_fit
from .laplace import Fitted
from .matrices import matrix_continuum
from .readout import Readout
from .sketch import OVERSHOOT, Sketch

# No model is true, and Laplace's approximation is rough, so a lead in evidence counts for less than it says.
TEMPERATURE = 3.0
MOST_BEND = 1e-2  # share of the mass by which a grid point may stand out from its neighbours
MAX_PEAKS = 3  # that the grid is refined for at once; each costs some fifty points
FLOOR = 1e-12  # of the mean mass, so that every mass has a logarithm


@dataclass(frozen=True, eq=False)
class Average:
    """The models of one entry that count, the likeliest first."""

    fits: list[Fitted]
    weights: Array
    masses: Array  # (models, poles)


def average(
    problem: Problem, vectors: Array, sketches: list[Sketch], rivals: list[list[Fitted]]
) -> tuple[PoleSum, list[Average]]:
    """A scalar is the average of its models. A matrix is built around the averages of its entries."""
    axis = problem.axis
    every = [one for fits in rivals for one in fits]
    half = _half_grid(every, axis.lowest, problem.cutoff)
    grid = np.concatenate([-half[::-1], half])
    static = int(any(one.model.static(one.coefficients) for one in every))
    poles, widths = np.pad(grid, (0, static)), np.pad(grid_widths(grid), ((0, static), (0, 0)))

    averages, means = [], []
    for vector, sketch, fits in zip(vectors, sketches, rivals, strict=True):
        system, evidence = System(problem.along(vector)), np.array([one.log_evidence for one in fits])
        masses = np.array([_masses(one, grid, axis.mirror != "none")[: len(poles)] for one in fits])
        averages.append(Average(fits, softmax(evidence / TEMPERATURE), masses))
        # The mean is mended, so that it fits the data as the models did on their own grids.
        readout = Readout(system.kernel, axis.lowest, sketch.cutoff)
        target = averages[-1].weights @ [readout.values(one.model, one.coefficients) for one in fits]
        mean = averages[-1].weights @ masses
        means.append(
            bend_to_fit(system.aiming_at(target[None]), poles, np.maximum(mean, FLOOR * mean.mean()))
        )
    result = PoleSum.plain(poles, means[0][:, None, None], widths, axis.boson, rivals[0][0].converged)
    if problem.size > 1:
        result = matrix_continuum(System(problem), result, vectors, np.array(means))
    return result, averages


def _masses(one: Fitted, grid: Array, mirrored: bool) -> Array:
    """On the grid, followed by the static mass."""
    steps = grid_widths(grid).mean(axis=1)
    masses = one.model.density(one.coefficients, grid, steps) * steps
    masses = np.maximum((masses + masses[::-1]) / 2 if mirrored else masses, FLOOR * masses.mean())
    return np.append(masses, one.model.static(one.coefficients))


def _half_grid(fits: list[Fitted], lowest: float, cutoff: float) -> Array:
    """The positive half of a symmetric grid, so that an even spectrum can be exactly so."""
    bands = {band for one in fits for band in _to_resolve(one, lowest, cutoff)}
    ordered = sorted(bands, key=lambda band: (band.centre, band.width))
    grid = adapted_grid(ordered + [replace(band, centre=-band.centre) for band in ordered], lowest, cutoff)
    return grid[grid > 0]


def _to_resolve(one: Fitted, lowest: float, cutoff: float) -> list[Outline]:
    """A model's bands. A dressed one may hide peaks that are far narrower, which are added."""
    model = one.model
    bands = [replace(b.outline, width=OVERSHOOT * b.outline.width) for b in model.bands if b.outline.width]
    for _ in range(0 if model.dressing is None else 2):
        grid = adapted_grid(bands, lowest, cutoff)
        steps = np.gradient(grid)
        masses = model.density(one.coefficients, grid, steps) * steps
        bend = np.pad(-np.diff(masses, 2), 1) / masses.sum()
        peaks = np.flatnonzero((bend > MOST_BEND) & (bend >= np.roll(bend, 1)) & (bend >= np.roll(bend, -1)))
        if len(peaks) == 0:
            break
        bands += [
            Outline(masses[i], grid[i], 3 * steps[i]) for i in peaks[np.argsort(-bend[peaks])[:MAX_PEAKS]]
        ]
    return bands
