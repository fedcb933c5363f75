"""Call a function in a process that is no part of the MPI job."""

import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeVar

from .launcher import without_job

T = TypeVar("T")


def call_apart(function: Callable[..., T], *arguments: Any) -> T:
    """This is for code that would otherwise wait for every rank of COMM_WORLD to call it too."""
    environment = without_job(os.environ) | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    with TemporaryDirectory() as folder:  # not the standard output, which other packages print to
        answer = Path(folder) / "answer"
        child = subprocess.run(
            [sys.executable, "-c", f"from {__name__} import serve; serve()"],
            input=pickle.dumps((function, arguments, answer)),
            env=environment,
            capture_output=True,
            check=False,
        )
        if not answer.exists():
            last_words = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise RuntimeError(f"its process ended with status {child.returncode}: {last_words}")
        return pickle.loads(answer.read_bytes())


def serve() -> None:
    function, arguments, answer = pickle.load(sys.stdin.buffer)
    answer.write_bytes(pickle.dumps(function(*arguments)))
