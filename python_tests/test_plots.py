"""What `plot` draws, and where."""

from functools import cache

import numpy as np
import pytest
from matplotlib.figure import Figure
from models import fermi_liquid, finite_system, gaussian, matsubara, noisy, pole_sum

import triqs_pes as pes
from triqs_pes.workflows.draws import draws_of

IW, LINE = matsubara(20, 60), {"window": (-4, 4), "eta": 0.2}
Z = np.linspace(-4, 4, 2001) + 0.2j
DATA = noisy(1 + fermi_liquid(IW), 1e-3)


@cache
def level(energy):
    return pes.fit_array(IW, noisy(1 / (IW - energy), 1e-5), kind="green", spectrum="discrete")


def labels(axis):
    return [line.get_label() for line in axis.lines]


def blocks(lib, **functions):
    mesh = lib.gf.MeshImFreq(20.0, "Fermion", 30)
    gfs = [lib.sample(lambda z, f=f: f(z)[:, None, None], mesh) for f in functions.values()]
    return pes.fit(lib.gf.BlockGf(name_list=list(functions), block_list=gfs))


def test_a_self_energy_shows_its_real_part_and_the_data_against_the_fit():
    fit = pes.fit_array(IW, DATA, kind="self_energy")
    _, _, real, data = pes.plot(fit, **LINE).axes
    assert real.lines[0].get_ydata() == pytest.approx(fit(Z).real)
    corners = real.collections[0].get_paths()[0].vertices
    band = np.quantile([draw(1 + 0.2j).real for draw in draws_of(fit)], [0.05, 0.95])
    assert np.sort(corners[np.isclose(corners[:, 0], 1), 1]) == pytest.approx(band)
    curve, dots = (line.get_ydata() for line in data.lines)
    assert curve == pytest.approx(fit(IW).imag)
    assert dots == pytest.approx(DATA.imag)


def test_a_scan_is_laid_over_each_other_as_traces():
    matrix = pes.fit_array(IW, pole_sum(*finite_system(2, 3))(IW))
    scan = {"low": level(-1), "$high": level(1), 0.5: matrix}
    (axis,) = pes.plot(scan, **LINE).axes
    assert labels(axis) == ["low", r"\$high", "0.5 trace"]
    assert len({line.get_color() for line in axis.lines}) == len(axis.collections) == 3
    assert axis.lines[1].get_ydata() == pytest.approx(-(1 / (Z - 1)).imag / np.pi, abs=1e-3)
    assert axis.lines[2].get_ydata() == pytest.approx(-np.einsum("nii->n", matrix(Z)).imag / np.pi)
    assert labels(pes.plot([level(-1), level(1)]).axes[0]) == ["0", "1"]
    low, high = pes.plot([level(-1), level(3)]).axes[0].get_xlim()
    assert low < -1 < 3 < high


def test_degenerate_blocks_are_plotted_once(lib):
    def at(energy):
        return lambda z: 2 + 3 / (z - energy)

    same, split = blocks(lib, up=at(1), down=at(1), other=at(2)), blocks(lib, up=at(1), down=at(-1))

    def titles(fit):
        return [
            axis.get_title("left").split("  ")[0]
            for axis in pes.plot(fit).axes
            if "η" in axis.get_title("left")
        ]

    assert titles(same) == titles([same, same]) == ["up, down", "other"]
    assert titles([same, split]) == ["up", "down", "other"]
    axis = Figure().subplots()
    pes.plot(same, ax=axis)
    assert labels(axis) == ["up, down", "other"]


def test_given_axes_get_the_spectra_and_keep_what_they_had():
    figure = Figure()
    mine, other = figure.subplots(2)
    mine.plot([0, 1], [0, 1], label="mine")
    assert pes.plot({"a": level(-1), "b": level(1)}, ax=mine, bounds=True, **LINE) is figure
    assert labels(mine) == ["mine", "a", "b"]
    assert mine.lines[2].get_ydata() == pytest.approx(-level(1)(Z).imag / np.pi)
    assert figure.axes == [mine, other]
    pes.plot(pes.fit_many(IW, [1 / (IW - 1), 1 / (IW + 1)]), ax=other)
    assert other.images[0].get_array().shape == (2001, 2)


def test_what_cannot_be_plotted_is_refused():
    for fit, options, message in (
        ([], {}, "no fit to plot"),
        ([level(1), DATA], {}, "expected a fit, but got a ndarray"),
        ([pes.fit_many(IW, [1 / IW])], {}, "plot it alone"),
        (level(1), {"ax": Figure().subplots(2)}, "one matplotlib Axes"),
        (level(1), {"window": (1, 2, 3)}, "its two ends"),
    ):
        with pytest.raises(pes.InputError, match=message):
            pes.plot(fit, **options)


def test_the_pole_of_a_mott_insulator_does_not_flatten_a_scan():
    bands = (gaussian(IW, -2, 0.5) + gaussian(IW, 2, 0.5)) / 2
    mott = pes.fit_array(IW, noisy(1 + 3 / IW + bands, 1e-5), kind="self_energy", spectrum="continuous")
    metal = pes.fit_array(IW, DATA, kind="self_energy")
    for scan in ([metal, mott], [mott, metal]):
        spectra = pes.plot(scan, window=np.array([-5, 5])).axes[0]
        lower, higher = sorted(line.get_ydata().max() for line in spectra.lines)
        assert lower < spectra.get_ylim()[1] < higher / 4
