"""Share tasks among whichever MPI ranks make the same call.

A script may call us on every rank, on the master alone, or with different data on each, and we
cannot tell which. So there is no collective operation. Ranks greet each other with a fingerprint
of their input; those that match exchange results, and each computes whatever nobody else will.

No rank can wait forever: it waits only for a peer that has greeted it, that peer computes its own
share before it waits for anything, and it always says goodbye.
"""

import os
import sys
import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from itertools import count
from typing import Any

from ..errors import InputError

LAUNCHER_VARIABLES = (
    "OMPI_COMM_WORLD_RANK",
    "PMI_RANK",
    "PMIX_RANK",
    "CRAY_MPICH_VERSION",
    "TRIQS_FORCE_MPI_INIT",
)
TAG = 28_731
POLL_SECONDS = 0.002

_calls = count()
_greetings: dict[str, set[tuple[int, int]]] = defaultdict(set)  # fingerprint: {(rank, its call)}
_sending: list[Any] = []


@cache
def world() -> Any:
    """The communicator, if an MPI launcher started us with other ranks."""
    if "mpi4py.MPI" not in sys.modules and not any(name in os.environ for name in LAUNCHER_VARIABLES):
        return None
    try:
        from mpi4py import MPI
    except ModuleNotFoundError:
        if max(int(os.environ.get(name, 1)) for name in ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE")) > 1:
            raise InputError("this runs under MPI, but mpi4py is missing; install triqs_pes[mpi]") from None
        return None
    if not MPI.Is_initialized() or MPI.COMM_WORLD.size == 1:
        return None
    _abort_on_uncaught_exception()
    return MPI.COMM_WORLD


def is_master() -> bool:
    return world() is None or world().rank == 0


@contextmanager
def together() -> Iterator[None]:
    """For a command, which every rank runs: if one rank fails in here, all do."""
    fault = None
    try:
        yield
    except (InputError, MemoryError) as caught:
        fault = str(caught) or "out of memory"
    faults = [fault] if world() is None else world().allgather(fault)
    for rank, message in enumerate(faults):
        if message is not None:
            raise InputError(f"rank {rank}: " * (rank > 0) + message)


def _abort_on_uncaught_exception() -> None:
    """A rank that dies would otherwise wait in MPI_Finalize for ranks that wait for it."""
    from mpi4py.run import set_abort_status

    report = sys.excepthook

    def report_and_abort(*exception: Any) -> None:
        report(*exception)
        set_abort_status(1)

    sys.excepthook = report_and_abort


class Exchange:
    """One call's conversation with the other ranks."""

    def __init__(self, fingerprint: str, total: int, known: dict[int, Any]) -> None:
        self._world, self._fingerprint, self._total = world(), fingerprint, total
        self._call, self._rank = next(_calls), self._world.rank
        self._results = dict(known)
        self._mine = [index for index in known if index % self._world.size == self._rank]
        self._greeted: set[int] = set()
        self._met: set[tuple[int, int]] = set()
        self._listeners: set[int] = set()  # they will stay until we say goodbye
        self._receiving: list[tuple[int, Any]] = []
        self._fresh: list[int] = []
        self._finished = False
        self.met_master = False

    def run(self, compute: Callable[[int], Any]) -> Iterator[tuple[int, Any]]:
        """Yield every result that was not known, whoever computed it."""
        try:
            if self._rank:  # the master only answers, so a call on the master alone sends nothing
                for rank in range(self._world.size):
                    self._greet(rank)
            while len(self._results) < self._total:
                self._poll()
                index = self._next_task()
                if index is None:
                    time.sleep(POLL_SECONDS)
                else:
                    self._results[index] = compute(index)
                    self._fresh.append(index)
                    self._publish(index)
                    self._poll()
                while self._fresh:
                    index = self._fresh.pop()
                    yield index, self._results[index]
        finally:
            self._finished = True
            for rank in self._greeted:
                self._send(rank, "goodbye")
        while self._peers() or self._receiving:
            time.sleep(POLL_SECONDS)
            self._poll()
        # Our listeners take everything we sent. Anything else is a few bytes, and has left already.
        while not all(request.Test() for listened, request in _sending if listened):
            time.sleep(POLL_SECONDS)
            self._poll()
        _sending[:] = [(listened, request) for listened, request in _sending if not request.Test()]

    def _peers(self) -> set[int]:
        return {rank for rank, _ in self._met & _greetings[self._fingerprint]}

    def _next_task(self) -> int | None:
        size, peers = self._world.size, self._peers()
        queues = [
            [i for i in range(rank, self._total, size) if i not in self._results] for rank in range(size)
        ]
        if queues[self._rank]:
            return queues[self._rank][0]
        for rank in [*range(self._rank, size), *range(self._rank)]:
            # Take over an absent rank's share, or the end of a long queue, where helpers start apart.
            if len(queues[rank]) > (2 if rank in peers else 0):
                return queues[rank][-1 - (self._rank - rank - 1) % size % max(len(queues[rank]) - 2, 1)]
        return None

    def _send(self, rank: int, kind: str, content: Any = None) -> None:
        message = (self._fingerprint, self._call, kind, content)
        _sending.append((kind == "result", self._world.isend(message, rank, TAG)))

    def _greet(self, rank: int) -> None:
        if rank != self._rank and rank not in self._greeted:
            self._greeted.add(rank)
            self._send(rank, "hello")

    def _publish(self, index: int) -> None:
        self._mine.append(index)
        for rank in self._listeners:
            self._send(rank, "result", (index, self._results[index]))

    def _poll(self) -> None:
        from mpi4py import MPI

        status, misses = MPI.Status(), 0
        while misses < 3:  # a probe may only start the progress that the next one sees
            message = self._world.improbe(MPI.ANY_SOURCE, TAG, status)
            misses += message is None
            if message is not None:
                self._receiving.append((status.source, message.irecv()))
        while self._receiving:  # in order, so that a goodbye never overtakes a result
            done, content = self._receiving[0][1].test()
            if not done:
                break
            self._handle(self._receiving.pop(0)[0], *content)
        for rank, call in () if self._finished else _greetings[self._fingerprint] - self._met:
            self._met.add((rank, call))
            self.met_master |= rank == 0
            self._greet(rank)
            self._send(rank, "listening", call)

    def _handle(self, rank: int, fingerprint: str, call: int, kind: str, content: Any) -> None:
        if kind == "hello":
            _greetings[fingerprint].add((rank, call))
        elif kind == "goodbye":
            _greetings[fingerprint].discard((rank, call))
            if not _greetings[fingerprint]:
                del _greetings[fingerprint]
        if fingerprint != self._fingerprint:
            return
        self.met_master |= rank == 0
        if kind == "listening" and content == self._call and not self._finished:
            self._listeners.add(rank)
            for index in self._mine:
                self._send(rank, "result", (index, self._results[index]))
        elif kind == "result" and content[0] not in self._results:
            self._results[content[0]] = content[1]
            self._fresh.append(content[0])
            if content[0] % self._world.size == self._rank:  # others count on us for our share
                self._publish(content[0])
