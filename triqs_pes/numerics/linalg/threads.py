"""How many threads the linear algebra takes."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache
from typing import Any


@cache
def _thread_controller() -> Any:
    try:
        from threadpoolctl import ThreadpoolController
    except ModuleNotFoundError:  # an install by CMake brings no dependencies; this one only saves time
        return None
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager[Any]:
    """Threads slow these small matrices down, oversubscribe workers, and change the rounding."""
    controller = _thread_controller()
    return nullcontext() if controller is None else controller.limit(limits=1, user_api="blas")
