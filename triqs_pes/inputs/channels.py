"""Find the channel of a response with four indices: the way to pair them that makes it causal."""

from functools import cache

import numpy as np

from ..errors import InputError
from ..numerics.linalg.hermitian import Array, dagger, hermitian_part, positive_part
from ..numerics.problem.axes import FINE_POINTS_PER_E_FOLD, Axis, log_grid
from ..numerics.problem.conventions import SINGLE_PRECISION
from ..sampled import IndexOrder, to_pairs

# Which of χ[a, b, c, d] make the row, and which the column. Any other order is one of these six, with
# the pairs renumbered or the matrix transposed. Of several that are causal, the first is taken.
ORDERS: dict[IndexOrder, str] = {
    (0, 1, 3, 2): "as in TPRF's particle-hole channel",
    (0, 3, 1, 2): "as in TPRF's vertical particle-hole channel",
    (0, 2, 1, 3): "as in TPRF's particle-particle channel",
    (0, 1, 2, 3): "which makes the data causal",
    (0, 3, 2, 1): "which makes the data causal",
    (0, 2, 3, 1): "which makes the data causal",
}
CHANNELS = dict(zip(("particle-hole", "vertical", "particle-particle"), ORDERS, strict=False))
ACAUSAL_SHARE = 0.1  # of the signal; a cut sum over fermionic frequencies leaves a few percent
PICK_POINTS = (3, 10)  # the fewest and the most frequencies of a Pick matrix
PICK_ROWS = 400  # A large response gets fewer frequencies, so that its Pick matrix is about this large.
TRANSFORMED_POINTS = 200  # This many times are enough for the transform to frequencies.
ROUNDING = 1e-9  # of the largest value; a smaller violation of causality counts as none
TIE = 2.0  # Noise alone makes the violations of two causal orders differ by less than this factor.
CONTRADICTED = 10.0  # A stated order gets a warning if its violation is this many times another's.


def choose_order(axis: Axis, data: Array, channel: str) -> tuple[IndexOrder, tuple[str, ...]]:
    """The stated order, or else the first that is as causal as any. And any doubt about it."""
    stated = CHANNELS.get(channel)
    if not data.any():
        return stated or next(iter(ORDERS)), ()
    data = data / np.abs(data).max()
    plausible, (nu, values) = _plausible_orders(axis, data), _at_few_frequencies(axis, data)

    @cache
    def violation(order: IndexOrder) -> float:
        return max(_pick_violation(nu, to_pairs(values, order)), ROUNDING * np.abs(values).max())

    def is_beaten(order: IndexOrder, factor: float) -> bool:
        return any(factor * violation(other) < violation(order) for other in plausible if other != order)

    if stated is not None:
        doubt = f"the data are not causal in the {channel} channel, which was imposed all the same; check it"
        return stated, (doubt,) if stated not in plausible or is_beaten(stated, CONTRADICTED) else ()
    if not plausible:
        raise InputError(
            "no way to group the four indices into two pairs gives a causal matrix. A response between two "
            "different sets of operators, such as spin up and spin down, is not causal by itself; pass the "
            "response of all of them together, or impose a channel (--channel)"
        )
    return next(order for order in plausible if not is_beaten(order, TIE)), ()


def _pick_violation(nu: Array, matrices: Array) -> float:
    """How far the Pick matrix of z χ(z) is from semidefinite, which it is for a causal χ of either sign.

    Its entries have about the noise of the data, whatever the mesh. So orders can be compared without
    an estimate of that noise, which a sparse mesh does not give.
    """
    count, size, _ = matrices.shape
    if count < 2:
        return 0.0
    weighted = np.abs(nu)[:, None, None] * np.where(nu[:, None, None] < 0, dagger(matrices), matrices)
    pick = (weighted[:, None] + dagger(weighted)) / np.add.outer(np.abs(nu), np.abs(nu))[..., None, None]
    pick = np.diff(np.diff(pick, axis=0), axis=1)  # This removes a constant, which may have either sign.
    levels = np.linalg.eigvalsh(pick.swapaxes(1, 2).reshape((count - 1) * size, -1))
    return float(min(np.linalg.norm(levels[levels < 0]), np.linalg.norm(levels[levels > 0])))


def _at_few_frequencies(axis: Axis, data: Array) -> tuple[Array, Array]:
    """Some frequencies other than zero, spaced geometrically, and the values there."""
    count = int(np.clip(PICK_ROWS // data.shape[1] ** 2, *PICK_POINTS))
    if axis.domain == "frequency":
        sizes, rows = np.unique(np.abs(axis.points), return_index=True)
        rows = _spaced(rows[sizes > 0], count)
        return axis.points[rows], data[rows]
    # Causality depends neither on the unit of time nor on β, so the times may span an interval of 1.
    points = axis.points / (axis.points.min() + axis.points.max()) if axis.domain == "time" else axis.points
    rows = np.argsort(points)
    rows = np.union1d(_spaced(rows, TRANSFORMED_POINTS // 2), _spaced(rows[::-1], TRANSFORMED_POINTS // 2))
    source = Axis(axis.domain, points[rows], True, 1.0)
    nu = 2 * np.pi * _spaced(np.arange(1, 2 + len(rows) // 2), count)
    poles = log_grid(source.lowest, source.highest, FINE_POINTS_PER_E_FOLD)
    kernel = Axis("frequency", nu, True).kernel(poles).view(complex)
    transform = np.linalg.lstsq(source.kernel(poles), kernel, rcond=ROUNDING)[0]
    return nu, np.tensordot(transform, data[rows], (0, 0))


def _spaced(items: Array, count: int) -> Array:
    """At most `count` of the items, which thin out geometrically from the first."""
    return items[np.unique(np.geomspace(1, len(items), count).round().astype(int)) - 1]


def _plausible_orders(axis: Axis, data: Array) -> list[IndexOrder]:
    """The orders in which one sum over the points is as close to semidefinite as in any, within the noise.

    On a sparse mesh the curvature passes for noise, so wrong orders may be among them.
    """
    signal = np.tensordot(_semidefinite_combination(axis), data, 1)
    bends = np.diff(data[np.argsort(axis.points)], 2, axis=0)
    noise = np.median(np.linalg.norm(bends.reshape(len(bends), -1), axis=1))  # 2.4 times that of `signal`

    def acausality(order: IndexOrder) -> float:
        matrix = to_pairs(signal, order)
        if axis.domain == "frequency":  # where only the value at ν = 0 must be Hermitian
            at_zero = to_pairs(data[axis.points == 0].sum(axis=0), order)
            matrix = hermitian_part(matrix) + (at_zero - dagger(at_zero)) / 2
        return min(float(np.linalg.norm(m - positive_part(hermitian_part(m)))) for m in (matrix, -matrix))

    distances = {order: acausality(order) for order in ORDERS}
    least, size = min(distances.values()), float(np.linalg.norm(signal))
    if least > ACAUSAL_SHARE * size + noise + SINGLE_PRECISION:
        return []
    return [order for order in ORDERS if distances[order] <= least + noise + SINGLE_PRECISION]


def _semidefinite_combination(axis: Axis) -> Array:
    """Unit weights for the points that sum any causal function to a semidefinite matrix.

    Every bosonic pole falls with |ν| and is convex in τ, and the weights measure that fall or that
    curvature. They are blind to a constant and to a static part, which may have either sign.
    """
    points = axis.points / np.abs(axis.points).max()
    if axis.domain == "frequency":
        weights = np.divide(1, points**2, out=np.zeros(len(points)), where=points != 0)
        weights -= (points != 0) * weights[points != 0].mean()
    elif axis.domain == "time":
        weights = points**2 - np.polyval(np.polyfit(points, points**2, 1), points)
    else:
        weights = 1.0 * (axis.points == 2)
    return weights / (np.linalg.norm(weights) or 1)
