"""Run tasks in this process, in workers or across MPI ranks, with the same results."""

import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from .mpi import Ranks
from .workers import Result, Task, in_workers

SECONDS_BEFORE_PROGRESS = 1.0
RESULTS_PER_GATHER = 64  # MPI counts a message's bytes in 31 bits, which leaves each result 32 MB


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    workers: int,
    ranks: Ranks,
    recall: Callable[[Task], Result | None],
    remember: Callable[[Task, Result], None],
) -> list[Result]:
    """All results, on every rank. Those that an earlier run can `recall` are not computed again."""
    recalled = ((index, recall(tasks[index])) for index in range(ranks.rank, len(tasks), ranks.size))
    results = _pooled([(index, result) for index, result in recalled if result is not None], ranks)
    # Neighbouring k-points cost alike, so dealing them out in turn balances the ranks.
    mine = [index for index in range(len(tasks)) if index not in results][ranks.rank :: ranks.size]
    stream: Iterable[tuple[int, Result]]
    if workers > 1 and len(mine) > 1:
        stream = in_workers(function, tasks, mine, workers)
    else:
        stream = ((index, function(tasks[index])) for index in mine)
    if len(mine) > 1 and ranks.is_master and sys.stderr.isatty():
        stream = _with_progress(stream, len(mine))
    computed = []
    for index, result in stream:
        remember(tasks[index], result)
        computed.append((index, result))
    results |= _pooled(computed, ranks)
    return [results[index] for index in range(len(tasks))]


def _pooled(mine: list[tuple[int, Result]], ranks: Ranks) -> dict[int, Result]:
    results: dict[int, Result] = {}
    step = max(1, RESULTS_PER_GATHER // ranks.size)
    for start in range(0, max(ranks.gather(len(mine))), step):
        for share in ranks.gather(mine[start : start + step]):
            results.update(share)
    return results


def _with_progress(stream: Iterable[Any], total: int) -> Iterable[Any]:
    from tqdm import tqdm

    bar: Any = type("Bar", (tqdm,), {"monitor_interval": 0})  # its thread would rule out forked workers
    return bar(stream, total=total, unit="fit", leave=False, delay=SECONDS_BEFORE_PROGRESS)
