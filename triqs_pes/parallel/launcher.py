"""What an MPI launcher says about this process, read without starting MPI."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

# The variable that holds the rank, and those that may hold the number of ranks.
LAUNCHERS = {
    "OMPI_COMM_WORLD_RANK": ("OMPI_COMM_WORLD_SIZE",),
    "MV2_COMM_WORLD_RANK": ("MV2_COMM_WORLD_SIZE",),
    "PMI_RANK": ("PMI_SIZE", "SLURM_STEP_NUM_TASKS"),  # MPICH, Intel MPI, Cray, srun --mpi=pmi2
    "PMIX_RANK": ("SLURM_STEP_NUM_TASKS",),  # srun --mpi=pmix
    "PALS_RANKID": (),  # HPE's mpiexec
    "ALPS_APP_PE": (),  # Cray's aprun
}
# By these, TRIQS and the MPI libraries decide to join a job.
JOB_PREFIXES = (*LAUNCHERS, "OMPI_", "PMI_", "PMIX_", "CRAY_MPICH_VERSION", "TRIQS_FORCE_MPI_INIT")
OPT_OUT = "TRIQS_PES_MPI"


@dataclass(frozen=True)
class Launch:
    rank: int
    size: int | None  # not every launcher tells
    variable: str

    @property
    def has_peers(self) -> bool:
        return self.rank > 0 or (self.size or 1) > 1


def launch() -> Launch | None:
    """This process's place in an MPI job. A program that a rank has started has none of its own."""
    variable = next((name for name in LAUNCHERS if os.environ.get(name, "").isdecimal()), None)
    if variable is None or os.environ.get(OPT_OUT) == "0":
        return None
    if "SLURM_PTY_PORT" in os.environ and variable == "PMIX_RANK":
        return None  # the shell of `srun --pty`, whose peers run nothing
    if any(_has_mpi(folder) for folder in _ancestors_with(variable)):
        return None
    sizes = [os.environ.get(name, "") for name in LAUNCHERS[variable]]
    return Launch(int(os.environ[variable]), next((int(s) for s in sizes if s.isdecimal()), None), variable)


def is_wrapped(place: Launch) -> bool:
    """Whether a script stands between the launcher and this process."""
    return any(_ancestors_with(place.variable))


def without_job(environment: Mapping[str, str]) -> dict[str, str]:
    """An environment in which a program does not take itself for a rank."""
    return {
        name: value
        for name, value in environment.items()
        if not name.startswith(JOB_PREFIXES) or name.startswith("OMPI_ALLOW_")
    }


def _ancestors_with(variable: str) -> Iterator[Path]:
    """The folders in /proc of the processes through which we inherited this variable."""
    entry, process = f"{variable}={os.environ[variable]}".encode(), os.getppid()
    try:
        while entry in ((folder := Path(f"/proc/{process}")) / "environ").read_bytes().split(b"\0"):
            yield folder
            process = int((folder / "stat").read_bytes().rpartition(b")")[2].split()[1])
    except OSError:  # another user's process, or no /proc
        return


def _has_mpi(folder: Path) -> bool:
    try:
        return b"/libmpi" in (folder / "maps").read_bytes()
    except OSError:
        return False
