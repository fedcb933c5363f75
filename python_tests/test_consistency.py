"""Σ checked against G: `local_spectra`, and a run of solid_dmft from Python and from the command line."""

import re
from functools import cache
from pathlib import Path

import h5py
import numpy as np
import pytest
from archives import BETA, read_data, write_blocks
from lattices import MU, crystal, write_crystal
from models import fermi_liquid, matsubara, noisy, semicircle

import triqs_pes as pes

IW, LAST = matsubara(BETA, 60), "DMFT_results/last_iter"
ANGLES = np.pi * np.arange(1, 100) / 100
BETHE = pes.Lattice(2 * np.cos(ANGLES), mu=1, weights=np.sin(ANGLES) ** 2)
ATOM, OMEGA = pes.Lattice([0.0], mu=2), np.linspace(-6, 6, 601)


@cache
def atom(u=4.0):
    """The fits of Σ and G of the Hubbard atom, whose μ stays at 2."""
    sigma = pes.fit_array(IW, noisy(2 + u**2 / 4 / IW, 1e-6), kind="self_energy", spectrum="discrete")
    return sigma, pes.fit_array(IW, noisy(1 / (IW - u**2 / 4 / IW), 1e-6), spectrum="discrete")


def atomic_spectrum(u, z):
    return -(1 / (z - u**2 / 4 / z)).imag / np.pi


def test_the_two_spectra_of_a_self_consistent_metal_agree():
    sigma = pes.fit_array(IW, noisy(1 + fermi_liquid(IW), 1e-4), kind="self_energy")
    green = pes.fit_array(IW, noisy(semicircle(IW - fermi_liquid(IW)), 1e-4, seed=1), kind="green")
    spectra = pes.local_spectra(BETHE, sigma, green, n=40)
    z = spectra.omega + 1j * spectra.eta
    assert spectra.through_sigma.value[:, 0] == pytest.approx(
        -BETHE.local_green(sigma, z).ravel().imag / np.pi
    )
    assert spectra.from_green.value[:, 0] == pytest.approx(-green(z).imag / np.pi)
    assert np.all(spectra.through_sigma.low < spectra.through_sigma.high)
    assert not spectra.warnings
    assert "they agree" in str(spectra)


def test_spectra_that_exclude_each_other_give_a_warning_that_says_where_and_how_much():
    sigma, green = {"a": atom()[0], "b": atom()[0]}, {"a": atom()[1], "b": atom(4.1)[1]}
    with pytest.warns(pes.FitWarning, match=r"^b: .* exclude each other, most at ω = -?[12]\.\d") as caught:
        spectra = pes.local_spectra(ATOM, sigma, green, OMEGA, 0.2, n=10)
    assert spectra.warnings == tuple(str(warning.message) for warning in caught)
    area = np.abs(atomic_spectrum(4, OMEGA + 0.2j) - atomic_spectrum(4.1, OMEGA + 0.2j)).sum() * 0.02
    assert spectra.excluded["b"] == pytest.approx([area], rel=0.01)
    assert spectra.excluded["a"] < 1e-3
    assert "a continuation is wrong" in spectra.warnings[0]
    with pytest.warns(
        pes.FitWarning, match="the run has not converged, or the lattice is not that of the run"
    ):
        pes.local_spectra(pes.Lattice([0.0], mu=3), *atom(), n=10)


def test_single_k_points_do_not_show_in_the_default_broadening():
    sigma, green = atom()
    with pytest.warns(pes.FitWarning):
        spectra = pes.local_spectra(pes.Lattice(np.linspace(-1, 1, 5), mu=2), sigma, green, n=2)
    assert spectra.eta == pytest.approx(0.5)


def test_equal_blocks_are_shown_once_with_both_bands():
    sigma, green = (dict.fromkeys(["up", "down"], fit) for fit in atom())
    spectra = pes.local_spectra(ATOM, sigma, green, OMEGA, 0.2, n=10)
    assert len(str(spectra).splitlines()) == 2
    (axis,) = spectra.plot().axes
    assert [line.get_label() for line in axis.lines] == ["through Σ", "from G"]
    assert axis.lines[1].get_ydata() == pytest.approx(atomic_spectrum(4, OMEGA + 0.2j), abs=1e-3)
    assert len(axis.collections) == 2
    assert spectra.plot(ax=axis) is axis.figure
    assert len(axis.lines) == 4


def test_functions_that_do_not_match_are_refused():
    sigma, green = atom()
    for arguments, message in (
        ((ATOM, {"up": sigma}, {"down": green}), "same blocks"),
        ((ATOM, green, sigma), "pass sigma first"),
        ((ATOM, sigma, green, OMEGA[::-1]), "ascending"),
        ((sigma, green, ATOM), "pass a Lattice"),
    ):
        with pytest.raises(pes.InputError, match=message):
            pes.local_spectra(*arguments)


def write_atoms(path, green_u=(4.0, 3.0), **changes):
    """Two impurities without hopping, at half filling with U = 4 and 3. Both spins are the same."""
    model = crystal(band_counts=(8,))
    model.hopping = np.zeros_like(model.hopping)
    model.projectors = np.array([np.eye(3, 8, start) for start in (0, 3, 5)], complex)[None, None]
    model.dc = [dict.fromkeys(model.spins, (2 - MU) * np.eye(size)) for size in model.sizes]
    with h5py.File(write_crystal(path, model, **changes), "a") as archive:
        for index, (blocks, u) in enumerate(zip(model.blocks, (4.0, 3.0), strict=True)):
            functions = {
                "Sigma_freq": 2 + u**2 / 4 / IW,
                "Gimp_freq": 1 / (IW - green_u[index] ** 2 / 4 / IW),
            }
            for key, values in functions.items():
                data = {name: values[:, None, None] * np.eye(len(rows)) for name, (_, rows) in blocks.items()}
                write_blocks(archive[LAST], f"{key}_{index}", data)
    return path


@pytest.mark.filterwarnings("ignore:.*no Fermi liquid")
def test_a_run_from_python_gives_what_the_command_does(cli):
    run = pes.fit_solid_dmft(write_atoms("run.h5"))
    z = run.spectra.omega + 1j * run.spectra.eta
    for spectrum in (run.spectra.through_sigma, run.spectra.from_green):
        assert spectrum.value[0]["up_0"][:, 1] == pytest.approx(atomic_spectrum(4, z), abs=1e-3)
        assert spectrum.value[1]["down_0"][:, 0] == pytest.approx(atomic_spectrum(3, z), abs=1e-3)
    assert run.lattice.mu == MU
    result = cli(
        "solid-dmft", "run.h5", "-o", "copy.h5", "--window", -3, 3, "--eta", 0.1, "--plot", "run.png"
    )
    assert result.status == 0
    assert "exclude" not in result.err
    assert set(str(run).splitlines()) <= set(result.out.splitlines())
    assert re.search(r"Z = .*; scattering rate = ", str(run))
    assert "impurity 1, up_0, down_0: they agree" in result.out

    before = Path("run.h5").read_bytes()
    omega = run.write("python.h5", window=(-3, 3), eta=0.1)
    assert Path("run.h5").read_bytes() == before
    run.write()
    with pytest.raises(pes.InputError, match="overwrite"):
        run.write()
    run.write(window=(-3, 3), eta=0.1, overwrite=True)
    for path in ("run.h5", "python.h5", "copy.h5"):
        stored = read_data(path, f"{LAST}/Sigma_Refreq_1/up_0").ravel()
        assert stored == pytest.approx(2 + 2.25 / (omega + 0.1j), abs=1e-3)
    assert [line.get_label() for line in run.plot().axes[0].lines][:2] == [
        "orbital 0, through Σ",
        "orbital 0, from G",
    ]


def test_the_command_warns_of_the_impurity_whose_spectra_exclude_each_other(cli):
    write_atoms("run.h5", green_u=(4.0, 3.5))
    result = cli("solid-dmft", "run.h5")
    assert result.status == 0
    assert re.findall(r"warning: (.*): the local spectrum", result.err) == ["impurity 1, up_0, down_0"]
    assert "local spectrum" not in cli("solid-dmft", "run.h5", "--overwrite", "--no-check").out


@pytest.mark.parametrize(
    ("spoil", "reason"),
    [
        (lambda archive: archive["dft_input/symm_op"].write_direct(np.array(1)), "symmetry operations"),
        (lambda archive: archive.pop("dft_input"), "has no dft_input"),
        (lambda archive: archive.pop(f"{LAST}/Gimp_freq_1"), "neither Gimp_time_1 nor Gimp_freq_1"),
        (lambda archive: archive.pop("DMFT_input/block_structure"), "the archive's block structure has"),
        (lambda archive: archive.copy(f"{LAST}/Gimp_freq_0", f"{LAST}/G0_Refreq_0"), "isolated atom"),
    ],
)
def test_a_check_that_cannot_be_made_says_why_and_costs_no_result(cli, spoil, reason):
    with h5py.File(write_atoms("run.h5"), "a") as archive:
        spoil(archive)
    result = cli("solid-dmft", "run.h5")
    assert result.status == 0
    assert re.search(f"Σ is not checked against G: .*{reason}", result.out)
    assert pes.load_fit("run.h5", f"{LAST}/Sigma_pes_fit_1")["up_0"].constant == pytest.approx(2)


def test_a_result_is_not_stored_beside_an_iteration_that_came_after_it(tmp_path):
    run = pes.fit_solid_dmft(write_atoms(tmp_path / "run.h5"), check=False)
    with h5py.File(tmp_path / "run.h5", "a") as archive:
        archive["DMFT_results/iteration_count"] = np.arange(1000)
    with pytest.raises(pes.InputError, match="another program has just written"):
        run.write()
