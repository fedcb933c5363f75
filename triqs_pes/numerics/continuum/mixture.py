"""The posterior of one entry: its rival models, each with the weight that its evidence gives it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from ..linalg.hermitian import Array
from ..priors.grids import OVERSHOOT, Outline, adapted_grid, cell_widths, shared_grid
from ..priors.model import Model, model_of
from ..priors.pieces import Frame
from ..priors.rivals import LEVELS, rivals
from ..priors.sketch import sketches_of
from ..problem.axes import Mirror
from ..problem.compression import System
from ..problem.likelihood import Likelihood
from ..problem.pole_sum import PoleSum, grid_widths
from ..problem.problem import Problem
from ..problem.symmetry import entry_vectors
from ..projection.scalar import project
from ..relaxation.selection import relax
from ..relaxation.sharpness import sharpness
from .laplace import Rival, fit_rival

# No model is true, and Laplace's approximation is rough, so a lead in evidence counts for less than it says.
TEMPERATURE = 2.0
HOPELESS = 6.5  # in log evidence below the best; such a model would get 4% of its weight
MOST_DRIFT = 3.0  # of the coefficients, in prior standard deviations; fresh noise moves them by about 2
# Bands have failed if they miss the data by this share, and levels lead by this much in log evidence.
MATERIAL_MISFIT, BEYOND_DOUBT = 3e-2, 1e3
PROBES_PER_WIDTH = 3.0  # of the grid by which the equations are ordered
FLOOR = 1e-12  # of the mean mass, so that bending can raise any mass


@dataclass(frozen=True, eq=False, slots=True)
class Mixture:
    vector: Array  # v of the entry v^† G v
    rivals: tuple[Rival, ...]  # those that have a chance, the likeliest first
    origin: Rival | None = None  # after warm starts, the likeliest model when all last competed; not stored

    @property
    def weights(self) -> Array:
        return np.asarray(softmax(np.array([rival.log_evidence for rival in self.rivals]) / TEMPERATURE))

    def share(self, name: str) -> float:
        """The weight of the models with this name."""
        return float(self.weights @ [rival.plan.name == name for rival in self.rivals])

    @property
    def static_share(self) -> float:
        """The weight of the models with a static part."""
        return float(self.weights @ [rival.plan.has_static_part for rival in self.rivals])

    def moved(self, system: System) -> "Mixture | None":
        """These models, fitted to new data. None if those are so different that others might win."""
        origin, fitted = self.origin or self.rivals[0], fit_rivals(system, list(self.rivals))
        same = next((rival for rival in fitted if rival.plan is origin.plan), None)
        if same is None or not same.converged or same.log_evidence < origin.log_evidence - 2 * HOPELESS:
            return None
        drift = (same.coefficients - origin.coefficients) / model_of(origin.plan).spreads(origin.amplitude)
        return Mixture(self.vector, fitted, origin) if np.linalg.norm(drift) < MOST_DRIFT else None

    def without_levels(self) -> "Mixture":
        """The posterior given that the spectrum is no set of levels, unless no other model is left.

        The most probable levels are a comb, which is nothing like the mean of all the levels that fit.
        """
        bands = tuple(rival for rival in self.rivals if rival.plan.name != LEVELS)
        return replace(self, rivals=bands or self.rivals)

    def with_static_part_settled(self) -> "Mixture":
        """If a static part is likely, the bands that make a spike of it go. It would dwarf the spectrum."""
        if self.static_share < 1 / 2:
            return self
        kept = (rival for rival in self.rivals if rival.plan.has_static_part or rival.plan.name == LEVELS)
        return replace(self, rivals=tuple(kept))


def fit_rivals(system: System, starts: list[Rival]) -> tuple[Rival, ...]:
    """The fitted models of a scalar system that have a chance, the likeliest first."""
    likelihood, best = likelihood_for(system, starts[0].plan.frame), -np.inf
    fitted: list[Rival] = []
    for start in starts:
        if start.plan.most_lead == np.inf:
            fitted.append(fit_rival(start, likelihood, best - HOPELESS))
            best = max(best, fitted[-1].log_evidence)
    leader = max(fitted, key=lambda rival: rival.log_evidence, default=None)
    for start in starts:
        if start.plan.most_lead < np.inf:
            fitted.append(_bounded(fit_rival(start, likelihood, best - HOPELESS), leader))
    fitted.sort(key=lambda rival: -rival.log_evidence)
    least = (best if fitted[0].log_evidence < best + BEYOND_DOUBT else fitted[0].log_evidence) - HOPELESS
    return tuple(rival for rival in fitted if rival.log_evidence > least)


def _bounded(rival: Rival, leader: Rival | None) -> Rival:
    """Levels, with no more of a lead over the best bands than their widths allow.

    Bands whose fit has stalled near the data are not refuted, so levels get no credit for beating them.
    """
    if leader is None or rival.log_evidence == -np.inf:
        return rival
    has_failed = leader.misfit > MATERIAL_MISFIT or leader.log_evidence == -np.inf
    if has_failed and rival.log_evidence > leader.log_evidence + BEYOND_DOUBT:
        return rival
    most = leader.log_evidence + rival.plan.most_lead - (not leader.converged) * HOPELESS
    return replace(rival, log_evidence=min(rival.log_evidence, most))


def mixtures_for(problem: Problem) -> tuple[Mixture, ...]:
    """Those of a continuum whose errors are known. Fits that were stored without their models need this."""
    like_sigma = not problem.axis.boson and (problem.has_constant or problem.norm is None)
    vectors = entry_vectors(problem)
    systems = [System(problem.along(vector)) for vector in vectors]
    poles = [sharpness(one, relax(one, project(one.problem, np.empty(0)).poles)) for one in systems]
    sketches = sketches_of(problem.axis, poles, problem.cutoff, like_sigma)
    return tuple(
        Mixture(vector, fit_rivals(system, [Rival(plan) for plan in rivals(sketch, problem.cutoff)]))
        for vector, system, sketch in zip(vectors, systems, sketches, strict=True)
    )


def likelihood_for(system: System, frame: Frame) -> Likelihood:
    main = frame.main
    poles = adapted_grid([main], frame.lowest, system.problem.cutoff, PROBES_PER_WIDTH)
    masses = cell_widths(poles) / (1 + ((poles - main.centre) / main.width) ** 4)
    return Likelihood.of(system, frame.folded(poles), masses)


def common_grid(mixtures: list[Mixture], problem: Problem, symmetric: bool) -> PoleSum:
    """Poles without masses that resolve all models. A static part comes last, if any model has one.

    A `symmetric` grid lets the user's symmetry be imposed even on a fit that contradicts it.
    """
    axis, rivals = problem.axis, [rival for mixture in mixtures for rival in mixture.rivals]
    spectra = [_bands_of(mixture, symmetric or axis.mirror != "none") for mixture in mixtures]
    grid = shared_grid(spectra, axis.lowest, problem.cutoff)
    if axis.mirror != "none":
        grid = grid[grid > 0]
    elif symmetric:
        grid = _whole(grid[grid > 0], "even")
    widths = grid_widths(_whole(grid, axis.mirror))[-len(grid) :]
    if any(rival.plan.has_static_part for rival in rivals):
        grid, widths = np.append(grid, 0), np.vstack([widths, [0, 0]])
    return PoleSum.plain(grid, np.zeros((len(grid), 1, 1)), widths, axis.boson)


def _bands_of(mixture: Mixture, mirrored: bool) -> list[Outline]:
    outlines = {one for rival in mixture.rivals for one in model_of(rival.plan).outlines(rival.coefficients)}
    bands = [outline.widened(OVERSHOOT) for outline in sorted(outlines, key=lambda o: (o.centre, o.width))]
    return bands + [Outline(band.mass, -band.centre, band.width) for band in bands if mirrored]


def masses_at(like: PoleSum, model: Model, coefficients: Array, mirror: Mirror) -> Array:
    """The masses (sets, poles) of a model at the poles of `like`."""
    grid, masses = like.poles[~like.is_static], np.zeros((len(coefficients), len(like.poles)))
    whole = model.masses_on(_whole(grid, mirror), coefficients)
    whole = np.maximum(whole, FLOOR * whole.mean(axis=1, keepdims=True))
    masses[:, ~like.is_static] = whole if mirror == "none" else (whole + whole[:, ::-1])[:, len(grid) :]
    # That is the static pole, unless a fit of an earlier format has a narrow peak in its place.
    masses[:, np.abs(like.poles).argmin()] += model.static_mass(coefficients)[:, 0]
    return masses


def points_on(like: PoleSum, poles: Array, masses: Array) -> Array:
    """Sharp poles (sets, L) as masses (sets, poles) at those of `like`, with the same weight and centre."""
    grid, sets = like.poles[~like.is_static], np.arange(len(poles))[:, None]
    index = np.interp(poles, grid, np.arange(len(grid)))
    if like.is_static.any():
        index[poles == 0] = len(grid)
    below, shares = index.astype(int), index % 1
    spread = np.full((len(poles), len(like.poles) + 1), FLOOR * masses.sum(axis=1).mean() / len(grid))
    np.add.at(spread, (sets, below), masses * (1 - shares))
    np.add.at(spread, (sets, below + 1), masses * shares)
    return spread[:, :-1]


def _whole(grid: Array, mirror: Mirror) -> Array:
    return grid if mirror == "none" else np.concatenate([-grid[::-1], grid])
