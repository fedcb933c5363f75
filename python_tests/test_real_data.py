"""Other people's files, where they lie beside the checkout."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from archives import read_data
from models import assert_causal, distance, pole_sum

import triqs_pes as pes
from triqs_pes.results.access import record_of
from triqs_pes.workflows.spectra import all_fits

LAST = "DMFT_results/last_iter/"
# The last number is the misfit that the run's noise excuses, as a share of the data. The fit's own errors
# cannot be the measure, because estimated errors grow to cover any misfit.
FUNCTIONS = [
    ("qmc/Dimer-cthyb.h5", "G", 0.015),
    ("qmc/Dimer-ctint.h5", "G", 2e-4),
    ("qmc/Dimer_SOC-ctint.h5", "G", 1e-3),
    ("qmc/Hubbard_Atom-alps_cthyb.h5", "G", 2e-3),
    ("qmc/SIAM_Discrete_Bath-cthyb.h5", "G", 2e-4),
    ("qmc/SIAM_Discrete_Bath-ctint.h5", "G", 3e-5),
    *(("archives/dmft_solution.h5", key, 0.1) for key in ("Sigma_iw-4", "G_iw-4")),
    ("archives/dmft_solution.h5", "G_tau-4", 0.2),
    ("archives/single_site_bethe.h5", "Sigma_iw", 0.2),
    *(("archives/single_site_bethe.h5", key, 0.1) for key in ("G_iw", "G_iw_raw")),
    ("archives/single_site_bethe.h5", "G_l", 0.01),
    ("archives/Sr2RuO4_w2dyn.h5", "G", 0.35),
    ("archives/Sr2RuO4_w2dyn.h5", "G_tau", 0.02),
    ("archives/La2CuO4_cthyb.h5", "G", 3e-4),
    ("archives/som_bosoncorr.h5", "chi_iw", 2e-4),
    ("arrays/SrVO3_sigma_columns.txt", None, 1e-3),
    ("arrays/sparse_scalar.txt", None, 1e-4),
    ("arrays/sparse_10x10.h5", None, 1e-7),
]


@pytest.fixture
def continued(shared, cli):
    def run(file, key, *flags):
        result = cli(
            "continue",
            shared / "data" / file,
            *([key] if key else []),
            "-o",
            "out.h5",
            "--name",
            "w",
            "--overwrite",
            *flags,
        )
        assert (result.status, result.err) == (0, "")
        return pes.load_fit("out.h5", "w_fit")

    return run


@pytest.mark.parametrize(("file", "key", "share"), FUNCTIONS)
def test_continues_with_no_option_and_matches_the_lowest_points(continued, file, key, share):
    for fit in all_fits(continued(file, key)):
        assert_causal(fit)
        residual, data = fit.residuals()[1], record_of(fit).diagonal.data
        assert np.linalg.norm(residual[:8]) < share * np.linalg.norm(data[:8])


def test_a_dimer_whose_levels_the_data_hardly_resolve_is_near_its_exact_spectrum(continued, shared):
    answer, z = np.load(shared / "data/qmc/Dimer_SOC.npz"), np.linspace(-12, 12, 1201) + 0.3j
    fit = continued("qmc/Dimer_SOC-ctint.h5", "G")["bl"]
    assert distance(fit(z), pole_sum(answer["poles"], answer["weights"])(z)) < 0.08


def assert_fermi_liquid(fit, omega, sigma):
    """Z lies between the chord to the first point, which includes Im Σ(0), and that to the second."""
    chords = [sigma[0].imag / omega[0], (sigma[1] - sigma[0]).imag / (omega[1] - omega[0])]
    assert 0.95 / (1 - chords[0]) < fit.quasiparticle_weight().item() < 1 / (1 - chords[1])
    assert 0 <= fit.scattering_rate().item().real < -0.6 * sigma[0].imag
    rate = -fit(np.linspace(-0.2, 0.2, 401)).imag.ravel()
    assert np.abs(np.diff(rate)).sum() < 2.5 * rate.max() < 1.5


def test_strontium_ruthenate_is_a_fermi_liquid(continued):
    for fit in continued("archives/Sr2RuO4_b37.h5", "S_iw").values():
        omega, residual, _ = fit.residuals()
        assert_fermi_liquid(fit, omega, residual[:, 0] + fit(1j * omega).ravel())


@pytest.mark.parametrize("with_errors", [False, True])
def test_strontium_vanadate_is_a_fermi_liquid(shared, with_errors):
    sigma, error = (np.load(shared / f"data/arrays/SrVO3_sigma{part}.npy") for part in ("", "_error"))
    omega = np.pi / 38 * (2 * np.arange(len(sigma)) + 1)
    fit = pes.fit_array(1j * omega, sigma, error=error if with_errors else None)
    assert fit.constant == pytest.approx(2.917, abs=2e-3)
    assert_fermi_liquid(fit, omega, sigma)


@pytest.mark.parametrize(
    ("key", "answer"),
    [("Sigma_freq_0", "Sigma_Refreq_0"), ("Gimp_freq_0", "Gimp_Refreq_0"), ("Gimp_time_0", "Gimp_Refreq_0")],
)
def test_hubbard_one_reproduces_its_stored_answer(continued, shared, key, answer):
    for block in continued(
        "archives/svo_hubbardI.h5", LAST + key, "--window", -10, 10, "--n-w", 501, "--eta", 0.05
    ):
        exact = read_data(shared / "data/archives/svo_hubbardI.h5", f"{LAST}{answer}/{block}")
        exact += 0.05j * key.startswith("Sigma")  # the solver's Dyson equation leaves -iη in its Σ
        assert distance(read_data("out.h5", f"w/{block}"), exact) < 1e-3


@pytest.mark.parametrize("block", ["up", "down"])
def test_frequency_time_and_legendre_give_the_same_peaks(continued, block):
    z = np.linspace(-4, 4, 801) + 0.5j  # G_iw is too noisy to show that the peaks are sharp
    first, *others = (
        continued("archives/aim_solution.h5", key)[block](z) for key in ("G_iw", "G_tau", "G_l")
    )
    assert max(distance(other, first) for other in others) < 0.1


def test_five_orbitals_of_a_published_run_have_their_authors_z(shared):
    columns = np.loadtxt(shared / "data/text/edmft_sigma.dat")
    fit = pes.fit_array(1j * columns[:, 0], columns[:, 1::2] + 1j * columns[:, 2::2], diagonal=True)
    assert fit.kind == "self_energy"
    assert fit.quasiparticle_weight() == pytest.approx([0.38, 0.33, 0.27, 0.27, 0.27], rel=0.2)


def test_published_monte_carlo_runs_come_nearer_to_their_exact_spectra_than_by_other_methods(shared):
    path = os.pathsep.join([str(Path(pes.__file__).parents[1]), os.environ.get("PYTHONPATH", "")])
    result = subprocess.run(
        [sys.executable, "-B", shared / "yardstick/score.py", "--blind", "qmc", "--at-most", "0.93"],
        capture_output=True,
        text=True,
        env=os.environ | {"PYTHONPATH": path},
    )
    assert result.returncode == 0, result.stdout + result.stderr
