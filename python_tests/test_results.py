"""What one does with a finished fit: blocks, the default broadening, Z, and TRIQS's oplot."""

import numpy as np
import pytest
from conftest import quiet_import
from hypothesis import given
from hypothesis import strategies as st
from models import fermi_liquid, matsubara, noisy, pole_sum

import triqs_pes as pes
from triqs_pes.numerics.problem.pole_sum import PoleSum, grid_widths
from triqs_pes.results.access import on_real_axis, record_of
from triqs_pes.sampled import Blocks

IW, OMEGA = matsubara(20, 80), np.linspace(-10, 10, 401)
STEP = OMEGA[1] - OMEGA[0]
GRID = 1e-4 * np.sinh(np.linspace(-11, 11, 801))  # dense near ω = 0, as the grids of fits are


@pytest.fixture(scope="module")
def levels():
    return pes.fit_array(IW, noisy(1 + pole_sum([-1, 2], [1, 4])(IW), 1e-6), spectrum="discrete")


@pytest.fixture(scope="module")
def metal():
    return pes.fit_array(IW, noisy(1 + fermi_liquid(IW), 1e-4), spectrum="continuous")


def continuum(density, like):
    widths = grid_widths(GRID)
    masses = (density * widths.mean(axis=1))[:, None, None]
    return pes.Fit((PoleSum.plain(GRID, masses, widths, boson=False),), record_of(like))


def test_a_block_fit_has_all_that_a_fit_has(levels, metal):
    assert {name for name in dir(pes.Fit) if name[0] != "_"} <= set(dir(pes.BlockFit))
    fit = pes.BlockFit(Blocks({"a": levels, "b": metal}))
    for name in (
        "poles",
        "weights",
        "constant",
        "damping",
        "static",
        "statistic",
        "kind",
        "spectrum",
        "chi2",
    ):
        np.testing.assert_equal(getattr(fit, name), {"a": getattr(levels, name), "b": getattr(metal, name)})
    for use in (
        lambda f: f(IW),
        lambda f: f.spectral_function(OMEGA, 0.1),
        lambda f: f.quasiparticle_weight(),
        lambda f: f.scattering_rate(),
        lambda f: f.residuals(),
        lambda f: f.bounds([0.0], eta=1, confidence=0.9),
    ):
        np.testing.assert_equal(use(fit), {"a": use(levels), "b": use(metal)})
    assert (fit.converged, fit.warnings) == (True, ())
    assert fit.reasons[0] == f"block 'a': {levels.reasons[0]}"
    assert fit.estimate(pes.BlockFit.quasiparticle_weight, 5, 0)["a"].value == pytest.approx(1 / 3, abs=1e-4)


def test_blocks_of_responses_and_of_batches(levels):
    inu = matsubara(20, 40, boson=True)
    chi = pes.fit_array(inu, 2 / (1 - inu**2), statistic="boson")
    for method in ("conductivity", "structure_factor"):
        found = getattr(pes.BlockFit(Blocks({"a": chi})), method)(OMEGA, eta=0.1)
        assert np.array_equal(found["a"], getattr(chi, method)(OMEGA, eta=0.1))
    fit = pes.BlockFit(Blocks({"a": pes.FitBatch([levels, levels])}))
    assert fit.quasiparticle_weight()["a"] == pytest.approx([1 / 3, 1 / 3], abs=1e-4)
    assert fit.scattering_rate()["a"] == pytest.approx([0, 0])
    assert np.array_equal(fit.spectral_function(OMEGA)["a"][1], levels.spectral_function(OMEGA))
    assert fit.reasons[-1].startswith("block 'a': member 1: ")


@pytest.mark.parametrize("method", ["quasiparticle_weight", "scattering_rate"])
def test_a_green_function_warns_when_it_is_asked_for_what_a_self_energy_has(method):
    green = pes.fit_array(IW, 1 / (IW - 2))
    for fit in (green, pes.BlockFit(Blocks({"a": green})), pes.FitBatch([green])):
        with pytest.warns(pes.FitWarning, match="the fit is a Green's function"):
            getattr(fit, method)()


def test_a_self_energy_without_eta_keeps_its_scattering_rate(lib, metal):
    mesh = lib.real_mesh(-10, 10, 401)
    assert -metal.to_gf(mesh).data[200].imag == pytest.approx(metal.scattering_rate(), rel=1e-6)
    assert np.allclose(metal.to_gf(mesh, eta=STEP).data, metal(OMEGA + 1j * STEP))


def test_sharp_levels_are_broadened_by_one_step(levels):
    assert np.allclose(on_real_axis(levels, OMEGA, None), levels(OMEGA + 1j * STEP))


def test_what_the_mesh_resolves_is_left_alone(levels):
    fit = continuum(np.exp(-((GRID / (2 * STEP)) ** 2) / 2) + GRID**2 * np.exp(-2 * GRID**2), levels)
    assert np.array_equal(on_real_axis(fit, OMEGA, None), fit(OMEGA))


@given(st.floats(-2, 0.5), st.floats(0, 1))
def test_a_peak_of_any_width_keeps_its_weight_wherever_the_points_fall(levels, log_width, offset):
    width, omega = STEP * 10**log_width, OMEGA + round(offset, 6) * STEP
    peak = np.exp(-((GRID / width) ** 2) / 2) / (np.sqrt(2 * np.pi) * width)
    spectrum = -on_real_axis(continuum(peak, levels), omega, None).imag / np.pi
    assert spectrum.sum() * STEP == pytest.approx(1, abs=0.05)
    assert spectrum.min() > -1e-6


def test_a_narrow_peak_adds_nothing_to_the_scattering_rate(levels):
    density = 0.01 + np.exp(-(((GRID - 0.3) / 0.005) ** 2) / 2) * 100
    values = on_real_axis(continuum(density, levels), OMEGA, None)
    assert -values[200].imag == pytest.approx(0.01 * np.pi, rel=1e-3)
    assert -values.imag.min() < 100 * np.pi / 5


def test_oplot_draws_the_values_of_each_distinct_block(triqs, levels, metal):
    quiet_import("matplotlib").use("Agg")
    plotting = quiet_import("triqs.plot.mpl_interface")
    figure, axis = plotting.subplots()
    fit = pes.BlockFit(Blocks({"up": metal, "down": metal, "f": levels}))
    plotting.oplot(fit, mode="S", x_window=(-10, 10), n_points=401, linewidth=3)
    assert [(line.get_label(), line.get_linewidth()) for line in axis.lines] == [("up, down", 3), ("f", 3)]
    for line, block in zip(axis.lines, (metal, levels), strict=True):
        assert np.allclose(line.get_data(), [OMEGA, block.spectral_function(OMEGA)], atol=1e-3)
    plotting.oplot(levels, "--", eta=0.1)
    (omega, real), (_, imaginary) = (line.get_data() for line in axis.lines[2:])
    assert omega[0] < -1 < 2 < omega[-1]
    assert np.allclose(real + 1j * imaginary, levels(omega + 0.1j))
    for wrong, options in ((levels, {"mode": "A"}), (pes.FitBatch([levels]), {})):
        with pytest.raises(pes.InputError, match="mode cannot be|a batch is a map"):
            plotting.oplot(wrong, **options)
    plotting.plt.close(figure)
