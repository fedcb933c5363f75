"""What a fit remembers beside its spectrum, and the format in which both are stored."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError
from ..numerics.linalg.hermitian import Array
from ..numerics.problem.axes import Axis
from ..numerics.problem.pole_sum import MatrixNoise, PoleSum
from ..numerics.problem.samples import Samples, with_binned_correlation
from ..numerics.uncertainty.posterior import Posterior
from ..sampled import IndexOrder
from .stored_posteriors import pack_posteriors, unpack_posteriors

FORMAT_VERSION = 4  # doc/stored_fits.rst lists what each version holds
FIRST_WITH_BINNED_CORRELATION = 4
PART_FIELDS = ("poles", "widths", "masses", "constant", "basis")
NOISE_FIELDS = ("sigma", "mixing", "pattern")


@dataclass(frozen=True, eq=False)
class Record:
    shape: tuple[int, ...]  # of one value: (), (d,) or (d, d)
    diagonal: (
        Samples  # the diagonal (n, d) of the data without any linear term, and the errors that were used
    )
    errors_given: bool
    kind: str
    has_constant: bool
    has_sum_rule: bool
    chi2: float
    reasons: tuple[str, ...]
    warnings: tuple[str, ...]
    has_slope: bool  # whether a linear term was fitted to the data, and left out
    posteriors: tuple[Posterior | None, ...] | None  # of each part; None if the fit cannot draw
    static_known: bool = False  # if so, the last part of the fit is that static part
    index_order: IndexOrder | None = None  # for data with four indices, whose `shape` is (d², d²)
    is_draw: bool = False  # not stored, since it only decides which doubts about Z become warnings


def check_version(stored: dict[str, Any]) -> None:
    version = stored.get("format_version")
    if not isinstance(version, int | np.integer) or version < 1:
        raise InputError("this is not a stored fit: it has no format version")
    if version > FORMAT_VERSION:
        raise InputError(
            f"this fit has format version {version}, and this triqs_pes reads versions up to "
            f"{FORMAT_VERSION}; upgrade triqs_pes"
        )


def pack(spectra: tuple[PoleSum, ...], record: Record) -> dict[str, Any]:
    """A fit as numbers, strings and arrays that are not empty, which every HDFArchive can hold."""
    axis = record.diagonal.axis

    noises = [spectrum.noise for spectrum in spectra if spectrum.noise is not None]

    def joined(owners: Sequence[PoleSum | MatrixNoise], name: str) -> Array | None:
        return np.concatenate([getattr(owner, name).ravel() for owner in owners]) if owners else None

    stored = {
        "format_version": FORMAT_VERSION,
        "statistic": "boson" if axis.boson else "fermion",
        "domain": axis.domain,
        "beta": float(axis.beta),
        "points": axis.points.astype(float),
        "data": record.diagonal.data,
        "error": record.diagonal.error,
        "correlation": record.diagonal.correlation,
        "rank": len(record.shape),
        "errors_given": int(record.errors_given),
        "kind": record.kind,
        "has_constant": int(record.has_constant),
        "has_sum_rule": int(record.has_sum_rule),
        "chi2": float(record.chi2),
        "reasons": "\n".join(record.reasons),
        "warnings": "\n".join(record.warnings),
        "parts": np.array([(len(s.poles), len(s.constant), s.sign, s.converged) for s in spectra], np.int64),
        "factored": np.flatnonzero([spectrum.is_factored for spectrum in spectra]),
        **{name: joined(spectra, name) for name in PART_FIELDS},
        **{f"noise_{name}": joined(noises, name) for name in NOISE_FIELDS},
        "damped": np.flatnonzero([spectrum.damping is not None for spectrum in spectra]),
        "damping": joined([spectrum for spectrum in spectra if spectrum.damping is not None], "damping"),
        "has_slope": int(record.has_slope),
        "static_known": int(record.static_known),
        "index_order": np.array(record.index_order or (), np.int64),
    }
    if record.posteriors is not None:
        stored |= pack_posteriors(record.posteriors)
    return {
        k: v for k, v in stored.items() if v is not None and np.size(v) and not (isinstance(v, str) and not v)
    }


def unpack(stored: dict[str, Any]) -> tuple[tuple[PoleSum, ...], Record]:
    check_version(stored)
    try:
        return _unpack(stored)
    except (KeyError, ValueError, TypeError, IndexError) as damage:
        raise InputError(f"the stored fit is damaged ({damage!r}); fit the data again") from damage


def _unpack(stored: dict[str, Any]) -> tuple[tuple[PoleSum, ...], Record]:
    axis = Axis(stored["domain"], stored["points"], stored["statistic"] == "boson", float(stored["beta"]))
    diagonal = Samples(axis, stored["data"], stored["error"], stored.get("correlation"))
    if stored["format_version"] < FIRST_WITH_BINNED_CORRELATION:
        diagonal = with_binned_correlation(diagonal)
    size = diagonal.size
    used: Counter[str] = Counter()

    def take(name: str, *shape: int) -> Any:
        start = used[name]
        used[name] += int(np.prod(shape))
        return np.asarray(stored.get(name, ()))[start : used[name]].reshape(shape)

    def part(index: int, count: int, rank: int, sign: int, converged: int) -> PoleSum:
        if index in stored.get("factored", ()):
            masses, sigma = take("masses", count, rank), take("noise_sigma", len(axis.points))
            noise = MatrixNoise(sigma, take("noise_mixing", rank, rank), take("noise_pattern", rank, rank))
        else:
            masses, noise = take("masses", count, rank, rank), None
        return PoleSum(
            take("poles", count),
            masses,
            take("widths", count, 2),
            bool(converged),
            take("constant", rank, rank),
            take("basis", size, rank),
            axis.boson,
            float(sign),
            noise,
            take("damping", rank, rank) if index in stored.get("damped", ()) else None,
        )

    spectra = tuple(part(index, *entry) for index, entry in enumerate(stored["parts"]))
    record = Record(
        (size,) * int(stored["rank"]),
        diagonal,
        bool(stored["errors_given"]),
        stored["kind"],
        bool(stored["has_constant"]),
        bool(stored["has_sum_rule"]),
        float(stored["chi2"]),
        tuple(stored.get("reasons", "").splitlines()),
        tuple(stored.get("warnings", "").splitlines()),
        bool(stored.get("has_slope", False)),
        unpack_posteriors(stored, spectra, axis),
        bool(stored.get("static_known", False)),
        tuple(map(int, stored.get("index_order", ()))) or None,
    )
    return spectra, record
