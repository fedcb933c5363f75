"""What is wrong with a fit, and how good its error bars are.

A *blunder* is a result that would mislead a physicist. It is *gross* unless it is in MILD. An error bar is
the central 90% of the draws. It *holds* where the truth lies inside, and a spectrum counts by its weight. Its
*score* is its width plus twenty times the distance by which it misses, over the true value. That is the
interval score, by which too wide a bar loses, and so does too narrow a one.

A matrix is judged by its trace. It is also far off if its projections, which fix all its entries, are.
"""

from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import find_peaks

from .functions import weight_and_rate
from .problem import ETA, OMEGA, project
from .reference import reference_error

MILD = {"far off", "overconfident", "Z"}
DRAWS, CENTRAL = 40, (0.05, 0.95)
BAND_ETA = 0.2  # at which the error band of a spectrum is judged
MOST_RATIO = 10  # so that one case in which either side is all but exact does not decide a mean


def spectrum(function, eta):
    return np.abs(function(OMEGA + 1j * eta).imag)


def missed(truth, low, high):
    return np.maximum(low - truth, truth - high).clip(0)


def is_far_off(error, reference):
    return error > max(0.4, 2.5 * reference)


def has_comb(ours, exact):
    """Whether a spectrum has at least two more clear peaks than the exact one has peaks."""
    peaks, shape = find_peaks(ours, height=0.1 * exact.max(), prominence=0)
    return np.sum(shape["prominences"] > 0.4 * ours[peaks]) >= len(find_peaks(exact)[0]) + 2


def has_needle(ours, exact):
    """Whether a spectrum is high somewhere, and three times as high as the exact one within 0.6 of there."""
    return np.any((ours > 3 * maximum_filter1d(exact, 61)) & (ours > 0.3 * exact.max()))


class Projection:
    """A fit beside its problem, both as scalars in the model's own unit."""

    def __init__(self, problem, fit, density):
        self.problem, self.fit, self.density = problem.projected(density), fit, density
        self.ours = self.as_scalar(fit)
        self.error = self.problem.distance(self.ours(OMEGA + 1j * ETA))
        self.reference = reference_error(self.problem)

    def as_scalar(self, fit):
        return lambda z: project(fit(z * self.problem.unit), self.density) / self.problem.scale

    @cached_property
    def draws(self):
        return [self.as_scalar(draw) for draw in self.fit.draw(DRAWS, seed=0)]

    @cached_property
    def drawn_spectra(self):
        return [spectrum(draw, BAND_ETA) for draw in self.draws]

    def blunders(self):
        problem, fit = self.problem, self.fit
        ours, exact = spectrum(self.ours, ETA), np.abs(problem.answer.imag)
        constant = project(fit.constant, self.density) / problem.scale
        weight = project(fit.weights, self.density).sum().real / problem.scale / problem.unit
        # A response has each false peak twice, so two must also lie at ω > 0.
        combs = [slice(None), OMEGA >= 0] if problem.is_boson else [slice(None)]
        smooth = spectrum(problem.exact, BAND_ETA)
        outside = missed(smooth, *np.quantile(self.drawn_spectra, CENTRAL, axis=0))
        checks = {
            "far off": is_far_off(self.error, self.reference),
            "kind": (fit.kind == "green") != (problem.kind == "green"),
            "constant": abs(constant - problem.constant) > 0.5,
            "weight": not problem.is_boson and not 0.5 < weight / problem.weight < 2,
            "needle": has_needle(ours, exact),
            "comb": all(has_comb(ours[part], exact[part]) for part in combs),
            "Z": problem.is_liquid and not 0.8 < self.ratio_of_z() < 1.25,
            "overconfident": outside.sum() > 0.1 * smooth.sum(),
        }
        return {name for name, is_wrong in checks.items() if is_wrong}

    def ratio_of_z(self):
        return weight_and_rate(self.ours)[0] / weight_and_rate(self.problem.exact)[0]

    def error_bars(self):
        """For each quantity that is judged, the share that its bar holds and the bar's score."""
        bars = {"band": judge_bar(self.drawn_spectra, spectrum(self.problem.exact, BAND_ETA))}
        if self.problem.is_liquid:
            drawn = np.transpose([weight_and_rate(draw) for draw in self.draws])
            for name, values, truth in zip(
                ("Z", "rate"), drawn, weight_and_rate(self.problem.exact), strict=True
            ):
                bars[name] = judge_bar(values, truth)
        return bars


def judge_bar(drawn, truth):
    low, high = np.quantile(drawn, CENTRAL, axis=0, method="weibull")  # holds 90% even of few draws
    miss, total = missed(truth, low, high), np.abs(truth).sum()
    holds, score = np.sum(np.abs(truth) * (miss == 0)) / total, np.sum(high - low + 20 * miss) / total
    return holds, np.clip(score, 1e-3, MOST_RATIO)


def entries_are_far_off(problem, fit):
    vectors = [a + b for a, b in combinations_with_replacement(np.eye(problem.data.shape[1]), 2)]
    parts = [Projection(problem, fit, np.outer(v, v) / (v @ v)) for v in vectors]
    return is_far_off(np.mean([part.error for part in parts]), np.mean([part.reference for part in parts]))


def judge(problem, fit):
    """The error, its ratio to the reference's, the names of the blunders, and the error bars."""
    size = problem.data.shape[1] if problem.data.ndim == 3 else None
    trace = Projection(problem, fit, np.eye(size) / size if size else None)
    blunders = trace.blunders()
    if size and entries_are_far_off(problem, fit):
        blunders.add("far off")
    ratio = np.clip(trace.error / trace.reference, 1 / MOST_RATIO, MOST_RATIO)
    return trace.error, ratio, blunders, trace.error_bars()
