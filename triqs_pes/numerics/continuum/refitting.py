"""The noise that the best smooth models show.

A free projection bends through smooth errors, and would draw them as spikes. A smooth model does not, so
the covariance is chosen by the evidence of the best model of a few entries.
"""

from dataclasses import dataclass

import numpy as np

from ..linalg.hermitian import Array
from ..noise.correlation import Series, trusted_points, with_correlation, with_generous_errors
from ..noise.weighting import Errors
from ..priors.model import model_of
from ..priors.sketch import Sketch
from ..problem.likelihood import rows_and_residue
from ..problem.problem import Problem
from .mixture import Mixture


@dataclass(frozen=True)
class NoiseScales:
    """What the forms of a solver's errors depend on."""

    size: float  # of the function at low frequencies
    energy: float  # typical of the spectrum, and for a self-energy of its Green's function
    dyson: Array | None  # the factor by which Dyson's equation magnifies errors, for a self-energy

    @staticmethod
    def of(sketches: list[Sketch]) -> "NoiseScales":
        axis = sketches[0].axis
        mass, energy = np.mean([(sketch.main.mass, sketch.main.scale) for sketch in sketches], axis=0)
        size = mass if axis.boson else mass / energy
        if not (sketches[0].like_sigma and axis.domain == "frequency"):
            return NoiseScales(size, energy, None)
        energy = float(np.sqrt(energy**2 + mass))
        return NoiseScales(size, energy, np.mean([_magnification(one, energy) for one in sketches], axis=0))


def with_cautious_errors(problem: Problem, errors: Errors, scales: NoiseScales) -> Problem:
    """The problem for a first fit, in which no model may begin by fitting noise."""
    if not errors.correlated:
        return problem
    return problem.with_errors_of(with_generous_errors(errors, scales.size, scales.energy, scales.dyson))


def with_likeliest_errors(
    problem: Problem, errors: Errors, scales: NoiseScales, guides: list[Mixture]
) -> Problem:
    """The problem with the errors that the best model of each of these entries leaves."""
    first, points = problem.with_errors_of(errors.problem), trusted_points(errors, scales.energy)
    rows = rows_and_residue(problem.axis, problem.cutoff).mapped(lambda both: both[:, :-1])
    series = []
    for guide in guides:
        entry, best = (
            first.along(guide.vector),
            next((r for r in guide.rivals if r.plan.most_lead == np.inf), guide.rivals[0]),
        )
        model = model_of(best.plan)
        (values,), (jacobian,) = model.linearisation(rows)(best.coefficients[None])
        linear = entry.values[:, 0] - values + best.coefficients @ jacobian
        series.append(Series.of_rows(entry, linear, jacobian.T * model.spreads(best.amplitude), points))
    return problem.with_errors_of(
        with_correlation(errors, series, scales.energy, scales.dyson, is_smooth=True)[0]
    )


def _magnification(sketch: Sketch, energy: float) -> Array:
    """1 / |G|² of a half-filled impurity with this self-energy, in a flat bath."""
    omega = sketch.axis.points
    damping = omega * (sketch.masses / (omega[:, None] ** 2 + sketch.poles**2)).sum(axis=1)
    return (omega + energy / 2 + damping) ** 2
