"""The paper's three steps, chained for one block, on either solver."""

from dataclasses import replace

import numpy as np

from ..numerics.estimation.aaa import aaa_poles
from ..numerics.linalg.hermitian import Array
from ..numerics.problem.axes import log_grid
from ..numerics.problem.compression import System
from ..numerics.problem.problem import Problem
from ..numerics.projection import semidefinite
from ..numerics.relaxation import reference, selection
from ..numerics.relaxation.selection import Relaxed
from .options import Options
from .settled import Settled

AAA_SAMPLES = 24
REFERENCE_GRID_POINTS = 1001
BEST_MASSES = {"tuned": semidefinite.best_masses, "cvxpy": reference.best_masses}


def estimate(settled: Settled, index: int, options: Options) -> Array:
    """Steps 1 and 2 for one probe: AAA on its projection, or on the data themselves."""
    probe = settled.problem.along(settled.vectors[index])
    axis = probe.axis
    if not options.project and axis.domain == "frequency":
        positive = axis.points > 0
        values = probe.values.reshape(-1, 2) @ [1, 1j]
        tolerance = 3 * float(np.sqrt(np.mean(probe.sigma[: 2 * AAA_SAMPLES] ** 2)))
        return aaa_poles(axis.points[positive], values[positive], tolerance, max_poles=options.max_poles)
    poles, masses = settled.atoms[index].poles, settled.atoms[index].masses
    if not options.project:  # AAA needs frequencies: transform by a fit that ignores causality
        poles = log_grid(axis.lowest, probe.cutoff, 8)
        kernel, data = probe.whiten(axis.kernel(poles)), probe.whiten(probe.values[:, 0])
        masses = np.linalg.lstsq(kernel.T, data, rcond=1 / np.linalg.norm(data))[0]
    elif options.solver == "cvxpy":
        poles = np.linspace(-probe.cutoff, probe.cutoff, REFERENCE_GRID_POINTS)
        masses = reference.best_masses(System(probe), poles)[:, 0, 0]
    omega = np.geomspace(axis.lowest, max(probe.cutoff, 10 * axis.lowest), AAA_SAMPLES)
    values = (axis.residue_factor(poles) / (1j * omega[:, None] - poles)) @ masses
    precision = 1 / max(float(np.linalg.norm(masses @ probe.whiten(axis.kernel(poles)))), 10.0)
    return aaa_poles(omega, values, precision * np.abs(values).max(), max_poles=options.max_poles)


def estimate_all(settled: Settled, options: Options) -> Array:
    return np.concatenate([estimate(settled, index, options) for index in range(len(settled.vectors))])


def relax_tuned(system: System, poles: Array, options: Options) -> Relaxed:
    relaxed = selection.relax(system, poles)
    return relaxed if options.max_poles is None else selection.cap_poles(system, relaxed, options.max_poles)


def merge_nearest(poles: Array, most: int | None) -> Array:
    """The reference solver keeps the number of poles that it starts with."""
    poles = np.unique(poles)
    while most is not None and len(poles) > most:
        nearest = np.diff(poles).argmin()
        poles = np.insert(
            np.delete(poles, [nearest, nearest + 1]), nearest, poles[nearest : nearest + 2].mean()
        )
    return poles


def reaching(problem: Problem, poles: Array) -> Problem:
    """The problem, with a cutoff that includes these poles."""
    return replace(problem, cutoff=max(problem.cutoff, float(np.abs(poles).max(initial=0))))
