"""A block's posterior: the noise, the reading and the models that its fit, draws and bounds all share."""

from dataclasses import dataclass

import numpy as np

from ..continuum.mixture import Mixture
from ..linalg.hermitian import Array, outer, standard_components, to_coordinates
from ..linalg.qr import triangle
from ..problem.axes import Axis, for_each_row
from ..problem.pole_sum import PoleSum
from ..problem.problem import Problem

ROOM = 2.0  # times the distance of the farthest pole: where the poles of a draw may lie


@dataclass(frozen=True, eq=False, slots=True)
class Posterior:
    """A block's errors, constraints and rival models, in little memory: a batch holds thousands.

    It needs no data, because draws scatter around the fit.
    """

    axis: Axis  # with the symmetry that the fit has
    components: Array
    sigma: Array  # (rows, components), or (rows, 1) if they share it
    whitening: Array  # the upper triangle of `decorrelate`, by point if Re and Im share it; or empty
    has_constant: bool
    has_sum_rule: bool
    has_slope: bool  # whether a linear term was fitted to the data, and left out
    mixtures: tuple[Mixture, ...]  # of each entry of a continuum; none for sharp poles, or before format 4

    @staticmethod
    def of(problem: Problem, chi2: float, mixtures: tuple[Mixture, ...]) -> "Posterior":
        """A χ² above 1 for each row widens the errors."""
        sigma = problem.sigma if np.ptp(problem.sigma, axis=1).any() else problem.sigma[:, :1]
        return Posterior(
            problem.axis,
            problem.components,
            sigma * np.sqrt(max(chi2, 1.0)),
            _packed(problem),
            problem.has_constant,
            problem.norm is not None,
            "slope" in problem.free,
            mixtures,
        )

    def noise_along(self, vector: Array) -> Problem:
        """A problem without data that has the errors of v^† G v, for a vector of any length."""
        rows, shares = len(self.sigma), to_coordinates(outer(vector, vector), self.components)
        sigma = np.sqrt(np.broadcast_to(self.sigma, (rows, len(shares))) ** 2 @ shares[:, None] ** 2)
        return Problem(
            self.axis, standard_components(1, True), 0 * sigma, sigma, _unpacked(self.whitening, rows)
        )

    def problem_of(self, part: PoleSum) -> Problem:
        """The problem whose data are the values of the poles of `part`."""
        axis, frames = self.axis, [mixture.rivals[0].plan.frame.cutoff for mixture in self.mixtures]
        values = axis.kernel(part.poles).T @ to_coordinates(part.masses, self.components)
        return Problem(
            axis,
            self.components,
            values,
            np.broadcast_to(self.sigma, values.shape),
            _unpacked(self.whitening, len(values)),
            free_terms_of(part, self.has_constant, self.has_slope),
            np.tensordot(axis.residue_factor(part.poles), part.masses, 1) if self.has_sum_rule else None,
            max(frames, default=ROOM * float(np.abs(part.poles).max(initial=axis.lowest))),
        )


def free_terms_of(part: PoleSum, has_constant: bool, has_slope: bool) -> tuple[str, ...]:
    """The terms that were fitted beside the poles."""
    fitted = {"constant": has_constant, "slope": has_slope, "damping": part.damping is not None}
    return tuple(term for term in fitted if fitted[term])


def _packed(problem: Problem) -> Array:
    if problem.decorrelate is None:
        return np.empty(0)
    step = problem.axis.rows_per_point
    root = problem.decorrelate[::step, ::step]
    if not np.array_equal(for_each_row(root, step), problem.decorrelate):
        root = problem.decorrelate
    return triangle(root)[np.triu_indices(len(root))]


def _unpacked(whitening: Array, rows: int) -> Array | None:
    if not whitening.size:
        return None
    size = int(np.sqrt(2 * whitening.size))
    root = np.zeros((size, size))
    root[np.triu_indices(size)] = whitening
    return for_each_row(root, rows // size)
