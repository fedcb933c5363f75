"""Fits in and out of archives, without TRIQS."""

from __future__ import annotations

from os import PathLike
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files.archive import blocks_group, gf_group, list_functions, real_mesh
from ..files.archive.hdf5 import RawGroup, find, format_of, open_archive, read_value
from ..files.writing import write_archive
from ..numerics.linalg.hermitian import Array
from ..results.access import on_real_axis, product_of
from ..results.containers import STORED_CLASSES, AnyFit, by_block, distinct_blocks


def save_fit(fit: AnyFit, path: str | PathLike[str], key: str = "fit", *, overwrite: bool = False) -> None:
    """Store a fit as ``archive[key] = fit`` would, but without TRIQS. A failed write changes nothing.

    Parameters
    ----------
    fit
        A :class:`Fit`, :class:`BlockFit` or :class:`FitBatch`.
    path
        An HDF5 archive, which is made if there is none.
    key
        The path of the fit within the archive.
    overwrite
        Whether to replace what is already stored under that key.

    Examples
    --------
    >>> iw = 1j * np.pi / 20 * (2 * np.arange(100) + 1)
    >>> pes.save_fit(pes.fit_array(iw, 1 / (iw - 1)), "results.h5", "G")
    """
    if not isinstance(fit, STORED_CLASSES):
        raise InputError(f"expected a fit, but got a {type(fit).__name__}")
    for block in by_block(fit).items.values():
        meshes = product.meshes if (product := product_of(block)) else ()
        if not all(isinstance(mesh, RawGroup) for mesh in meshes):
            raise InputError("this fit holds a TRIQS mesh; store it with HDFArchive")
    write_archive(Path(path), {key: fit}, overwrite)


def load_fit(path: str | PathLike[str], key: str = "fit") -> Any:
    """Read a fit that :func:`save_fit`, the command line or an ``HDFArchive`` has stored.

    Parameters
    ----------
    path
        An HDF5 archive.
    key
        The path of the fit within the archive.

    Returns
    -------
    Fit, BlockFit or FitBatch
        Whichever was stored.

    Examples
    --------
    >>> iw = 1j * np.pi / 20 * (2 * np.arange(100) + 1)
    >>> pes.save_fit(pes.fit_array(iw, 1 / (iw - 1)), "level.h5")
    >>> pes.load_fit("level.h5").poles.round(3)
    array([1.])
    """
    fits = [name for name, description in list_functions(Path(path)) if description == "stored fit"]
    with open_archive(Path(path)) as archive:
        node = find(archive, key, fits)
        if format_of(node) not in [cls._hdf5_format_ for cls in STORED_CLASSES]:
            raise InputError(f"{key!r} is not a stored fit; {path} has {fits or 'none'}")
        return read_value(node, STORED_CLASSES)


def real_frequency_group(fit: AnyFit, omega: Array, eta: float | None) -> RawGroup:
    """The fit on a uniform real mesh, as HDFArchive stores the Gf, BlockGf or Block2Gf of `to_gf`."""
    gfs = {}
    for names, block in distinct_blocks(fit):
        gfs.update(
            dict.fromkeys(
                names, gf_group(real_mesh(omega), on_real_axis(block, omega, eta), product_of(block))
            )
        )
    return blocks_group({name: gfs[name] for name in by_block(fit).items})
