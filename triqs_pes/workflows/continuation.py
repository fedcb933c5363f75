"""The public functions on Gf, BlockGf and Block2Gf."""

from typing import Any

from ..errors import InputError
from ..fitting.batches import errors_by_block, fit_blocks, for_block
from ..fitting.steps import NOT_FOR_PROJECTION, projection
from ..inputs.options import check_choice, parse_options
from ..methods.registry import OURS, method_names, our_options, run_other
from ..methods.support import Continued
from ..numerics.problem.axes import Axis
from ..objects.building import build_blocks, build_gf, read_target
from ..objects.reading import blocks_of, mesh_components, read_function, runs_of
from ..parallel.mpi import Ranks, together
from ..results.containers import by_block
from ..sampled import BlockName, Blocks, Sampled, label, naming


def fit(G: Any, *, workers: int = 1, comm: Any = None, **options: Any) -> Any:
    """Fit a causal function to a Gf, BlockGf or Block2Gf on an imaginary-axis mesh.

    The result is a :class:`Fit`, or a :class:`BlockFit` for blocks. On a product mesh such as (k, iω),
    a :class:`FitBatch` takes the place of each Fit. Here and in the other functions, a list of Green's
    functions is taken as independent runs of one. See :ref:`options`, and :doc:`clusters` for
    ``workers`` and ``comm``.
    """
    with together(comm) as ranks:
        return fit_blocks(read_function(G), parse_options(options), workers, ranks=ranks)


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
    """Continue ``G`` to ``mesh`` + i ``eta``, and return the same kind of container.

    ``eta`` is one step of the mesh by default. See :ref:`options`, and :doc:`methods` for ``method``.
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
            functions[name] = run_other(
                method, sampled, {k: for_block(k, v, name) for k, v in options.items()}
            )
    return functions


def project(G: Any, *, workers: int = 1, comm: Any = None, **options: Any) -> Any:
    """The causal function closest to ``G``, on the same mesh: ``G`` without its noise."""
    with together(comm) as ranks:
        blocks, inputs = read_function(G), blocks_of(runs_of(G)[0]).items
        parsed = parse_options(options, NOT_FOR_PROJECTION)
        fits = by_block(fit_blocks(blocks, parsed, workers, projection(), ranks=ranks))
    gfs = {
        name: block.to_gf(_axis_mesh(inputs[name], blocks.items[name])) for name, block in fits.items.items()
    }
    return build_blocks(Blocks(gfs, blocks.name))


def set_from_pes(self: Any, G: Any, *, eta: float | None = None, comm: Any = None, **options: Any) -> None:
    """Fill this function with the PES continuation of ``G``. Takes the options of ``continue_gf``."""
    with together(comm) as ranks:
        targets, blocks = blocks_of(self).items, read_function(G)
        _check_fillable(targets, G, blocks)
        meshes = {name: _axis_mesh(target, blocks.items[name]) for name, target in targets.items()}
        results = _continue(blocks, meshes, eta, ranks, **options)
    for name, result in results.items():
        targets[name].data[...] = result.data


def _check_fillable(targets: dict[BlockName, Any], G: Any, blocks: Blocks[Sampled]) -> None:
    if set(targets) != set(blocks.items):
        raise InputError(f"the blocks {list(blocks.items)} do not match {list(targets)}; give both the same")
    for name, source in blocks_of(runs_of(G)[0]).items.items():
        position = _position(blocks.items[name])
        wanted, given = (list(gf.data.shape) for gf in (targets[name], source))
        if (
            len(wanted) != len(given)
            or wanted[:position] + wanted[position + 1 :] != given[:position] + given[position + 1 :]
        ):
            raise InputError(
                f"{label(name)}the shape {given} cannot fill {wanted}; give both the same target shape"
            )


def _position(source: Sampled) -> int:
    return 0 if source.product is None else source.product.position


def _axis_mesh(gf: Any, source: Sampled) -> Any:
    """The mesh of `gf`, or its component that stands where the source has its imaginary axis."""
    return mesh_components(gf)[_position(source)]
