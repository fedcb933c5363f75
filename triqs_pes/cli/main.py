"""Dispatch a command, and turn every fault into one message."""

import argparse
import io
import os
import signal
import sys
import warnings
from contextlib import ExitStack, redirect_stdout
from typing import Any

from ..errors import FitWarning, InputError
from ..parallel.launcher import is_wrapped, launch, without_job
from ..parallel.mpi import join_world, running_world, together
from .arguments import parse
from .comparing import compare_command
from .continuing import continue_command
from .demo import demo_command
from .reporting import say
from .solid_dmft import solid_dmft_command
from .sources import check_spares_further_inputs, list_command

SHARED_AMONG_RANKS = {"continue": continue_command, "solid-dmft": solid_dmft_command}
ON_THE_MASTER = {"demo": demo_command, "list": list_command, "compare": compare_command}


def main(words: list[str] | None = None) -> int:
    words = sys.argv[1:] if words is None else words
    master = True
    with ExitStack() as stack:
        try:
            world = running_world()
            if world is None and words and words[0] in SHARED_AMONG_RANKS:
                world = join_world()
            master = world.rank == 0 if world is not None else _is_first(words)
            stack.enter_context(warnings.catch_warnings())
            warnings.simplefilter("always" if master else "ignore", FitWarning)
            warnings.showwarning = _show_warning
            if not master:
                stack.enter_context(redirect_stdout(io.StringIO()))
            elif isinstance(sys.stdout, io.TextIOWrapper):
                sys.stdout.reconfigure(errors="replace")  # A batch job's locale may have no ω.
            if world is None:
                _leave_job(stack)
            arguments = parse(words)
            _check_outputs(arguments)
            if arguments.command in ON_THE_MASTER:
                return ON_THE_MASTER[arguments.command](arguments) if master else 0
            with together(world) as ranks:
                return SHARED_AMONG_RANKS[arguments.command](arguments, ranks)
        except (InputError, MemoryError, OSError) as fault:
            if not master:
                return (
                    0  # If this rank failed first, the launcher would kill the master before it has spoken.
                )
            say(f"triqs-pes: {_explained(fault)}", stream=sys.stderr)
            return 2
        except KeyboardInterrupt:
            if master:
                say("triqs-pes: interrupted; repeat `continue` or `solid-dmft` to resume", stream=sys.stderr)
            return 128 + signal.SIGINT  # as a shell reports Ctrl-C


def _check_outputs(arguments: argparse.Namespace) -> None:
    """`continue` checks its output itself, once it knows the names under which it stores."""
    outputs = [getattr(arguments, "plot", None)]
    if arguments.command == "compare":
        outputs.append(arguments.output)
    elif arguments.command == "solid-dmft":
        outputs.append(arguments.output or arguments.file)
    for output in filter(None, outputs):
        check_spares_further_inputs(arguments, output)


def _explained(fault: Exception) -> str:
    if isinstance(fault, OSError) and fault.filename:
        return f"{fault.filename} cannot be used ({fault.strerror}); check its name and its folders"
    return str(fault) or "out of memory; try --diagonal"


def _is_first(words: list[str]) -> bool:
    """Whether this process should act, found without starting MPI. A script gets a listing on any rank."""
    place = launch()
    return place is None or place.rank == 0 or (words[:1] == ["list"] and is_wrapped(place))


def _leave_job(stack: ExitStack) -> None:
    """Hide the launcher's variables. Importing TRIQS would otherwise start MPI, and wait for other ranks."""
    for name in os.environ.keys() - without_job(os.environ).keys():
        stack.callback(os.environ.__setitem__, name, os.environ.pop(name))


def _show_warning(message: Any, *details: Any, **more: Any) -> None:
    say(f"triqs-pes: warning: {message}", stream=sys.stderr)
