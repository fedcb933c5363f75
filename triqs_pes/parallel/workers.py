"""Run tasks in worker processes on this machine."""

import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from typing import Any, TypeVar

Task = TypeVar("Task")
Result = TypeVar("Result")

_inherited: list[Any] = []  # In a forked worker, this holds the function and the tasks.


def in_workers(
    function: Callable[[Task], Result], tasks: Sequence[Task], indices: list[int], workers: int
) -> Iterator[tuple[int, Result]]:
    """The results for these indices, as they finish."""
    run = _in_forks if _can_fork() else _in_fresh_processes
    return run(function, tasks, indices, min(workers, len(indices)))


def _can_fork() -> bool:
    """A fork starts at once, whereas a new Python spends a second on imports.

    But a fork copies no threads, and neither MPI's network drivers nor macOS's libraries survive it.
    """
    mpi = sys.modules.get("mpi4py.MPI")
    return (
        sys.platform == "linux"
        and threading.active_count() == 1
        and not (mpi is not None and mpi.Is_initialized())
        and not multiprocessing.current_process().daemon
    )


def _in_forks(
    function: Callable[[Task], Result], tasks: Sequence[Task], indices: list[int], workers: int
) -> Iterator[tuple[int, Result]]:
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _settle_in, (function, tasks))
    try:
        for future in as_completed([pool.submit(_run_inherited, index) for index in indices]):
            yield future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def _settle_in(function: Callable[[Task], Result], tasks: Sequence[Task]) -> None:
    _inherited[:] = function, tasks
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    """The workers of a killed run would otherwise wait for tasks forever."""
    if (parent := multiprocessing.parent_process()) is not None:
        parent.join()
        os._exit(1)


def _run_inherited(index: int) -> tuple[int, Any]:
    function, tasks = _inherited
    return index, function(tasks[index])


def _in_fresh_processes(
    function: Callable[[Task], Result], tasks: Sequence[Task], indices: list[int], workers: int
) -> Iterator[tuple[int, Result]]:
    # joblib starts workers without running the user's script again, and keeps them for the next call.
    from joblib import Parallel, delayed, parallel_config

    with parallel_config("loky", inner_max_num_threads=1):
        pool = Parallel(workers, return_as="generator_unordered", max_nbytes=None)
        yield from pool(delayed(_indexed)(function, index, tasks[index]) for index in indices)


def _indexed(function: Callable[[Task], Result], index: int, task: Task) -> tuple[int, Result]:
    return index, function(task)
