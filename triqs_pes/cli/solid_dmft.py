"""`solid-dmft`: store real-frequency self-energies where solid_dmft's band plotter looks for them."""

import argparse
from functools import partial

from ..files.journal import Journal
from ..fitting.batches import fit_blocks
from ..inputs.options import check_count
from ..parallel.mpi import Ranks
from ..workflows.solid_dmft import describe_check, fit_self_energies, read_run, with_check
from .reporting import check_line_and_plot, save_figure, say, say_summary
from .sources import fit_options


def solid_dmft_command(arguments: argparse.Namespace, ranks: Ranks) -> int:
    file, output = arguments.file, arguments.output or arguments.file
    check_count("--last", arguments.last)
    run = read_run(file, arguments.iteration, arguments.last, with_moments=not arguments.no_moments)
    check_line_and_plot(arguments, file, output)
    run.check_output(output, arguments.overwrite)
    journal, fitter = Journal(output), partial(fit_blocks, workers=arguments.workers)
    fit = fit_self_energies(
        run, partial(fit_options, arguments), partial(fitter, journal=journal, ranks=ranks)
    )
    if not ranks.is_master:
        return 0

    window, eta = arguments.window, arguments.eta
    omega = fit.write(output, window=window, n_w=arguments.n_w, eta=eta, overwrite=arguments.overwrite)
    journal.remove()
    say(f"wrote {', '.join(run.keys(index)[0] for index in run.sigmas)} to {output}")
    for (index, source), sigma in zip(run.sigmas.items(), fit.sigma, strict=True):
        say(f"impurity {index}", *source.notes)
        say_summary(sigma, omega, eta)
    if not arguments.no_check:  # It comes after the write, because its sums over k may take long.
        fit = with_check(fit, fitter, bool(arguments.diagonal), arguments.workers)
        say(describe_check(fit))
    if arguments.plot:
        save_figure(fit.plot(window=window, eta=eta, bounds=arguments.bounds), arguments)
    return 0
