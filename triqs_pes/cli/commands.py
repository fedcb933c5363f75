"""`list`, `continue` and `compare`."""

import argparse
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files.archive import is_archive, read_real_function
from ..files.columns import format_columns
from ..files.journal import Journal
from ..files.numpy_files import is_numpy_file
from ..files.reading import list_contents, source_key
from ..files.writing import check_writable, write_archive, write_bytes
from ..fitting.batches import fit_blocks
from ..fitting.options import parse_options
from ..numerics.linalg.hermitian import Array
from ..parallel.mpi import ALONE, Ranks
from ..results.access import values_on
from ..results.containers import FitBatch, by_block
from ..sampled import BlockName, Blocks, Sampled
from ..workflows.comparison import compare_blocks
from ..workflows.plotting import plot
from ..workflows.spectra import real_line, spectral_diagonal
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

TEXT_SUFFIXES = (".txt", ".dat")
MAX_RESULT_BYTES = 16 * 2**30


def list_command(arguments: argparse.Namespace) -> int:
    functions = list_contents(arguments.file)
    for name, description in functions:
        print(f"{name:{max(len(name) for name, _ in functions)}}  {description}")
    if not functions:
        print(f"{arguments.file} holds no Green's function")
    return 0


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
        write_bytes(output, format_columns(z.real, _columns(values)), arguments.overwrite)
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
    size = 16 * points * sum(s.data.size // max(len(s.axis.points), 1) for s in blocks.items.values())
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


def _block_label(block: BlockName) -> str:
    return (
        ""
        if block is None
        else "_".join("_".join([block] if isinstance(block, str) else block).split()) + ":"
    )


def _columns(values: dict[BlockName, Array]) -> dict[str, Array]:
    """Re, Im and A of each diagonal entry; Re and Im of the others."""
    columns = {}
    for block, function in values.items():
        for index in np.ndindex(function.shape[1:]):
            entry = function[(slice(None), *index)]
            where = f"[{','.join(map(str, index))}]" if index else ""
            columns[f"{_block_label(block)}Re{where}"] = entry.real
            columns[f"{_block_label(block)}Im{where}"] = entry.imag
            if len(set(index)) < 2:
                columns[f"{_block_label(block)}A{where}"] = -entry.imag / np.pi
    return columns


def compare_command(arguments: argparse.Namespace) -> int:
    source = read_source(arguments)
    blocks, options, exact = source.blocks, fit_options(arguments, source), None
    check_line_and_plot(arguments, arguments.file)
    if arguments.output:
        check_distinct(arguments.output, arguments.file)
        if arguments.output.suffix.lower() not in TEXT_SUFFIXES:
            raise InputError("compare writes text; end the output's name in .txt or .dat")
        check_writable(arguments.output, arguments.overwrite)
    if arguments.exact:
        if arguments.eta is None or arguments.window:
            raise InputError(
                "--exact brings its own window but not its broadening; add --eta, and leave --window out"
            )
        omega, exact = read_real_function(arguments.file, arguments.exact)
        z = real_line((omega[0], omega[-1]), len(omega), arguments.eta)
    else:
        z = output_line(
            arguments, *([] if arguments.window else [fit_blocks(blocks, parse_options(options))])
        )
    comparison = compare_blocks(blocks, z, arguments.methods, exact, options)
    print(f"{comparison}\nread {arguments.file}: {source}")
    if arguments.output:
        spectra = {
            f"{_block_label(block)}{method}": spectral_diagonal(values).sum(axis=1)
            for method, by_name in comparison.values.items()
            for block, values in by_name.items()
        }
        write_bytes(arguments.output, format_columns(z.real, spectra), arguments.overwrite)
        print(f"wrote {arguments.output}")
    if arguments.plot:
        save_figure(comparison.plot(), arguments)
    return int(not set(comparison.rows) & set(comparison.values))
