"""The ranks of a communicator, as one team that finishes or fails together.

Every exchange between ranks is an allgather. So a rank that fails always knows which call the others
are waiting in. It joins that call with its fault in place of a value, and no rank is left waiting.
"""

import logging
import pickle
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

from ..errors import FitWarning, InputError
from .launcher import OPT_OUT, Launch, launch

T = TypeVar("T")
LARGE_BATCH = 8  # tasks; fewer are the blocks of one impurity, and are not worth advice on sharing
MAX_MESSAGE_BYTES = 2**30  # of all ranks together; MPI counts them in 31 bits


class Ranks:
    """The ranks that share one call. Without a communicator, this process is the only one."""

    def __init__(self, comm: Any = None) -> None:
        self._comm = comm
        self.rank: int = 0 if comm is None else comm.rank
        self.size: int = 1 if comm is None else comm.size
        self._has_failed = False

    @property
    def is_master(self) -> bool:
        return self.rank == 0

    def gather(self, value: T) -> list[T]:
        """Every rank's value, however large. Raises if one of the ranks has failed."""
        if self._comm is None:
            return [value]
        mine, step = pickle.dumps(value), MAX_MESSAGE_BYTES // self.size
        starts = range(0, max(self._exchange(len(mine))), step)
        rounds = [self._exchange(mine[start : start + step]) for start in starts]
        return [pickle.loads(b"".join(pieces)) for pieces in zip(*rounds, strict=True)]

    def fail(self, fault: BaseException) -> None:
        """Make the next `gather` of the other ranks raise."""
        if not self._has_failed:
            self._has_failed = True
            self._comm.allgather((str(fault) if isinstance(fault, InputError) else repr(fault), None))

    def _exchange(self, value: T) -> list[T]:
        answers = self._comm.allgather((None, value))
        for rank, (fault, _) in enumerate(answers):
            if fault is not None:
                self._has_failed = True
                raise InputError(f"rank {rank}: {fault}")
        return [value for _, value in answers]


ALONE = Ranks()


@contextmanager
def together(comm: Any) -> Iterator[Ranks]:
    """All ranks of `comm` must enter this. It works on a duplicate, to stay clear of the user's messages."""
    if comm is None:
        yield ALONE
        return
    if not hasattr(comm, "allgather") or not comm or comm.Is_inter():
        raise InputError(f"comm is {comm!r}; pass an intracommunicator of mpi4py, such as MPI.COMM_WORLD")
    _abort_on_uncaught_exception()
    duplicate = comm.Dup()
    ranks = Ranks(duplicate)
    try:
        with warnings.catch_warnings():
            if not ranks.is_master:
                warnings.simplefilter("ignore", FitWarning)  # every rank has the same doubts
            yield ranks
        ranks.gather(None)
    except BaseException as fault:
        ranks.fail(fault)
        raise
    finally:
        duplicate.Free()


def running_world() -> Any:
    """COMM_WORLD, if the program has started MPI and has other ranks."""
    mpi = sys.modules.get("mpi4py.MPI")
    if mpi is None or not mpi.Is_initialized() or mpi.Is_finalized() or mpi.COMM_WORLD.size == 1:
        return None
    return mpi.COMM_WORLD


def join_world() -> Any:
    """COMM_WORLD for a command that every rank runs, or None if this process is by itself."""
    place = launch()
    if place is None or place.size == 1:
        return None
    remedy = f"or start one task, or set {OPT_OUT}=0 if each has its own files"
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):  # mpi4py raises RuntimeError if it finds no MPI library
        if not place.has_peers:
            return None
        raise InputError(
            f"this runs under MPI, but mpi4py is missing; install triqs_pes[mpi], {remedy}"
        ) from None
    if MPI.COMM_WORLD.size == 1 and place.has_peers:
        has_no_pmi = place.variable == "SLURM_PROCID"
        first = "pass srun --mpi=pmix or --mpi=pmi2" if has_no_pmi else "build it with the launcher's MPI"
        raise InputError(f"mpi4py does not see the launcher's other ranks; {first}, {remedy}")
    return running_world()


def is_one_of_many() -> bool:
    return running_world() is not None or ((place := launch()) is not None and place.size != 1)


def note_unshared(tasks: int) -> None:
    """Tell an MPI program that passed no `comm` how to share a batch. This sends no message to any rank."""
    if (world := running_world()) is not None:
        _abort_on_uncaught_exception()
    if tasks >= LARGE_BATCH:
        place = launch() if world is None else Launch(world.rank, world.size, "")
        if place is not None and place.rank == 0 and place.has_peers:
            _advise_sharing()


@cache
def _advise_sharing() -> None:
    # Not a warning, which a script may have turned into an error.
    logging.getLogger("triqs_pes").warning(
        "triqs_pes: each MPI rank fits its whole batch by itself. If all ranks make the same call, "
        "pass comm=MPI.COMM_WORLD (in TRIQS, comm=mpi.world) to share the work."
    )


@cache
def _abort_on_uncaught_exception() -> None:
    """A rank that dies would otherwise wait in MPI_Finalize for ranks that wait for it."""
    from mpi4py.run import set_abort_status

    report = sys.excepthook

    def report_and_abort(*exception: Any) -> None:
        report(*exception)
        set_abort_status(1)

    sys.excepthook = report_and_abort
