"""Draws of sharp poles: random moves and splittings, as far as the data tolerate them.

A fit merges the levels that the data cannot tell apart, so moving its poles alone would claim too much.
A draw starts from the linearised posterior, with poles split in two, and Newton's method then
removes what the linearisation missed.
"""

from dataclasses import dataclass

import numpy as np

from ..linalg.hermitian import Array, eigh, outer, to_coordinates
from ..problem.compression import System
from ..problem.pole_sum import PoleSum

# Where the data say nothing, a pole moves or splits by this share of its distance from 0,
# and its factor changes by this share of its length.
SPREAD = 0.33
SPLIT_CHANCE = 0.75  # This share of the draws has split poles. The others keep the levels of the fit.
SPLIT_MISFIT = 3.0  # A fit misses splittings that show by about so many standard deviations per orbital.
# The lighter part of a split pole moves by at most this share of its distance from 0.
FARTHEST_SATELLITE = 0.9
LOPSIDEDNESS = 5.0  # This is the standard deviation of the log of the ratio of the two weights.
# Newton's method takes at most so many steps, of at most this length in spreads.
STEPS, LONGEST_STEP = 15, 1.0
REACHED_CHI2 = 4.0  # A draw has converged within this χ² of the values that it aims at.
MOST_DRIFT = 25.0  # Those values may be shifted by this χ² if the draw cannot reach them.
EMPTY = 1e-12  # A smaller relative eigenvalue of a mass is only rounding.
SCALES = (1.0, 0.5, 0.2, 0.05, 1e-2, 1e-4)  # Draws that fail are tried again with the spreads scaled down.
CHUNK_ELEMENTS = 2_000_000  # This limits the size of the Jacobians that are held at once.


@dataclass(frozen=True)
class _Terms:
    """Several sums of terms b b^† / (z - x). A term with b = 0 is absent."""

    poles: Array  # (sums, terms)
    factors: Array  # (sums, terms, k)

    def __getitem__(self, index: Array) -> "_Terms":
        return _Terms(self.poles[index], self.factors[index])

    @property
    def masses(self) -> Array:
        return outer(self.factors, self.factors)


def draw_levels(system: System, part: PoleSum, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Poles (count, terms) and their masses (count, terms, k, k), some of which are zero."""
    sampler = _Sampler(_Model(system), part)
    drawn = sampler.unchanged(count)
    waiting = np.arange(count)
    for scale in SCALES:
        failed = []
        for chunk in np.array_split(waiting, -(-len(waiting) // sampler.chunk)):
            terms, converged = sampler.attempt(len(chunk), scale, rng)
            drawn.poles[chunk[converged]] = terms.poles[converged]
            drawn.factors[chunk[converged]] = terms.factors[converged]
            failed.append(chunk[~converged])
        waiting = np.concatenate(failed)
        if not len(waiting):
            break
    return drawn.poles, drawn.masses


class _Model:
    """The whitened values of terms, and their response to moves. A move is in units of the spreads."""

    def __init__(self, system: System) -> None:
        self.system, unit = system, np.eye(system.problem.size)
        self.is_complex = np.iscomplexobj(system.components)
        self.directions = np.vstack([unit, 1j * unit]) if self.is_complex else unit

    def distances(self, poles: Array) -> Array:
        """The scale on which each pole may move: none for one at exactly 0, such as a static part."""
        return np.hypot(poles, self.system.axis.lowest) * (poles != 0)

    def kernel(self, terms: _Terms) -> Array:
        return self.system.kernel(terms.poles.ravel()).reshape(*terms.poles.shape, -1)

    def values(self, terms: _Terms, kernel: Array) -> Array:
        return self.system.whiten(
            to_coordinates(terms.masses, self.system.components).swapaxes(1, 2) @ kernel
        )

    def jacobian(self, terms: _Terms, kernel: Array) -> Array:
        """Shaped (sums, moves, equations)."""
        components = self.system.components
        slope = self.system.slope(terms.poles.ravel()).reshape(kernel.shape)
        slope *= SPREAD * self.distances(terms.poles)[..., None]
        by_pole = to_coordinates(terms.masses, components)[..., None] * slope[:, :, None]
        changes = outer(self._factor_spreads(terms)[..., None] * self.directions, terms.factors[:, :, None])
        by_factor = 2 * to_coordinates(changes, components)[..., None] * kernel[:, :, None, None]
        both = np.concatenate([by_pole[:, :, None], by_factor], axis=2)
        whitened = self.system.whiten(both.reshape(-1, *both.shape[3:]))
        return whitened.reshape(len(both), -1, whitened.shape[1])

    def moved(self, terms: _Terms, moves: Array) -> _Terms:
        moves = moves.reshape(len(moves), terms.poles.shape[1], -1)
        return _Terms(
            terms.poles + SPREAD * self.distances(terms.poles) * moves[..., 0],
            terms.factors + self._factor_spreads(terms) * (moves[..., 1:] @ self.directions),
        )

    def _factor_spreads(self, terms: _Terms) -> Array:
        return SPREAD * np.linalg.norm(terms.factors, axis=2, keepdims=True) / len(self.directions) ** 0.5


class _Sampler:
    def __init__(self, model: _Model, part: PoleSum) -> None:
        values, vectors = eigh(part.masses if model.is_complex else part.masses.real)
        owner, column = np.nonzero(values > EMPTY * values[:, -1:])
        factors = vectors[owner, :, column] * np.sqrt(values[owner, column])[:, None]
        fit = _Terms(part.poles[owner][None], factors[None].astype(model.directions.dtype))
        self._model, self._fit, kernel = model, fit, model.kernel(fit)
        self._centre, self._jacobian = model.values(fit, kernel)[0], model.jacobian(fit, kernel)[0]
        self._left, self._singular, self._right = np.linalg.svd(self._jacobian, full_matrices=False)
        self.chunk = max(1, CHUNK_ELEMENTS // self._jacobian.size)

        # The effect of spreading each term out, for each unit of the variance of its position.
        system = model.system
        bend = system.axis.derivative(system.slope, fit.poles[0]) / 2
        self._bends = system.columns(to_coordinates(fit.masses[0], system.components), bend)

    def unchanged(self, count: int) -> _Terms:
        """Copies of the fit, with room for the terms that split off."""
        poles, factors = self._fit.poles.repeat(count, axis=0), self._fit.factors.repeat(count, axis=0)
        room = (0, 0), (0, poles.shape[1])
        return _Terms(np.pad(poles, room), np.pad(factors, (*room, (0, 0))))

    def attempt(self, count: int, scale: float, rng: np.random.Generator) -> tuple[_Terms, Array]:
        """Draws at this share of the spreads, and which of them fit the data."""
        variances = self._splittings(count, scale, rng)
        effects = variances @ self._bends
        singular = scale * self._singular
        start = rng.normal(size=(count, len(self._left)))
        residual = start @ self._left * singular + effects @ self._right.T
        residual += rng.normal(size=residual.shape)
        moves = scale * (start - (residual * singular / (1 + singular**2)) @ self._left.T)
        terms = self._split(self._model.moved(self._fit, moves), variances, rng)
        return self._corrected(terms, self._centre + moves @ self._jacobian + effects, scale)

    def _visibility(self, effects: Array, scale: float) -> Array:
        """By how many standard deviations these effects show, after the poles have adjusted to them."""
        seen = effects @ self._right.T
        squares = ((effects - seen @ self._right) ** 2).sum(axis=1)
        squares += (seen**2 / (1 + (scale * self._singular) ** 2)).sum(axis=1)
        return np.maximum(np.sqrt(squares), np.finfo(float).tiny ** 0.5)

    def _splittings(self, count: int, scale: float, rng: np.random.Generator) -> Array:
        """For each draw, the variance in position that each term gets by being split in two."""
        most = (SPREAD * self._model.distances(self._fit.poles[0])) ** 2 * scale
        tolerated = np.minimum(1 / self._visibility(self._bends, scale), most)
        variances = tolerated * rng.exponential(size=(count, len(most))) ** 2
        misfits = SPLIT_MISFIT * np.abs(rng.normal(size=count)) * (rng.random(count) < SPLIT_CHANCE)
        misfits *= self._model.system.problem.size
        variances *= (misfits / self._visibility(variances @ self._bends, scale))[:, None]
        return np.minimum(variances, most)

    def _split(self, terms: _Terms, variances: Array, rng: np.random.Generator) -> _Terms:
        """Replace each term by two that have its weight and its centre, and the given variance."""
        poles, factors, widths = terms.poles, terms.factors, np.sqrt(variances)
        room = FARTHEST_SATELLITE * self._model.distances(poles) / np.where(widths > 0, widths, np.inf)
        limit = np.log(np.maximum(room, 1))
        ratios = np.exp(np.clip(LOPSIDEDNESS / 2 * rng.normal(size=poles.shape), -limit, limit))
        shares = np.where(widths > 0, 1 / (1 + ratios**2), 0)[..., None]
        return _Terms(
            np.hstack([poles - widths / ratios, poles + widths * ratios]),
            np.hstack([factors * np.sqrt(1 - shares), factors * np.sqrt(shares)]),
        )

    def _corrected(self, terms: _Terms, goals: Array, scale: float) -> tuple[_Terms, Array]:
        """Move the terms as little as possible to give the values `goals`, and say where that worked."""
        model, active, converged = self._model, np.arange(len(goals)), np.zeros(len(goals), bool)
        drifts = np.zeros(goals.shape)
        for remaining in range(STEPS, -1, -1):
            kernel = model.kernel(terms[active])
            excess = model.values(terms[active], kernel) - goals[active] - drifts[active]
            near = (excess**2).sum(axis=1) < REACHED_CHI2
            hopeful = (drifts[active] ** 2).sum(axis=1) < MOST_DRIFT
            converged[active[near & hopeful]] = True
            going = hopeful & ~near
            active, kernel, excess = active[going], kernel[going], excess[going]
            if not (len(active) and remaining):
                break
            jacobian = scale * model.jacobian(terms[active], kernel)
            moves = _least_moves(jacobian, excess)
            length = LONGEST_STEP / np.abs(moves).max(axis=1, keepdims=True, initial=LONGEST_STEP)
            drifts[active] += (length == 1) * (excess + (moves[:, None] @ jacobian)[:, 0])
            moved = model.moved(terms[active], scale * length * moves)
            terms.poles[active], terms.factors[active] = moved.poles, moved.factors
        return terms, converged


def _least_moves(jacobian: Array, excess: Array) -> Array:
    """Minimise |excess + moves @ jacobian|² + |moves|². Normal equations would lose precise data."""
    count, size, equations = jacobian.shape
    stacked = np.zeros((count, size + 1, equations + size))
    stacked[:, :size, :equations], stacked[:, size, :equations] = jacobian, excess
    stacked[:, :size, equations:] = np.eye(size)
    triangle = np.asarray(np.linalg.qr(stacked.swapaxes(1, 2), mode="r"))
    return -np.linalg.solve(triangle[:, :size, :size], triangle[:, :size, size:])[..., 0]
