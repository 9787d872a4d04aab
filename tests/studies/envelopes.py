"""Level and power of `envelope_test`, and the errors of `processes.fit`.

The events come from `clustered_designs` or from the simulators here, never from ppgeo's own.
"""

import geopandas as gpd
import numpy as np
import shapely
from affine import Affine
from scipy import fft
from scipy.spatial import cKDTree

import ppgeo
from tests.studies import clustered_designs as designs
from tests.studies import narrow_windows
from tests.studies.common import main, print_table, replicate

GROUND = designs.ground()
FUNCTIONS = "LgGF"
RESAMPLES = 99


def events(rng, process, expected, trend=None):
    """A stationary `process` of (rng, intensity, size), thinned by a trend if one is named."""
    keep = designs.TRENDS[trend]
    mean = keep(np.mgrid[0.5:100, 0.5:100].reshape(2, -1).T).mean()
    xy = process(rng, expected / GROUND.area / mean, GROUND.size)
    xy = xy[shapely.contains_xy(GROUND.polygon, *xy.T)]
    xy = xy[rng.random(len(xy)) < keep(xy)]
    return gpd.GeoSeries.from_xy(*(xy * 1000 + designs.ORIGIN).T, crs=designs.CRS)


def known_surface():
    """The true intensity near the faults, on cells of 250 m."""
    y, x = np.mgrid[99.875:0:-0.25, 0.125:100:0.25]
    values = GROUND.rho(GROUND.distance(np.c_[x.ravel(), y.ravel()]), 250).reshape(x.shape)
    west, south = designs.ORIGIN
    return ppgeo.Surface(values, Affine(250, 0, west, 0, -250, south + 1e5), designs.CRS)


def kernel(*data):
    return ppgeo.kernel_intensity(*data, cell_size=0.5)


KNOWN = known_surface()
# For each setting, the trend of the events, and how their intensity is told to the test.
SETTINGS = {
    "constant": (None, lambda *data: None),
    "faults, known": ("faults", lambda *data: KNOWN),
    "faults, fitted": (
        "faults",
        lambda *data: ppgeo.covariate_intensity(
            *data, ppgeo.distance_to(GROUND.faults), cell_size=0.5
        ),
    ),
    "faults, additive model": (
        "faults",
        lambda *data: ppgeo.intensity_model(
            *data, ppgeo.distance_to(GROUND.faults), cell_size=0.5, rng=0, n_jobs=1
        ),
    ),
    "constant, kernel": (None, kernel),
    "slope, kernel": ("slope", kernel),
    "band, kernel": ("band", kernel),
    "hills, kernel": ("hills", kernel),
    "faults, kernel": ("faults", kernel),
}


def rejected(rng, design, setting, null="poisson"):
    """Whether each function rejects at 5%."""
    trend, estimate = SETTINGS[setting]
    if trend == "faults":
        points = GROUND.draw(rng, design)
    else:
        points = events(rng, PROCESSES[design], 250, trend)
    options = {"intensity": estimate(points, GROUND.window), "null": null, "rng": rng, "n_jobs": 1}
    return [
        ppgeo.envelope_test(
            points, GROUND.window, function=name, n_resamples=RESAMPLES, **options
        ).pvalue
        <= 0.05
        for name in FUNCTIONS
    ]


def table(title, count, cases):
    rows = (
        [*case, *(f"{share:.1%}" for share in replicate(rejected, count, *case).mean(axis=0))]
        for case in cases
    )
    header = ["events", "intensity", "null"][: len(cases[0])]
    print_table(title, [*header, *FUNCTIONS], rows)


def level(count):
    table("Level", count(500), [("Poisson", name) for name in list(SETTINGS)[:-1]])


def too_smooth(count):
    table("A kernel that is too wide for the trend", count(100), [("Poisson", "faults, kernel")])


def power(count):
    cases = [("Thomas", name) for name in ("constant", "faults, fitted", "slope, kernel")]
    table("Power", count(200), [*cases, ("wide", "constant, kernel"), ("hard core", "constant")])


def fitted_nulls(count):
    cases = [
        ("Thomas", "constant", "thomas"),
        ("Thomas", "faults, fitted", "thomas"),
        ("hard core", "constant", "hard_core"),
        ("two scales", "constant", "thomas"),
    ]
    table("Fitted models as the null", count(200), cases)


def thomas(size, scale):
    return lambda rng, intensity, box: designs.children(
        rng, designs.uniform(rng, intensity / size, box), size, scale
    )


def matern_cluster(rng, intensity, size):
    parents = designs.uniform(rng, intensity / 8, size)
    xy = np.repeat(parents, rng.poisson(8, len(parents)), axis=0)
    return xy + designs.scattered(rng, 3 * np.sqrt(rng.random(len(xy))))


def lgcp(rng, intensity, size, cell=0.25):
    """Variance 1, and the covariance exp(−km / 2), on a torus of 128 km."""
    steps = np.minimum(np.arange(512), 512 - np.arange(512)) * cell
    spectrum = np.maximum(fft.rfft2(np.exp(-np.hypot(steps[:, None], steps) / 2)).real, 0)
    field = fft.irfft2(fft.rfft2(rng.normal(size=(512, 512))) * np.sqrt(spectrum))
    counts = rng.poisson(intensity * cell**2 * np.exp(field - 0.5))
    corners = np.repeat(np.argwhere(counts), counts[counts > 0], axis=0)
    return (corners + rng.random(corners.shape)) * cell


def proposals_for(intensity, distance=1.3):
    return -np.log(1 - intensity * np.pi * distance**2) / (np.pi * distance**2)


def hard_core(rng, intensity, size):
    """Matérn's second model, with a distance of 1.3 km."""
    xy = designs.uniform(rng, proposals_for(intensity), size, 2)
    return np.delete(xy, cKDTree(xy).query_pairs(1.3, output_type="ndarray")[:, 1], axis=0)


PROCESSES = designs.DESIGNS | {"hard core": hard_core, "wide": thomas(8, 3)}
LEVEL = 1000 / GROUND.area


def clusters(size, **length):
    return {"parent_intensity": LEVEL / size, "cluster_size": size, **length}


# For each case, the model that is fitted, the simulator, the true parameters and any trend.
TRUTHS = {
    "Thomas": ("thomas", thomas(8, 1.5), clusters(8, scale=1.5), None),
    "Thomas, tight": ("thomas", thomas(4, 0.05), clusters(4, scale=0.05), None),
    "Thomas, wide": ("thomas", thomas(25, 4), clusters(25, scale=4), None),
    "Thomas on a slope": ("thomas", thomas(8 / 0.367, 1.5), clusters(8, scale=1.5), "slope"),
    "Matérn cluster": ("matern_cluster", matern_cluster, clusters(8, radius=3), None),
    "log-Gaussian Cox": ("lgcp", lgcp, {"variance": 1, "scale": 2}, None),
    "hard core": (
        "hard_core",
        hard_core,
        {"proposal_intensity": proposals_for(LEVEL), "distance": 1.3},
        None,
    ),
}


def errors(rng, case):
    """The fitted parameters over the true ones, less 1."""
    name, process, truth, trend = TRUTHS[case]
    points, intensity = events(rng, process, 1000, trend), None
    if trend:
        east = ppgeo.distance_to(designs.layer([shapely.LineString([(0, -1), (0, 101)])]))
        intensity = ppgeo.intensity_model(
            points, GROUND.window, east, effects="linear", cell_size=0.5, rng=0, n_jobs=1
        )
    model = ppgeo.processes.fit(points, GROUND.window, name, intensity=intensity)
    return [getattr(model, parameter) / value - 1 for parameter, value in truth.items()]


def parameters(count):
    def rows():
        for case, (_, _, truth, _) in TRUTHS.items():
            for name, found in zip(truth, replicate(errors, count(300), case).T, strict=True):
                yield [case, name, f"{np.median(found):+.1%}", f"{np.median(abs(found)):.1%}"]

    header = ["events", "parameter", "median error", "median size of the error"]
    print_table("Fitted parameters, 1,000 events", header, rows())


def in_narrow_window(rng, name):
    """K over the truth at its default range and at 3 km, two rejections, and a fit's errors."""
    window = narrow_windows.WINDOWS[name]
    plain, clustered = (narrow_windows.events(rng, window, scale=s) for s in (0, 0.2))
    curves = (ppgeo.k_function(plain, window, max_distance=far).curve for far in (None, 3))
    options = {"n_resamples": RESAMPLES, "rng": rng, "n_jobs": 1}
    tests = (ppgeo.envelope_test(each, window, **options) for each in (plain, clustered))
    model = ppgeo.processes.fit(clustered, window, "thomas")
    return [
        *(curve["estimate"].iloc[-1] / curve["poisson"].iloc[-1] for curve in curves),
        *(test.pvalue <= 0.05 for test in tests),
        model.scale / 0.2 - 1,
        model.cluster_size / 10 - 1,
    ]


def narrow(count):
    def rows():
        for name in narrow_windows.WINDOWS:
            runs = replicate(in_narrow_window, count(200), name)
            means, medians = runs.mean(axis=0), np.median(runs, axis=0)
            ratios, shares = (f"{x:.3f}" for x in means[:2]), (f"{x:.1%}" for x in means[2:4])
            yield [name, *ratios, *shares, *(f"{x:+.0%}" for x in medians[4:])]

    header = ["window", "K / πr²", "at 3 km", "level", "power", "fitted scale", "fitted size"]
    print_table("Narrow windows, 500 events", header, rows())


if __name__ == "__main__":
    main(
        __doc__,
        level=level,
        too_smooth=too_smooth,
        power=power,
        fitted_nulls=fitted_nulls,
        parameters=parameters,
        narrow=narrow,
    )
