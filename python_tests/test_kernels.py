"""The building blocks against quadrature, closed forms and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from models import finite_system, matsubara, noisy, pole_sum
from scipy.integrate import quad
from scipy.special import eval_legendre

from triqs_pes.numerics.problem.axes import Axis
from triqs_pes.numerics.problem.binning import make_bins
from triqs_pes.numerics.problem.compression import System
from triqs_pes.numerics.problem.pole_sum import PoleSum
from triqs_pes.numerics.problem.samples import Samples, reduce_samples
from triqs_pes.numerics.projection.sum_rule import enforce_sum_rule
from triqs_pes.numerics.relaxation import reference

BETA, POLES = 7.0, np.array([-3.0, -0.2, 0.0, 0.4, 11.0])


@pytest.mark.parametrize("boson", [False, True])
def test_time_frequency_and_legendre_kernels_are_transforms_of_each_other(boson):
    nodes, weights = np.polynomial.legendre.leggauss(200)
    tau, weights = BETA * (nodes + 1) / 2, weights * BETA / 2
    in_time = Axis("time", tau, boson, BETA).kernel(POLES) * weights
    omega, orders = matsubara(BETA, 6, boson).imag, np.arange(9)
    fourier = in_time @ np.exp(1j * np.outer(tau, omega))
    assert np.allclose(Axis("frequency", omega, boson).kernel(POLES).view(complex), fourier, atol=1e-11)
    legendre = in_time @ (np.sqrt(2 * orders + 1) * eval_legendre(orders, nodes[:, None]))
    assert np.allclose(Axis("legendre", orders, boson, BETA).kernel(POLES), legendre, atol=1e-11)


@pytest.mark.parametrize(
    "axis",
    [
        Axis("frequency", matsubara(BETA, 5000).imag, False),
        Axis("frequency", matsubara(BETA, 5000, True).imag, True),
        Axis("time", np.linspace(0, BETA, 5001), False, BETA),
    ],
)
def test_a_bin_has_the_mean_kernel_of_its_samples(axis):
    bins = make_bins(axis, np.random.default_rng(0).uniform(0.1, 1, len(axis.points)))
    assert len(bins.starts) < 350
    for part in ("kernel", "slope"):
        rows = getattr(axis, part)(POLES).reshape(len(POLES), len(axis.points), -1)
        means = np.moveaxis(bins.mean(np.moveaxis(rows, 1, 0)), 0, 1).reshape(len(POLES), -1)
        assert np.allclose(getattr(bins.axis, part)(POLES), means, rtol=0, atol=1e-10)


def small_problem(boson):
    iw = matsubara(10, 30, boson)
    data = noisy(pole_sum(*finite_system(2, 3))(iw), 1e-3)
    error = np.random.default_rng(1).uniform(1e-3, 3e-3, data.shape)
    return replace(reduce_samples(Samples(Axis("frequency", iw.imag, boson), data, error))[0], cutoff=9.0)


@pytest.mark.parametrize("has_constant", [False, True])
def test_compression_keeps_differences_of_chi2(has_constant):
    problem = replace(small_problem(False), free=("constant",) * has_constant)
    system, (poles, masses) = System(problem), finite_system(2, 3)
    full, compressed = zip(
        *[(problem.chi2(x, masses), system.chi2(system.kernel(x), masses)) for x in (poles, poles * 1.02)],
        strict=True,
    )
    assert compressed[1] - compressed[0] == pytest.approx(full[1] - full[0], rel=1e-4)


@pytest.mark.parametrize("boson", [False, True])
def test_the_gradient_of_the_least_error_matches_finite_differences(boson):
    system, poles, step = System(small_problem(boson)), np.array([-1.1, 0.3, 1.7]), 1e-3
    differences = [
        reference.error_and_gradient(poles + shift, system)[0]
        - reference.error_and_gradient(poles - shift, system)[0]
        for shift in step * np.eye(3)
    ]
    gradient = reference.error_and_gradient(poles, system)[1]
    assert np.allclose(gradient, np.array(differences) / (2 * step), atol=3e-3 * np.abs(gradient).max())


def test_a_grid_point_of_a_continuum_is_a_triangle_of_density():
    triangle = PoleSum.plain(np.ones(1), np.ones((1, 1, 1)), np.array([[0.2, 0.3]]), boson=False)

    def density(x):
        return np.interp(x, [0.8, 1, 1.3], [0, 4, 0])

    z = 1.1 + 0.05j
    integral = quad(lambda x: density(x) / (z - x), 0.8, 1.3, points=[1], complex_func=True)[0]
    assert triangle.at(np.array([z, z.conjugate()])).ravel() == pytest.approx(
        [integral, integral.conjugate()]
    )
    omega = np.array([0.7, 0.8, 0.9, 1.0, 1.25])
    assert -triangle.at(omega + 0j).ravel().imag / np.pi == pytest.approx(density(omega), abs=1e-12)


def test_the_sum_rule_is_enforced_without_leaving_the_cone():
    poles, masses = finite_system(3, 7)
    for factors, norm in ((np.ones(7), np.diag([1.0, 1.1, 0.9])), (poles, np.zeros((3, 3)))):
        fixed = enforce_sum_rule(factors, masses, norm)
        assert np.allclose(np.tensordot(factors, fixed, 1), norm, atol=1e-13)
        assert np.linalg.eigvalsh(fixed).min() > -1e-14
