"""What the user states wins, a guess needs a single reading that fits, and all else is refused."""

import numpy as np
import pytest
from tables import BETA, Z

import triqs_pes as pes

NU = 2j * np.pi * np.arange(60) / BETA


def response(z):
    return 2 / (1 - z**2)


@pytest.mark.parametrize("rounding", [[[2e-17j]], [[1e-17, 3e-17], [-2e-17j, 1e-18j]]], ids=["1x1", "2x2"])
def test_a_norm_that_is_zero_up_to_rounding_is_zero(rounding):
    identity = np.eye(len(rounding))
    chi = np.multiply.outer(response(NU), identity)
    fit = pes.fit_array(NU, chi, statistic="boson", norm=rounding)
    assert np.allclose(fit(Z), np.multiply.outer(response(Z), identity), atol=1e-4)
    with pytest.raises(pes.InputError, match="not Hermitian"):
        pes.fit_array(NU, chi, statistic="boson", norm=1e15 * np.array(rounding))
