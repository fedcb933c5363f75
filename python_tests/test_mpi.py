"""Real MPI ranks. A hang is a timeout, and so a failure."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from archives import read_data, write_lattice

import triqs_pes as pes

pytestmark = pytest.mark.skipif(
    not (shutil.which("mpirun") and find_spec("mpi4py")), reason="needs mpirun and mpi4py"
)
OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_btl": "^tcp",
}
PRELUDE = """
import time, warnings
import numpy as np
from mpi4py import MPI
import triqs_pes as pes
from triqs_pes.fitting import batches
from models import *
world, iw = MPI.COMM_WORLD, matsubara(10, 50)
data = np.array([noisy(metal(iw - 0.05 * k), 1e-5, k) for k in range(12)])
calls, fit_data = [], batches.fit_data
batches.fit_data = lambda *arguments: calls.append(time.sleep(0.1)) or fit_data(*arguments)
def check(fits, data):
    assert all(np.array_equal(f(LINE), pes.fit_array(iw, d)(LINE)) for f, d in zip(fits, data, strict=True))
world.barrier()
"""


def mpirun(ranks, *words):
    path = os.pathsep.join(
        [str(Path(__file__).parent), str(Path(pes.__file__).parents[1]), os.environ.get("PYTHONPATH", "")]
    )
    command = ["mpirun", "-n", str(ranks), sys.executable, *map(str, words)]
    return subprocess.run(
        command, env=os.environ | OPEN_MPI | {"PYTHONPATH": path}, capture_output=True, text=True, timeout=120
    )


@pytest.mark.parametrize(
    "script",
    [
        "check(pes.fit_many(iw, data), data); assert len(calls) < 9, calls",
        "for _ in range(4): check(pes.fit_many(iw, data[:2]), data[:2])",
        "if world.rank == 0: check(pes.fit_many(iw, data[:3]), data[:3])",
        "if world.rank == 1: check(pes.fit_many(iw, data[:3]), data[:3])",
        "check(pes.fit_many(iw, data[world.rank :: 3]), data[world.rank :: 3])",
        "time.sleep(0.3 * world.rank); check(pes.fit_many(iw, data), data)",
    ],
    ids=["all share", "repeated", "master alone", "another rank alone", "each its own", "late"],
)
def test_every_way_of_calling_gives_the_serial_result(script):
    result = mpirun(
        3, "-c", f"{PRELUDE}{script}\nworld.barrier()\ncheck(pes.fit_many(iw, data[5:8]), data[5:8])"
    )
    assert result.returncode == 0, result.stderr


def test_a_failure_on_one_rank_ends_all_with_a_message():
    result = mpirun(
        2, "-c", PRELUDE + "pes.fit_many(iw, -data[:2] if world.rank else data[:2])\nworld.barrier()"
    )
    assert result.returncode != 0
    assert "wrong sign" in result.stderr


def test_only_the_master_warns():
    result = mpirun(2, "-c", PRELUDE + "data[3] = np.nan\nassert pes.fit_many(iw, data)[3] is None")
    assert result.returncode == 0
    assert result.stderr.count("member 3 failed") == 1


def test_the_command_writes_and_prints_once(cli):
    write_lattice("k.h5", np.linspace(-1, 1, 8))
    cli("continue", "k.h5", "G_k", "-o", "serial.h5")
    result = mpirun(2, "-m", "triqs_pes", "continue", "k.h5", "G_k")
    assert (result.returncode, result.stdout.count("wrote")) == (0, 1)
    assert np.array_equal(read_data("k_pes.h5", "G_k_w"), read_data("serial.h5", "G_k_w"))
    again = mpirun(2, "-m", "triqs_pes", "continue", "k.h5", "G_k")
    assert again.returncode != 0
    assert again.stderr.count("already holds") == 1
