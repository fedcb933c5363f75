"""Warm starts, bath fitting, error bands and solid_dmft."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from archives import BETA, read_data, write_blocks
from conftest import need, quiet_import
from models import (
    LINE,
    coupled_bands,
    distance,
    fermi_liquid,
    finite_system,
    matsubara,
    metal,
    noisy,
    pole_sum,
    semicircle,
)

import triqs_pes as pes
from triqs_pes.numerics.continuum import mixture
from triqs_pes.numerics.linalg import nonnegative

IW = matsubara()


@pytest.mark.parametrize(
    "g", [metal, coupled_bands, lambda z: 2 + fermi_liquid(z), pole_sum(*finite_system(2, 4))]
)
def test_a_warm_start_is_as_good_and_spares_levels_solves(g, monkeypatch):
    earlier, data = pes.fit_array(IW, noisy(g(IW + 0.01), 1e-5)), noisy(g(IW), 1e-5, seed=1)
    solves = []
    for name in ("nnls", "triangle"):
        solve = getattr(nonnegative, name)
        monkeypatch.setattr(
            nonnegative, name, lambda *a, solve=solve, **k: solves.append(1) or solve(*a, **k)
        )
    cold, cold_solves = pes.fit_array(IW, data), len(solves)
    warm = pes.fit_array(IW, data, start=earlier)
    assert warm.spectrum == cold.spectrum
    assert cold.spectrum == "continuous" or len(solves) - cold_solves < 0.75 * cold_solves
    # The warm fit keeps the models of its start, so it may be as far off as either.
    either = max(distance(cold(LINE), g(LINE)), distance(earlier(LINE), g(LINE + 0.01)))
    assert distance(warm(LINE), g(LINE)) < 1.3 * either + 0.005


def test_a_warm_start_follows_a_transition():
    def mott(z):
        return 3 / (z - 0.1) + 0.5 * semicircle(z, -3, 1) + 0.5 * semicircle(z, 3, 1)

    functions = [lambda z: 1 / (z - 1), fermi_liquid, mott, fermi_liquid]
    fit = None
    for sigma in functions:
        fit = pes.fit_array(IW, noisy(2 + sigma(IW), 1e-6), start=fit)
        assert distance(fit(LINE), sigma(LINE)) < 0.06


def test_a_finite_bath_is_recovered():
    energies, weights = finite_system(2, 4)
    bath = pes.fit_bath(pole_sum(energies, 0.5 * weights)(IW) + np.diag([1, 2]), 4, iw=IW)
    assert bath.energies == pytest.approx(energies, abs=1e-3)
    assert np.allclose(
        np.einsum("il,jl->lij", bath.couplings, bath.couplings.conj()), 0.5 * weights, atol=1e-3
    )
    assert np.allclose(bath.constant, np.diag([1, 2]), atol=1e-5)


def test_each_level_brings_a_bath_closer_to_a_band(lib):
    delta = lib.sample(semicircle, lib.gf.MeshImFreq(40, "Fermion", 200))
    baths = [pes.fit_bath(delta, levels) for levels in (1, 3, 5, 7)]
    assert [bath.couplings.shape for bath in baths] == [(1, 1), (1, 3), (1, 5), (1, 7)]
    assert np.all(np.diff(np.log([bath.misfit for bath in baths])) < -1.2)
    assert baths[-1].energies == pytest.approx(-baths[-1].energies[::-1], abs=1e-2)
    assert np.abs(baths[-1](IW)[:, 0, 0] - semicircle(IW)).max() < 2e-3


def test_levels_that_a_bath_does_not_need_are_uncoupled():
    bath = pes.fit_bath(0.25 / (IW - 1), 3, iw=IW)
    assert np.sort(np.abs(bath.couplings[0])) == pytest.approx([0, 0, 0.5], abs=1e-3)


def test_bounds_cover_the_truth_and_are_narrow():
    omega = np.linspace(-1.5, 1.5, 5)
    exact = -metal(omega + 0.5j).imag / np.pi
    low, high = np.swapaxes(
        [pes.fit_array(IW, noisy(metal(IW), 1e-4, seed)).bounds(omega, eta=0.5) for seed in range(12)], 0, 1
    )
    assert np.mean((low <= exact) & (exact <= high)) >= 0.95
    assert np.median((high - low) / exact) < 0.3


def test_bounds_are_the_optimum_of_the_convex_problem():
    import cvxpy

    from triqs_pes.numerics.uncertainty.bounds import _greatest

    grid, iw = np.linspace(-5, 5, 101), IW[:30]
    kernel, target = (1 / (iw - grid[:, None])).view(float) / 1e-2, noisy(metal(iw), 1e-2).view(float) / 1e-2
    best, functional = nonnegative.solve_nonnegative(kernel, target), 1 / (1 + (grid - 1) ** 2)
    least, masses = ((best @ kernel - target) ** 2).sum(), cvxpy.Variable(101, nonneg=True)
    for sign in (1, -1):
        problem = cvxpy.Problem(
            cvxpy.Maximize(sign * functional @ masses),
            [cvxpy.sum_squares(masses @ kernel - target) <= least + 10],
        )
        assert _greatest(kernel, target, sign * functional, best, least, 10) == pytest.approx(
            problem.solve(), abs=1e-3
        )


@pytest.mark.parametrize(
    ("g", "boson"),
    [
        (coupled_bands, False),
        (lambda z: 2 + fermi_liquid(z), False),
        (pole_sum([-1, 2], [0.4, 0.6]), False),
        (lambda z: 2 - z * fermi_liquid(z), True),
    ],
)
def test_bounds_of_any_kind_of_function_widen_with_confidence(g, boson):
    iw, omega = matsubara(boson=boson), np.array([-1.0, 0.3])
    fit = pes.fit_array(iw, noisy(g(iw), 1e-5), statistic="boson" if boson else "fermion", error=1e-5)
    values = g(omega + 0.4j)
    exact = -(np.einsum("nii->ni", values) if values.ndim == 3 else values).imag / np.pi
    (low, high), (lower, higher) = (fit.bounds(omega, eta=0.4, confidence=c) for c in (0.9, 0.9999))
    assert low.shape == exact.shape
    assert np.all((lower < low) & (low < exact) & (exact < high) & (high < higher))


def test_solid_dmft_stores_every_impurity_and_overwrites_only_when_told(cli):
    iw = matsubara(BETA, 40)
    with h5py.File("run.h5", "w") as archive:
        for step, shift in (("last_iter", 0), ("it_3", 1)):
            for i in range(2):
                write_blocks(
                    archive,
                    f"DMFT_results/{step}/Sigma_freq_{i}",
                    {"up_0": (2 + 1 / (iw - i - shift))[:, None, None]},
                )
        archive.copy("DMFT_results/it_3/Sigma_freq_0", "DMFT_results/it_3/Sigma_maxent_0")
    line, z = ("--window", -3, 3, "--n-w", 61), np.linspace(-3, 3, 61) + 0.1j
    (warning,) = cli("solid-dmft", "run.h5", *line, "--plot", "sigma.png").err.splitlines()
    assert "no Fermi liquid" in warning  # of the impurity with a pole at ω = 0
    assert np.allclose(
        read_data("run.h5", "DMFT_results/last_iter/Sigma_Refreq_1/up_0").ravel(), 2 + 1 / (z - 1), atol=1e-5
    )
    with h5py.File("run.h5") as archive:
        assert sum("Sigma_freq_" in key for key in archive["DMFT_results/last_iter"]) == 2
    before = Path("run.h5").read_bytes()
    assert "--overwrite" in cli("solid-dmft", "run.h5").err
    assert "it_3" in cli("solid-dmft", "run.h5", "--iteration", 4).err
    assert Path("run.h5").read_bytes() == before
    assert cli("solid-dmft", "run.h5", "--overwrite").status == 0
    assert "Sigma_maxent_0, which hides" in cli("solid-dmft", "run.h5", "--iteration", 3, *line).err
    assert np.allclose(
        read_data("run.h5", "DMFT_results/it_3/Sigma_Refreq_1/up_0").ravel(), 2 + 1 / (z - 2), atol=1e-5
    )


@pytest.mark.filterwarnings("ignore")
def test_solid_dmfts_band_plotter_reads_our_result(triqs, shared, cli):
    need("triqs_dft_tools")
    need("solid_dmft")
    plotter = quiet_import("solid_dmft.postprocessing.plot_correlated_bands")
    shutil.copyfile(shared / "data/archives/svo_example.h5", "svo.h5")
    with h5py.File("svo.h5", "a") as archive:
        last = archive["DMFT_results/last_iter"]
        mu, double_counting = last["chemical_potential_post"][()], last["DC_pot/0/up"][()].flat[0]
        del last["Sigma_freq_0"]
        sigma = (double_counting + 0.5 / (matsubara(BETA, 40) - 2))[:, None, None] * np.eye(3)
        write_blocks(last, "Sigma_freq_0", {"up_0": sigma, "down_0": sigma})
    assert cli("solid-dmft", "svo.h5", "--window", -3, 3, "--n-w", 121, "--eta", 0.1).status == 0

    hoppings = {(0, 0, 0): 0.0 * np.eye(3), (1, 0, 0): -0.3 * np.eye(3), (-1, 0, 0): -0.3 * np.eye(3)}
    lattice = quiet_import("triqs.lattice.tight_binding").TBLattice(np.eye(3), hoppings, [(0, 0, 0)] * 3)
    source = {"with_sigma": "calc", "dmft_path": "svo.h5", "it": "last_iter", "spin": "up"}
    path = {"bands_path": [("G", "X")], "G": [0, 0, 0], "X": [0.5, 0, 0], "n_k": 5}
    spectrum = plotter.get_dmft_bands(3, 0.0, TB_obj=lattice, eta=0.1, **source, **path)[1]
    z = np.linspace(-3, 3, 121) + 0.1j
    assert np.allclose(spectrum[0], -3 / np.pi * (1 / (z + mu + 0.6 - 0.5 / (z - 2))).imag, atol=1e-4)


@pytest.mark.filterwarnings("ignore")
def test_dft_tools_computes_a_spectral_function_from_our_result(triqs, shared, cli):
    need("triqs_dft_tools")
    from h5 import HDFArchive
    from triqs_dft_tools.sumk_dft_tools import SumkDFTTools

    for name in ("exact.h5", "ours.h5"):
        shutil.copyfile(shared / "data/archives/svo_hubbardI.h5", name)
    assert (
        cli("solid-dmft", "ours.h5", "--overwrite", "--window", -10, 10, "--n-w", 501, "--eta", 0.05).status
        == 0
    )
    spectra = []
    for file, offset in (("exact.h5", 0.05j), ("ours.h5", 0)):  # Hubbard-I leaves -iη in its Σ
        with HDFArchive(file, "r") as archive:
            last, structure = archive["DMFT_results/last_iter"], archive["DMFT_input/block_structure"]
            sigma, mu, double_counting = (
                last["Sigma_Refreq_0"],
                last["chemical_potential_post"],
                last["DC_pot"],
            )
        sumk = SumkDFTTools(file, mesh=sigma.mesh)
        sumk.block_structure, sumk.dc_imp = structure, double_counting
        sumk.put_Sigma([sigma + offset])
        spectra.append(sumk.density_of_states(mu=mu, broadening=0.05, save_to_file=False)[0]["up"])
    assert spectra[0].sum() * 0.04 > 2.9
    assert np.allclose(spectra[1], spectra[0], atol=1e-3)


def test_a_warm_start_fits_fewer_models_until_the_spectrum_changes(monkeypatch):
    tried, fit_rival = [], mixture.fit_rival

    def recorded(start, *arguments):
        tried[-1].add(start.plan.name)
        return fit_rival(start, *arguments)

    monkeypatch.setattr(mixture, "fit_rival", recorded)
    fit = None
    for seed, exact in enumerate([metal, metal, semicircle]):
        tried.append(set())
        fit = pes.fit_array(IW, noisy(exact(IW), 1e-5, seed), start=fit)
        assert distance(fit(LINE), exact(LINE)) < 0.1
    assert len(tried[1]) < len(tried[0]) / 2 < len(tried[2])


def test_a_warm_start_measures_noise_that_has_changed():
    start = pes.fit_array(IW, noisy(metal(IW), 1e-3))
    errors = pes.fit_array(IW, noisy(metal(IW), 1e-5, 1), start=start).residuals()[2]
    assert 0.5e-5 < np.median(errors) < 2e-5
