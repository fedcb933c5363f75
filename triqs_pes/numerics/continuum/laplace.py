"""Fit one model: its most probable coefficients and amplitude, and its evidence by Laplace's approximation.

Precise data confine the coefficients to a narrow, curved valley, and any step along it spoils χ² at first.
So a point is judged by the cost that the next Gauss-Newton step promises, and not by its own. The errors
begin large, and shrink to their true size while the steps follow the valley.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from ..linalg.hermitian import Array
from ..priors.model import Model, Plan, model_of
from ..problem.likelihood import Likelihood

MAX_ITERATIONS = 60  # Most fits take eight, and those of exact data thirty.
FIRST_CHI2 = 1e3  # The errors start so large that the first misfit is this.
# The damping is in units of the prior. A failed step multiplies it by the square of the factor.
FIRST_DAMPING, LEAST_DAMPING, DAMPING_FACTOR = 1.0, 0.2, 2.0
STUCK = 10.0  # A step that more damping has shortened does not show that the optimum is near.
SLACK = 0.05  # A step may raise the cost by so much, since the cost itself is only a prediction.
# Lengths of a step, in prior standard deviations: the most, and those below which the errors shrink.
LONGEST, NEAR, VERY_NEAR, CONVERGED = 2.0, 1.2, 0.5, 0.3
SHRINK_WHEN_NEAR, SHRINK_WHEN_VERY_NEAR = 10.0, 100.0  # of the variance of the data
AMPLITUDE_COUNTS = 2.0  # The expected amplitude counts as much as this many measured coefficients.
MOST_AMPLITUDE, AMPLITUDE_TOLERANCE = 15.0, 0.25  # Beyond, a process is no longer smooth; in its logarithm.
# The form of a model is not exact either. Its error is one more component of the noise, which the evidence
# sizes, up to this share of the data.
COARSEST_FORM = 1e-6
LINEAR_WITHIN = 0.05  # A misfit of this share of the data is within reach of a linearised model.
ROUNDING = (
    1e-14  # This share of its variance is added to each equation, which keeps Cholesky's method stable.
)


@dataclass(frozen=True, eq=False, slots=True)
class Rival:
    """A fitted model."""

    plan: Plan
    coefficients: Array = field(default_factory=lambda: np.empty(0))  # empty before the fit
    amplitude: float = 1.0
    log_evidence: float = -np.inf  # which includes the price
    converged: bool = True
    values: Array = field(default_factory=lambda: np.empty(0))  # of the system's equations; not stored
    misfit: float = 0.0  # the least of any step of its fit, relative to the data; not stored


class Step(NamedTuple):
    change: Array  # in prior standard deviations
    cost: float  # χ² plus the prior's squares, as predicted after the step
    root: Array  # Cholesky's factor of the covariance of the equations


class _Point(NamedTuple):
    coefficients: Array
    residual: Array
    jacobian: Array


def fit_rival(start: Rival, likelihood: Likelihood, hopeless: float = -np.inf) -> Rival:
    """The fit ends early if its log evidence cannot rise above `hopeless`."""
    model, amplitude, best = model_of(start.plan), start.amplitude, Rival(start.plan)
    linearise, signal = model.linearisation(likelihood.functionals), likelihood.target @ likelihood.target

    def point_at(coefficients: Array) -> _Point:
        values, jacobian = linearise(coefficients[None])
        return _Point(coefficients, likelihood.target - values[0], jacobian[0])

    point = point_at(start.coefficients if len(start.coefficients) else np.zeros(len(model.spreads.fixed)))
    spreads, damping, radius = model.spreads(amplitude), FIRST_DAMPING, LONGEST
    inflation = max(1.0, point.residual @ point.residual / FIRST_CHI2)
    visited = [point.residual]
    for _ in range(MAX_ITERATIONS):
        step = _step(point, spreads, inflation, damping)
        length = np.sqrt(step.change @ step.change)
        trial = point_at(point.coefficients + spreads * step.change * (radius / max(length, radius)))
        following = _step(trial, spreads, inflation, damping)
        # Masses that have exploded promise a low cost too, since they are so easily changed.
        has_exploded = trial.residual @ trial.residual > max(point.residual @ point.residual, signal)
        if has_exploded or not following.cost < step.cost + SLACK:
            damping, radius = DAMPING_FACTOR**2 * damping, min(radius, length) / 2 or radius
            continue
        point, length = trial, np.sqrt(following.change @ following.change)
        visited.append(point.residual)
        is_settled = inflation == 1 and length * np.sqrt(1 + damping) < CONVERGED
        is_undamped = damping == LEAST_DAMPING
        damping, radius = max(damping / DAMPING_FACTOR, LEAST_DAMPING), min(2 * radius, LONGEST)
        if length > NEAR:
            continue
        better = _likelier_amplitude(model, amplitude, point, following)
        if is_settled and abs(np.log(better / amplitude)) < AMPLITUDE_TOLERANCE:
            break
        if 1 < inflation < COARSEST_FORM**2 * signal:
            best = _likelier(best, _judged(start.plan, model, amplitude, point, likelihood, inflation))
        # A cost under inflated errors can only grow as they shrink.
        if hopeless > -np.inf:
            least = following if is_undamped else _step(point, spreads, inflation, LEAST_DAMPING)
            most = -least.cost / 2 - _log_width(point, spreads, 1.0) - start.plan.price
            if most < max(hopeless, best.log_evidence):
                return _with_misfit(best, visited, likelihood)
        amplitude, spreads = better, model.spreads(better)
        if damping <= STUCK:
            shrink = SHRINK_WHEN_VERY_NEAR if length < VERY_NEAR else SHRINK_WHEN_NEAR
            inflation = max(1.0, inflation / shrink)
    last = _judged(start.plan, model, amplitude, point, likelihood, 1.0)
    if last.converged or best.log_evidence == -np.inf:
        best = _likelier(best, last)
    return _with_misfit(best, visited, likelihood)


def _with_misfit(rival: Rival, residuals: list[Array], likelihood: Likelihood) -> Rival:
    """With the least misfit of any step. That of the last step is a matter of chance, even in a good fit."""
    if rival.log_evidence == -np.inf:
        return rival
    return replace(rival, misfit=float(likelihood.misfit(np.array(residuals)).min()))


def _judged(
    plan: Plan, model: Model, amplitude: float, point: _Point, likelihood: Likelihood, inflation: float
) -> Rival:
    """The evidence is that of the linearised model, so a fit that has stalled is not taken for refuted."""
    spreads, target = model.spreads(amplitude), likelihood.target
    step = _step(point, spreads, inflation, FIRST_DAMPING)
    cost = step.cost + AMPLITUDE_COUNTS * (2 * np.log(amplitude) + amplitude**-2 - 1)
    converged = bool(step.change @ step.change < LONGEST**2)
    # Far from the data, only the true χ² says anything.
    if not converged and likelihood.misfit(point.residual) > LINEAR_WITHIN:
        cost += point.residual @ point.residual
    return Rival(
        plan,
        point.coefficients,
        amplitude,
        log_evidence=float(-cost / 2 - _log_width(point, spreads, inflation) - plan.price),
        converged=converged,
        values=likelihood.rotation @ (target - point.residual + (spreads * step.change) @ point.jacobian),
    )


def _likelier(best: Rival, other: Rival) -> Rival:
    return other if other.log_evidence > best.log_evidence else best  # which an evidence of NaN is not


def _step(point: _Point, spreads: Array, inflation: float, damping: float) -> Step:
    """The step d, in prior standard deviations, that minimises χ² / inflation + prior + damping |d|²."""
    jacobian, offset = spreads[:, None] * point.jacobian, point.coefficients / spreads
    pull = offset / (1 + damping)
    misfit = point.residual + pull @ jacobian
    root = _root(jacobian, inflation * (1 + damping))
    dual = lapack.dpotrs(root, misfit)[0]
    return Step(jacobian @ dual - pull, (1 + damping) * (misfit @ dual) + damping * (offset @ pull), root)


def _root(jacobian: Array, noise: float) -> Array:
    covariance = jacobian.T @ jacobian
    diagonal = covariance.reshape(-1)[:: len(covariance) + 1]
    diagonal += noise + ROUNDING * diagonal
    root, failure = lapack.dpotrf(covariance.T, overwrite_a=True)
    return root * np.nan if failure else root


def _log_width(point: _Point, spreads: Array, inflation: float) -> float:
    """The logarithm of the volume of the data that the model predicts, which is its Occam penalty."""
    return float(np.log(_root(spreads[:, None] * point.jacobian, inflation).diagonal()).sum())


def _likelier_amplitude(model: Model, amplitude: float, point: _Point, step: Step) -> float:
    """MacKay's rule: the coefficients that the data measure should be of typical size."""
    spreads = model.spreads(amplitude)
    shares = (amplitude * model.spreads.smooth / spreads) ** 2
    measured = shares @ (lapack.dtrtrs(step.root, point.jacobian.T * spreads, trans=1)[0] ** 2).sum(axis=0)
    squares = amplitude**2 * shares @ (point.coefficients / spreads + step.change) ** 2
    return min(float(np.sqrt((squares + AMPLITUDE_COUNTS) / (measured + AMPLITUDE_COUNTS))), MOST_AMPLITUDE)
