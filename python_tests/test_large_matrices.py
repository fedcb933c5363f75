"""Whole matrices by their pencil: any block above 20 orbitals, and sharp ones from 5."""

import h5py
import numpy as np
import pytest
from archives import BETA, read_data, write_lattice
from models import (
    LINE,
    assert_causal,
    distance,
    finite_system,
    matsubara,
    noisy,
    normal,
    pole_sum,
    semicircle,
    unitary,
)
from scipy.ndimage import gaussian_filter1d

import triqs_pes as pes

SIZE = 22
IW, Z = matsubara(20, 60), LINE[::3] + 0.05j
POLES, WEIGHTS = finite_system(SIZE, 2 * SIZE)
G = pole_sum(POLES, WEIGHTS)
DATA = noisy(G(IW), 1e-7)
CONSTANT = normal((SIZE, SIZE), 1) + normal((SIZE, SIZE), 1).conj().T
# A solid in Hartree: sparse frequencies at β = 1000, and the energies around its gap.
SPARSE = 1j * np.pi / 1000 * (2 * np.unique(np.geomspace(1, 1e4, 50).round()) - 1)
NEAR_GAP = np.linspace(-0.8, 0.8, 161) + 0.02j


def solid(size, satellites):
    """The Green's function of bands that couple to satellites far from the gap, and its levels."""
    rng, count = np.random.default_rng(0), satellites * size
    hopping = 0.01 * normal((size, size))
    bands = np.diag(np.r_[np.linspace(-0.45, -0.15, 4), np.linspace(0.15, 4, size - 4)])
    far = np.diag(rng.choice([-1, 1], count) * rng.uniform(1.5, 5, count))
    coupling = normal((size, count), 1) * np.sqrt(0.6 / count)
    levels, states = np.linalg.eigh(
        np.block([[bands + hopping + hopping.conj().T, coupling], [coupling.conj().T, far]])
    )
    return lambda z: states[:size] / (z[:, None, None] - levels) @ states[:size].conj().T, levels


def bands(z, size):
    h = normal((size, size)) / np.sqrt(size)
    diagonal = z[:, None] - np.outer(semicircle(z), np.linspace(0.5, 1.2, size))
    return np.linalg.inv(diagonal[:, :, None] * np.eye(size) - (h + h.conj().T) / 2)


@pytest.fixture(scope="module")
def fit():
    return pes.fit_array(IW, DATA)


def test_levels_and_their_residues(fit):
    assert fit.kind == "green"
    assert np.abs(fit.poles - POLES).max() < 1e-3
    assert np.abs(fit.weights - WEIGHTS).max() < 1e-3
    assert np.abs(fit.weights.sum(axis=0) - np.eye(SIZE)).max() < 1e-12
    assert np.median(fit.residuals()[2]) == pytest.approx(1e-7, rel=0.1)
    assert_causal(fit)


def test_a_stored_fit_is_the_same_and_holds_only_factors(fit, tmp_path):
    pes.save_fit(fit, tmp_path / "fit.h5", "G")
    assert np.array_equal(pes.load_fit(tmp_path / "fit.h5", "G")(Z), fit(Z))
    assert (tmp_path / "fit.h5").stat().st_size < fit.weights.nbytes / 2


@pytest.mark.parametrize("relative", [False, True])
@pytest.mark.parametrize(("noise", "error"), [(1e-8, 1e-3), (1e-5, 0.02), (1e-3, 0.15)])
def test_ten_satellites_an_orbital(noise, error, relative):
    g, levels = solid(SIZE, 10)
    clean = g(SPARSE)
    fit = pes.fit_array(SPARSE, clean + noise * normal(clean.shape, 2) * (clean if relative else 1))
    assert distance(fit(NEAR_GAP), g(NEAR_GAP)) < error
    peaks = fit.poles[np.einsum("lii->l", fit.weights).real > 0.5]
    assert peaks[peaks < 0].max() == pytest.approx(levels[levels < 0].max(), abs=0.002)
    assert peaks[peaks > 0].min() == pytest.approx(levels[levels > 0].min(), abs=0.002)
    assert_causal(fit)


@pytest.mark.parametrize("size", [7, 20])
@pytest.mark.parametrize(("noise", "error"), [(1e-8, 1e-3), (1e-5, 0.02), (1e-3, 0.15)])
def test_a_smaller_solid_is_levels_too(size, noise, error):
    g = solid(size, 10)[0]
    fit = pes.fit_array(SPARSE, noisy(g(SPARSE), noise))
    assert fit.spectrum == "discrete"
    assert distance(fit(NEAR_GAP), g(NEAR_GAP)) < error


def test_the_limit_of_200_orbitals():
    with pytest.raises(pes.InputError, match="200x200.*diagonal"):
        pes.fit_array(IW[:8], np.ones((8, 201, 201), complex))


@pytest.mark.parametrize("told", ["nothing", "kind", "norm"])
@pytest.mark.parametrize("condition", [3, 1000])
def test_a_non_orthogonal_basis(condition, told):
    overlap = unitary(SIZE) * np.geomspace(1, condition, SIZE) @ unitary(SIZE).conj().T
    overlap /= np.sqrt(np.outer(np.diag(overlap), np.diag(overlap)))
    x = np.linalg.cholesky(np.linalg.inv(overlap))
    options = {"nothing": {}, "kind": {"kind": "green"}, "norm": {"norm": x @ x.conj().T}}[told]
    fit = pes.fit_array(IW, x @ DATA @ x.conj().T, **options)
    assert fit.kind == "green"
    assert distance(fit(Z), x @ G(Z) @ x.conj().T) < 1e-3
    assert np.abs(fit.weights.sum(axis=0) @ overlap - np.eye(SIZE)).max() < (1e-9 if told == "norm" else 1e-3)


def test_a_hybridization_is_no_green_function():
    assert pes.fit_array(IW, 0.3 * DATA).kind == "hybridization"


@pytest.mark.parametrize("size", [4, SIZE])
@pytest.mark.parametrize(
    ("shift", "options", "message"),
    [
        (0, {"kind": "green"}, "total weight of 0.3, not 1"),
        (1, {"constant": 0, "norm": 0.3}, "contradict the constant"),
        (1, {"kind": "green"}, "tend to the constant"),
    ],
)
def test_what_is_stated_is_imposed_with_a_warning_at_every_size(size, shift, options, message):
    data = noisy(0.3 * pole_sum(*finite_system(size, 2 * size))(IW), 1e-6) + shift * np.eye(size)
    with pytest.warns(pes.FitWarning) as caught:
        fit = pes.fit_array(IW, data, spectrum="discrete", **options)
    assert any(message in str(warning.message) for warning in caught)
    assert not fit.constant.any()
    assert np.abs(fit.weights.sum(axis=0) - options.get("norm", 1) * np.eye(size)).max() < 1e-9
    assert_causal(fit)


@pytest.mark.parametrize(("options", "precision"), [({}, 1e-5), ({"constant": CONSTANT, "norm": 3}, 1e-12)])
def test_a_self_energy(options, precision):
    fit = pes.fit_array(IW, CONSTANT + 3 * DATA, **options)
    assert fit.kind == "self_energy"
    assert np.abs(fit.constant - CONSTANT).max() < precision
    assert np.abs(fit.weights.sum(axis=0) - 3 * np.eye(SIZE)).max() < 100 * precision
    assert distance(fit(Z), 3 * G(Z)) < 1e-3


def test_runs_show_errors_that_one_run_hides():
    smooth = 1e-5 * gaussian_filter1d(normal((4, *DATA.shape), 3), 4, axis=1, mode="wrap")
    fit = pes.fit_array(IW, G(IW) + smooth, samples=True)
    assert "from 4 runs" in str(fit)
    assert 0.8 < np.median(fit.residuals()[2]) / smooth.mean(axis=0).std() < 3
    assert distance(fit(Z), G(Z)) < 0.01


def test_copies_of_a_run_count_as_one(fit):
    assert distance(pes.fit_array(IW, [DATA, DATA], samples=True)(Z), fit(Z)) < 1e-9


def test_given_errors():
    assert "errors: as given" in str(pes.fit_array(IW, DATA, error=1e-7))
    with pytest.warns(pes.FitWarning, match="too small"):
        assert distance(pes.fit_array(IW, DATA, error=1e-8)(Z), G(Z)) < 1e-3


def test_imaginary_time():
    tau = np.linspace(0, 20, 401)
    kernel = -np.exp(-np.outer(tau, POLES)) / (1 + np.exp(-20 * POLES))
    fit = pes.fit_array(tau, noisy(np.tensordot(kernel, WEIGHTS, 1), 1e-7), domain="time", beta=20)
    assert fit.kind == "green"
    assert distance(fit(Z), G(Z)) < 1e-3


@pytest.mark.parametrize("sign", [1, -1])
def test_a_response_with_a_static_part(sign):
    energies, masses = finite_system(SIZE, 30, real=True)
    energies, nu = 1 + np.abs(energies), matsubara(20, 60, boson=True)
    chi = pole_sum(np.r_[energies, -energies], sign * np.r_[-masses, masses])
    static = sign * np.full((SIZE, SIZE), 0.1)
    fit = pes.fit_array(nu, noisy(chi(nu) + np.multiply.outer(nu == 0, static), 1e-8), statistic="boson")
    assert fit.kind == "susceptibility"
    assert np.abs(fit.static - static).max() < 1e-4
    assert distance(fit(Z), chi(Z)) < 1e-3
    assert_causal(fit)


@pytest.mark.parametrize("unit", [1e-6, 1e4])
def test_no_unit_or_basis_is_assumed(fit, unit):
    u = unitary(SIZE)
    other = pes.fit_array(unit * IW, u @ DATA @ u.conj().T / unit)
    assert distance(unit * other(unit * Z), u @ fit(Z) @ u.conj().T) < 1e-4


@pytest.mark.parametrize("noise", [1e-8, 1e-3])
def test_a_continuum_gets_advice(noise):
    data = noisy(bands(IW, 33), noise)
    with pytest.raises(pes.InputError, match="looks like a continuum.*diagonal=True"):
        pes.fit_array(IW, data)
    assert np.abs(pes.fit_array(IW, data, spectrum="discrete")(IW) - bands(IW, 33)).max() < 30 * noise


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (-DATA, {}, "wrong sign"),
        (bands(IW, 33), {"spectrum": "continuous"}, "limited to 32"),
        (DATA, {"max_poles": 30}, "limited to 20"),
        (DATA, {"kind": "susceptibility"}, "bosonic"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(pes.InputError, match=message):
        pes.fit_array(IW, data, **options)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (
            DATA - 0.03 / (IW[:, None, None] - 0.1) * np.eye(SIZE),
            {"spectrum": "discrete"},
            "does not describe",
        ),
        (noisy(pole_sum(*finite_system(33, 66))(IW), 1e-2), {}, "may stand for a continuum"),
        (noisy(G(IW), 1), {"spectrum": "discrete"}, "mostly noise"),
    ],
)
def test_doubts(data, options, message):
    with pytest.warns(pes.FitWarning) as caught:
        assert_causal(pes.fit_array(IW, data, **options))
    assert any(message in str(warning.message) for warning in caught)


def test_draws_scatter_as_far_as_the_truth_lies(fit):
    draws = fit.draw(4, seed=0)
    assert 1 / 3 < np.mean([distance(draw(Z), fit(Z)) for draw in draws]) / distance(fit(Z), G(Z)) < 3
    assert_causal(draws[0])


def test_a_batch_with_a_continuum_in_it():
    levels = noisy(pole_sum(*finite_system(33, 40))(IW), 1e-7)
    with pytest.warns(pes.FitWarning, match="member 1 failed.*continuum"):
        fits = pes.fit_many(IW, [levels, noisy(bands(IW, 33), 1e-5)])
    assert np.array_equal(fits[0](Z), pes.fit_array(IW, levels)(Z))
    assert fits[1] is None


def test_a_product_mesh_through_the_command(cli):
    shifts, iw = [0.0, 0.3], matsubara(BETA, 30)
    data = np.array([G(np.r_[-iw[::-1], iw] - shift) for shift in shifts])
    with h5py.File(write_lattice("lattice.h5", shifts), "a") as archive:
        del archive["G_k/data"]
        archive["G_k/data"] = np.stack([data.real, data.imag], axis=-1)
        archive["G_k/data"].attrs["__complex__"] = "1"
    window = ("--window", -3, 3, "--n-w", 61, "--eta", 0.1)
    result = cli("continue", "lattice.h5", "G_k", "-o", "out.h5", "--name", "w", *window)
    assert (result.status, result.err) == (0, "")
    for values, shift in zip(read_data("out.h5", "w"), shifts, strict=True):
        assert distance(values, G(np.linspace(-3, 3, 61) + 0.1j - shift)) < 1e-3


def test_a_large_block_beside_a_continuum():
    def both(z):
        values = np.pad(G(z), ((0, 0), (0, 1), (0, 1)))
        values[:, -1, -1] = semicircle(z)
        return values

    fit = pes.fit_array(IW, both(IW) * (1 + 1e-7 * normal(both(IW).shape)))
    assert distance(fit(Z)[:, :-1, :-1], G(Z)) < 1e-3
    assert distance(fit(Z)[:, -1, -1], semicircle(Z)) < 0.05
    assert not fit(Z)[:, -1, :-1].any()


@pytest.mark.parametrize("real", [False, True])
def test_the_short_cut_reaches_the_minimum_of_the_full_method(real):
    g = pole_sum(*finite_system(6, 12, real=real))
    noise = 1e-6 * normal((len(IW), 6, 6))
    data = g(IW) + (noise + noise.swapaxes(1, 2) if real else noise)
    quick, full = pes.fit_array(IW, data), pes.fit_array(IW, data, max_poles=12)
    assert distance(quick(Z), full(Z)) < 0.5 * distance(full(Z), g(Z)) < 1e-3
    assert np.abs(quick.weights.sum(axis=0) - np.eye(6)).max() < 1e-12
