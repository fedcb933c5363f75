"""The paper's three steps, each alone, and the tuned solver against the paper's."""

import numpy as np
import pytest
from models import LINE, assert_causal, distance, finite_system, matsubara, noisy, pole_sum

import triqs_pes as pes
from triqs_pes.workflows.dimer import BETA, hubbard_dimer, with_noise

PAPER_POLES = [
    -5.2479,
    -4.6361,
    -4.5143,
    -3.1957,
    -2.6075,
    -2.4857,
    0.8619,
    0.9837,
    1.6181,
    3.3381,
    3.4599,
    4.0255,
]
IW, DIMER = matsubara(BETA, 100), pole_sum(*hubbard_dimer())
SHORT = matsubara(10, 40)


@pytest.mark.parametrize("project", [True, False])
def test_clean_dimer_gives_the_papers_twelve_poles(project):
    fit = pes.fit_array(IW, DIMER(IW), project=project)
    assert (fit.kind, fit.spectrum) == ("green", "discrete")
    assert fit.poles == pytest.approx(PAPER_POLES, abs=1e-4)
    assert np.allclose(fit.weights.sum(axis=0), np.eye(4), atol=1e-10, rtol=0)
    assert_causal(fit)


@pytest.mark.parametrize("wrong", [-5.25, -5.0, -4.75, -4.5, -4.25, -4.0])
def test_relaxation_escapes_the_papers_trap(wrong):
    fit = pes.relax(IW, DIMER(IW), [wrong, PAPER_POLES[0], *PAPER_POLES[2:]])
    assert fit.poles == pytest.approx(PAPER_POLES, abs=1e-4)


def test_relaxation_finds_every_pole_from_a_single_wrong_one():
    poles, weights = finite_system(2, 5)
    assert pes.relax(SHORT, pole_sum(poles, weights)(SHORT), [9.0]).poles == pytest.approx(poles, abs=1e-5)


@pytest.mark.parametrize(("noise", "limit"), [(4e-6, 0.02), (2.56e-4, 0.15)])
def test_noisy_dimer(noise, limit):
    fit = pes.fit_array(IW, with_noise(DIMER(IW), noise, seed=3))
    assert distance(fit(LINE), DIMER(LINE)) < limit
    assert np.allclose(fit.weights.sum(axis=0), np.eye(4), atol=1e-10, rtol=0)
    assert_causal(fit)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("noise", [0, 1e-6, 1e-4])
def test_bosonic_dimer_keeps_both_peaks_its_sign_and_its_static_part(noise, sign):
    iw, chi = matsubara(BETA, 100, boson=True), pole_sum(*hubbard_dimer(u=0.9, boson=True))
    data = chi(iw)[:, 0, 0]
    data[0] -= 7.0
    fit = pes.fit_array(iw, sign * with_noise(data, noise), statistic="boson", spectrum="discrete")
    visible = fit.poles[(fit.poles > 0) & (np.abs(fit.weights) > 0.005)]
    assert visible.min() == pytest.approx(1.7271, abs=0.05)
    assert visible.max() == pytest.approx(2.478, abs=0.1)
    assert np.all(sign * fit.weights * fit.poles > 0)
    assert abs(fit.weights.sum()) < 1e-10
    assert fit.static == pytest.approx(-7 * sign, abs=5e-3)
    assert fit(0) - fit(1e-9j) == pytest.approx(fit.static)


def test_a_bosonic_green_function_has_unit_weight():
    iw = matsubara(10, 40, boson=True)
    fit = pes.fit_array(iw, pole_sum([-1.5, 0.8], [-0.3, 1.3])(iw), statistic="boson")
    assert fit.kind == "green"
    assert fit.weights == pytest.approx([-0.3, 1.3], abs=1e-7)


def test_any_sum_rule():
    poles, weights = finite_system(2, 4)
    root = np.array([[1.2, 0.3j], [0.1, 0.7]])
    g, norm = pole_sum(poles, root @ weights @ root.conj().T), root @ root.conj().T
    fit = pes.fit_array(SHORT, noisy(g(SHORT), 1e-6), norm=norm)
    assert np.allclose(fit.weights.sum(axis=0), norm, atol=1e-10, rtol=0)
    assert fit.poles == pytest.approx(poles, abs=1e-3)


@pytest.mark.parametrize("solver", ["tuned", "cvxpy"])
def test_max_poles_counts_positions_of_any_rank(solver):
    weights = np.array([np.diag([0.3, 0.6]), [[0.7, 0], [0, 0.4]]]) + np.multiply.outer(
        [0.1, -0.1], 1 - np.eye(2)
    )
    fit = pes.fit_array(SHORT, noisy(pole_sum([-1, 2], weights)(SHORT), 1e-4), max_poles=2, solver=solver)
    assert fit.poles == pytest.approx([-1, 2], abs=5e-3)
    assert np.allclose(fit.weights, weights, atol=2e-3)


def test_diagonal_takes_matrices_or_their_diagonal():
    data = noisy(pole_sum(*finite_system(3, 4))(SHORT), 1e-6)
    full = pes.fit_array(SHORT, data, diagonal=True)(LINE)
    alone = pes.fit_array(SHORT, np.einsum("nii->ni", data), diagonal=True)(LINE)
    assert np.allclose(full, alone[:, :, None] * np.eye(3))
    assert np.allclose(alone[:, 1], pes.fit_array(SHORT, data[:, 1, 1])(LINE))


@pytest.mark.parametrize("boson", [False, True])
@pytest.mark.parametrize(("size", "real"), [(1, True), (2, True), (2, False)])
def test_both_solvers_reach_the_same_projection(size, real, boson):
    iw, (poles, weights) = matsubara(10, 30, boson), finite_system(size, 3, real=real)
    data = noisy(pole_sum(poles, weights * (poles[:, None, None] if boson else 1))(iw), 1e-2)
    data = (data + data.swapaxes(1, 2)) / 2 if real else data
    options = {"statistic": "boson" if boson else "fermion", "cutoff": 4, "grid": 81, "error": 1e-2}
    tuned, paper = (pes.project_array(iw, data, solver=s, **options) for s in ("tuned", "cvxpy"))
    assert tuned.chi2 == pytest.approx(paper.chi2, rel=2e-3)
    assert np.abs(tuned(iw) - paper(iw)).max() < 2e-3
    assert_causal(tuned)
    assert_causal(paper)


@pytest.mark.parametrize("size", [1, 2])
def test_the_tuned_solver_is_no_worse_than_the_papers(size):
    g = pole_sum(*finite_system(size, 3, seed=2))
    data = noisy(g(SHORT), 1e-4)
    tuned, paper = (
        pes.fit_array(SHORT, data, spectrum="discrete", solver=s, error=1e-4) for s in ("tuned", "cvxpy")
    )
    assert distance(paper(LINE), g(LINE)) < 0.2  # It keeps spurious poles, and errs by 0.01 to 0.16.
    assert distance(tuned(LINE), g(LINE)) < distance(paper(LINE), g(LINE)) + 0.005
    assert np.allclose(paper.weights.sum(axis=0), np.eye(size), atol=1e-10, rtol=0)


@pytest.mark.parametrize(("diagonal", "grid"), [(True, 12_000), (False, 3000), (False, None)])
def test_projection_removes_most_of_the_noise(diagonal, grid):
    exact = DIMER(IW)[:, ::2, ::2] * (np.eye(2) if diagonal else 1)
    data = noisy(exact, 1e-4)
    fit = pes.project_array(IW, data, grid=grid, diagonal=diagonal)
    assert np.linalg.norm(fit(IW) - exact) < 0.4 * np.linalg.norm(data - exact)
    assert np.allclose(fit.weights.sum(axis=0), np.eye(2), atol=1e-10, rtol=0)
    assert_causal(fit)


def test_projection_keeps_to_a_given_grid():
    fit = pes.project_array(SHORT, pole_sum([-1, 2], [0.4, 0.6])(SHORT), grid=[-1, 0.5, 2])
    assert fit.weights[np.isin(fit.poles, [-1, 2])] == pytest.approx([0.4, 0.6])


@pytest.mark.parametrize("options", [{}, {"trace": True}, {"lawson": 5}, {"eps_p": 1e-3}, {"max_poles": 4}])
def test_estimation_finds_the_poles_of_clean_data(options):
    poles, weights = finite_system(2, 4)
    found = pes.estimate_poles(SHORT, pole_sum(poles, weights)(SHORT), **options)
    assert np.abs(found[:, None] - poles).min(axis=0).max() < 1e-6


def test_eps_p_discards_poles_off_the_axis():
    data = pole_sum([-1, 1 + 0.3j, 1 - 0.3j], [0.5, 0.25, 0.25])(SHORT)
    assert pes.estimate_poles(SHORT, data, eps_p=0.1) == pytest.approx([-1])
    assert pes.estimate_poles(SHORT, data, eps_p=0.5) == pytest.approx([-1, 1, 1])


def test_lawson_refinement_helps_against_noise():
    def miss(seed, lawson):
        data = noisy(pole_sum([-1, 2], [0.4, 0.6])(SHORT), 1e-3, seed)
        return np.abs(pes.estimate_poles(SHORT, data, max_poles=2, lawson=lawson) - [-1, 2]).max()

    assert np.mean([miss(s, 5) for s in range(20)]) < 0.7 * np.mean([miss(s, 0) for s in range(20)])


def test_a_large_complex_block():
    iw, (poles, weights) = matsubara(), finite_system(7, 14)
    fit = pes.fit_array(iw, noisy(pole_sum(poles, weights)(iw), 1e-6))
    assert fit.poles == pytest.approx(poles, abs=1e-3)
    assert_causal(fit)
