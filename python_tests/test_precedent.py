"""The orbitals of a long diagonal pass their reading on, but never against an orbital's own data."""

import numpy as np
import pytest
from models import LINE, distance, gaussian, matsubara, metal, noisy, pole_sum, semicircle

import triqs_pes as pes
from triqs_pes.fitting.precedent import WITNESSES
from triqs_pes.numerics.readings.competition import Competition

IW, NOISE = matsubara(40, 100), 1e-4
LEVELS = [pole_sum([x, x + 1.2], [0.85, 0.15]) for x in np.linspace(0.2, 1.5, WITNESSES)]
STRANGERS = {
    "a level": pole_sum([-0.4, -1.6], [0.85, 0.15]),
    "a band": lambda z: semicircle(z, 0.3, 1.0),
    "an even band": metal,
    "another weight": lambda z: 0.7 * gaussian(z, 0.5, 0.6),
    "a constant": lambda z: 0.3 + gaussian(z, 0.5, 0.6),
    "a far level": pole_sum([0.3, 40], [0.5, 0.5]),
    "more noise": pole_sum([-0.4], [1.0]),
}


def after_levels(data):
    columns = [noisy(level(IW), NOISE, seed) for seed, level in enumerate(LEVELS)]
    return pes.fit_array(IW, np.transpose([*columns, data]), diagonal=True)


@pytest.mark.parametrize("name", STRANGERS)
def test_an_orbital_comes_out_as_it_would_alone(name):
    exact = STRANGERS[name]
    data = noisy(exact(IW), NOISE * (30 if name == "more noise" else 1), 99)
    alone, last = pes.fit_array(IW, data), after_levels(data)
    spread = max(distance(draw(LINE), alone(LINE)) for draw in alone.draw(20, seed=0))
    assert distance(last(LINE)[:, -1], alone(LINE)) < spread
    assert last.constant[-1] == pytest.approx(alone.constant, abs=10 * NOISE)
    assert last.spectrum == alone.spectrum


def test_an_orbital_that_agrees_needs_no_competition_of_its_own(monkeypatch):
    held, hold = [], Competition.__init__
    monkeypatch.setattr(Competition, "__init__", lambda *arguments: held.append(1) or hold(*arguments))
    fit = after_levels(noisy(STRANGERS["a level"](IW), NOISE, 99))
    assert len(held) == WITNESSES
    assert fit.weights.sum(axis=0) == pytest.approx(1, abs=1e-12)
