"""The smooth models that compete for one entry. Its sketch says where their bands begin."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..linalg.hermitian import Array
from .bands import Outline, adapted_grid, find_bands
from .models import (
    Band,
    Dressing,
    Model,
    Shape,
    compact_wings,
    exponential_wings,
    gaussian_wings,
    lorentzian_wings,
)
from .sketch import OVERSHOOT, WIDTH_SHARES, Sketch

# The lengths and amplitudes were chosen on solved models of metals and insulators; the optima are flat.
SMOOTH = Shape(compact_wings, length=3.0)
BROAD = Shape(compact_wings, knee=1.0, length=1.0, order=2.5)
LIQUID = Shape(exponential_wings, knee=1.0, length=1.0, dip=1.0)
SELF_ENERGY = Shape(exponential_wings, knee=0.25, length=2.0)
HUMP = Shape(gaussian_wings, length=1.0, amplitude=0.3, has_edges=True)
PEAK = Shape(lorentzian_wings, knee=1.0, length=2.0, order=2.5, amplitude=0.1)
LEVEL = Shape(gaussian_wings)
HOPPING = 0.5  # of a dressed semicircle, in widths of the band

# Each model of a single band: its shape, and its hopping if it is dressed. The likeliest come first.
OF_SELF_ENERGY = {
    "a Fermi liquid": (LIQUID, None),
    "a smooth spectrum": (SMOOTH, None),
    "a dressed band": (SELF_ENERGY, HOPPING),
}
OF_ANY_FUNCTION = {
    "a smooth spectrum": (SMOOTH, None),
    "a dressed band": (SELF_ENERGY, HOPPING),
    "a Fermi liquid's band": (replace(SELF_ENERGY, dip=0.5), HOPPING),
    "a broad band": (BROAD, None),
    "a dressed level": (SELF_ENERGY, 0.0),
}

SHARP_LEVELS = "sharp levels"  # the rival that carries the doubt about the verdict into the draws

HUMP_REACH = 5.0  # in widths
PRICE_OF_BAND, PRICE_OF_STATIC = 1.0, 2.0  # in log evidence
PRICE_OF_GUESS = 3.0  # likewise, of a division into bands that was read off the data


def candidates(sketch: Sketch) -> list[Model]:
    """A boson's pole within its width of 0 may be a static part, or a narrow peak. Both are tried."""
    static = (np.abs(sketch.poles) <= sketch.widths) & sketch.axis.has_static
    models = list(_models(sketch, []))
    if static.any() and not static.all():
        models += _models(sketch.only(~static), [Band.static(sketch.masses[static].sum())])
    return models


def _models(sketch: Sketch, static: list[Band]) -> Iterator[Model]:
    main, lowest, near = sketch.main, sketch.axis.lowest, sketch.only(~sketch.is_remote)
    extra, price = _levels(sketch.only(sketch.is_remote)) + static, PRICE_OF_STATIC * len(static)

    def of_bands(name: str, bands: list[Band], surcharge: float = 0.0) -> Model:
        return Model(name, bands + extra, price + surcharge + _price(sketch, bands))

    if near.is_level.any():
        levels, rest = _levels(near.only(near.is_level)), near.only(~near.is_level)
        yield of_bands("levels beside bands", levels + [_hump(side) for side in rest.sides()])

    if mott := sketch.as_mott_insulator:
        pole = _levels(mott.only(mott.is_level))
        bands = [_hump(side) for side in mott.only(~mott.is_level).sides()]
        # Only the pole has a price, since the data did not place the bands.
        yield Model("a Mott insulator", pole + bands, _price(sketch, pole))

    grid = _main_grid(sketch)
    for name, (shape, hopping) in (OF_SELF_ENERGY if sketch.like_sigma else OF_ANY_FUNCTION).items():
        if hopping is not None and sketch.axis.beta == np.inf:
            continue  # at T = 0 the data are no functionals of g(iω)
        dressing = None if hopping is None else Dressing(main, hopping)
        band = Band.of(shape, main if dressing is None else dressing.self_energy, grid, lowest)
        yield Model(name, [band, *extra], price, dressing)

    yield of_bands("a band on each side", [_hump(side) for side in near.sides()])
    if not sketch.like_sigma and (len(near.sides()) > 1 or near.axis.mirror != "none"):
        yield Model("a band with edges", [_band(HUMP, main, lowest), *extra], price + PRICE_OF_BAND)
    groups = near.clusters(len(near.sides()) + 1)
    if len(groups) > len(near.sides()):
        yield of_bands("several bands", [_hump(group) for group in groups], PRICE_OF_GUESS)
    central = min(groups, key=lambda group: abs(group.outline.centre))
    if central.outline.scale < main.scale / np.sqrt(2):
        yield of_bands(
            "a Lorentzian peak and bands",
            [_peak(sketch, central), *(_hump(g) for g in groups if g is not central)],
            PRICE_OF_GUESS,
        )
    narrowest = near.widths * min(WIDTH_SHARES) / max(WIDTH_SHARES)
    yield of_bands(SHARP_LEVELS, _levels(replace(near, widths=narrowest)), PRICE_OF_GUESS)
    if sketch.axis.boson:
        yield Model("a Lorentzian peak", [_peak(sketch, near), *extra], price)


def split_at_valleys(sketch: Sketch, model: Model, coefficients: Array) -> list[Model]:
    """A model with a hump for each that this fit shows, if it shows several."""
    axis = sketch.axis
    grid = adapted_grid(
        [band.outline for band in model.bands if band.outline.width], axis.lowest, sketch.cutoff
    )
    steps = np.gradient(grid)
    density = model.density(coefficients, grid, steps) + np.finfo(float).tiny
    outlines = find_bands(
        grid, (density if axis.mirror == "none" else density + np.interp(-grid, grid, density)) * steps
    )
    if len(outlines) < 2:
        return []
    if axis.mirror != "none":  # a band at the centre is its own image
        outlines = [
            replace(o, mass=o.mass / (1 + (o.centre < o.width / 2)))
            for o in outlines
            if o.centre > -o.width / 2
        ]
    bands = [_band(HUMP, outline, axis.lowest) for outline in outlines]
    static = [band for band in model.bands if not band.outline.width]
    return [
        Model(
            "separate bands",
            bands + static,
            PRICE_OF_GUESS + PRICE_OF_STATIC * len(static) + _price(sketch, bands),
        )
    ]


def _price(sketch: Sketch, bands: list[Band]) -> float:
    """The place of each band was taken from the data, so it pays for the chance of guessing that blindly."""
    return sum(PRICE_OF_BAND + max(np.log(sketch.main.width / band.outline.width), 0) for band in bands)


def _main_grid(sketch: Sketch, *narrow: Outline) -> Array:
    wide = replace(sketch.main, width=OVERSHOOT * sketch.main.width)
    return adapted_grid([wide, *narrow], min(sketch.axis.lowest, sketch.main.width), sketch.reach)


def _levels(sketch: Sketch) -> list[Band]:
    return [
        _band(LEVEL, Outline(*level), sketch.axis.lowest)
        for level in zip(sketch.masses, sketch.poles, sketch.widths, strict=True)
    ]


def _hump(group: Sketch) -> Band:
    return _band(HUMP, Outline.of(group.poles, group.masses, group.widths.min()), group.axis.lowest)


def _peak(sketch: Sketch, group: Sketch) -> Band:
    """A Lorentzian at 0 holds half its mass within its half width."""
    distances = np.hypot(group.poles, group.widths)
    masses = group.masses[np.argsort(distances)]
    width = np.exp(np.interp(masses.sum() / 2, np.cumsum(masses) - masses / 2, np.log(np.sort(distances))))
    outline = Outline(float(masses.sum()), 0.0, float(width))
    return Band.of(
        PEAK,
        outline,
        _main_grid(sketch, outline),
        sketch.axis.lowest,
        fade=max(sketch.main.scale, np.abs(sketch.poles).max()),
    )


def _band(shape: Shape, outline: Outline, lowest: float) -> Band:
    reach = HUMP_REACH * outline.width
    grid = adapted_grid(
        [replace(outline, width=OVERSHOOT * outline.width)], lowest, abs(outline.centre) + reach
    )
    return Band.of(shape, outline, grid[np.abs(grid - outline.centre) < reach], lowest)
