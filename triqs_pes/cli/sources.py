"""Read or list the file that a command names, and join what it says to the flags."""

import argparse
import os
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from ..files.reading import list_contents, read_errors, read_file
from ..files.source import Source, Stated
from ..inputs.options import Options
from ..inputs.validation import check_size, read_beta
from ..numerics.problem.times import TIME_UNITS
from .reporting import say


def list_command(arguments: argparse.Namespace) -> int:
    functions = list_contents(arguments.file, _stated(arguments))
    width = max((len(name) for name, _ in functions), default=0)
    lines = [f"{name:{width}}  {description}" for name, description in functions]
    say(*lines or [f"{arguments.file} holds no Green's function"])
    return 0


def read_source(arguments: argparse.Namespace) -> Source:
    check = partial(check_size, diagonal=bool(arguments.diagonal))
    return read_file(arguments.file, arguments.path, _stated(arguments), arguments.overlap, check)


def further_inputs(arguments: argparse.Namespace) -> list[Path]:
    """The files that a command reads besides the one with the function."""
    names = (getattr(arguments, flag, None) for flag in ("overlap", "error"))
    return [Path(name) for name in names if name is not None and os.path.isfile(name)]


def _stated(arguments: argparse.Namespace) -> Stated:
    beta = None if arguments.beta is None else read_beta(arguments.beta)
    unit = arguments.domain if arguments.domain in TIME_UNITS else None
    return Stated(
        "time" if unit else arguments.domain,
        beta,
        arguments.statistic,
        arguments.columns,
        time_unit=unit,
        symmetric=bool(getattr(arguments, "symmetric", False)),
    )


def fit_options(arguments: argparse.Namespace, source: Source) -> dict[str, Any]:
    """The options that the file gives, overruled by the flags."""
    given = vars(arguments)
    flags = {field.name: given[field.name] for field in fields(Options) if given.get(field.name) is not None}
    if arguments.error is not None:
        try:
            flags["error"] = float(arguments.error)
        except ValueError:
            flags["error"] = read_errors(arguments.file, arguments.error)
    options = source.options | flags
    if options.get("kind") != source.options.get("kind"):  # The file's sum rule belongs to its own kind.
        options["norm"] = flags.get("norm")
    return options
