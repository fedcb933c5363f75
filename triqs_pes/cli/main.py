"""Dispatch a command, and turn every fault into one message."""

import io
import sys
import warnings
from contextlib import ExitStack, redirect_stdout
from typing import Any

from ..errors import FitWarning, InputError
from ..parallel.mpi import is_master
from .arguments import parse
from .commands import compare_command, continue_command, list_command
from .demo import demo_command
from .solid_dmft import solid_dmft_command

COMMANDS = {
    "demo": demo_command,
    "list": list_command,
    "continue": continue_command,
    "compare": compare_command,
    "solid-dmft": solid_dmft_command,
}
SHARED_AMONG_RANKS = ("continue", "solid-dmft")


def main(words: list[str] | None = None) -> int:
    master = True
    with ExitStack() as stack:
        try:
            master = is_master()
            stack.enter_context(warnings.catch_warnings())
            warnings.simplefilter("always" if master else "ignore", FitWarning)
            warnings.showwarning = _show_warning
            if not master:
                stack.enter_context(redirect_stdout(io.StringIO()))
            elif isinstance(sys.stdout, io.TextIOWrapper):
                sys.stdout.reconfigure(errors="replace")  # a batch job's locale may know no ω
            arguments = parse(sys.argv[1:] if words is None else words)
            return (
                COMMANDS[arguments.command](arguments)
                if master or arguments.command in SHARED_AMONG_RANKS
                else 0
            )
        except (InputError, MemoryError) as fault:
            if master:
                print(f"triqs-pes: {fault or 'out of memory; try --diagonal'}", file=sys.stderr)
            return 2 * master
        except KeyboardInterrupt:
            if master:
                print(
                    "triqs-pes: interrupted; `continue` and `solid-dmft` resume when repeated",
                    file=sys.stderr,
                )
            return 130


def _show_warning(message: Any, *details: Any, **more: Any) -> None:
    print(f"triqs-pes: warning: {message}", file=sys.stderr)
