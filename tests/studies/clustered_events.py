"""The robust tests, the regions and the intervals, on events that cluster in many ways."""

from functools import cache

import geopandas as gpd
import numpy as np
import rasterio
import shapely
from scipy import signal

import ppgeo
from tests.studies.clustered_designs import (
    CRS,
    DESIGNS,
    FURTHER,
    ORIGIN,
    gaussian_field,
    ground,
    hills,
    layer,
)
from tests.studies.common import main, print_table, replicate
from tests.studies.designs import Remembered

# Each pattern lies on one of so many maps of faults.
MAPS = 4
# In km. It gives the fewest cells that a fit uses.
CELL = 0.56
# For each column of the table of levels: the expected count, the elongation and the covariates.
SETTINGS = {
    "250 events": (250, 1, "faults"),
    "60": (60, 1, "faults"),
    "2,500": (2500, 1, "faults"),
    "25,000": (25_000, 1, "faults"),
    "strip": (250, 25, "faults"),
    "two covariates": (250, 1, "both"),
}
PLACEBOS = "8 sites", "60 sites", "rough field", "smooth field", "classes", "three together"


class Unchecked(Remembered):
    """Without the search for ground that is too narrow for the cells, which only warns."""

    has_exact_areas = True


def raster(values, west, north, cell, crs):
    return ppgeo.Surface(values, rasterio.Affine(cell, 0, west, 0, -cell, north), crs)


@cache
def covariates(elongation, seed):
    faults = Unchecked(ppgeo.distance_to(ground(elongation, seed).faults))
    y, x = np.mgrid[99.875:0:-0.25, 0.125:100:0.25]
    heights = hills(np.c_[x.ravel(), y.ravel()]).reshape(x.shape)
    relief = Unchecked(
        ppgeo.raster_covariate(raster(heights, ORIGIN[0], ORIGIN[1] + 1e5, 250, CRS), name="hills")
    )
    return {"faults": faults, "hills": relief, "both": [faults, relief]}


def draw(rng, design, expected=250, trend=None, elongation=1, names="faults"):
    """The events, the window and the covariates, and then the ground."""
    seed = int(rng.integers(MAPS))
    place = ground(elongation, seed)
    points = place.draw(rng, design, expected, trend)
    return (points, place.window, covariates(elongation, seed)[names]), place


def robust_test(layers, rng):
    # The kernel on the map has no part in the robust test, so it need not be selected.
    options = {"n_resamples": 199, "n_jobs": 1, "cell_size": CELL, "bandwidth": 10}
    return ppgeo.covariate_test(*layers, null="robust", rng=rng, **options)


def rejects(rng, design, setting):
    """Whether the test rejects a true null, and whether the map shows a region."""
    expected, elongation, names = SETTINGS[setting]
    trend = "hills" if names == "both" else None
    test = robust_test(draw(rng, design, expected, trend, elongation, names)[0], rng)
    return test.pvalue <= 0.05, len(test.regions) > 0


def with_barren_ground(rng, design):
    """As `rejects`, and the cluster distance; then with more ground, far from any fault."""
    (points, window, faults), place = draw(rng, design)
    near = shapely.multilinestrings(place.ends).buffer(30) | shapely.box(0, 0, *place.size)
    padded = layer([place.polygon | (shapely.box(-100, -100, 200, 200) - near)])
    tests = (robust_test((points, each, faults), rng) for each in (window, padded))
    return [(test.pvalue <= 0.05, len(test.regions) > 0, test.cluster_distance) for test in tests]


def detects(rng, design, trend):
    """Whether the test rejects, shows a region, and shows an excess in the south-west corner."""
    test = robust_test(draw(rng, design, trend=trend)[0], rng)
    excess = test.regions[test.regions["kind"] == "excess"]
    corner = layer([shapely.box(0, 0, 32, 32)])[0]
    return test.pvalue <= 0.05, len(test.regions) > 0, excess.intersects(corner).any()


def covers(rng, design):
    """For the mean and along rho: the coverage and the width. Then the ranking's interval."""
    layers, place = draw(rng, design)
    mean, truth = ppgeo.mean_intensity(*layers[:2]), 250 / place.area
    curve = ppgeo.covariate_intensity(*layers, cell_size=CELL).curve
    # Nineteen events in twenty lie within 8 km. Beyond that the band can hardly miss.
    km = np.linspace(0, 8, 33)
    lower, upper = (np.interp(km, curve["z"], curve[end]) for end in ("lower", "upper"))
    rho = place.rho(km, 250)
    ranked = ppgeo.rank_covariates(*layers, cell_size=CELL, n_jobs=1, rng=rng).iloc[0]
    return (
        mean.interval[0] <= truth <= mean.interval[1],
        np.ptp(mean.interval) / truth,
        np.mean((lower <= rho) & (rho <= upper)),
        np.sum(upper - lower) / rho.sum(),
        *ranked[["score", "lower", "upper"]],
        [ground(1, seed) for seed in range(MAPS)].index(place),
    )


def covers_plain_mean(rng, design):
    """Without the thinning, which breaks up the largest clusters."""
    place = ground()
    xy = DESIGNS[design](rng, 250 / place.area, place.size)
    points = layer(shapely.points(xy[shapely.contains_xy(place.polygon, *xy.T)]))
    lower, upper = ppgeo.mean_intensity(points, place.window).interval
    return lower <= 250 / place.area <= upper


@cache
def real_events(name):
    data = ppgeo.datasets.murchison() if name == "gold" else ppgeo.datasets.clm_fires()
    return (data.gold if name == "gold" else data.fires), data.window


def placebo(rng, kind, window):
    """A covariate that is drawn without regard to the events."""
    west, south, east, north = window.total_bounds
    if kind == "three together":
        kinds = "8 sites", "rough field", "classes"
        return {each: placebo(rng, each, window) for each in kinds}
    if kind.endswith("sites"):
        xy = rng.uniform((west, south), (east, north), (int(kind.split()[0]), 2))
        return ppgeo.distance_to(gpd.GeoSeries.from_xy(*xy.T, crs=window.crs))
    # The fields are smoothed over a 64th, a ninth and a 25th of the window's longer side.
    field = gaussian_field(rng, (128, 128), {"rough field": 2, "smooth field": 14}.get(kind, 5))
    if kind == "classes":
        field = rng.permutation(6)[np.digitize(field, [-1.8, -0.8, 0, 0.5, 1.5])].astype(float)
    surface = raster(field, west, north, max(east - west, north - south) / 128, window.crs)
    return ppgeo.raster_covariate(surface, categorical=kind == "classes")


def associates(rng, name, kind):
    points, window = real_events(name)
    options = {"n_resamples": 99, "n_jobs": 1, "cell_size": np.sqrt(window.area.sum() / 3.1e10)}
    test = ppgeo.association_test(points, window, placebo(rng, kind, window), rng=rng, **options)
    return test.pvalue <= 0.05


def finds_faults(rng, design):
    options = {"n_resamples": 99, "n_jobs": 1, "cell_size": CELL}
    return ppgeo.association_test(*draw(rng, design)[0], rng=rng, **options).pvalue <= 0.05


def rejects_by_moments(rng, names, expected, statistic):
    """By the exact moments, and for the classic statistic by the paper's Theorem 3.1 too."""
    layers = draw(rng, "Poisson", expected, None if names == "faults" else "hills alone", 1, names)
    options = {"calibration": "asymptotic", "n_resamples": 1, "n_jobs": 1, "cell_size": CELL}
    test = ppgeo.covariate_test(*layers[0], statistic=statistic, **options)
    return test.pvalue <= 0.05, statistic == "classic" and printed_z(test) > 1.645


def printed_z(test):
    """(T − mean) / deviation as Theorem 3.1 prints them, with the smoothed fit for λ₀."""
    surface, n, (xx, xy), (_, yy) = test.fit.surface, test.n_points, *test.bandwidth
    areas, cell = np.nan_to_num(surface.cell_areas), surface.transform.a / 1000
    north, east = np.mgrid[60:-61:-1, -60:61] * cell
    determinant = xx * yy - xy**2
    kernel = np.exp(-(yy * east**2 - 2 * xy * east * north + xx * north**2) / (2 * determinant))

    def smooth(masses):
        return signal.fftconvolve(masses, kernel / (2 * np.pi * determinant**0.5), "same")

    density = smooth(np.nan_to_num(surface.values) * areas / n) / np.maximum(smooth(areas), 1e-12)
    up, right = np.gradient(density, -cell, cell)
    trace = xx * np.gradient(right, cell, axis=1) + yy * np.gradient(up, -cell, axis=0)
    trace += 2 * xy * np.gradient(right, -cell, axis=0)
    chance = 1 / (n * 4 * np.pi * determinant**0.5)
    mean = chance + np.sum(areas * (density * trace / 2 + trace**2 / 4))
    twice = smooth(smooth(density * areas) * cell**2)
    return (test.statistic - mean) / np.sqrt(np.sum(areas * density**2 * (twice / n + 2 * chance)))


def rates(function, patterns, *arguments):
    return [f"{x:.1%}" for x in np.atleast_1d(replicate(function, patterns, *arguments).mean(0))]


def level(count):
    def cell(design, setting):
        if design in FURTHER and setting != "250 events":
            return ""
        patterns = 1000 if design in DESIGNS and setting in ("250 events", "60") else 500
        return "; ".join(rates(rejects, count(patterns), design, setting))

    rows = ((design, *(cell(design, each) for each in SETTINGS)) for design in DESIGNS | FURTHER)
    print_table("Level of the robust test; any false region", ("design", *SETTINGS), rows)


def power(count):
    def cell(design, trend):
        rejected, anywhere, in_corner = replicate(detects, count(500), design, trend).mean(axis=0)
        return f"{rejected:.0%}; {in_corner if trend == 'corner' else anywhere:.0%}"

    trends = "band", "slope", "corner"
    rows = (
        (design, *(cell(design, each) for each in trends)) for design in ("Thomas", "two scales")
    )
    print_table("Power of the robust test; a region found", ("design", *trends), rows)


def barren(count):
    def cells(design):
        means = replicate(with_barren_ground, count(300), design).mean(axis=0)
        return (f"{rejected:.1%}; {region:.1%}; {km:.1f} km" for rejected, region, km in means)

    rows = ((design, *cells(design)) for design in ("Poisson", "Thomas"))
    print_table("Level; any false region; cluster distance", ("design", "close", "padded"), rows)


def intervals(count):
    def rows():
        for design in DESIGNS:
            runs = replicate(covers, count(500), design)
            mean, mean_width, rho, rho_width = runs[:, :4].mean(axis=0)
            score, lower, upper, seed = runs[:, 4:].T
            # The truth for the ranking is the mean score on the same map of faults.
            truth = np.array([score[seed == each].mean() for each in seed])
            yield (
                design,
                f"{mean:.1%}; {mean_width:.2f}",
                *rates(covers_plain_mean, count(500), design),
                f"{rho:.1%}; {rho_width:.2f}",
                f"{np.mean((lower <= truth) & (truth <= upper)):.1%}",
            )

    header = "design", "mean", "mean, unthinned", "rho", "ranking"
    print_table("Coverage of 95% intervals; their width over the truth", header, rows())


def association(count):
    rows = (
        (name, *(rates(associates, count(200), name, kind)[0] for kind in PLACEBOS))
        for name in ("gold", "fires")
    )
    print_table("Placebos called significant", ("events", *PLACEBOS), rows)
    designs = "Thomas", "aftershocks"
    found = [rates(finds_faults, count(100), design)[0] for design in designs]
    print_table("Distance to faults called significant", designs, [found])


def asymptotic(count):
    def row(names, expected):
        classic, printed = rates(rejects_by_moments, count(500), names, expected, "classic")
        matched = rates(rejects_by_moments, count(500), names, expected, "matched")[0]
        return names, f"{expected:,}", matched, classic, printed

    rows = (row(names, expected) for names in ("faults", "hills") for expected in (100, 1000))
    header = "covariate", "events", "matched", "classic", "classic, as printed"
    print_table("Level of the asymptotic test", header, rows)


if __name__ == "__main__":
    main(
        __doc__,
        level=level,
        power=power,
        barren=barren,
        intervals=intervals,
        association=association,
        asymptotic=asymptotic,
    )
