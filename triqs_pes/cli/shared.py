"""The parts that several commands have: reading the input, and reporting the result."""

import argparse
import io
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files.reading import read_errors, read_file
from ..files.source import Source, Stated
from ..files.writing import check_writable, write_bytes
from ..inputs.validation import check_size, read_beta
from ..numerics.linalg.hermitian import Array
from ..results.containers import AnyFit
from ..results.window import share_outside
from ..workflows.draws import describe_quasiparticle_weights
from ..workflows.plotting import new_figure
from ..workflows.spectra import all_fits, common_window, real_line
from .arguments import FIT_FLAGS

NOTABLE_SHARE = 0.01  # of the weight; less would be printed as 0%
DOTS_PER_INCH = 130  # sharp on a screen


def stated_flags(arguments: argparse.Namespace) -> Stated:
    beta = None if arguments.beta is None else read_beta(arguments.beta)
    return Stated(arguments.domain, beta, arguments.statistic, arguments.columns)


def read_source(arguments: argparse.Namespace) -> Source:
    check = partial(check_size, diagonal=arguments.diagonal)
    return read_file(arguments.file, arguments.path, stated_flags(arguments), arguments.overlap, check)


def fit_options(arguments: argparse.Namespace, source: Source | None = None) -> dict[str, Any]:
    """The flags, and in their absence what the file says."""
    options = {name: getattr(arguments, name) for name in FIT_FLAGS}
    if arguments.error is not None:
        try:
            options["error"] = float(arguments.error)
        except ValueError:
            options["error"] = read_errors(arguments.file, arguments.error)
    if source is not None and options["kind"] in (None, source.kind):
        options["kind"] = source.kind
        options["norm"] = source.norm if options["norm"] is None else options["norm"]
    return options


def check_line_and_plot(arguments: argparse.Namespace, *inputs: Path) -> None:
    """Refuse now whatever would otherwise be refused after the fit."""
    line = real_line(arguments.window or (0, 1), arguments.n_w, arguments.eta)
    if getattr(arguments, "bounds", False) and not (arguments.plot and line[0].imag):
        raise InputError("--bounds shades a plot at a positive broadening; add --plot FILE and --eta")
    check_plot(arguments, *inputs)


def check_plot(arguments: argparse.Namespace, *inputs: Path) -> None:
    if arguments.plot is None:
        return
    formats = new_figure(1, 1)[0].canvas.get_supported_filetypes()
    if arguments.plot.suffix[1:].lower() not in formats:
        raise InputError(
            f"cannot draw a {arguments.plot.suffix!r} file; end the plot's name in .png, .pdf or .svg"
        )
    check_distinct(arguments.plot, *inputs)
    check_writable(arguments.plot, arguments.overwrite)


def check_distinct(output: Path, *inputs: Path) -> None:
    if any(output.resolve() == path.resolve() for path in inputs):
        raise InputError(f"writing {output} would destroy a file that this command uses; choose another name")


def output_line(arguments: argparse.Namespace, *fits: AnyFit) -> Array:
    window = arguments.window or common_window(member for fit in fits for member in all_fits(fit))
    return real_line(window, arguments.n_w, arguments.eta)


def describe(fit: AnyFit, z: Array) -> str:
    low, high = z[0].real, z[-1].real
    lines = [str(fit), *describe_quasiparticle_weights(fit)]
    lines.append(f"{len(z)} frequencies from {low:.4g} to {high:.4g}, with eta = {z[0].imag:.3g}")
    outside = max(share_outside(member, low, high) for member in all_fits(fit))
    if outside > NOTABLE_SHARE:
        lines.append(f"up to {outside:.0%} of the weight lies outside this window")
    return "\n".join(lines)


def save_figure(figure: Any, arguments: argparse.Namespace) -> None:
    picture = io.BytesIO()
    figure.savefig(picture, format=arguments.plot.suffix[1:].lower(), dpi=DOTS_PER_INCH)
    write_bytes(arguments.plot, picture.getvalue(), arguments.overwrite)
    print(f"drew {arguments.plot}")
