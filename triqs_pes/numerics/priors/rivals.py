"""The models that compete for one entry, and their prior probabilities. Its sketch says where they begin.

A price is minus the logarithm of a prior probability. A model has a price of its own, and each of its pieces
pays for the chance of guessing blindly the place that the data suggest for it.
"""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from ..linalg.hermitian import Array
from .dressed import Dressing
from .expected import tabulate
from .grids import Outline
from .model import Placed, Plan
from .pieces import Frame
from .shapes import SHAPES
from .sketch import Sketch

Expected: TypeAlias = tuple[Array, Array] | None  # frequencies, and the density of mass that the user expects

LEVELS, EXPECTED = "sharp levels", "the prior"

# The own prices of the models, for a self-energy and for any other function. A model that is missing from
# a table does not compete. The likeliest come first, so that the others can be given up early.
OF_SELF_ENERGY = {
    EXPECTED: 0.0,
    "a Mott insulator": 0.0,
    "a cold Mott insulator": 0.0,
    "levels with a lifetime": 2.0,
    "a Fermi liquid": 0.0,
    "a heavy Fermi liquid": 0.5,
    "a Fermi liquid at T = 0": 4.5,
    "a smooth spectrum": 0.0,
    "a broad band": 1.0,
    "a band with edges": 6.0,
    "a band on each side": 3.0,
    "two bands": 4.0,
    "a peak beside bands": 3.0,
    "levels beside bands": 5.5,
    LEVELS: 2.5,
}
OF_ANY_FUNCTION = {
    EXPECTED: 0.0,
    "levels with a lifetime": 2.0,
    "a smooth spectrum": 0.5,
    "a hump": 1.0,
    "a Fermi liquid's band": 1.0,
    "a dressed level": 2.0,
    "a band with edges": 2.5,
    "a soft band": 1.5,
    "a band on each side": 1.0,
    "a soft band on each side": 1.5,
    "a quasiparticle": 2.0,
    "a damped mode": 3.5,
    "two bands": 4.0,
    "a relaxation": 0.0,
    "a Lorentzian peak and bands": 0.0,
    "three humps": 0.5,
    "a peak beside bands": 5.5,
    "levels beside bands": 5.5,
    LEVELS: 2.5,
}
# The shapes of the models that are one band about the whole spectrum.
SINGLE_BANDS = {
    "a Fermi liquid": "wide dip",
    "a heavy Fermi liquid": "narrow dip",
    "a Fermi liquid at T = 0": "cold dip",
    "a smooth spectrum": "smooth",
    "a broad band": "broad",
    "a hump": "hump",
    "a Fermi liquid's band": "liquid's band",
    "a dressed level": "dressed level",
    "a quasiparticle": "liquid's level",
}

PRICE_OF_PEAK, PRICE_OF_STATIC = 0.3, 2.0
USUAL_WIDTH = 0.35  # of a band, over its distance from 0; narrower ones are rarer in proportion

# The first edges of a band, which the fit then moves
AT_CENTRE = 0.15  # On a mirrored axis, a band whose first pole is within this share of its scale spans 0.
FAINT_SHARE = 2e-3  # A pole with less of the band's mass does not place an edge.
BEYOND_POLE = 0.3  # An edge lies this share of their spacing beyond the outermost poles, as in a quadrature.
LEAST_HALF_WIDTH, HALF_WIDTH_OF_ONE_POLE = 1.5, 2.5  # in standard deviations of the band
LEAST_GAP = 0.6  # An edge stays this share of the nearest pole's distance away from ω = 0.
SEMICIRCLE = 2.0  # its half width over its standard deviation


def rivals(sketch: Sketch, cutoff: float, expected: Expected = None) -> list[Plan]:
    """A boson's pole within its width of 0 may be a static part, or a narrow peak. Both are tried."""
    static = (np.abs(sketch.poles) <= sketch.widths) & sketch.axis.has_static
    plans = _plans(sketch, cutoff, [], expected)
    if static.any() and not static.all():
        part = ("static part", Outline(float(sketch.masses[static].sum()), 0.0, 0.0))
        return _plans(sketch.only(~static), cutoff, [part], expected) + plans
    return plans


def _plans(sketch: Sketch, cutoff: float, static: list[Placed], expected: Expected) -> list[Plan]:
    axis = sketch.axis
    frame = Frame(sketch.main, axis.lowest, min(sketch.reach, cutoff), cutoff, axis.mirror, sketch.dominance)
    remote = _peaks(sketch.only(sketch.is_remote))
    accounts = {name: pieces + remote for name, pieces in _accounts(sketch.only(~sketch.is_remote), frame)}
    accounts[LEVELS] = _peaks(sketch)
    if expected is not None:
        accounts[EXPECTED] = [("expected", cell) for cell in tabulate(*expected, frame)]
    if sketch.lorentzians and cutoff >= sketch.cutoff:
        accounts["levels with a lifetime"] = [("Lorentzian", outline) for outline in sketch.lorentzians]
    if mott := sketch.as_mott_insulator:
        pole, *bands = mott
        accounts["a Mott insulator"] = [("Mott pole", pole), *(("Hubbard band", band) for band in bands)]
        accounts["a cold Mott insulator"] = [("peak", pole), *(("soft Hubbard band", band) for band in bands)]

    plans = []
    for name, price in (OF_SELF_ENERGY if sketch.like_sigma else OF_ANY_FUNCTION).items():
        if name in accounts:
            pieces = tuple(accounts[name] + static)
            # Poles that can be smeared into each other would fit as a band too, even if no fit shows it.
            most_lead = sketch.surprise if name == LEVELS else np.inf
            plans.append(Plan(name, frame, pieces, price + sum(map(_price, pieces)), most_lead))
    return plans


def _accounts(sketch: Sketch, frame: Frame) -> Iterator[tuple[str, list[Placed]]]:
    """The name and the pieces of each model with bands that suits these poles."""
    axis, sides, halves = sketch.axis, sketch.sides(), sketch.clusters(2)
    for name, shape in SINGLE_BANDS.items():
        # Times at T = 0 see only ω > 0, and a dressed band cannot be confined to that.
        if axis.beta < np.inf or not isinstance(SHAPES[shape], Dressing):
            yield name, [(shape, frame.main)]
    yield "a band with edges", _bands("sharp edges", [sketch])
    if len(sides) == 1:
        yield "a soft band", _bands("bell", sides)
    else:
        yield "a band on each side", _bands("sharp edges", sides)
        yield "a soft band on each side", _bands("soft edges", sides)
    if len(halves) > 1 and len(halves[0].poles) != len(sides[0].poles):
        yield "two bands", _bands("sharp edges", halves)
    if axis.mirror == "even" and axis.beta < np.inf and sketch.outline.centre > sketch.outline.width:
        yield "a damped mode", [("dressed level", sketch.outline)]
    if axis.boson and axis.mirror == "even" and (peak := _central_peak(sketch))[1].width < frame.main.width:
        yield "a relaxation", [peak]

    groups = sketch.clusters(len(sides) + 1)
    central = min(groups, key=lambda group: abs(group.outline.centre))
    if len(groups) > 1 and central.outline.scale < frame.main.scale / np.sqrt(2):
        bands = _bands("soft edges", [group for group in groups if group is not central])
        yield "a Lorentzian peak and bands", [_central_peak(central), *bands]
        if len(sketch.poles) >= 2 * len(groups):  # Each hump needs two poles to show its width.
            yield "three humps", _bands("bell", groups)

    strongest = np.arange(len(sketch.poles)) == (sketch.masses / np.hypot(sketch.poles, axis.lowest)).argmax()
    for name, narrow in (
        ("levels beside bands", sketch.is_level | strongest),
        ("a peak beside bands", strongest),
    ):
        if not narrow.all() and (narrow is strongest or narrow.sum() > 1):
            yield name, _peaks(sketch.only(narrow)) + _bands("sharp edges", sketch.only(~narrow).sides())


def _price(piece: Placed) -> float:
    shape, outline = piece
    if shape in ("expected", "Hubbard band", "soft Hubbard band"):  # The data did not place these.
        return 0.0
    if shape in ("peak", "Mott pole", "static part"):
        return PRICE_OF_STATIC if shape == "static part" else PRICE_OF_PEAK
    narrowness = np.log(outline.scale / outline.width)
    return float(narrowness + max(narrowness + np.log(USUAL_WIDTH), 0))


def _peaks(sketch: Sketch) -> list[Placed]:
    return [("peak", Outline(*peak)) for peak in zip(sketch.masses, sketch.poles, sketch.widths, strict=True)]


def _bands(shape: str, groups: list[Sketch]) -> list[Placed]:
    return [(shape, _band_outline(group)) for group in groups]


def _band_outline(group: Sketch) -> Outline:
    """That of a semicircle between the edges which these poles suggest."""
    axis, outline = group.axis, Outline.of(group.poles, group.masses, group.widths.min())
    poles = group.poles[group.masses > FAINT_SHARE * outline.mass]
    margin = (LEAST_HALF_WIDTH if len(poles) > 1 else HALF_WIDTH_OF_ONE_POLE) * outline.width
    below, above = BEYOND_POLE * np.diff(poles)[[0, -1]] if len(poles) > 1 else (0, 0)
    low, high = (
        min(poles[0] - below, outline.centre - margin),
        max(poles[-1] + above, outline.centre + margin),
    )
    if axis.mirror != "none" and group.poles[0] < max(axis.lowest, AT_CENTRE * outline.scale):
        return Outline(outline.mass, 0.0, max(outline.scale, high / SEMICIRCLE))
    if poles[0] > axis.lowest:
        low = max(low, LEAST_GAP * poles[0])
    if poles[-1] < -axis.lowest:
        high = min(high, LEAST_GAP * poles[-1])
    return Outline(outline.mass, (low + high) / 2, (high - low) / 2 / SEMICIRCLE)


def _central_peak(group: Sketch) -> Placed:
    """A Lorentzian at 0 holds half its mass within its half width."""
    distances = np.hypot(group.poles, group.widths)
    masses = group.masses[np.argsort(distances)]
    width = np.exp(np.interp(masses.sum() / 2, np.cumsum(masses) - masses / 2, np.log(np.sort(distances))))
    return "central peak", Outline(float(masses.sum()), 0.0, float(width))
