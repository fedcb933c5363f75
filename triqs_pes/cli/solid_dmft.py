"""`solid-dmft`: store real-frequency self-energies where solid_dmft's band plotter looks."""

import argparse
import re
import warnings
from pathlib import Path

from ..errors import FitWarning, InputError
from ..files.archive import list_functions, read_function
from ..files.journal import Journal
from ..files.writing import check_writable, write_archive
from ..fitting.batches import fit_blocks
from ..fitting.options import parse_options
from ..parallel.mpi import Ranks
from ..results.containers import BlockFit, by_block
from ..sampled import Blocks
from ..workflows.plotting import plot
from ..workflows.spectra import all_fits, common_window, real_line
from ..workflows.storing import real_frequency_group
from .shared import check_line_and_plot, describe, fit_options, save_figure

LEAST_REACH = 10.0  # solid_dmft works in eV, and its plotter cannot look beyond the window


def solid_dmft_command(arguments: argparse.Namespace, ranks: Ranks) -> int:
    file, output = arguments.file, arguments.output or arguments.file
    group = "DMFT_results/" + ("last_iter" if arguments.iteration is None else f"it_{arguments.iteration}")
    impurities = _impurities(file, group)
    sources = [read_function(file, f"{group}/Sigma_freq_{i}") for i in impurities]
    options = parse_options({**fit_options(arguments), "kind": arguments.kind or "self_energy"})
    # solid_dmft takes any key with "Sigma_freq_" in it for another impurity.
    keys = [(f"{group}/Sigma_Refreq_{i}", f"{group}/Sigma_pes_fit_{i}") for i in impurities]
    check_line_and_plot(arguments, file, output)
    copy_of = None if output.exists() and output.samefile(file) else file
    check_writable(output, arguments.overwrite, None if copy_of else [key for pair in keys for key in pair])
    fits, journal = [], Journal(output)
    for index, source in zip(impurities, sources, strict=True):
        try:
            fits.append(fit_blocks(source, options, arguments.workers, journal=journal, ranks=ranks))
        except InputError as fault:
            raise InputError(f"impurity {index}, {fault}") from None
    if not ranks.is_master:
        return 0

    # One mesh for all, because SumkDFT has only one.
    low, high = common_window(member for fit in fits for member in all_fits(fit))
    window = arguments.window or (min(low, -LEAST_REACH), max(high, LEAST_REACH))
    z = real_line(window, arguments.n_w, arguments.eta)
    results: dict[str, object] = {}
    for index, fit, (function_key, fit_key) in zip(impurities, fits, keys, strict=True):
        print(f"impurity {index}\n{describe(fit, z)}")
        results |= {function_key: real_frequency_group(fit, z), fit_key: fit}
    write_archive(output, results, arguments.overwrite, copy_of)
    journal.remove()
    print(f"wrote {', '.join(key for key, _ in keys)} to {output}")
    for name, _ in list_functions(file):
        if re.fullmatch(rf"{group}/Sigma_maxent_\d+", name):
            message = (
                f"solid_dmft's band plotter prefers {name}, which hides this result; rename or delete it"
            )
            warnings.warn(message, FitWarning, stacklevel=1)
    if arguments.plot:
        blocks = {
            f"{i}: {name}": part
            for i, fit in zip(impurities, fits, strict=True)
            for name, part in by_block(fit).items.items()
        }
        save_figure(
            plot(
                BlockFit(Blocks(dict(blocks.items()))), window=window, eta=z[0].imag, bounds=arguments.bounds
            ),
            arguments,
        )
    return 0


def _impurities(file: Path, group: str) -> list[int]:
    matches = [
        re.fullmatch(r"(DMFT_results/[^/]+)/Sigma_freq_(\d+)", name) for name, _ in list_functions(file)
    ]
    found = sorted(int(match[2]) for match in matches if match and match[1] == group)
    if not found:
        others = sorted({match[1] for match in matches if match})
        remedy = f"it has self-energies in {', '.join(others)}" if others else "pass an archive of solid_dmft"
        raise InputError(f"{file} has no {group}/Sigma_freq_0; {remedy}")
    return found
