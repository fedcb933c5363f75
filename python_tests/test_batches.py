"""Batches, workers and resuming."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from archives import read_data, write_lattice
from joblib.externals.loky import get_reusable_executor
from models import LINE, matsubara, metal, noisy

import triqs_pes as pes
from triqs_pes.fitting import tasks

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
    fits = pes.fit_many(IW, 1 + DATA, error=errors, start=pes.fit_many(IW, 1 + DATA))
    assert np.allclose([fit.residuals()[2][:, 0] for fit in fits], errors)
    assert all("because the start is one" in str(fit) for fit in fits)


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
    calls, fit_function = [], tasks.fit_function

    def interrupted_at_the_fifth(*arguments):
        calls.append(1)
        if len(calls) == 5:
            raise KeyboardInterrupt
        return fit_function(*arguments)

    monkeypatch.setattr(tasks, "fit_function", interrupted_at_the_fifth)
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


def test_a_batch_in_imaginary_time():
    tau, levels = np.linspace(0, 10, 101), np.array([[-1.0], [0.5]])
    fits = pes.fit_many(tau, -np.exp(-levels * tau) / (1 + np.exp(-10 * levels)), domain="time", beta=10)
    assert [fit.poles.item() for fit in fits] == pytest.approx([-1, 0.5])


def test_a_program_with_threads_gets_fresh_workers_and_the_same_results():
    with ThreadPoolExecutor(1) as thread:
        fits = thread.submit(pes.fit_many, IW, DATA[:2], workers=2).result()
    get_reusable_executor().shutdown()
    # A fresh process may round otherwise, which moves a fit by far less than its noise does.
    assert fits[1](LINE) == pytest.approx(pes.fit_array(IW, DATA[1])(LINE), rel=1e-2)


@pytest.mark.skipif(sys.platform != "linux", reason="workers are forked on Linux alone")
def test_workers_are_forked_and_end_with_a_killed_parent():
    script = (
        "import os, sys, time\n"
        "from triqs_pes.parallel.workers import in_workers\n"
        "sys.inherited = True\n"
        "def task(index):\n"
        "    time.sleep(1000 * index)\n"
        "    return sys.inherited\n"
        "print(next(results := in_workers(task, range(3), [0, 1, 2], 2)), flush=True)\n"
        "os.kill(os.getpid(), 9)\n"
    )
    # The pipe closes only when the workers, which hold it too, have ended.
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert result.stdout == "(0, True)\n"
