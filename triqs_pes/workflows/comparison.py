"""Run several continuators on one input, and measure them alike."""

import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import FitWarning, InputError
from ..fitting.batches import fit_blocks
from ..fitting.keywords import FitOptions, Unpack, shows_options
from ..inputs.options import Options, check_choice, parse_options
from ..inputs.validation import make_samples
from ..methods.registry import OURS, SHARED_OPTIONS, method_names, our_options
from ..numerics.linalg.hermitian import Array, traces
from ..numerics.problem.axes import Axis
from ..objects.building import read_target
from ..objects.reading import blocks_of, read_function
from ..results.containers import by_block
from ..sampled import BlockName, Blocks, Sampled, naming
from .continuation import continue_by_other
from .misfit import Misfit
from .plotting import new_figure, plain
from .spectra import spectral_diagonal, spectral_distance, spectral_matrix

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PROJECTED = "project+"
COLUMNS = {"misfit": ".3g", "acausality": ".1e", "weight": ".4f", "seconds": ".2f", "error": ".4f"}


@dataclass(frozen=True, eq=False)
class Comparison:
    """What :func:`compare` found. Print it for the table.

    Each row has these entries, which are None where they do not apply.

    ``misfit``
        The root mean square of data minus result, in units of the errors, which are those of a PES fit. It is
        near 1 for a result that fits the data but not their noise. It covers the diagonal entries, at up to
        60 frequencies spread evenly in the logarithm.
    ``acausality``
        The most negative eigenvalue of A(ω), divided by the largest. It is not given for bosons.
    ``weight``
        The integral of A(ω) over the window, for each orbital on average.
    ``seconds``
        The time that the method took.
    ``error``
        The integral of the distance from the exact spectral matrix, relative to that of the exact one.
    ``note``
        The first warning, or why the method failed.
    """

    omega: Array  #: The real frequencies.
    rows: dict[str, dict[str, Any]] = field(default_factory=dict)  #: The row of each method.
    #: The values of each method that succeeded, by block name, which is None for a lone Gf.
    values: dict[str, dict[BlockName, Array]] = field(default_factory=dict)

    def __str__(self) -> str:
        columns = {k: v for k, v in COLUMNS.items() if k != "error" or "exact" in self.values}
        width = max(map(len, [*self.rows, "method"]))
        lines = [f"{'method':{width}}" + "".join(f"{name:>12}" for name in columns)]
        for method, row in self.rows.items():
            cells = [
                f"{'-' if row[name] is None else format(row[name], form):>12}"
                for name, form in columns.items()
            ]
            figures = "".join(cells) if method in self.values else ""
            lines.append(f"{method:{width}}{figures}  {row['note'] or ''}".rstrip())
        return "\n".join(lines)

    def plot(self) -> "Figure":
        """A matplotlib Figure that overlays the methods' traces of A(ω), block by block."""
        names = list(next(iter(self.values.values()), [None]))
        figure, axes = new_figure(len(names), 1)
        figure.set_figwidth(9)
        for (axis,), name in zip(axes, names, strict=True):
            curves = {
                method: spectral_diagonal(blocks[name]).sum(axis=1) for method, blocks in self.values.items()
            }
            for method, curve in curves.items():
                style = {"color": "k", "linestyle": ":"} if method == "exact" else {}
                axis.plot(self.omega, curve, label=method, **style)
            # One method's wild result must not flatten all the others.
            if curves and (top := 2 * np.median([np.abs(curve).max() for curve in curves.values()])):
                axis.set_ylim(max(axis.get_ylim()[0], -top), min(axis.get_ylim()[1], top))
                axis.legend(fontsize="small")
            axis.set(xlabel="ω", ylabel="A(ω)", title=plain(name))
        return figure


@shows_options
def compare(
    G: Any,
    mesh: Any,
    *,
    eta: float | None = None,
    methods: Sequence[str] | None = None,
    exact: Any = None,
    **options: Unpack[FitOptions],
) -> Comparison:
    """Continue ``G`` to ``mesh`` + i ``eta`` by each method. A failure is a row of the table.

    Parameters
    ----------
    G : Gf, BlockGf or Block2Gf
        The data, on an imaginary-axis mesh.
    mesh : mesh of real frequencies
        Where the results are evaluated.
    eta : float, optional
        The broadening, which is the same for all methods. The default is one step of the mesh.
    methods : list of str, optional
        Names that :func:`continue_gf` takes, with ``"project+"`` in front for our projection first. The
        default is all.
    exact : like G, optional
        The true function, on ``mesh`` and with the same ``eta``.
    **options
        The options of :func:`fit`. Other methods get those that :doc:`methods` lists.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> from triqs.gf import Gf, MeshImFreq, MeshReFreq, inverse, iOmega_n
    >>> G = Gf(mesh=MeshImFreq(20, "Fermion", 100), target_shape=[1, 1])
    >>> G = G << inverse(iOmega_n - 1)
    >>> result = pes.compare(G, MeshReFreq((-3, 3), 301), eta=0.1, methods=["pes", "pade"])
    >>> list(result.rows)
    ['pes', 'pade']
    """
    z = read_target(mesh, eta)
    if isinstance(z, Axis):
        raise InputError("methods are compared on real frequencies; pass such a mesh")
    answer = (
        None if exact is None else {name: np.asarray(gf.data) for name, gf in blocks_of(exact).items.items()}
    )
    return compare_blocks(read_function(G), z, methods, answer, dict(options))


def compare_blocks(
    blocks: Blocks[Sampled],
    z: Array,
    methods: Sequence[str] | None,
    exact: dict[BlockName, Array] | None,
    options: dict[str, Any],
) -> Comparison:
    if methods is None:
        methods = [*method_names(), PROJECTED + "nevanlinna", PROJECTED + "caratheodory"]
    methods = [methods] if isinstance(methods, str) else methods
    for method in methods:
        check_choice("method", method.removeprefix(PROJECTED), method_names())
    parsed = parse_options(options)
    for name, sampled in blocks.items.items():  # bad input is refused at once, and not listed as a failure
        with naming(name):
            if sampled.product is not None:
                raise InputError("methods are compared on one k-point; pick one")
            make_samples(
                sampled.axis,
                sampled.data,
                Options(diagonal=parsed.diagonal, max_frequency=parsed.max_frequency),
            )
            if exact is not None and np.shape(exact.get(name, ())) != (len(z), *sampled.data.shape[1:]):
                raise InputError(
                    "exact has other blocks, shapes or frequencies than the result; pass one that matches"
                )
    comparison, yardstick = Comparison(z.real), Misfit(blocks, parsed)
    for method in methods:
        row = comparison.rows[method] = dict.fromkeys([*COLUMNS, "note"])
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", FitWarning)
                values, measures = _measure(method, blocks, z, options, yardstick)
        except Exception as failure:  # other packages raise whatever they like
            row["note"] = "failed: " + " ".join(
                (str(failure) if isinstance(failure, InputError) else repr(failure)).split()
            )
            continue
        comparison.values[method] = values
        row.update(measures, note=next((str(w.message) for w in caught if w.category is FitWarning), None))
        if exact is not None:
            row["error"] = spectral_distance(values.values(), (exact[name] for name in values))
    if exact is not None:
        comparison.values["exact"] = exact
    return comparison


def _measure(
    method: str, blocks: Blocks[Sampled], z: Array, options: dict[str, Any], yardstick: Misfit
) -> tuple[dict[BlockName, Array], dict[str, Any]]:
    name = method.removeprefix(PROJECTED)
    options = {**options, "project": True} if name != method else options
    if name == "es":  # which fits poles, and so has no use for an expected continuum
        options = {**options, "prior": None}
    start = time.perf_counter()
    if name in OURS:
        functions = dict[BlockName, Any](by_block(fit_blocks(blocks, our_options(name, options))).items)
    else:
        functions = continue_by_other(name, blocks, {k: v for k, v in options.items() if k in SHARED_OPTIONS})
    values = {block: function(z) for block, function in functions.items()}
    seconds = time.perf_counter() - start

    spectra = [spectral_matrix(block) for block in values.values()]
    levels = np.concatenate([np.linalg.eigvalsh(spectrum).ravel() for spectrum in spectra])
    total = np.sum([traces(spectrum) for spectrum in spectra], axis=0)
    boson = any(sampled.axis.boson for sampled in blocks.items.values())
    return values, {
        "seconds": seconds,
        "misfit": yardstick.of(functions, is_reference=method == "pes"),
        # At finite eta, a bosonic spectrum need not have the sign of ω.
        "acausality": None
        if boson
        else float(max(0.0, -levels.min()) / max(np.abs(levels).max(), np.finfo(float).tiny)),
        "weight": float((total[1:] + total[:-1]) @ np.diff(z.real) / 2 / sum(s.shape[1] for s in spectra)),
    }
