"""From the ensembles of a block's entries to the block's continuum."""

from dataclasses import replace

import numpy as np

from ..linalg.hermitian import Array
from ..problem.compression import System
from ..problem.pole_sum import PoleSum, grid_widths
from .averaging import Ensemble, average, common_grid
from .entropy import POOR_CHI2
from .matrices import matrix_continuum


def combine(
    system: System, entries: list[System], vectors: Array, ensembles: list[Ensemble]
) -> tuple[PoleSum, list[Array]]:
    """The continuum, and for each entry its members' masses at that continuum's poles.

    A scalar is the average of its members. A matrix has the greatest entropy relative to those averages.
    """
    axis = system.axis
    grid = common_grid(ensembles, axis.lowest, system.problem.cutoff)
    static = any(member.static for ensemble in ensembles for member in ensemble.members)
    poles, widths = grid, grid_widths(grid)
    if static:
        poles, widths = np.append(grid, 0), np.vstack([widths, [0, 0]])
    members = [ensemble.masses(grid, static) for ensemble in ensembles]
    means = np.array(
        [
            average(ensemble, masses, entry, poles)
            for ensemble, masses, entry in zip(ensembles, members, entries, strict=True)
        ]
    )
    result = PoleSum.plain(poles, means[0][:, None, None], widths, axis.boson)
    if system.problem.size > 1:
        return matrix_continuum(system, result, vectors, means), members
    converged = system.chi2(system.kernel(poles), result.masses) < POOR_CHI2 * system.target.size
    return replace(result, converged=converged), members
