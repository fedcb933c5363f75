"""Read or list the file that a command names, and join what it says to the flags."""

import argparse
import os
from collections.abc import Iterable
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files.reading import is_archive, list_contents, read_errors, read_file
from ..files.source import Source, Stated
from ..files.writing import check_distinct, check_keys_distinct
from ..inputs.options import Options
from ..inputs.validation import check_size, read_beta
from ..numerics.problem.times import TIME_UNITS
from .priors import prior_key, read_prior_file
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


def check_spares_further_inputs(
    arguments: argparse.Namespace, output: Path, keys: Iterable[str] = ()
) -> None:
    """Protect the files besides the one with the function. With `keys`, the output is only added to."""
    for flag in ("overlap", "error", "prior"):
        if (name := getattr(arguments, flag, None)) is None or not os.path.isfile(name):
            continue
        if flag == "prior" and keys and is_archive(name):  # A scan may keep all its fits in one archive.
            check_keys_distinct(output, keys, name, prior_key(name, arguments.prior_path))
        else:
            check_distinct(output, Path(name))


def _stated(arguments: argparse.Namespace) -> Stated:
    beta = None if arguments.beta is None else read_beta(arguments.beta)
    unit = arguments.domain if arguments.domain in TIME_UNITS else None
    return Stated(
        "time" if unit else arguments.domain,
        beta,
        arguments.statistic,
        arguments.columns,
        matrix=arguments.matrix,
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
    if arguments.prior is not None:
        flags["prior"] = read_prior_file(arguments.prior, arguments.prior_path)
    elif arguments.prior_path is not None:
        raise InputError("--prior-path names a place in an archive; pass that archive as --prior")
    options = source.options | flags
    if options.get("kind") != source.options.get("kind"):  # The file's sum rule belongs to its own kind.
        options["norm"] = flags.get("norm")
    return options
