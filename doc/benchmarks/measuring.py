"""Timing and reporting, for every section of the benchmark."""

import contextlib
import io
import time
import warnings

from problems import LINE

import triqs_pes as pes
from triqs_pes.workflows.spectra import spectral_distance


def timed(call, repeats=1):
    """The result, and the least of the times."""
    times = []
    for _ in range(repeats):
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            start = time.perf_counter()
            result = call()
            times.append(time.perf_counter() - start)
    return result, min(times)


def record(name, seconds, error, note=""):
    print(f"  {name:44} {seconds:8.3f} s   error {error:.4f}   {note}".rstrip(), flush=True)


def measure(name, call, error_of, repeats=1):
    """Record a call and the error of its result, or why it cannot run."""
    try:
        result, seconds = timed(call, repeats)
    except (ImportError, pes.InputError) as missing:
        print(f"  {name:44} not run: {missing}", flush=True)
    else:
        record(name, seconds, error_of(result))


def report(name, call, exact, repeats=1):
    measure(name, call, lambda function: spectral_distance([function(LINE)], [exact(LINE)]), repeats)
