"""Real MPI ranks. A hang is a timeout, and so a failure."""

import os
import pickle
import pty
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from archives import read_data, write_archive, write_lattice

import triqs_pes as pes
from triqs_pes.parallel import launcher, mpi
from triqs_pes.parallel.launcher import launch
from triqs_pes.parallel.running import run_tasks

needs_mpi = pytest.mark.skipif(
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
import sys, warnings
import pytest
import numpy as np
from mpi4py import MPI
import triqs_pes as pes
from triqs_pes.fitting import tasks
from triqs_pes.parallel.mpi import together
from models import *
world, iw = MPI.COMM_WORLD, matsubara(10, 50)
data = np.array([noisy(1 / (iw - 0.05 * k), 1e-5, k) for k in range(12)])
calls, fit_function = [], tasks.fit_function
tasks.fit_function = lambda *arguments: calls.append(1) or fit_function(*arguments)
def check(fits, data):
    assert all(np.allclose(f(LINE), pes.fit_array(iw, d)(LINE)) for f, d in zip(fits, data, strict=True))
"""


def mpirun(ranks, *words):
    path = os.pathsep.join(
        [str(Path(__file__).parent), str(Path(pes.__file__).parents[1]), os.environ.get("PYTHONPATH", "")]
    )
    command = ["mpirun", "-n", str(ranks), sys.executable, *map(str, words)]
    return subprocess.run(
        command, env=os.environ | OPEN_MPI | {"PYTHONPATH": path}, capture_output=True, text=True, timeout=120
    )


def run_script(ranks, script):
    result = mpirun(ranks, "-c", PRELUDE + script)
    assert result.returncode == 0, result.stderr
    return result


@needs_mpi
def test_ranks_share_a_call_with_comm_and_leave_the_users_messages_alone():
    script = """
listening = world.irecv(source=MPI.ANY_SOURCE, tag=MPI.ANY_TAG)
fits = pes.fit_many(iw, data, comm=world)
assert len(calls) == 4
check(fits, data)
check(pes.fit_many(iw, data[:1], comm=world), data[:1])
part = world.Split(world.rank // 2)
mine = data[world.rank // 2 :: 2]
check(pes.fit_many(iw, mine, comm=part), mine)

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    from dcorelib.triqs_compat.gf import BlockGf, GfImFreq, MeshReFreq
blocks = [GfImFreq(beta=10, n_points=50, indices=[0]) for _ in range(3)]
for block, half in zip(blocks, data):
    block.data[:, 0, 0] = np.r_[half[::-1].conj(), half]
G, mesh = BlockGf(name_list=list("abc"), block_list=blocks), MeshReFreq(-1, 1, 21)
calls.clear()
check([lambda z, fit=fit: fit(z)[:, 0, 0] for fit in pes.fit(G, comm=world).values()], data[:3])
assert np.allclose(pes.project(G, comm=world)["c"].data, G["c"].data, atol=1e-3)
G_w = pes.continue_gf(G, mesh, comm=world)
G_w.set_from_pes(G, eta=0.5, comm=world)
assert np.allclose(G_w["c"].data.ravel(), 1 / (np.linspace(-1, 1, 21) + 0.5j - 0.1), atol=1e-3)
assert len(calls) == 4

data[3] = np.nan
assert pes.fit_many(iw, data, comm=world)[3] is None
with together(world):
    warnings.warn("a doubt outside the fit", pes.FitWarning)
assert not listening.test()[0]
world.barrier()
world.send("mine", (world.rank + 1) % 3)
assert listening.wait() == "mine"
"""
    result = run_script(3, script)
    assert result.stderr.count("member 3 failed") == 1
    assert result.stderr.count("FitWarning: a doubt outside the fit") == 1
    assert "comm=" not in result.stderr


@needs_mpi
def test_without_comm_a_call_sends_nothing_and_says_once_how_to_share():
    script = """
warnings.simplefilter("error")
if world.rank == 1:
    check(pes.fit_many(iw, data[:3]), data[:3])
check(pes.fit_many(iw, data[world.rank :: 2]), data[world.rank :: 2])
if world.rank == 0:
    print("small batches are done", file=sys.stderr, flush=True)
calls.clear()
for _ in range(2):
    pes.fit_many(iw, data)
assert len(calls) == 24
world.barrier()
assert not any(world.iprobe() for _ in range(100))
"""
    before, after = run_script(2, script).stderr.split("small batches are done")
    assert (before.count("comm=MPI.COMM_WORLD"), after.count("comm=MPI.COMM_WORLD")) == (0, 1)


@needs_mpi
def test_triqs_own_communicator_shares_a_call_and_any_ranks_may_compare(triqs):
    script = f"""
from triqs.utility import mpi
from {triqs.__name__} import BlockGf, Gf, MeshImFreq, MeshReFreq
blocks = [Gf(mesh=MeshImFreq(10, "Fermion", 50), data=np.r_[d[::-1].conj(), d]) for d in data[:2]]
G, mesh = BlockGf(name_list=["a", "b"], block_list=blocks), MeshReFreq((-1, 1), 21)
G_w = pes.continue_gf(G, mesh, eta=0.5, comm=mpi.world)
assert len(calls) == 1
assert np.allclose(G_w["b"].data, 1 / (np.linspace(-1, 1, 21) + 0.5j - 0.05), atol=1e-3)
from importlib.util import find_spec
methods = ["pade", "nevanlinna", "caratheodory"] if find_spec("triqs_Nevanlinna") else ["pade"]
if mpi.rank == 1:
    rows = pes.compare(G["a"], mesh, eta=0.5, methods=methods, kind="green", exact=G_w["a"]).rows
    assert all(row["error"] < 1e-2 for row in rows.values()), rows
    mpi.send("mine", 0)
else:
    assert mpi.recv(1) == "mine"
"""
    run_script(2, script)


@needs_mpi
def test_compare_on_the_command_line_waits_for_no_other_rank(triqs, cli):
    np.savetxt("g.txt", np.c_[(w := np.pi / 10 * np.arange(1, 80, 2)), 0 * w, -w / (w**2 + 1)])
    result = mpirun(2, "-m", "triqs_pes", "compare", "g.txt", "--methods", "pes", "pade")
    assert (result.returncode, result.stdout.count("\npade "), result.stdout.count("failed")) == (0, 1, 0)


@needs_mpi
def test_a_fault_on_one_rank_is_raised_on_all_and_an_uncaught_one_ends_the_job():
    script = """
with pytest.raises(pes.InputError, match="rank 1 has other data"):
    pes.fit_many(iw, data[world.rank :: 2], comm=world)
with pytest.raises(pes.InputError, match="kind cannot be"):
    pes.fit_many(iw, data, comm=world, kind="gren" if world.rank else "green")
with pytest.raises(pes.InputError, match="expected a Gf"):
    pes.fit(None, comm=world)
with pytest.raises(pes.InputError, match="intracommunicator"):
    pes.fit_many(iw, data, comm=MPI.COMM_NULL)
check(pes.fit_many(iw, data[:3], comm=world), data[:3])
print("in step", flush=True)
world.barrier()
pes.fit_many(iw, -data[:2] if world.rank else data[:2])
world.barrier()
"""
    result = mpirun(2, "-c", PRELUDE + script)
    assert result.stdout.count("in step") == 2, result.stderr
    assert result.returncode != 0
    assert "wrong sign" in result.stderr


@needs_mpi
def test_the_command_writes_and_prints_once(cli):
    write_lattice("k.h5", np.linspace(-1, 1, 8))
    cli("continue", "k.h5", "G_k", "-o", "serial.h5")
    result = mpirun(2, "-m", "triqs_pes", "continue", "k.h5", "G_k")
    assert (result.returncode, result.stdout.count("wrote")) == (0, 1)
    assert np.allclose(read_data("k_pes.h5", "G_k_w"), read_data("serial.h5", "G_k_w"))
    assert sorted(path.name for path in Path().iterdir()) == ["k.h5", "k_pes.h5", "serial.h5"]
    again = mpirun(2, "-m", "triqs_pes", "continue", "k.h5", "G_k")
    assert again.returncode != 0
    assert again.stderr.count("already holds") == 1


@needs_mpi
def test_a_command_that_a_rank_starts_runs_by_itself(cli):
    write_archive("a.h5")
    script = """
import subprocess
words = ["continue", "a.h5"] if world.rank else ["list", "a.h5"]
subprocess.run([sys.executable, "-m", "triqs_pes", *words], check=True)
world.barrier()
"""
    result = run_script(2, script)
    assert "run/G_iw " in result.stdout
    assert Path("a_pes.h5").exists()


@needs_mpi
def test_what_is_collective_on_the_world_can_be_called_apart_by_one_rank(tmp_path, monkeypatch):
    (tmp_path / "collective.py").write_text(
        "def total(x):\n    from mpi4py import MPI\n    return MPI.COMM_WORLD.allreduce(x)\n"
    )
    monkeypatch.chdir(tmp_path)
    script = """
from collective import total
from triqs_pes.parallel.apart import call_apart
if world.rank == 0:
    assert call_apart(total, 3) == 3
assert total(3) == 6
"""
    run_script(2, script)


@pytest.mark.parametrize(
    "variables",
    [
        {"PMIX_RANK": "3", "SLURM_STEP_NUM_TASKS": "8"},
        {"PMIX_RANK": "0", "SLURM_STEP_NUM_TASKS": "8"},
        {"PMIX_RANK": "3"},
        {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "8"},
        {"SLURM_PROCID": "1", "SLURM_STEP_NUM_TASKS": "8"},
        {"PMI_RANK": "1", "PMI_SIZE": "2"},
        {"OMPI_COMM_WORLD_RANK": "1", "OMPI_COMM_WORLD_SIZE": "2"},
    ],
)
def test_ranks_without_mpi4py_do_not_each_write(cli, monkeypatch, variables):
    write_archive("a.h5")
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    result = cli("continue", "a.h5")
    assert (result.status, Path("a_pes.h5").exists()) == (2, False)
    assert "mpi4py is missing" in result.err
    assert ("G_iw" in cli("list", "a.h5").out) == (launch().rank == 0)
    assert variables.items() <= os.environ.items()


@pytest.mark.parametrize(
    "variables",
    [
        {"SLURM_PROCID": "0", "SLURM_NTASKS": "8"},
        {"PMIX_RANK": "0", "SLURM_STEP_NUM_TASKS": "1"},
        {"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "1"},
        {"PMI_RANK": "1", "PMI_SIZE": "2", "TRIQS_PES_MPI": "0"},
    ],
    ids=["batch script", "one task", "one task without PMI", "opted out"],
)
def test_a_lone_process_in_a_job_needs_no_mpi(cli, monkeypatch, variables):
    write_lattice("k.h5", [0.5])
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert cli("continue", "k.h5", "G_k").status == 0
    assert Path("k_pes.h5").exists()


@pytest.mark.skipif(sys.platform != "linux", reason="Slurm runs on Linux")
@pytest.mark.parametrize(
    ("parent", "has_terminal", "redirection", "is_rank"),
    [
        ("shell", True, "", False),
        ("shell", True, "< /dev/null", False),
        ("script", False, "", True),
        ("slurmstepd", False, "", True),
        ("slurmstepd", True, "", True),
    ],
)
@pytest.mark.parametrize("variable", ["PMIX_RANK", "SLURM_PROCID"])
def test_slurms_interactive_shell_is_no_rank_but_the_steps_that_it_starts_are(
    tmp_path, parent, has_terminal, redirection, is_rank, variable
):
    (tmp_path / parent).symlink_to(shutil.which("sh"))
    code = f"import runpy; print(runpy.run_path({launcher.__file__!r})['launch']())"
    step = {variable: "0", "SLURM_STEP_NUM_TASKS": "8", "SLURM_PTY_PORT": "40123"}
    ends = pty.openpty()
    result = subprocess.run(
        [tmp_path / parent, "-c", f'"$0" -c "$1" {redirection}; true', sys.executable, code],
        env=os.environ | step,
        stdin=ends[1] if has_terminal else subprocess.DEVNULL,
        stderr=ends[1] if has_terminal else subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        text=True,
    )
    for end in ends:
        os.close(end)
    assert result.stdout.startswith("Launch(rank=0, size=8" if is_rank else "None")


def test_no_message_outgrows_the_limit_on_many_ranks(monkeypatch):
    size, limit = 70, 200_000
    monkeypatch.setattr(mpi, "MAX_MESSAGE_BYTES", limit // 2)  # as 1 GiB is half of MPI's limit
    barrier, messages, totals = threading.Barrier(size, timeout=60), [b""] * size, []

    def run_rank(rank):
        def allgather(message):
            messages[rank] = pickle.dumps(message)
            barrier.wait()
            received = list(messages)
            barrier.wait()
            totals.append(sum(map(len, received)))
            return list(map(pickle.loads, received))

        ranks = mpi.Ranks(SimpleNamespace(rank=rank, size=size, allgather=allgather))
        recall = {7: b"recalled"}.get
        return run_tasks(lambda task: bytes([task]) * 5000, range(100), 1, ranks, recall, lambda *_: None)

    expected = [b"recalled" if task == 7 else bytes([task]) * 5000 for task in range(100)]
    with ThreadPoolExecutor(size) as pool:
        assert all(results == expected for results in pool.map(run_rank, range(size)))
    assert max(totals) < limit
