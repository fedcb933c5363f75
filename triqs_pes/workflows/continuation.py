"""The public functions on Gf, BlockGf and Block2Gf."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Literal, overload

from ..errors import InputError
from ..fitting.batches import errors_by_block, fit_blocks, for_block
from ..fitting.keywords import FitOptions, ProjectOptions, Unpack, parse, shows_options
from ..fitting.steps import projection
from ..inputs.options import check_choice, parse_options
from ..methods.registry import OURS, method_names, our_options, run_other
from ..methods.support import Continued
from ..numerics.problem.axes import Axis
from ..objects.building import build_blocks, build_gf, read_target
from ..objects.protocols import GfLike
from ..objects.reading import blocks_of, mesh_components, read_function, runs_of
from ..parallel.mpi import Ranks, together
from ..results.containers import AnyFit, BlockFit, by_block
from ..results.fit import Fit
from ..sampled import BlockName, Blocks, Sampled, label, naming


# A Gf on a product mesh gives a FitBatch, but its class does not show that. So the result may be Any.
@overload
def fit(  # type: ignore[overload-overlap]
    G: GfLike | Sequence[GfLike], *, workers: int = 1, comm: Any = None, **options: Unpack[FitOptions]
) -> Fit | Any: ...
@overload
def fit(G: object, *, workers: int = 1, comm: Any = None, **options: Unpack[FitOptions]) -> BlockFit: ...
@shows_options
def fit(G: object, *, workers: int = 1, comm: Any = None, **options: Unpack[FitOptions]) -> AnyFit:
    """Fit a causal function to a Green's function, or to the self-energy of a solver.

    No option is needed, and None stands for an option's default. For blocks, ``error``, ``moments``,
    ``norm``, ``constant``, ``static``, ``prior`` and ``start`` may be dicts by block name.

    Parameters
    ----------
    G
        A Gf, BlockGf or Block2Gf on Matsubara frequencies, imaginary times, Legendre orders or a DLR mesh,
        which may be one component of a product mesh such as (k, iω). Or a cthyb or CT-SEG solver, live or
        read from an archive: its Σ is fitted, with the moments that it measured unless Σ contradicts them.
        A list is taken as independent runs of one function, as with ``samples``.
    workers
        The number of processes that share the blocks and k-points.
    comm
        An MPI communicator whose ranks share them. With one, the call is collective.
    kind
        What the function is. ``"green"`` has no constant, and its weights add up to the identity.
        ``"self_energy"`` and ``"hybridization"`` have a constant and no sum rule. ``"susceptibility"`` is a
        bosonic response without a constant. The default, ``"auto"``, finds the kind from the data. A kind
        that you state is imposed, and a warning says if the data contradict it.
    spectrum
        ``"discrete"`` for sharp levels, or ``"continuous"`` for a smooth spectrum. The default, ``"auto"``,
        decides from the data.
    error
        The errors of the data, which are estimated by default. You can pass:

        * standard deviations ``√⟨|δG|²⟩``, as a number, one value for each point, an array shaped like the
          data, or a Gf. A complex value holds the error of the real part and that of the imaginary part.
        * a covariance between the n points, which holds for all entries of a matrix. It is ``(n, n)`` for
          ``⟨δG δG*⟩``, or ``(2n, 2n)`` for the real parts followed by the imaginary parts.

        An error may be zero at τ = 0 and β, and in an entry that is zero at all points. It then counts as
        the smallest of the other errors.
    degenerate
        Lists of blocks that are equal by symmetry, such as ``[["up", "down"]]``. Each list gets one fit and
        one draw. Its blocks count as runs, so their difference is a sample of the noise; if you pass
        ``error``, they are averaged instead. A warning says if they are not equal. Blocks with identical
        data share one fit unasked, unless you state different things of them. The ``moments`` of blocks
        that share a fit are averaged.
    moments
        The expansion at high frequency as TRIQS has it, such as ``S.Sigma_moments`` or ``S.G_moments``:
        ``(orders, d, d)``, from order 0. Order 0 is taken as ``constant`` and order 1 as ``norm``; higher
        orders are not used. Zero followed by the identity means a Green's function, unless you state
        another ``kind``.
    norm
        The sum of the weights, such as an inverse overlap or the first moment of a self-energy. It is a
        matrix, its diagonal, or a number that stands for that multiple of the identity. It is imposed, and
        a warning says if the data contradict it.
    constant
        The limit at infinite frequency, such as the Hartree term. It has the same forms as ``norm``, and is
        imposed in the same way. It makes the function a self-energy unless you state another kind, and
        cannot be combined with ``"green"`` or ``"susceptibility"``.
    static
        The static part of a bosonic function, if you know it, in the same forms and with the sign of
        :attr:`Fit.static`. It is imposed, and no other static part is fitted. A warning says if it is too
        large for the data. Pass ``static=0`` for a current correlator.
    prior
        A continuous spectrum that you expect, such as a DFT density of states: a pair ``(omega, A)``, a Gf
        on real frequencies, or an earlier fit. ``A`` is ``(m,)``, ``(m, d)`` or ``(m, d, d)``, and only its
        shape counts. Each orbital expects its own curve if ``d`` is that of the data, and else the trace. It
        competes with the other models of the spectrum, so a right one sharpens the result and a wrong one
        loses. The summary says which happened.
    symmetric
        ``True`` imposes an even spectrum: A(−ω) = A(ω) for fermions, and an odd Im χ(ω) for bosons. A
        warning says if the data contradict that. It lets you pass times from 0 to β/2 only.
    max_frequency
        Leave out the Matsubara frequencies beyond this energy, with their errors. Data in time or in
        Legendre coefficients cannot be cut.
    samples
        ``True`` says that the first axis of an array counts independent runs. Their mean is fitted, and
        their scatter gives the errors and their correlation, so you cannot pass ``error`` too. Runs that
        drift get a warning.
    diagonal
        ``True`` continues each diagonal entry by itself, and leaves the others zero.
    channel
        How the four indices of a response form two pairs, in TPRF's conventions: ``"particle-hole"``,
        ``"particle-particle"`` or ``"vertical"``. The default, ``"auto"``, takes the one that is causal.
    start
        An earlier fit of the same function, to start from. It saves time in a self-consistency loop.
    project
        ``False`` is the paper's ES variant, which estimates poles from the raw data. It implies a discrete
        spectrum, as do ``max_poles`` and ``solver="cvxpy"``.
    max_poles
        The largest number of poles in each block, or in each entry with ``diagonal=True``.
    solver
        ``"tuned"`` is our own solver and the default. ``"cvxpy"`` is the paper's algorithm.

    Returns
    -------
    Fit, BlockFit or FitBatch
        A :class:`Fit` for a Gf, and a :class:`BlockFit` for blocks or a solver. On a product mesh, a
        :class:`FitBatch` takes the place of each Fit.

    Raises
    ------
    InputError
        If the input cannot be continued. A doubt about the result is a :class:`FitWarning`.

    Examples
    --------
    >>> from triqs.gf import Gf, MeshImFreq, inverse, iOmega_n
    >>> G = Gf(mesh=MeshImFreq(20, "Fermion", 100), target_shape=[1, 1])
    >>> G = G << inverse(iOmega_n - 1)
    >>> fit = pes.fit(G, kind="green")
    >>> print(fit.spectrum, fit.poles.round(3))
    discrete [1.]
    """
    with together(comm) as ranks:
        return fit_blocks(read_function(G), parse_options(options), workers, ranks=ranks)


@overload
def continue_gf(
    G: object,
    mesh: Any,
    *,
    eta: float | None = None,
    method: Literal["pes", "es"] = "pes",
    workers: int = 1,
    comm: Any = None,
    **options: Unpack[FitOptions],
) -> Any: ...
@overload
def continue_gf(
    G: object,
    mesh: Any,
    *,
    eta: float | None = None,
    method: str,
    workers: int = 1,
    comm: Any = None,
    **options: Any,
) -> Any: ...
def continue_gf(
    G: Any,
    mesh: Any,
    *,
    eta: float | None = None,
    method: str = "pes",
    workers: int = 1,
    comm: Any = None,
    **options: Any,
) -> Any:
    """Continue ``G`` to a real mesh in one call: :func:`fit`, and then :meth:`Fit.to_gf`.

    Parameters
    ----------
    G, workers, comm
        As for :func:`fit`.
    mesh, eta
        As for :meth:`Fit.to_gf`. Without ``eta``, the methods of other packages are evaluated one step of
        the mesh above the real axis.
    method
        ``"pes"``, ``"es"``, ``"pade"``, ``"maxent"``, ``"nevanlinna"``, ``"caratheodory"``, or one that a
        plugin adds.
    **options
        ``kind``, ``spectrum``, ``error`` and the other options of :func:`fit`, or those of the method.

    Returns
    -------
    Gf, BlockGf or Block2Gf
        The same kind of container as ``G``, on ``mesh``.

    Examples
    --------
    >>> from triqs.gf import Gf, MeshImFreq, MeshReFreq, inverse, iOmega_n
    >>> G = Gf(mesh=MeshImFreq(20, "Fermion", 100), target_shape=[1, 1])
    >>> G = G << inverse(iOmega_n - 1)
    >>> G_w = pes.continue_gf(G, MeshReFreq((-2, 2), 401), eta=0.1)
    >>> print(G_w.data[300, 0, 0].imag.round(2))
    -10.0
    """
    with together(comm) as ranks:
        blocks = read_function(G)
        gfs = _continue(blocks, dict.fromkeys(blocks.items, mesh), eta, ranks, method, workers, **options)
    return build_blocks(Blocks(gfs, blocks.name))


def _continue(
    blocks: Blocks[Sampled],
    meshes: dict[BlockName, Any],
    eta: float | None,
    ranks: Ranks,
    /,
    method: str = "pes",
    workers: int = 1,
    **options: Any,
) -> dict[BlockName, Any]:
    check_choice("method", method, method_names())
    targets = {name: read_target(mesh, eta) for name, mesh in meshes.items()}
    if method in OURS:
        fits = by_block(fit_blocks(blocks, our_options(method, options), workers, ranks=ranks)).items
        return {name: block.to_gf(meshes[name], eta=eta) for name, block in fits.items()}
    gfs = {}
    for name, continued in continue_by_other(method, blocks, options).items():
        with naming(name):
            target = targets[name]
            if isinstance(target, Axis):
                raise InputError(f"method {method!r} continues only to real frequencies; pass such a mesh")
            gfs[name] = build_gf(meshes[name], continued(target))
    return gfs


def continue_by_other(
    method: str, blocks: Blocks[Sampled], options: dict[str, Any]
) -> dict[BlockName, Continued]:
    options = {**options, "error": errors_by_block(options.get("error"), blocks)}
    functions = {}
    for name, sampled in blocks.items.items():
        with naming(name):
            own = {key: for_block(key, value, name) for key, value in options.items()}
            if sampled.measured is not None and own.get("kind") in (None, "auto"):
                own["kind"] = "self_energy"
            functions[name] = run_other(method, sampled, own)
    return functions


@shows_options
def project(G: object, *, workers: int = 1, comm: Any = None, **options: Unpack[ProjectOptions]) -> Any:
    """The causal function closest to ``G``, on the same mesh: ``G`` without most of its noise.

    Parameters
    ----------
    G, workers, comm
        As for :func:`fit`, but not a solver.
    **options
        Those of :func:`fit`, except ``spectrum``, ``prior``, ``start``, ``project`` and ``max_poles``.

    Returns
    -------
    Gf, BlockGf or Block2Gf
        A new container like ``G``.

    Examples
    --------
    >>> from triqs.gf import Gf, MeshImFreq, inverse, iOmega_n
    >>> G = Gf(mesh=MeshImFreq(20, "Fermion", 100), target_shape=[1, 1])
    >>> G = G << inverse(iOmega_n - 1)
    >>> np.allclose(pes.project(G).data, G.data, atol=1e-4)
    True
    """
    with together(comm) as ranks:
        inputs, blocks = blocks_of(runs_of(G)[0]).items, read_function(G)
        parsed = parse(options, ProjectOptions)
        fits = by_block(fit_blocks(blocks, parsed, workers, projection(), ranks=ranks))
    gfs = {
        name: block.to_gf(_axis_mesh(inputs[name], blocks.items[name])) for name, block in fits.items.items()
    }
    return build_blocks(Blocks(gfs, blocks.name))


def set_from_pes(self: Any, G: Any, *, eta: float | None = None, comm: Any = None, **options: Any) -> None:
    """Fill this function with the PES continuation of ``G``. Takes the options of ``continue_gf``."""
    with together(comm) as ranks:
        targets, blocks = blocks_of(self).items, read_function(G)
        _check_fillable(targets, blocks)
        meshes = {name: _axis_mesh(target, blocks.items[name]) for name, target in targets.items()}
        results = _continue(blocks, meshes, eta, ranks, **options)
    for name, result in results.items():
        targets[name].data[...] = result.data


def _check_fillable(targets: dict[BlockName, Any], blocks: Blocks[Sampled]) -> None:
    if set(targets) != set(blocks.items):
        raise InputError(f"the blocks {list(blocks.items)} do not match {list(targets)}; give both the same")
    for name, source in blocks.items.items():
        position, product = _position(source), source.product
        wanted = list(targets[name].data.shape)
        given = list((source.data if product is None else product.unflatten(source.data)).shape)
        if (
            len(wanted) != len(given)
            or wanted[:position] + wanted[position + 1 :] != given[:position] + given[position + 1 :]
        ):
            raise InputError(
                f"{label(name)}the shape {given} cannot fill {wanted}; give both the same target shape"
            )
        meshes = mesh_components(targets[name])
        if tuple(meshes[:position] + meshes[position + 1 :]) != (() if product is None else product.meshes):
            raise InputError(f"{label(name)}the two functions have different k-meshes; give both the same")


def _position(source: Sampled) -> int:
    return 0 if source.product is None else source.product.position


def _axis_mesh(gf: Any, source: Sampled) -> Any:
    """The mesh of `gf`, or its component that stands where the source has its imaginary axis."""
    return mesh_components(gf)[_position(source)]
