"""`continue`: one function from a file to the real axis."""

import argparse
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files.archive import is_archive
from ..files.journal import Journal
from ..files.numpy_files import is_numpy_file
from ..files.reading import source_key
from ..files.text_output import TEXT_SUFFIXES, entry_columns, format_columns
from ..files.writing import check_writable, write_archive, write_bytes
from ..fitting.batches import fit_blocks
from ..inputs.options import parse_options
from ..parallel.mpi import ALONE, Ranks
from ..results.access import values_on
from ..results.containers import FitBatch, by_block
from ..sampled import Blocks, Sampled
from ..workflows.plotting import plot
from ..workflows.storing import real_frequency_group
from .shared import (
    check_distinct,
    check_line_and_plot,
    describe,
    fit_options,
    output_line,
    read_source,
    save_figure,
)

MAX_RESULT_BYTES = 16 * 2**30  # it is held in memory whole


def continue_command(arguments: argparse.Namespace, ranks: Ranks = ALONE) -> int:
    output = arguments.output or Path(f"{arguments.file.stem}_pes.h5")
    as_text = output.suffix.lower() in TEXT_SUFFIXES
    source = read_source(arguments)
    print(f"read {arguments.file}: {source}", flush=True)
    blocks, options = source.blocks, parse_options(fit_options(arguments, source))
    name = (arguments.name or f"{blocks.name}_w").strip("/")
    check_line_and_plot(arguments, arguments.file, output)
    _check_size(blocks, arguments.n_w)
    if as_text:
        check_distinct(output, arguments.file)
        if any(sampled.product for sampled in blocks.items.values()):
            raise InputError("a function on a product mesh does not fit in columns; write it to an archive")
    else:
        _check_name(name, arguments, output)
    check_writable(output, arguments.overwrite, None if as_text else (name, f"{name}_fit"))
    journal = Journal(output)
    fit = fit_blocks(blocks, options, arguments.workers, journal=journal, ranks=ranks)
    if not ranks.is_master:
        return 0
    z = output_line(arguments, fit)
    print(describe(fit, z))
    if as_text:
        values = {block: values_on(part, z) for block, part in by_block(fit).items.items()}
        write_bytes(output, format_columns(z.real, entry_columns(values)), arguments.overwrite)
        print(f"wrote {output}")
    else:
        write_archive(output, {name: real_frequency_group(fit, z), f"{name}_fit": fit}, arguments.overwrite)
        print(f"wrote {name} and {name}_fit to {output}")
    journal.remove()
    if arguments.plot:
        save_figure(
            plot(fit, window=(z[0].real, z[-1].real), eta=z[0].imag, bounds=arguments.bounds), arguments
        )
    return int(any(isinstance(part, FitBatch) and part.failures for part in by_block(fit).items.values()))


def _check_size(blocks: Blocks[Sampled], points: int) -> None:
    size = (
        np.dtype(complex).itemsize
        * points
        * sum(s.data.size // max(len(s.axis.points), 1) for s in blocks.items.values())
    )
    if size > MAX_RESULT_BYTES:
        raise InputError(
            f"the result would take {size >> 30} GiB, and the limit is {MAX_RESULT_BYTES >> 30}; lower --n-w"
        )


def _check_name(name: str, arguments: argparse.Namespace, output: Path) -> None:
    if {"", ".", ".."} & set(name.split("/")):
        raise InputError(f"{arguments.name!r} is no name for a result; pass one such as G_w")
    if output.resolve() == arguments.file.resolve():
        if is_numpy_file(output) or not is_archive(output):
            check_distinct(output, arguments.file)
        source = source_key(output, arguments.path).strip("/") + "/"
        if source == "/" or any(
            source.startswith(f"{key}/") or key.startswith(source) for key in (name, f"{name}_fit")
        ):
            raise InputError(
                f"writing {name!r} would destroy the data being continued; choose another name or file"
            )
    if name.startswith("DMFT_results/") and any(word in name for word in ("Sigma_freq_", "Gimp_time_")):
        raise InputError(f"solid_dmft would take {name!r} for another impurity; choose another name")
