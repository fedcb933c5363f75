"""Short runs of the benchmark of accuracy, doc/benchmarks/score.py, and checks of that benchmark itself."""

from dataclasses import replace

import numpy as np
import pytest
from accuracy import figures, random_problem, score, solved_problem
from accuracy.models import FAMILIES
from scipy.stats import binom

# A bound is what a long run gives, plus the scatter that a short run exceeds about once in a thousand times.
SIGMAS, CONFIDENCE = 3, 0.999
BAND_HOLDS, SPREAD_OF_HOLDING = 0.87, 0.16


@pytest.mark.parametrize(
    ("supply", "count", "without_noise", "told", "ratio", "spread_of_log_ratio", "gross"),
    [
        pytest.param(solved_problem, 40, False, False, 0.82, 0.6, 0.003, id="solved models"),
        pytest.param(solved_problem, 7, True, False, 0.85, 1.0, 0.005, id="solved models without noise"),
        pytest.param(random_problem, 16, False, True, 0.75, 0.9, 0.003, id="random problems, told"),
    ],
)
def test_accuracy(supply, count, without_noise, told, ratio, spread_of_log_ratio, gross):
    outcomes = [score(supply(seed, without_noise), told) for seed in range(count)]
    assert not [outcome for outcome in outcomes if np.isnan(outcome.error)]  # No fit raised an error.
    assert figures(outcomes).ratio < ratio * np.exp(SIGMAS * spread_of_log_ratio / np.sqrt(count))
    assert figures(outcomes).bars["band"][0] > BAND_HOLDS - SIGMAS * SPREAD_OF_HOLDING / np.sqrt(count)
    misleading = [outcome for outcome in outcomes if outcome.is_gross]
    assert len(misleading) <= binom.ppf(CONFIDENCE, count, gross), misleading


@pytest.mark.parametrize("seed", [50032, 50052, 50079], ids=["raw", "legendre", "fitted tail"])
def test_a_self_energy_with_much_ctseg_noise_neither_vanishes_nor_gets_far_wings(seed):
    outcome = score(random_problem(seed))
    assert not outcome.blunders
    assert not outcome.warned


@pytest.mark.parametrize("seed", range(len(FAMILIES)), ids=FAMILIES)
def test_a_problem_is_causal_and_its_data_lie_within_their_errors(seed):
    problem = solved_problem(seed)
    values = problem.answer if problem.answer.ndim == 1 else np.einsum("nii->n", problem.answer)
    above_zero = values[len(values) // 2 + 1 :] if problem.is_boson else values
    assert np.all(above_zero.imag < 0)
    assert np.median(np.abs(problem.data - problem.exact(problem.iw)) / problem.error) < 3


def test_the_scorer_notices_the_fit_of_another_spectrum():
    problem = solved_problem(4)
    shifted = replace(problem, exact=lambda z: problem.exact(z - 2))
    assert not score(problem).is_gross
    assert {"needle", "overconfident"} <= score(shifted).blunders
