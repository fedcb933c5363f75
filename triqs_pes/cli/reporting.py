"""Tell the user about a result, in words and in a plot."""

import argparse
import io
import os
import sys
from pathlib import Path
from typing import Any, TextIO

from ..errors import InputError
from ..files.writing import check_distinct, check_writable, write_bytes
from ..numerics.linalg.hermitian import Array
from ..results.containers import AnyFit
from ..results.window import share_outside
from ..workflows.draws import describe_quasiparticle_weights
from ..workflows.plotting import new_figure
from ..workflows.spectra import all_fits, real_line


def say(*lines: object, stream: TextIO | None = None) -> None:
    """Print lines at once. If nobody reads them any more, as after `| head`, the command still goes on."""
    stream = stream or sys.stdout
    try:
        print(*lines, sep="\n", file=stream, flush=True)
    except OSError as fault:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())  # or Python would try again at exit
        if not isinstance(fault, BrokenPipeError) and stream is not sys.stderr:
            raise InputError(f"nothing more can be printed ({fault.strerror}); send it elsewhere") from None


def say_summary(fit: AnyFit, omega: Array, eta: float | None) -> None:
    """Call this after the result is written, because the error bars of Z need draws, which take long."""
    low, high = omega[0], omega[-1]
    broadening = "broadened only where the mesh is too coarse" if eta is None else f"with eta = {eta:.3g}"
    say(fit, f"{len(omega)} frequencies from {low:.4g} to {high:.4g}, {broadening}")
    if percent := int(100 * max(share_outside(member, low, high) for member in all_fits(fit))):
        say(f"up to {percent}% of the weight lies outside this window")
    for line in describe_quasiparticle_weights(fit):
        say(line)


def check_line_and_plot(arguments: argparse.Namespace, *inputs: Path) -> None:
    """Refuse now whatever would otherwise be refused after the fit."""
    line = real_line(arguments.window or (0, 1), arguments.n_w, arguments.eta)
    if getattr(arguments, "bounds", False) and not (arguments.plot and line[0].imag):
        raise InputError("--bounds shades a plot at a positive broadening; add --plot FILE and --eta")
    check_plot(arguments, *inputs)


def check_plot(arguments: argparse.Namespace, *inputs: Path) -> None:
    if (path := arguments.plot) is None:
        return
    if path.suffix[1:].lower() not in new_figure(1, 1)[0].canvas.get_supported_filetypes():
        raise InputError(f"cannot draw a {path.suffix!r} file; end the plot's name in .png, .pdf or .svg")
    check_distinct(path, *inputs)
    check_writable(path, arguments.overwrite)


def save_figure(figure: Any, arguments: argparse.Namespace) -> None:
    picture = io.BytesIO()
    figure.savefig(picture, format=arguments.plot.suffix[1:].lower())
    write_bytes(arguments.plot, picture.getvalue(), arguments.overwrite)
    say(f"drew {arguments.plot}")
