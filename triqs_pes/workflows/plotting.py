"""Figures. They are built without pyplot, so they need no display and leave no global state."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ..errors import InputError
from ..numerics.linalg.hermitian import Array
from ..results.containers import STORED_CLASSES, AnyFit, FitBatch, by_block, distinct_blocks
from ..results.fit import Fit
from ..sampled import BlockName, joined_names
from .panels import Curves, draw_chi2, draw_map, draw_residual
from .spectra import DEFAULT_POINTS, all_fits, common_window, real_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def new_figure(rows: int, columns: int) -> tuple[Any, Any]:
    try:
        from matplotlib.figure import Figure
    except ModuleNotFoundError:
        raise InputError("plots need matplotlib; install it, or triqs_pes[plot]") from None
    figure = Figure(figsize=(5.5 * columns, 3 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def plain(name: Any) -> str:
    """A block's name as text that matplotlib will not take for mathematics."""
    return "" if name is None else str(name).replace("$", r"\$")


def check_axes(ax: Any) -> None:
    if not hasattr(ax, "fill_between"):
        raise InputError(f"ax is a {type(ax).__name__}; pass one matplotlib Axes")


def plot(
    fit: AnyFit | Sequence[AnyFit] | Mapping[Any, AnyFit],
    *,
    window: tuple[float, float] | None = None,
    eta: float | None = None,
    bounds: bool = False,
    ax: "Axes | None" = None,
) -> "Figure":
    """Draw the spectrum of each block with its error band, and its residual beside the noise.

    A self-energy also gets its real part, and the data against the fit. The pole of a Mott insulator may
    leave the panel, so that the bands show. Degenerate blocks are drawn once.
    The shaded band holds 90% of the draws (:meth:`Fit.draw`). A large matrix has none, because each of its
    draws costs a whole fit. A batch is drawn as a map of the trace of A(k, ω), or of S(q, ω) for bosons.

    Parameters
    ----------
    fit : Fit, BlockFit or FitBatch, or a list or dict of the first two
        A list or dict is a scan. Its fits are laid over each other, block by block and as traces, and the
        keys of a dict label them.
    window : (float, float), optional
        The range of ω. By default it is wherever the spectra are.
    eta : float, optional
        The broadening. The default is 1/2000 of the window.
    bounds : bool
        Also shade :meth:`Fit.bounds`, more faintly. Choose an ``eta`` as wide as the features in question.
    ax : matplotlib Axes, optional
        Draw only the spectra, and all of them on these axes.

    Returns
    -------
    matplotlib Figure
        A new one, or that of ``ax``.

    Examples
    --------
    >>> iw = 1j * np.pi / 20 * (2 * np.arange(100) + 1)
    >>> scan = {f"U = {U}": pes.fit_array(iw, iw / (iw**2 - U**2 / 4)) for U in (2, 4)}
    >>> pes.plot(scan, eta=0.1).savefig("atom.png")
    """
    scan = _as_scan(fit)
    if window is None:
        window = common_window(member for one in scan.values() for member in all_fits(one))
    z = real_line(window, DEFAULT_POINTS, eta)
    if ax is not None:
        check_axes(ax)
        _draw_spectra(ax, scan, z, bounds)
        return ax.figure
    if not isinstance(fit, STORED_CLASSES):
        return _plot_scan(scan, z, bounds)
    figure, axes = new_figure(row_count(fit), 2)
    draw_blocks(iter(axes), fit, z, bounds)
    return figure


def _as_scan(fit: Any) -> dict[Any, AnyFit]:
    """Each fit under its label. A lone one has the label None."""
    if isinstance(fit, STORED_CLASSES):
        return {None: fit}
    scan = (
        dict(fit)
        if isinstance(fit, Mapping)
        else dict(enumerate(fit if isinstance(fit, list | tuple) else [fit]))
    )
    if not scan:
        raise InputError("there is no fit to plot; pass at least one")
    for member in scan.values():
        if not isinstance(member, STORED_CLASSES):
            raise InputError(f"expected a fit, but got a {type(member).__name__}; pass the result of `fit`")
        if any(isinstance(block, FitBatch) for block in by_block(member).items.values()):
            raise InputError("a batch is drawn as a map, which cannot be laid over others; plot it alone")
    return scan


def _is_self_energy(block: Fit | FitBatch) -> bool:
    return isinstance(block, Fit) and block.kind == "self_energy"


def _set_title(axis: Any, names: Sequence[BlockName], z: Array, start: str = "") -> None:
    axis.set_title(f"{start}{plain(joined_names(names))}  η = {z[0].imag:.2g}".strip(), loc="left")


def row_count(fit: AnyFit) -> int:
    return sum(1 + _is_self_energy(block) for _, block in distinct_blocks(fit))


def draw_blocks(rows: Iterator[Any], fit: AnyFit, z: Array, bounds: bool, start: str = "") -> None:
    """Fill the next `row_count` pairs of axes: real frequencies on the left, and the data on the right."""
    for names, block in distinct_blocks(fit):
        left, right = next(rows)
        _set_title(left, names, z, start)
        if isinstance(block, FitBatch):
            draw_map(left, block, z)
            draw_chi2(right, block)
            continue
        curves = Curves(block, z)
        curves.draw_spectrum(left, bounds)
        draw_residual(right, block)
        if _is_self_energy(block):
            left, right = next(rows)
            curves.draw_real_part(left)
            curves.draw_data(right)


def _plot_scan(scan: dict[Any, AnyFit], z: Array, bounds: bool) -> Any:
    """A row for each block. Blocks share one if they are degenerate in every fit."""
    blocks: dict[Any, dict[BlockName, Any]] = {key: by_block(fit).items for key, fit in scan.items()}
    rows: dict[tuple[int, ...], list[BlockName]] = {}
    for name in dict.fromkeys(name for own in blocks.values() for name in own):
        rows.setdefault(tuple(id(own.get(name)) for own in blocks.values()), []).append(name)
    has_real_part = all(_is_self_energy(block) for own in blocks.values() for block in own.values())
    figure, axes = new_figure(len(rows), 1 + has_real_part)
    for panels, names in zip(axes, rows.values(), strict=True):
        _set_title(panels[0], names, z)
        for key, own in blocks.items():
            if names[0] in own:
                curves = Curves(own[names[0]], z, plain(key), as_trace=True)
                curves.draw_spectrum(panels[0], bounds)
                if has_real_part:
                    curves.draw_real_part(panels[1])
    return figure


def _draw_spectra(axis: Any, scan: dict[Any, AnyFit], z: Array, bounds: bool) -> None:
    for key, fit in scan.items():
        blocks = distinct_blocks(fit)
        for names, block in blocks:
            if isinstance(block, Fit):
                label = f"{plain(key)} {plain(joined_names(names)) * (len(blocks) > 1)}".strip()
                Curves(block, z, label, as_trace=key is not None).draw_spectrum(axis, bounds)
            elif len(blocks) == 1:
                draw_map(axis, block, z)
            else:
                raise InputError("each block of a batch needs axes of its own; pass one block, as fit[name]")
