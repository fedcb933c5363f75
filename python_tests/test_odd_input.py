"""Odd but valid input. Any warning that a test does not expect fails it."""

import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import (
    LINE,
    assert_causal,
    coupled_bands,
    distance,
    finite_system,
    gaussian,
    matsubara,
    metal,
    noisy,
    normal,
    pole_sum,
)

import triqs_pes as pes

IW = matsubara(10, 50)
seeds, spectra = st.integers(0, 10**6), st.sampled_from(["auto", "discrete", "continuous"])


@st.composite
def problems(draw):
    """Causal functions of any kind, size, scale, length and noise."""
    seed, size, boson = draw(seeds), draw(st.integers(1, 3)), draw(st.booleans())
    iw = matsubara(draw(st.sampled_from([0.5, 5, 50, 1e4])), draw(st.sampled_from([4, 9, 40, 300])), boson)
    poles, weights = finite_system(
        size, size + draw(st.sampled_from([0, 1, 3, 30])), seed, draw(st.booleans())
    )
    poles = poles * draw(st.sampled_from([0.1, 1, 30]))
    data = pole_sum(poles, weights * (poles[:, None, None] if boson else 1))(iw) * draw(
        st.sampled_from([1, 1e-3, 40])
    )
    level = draw(st.sampled_from([0, 1e-8, 1e-4, 1e-2])) * np.abs(data).max()
    constant = draw(st.sampled_from([0, 3])) * np.abs(data).max() * np.eye(size)
    return iw, noisy(data, level, seed) + constant, {"statistic": "boson" if boson else "fermion"}, level


@given(problems(), spectra)
def test_any_causal_input_gives_a_finite_causal_fit_that_is_near_the_data_and_admits_any_misfit(
    problem, spectrum
):
    iw, data, options, level = problem
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pes.FitWarning)
        fit = pes.fit_array(iw, data, spectrum=spectrum, **options)
    assert_causal(fit)
    assert np.isfinite(fit(LINE.real)).all()
    # The data are causal, so even a fit that admits a misfit has to come near them.
    admits_misfit = any(re.search("does not describe|did not converge", text) for text in fit.warnings)
    assert np.abs(fit(iw) - data).max() < 10 * level + (0.05 if admits_misfit else 1e-3) * np.abs(data).max()


@pytest.mark.filterwarnings("ignore::triqs_pes.FitWarning")
@pytest.mark.parametrize("seed", [2, 3])
def test_levels_far_beyond_a_few_exact_points_give_a_finite_continuum(seed):
    iw = matsubara(1e4, 9)
    data = pole_sum(*finite_system(2, 3, seed))(iw)
    assert np.abs(pes.fit_array(iw, data, spectrum="continuous")(iw) - data).max() < 0.02 * np.abs(data).max()


def test_the_same_input_gives_the_same_output_and_is_left_alone():
    iw, data = IW.copy(), noisy(metal(IW), 1e-4)
    iw.flags.writeable = data.flags.writeable = False
    assert np.array_equal(pes.fit_array(iw, data)(LINE), pes.fit_array(iw, data)(LINE))


@given(spectra, st.sampled_from([(), (1, 1), (3, 3)]), st.booleans())
def test_all_zero(spectrum, shape, boson):
    options = {"statistic": "boson" if boson else "fermion", "spectrum": spectrum}
    fit = pes.fit_array(matsubara(10, 50, boson), np.zeros((50, *shape)), **options)
    assert fit(LINE).shape == (len(LINE), *shape)
    assert not fit(LINE).any()
    assert not np.any(fit.bounds([0.0], eta=0.1))


def test_a_zero_orbital_stays_zero():
    data = noisy(metal(IW), 1e-5)[:, None, None] * np.diag([1, 0])
    values = pes.fit_array(IW, data)(LINE)
    assert not values[:, 1].any()
    assert np.allclose(values[:, 0, 0], pes.fit_array(IW, data[:, 0, 0])(LINE), atol=1e-4)
    with pytest.warns(pes.FitWarning, match="orbital 1: the data are zero"):
        pes.fit_array(IW, data, kind="green")


@settings(max_examples=12)
@given(seeds, spectra, st.sampled_from([0, 1e-6]))
def test_a_static_self_energy(seed, spectrum, level):
    constant = normal((2, 2), seed)
    constant += constant.conj().T
    fit = pes.fit_array(IW, noisy(np.broadcast_to(constant, (50, 2, 2)), level, seed), spectrum=spectrum)
    assert fit.kind == "self_energy"
    assert np.allclose(fit(LINE), constant, atol=1e-12 + 1e3 * level)
    assert np.allclose(fit.quasiparticle_weight(), np.eye(2), atol=1e-3)


@settings(max_examples=5)
@given(seeds)
def test_rank_one_and_degenerate_orbitals_reduce_to_the_scalar(seed):
    vector, scalar = normal(3, seed), noisy(gaussian(IW, 0.3, 1), 1e-5, seed)
    expected = pes.fit_array(IW, scalar, kind="hybridization")(LINE)[:, None, None]
    for matrix in (np.outer(vector, vector.conj()), np.eye(3)):
        fit = pes.fit_array(IW, scalar[:, None, None] * matrix, kind="hybridization")
        assert distance(fit(LINE), expected * matrix) < 0.02


@given(spectra, st.sampled_from([0, 1e-6]))
def test_a_pole_at_exactly_zero(spectrum, level):
    g = pole_sum([0, 1.5], [0.6, 0.4])
    fit = pes.fit_array(IW, noisy(g(IW), level), spectrum=spectrum)
    assert distance(fit(LINE), g(LINE)) < 0.02
    assert np.isfinite(fit(np.append(fit.poles, 0))).all()


@pytest.mark.parametrize("kind", ["auto", "green"])
def test_four_frequencies(kind):
    assert pes.fit_array(IW[:4], pole_sum([-1, 2], [0.4, 0.6])(IW[:4]), kind=kind).poles == pytest.approx(
        [-1, 2], abs=1e-4
    )
    data = noisy(metal(IW[:4]), 1e-4)
    assert np.abs(pes.fit_array(IW[:4], data, kind=kind)(IW[:4]) - data).max() < 1e-3


@pytest.mark.parametrize("beta", [0.5, 20, 1000, 10_000])
@pytest.mark.parametrize("kind", ["auto", "green"])
def test_poles_at_100_at_any_temperature(beta, kind):
    iw = matsubara(beta, 1025)
    fit = pes.fit_array(iw, pole_sum([-100, 100], [0.3, 0.7])(iw), kind=kind)
    assert fit.poles == pytest.approx([-100, 100], rel=1e-3)
    assert fit.weights == pytest.approx([0.3, 0.7], abs=1e-3)


def test_single_precision():
    fit = pes.fit_array(IW.astype(np.complex64), coupled_bands(IW).astype(np.complex64))
    assert fit.kind == "green"
    assert distance(fit(LINE), coupled_bands(LINE)) < 0.08


def test_a_purely_static_susceptibility():
    iw = matsubara(10, 50, boson=True)
    fit = pes.fit_array(iw, 2.5 * (iw == 0), statistic="boson")
    assert fit.static == pytest.approx(2.5)
    assert np.abs(fit(LINE)).max() < 1e-8


def test_sparse_frequencies():
    iw = 1j * np.pi / 1000 * (2 * np.unique(np.geomspace(1, 3e4, 50).astype(int)) - 1)
    assert distance(pes.fit_array(iw, metal(iw) * (1 + 1e-6 * normal(len(iw))))(LINE), metal(LINE)) < 0.05


def test_errors_of_the_two_parts_count_apart():
    """Im alone fixes the poles, so a noisy Re must not blur them."""
    g, noise = pole_sum([-1, 2], [0.4, 0.6]), normal(len(IW)) * np.sqrt(2)
    data = g(IW) + 1e-3 * noise.real + 1e-7j * noise.imag
    apart, together = (pes.fit_array(IW, data, error=e, spectrum="discrete") for e in (1e-3 + 1e-7j, 1e-3))
    assert np.abs(apart(IW).imag - g(IW).imag).max() < 1e-6 < np.abs(together(IW).imag - g(IW).imag).max()
    assert np.allclose(apart.residuals()[2], 1e-3)
