"""The outcome of one problem, and the figures of many."""

import time
import warnings
from dataclasses import dataclass, field

import numpy as np
from scipy.stats import gmean

import triqs_pes as pes

from .judging import MILD, judge


@dataclass(frozen=True)
class Outcome:
    family: str
    label: str
    blunders: set[str]  # or the exception that the fit raised
    warned: bool = False
    seconds: float = np.nan  # of the CPU, for the fit alone
    error: float = np.nan
    ratio: float = np.nan  # of the error to the reference's
    bars: dict[str, tuple[float, float]] = field(default_factory=dict)  # share held and score, by quantity

    @property
    def is_gross(self):
        return bool(self.blunders - MILD)

    @property
    def is_false_alarm(self):
        return self.warned and not self.blunders


@dataclass(frozen=True)
class Figures:
    """Shares of the problems, and geometric means of the ratios, scores and seconds."""

    count: int
    blunders: float
    gross: float
    false_alarms: float
    ratio: float
    seconds: float
    bars: dict[str, tuple[float, float]]


def score(problem, told=False):
    """Fit a problem, with no option or with all that a user could know, and judge the result."""
    points, values, mesh = problem.arguments()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pes.FitWarning)
        start = time.process_time()
        try:
            fit = pes.fit_array(points, values, **mesh, **(problem.knowledge() if told else {}))
        except Exception as failure:  # It counts as a gross blunder, and the other problems go on.
            return Outcome(problem.family, str(problem), {repr(failure)})
        seconds = time.process_time() - start
        error, ratio, blunders, bars = judge(problem, fit)
    return Outcome(problem.family, str(problem), blunders, bool(fit.warnings), seconds, error, ratio, bars)


def figures(outcomes):
    bars = {}
    for name in dict.fromkeys(name for outcome in outcomes for name in outcome.bars):
        holds, scores = zip(
            *(outcome.bars[name] for outcome in outcomes if name in outcome.bars), strict=True
        )
        bars[name] = np.mean(holds), gmean(scores)
    return Figures(
        count=len(outcomes),
        blunders=np.mean([bool(outcome.blunders) for outcome in outcomes]),
        gross=np.mean([outcome.is_gross for outcome in outcomes]),
        false_alarms=np.mean([outcome.is_false_alarm for outcome in outcomes]),
        ratio=gmean([outcome.ratio for outcome in outcomes], nan_policy="omit"),
        seconds=gmean([outcome.seconds for outcome in outcomes], nan_policy="omit"),
        bars=bars,
    )
