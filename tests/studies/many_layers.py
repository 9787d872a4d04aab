"""intensity_model on events that cluster in many ways: its errors, its test and its importance.

The true log intensity is −km to a fault / 3 + hills / 2. The other layers are noise, drawn anew for
each pattern: three fields from rough to smooth, and patches of five classes.
"""

import geopandas as gpd
import numpy as np

import ppgeo
from tests.helpers import cell_centres
from tests.studies.clustered_designs import (
    CRS,
    DECAY,
    DESIGNS,
    FURTHER,
    ORIGIN,
    TRENDS,
    children,
    gaussian_field,
    hills,
    uniform,
)
from tests.studies.clustered_events import CELL, Unchecked, draw, raster
from tests.studies.common import main, print_table, replicate

# The standard deviation of the kernel that smooths each field, in km.
NOISE = {"rough": 1, "medium": 4, "smooth": 10}
COUNTS = 250, 60, 2500
# For wide clusters: the window's sides, the number of clusters in it, their mean size, and their
# standard deviation, in km. Without a number the pattern is log-Gaussian, with that log variance
# and the covariance exp(−(km / 2 deviations)²).
WIDE = {
    "independent": ((100, 100), 1000, 1, 0),
    "50 clusters of 2.5 km": ((100, 100), 50, 20, 2.5),
    "25 clusters of 4 km": ((140, 70), 25, 144, 4),
    "40 clusters of 6 km": ((100, 100), 40, 25, 6),
    "20 clusters of 10 km": ((100, 100), 20, 40, 10),
    "40 clusters of 4 km, strip": ((500, 20), 40, 30, 4),
    "Cox, variance 0.7": ((100, 100), None, 0.7, 5),
    "Cox, variance 0.1": ((100, 100), None, 0.1, 8),
}


class Noise(Unchecked):
    """Read afresh, since no two patterns share one."""

    def __init__(self, covariate):
        super().__init__(covariate)
        self.categorical, self.raw_lookup = covariate.categorical, covariate.raw_lookup


def noise_layers(rng):
    fields = {name: gaussian_field(rng, (100, 100), km) for name, km in NOISE.items()}
    fields["classes"] = np.argmax([gaussian_field(rng, (100, 100), 4) for _ in range(5)], axis=0)
    return {
        name: Noise(
            ppgeo.raster_covariate(
                raster(values, ORIGIN[0], ORIGIN[1] + 1e5, 1000, CRS), categorical=name == "classes"
            )
        )
        for name, values in fields.items()
    }


def data(rng, design, expected, trend=None):
    """The events, the window and the six layers, and then the ground. `trend` has no layer."""
    (points, window, (faults, relief)), place = draw(rng, design, expected, "hills", names="both")
    if trend is not None:
        kept = TRENDS[trend]((points.get_coordinates().to_numpy() - ORIGIN) / 1000)
        points = points[rng.random(len(points)) < kept]
    return (points, window, {"faults": faults, "hills": relief, **noise_layers(rng)}), place


def fitted(layers, rng, **options):
    return ppgeo.intensity_model(*layers, rng=rng, n_jobs=1, cell_size=CELL, **options)


def coefficients_are_covered(rng, design, expected):
    """For faults, hills, noise, classes and the intercept; then for hills by Poisson's error."""
    layers, place = data(rng, design, expected)
    table = fitted(layers, rng, effects="linear").coefficients
    true = np.zeros(len(table))
    true[:3] = np.log(place.rho(0, expected, "hills")) - 1, -1 / DECAY, 0.5
    covered = ((table["lower"] <= true) & (true <= table["upper"])).to_numpy()
    plain = abs(table["estimate"] - true) <= 1.96 * table["poisson_stderr"]
    return *covered[1:3], covered[3:6].mean(), covered[6:].mean(), covered[0], plain["hills"]


def curves_cover(rng, design, expected):
    """The shares of two true curves, of flat ones and of the map that their 95% bands hold."""
    layers, place = data(rng, design, expected)
    model = fitted(layers, rng)
    row, column = np.nonzero(model.surface.cell_areas)
    xy = (np.column_stack([at[row, column] for at in cell_centres(model.surface)]) - ORIGIN) / 1000
    near, relief = np.exp(-place.distance(xy) / DECAY), np.exp(hills(xy) / 2)
    truths = {
        "faults": lambda z: np.exp(-z / DECAY) / near.mean(),
        "hills": lambda z: np.exp(z / 2) / relief.mean(),
    }
    held = []
    for name, curve in model.effects.items():
        true = truths[name](curve["z"].to_numpy(float)) if name in truths else 1
        held.append(((curve["lower"] <= true) & (true <= curve["upper"])).mean())
    true = place.rho(0, expected, "hills") * near * relief / np.e
    estimate, stderr = model.surface.values[row, column], model.stderr.values[row, column]
    on_map = np.average(abs(np.log(estimate / true)) <= 2 * stderr / estimate, weights=true)
    return *held[:2], np.mean(held[2:]), on_map


def rejects(rng, design, expected, effects, trend=None):
    """Whether the test rejects, and whether its map shows a region."""
    model = fitted(data(rng, design, expected, trend)[0], rng, effects=effects)
    test = model.test(n_resamples=199, rng=rng, n_jobs=1)
    return test.pvalue <= 0.05, len(test.regions) > 0


def ranks(rng, design, expected):
    """Whether faults come first, whether all noise comes last, and how much noise seems to help."""
    table = fitted(data(rng, design, expected)[0], rng).importance
    noise = table.drop(["faults", "hills"])
    return (
        table.index[0] == "faults",
        set(table.index[:2]) == {"faults", "hills"},
        (noise["lower"] > 0).mean(),
    )


def skill_of_noise(rng, design):
    """The AUC and the gain from layers of noise alone, and whether that gain seems above 0."""
    points, window, _ = draw(rng, design)[0]
    skill = fitted((points, window, noise_layers(rng)), rng).skill
    return skill.auc, skill.gain, skill.interval[0] > 0


def falls_back(rng, design):
    """Whether covariate_test rejects a true null of six layers: by Poisson's null, and robustly."""
    options = {"n_resamples": 99, "n_jobs": 1, "cell_size": CELL, "bandwidth": 10}
    test = ppgeo.covariate_test(*data(rng, design, 250)[0], rng=rng, **options)
    return test.pvalue <= 0.05, test.robust_pvalue <= 0.05


def widely_clustered(rng, design, slope):
    """Events whose log intensity rises by `slope` along a smooth layer; the window; that layer."""
    (width, height), count, size, deviation = WIDE[design]
    if count is None:
        field = size**0.5 * gaussian_field(rng, (width, height), deviation)
        counts = rng.poisson(0.1 * np.exp(field - size / 2))
        xy = np.repeat(np.argwhere(counts), counts[counts > 0], axis=0)
        xy = xy + rng.random(xy.shape)
    else:
        xy = uniform(rng, count / width / height, (width, height), 4 * deviation)
        xy = children(rng, xy, size, deviation) if deviation else xy
        xy = xy[((xy > 0) & (xy < (width, height))).all(axis=1)]
    z = gaussian_field(rng, (height, width), 11)
    z = (z - z.mean()) / z.std()
    x, y = xy.T
    xy = xy[
        rng.random(len(xy)) < np.exp(slope * (z[(height - y).astype(int), x.astype(int)] - z.max()))
    ]
    points = gpd.GeoSeries.from_xy(*(1000 * xy + ORIGIN).T, crs=CRS)
    layer = Noise(
        ppgeo.raster_covariate(raster(z, ORIGIN[0], ORIGIN[1] + 1000 * height, 1000, CRS))
    )
    return points, (*ORIGIN, *(ORIGIN + 1000 * np.array([width, height]))), {"z": layer}


def wide_slope_is_covered(rng, design):
    """By default and with blocks of √area / 8; whether a note is given; the ratio of widths."""
    layers, found = widely_clustered(rng, design, 0), []
    for side in 12.5, None:
        model = fitted(layers, rng, effects="linear", block_size=side)
        found.append(model.coefficients.loc["z", ["lower", "upper"]].to_numpy())
    (fixed, own), is_told = found, any("independent blocks" in each for each in model.notes)
    return own.prod() < 0, fixed.prod() < 0, is_told, np.ptp(own) / np.ptp(fixed)


def wide_curve_covers(rng, design):
    """The share of a flat curve and of the map that is covered, and whether skill seems real."""
    layers = widely_clustered(rng, design, 0)
    model, (width, height), count, size, _ = fitted(layers, rng), *WIDE[design]
    curve, true = model.effects["z"], count * size / width / height if count else 0.1
    estimate, stderr = model.surface.values, model.stderr.values
    ranked = ppgeo.rank_covariates(*layers, cell_size=CELL, n_jobs=1, rng=rng)
    return (
        ((curve["lower"] <= 1) & (curve["upper"] >= 1)).mean(),
        (abs(np.log(estimate / true)) <= 2 * stderr / estimate).mean(),
        model.skill.interval[0] > 0,
        ranked["lower"].item() > 0,
    )


def percent(shares):
    return [f"{100 * share:.1f}" for share in shares]


def by_design(function, count, designs=DESIGNS):
    """A row for each design at 250 events, and one for the designs together at each other count."""
    for design in designs:
        yield [design, *percent(replicate(function, count, design, COUNTS[0]).mean(axis=0))]
    for expected in COUNTS[1:]:
        runs = [replicate(function, count // 4 + 1, design, expected) for design in DESIGNS]
        yield [f"the first six, {expected:,} events", *percent(np.mean(runs, axis=(0, 1)))]


def coefficients(scaled):
    header = "design", "faults", "hills", "noise", "classes", "intercept", "hills, Poisson error"
    rows = by_design(coefficients_are_covered, scaled(400), DESIGNS | FURTHER)
    print_table("Coverage of 95% intervals, %", header, rows)


def curves(scaled):
    header = "design", "faults", "hills", "noise", "map"
    print_table("Coverage of 95% bands, %", header, by_design(curves_cover, scaled(100)))


def wide(scaled):
    def row(design):
        *shares, ratio = replicate(wide_slope_is_covered, scaled(400), design).mean(axis=0)
        curve = replicate(wide_curve_covers, scaled(100), design).mean(axis=0)
        return [design, *percent(shares), f"{ratio:.2f}", *percent(curve)]

    header = ["design", "slope", "slope, fixed blocks", "note", "width", "curve", "map"]
    print_table("Wide clusters, %", [*header, "false skill", "false score"], map(row, WIDE))


def level(scaled):
    settings = [(250, "smooth"), (250, "linear"), (60, "smooth"), (2500, "smooth")]
    header = ["design", *(f"{expected:,}, {effects}" for expected, effects in settings)]

    def row(design):
        runs = [
            replicate(rejects, scaled(300 if each[0] == 250 else 100), design, *each)
            for each in settings
        ]
        return [design, *(" / ".join(percent(run.mean(axis=0))) for run in runs)]

    print_table("True nulls rejected / maps with a region, %", header, map(row, DESIGNS))


def power(scaled):
    def row(design):
        runs = [
            replicate(rejects, scaled(100), design, 600, "smooth", each)
            for each in ("band", "slope")
        ]
        return [design, *percent(run[:, 0].mean() for run in runs)]

    rows = map(row, ("Poisson", "Thomas", "two scales"))
    print_table("Rejections with a trend that no layer holds, %", ["design", "band", "slope"], rows)


def importance(scaled):
    header = "design", "faults first", "all noise last", "noise with an interval above 0"
    print_table("Importance, %", header, by_design(ranks, scaled(40)))


def honesty(scaled):
    def row(design):
        auc, gain, above = replicate(skill_of_noise, scaled(40), design).mean(axis=0)
        return [design, f"{auc:.3f}", f"{gain:.3f}", *percent([above])]

    print_table("Skill of noise alone", ["design", "AUC", "gain", "above 0, %"], map(row, DESIGNS))


def fallback(scaled):
    rows = (
        [each, *percent(replicate(falls_back, scaled(200), each).mean(axis=0))]
        for each in ("Poisson", "Thomas")
    )
    print_table(
        "covariate_test of six layers: true nulls rejected, %",
        ["design", "Poisson null", "robust"],
        rows,
    )


if __name__ == "__main__":
    parts = coefficients, curves, wide, level, power, importance, honesty, fallback
    main(__doc__, **{part.__name__: part for part in parts})
