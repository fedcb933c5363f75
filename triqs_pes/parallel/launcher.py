"""What an MPI launcher says about this process, read without starting MPI."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

# For each launcher: the variable that holds the rank, and those that may hold the number of ranks.
LAUNCHERS = {
    "OMPI_COMM_WORLD_RANK": ("OMPI_COMM_WORLD_SIZE",),
    "MV2_COMM_WORLD_RANK": ("MV2_COMM_WORLD_SIZE",),
    "PMI_RANK": ("PMI_SIZE", "SLURM_STEP_NUM_TASKS"),  # MPICH, Intel MPI, Cray, srun --mpi=pmi2
    "PMIX_RANK": ("SLURM_STEP_NUM_TASKS",),  # srun --mpi=pmix
    "PALS_RANKID": (),  # HPE's mpiexec
    "ALPS_APP_PE": (),  # Cray's aprun
    "SLURM_PROCID": ("SLURM_STEP_NUM_TASKS",),  # srun without a PMI plugin
}
# TRIQS and the MPI libraries join a job if they find variables that start like these.
JOB_PREFIXES = (*LAUNCHERS, "OMPI_", "PMI_", "PMIX_", "CRAY_MPICH_VERSION", "TRIQS_FORCE_MPI_INIT")
OPT_OUT = "TRIQS_PES_MPI"


@dataclass(frozen=True)
class Launch:
    rank: int
    size: int | None  # None if the launcher does not say
    variable: str

    @property
    def has_peers(self) -> bool:
        return self.rank > 0 or (self.size or 1) > 1


def launch() -> Launch | None:
    """This process's place in an MPI job. It is None for a program that a rank has started."""
    variable = next((name for name in LAUNCHERS if os.environ.get(name, "").isdecimal()), None)
    if variable is None or os.environ.get(OPT_OUT) == "0":
        return None
    if variable == "SLURM_PROCID" and "SLURM_STEP_NUM_TASKS" not in os.environ:
        return None  # A batch script has that variable too, but is no task of a step.
    if _is_in_slurms_shell(variable) or any(map(_has_mpi, _ancestors_with(variable))):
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
    while entry in _content((folder := Path(f"/proc/{process}")) / "environ").split(b"\0"):
        yield folder
        process = int(_content(folder / "status").partition(b"\nPPid:")[2].partition(b"\n")[0] or 0)


def _is_in_slurms_shell(variable: str) -> bool:
    """Whether this was typed into the shell of `srun --pty`, whose other ranks run nothing.

    Every later `srun` inherits SLURM_PTY_PORT from that shell. But its tasks are children of
    slurmstepd, and neither they nor the scripts around them have a terminal.
    """
    if variable not in ("PMIX_RANK", "SLURM_PROCID") or "SLURM_PTY_PORT" not in os.environ:
        return False
    if _content(Path(f"/proc/{os.getppid()}/comm")).startswith(b"slurmstepd"):
        return False
    streams = (folder / name for folder in _ancestors_with(variable) for name in ("fd/0", "fd/2"))
    return os.isatty(0) or any(os.path.realpath(stream).startswith("/dev/pts/") for stream in streams)


def _has_mpi(folder: Path) -> bool:
    return b"/libmpi" in _content(folder / "maps")


def _content(path: Path) -> bytes:
    """It is empty for another user's process, and where there is no /proc."""
    try:
        return path.read_bytes()
    except OSError:
        return b""
