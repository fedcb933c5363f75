"""Z comes with a warning exactly where the self-energy is no Fermi liquid."""

import numpy as np
import pytest
from models import fermi_liquid, gaussian, matsubara, noisy, unitary

import triqs_pes as pes

IW = matsubara()
NO_LIQUIDS = {
    "Mott pole": (lambda z: 4 / z + gaussian(z, 2, 0.7) + gaussian(z, -2, 0.7), "Re Σ rises"),
    "atom": (lambda z: 4 / z, "Re Σ rises"),
    "Z of about 16": (lambda z: 0.94 * gaussian(z, 0, 1), "Re Σ rises"),
    "doped atom": (lambda z: 4 / (z - 0.3), "one pole near ω = 0.3 "),
    "alloy": (lambda z: gaussian(z, 0.9, 0.55) + 0.2 * gaussian(z, -1, 1), "scattering rate"),
    "level within πT": (lambda z: 0.002 / (z - 0.03) + 1 / (z - 2) + 1 / (z + 2), "within the lowest"),
}


def fit_of(sigma, unit=1.0, noise=1e-5):
    return pes.fit_array(unit * IW, unit * noisy(1.5 + sigma(IW), noise), kind="self_energy")


@pytest.mark.parametrize("unit", [1.0, 1 / 27.2, 1e3])
def test_a_fermi_liquid_and_its_draws_are_silent_in_any_unit(unit):
    fit = fit_of(fermi_liquid, unit, noise=1e-4)
    assert fit.quasiparticle_weight() == pytest.approx(1 / 3, rel=0.05)
    weights = [draw.quasiparticle_weight() for draw in fit.draw(100, seed=0)]
    # The models expect the scattering of order T² at ω = 0 that this function lacks, which raises Z a little.
    assert np.min(weights) < 1.02 / 3 < np.max(weights)
    assert np.std(weights) < 0.01


def test_the_draws_of_a_noisy_liquid_leave_the_verdict_to_their_fit():
    fit = fit_of(lambda z: fermi_liquid(z) + 0.02 * gaussian(z, 0, 1), noise=3e-3)
    weights = [draw.quasiparticle_weight() for draw in fit.draw(100, seed=0)]
    assert np.min(weights) < fit.quasiparticle_weight() < np.max(weights)


@pytest.mark.parametrize("unit", [1.0, 1e3])
@pytest.mark.parametrize("name", NO_LIQUIDS)
def test_no_fermi_liquid_is_named(name, unit):
    sigma, cause = NO_LIQUIDS[name]
    if unit != 1:
        cause = cause.partition(" = ")[0]
    fit = fit_of(sigma, unit)
    with pytest.warns(pes.FitWarning, match=f"no Fermi liquid: .*{cause}"):
        assert fit.quasiparticle_weight() >= 0


def test_one_insulating_orbital_is_found_in_any_basis():
    u = unitary(2)
    sigma = (u * np.stack([fermi_liquid(IW), 4 / IW], axis=1)[:, None]) @ u.conj().T
    fit = pes.fit_array(IW, sigma + np.eye(2), kind="self_energy")
    with pytest.warns(pes.FitWarning, match="Re Σ rises"):
        assert np.linalg.eigvalsh(fit.quasiparticle_weight()) == pytest.approx([0, 1 / 3], abs=0.02)


def test_a_constant_has_a_weight_of_one():
    assert pes.fit_array(IW, np.full(len(IW), 2.0 + 0j)).quasiparticle_weight() == 1


def test_a_scattering_rate_of_zero_comes_with_a_warning_if_a_sharp_pole_is_at_zero():
    with pytest.warns(pes.FitWarning, match="sharp pole of Σ at ω = 0"):
        assert fit_of(lambda z: 4 / z).scattering_rate() == 0
    assert fit_of(lambda z: 4 / (z - 2)).scattering_rate() == 0
