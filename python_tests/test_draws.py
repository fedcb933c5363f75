"""Draws are causal, fit the data, keep what is known, and scatter as far as the truth lies."""

import pickle
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest
from models import (
    LINE,
    assert_causal,
    coupled_bands,
    fermi_liquid,
    finite_system,
    gaussian,
    matsubara,
    metal,
    noisy,
    normal,
    pole_sum,
    semicircle,
)

import triqs_pes as pes
from triqs_pes.numerics.problem.axes import Axis
from triqs_pes.results.containers import BlockFit, FitBatch
from triqs_pes.sampled import Blocks

IW, NU, NOISE = matsubara(), matsubara(boson=True), 1e-4
LEVELS = pole_sum([-1.5, 0.4, 2.0], [0.3, 0.5, 0.2])


def response(z):
    return z * (gaussian(z, 1.5, 0.5) + gaussian(z, -1.5, 0.5)) / 2 - 1


def in_domain(domain, points):
    x = np.linspace(-6, 6, 1201)
    values = -metal(x + 0j).imag / np.pi * 0.01 @ Axis(domain, points, False, 10.0).kernel(x)
    return points, values + NOISE * normal(len(points)).real, {"domain": domain, "beta": 10.0}


PROBLEMS = {
    "continuum": lambda: (IW, noisy(metal(IW), NOISE), {}),
    "self-energy": lambda: (IW, noisy(1.5 + fermi_liquid(IW), NOISE), {}),
    "moments": lambda: (IW, noisy(1.5 + fermi_liquid(IW), NOISE), {"constant": 1.5, "norm": 2.0}),
    "levels": lambda: (IW, noisy(LEVELS(IW), NOISE), {}),
    "matrix continuum": lambda: (IW, noisy(coupled_bands(IW), NOISE), {}),
    "matrix levels": lambda: (IW, noisy(pole_sum(*finite_system(2, 5))(IW), NOISE), {}),
    "diagonal": lambda: (IW, noisy(np.stack([metal(IW), LEVELS(IW)], 1), NOISE), {"diagonal": True}),
    "boson": lambda: (NU, noisy(response(NU) - 0.7 * (NU == 0), NOISE), {"statistic": "boson"}),
    "boson levels": lambda: (
        NU,
        noisy(pole_sum([-1.0, 2.0], [-0.4, 0.6])(NU) - 0.7 * (NU == 0), NOISE),
        {"statistic": "boson"},
    ),
    "time": lambda: in_domain("time", np.linspace(0, 10, 401)),
    "legendre": lambda: in_domain("legendre", np.arange(40)),
}


@cache
def fitted(name):
    points, data, options = PROBLEMS[name]()
    return pes.fit_array(points, data, **options)


def values(draws):
    return np.array([draw(LINE[::20]) for draw in draws])


@pytest.mark.parametrize("name", PROBLEMS)
def test_draws_are_causal_and_differ_on_the_data_by_their_noise(name):
    fit = fitted(name)
    _, residual, _ = fit.residuals()
    draws, distances = fit.draw(20, seed=0), []
    for draw in draws:
        assert_causal(draw)
        assert (draw.kind, draw.spectrum, draw(1j).shape) == (fit.kind, fit.spectrum, fit(1j).shape)
        distances.append((np.abs(draw.residuals()[1] - residual) ** 2).sum(axis=0).mean() / NOISE**2)
    # A fit measures some ten numbers of each entry, and a draw moves each by its error.
    assert 1 < np.mean(distances) < 40
    assert len(np.unique(values(draws), axis=0)) == 20


@pytest.mark.parametrize("name", ["continuum", "levels", "matrix continuum", "matrix levels", "time"])
def test_draws_keep_the_sum_rule(name):
    for draw in fitted(name).draw(5, seed=0):
        total = np.atleast_2d(draw.weights.sum(axis=0))
        assert np.allclose(total, np.eye(len(total)), rtol=0, atol=1e-12)
        assert not draw.constant.any()


def test_a_free_constant_is_drawn_and_a_stated_one_kept():
    constants = [draw.constant for draw in fitted("self-energy").draw(50, seed=0)]
    assert 0.5 * NOISE / np.sqrt(2 * len(IW)) < np.std(constants) < 10 * NOISE
    assert abs(np.mean(constants) - 1.5) < 4 * np.std(constants)
    for draw in fitted("moments").draw(5, seed=0):
        assert draw.constant == 1.5
        assert draw.weights.sum() == pytest.approx(2.0, abs=1e-12)


def test_the_error_of_a_levels_centre_is_that_of_least_squares():
    fit = pes.fit_array(IW, noisy(1 / (IW - 0.5), NOISE), error=NOISE)
    expected = NOISE / np.sqrt(2 * (np.abs(IW - 0.5) ** -4).sum())
    found = np.std([draw.poles @ draw.weights for draw in fit.draw(400, seed=0)])
    assert 0.85 * expected < found < 5 * expected  # the level may also be two


def share_inside(fit, exact):
    z = np.linspace(-4, 4, 41) + 0.2j
    low, high = np.quantile([draw(z).imag for draw in fit.draw(100, seed=0)], [0.05, 0.95], axis=0)
    truth = exact(z).imag
    slack = -1e-3 * truth  # The triangles of a grid add so much broadening of their own.
    return np.mean((low - slack <= truth) & (truth <= high + slack)), np.median((low - high) / truth)


def test_the_draws_of_a_continuum_hold_the_exact_spectrum_and_narrow_with_the_noise():
    (noisy_share, noisy_width), (share, width) = (
        share_inside(pes.fit_array(IW, noisy(semicircle(IW, 0.3), noise)), partial(semicircle, centre=0.3))
        for noise in (1e-3, 1e-5)
    )
    assert (noisy_share + share) / 2 > 0.7
    assert width < 0.7 * noisy_width < 0.3


def test_the_draws_of_poles_hold_levels_that_the_fit_has_merged():
    exact = pole_sum([-1.0, 1.85, 2.15], [0.4, 0.3, 0.3])
    fit = pes.fit_array(IW, noisy(exact(IW), 1e-3), spectrum="discrete")
    assert np.count_nonzero(np.abs(fit.poles - 2) < 1) == 1
    assert share_inside(fit, exact)[0] > 0.8


@pytest.mark.parametrize(
    "exact", [fermi_liquid, pole_sum([-1, 0, 1], [0.3, 0.4, 0.3])], ids=["continuum", "levels"]
)
def test_an_even_spectrum_has_even_draws(exact):
    draws = pes.fit_array(IW, 1j * noisy(exact(IW), NOISE).imag).draw(10, seed=0)
    for draw in draws:
        assert_causal(draw)
        assert draw(LINE).imag == pytest.approx(draw(-LINE.conj()).imag, rel=1e-9)
        assert np.abs(draw(IW) - exact(IW)).max() < 6 * NOISE
    assert len(np.unique(values(draws), axis=0)) == 10


def test_a_covariance_shapes_the_draws_and_is_stored_once():
    iw = IW[:40]
    covariance = NOISE**2 * (0.01 * np.eye(40) + 1)  # nearly all of it moves every point alike

    def fit(orbitals):
        return pes.fit_array(iw, np.outer(LEVELS(iw), np.ones(orbitals)), error=covariance, diagonal=True)

    changes = np.array([draw(iw)[:, 0] for draw in fit(1).draw(50, seed=0)]) - LEVELS(iw)
    assert np.std(np.diff(changes)[:, 10:]) < 0.01 * NOISE < np.std(changes) < NOISE
    one, four = (fit(orbitals).__reduce_to_dict__()["posterior_values"].size for orbitals in (1, 4))
    assert four < 1.3 * one < 1.3 * 80**2


def test_a_factored_block_draws():
    iw, exact = IW[:60], pole_sum(*finite_system(22, 30))
    fit = pes.fit_array(iw, noisy(exact(iw), 1e-6))
    (draw,) = fit.draw(1, seed=0)
    assert_causal(draw)
    assert 1e-8 < np.abs(draw(iw) - fit(iw)).max() < 1e-5


def test_damaged_posteriors_are_refused():
    stored = fitted("continuum").__reduce_to_dict__()
    with pytest.raises(pes.InputError, match="damaged"):
        pes.Fit.__factory_from_dict__("fit", stored | {"posterior_order": stored["posterior_order"][:-2]})


def test_a_seed_repeats_the_draws():
    fit = fitted("continuum")
    assert np.array_equal(values(fit.draw(3, seed=1)), values(fit.draw(3, seed=1)))
    assert not np.allclose(values(fit.draw(3, seed=1)), values(fit.draw(3, seed=2)))
    assert not np.allclose(values(fit.draw(3)), values(fit.draw(3)))


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_stored_fit_gives_the_same_draws(name, tmp_path):
    fit = fitted(name)
    pes.save_fit(fit, tmp_path / "fit.h5")
    for copy in (pes.load_fit(tmp_path / "fit.h5"), pickle.loads(pickle.dumps(fit))):
        assert np.allclose(values(copy.draw(3, seed=0)), values(fit.draw(3, seed=0)), rtol=1e-6, atol=1e-8)


def test_containers_draw_containers():
    fit = fitted("levels")
    batches = FitBatch([fit, "no data", fit]).draw(3, seed=0)
    assert [(type(b), len(b), b.failures) for b in batches] == 3 * [(FitBatch, 3, {1: "no data"})]
    assert batches[0][0](1j) != batches[0][2](1j) != batches[1][2](1j)
    blocks = BlockFit(Blocks({"up": fit, "down": fitted("continuum")})).draw(2, seed=0)
    assert [(type(b), list(b)) for b in blocks] == 2 * [(BlockFit, ["up", "down"])]
    assert blocks[0]["up"](1j) != blocks[0]["down"](1j) != blocks[1]["down"](1j)


def test_an_exact_constant_is_its_own_draw():
    fit = pes.fit_array(IW, np.full(len(IW), 2.0 + 0j))
    assert [draw(1j) for draw in fit.draw(2)] == [fit(1j)] * 2
    assert fit(1j) == pytest.approx(2, rel=1e-11)


def test_a_fit_that_cannot_draw_says_so(tmp_path):
    old = pes.load_fit(Path(__file__).parent / "stored" / "version_1.h5", "batch")
    pes.save_fit(old, tmp_path / "again.h5")
    for fit in (old, pes.load_fit(tmp_path / "again.h5"), fitted("levels").draw(1)[0]):
        with pytest.raises(pes.InputError, match="format version 1, or is itself a draw"):
            fit.draw(2)


@pytest.mark.parametrize(("n", "seed"), [(0, 0), (2.5, 0), (True, 0), (10**9, 0), (2, -1), (2, "a")])
def test_bad_arguments_are_named(n, seed):
    with pytest.raises(pes.InputError, match="seed is" if n == 2 else "n is"):
        fitted("levels").draw(n, seed=seed)
