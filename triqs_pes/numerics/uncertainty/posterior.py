"""What a block's fit keeps, so that others as plausible can be drawn."""

from dataclasses import dataclass, replace

import numpy as np

from ..linalg.hermitian import Array, to_coordinates
from ..linalg.qr import triangle
from ..problem.axes import Axis
from ..problem.pole_sum import PoleSum
from ..problem.problem import Problem

ROOM = 2.0  # times the distance of the farthest pole: where the poles of a draw may lie


@dataclass(frozen=True, eq=False)
class Alternatives:
    """The models of one entry's continuum."""

    vector: Array
    weights: Array  # (models,)
    masses: Array  # (models, poles)
    losers: tuple[str, ...] = ()  # the models that did not count, which a warm start skips; not stored


@dataclass(frozen=True, eq=False, slots=True)
class Posterior:
    """A block's errors, constraints and rival models, in little memory: a batch holds thousands.

    It needs no data, because draws scatter around the fit.
    """

    axis: Axis
    components: Array
    sigma: Array  # (rows, components), or (rows, 1) if they share it
    whitening: Array  # the upper triangle of `decorrelate`, by point if Re and Im share it; or empty
    has_constant: bool
    has_sum_rule: bool
    has_slope: bool  # whether a linear term was fitted to the data, and left out
    alternatives: tuple[Alternatives, ...]  # none for sharp poles

    @staticmethod
    def of(problem: Problem, chi2: float, alternatives: tuple[Alternatives, ...]) -> "Posterior":
        """A χ² above 1 for each row widens the errors."""
        sigma = problem.sigma if np.ptp(problem.sigma, axis=1).any() else problem.sigma[:, :1]
        return Posterior(
            replace(problem.axis, mirror="none", seeks_static=True),
            problem.components,
            sigma * np.sqrt(max(chi2, 1.0)),
            _packed(problem),
            problem.has_constant,
            problem.norm is not None,
            "slope" in problem.free,
            alternatives,
        )

    def problem_of(self, part: PoleSum) -> Problem:
        """The problem whose data are the values of the poles of `part`."""
        axis = self.axis
        values = axis.kernel(part.poles).T @ to_coordinates(part.masses, self.components)
        return Problem(
            axis,
            self.components,
            values,
            np.broadcast_to(self.sigma, values.shape),
            _unpacked(self.whitening, len(values)),
            free_terms_of(part, self.has_constant, self.has_slope),
            np.tensordot(axis.residue_factor(part.poles), part.masses, 1) if self.has_sum_rule else None,
            ROOM * float(np.abs(part.poles).max(initial=axis.lowest)),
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
    if not np.array_equal(np.kron(root, np.eye(step)), problem.decorrelate):
        root = problem.decorrelate
    return triangle(root)[np.triu_indices(len(root))]


def _unpacked(whitening: Array, rows: int) -> Array | None:
    if not whitening.size:
        return None
    size = int(np.sqrt(2 * whitening.size))
    root = np.zeros((size, size))
    root[np.triu_indices(size)] = whitening
    return np.kron(root, np.eye(rows // size))
