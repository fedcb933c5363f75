"""Steps 2 and 3 for one block, pole estimation and relaxation, on either solver."""

from dataclasses import replace

import numpy as np

from ...inputs.options import Options
from ...numerics.estimation.aaa import aaa_poles
from ...numerics.linalg.hermitian import Array
from ...numerics.noise.weighting import VISIBLE
from ...numerics.problem.axes import FINE_POINTS_PER_E_FOLD, log_grid
from ...numerics.problem.compression import System
from ...numerics.problem.problem import Problem
from ...numerics.problem.terms import Terms
from ...numerics.projection import semidefinite
from ...numerics.relaxation import reference, selection
from ...numerics.relaxation.capping import relax_capped
from ...numerics.relaxation.polishing import Relaxed
from ...numerics.relaxation.sharpness import Sharpness, sharpness
from ..notes import Notes
from ..stages import Projected, Solved

AAA_SAMPLES = 24  # with their mirror images, enough for as many poles: more than an entry ever shows
LEAST_RANGE = 10.0  # of the samples' frequencies, and of their size over AAA's tolerance: one decade
REFERENCE_GRID_POINTS = 1001  # uniform, as in the paper; the conic solver takes about a second for them
BEST_MASSES = {"tuned": semidefinite.best_masses, "cvxpy": reference.best_masses}


def estimate(projected: Projected, options: Options) -> list[Array]:
    """Step 2: the poles of each entry."""
    if projected.problem.size == 1 and options.project and options.solver == "tuned":
        # A scalar's projection is a few poles already, which the relaxation merges sooner than AAA can.
        return [projected.entries[0].poles]
    return [
        _estimate_entry(projected.problem.along(vector), projection, options)
        for vector, projection in zip(projected.vectors, projected.entries, strict=True)
    ]


def _estimate_entry(entry: Problem, projection: Terms, options: Options) -> Array:
    """AAA on the projection, or on the data themselves."""
    axis = entry.axis
    if not options.project and axis.domain == "frequency":
        positive = axis.points > 0
        values = entry.values.reshape(-1, 2) @ [1, 1j]
        tolerance = VISIBLE * float(np.sqrt(np.mean(entry.sigma[: 2 * AAA_SAMPLES] ** 2)))
        return aaa_poles(axis.points[positive], values[positive], tolerance, max_poles=options.max_poles)
    poles, masses = projection.poles, projection.amplitudes
    if not options.project:  # AAA needs frequencies: transform by a fit that ignores causality
        poles = log_grid(axis.lowest, entry.cutoff, FINE_POINTS_PER_E_FOLD)
        kernel, data = entry.whiten(axis.kernel(poles)), entry.whiten(entry.values[:, 0])
        masses = np.linalg.lstsq(kernel.T, data, rcond=1 / np.linalg.norm(data))[0]
    elif options.solver == "cvxpy":
        poles = np.linspace(-entry.cutoff, entry.cutoff, REFERENCE_GRID_POINTS)
        masses = reference.best_masses(System(entry), poles)[:, 0, 0]
    omega = np.geomspace(axis.lowest, max(entry.cutoff, LEAST_RANGE * axis.lowest), AAA_SAMPLES)
    values = (axis.residue_factor(poles) / (1j * omega[:, None] - poles)) @ masses
    precision = 1 / max(float(np.linalg.norm(masses @ entry.whiten(axis.kernel(poles)))), LEAST_RANGE)
    return aaa_poles(omega, values, precision * np.abs(values).max(), max_poles=options.max_poles)


def relax_poles(problem: Problem, poles: Array, options: Options) -> Solved:
    """Step 3, from these poles."""
    system = System(problem)
    if options.solver == "cvxpy":
        return Solved(problem, reference.relax(system, _merge_nearest(poles, options.max_poles)), Notes())
    return Solved(problem, relax_tuned(system, poles, options).pole_sum(problem.axis.boson), Notes())


def relax_entries(projected: Projected, poles: list[Array], options: Options) -> list[Sharpness]:
    """Step 3 for each entry alone, with the widths that its poles could have."""
    problem, interpreted, entries = projected.problem, projected.interpreted, []
    for vector, estimates in zip(projected.vectors, poles, strict=True):
        system = System(problem.along(vector))
        relaxed = relax_tuned(system, estimates, options)
        # Errors that were widened as a precaution can leave no pole worth its cost, though weight was seen.
        if not len(relaxed.terms) and interpreted.seen_share > 1 / 2:
            system = System(problem.with_errors_of(interpreted.weighed.errors.problem).along(vector))
            relaxed = relax_tuned(system, estimates, options)
        entries.append(sharpness(system, relaxed))
    return entries


def relax_block(
    projected: Projected, poles: list[Array], entries: list[Sharpness], options: Options
) -> Sharpness:
    """Likewise for the whole block, which for a scalar is its only entry."""
    if len(entries) == 1:
        return entries[0]
    system = System(projected.problem)
    return sharpness(system, relax_tuned(system, np.concatenate(poles), options))


def relax_tuned(system: System, poles: Array, options: Options) -> Relaxed:
    if options.max_poles is None:
        return selection.relax(system, poles)
    return relax_capped(system, poles, options.max_poles)


def _merge_nearest(poles: Array, most: int | None) -> Array:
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
