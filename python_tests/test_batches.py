"""Batches, workers, progress and resuming."""

import io
from pathlib import Path

import numpy as np
import pytest
from archives import read_data, write_lattice
from models import LINE, matsubara, metal, noisy

import triqs_pes as pes
from triqs_pes.fitting import batches

IW = matsubara(10, 50)
DATA = np.array([noisy(metal(IW - shift), 1e-5, seed) for seed, shift in enumerate([0, 0.3, 0.6, 0.9])])


@pytest.mark.parametrize("workers", [1, 2, 3])
def test_a_batch_equals_its_members_whatever_the_workers(workers):
    fits = pes.fit_many(IW, DATA, workers=workers)
    assert len(fits) == len(DATA)
    for fit, data in zip(fits, DATA, strict=True):
        assert np.array_equal(fit(LINE), pes.fit_array(IW, data)(LINE))


def test_options_may_have_the_batch_axis():
    errors = np.outer([1, 2, 3, 4], np.full(50, 1e-5))
    fits = pes.fit_many(IW, DATA, error=errors, start=pes.fit_many(IW, DATA))
    assert np.allclose([fit.residuals()[2][:, 0] for fit in fits], errors)
    assert all("like the start" in str(fit) for fit in fits)


@pytest.mark.parametrize("workers", [1, 2])
def test_one_bad_member_is_named_and_costs_none_of_the_others(workers):
    data = DATA.copy()
    data[2, 5] = np.nan
    with pytest.warns(pes.FitWarning, match="member 2 failed: .*NaN"):
        fits = pes.fit_many(IW, data, workers=workers)
    assert [fit is None for fit in fits] == [False, False, True, False]
    assert list(fits.failures) == [2]
    with pytest.raises(pes.InputError, match="every member failed: .*wrong sign"):
        pes.fit_many(IW, -DATA)


def test_a_bad_k_point_on_the_command_line(cli):
    with np.errstate(invalid="ignore"):
        write_lattice("k.h5", [-1, np.nan, 1])
    result = cli("continue", "k.h5", "G_k", "--window", -2, 2, "--n-w", 41, "--workers", 2, "--plot", "k.png")
    assert result.status == 1
    assert "k-point 1 failed" in result.err
    z = np.linspace(-2, 2, 41) + 0.1j
    assert np.allclose(read_data("k_pes.h5", "G_k_w"), [1 / (z + 1), 0 * z, 1 / (z - 1)], atol=1e-6)


def test_an_interrupted_command_resumes_unless_its_options_changed(cli, monkeypatch):
    write_lattice("k.h5", np.linspace(-1, 1, 6))
    calls, fit_data = [], batches.fit_data

    def interrupted_at_the_fifth(*arguments):
        calls.append(1)
        if len(calls) == 5:
            raise KeyboardInterrupt
        return fit_data(*arguments)

    monkeypatch.setattr(batches, "fit_data", interrupted_at_the_fifth)
    assert cli("continue", "k.h5", "G_k").status == 130
    assert not Path("k_pes.h5").exists()
    next(Path(".k_pes.h5.resume").iterdir()).write_bytes(b"PK cut short")
    assert cli("continue", "k.h5", "G_k").status == 0
    assert len(calls) == 5 + 3
    assert sorted(path.name for path in Path().iterdir()) == ["k.h5", "k_pes.h5"]
    assert [fit.poles.item() for fit in pes.load_fit("k_pes.h5", "G_k_w_fit")] == pytest.approx(
        np.linspace(-1, 1, 6)
    )

    calls.clear()
    cli("continue", "k.h5", "G_k", "-o", "other.h5")
    cli("continue", "k.h5", "G_k", "-o", "other.h5", "--kind", "green")
    assert len(calls) == 5 + 6


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_shows_on_a_terminal_alone(is_terminal, monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr("triqs_pes.parallel.running.SECONDS_BEFORE_PROGRESS", 0)
    pes.fit_many(IW, DATA)
    assert ("/4" in stream.getvalue()) == is_terminal
