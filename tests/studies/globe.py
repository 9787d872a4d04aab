"""Levels, power and coverage on the globe. The window "land" needs PPGEO_FIELD_DATA."""

import numpy as np

import ppgeo
from tests.studies import globe_designs as designs
from tests.studies.common import main, print_table, replicate

# Half as fine as the default, and still 17 cells to the cluster distance on land.
OPTIONS = {"n_resamples": 199, "n_jobs": 1, "cell_size": "1°"}
CLUSTERED = list(designs.DESIGNS)
CASES = [(window, design) for window in ("globe", "land") for design in CLUSTERED]
CASES += [(window, design) for window in ("band", "ring") for design in ("two scales",)]


def table(title, function, count, cases, header):
    rows = (
        [*case, *(f"{share:.1%}" for share in replicate(function, count, *case).mean(axis=0))]
        for case in cases
    )
    print_table(title, ["window", "design", "trend"][: len(cases[0])] + header, rows)


def rejected(rng, window, design, trend=None, **options):
    """For the test of a fit and the comparison: whether it rejects, and whether it has a region."""
    ground, options = designs.ground(window), OPTIONS | options
    events, others = ground.draw(rng, design, 250, trend), ground.draw(rng, design)
    tests = (
        ppgeo.covariate_test(
            events, ground.window, ground.faults, null="robust", bandwidth=1000, rng=rng, **options
        ),
        ppgeo.compare_intensity(events, others, ground.window, bandwidth=2000, rng=rng, **options),
    )
    return [each for test in tests for each in (test.pvalue <= 0.05, len(test.regions) > 0)]


TESTS = ["fit", "with a region", "comparison", "with a region"]


def level(count):
    table("True nulls", rejected, count(400), CASES, TESTS)


def power(count):
    cases = [(w, "Thomas", trend) for w in ("globe", "land") for trend in ("tilt", "tropics")]
    table("A further trend", rejected, count(100), cases, TESTS)


def rejected_at_half(rng, window, design, trend):
    """With a little over half the default cluster distance."""
    return rejected(rng, window, design, trend, cluster_distance=8 * designs.ground(window).km)


def shorter(count):
    cases = [("globe", "Thomas", trend) for trend in ("tropics", None)]
    table("A shorter cluster distance", rejected_at_half, count(600), cases, TESTS)


def associated(rng, window, design):
    """Whether a placebo is significant: a rough or smooth field, or distance to random sites."""
    ground, kind = designs.ground(window), rng.integers(4)
    places = np.mgrid[89.5:-90:-1, -179.5:180][::-1].reshape(2, -1).T
    if kind < 2:
        values = designs.waves(rng, (3, 20)[kind] * ground.km)(places)
    else:
        sites = designs.anywhere(rng, round((8, 60)[kind - 2] / ground.share))
        values = np.arccos((designs.vectors(places) @ designs.vectors(sites).T).max(axis=1))
    placebo, options = ground.covariate(values.reshape(180, 360)), OPTIONS | {"n_resamples": 59}
    test = ppgeo.association_test(
        ground.draw(rng, design), ground.window, placebo, rng=rng, **options
    )
    return [test.pvalue <= 0.05]


def found(rng, window, design):
    ground, options = designs.ground(window), OPTIONS | {"n_resamples": 59}
    events = ground.draw(rng, design)
    return [
        ppgeo.association_test(events, ground.window, ground.faults, rng=rng, **options).pvalue
        <= 0.05
    ]


def association(count):
    cases = [case for case in CASES if case[1] in ("Thomas", "two scales", "aftershocks")]
    table("Placebo covariates", associated, count(300), cases, ["significant"])
    table("The true covariate", found, count(50), cases[:6:3], ["significant"])


def modelled(rng, window, design):
    ground = designs.ground(window)
    model = ppgeo.intensity_model(
        ground.draw(rng, design),
        ground.window,
        ground.faults,
        effects="linear",
        rng=rng,
        n_jobs=1,
        cell_size="1°",
    )
    slope = model.coefficients.iloc[1]
    covered = slope["lower"] <= -1 / (designs.DECAY * ground.km) <= slope["upper"]
    return [model.test(n_resamples=199, rng=rng, n_jobs=1).pvalue <= 0.05, covered]


def model(count):
    cases = [case for case in CASES[:12] if case[1] in ("two scales", "aftershocks")]
    table("A linear model", modelled, count(200), cases, ["rejected", "slope covered"])


def latitude_found(rng, window, design, trend):
    """By the association test, and by the interval of a linear model that also has the faults."""
    ground, options = designs.ground(window), {"rng": rng, "n_jobs": 1, "cell_size": "1°"}
    latitude = ground.covariate(abs(np.mgrid[89.5:-90:-1, :360][0]))
    layers = ground.draw(rng, design, 250, trend), ground.window
    test = ppgeo.association_test(*layers, latitude, n_resamples=59, **options)
    covariates = {"faults": ground.faults, "latitude": latitude}
    fit = ppgeo.intensity_model(*layers, covariates, effects="linear", **options)
    slope = fit.coefficients.loc["latitude"]
    return [test.pvalue <= 0.05, not slope["lower"] <= 0 <= slope["upper"]]


def latitude(count):
    cases = [("globe", "Thomas", trend) for trend in ("tropics", None)]
    table("Latitude as a covariate", latitude_found, count(200), cases, ["association", "model"])


def simulated(rng, window, design):
    """Whether the null that suits the design rejects, with and without the faults at work."""
    ground, null = designs.ground(window), design.lower()
    options = OPTIONS | {"n_resamples": 39, "null": null, "rng": rng}
    layers = ground.window, ground.faults
    tests = (
        ppgeo.covariate_test(ground.draw(rng, design), *layers, **options),
        ppgeo.association_test(ground.stationary(rng, design, 250), *layers, **options),
    )
    return [test.pvalue <= 0.05 for test in tests]


def simulated_nulls(count):
    cases = [("globe", "Poisson"), ("land", "Poisson"), ("globe", "Thomas")]
    table("Simulated nulls", simulated, count(200), cases, ["fit", "association"])


def covered(rng, window, design):
    ground = designs.ground(window)
    result = ppgeo.mean_intensity(ground.stationary(rng, design, 1000), ground.window)
    return [result.interval[0] <= 1000 / (designs.EARTH * ground.share) <= result.interval[1]]


def coverage(count):
    table("The mean's 95% interval, 1,000 events", covered, count(400), CASES, ["covered"])


if __name__ == "__main__":
    main(
        __doc__,
        level=level,
        coverage=coverage,
        association=association,
        model=model,
        power=power,
        shorter=shorter,
        latitude=latitude,
        simulated_nulls=simulated_nulls,
    )
