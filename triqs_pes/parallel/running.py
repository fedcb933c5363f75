"""Run tasks in this process, in a pool of workers or across MPI ranks, with the same results."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar

from .mpi import Exchange, is_master, world

Task = TypeVar("Task")
Result = TypeVar("Result")
SECONDS_BEFORE_PROGRESS = 1.0


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    fingerprint: Callable[[], str],
    workers: int,
    known: dict[int, Result],
    on_result: Callable[[int, Result], None],
) -> tuple[list[Result], bool]:
    """All results, of which some are `known`, and whether this rank is the one to report on them."""
    pending = [index for index in range(len(tasks)) if index not in known]
    exchange = None
    stream: Iterable[tuple[int, Result]]
    if workers > 1 and len(pending) > 1:
        stream = _in_pool(function, tasks, pending, workers)
    elif len(tasks) > 1 and world() is not None:
        exchange = Exchange(fingerprint(), len(tasks), known)
        stream = exchange.run(lambda index: function(tasks[index]))
    else:
        stream = ((index, function(tasks[index])) for index in pending)
    results = dict(known)
    for index, result in _with_progress(stream, len(known), len(tasks)):
        results[index] = result
        on_result(index, result)
    return [results[index] for index in range(len(tasks))], exchange is None or not exchange.met_master


def _indexed(function: Callable[[Task], Result], index: int, task: Task) -> tuple[int, Result]:
    return index, function(task)


def _in_pool(
    function: Callable[[Task], Result], tasks: Sequence[Task], pending: list[int], workers: int
) -> Iterator[Any]:
    # joblib starts workers without running the user's script again, and limits their BLAS threads.
    from joblib import Parallel, delayed, parallel_config

    with parallel_config("loky", inner_max_num_threads=1):
        pool = Parallel(min(workers, len(pending)), return_as="generator_unordered", max_nbytes=None)
        yield from pool(delayed(_indexed)(function, index, tasks[index]) for index in pending)


def _with_progress(stream: Iterable[Any], done: int, total: int) -> Iterable[Any]:
    if total < 2 or not sys.stderr.isatty() or not is_master():
        return stream
    from tqdm import tqdm

    return tqdm(stream, initial=done, total=total, unit="fit", leave=False, delay=SECONDS_BEFORE_PROGRESS)
