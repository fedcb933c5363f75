"""Draws of sharp poles: random moves of their positions and masses, less what the data would notice."""

import numpy as np

from ..linalg.hermitian import Array, eigh, outer, to_coordinates
from ..problem.compression import System
from ..problem.pole_sum import PoleSum

POSITION_SPREAD, FACTOR_SPREAD = 0.2, 0.3
EMPTY = 1e-12
STEPS = 30
PROGRESS = 0.5
SHRINK = 3.0
TOLERANCE = 2.0
REACH = 1.5
HIDDEN_CHANCE, HIDDEN_SIZE = 0.5, 1.0
HIDDEN = 1


def draw_levels(system: System, part: PoleSum, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Poles (count, terms) and their masses (count, terms, k, k), some of which are zero."""
    levels = _Levels(system, part)
    left, singular, right = np.linalg.svd(levels.jacobian(), full_matrices=False)
    start = rng.normal(size=(count, len(left)))
    noise = rng.normal(size=(count, len(singular)))
    hidden_poles, hidden_masses = _hidden_levels(system, part, count, rng)
    columns = levels.equations(hidden_poles, hidden_masses)
    seen = columns @ right.T
    size = np.abs(rng.normal(size=count)) * HIDDEN_SIZE * (rng.random(count) < HIDDEN_CHANCE)
    unseen = ((columns - seen @ right) ** 2).sum(axis=1)

    scales = np.ones((count, 1))
    moves, goals = np.zeros(start.shape), np.zeros(columns.shape)
    amplitudes, misses = np.zeros(count), np.full(count, np.inf)
    gains = np.zeros(noise.shape)
    waiting = fresh = np.arange(count)
    for _ in range(STEPS):
        scale = scales[fresh]
        damping = 1 / (1 + (scale * singular) ** 2)
        gains[fresh] = scale**2 * singular * damping
        visibility = (
            unseen[fresh] + (seen[fresh] ** 2 * damping).sum(axis=1) + (scale[:, 0] * FACTOR_SPREAD) ** -2
        )
        amplitudes[fresh] = size[fresh] / np.sqrt(visibility)
        residual = (
            scale * start[fresh] @ left * singular + noise[fresh] + amplitudes[fresh, None] * seen[fresh]
        )
        moves[fresh] = scale * start[fresh] - (gains[fresh] * residual) @ left.T
        goals[fresh] = levels.centre + (moves[fresh] @ left * singular) @ right
        misses[fresh] = np.inf

        excess = levels.equations(*levels.moved(moves[waiting])) - goals[waiting]
        miss = (excess**2).sum(axis=1)
        open_ = ~(miss < TOLERANCE)
        waiting, excess, miss = waiting[open_], excess[open_], miss[open_]
        if not len(waiting):
            break
        fresh = waiting[~(miss < PROGRESS * misses[waiting])]
        scales[fresh] /= SHRINK
        misses[waiting] = miss
        moves[waiting] -= (gains[waiting] * (excess @ right.T)) @ left.T
    moves[waiting], amplitudes[waiting] = 0, 0
    poles, masses = levels.moved(moves)
    return np.hstack([poles, hidden_poles]), np.hstack(
        [masses, amplitudes[:, None, None, None] * hidden_masses]
    )


def _hidden_levels(
    system: System, part: PoleSum, count: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    poles = part.poles[~part.is_static]
    if not len(poles):
        poles = part.poles
    near = rng.choice(poles, (count, HIDDEN))
    positions = near * np.exp(REACH / 3 * rng.normal(size=near.shape))
    shape = (count, HIDDEN, len(part.constant))
    vectors = rng.normal(size=shape)
    if np.iscomplexobj(system.components):
        vectors = vectors + 1j * rng.normal(size=shape)
    values, frames = eigh(part.masses.sum(axis=0))
    vectors = vectors @ (frames * np.sqrt(values.clip(0))).T
    return positions, outer(vectors, vectors)


class _Levels:
    """The masses as terms b b^†. A move holds the changes of their poles and of their b, in prior spreads."""

    def __init__(self, system: System, part: PoleSum) -> None:
        self._system, self._is_complex = system, np.iscomplexobj(system.components)
        values, vectors = eigh(part.masses if self._is_complex else part.masses.real)
        owner, column = np.nonzero(values > EMPTY * values[:, -1:])
        lengths = np.sqrt(values[owner, column])
        self._poles, self._factors = part.poles[owner], vectors[owner, :, column] * lengths[:, None]
        self._pole_spreads = (
            POSITION_SPREAD * np.hypot(self._poles, system.axis.lowest) * ~part.is_static[owner]
        )
        unit = np.eye(vectors.shape[1])
        self._directions = np.vstack([unit, 1j * unit]) if self._is_complex else unit
        self._factor_spreads = FACTOR_SPREAD * lengths / np.sqrt(len(self._directions))
        self.centre = self.equations(self._poles[None], outer(self._factors, self._factors)[None])[0]

    def jacobian(self) -> Array:
        """Shaped (parameters, equations)."""
        system, factors = self._system, self._factors
        by_pole = system.columns(
            to_coordinates(outer(factors, factors), system.components),
            self._pole_spreads[:, None] * system.slope(self._poles),
        )
        changes = 2 * outer(self._factor_spreads[:, None, None] * self._directions, factors[:, None])
        by_factor = system.columns(
            to_coordinates(changes, system.components).reshape(-1, len(system.components)),
            system.kernel(self._poles).repeat(len(self._directions), axis=0),
        )
        return np.vstack([by_pole, by_factor])

    def moved(self, moves: Array) -> tuple[Array, Array]:
        count = len(self._poles)
        changes = moves[:, count:].reshape(len(moves), count, len(self._directions)) @ self._directions
        factors = self._factors + self._factor_spreads[:, None] * changes
        return self._poles + self._pole_spreads * moves[:, :count], outer(factors, factors)

    def equations(self, poles: Array, masses: Array) -> Array:
        """The whitened values of each of several sums of poles."""
        system = self._system
        kernel = system.kernel(poles.ravel()).reshape(*poles.shape, -1)
        return system.whiten(to_coordinates(masses, system.components).swapaxes(1, 2) @ kernel)
