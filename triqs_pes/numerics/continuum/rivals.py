"""Fit the rival models of a block's entries, together with the errors that the best of them show.

A free projection bends through smooth errors, and would draw them as spikes. A smooth model does not, so
the covariance is chosen once more, by the evidence of each entry's best model.
"""

from dataclasses import replace

import numpy as np

from ..linalg.hermitian import Array
from ..noise.correlation import Series, trusted_points, with_correlation, with_generous_errors
from ..noise.weighting import Errors, magnitudes, spread_over
from ..problem.compression import System
from ..problem.problem import Problem
from .candidates import SHARP_LEVELS, split_at_valleys
from .laplace import Fitted, fit_model
from .models import Model
from .readout import Readout
from .sketch import Sketch

HOPELESS = 9.0  # in log evidence below the best; such a model would get 5% of its weight
PRECISION_OF_BANDS = 1e-7  # of the data; no band gains from more digits, and the fits would take far longer


def fit_rivals(
    problem: Problem,
    errors: Errors,
    vectors: Array,
    sketches: list[Sketch],
    models: list[list[Model]],
) -> tuple[Problem, list[list[Fitted]]]:
    """The problem with its final errors, and each entry's models that have a chance, the likeliest first."""
    rivals = [[Fitted.unfitted(model) for model in of_entry] for of_entry in models]
    guides = spread_over(np.arange(len(vectors)))
    # Beyond the samples no shape is known, and a model's misfit would pass for noise.
    seeks_noise = not errors.final and all(sketch.main.scale < problem.axis.highest for sketch in sketches)
    mass, scale = np.mean([(sketches[i].main.mass, sketches[i].main.scale) for i in guides], axis=0)
    size, dyson = mass if problem.axis.boson else mass / scale, None
    if sketches[0].like_sigma and problem.axis.domain == "frequency":
        scale = float(np.sqrt(scale**2 + mass))  # that of the Green's function
        dyson = np.mean([_magnification(sketches[i], scale) for i in guides], axis=0)
    if seeks_noise:
        first = with_generous_errors(errors, size, scale, dyson) if errors.correlated else problem
        series, points = [], trusted_points(errors, scale)
        for index in guides:
            vector, sketch = vectors[index], sketches[index]
            rivals[index] = _refit(problem.with_errors_of(first).along(vector), sketch, rivals[index])
            entry = problem.with_errors_of(errors.problem).along(vector)
            series.append(_linearised(entry, sketch, rivals[index][0], points))
        problem = problem.with_errors_of(with_correlation(errors, series, scale, dyson, is_smooth=True)[0])
    problem = _within_precision(problem)
    return problem, [
        _refit(problem.along(vector), sketch, fits, True)
        for vector, sketch, fits in zip(vectors, sketches, rivals, strict=True)
    ]


def _refit(entry: Problem, sketch: Sketch, fits: list[Fitted], final: bool = False) -> list[Fitted]:
    system = System(replace(_within_precision(entry), cutoff=sketch.cutoff))
    readout = Readout(system.kernel, entry.axis.lowest, sketch.cutoff)
    fitted: list[Fitted] = []

    def fit_all(starts: list[Fitted]) -> None:
        for start in starts:
            best = fitted[0].log_evidence if fitted else -np.inf
            fitted.append(fit_model(start, readout, system.target[0], best - HOPELESS))
            fitted.sort(key=lambda one: -one.log_evidence)

    fit_all(fits)
    # Levels that are split at their valleys would only be the same levels under another name.
    smooth = next((one for one in fitted if one.model.name != SHARP_LEVELS), None)
    if smooth and (final or not fits[0].coefficients.any()):
        fit_all([Fitted.unfitted(m) for m in split_at_valleys(sketch, smooth.model, smooth.coefficients)])
    kept = [one for one in fitted if one.log_evidence >= fitted[0].log_evidence - HOPELESS]
    names = [(one.model.name, one.model.grid[-1] == 0) for one in kept]
    return [one for index, one in enumerate(kept) if names[index] not in names[:index]] or fitted[:1]


def _within_precision(problem: Problem) -> Problem:
    dynamic = problem.axis.without_last_value(problem.values) if problem.has_constant else problem.values
    floor = PRECISION_OF_BANDS * problem.axis.per_row(magnitudes(replace(problem, values=dynamic)))[:, None]
    return replace(problem, sigma=np.maximum(problem.sigma, floor))


def _linearised(entry: Problem, sketch: Sketch, fitted: Fitted, points: int) -> Series:
    """The entry's rows as noise plus a Gaussian signal, near this fit."""
    model, rows = fitted.model, Readout(entry.axis.kernel, entry.axis.lowest, sketch.cutoff)
    jacobian = rows.jacobian(model, fitted.coefficients)
    values = entry.values[:, 0] - rows.values(model, fitted.coefficients) + jacobian @ fitted.coefficients
    return Series.of_rows(entry, values, jacobian * fitted.spreads, points)


def _magnification(sketch: Sketch, scale: float) -> Array:
    """1 / |G|² of a half-filled impurity with this self-energy, in a flat bath."""
    omega = sketch.axis.points
    return (
        omega + scale / 2 + omega * (sketch.masses / (omega[:, None] ** 2 + sketch.poles**2)).sum(axis=1)
    ) ** 2
