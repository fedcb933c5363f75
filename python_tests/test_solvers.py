"""The solvers' shortcuts change the time, and not the result."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import matsubara, noisy, pole_sum

from triqs_pes.numerics.linalg.nonnegative import solve_nonnegative
from triqs_pes.numerics.linalg.qr import orthonormal, span, triangle
from triqs_pes.numerics.problem.axes import Axis
from triqs_pes.numerics.problem.compression import System
from triqs_pes.numerics.problem.samples import Samples, reduce_samples
from triqs_pes.numerics.relaxation.polishing import Linearisation, best_amplitudes, polish

IW = matsubara(count=60)
sizes, seeds = st.integers(1, 30), st.integers(0, 10_000)
seeded = settings(derandomize=True, deadline=None)


@seeded
@given(sizes, sizes, seeds, st.booleans())
def test_nonnegative_solutions_meet_the_conditions_of_optimality(count, rows, seed, warm):
    rng = np.random.default_rng(seed)
    columns = rng.normal(size=(count, rows))[rng.integers(count, size=count)]  # some of them twice
    target = rng.uniform(-0.2, 1, count) @ columns + 0.1 * rng.normal(size=rows)
    masses = solve_nonnegative(columns, target, rng.integers(count, size=3) if warm else None)
    gradient = columns @ (masses @ columns - target)
    assert masses.min() >= 0
    assert gradient.min() > -1e-9
    assert abs(masses @ gradient) < 1e-9


@seeded
@given(sizes, sizes, seeds)
def test_the_factors_of_qr_hold_the_matrix(rows, columns, seed):
    matrix = np.random.default_rng(seed).normal(size=(rows, columns))
    q, r = orthonormal(matrix), triangle(matrix)
    assert np.allclose(q @ r[: q.shape[1]], matrix)
    assert np.allclose(q.T @ q, np.eye(min(rows, columns)))
    assert not np.tril(r, -1).any()


@pytest.mark.parametrize("tolerance", [1e-3, 1e-7, 1e-11])
def test_a_span_holds_every_kernel_with_hardly_more_than_its_rank(tolerance):
    kernel = Axis("frequency", IW.imag, False).kernel(np.linspace(-5, 5, 300))
    basis, units = span(kernel, tolerance), kernel / np.linalg.norm(kernel, axis=1, keepdims=True)
    assert np.linalg.norm(units - units @ basis @ basis.T, axis=1).max() <= tolerance
    assert basis.shape[1] <= np.linalg.matrix_rank(units, tol=tolerance) + 1


def test_the_significance_of_a_weak_term_is_at_most_the_rise_of_chi2_without_it():
    poles, noise = np.array([-1, 0.3, 2.0]), 1e-5
    data = noisy(pole_sum(poles, [0.5, 2e-4, 0.5])(IW), noise)
    samples = Samples(Axis("frequency", IW.imag, False), data[:, None, None], np.full((60, 1, 1), noise))
    system = System(reduce_samples(samples)[0])
    three, two = (
        polish(system, best_amplitudes(system, x, np.ones((len(x), 1))))[0] for x in (poles, poles[::2])
    )
    significance = Linearisation(system, three).significance()
    assert significance.argmin() == 1
    assert 25 < significance[1] < two.chi2 - three.chi2  # it also allows the weak pole to move
