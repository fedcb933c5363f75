"""Run tasks in this process, in workers or across MPI ranks, with the same results."""

from collections.abc import Callable, Iterable, Sequence
from typing import TypeVar

from ..progress import progress
from .mpi import Ranks
from .workers import Result, Task, in_workers

T = TypeVar("T")


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Sequence[Task],
    workers: int,
    ranks: Ranks,
    recall: Callable[[Task], Result | None],
    remember: Callable[[Task, Result], None],
) -> list[Result]:
    """All results, on every rank. Those that `recall` finds from an earlier run are not computed again."""
    recalled = _pooled([recall(task) for task in tasks[ranks.rank :: ranks.size]], len(tasks), ranks)
    results = {index: result for index, result in enumerate(recalled) if result is not None}
    missing = [index for index in range(len(tasks)) if index not in results]
    # Neighbouring k-points cost about the same, so dealing them out in turn balances the ranks.
    mine = missing[ranks.rank :: ranks.size]
    stream: Iterable[tuple[int, Result]]
    if workers > 1 and len(mine) > 1:
        stream = in_workers(function, tasks, mine, workers)
    else:
        stream = ((index, function(tasks[index])) for index in mine)
    if len(mine) > 1 and ranks.is_master:
        stream = progress(stream, "fit", len(mine))
    for index, result in stream:
        remember(tasks[index], result)
        results[index] = result
    results.update(zip(missing, _pooled([results[i] for i in mine], len(missing), ranks), strict=True))
    return [results[index] for index in range(len(tasks))]


def _pooled(mine: list[T], count: int, ranks: Ranks) -> list[T]:
    """Put `count` items that were dealt out to the ranks in turn back into their order."""
    shares = ranks.gather(mine)
    return [shares[index % ranks.size][index // ranks.size] for index in range(count)]
