"""Undiscovered events, targets and weights: how near the estimates are, and how often they cover.

The parts `hidden`, `covers` and `targets` use real events. They take the two samples and, if the variable
PPGEO_SKILL_DATA names a folder of further sets, those in their place. Each set there has a
data.gpkg, a set.json and its rasters.
"""

import json
import os
from functools import cache
from itertools import product
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from scipy import special

import ppgeo
from tests.helpers import cell_centres
from tests.studies.clustered_designs import DECAY, ORIGIN, gaussian_field, hills
from tests.studies.clustered_events import CELL, draw, raster
from tests.studies.common import main, print_table, replicate

FOLDER = os.environ.get("PPGEO_SKILL_DATA")
SETS = sorted(x.parent.name for x in Path(FOLDER).glob("*/set.json")) if FOLDER else []
SETS = SETS or ["gold", "fires"]
# A cover has so many cells across, and is smoothed over one of these numbers of them.
SIDE, WIDTHS = 128, (2, 4, 8)
# Of the logarithm of the events' sizes.
SIGMA = 1.5


def depth(field):
    """Three tenths of the ground are outcrop."""
    return np.maximum(field + 0.5, 0)


# From a Gaussian field to the cover, and from that to the chance that an event is found.
COVERS = {
    "exponential in depth": (depth, lambda z: np.exp(-z)),
    "shoulder in depth": (depth, lambda z: np.exp(-(z**2) / 1.5)),
    "step at any depth": (depth, lambda z: np.where(z > 0, 0.35, 1)),
    "two classes": (lambda field: 1.0 * (field > -0.25), lambda z: 1 - 0.75 * z),
    "exponential, no outcrop": (special.ndtr, lambda z: np.exp(-2 * z)),
    "straight, no outcrop": (special.ndtr, lambda z: 1 - 0.85 * z),
    "long tail, no outcrop": (np.exp, lambda z: 1 / (1 + z)),
}
USUAL = next(iter(COVERS))
COVERS |= dict.fromkeys(["log-normal sizes", "goes with the layers"], COVERS[USUAL])


@cache
def real(name):
    """The events, the window and the layers."""
    if name == "gold":
        data = ppgeo.datasets.murchison()
        layers = {x: ppgeo.distance_to(getattr(data, x)) for x in ("faults", "greenstone")}
        return data.gold, data.window, layers
    if name == "fires":
        data = ppgeo.datasets.clm_fires()
        fires = data.fires.query("cause == 'lightning' and date >= '2004-01-01'")
        layers = {x: ppgeo.raster_covariate(getattr(data, x)) for x in ("elevation", "landuse")}
        return fires, data.window, layers
    folder = Path(FOLDER) / name
    places, window = (gpd.read_file(folder / "data.gpkg", layer=x) for x in ("places", "window"))
    layers = {
        key: ppgeo.distance_to(f"{folder}/{each['distance_to']}")
        if "distance_to" in each
        else ppgeo.raster_covariate(folder / each["raster"], categorical=each["categorical"])
        for key, each in json.loads((folder / "set.json").read_text())["layers"].items()
    }
    crs = window.crs if not window.crs.is_geographic else window.estimate_utm_crs()
    return places[places["event"] == 1].to_crs(crs), window.to_crs(crs), layers


@cache
def richness(name):
    """Normal scores of the fit to all the events, on the cells of a cover."""
    events, window, layers = real(name)
    like = cover_map(np.zeros((SIDE, SIDE)), window)
    rates = ppgeo.intensity_model(events, window, layers, like=like, rng=0).surface.values
    ranks = pd.Series(rates.ravel()).rank() / (np.isfinite(rates).sum() + 1)
    return special.ndtri(ranks.fillna(0.5).to_numpy()).reshape(rates.shape)


def cover_map(values, window):
    west, south, east, north = window.total_bounds
    return raster(values, west, north, 1.001 * max(east - west, north - south) / SIDE, window.crs)


def squares(window, across):
    west, south, east, north = window.total_bounds
    side = max(east - west, north - south) / across
    x, y = np.meshgrid(np.arange(west, east, side), np.arange(south, north, side))
    return gpd.GeoSeries(shapely.box(x, y, x + side, y + side).ravel(), crs=window.crs)


def hidden_run(rng, name, kind):
    """The estimate over the truth, and whether the truth is under or over the interval; the
    coverage in zones that expect over 3 events; and whether the layers could not be told apart."""
    (events, window, layers), (cover_of, chance) = real(name), COVERS[kind]
    field = gaussian_field(rng, (SIDE, SIDE), rng.choice(WIDTHS))
    if kind == "goes with the layers":
        field = 0.44 * field + 0.9 * (richness(name) - 1)
    cover = cover_map(cover_of(field), window)
    is_found = rng.random(len(events)) < chance(cover.sample(events).to_numpy())
    events = events.assign(size=rng.lognormal(0, SIGMA * (kind == "log-normal sizes"), len(events)))
    options = {"bias": {"cover": 0}, "rng": rng, "n_jobs": 1, "cell_size": f"{cover.transform.a} m"}
    options["weights"] = "size" if kind == "log-normal sizes" else None
    layers = layers | {"cover": ppgeo.raster_covariate(cover, categorical=kind == "two classes")}
    model = ppgeo.intensity_model(events[is_found], window, layers, **options)
    hidden = events[~is_found & model.surface.sample(events).notna()]
    whole, zones, true = model.undiscovered().iloc[0], squares(window, 4), hidden["size"].sum()
    parts = model.undiscovered(zones)
    return (
        whole["expected"] / true,
        true < whole["lower"],
        true > whole["upper"],
        covers(parts, sums_in(zones, hidden))[parts["expected"] > 3].mean(),
        any("told apart" in each for each in model.notes),
    )


def sums_in(polygons, points):
    polygon, point = points.sindex.query(polygons.geometry, predicate="contains")
    return np.bincount(polygon, points["size"].to_numpy()[point], len(polygons))


def covers(table, truth):
    return (table["lower"] <= truth) & (truth <= table["upper"])


def hidden_row(label, runs):
    ratio, low, high, zones, warned = runs.T
    middle = "{1:.2f} ({0:.2f} to {2:.2f})".format(*np.quantile(ratio, [0.1, 0.5, 0.9]))
    shares = 1 - low - high, low, high, zones, warned
    return [label, len(runs), middle, *(f"{100 * np.nanmean(each):.0f}" for each in shares)]


HEADER = "runs", "estimate / truth", "covered", "truth below", "truth above", "in zones", "warned"


def hidden(count):
    rows = (hidden_row(name, replicate(hidden_run, count(100), name, USUAL)) for name in SETS)
    print_table(f"Hidden events, {USUAL}: 80% intervals", ["set", *HEADER], rows)


def covers_of_other_kinds(count):
    names = [name for name in SETS if len(real(name)[0]) >= 100]
    rows = (
        hidden_row(kind, np.vstack([replicate(hidden_run, count(25), x, kind) for x in names]))
        for kind in list(COVERS)[1:]
    )
    print_table(f"Hidden events of {', '.join(names)}: 80% intervals", ["cover", *HEADER], rows)


def targets_run(rng, name):
    """Over five folds of blocks: the events in the targets, those that they expect, and those in
    as much ground of the best cells; then the targets that cover their count, and all of them.

    A fold's blocks are marked as ground where nothing was found, so its targets all lie there. They
    have as much of it as the best 2% of all cells have, and the size that a plain model chooses.
    """
    events, window, layers = real(name)
    blocks, events = squares(window, 9), events.assign(size=1)
    fold, totals = rng.permutation(len(blocks)) % 5, np.zeros(5)
    for held in (blocks[fold == each] for each in range(5)):
        unseen = events[is_held := events.intersects(held.union_all())]
        own = layers | {"held": ppgeo.polygon_covariate(held)}
        options = {"bias": {"held": "outside"}, "rng": rng, "n_jobs": 1}
        model = ppgeo.intensity_model(events[~is_held], window, own, **options)
        found, there = model.surface, model.occurrence
        rates, areas = np.nan_to_num(there.values).ravel(), found.cell_areas.ravel()
        order = np.argsort(-rates)
        best = order[areas[order].cumsum() <= 0.02 * model.area]
        area = areas[best] @ (1 - found.values.ravel()[best] / rates[best])
        if area >= (least := usual_size(name)):
            targets = model.targets(area_share=area / model.area, min_area=least)
            caught = sums_in(targets, unseen.to_crs(targets.crs))
            in_cells = (there.sample(unseen) >= rates[best[-1]]).sum()
            covered = covers(targets, caught).sum()
            totals += caught.sum(), targets["expected"].sum(), in_cells, covered, len(targets)
    return totals


@cache
def usual_size(name):
    return ppgeo.intensity_model(*real(name), rng=0).targets()["area"].min()


def targets(count):
    def rows():
        for name in SETS:
            caught, expected, in_cells, covered, size = replicate(targets_run, count(6), name).mean(
                0
            )
            counts = (f"{each:.1f}" for each in (in_cells, caught, expected))
            yield [name, *counts, f"{caught / in_cells:.2f}", f"{100 * covered / size:.0f}"]

    header = ["set", "in the best cells", "in targets", "expected", "targets / cells", "covered"]
    print_table("Held-out events on 2% of the ground", header, rows())


def weights_run(rng, design, expected, effects):
    """The fitted total over the true one; the effective events; and the share of the true map
    within two standard errors. For linear effects, whether 95% intervals hold each coefficient."""
    (points, window, (faults, relief)), place = draw(rng, design, expected, "hills", names="both")
    sizes, layers = rng.lognormal(0, SIGMA, len(points)), {"faults": faults, "hills": relief}
    options = {"effects": effects, "rng": rng, "n_jobs": 1, "cell_size": CELL}
    model = ppgeo.intensity_model(points, window, layers, weights=sizes, **options)
    true = np.log(place.rho(0, expected, "hills")) - 1 + SIGMA**2 / 2, -1 / DECAY, 0.5
    row, column = np.nonzero(model.surface.cell_areas)
    xy = (np.column_stack([at[row, column] for at in cell_centres(model.surface)]) - ORIGIN) / 1000
    rate = np.exp(true[0] + true[1] * place.distance(xy) + true[2] * hills(xy))
    estimate, stderr = model.surface.values[row, column], model.stderr.values[row, column]
    on_map = np.average(abs(np.log(estimate / rate)) <= 2 * stderr / estimate, weights=rate)
    covered = covers(model.coefficients, true) if effects == "linear" else [np.nan] * 3
    total = model.surface.integral() / (rate @ model.surface.cell_areas[row, column])
    return total, model.n_effective, on_map, *covered


def weights(count):
    def rows():
        for design, expected in product(("Poisson", "Thomas"), (60, 250, 2500)):
            linear = replicate(weights_run, count(300), design, expected, "linear").mean(axis=0)
            smooth = replicate(weights_run, count(100), design, expected, "smooth").mean(axis=0)
            shares = (f"{100 * each:.1f}" for each in (*linear[3:], linear[2], smooth[2]))
            yield [design, expected, f"{linear[1]:.0f}", f"{linear[0]:.2f}", *shares]

    header = ["design", "events", "effective", "total / truth", "intercept", "faults", "hills"]
    print_table("Log-normal sizes: coverage", [*header, "map", "smooth map"], rows())


if __name__ == "__main__":
    main(__doc__, hidden=hidden, covers=covers_of_other_kinds, targets=targets, weights=weights)
