"""Data that are particle-hole symmetric within their errors get a spectrum that is exactly so."""

from dataclasses import replace

import numpy as np

from ..inputs.options import Options
from ..numerics.linalg.hermitian import traces
from ..numerics.problem.pole_sum import PoleSum
from .notes import reason
from .stages import Solved

INSIGNIFICANT_CHI2 = 16.0  # the few odd moments that data measure exceed it once in a hundred times
LOPSIDED = 0.2  # a spectrum whose two sides differ by more of their sum is not worth the test


def symmetrised(solved: Solved, options: Options) -> Solved:
    problem, found = solved.problem, solved.pole_sum
    odd_rule = problem.axis.boson and problem.norm is not None and problem.norm.any()
    weights = traces(found.masses) / np.hypot(found.poles, problem.axis.lowest)
    sides = weights @ np.tanh(found.poles / problem.axis.lowest)
    if odd_rule or not abs(sides) < LOPSIDED * weights.sum():
        return solved
    limit = problem.chi2(found.poles, found.masses) + INSIGNIFICANT_CHI2
    for mirror in (_paired, _doubled) if options.max_poles is None else (_paired,):
        even = mirror(found)
        if problem.chi2(even.poles, even.masses) < limit:
            note = reason("symmetry: the spectrum is even, as the data are within their errors")
            return replace(solved, pole_sum=even, notes=solved.notes + note)
        if found.is_continuous:
            break
    return solved


def _paired(found: PoleSum) -> PoleSum:
    """Each pole with the one as far from the other end. A continuum's grid is symmetric already."""
    order = np.flatnonzero(~found.is_static)
    order = order[np.argsort(found.poles[order])]
    poles, masses = found.poles.copy(), found.masses.copy()
    poles[order] = (poles[order] - poles[order[::-1]]) / 2
    masses[order] = (masses[order] + masses[order[::-1]]) / 2
    return replace(found, poles=poles, masses=masses)


def _doubled(found: PoleSum) -> PoleSum:
    """Sharp poles that have no partners, and their mirror images."""
    poles, owner = np.unique(np.concatenate([found.poles, -found.poles]), return_inverse=True)
    masses = np.zeros((len(poles), *found.masses.shape[1:]), found.masses.dtype)
    np.add.at(masses, owner, np.concatenate([found.masses, found.masses]) / 2)
    return PoleSum.sharp(poles, masses, found.boson, found.converged)
