"""A progress bar for work that takes a while, shown on a terminal and nowhere else."""

import multiprocessing
import sys
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

SECONDS_BEFORE_PROGRESS = 2.0
T = TypeVar("T")

_bars: list[Any] = []  # holds the bar of the outermost loop while that loop runs


def progress(items: Iterable[T], unit: str, total: int | None = None) -> Iterator[T]:
    """Yield the items, as in `for step in progress(range(50), "Newton step")`.

    The outermost such loop owns the one bar, and the loops inside it write their count beside that
    bar. So a fit shows that it is alive even if its time goes into many short loops.
    """
    if not (sys.stderr and sys.stderr.isatty()) or multiprocessing.parent_process() is not None:
        yield from items  # a worker process leaves the terminal to its parent
    elif _bars:
        bar = _bars[0]
        for count, item in enumerate(items, 1):
            bar.set_postfix_str(f"{unit} {count}", refresh=False)
            bar.update(0)
            yield item
    else:
        from tqdm import tqdm

        new_bar: Any = type("Bar", (tqdm,), {"monitor_interval": 0})  # its thread would rule out forks
        style = {"leave": False, "delay": SECONDS_BEFORE_PROGRESS, "miniters": 0, "smoothing": 0}
        with new_bar(items, total=total, unit=unit, **style) as bar:
            _bars.append(bar)
            try:
                for item in items:
                    yield item
                    bar.update()
            finally:
                _bars.remove(bar)
