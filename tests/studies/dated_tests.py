"""The tests with years as replicates: their level, their power, and long droughts."""

import os
from functools import cache
from pathlib import Path

import numpy as np
import shapely

import ppgeo
from tests.studies.clustered_designs import ground, layer
from tests.studies.clustered_events import CELL, covariates
from tests.studies.common import main, print_table, replicate
from tests.studies.dated_designs import DESIGNS, FIRST_YEAR, FURTHER, SPOT, draw, during

# The first four maps of faults on which the spot is not barren.
MAPS = 0, 1, 3, 4
OPTIONS = {"time": "date", "n_resamples": 199, "n_jobs": 1, "cell_size": CELL}


def fit(rng, seed, points, years, other):
    layers = points, ground(1, seed).window, covariates(1, seed)["faults"]
    return ppgeo.covariate_test(*layers, during=during(years), bandwidth=10, rng=rng, **OPTIONS)


def model(rng, seed, points, years, other):
    layers = points, ground(1, seed).window, covariates(1, seed)["faults"]
    options = {"time": "date", "during": during(years), "cell_size": CELL, "n_jobs": 1}
    return ppgeo.intensity_model(*layers, rng=rng, **options).test(n_resamples=199, rng=rng)


def comparison(rng, seed, points, years, other):
    layers = points, other(), ground(1, seed).window
    return ppgeo.compare_intensity(*layers, during=during(years), bandwidth=15, rng=rng, **OPTIONS)


def periods(rng, seed, points, years, other):
    middle = FIRST_YEAR + years // 2
    spans = {"during": (middle, FIRST_YEAR + years), "others_during": (FIRST_YEAR, middle)}
    layers = points, points, ground(1, seed).window
    return ppgeo.compare_intensity(*layers, **spans, bandwidth=15, rng=rng, **OPTIONS)


def change(rng, seed, points, years, other):
    window = ground(1, seed).window
    return ppgeo.change_test(points, window, during=during(years), rng=rng, **OPTIONS)


TESTS = {each.__name__: each for each in (fit, model, comparison, periods, change)}
MAIN = "fit", "comparison", "change"


@cache
def the_spot():
    return layer([shapely.Point(SPOT).buffer(6)])[0]


def findings(rng, names, design, years=10, factor=None, growth=0.0, other=None, a_year=77):
    """For each test: it rejects, shows a region, calls itself weak, shows a region on the spot."""
    seed = MAPS[rng.integers(len(MAPS))]
    place, rows = ground(1, seed), []
    points = draw(rng, place, design, years, factor, growth, a_year)
    for name in names:
        test = TESTS[name](
            rng, seed, points, years, lambda: draw(rng, place, other or design, years)
        )
        own = test.regions[(test.regions["misfit"] > 0) == (factor not in ("cold spot", "fading"))]
        is_weak = "verdict is weak" in test.verdict
        rows.append(
            (test.pvalue <= 0.05, len(test.regions) > 0, is_weak, own.intersects(the_spot()).any())
        )
    return rows


def percent(*flags):
    return "; ".join(f"{100 * each.mean():.1f}" for each in flags)


def level_table(title, count, names, cases):
    rows = (
        [
            label,
            *(
                percent(*each.T[:2])
                for each in replicate(findings, count, names, *case).swapaxes(0, 1)
            ),
        ]
        for label, case in cases.items()
    )
    print_table(f"{title}: % rejected; % with a region, of {count}", ["design", *names], rows)


def level(patterns):
    for years in (10, 5, 30):
        cases = {design: (design, years) for design in DESIGNS}
        level_table(f"{years} years", patterns(400), MAIN, cases)


def further(patterns):
    cases = {design: (design,) for design in FURTHER} | {
        "storms, growing by 20% a year": ("storms", 10, None, 0.2),
        "droughts, growing by 20% a year": ("droughts", 10, None, 0.2),
        "droughts, with a late fourfold step": ("droughts", 10, "step"),
        "sequences against independent events": ("sequences", 10, None, 0.0, "independent"),
        "droughts of 5,000 events a year": ("droughts", 10, None, 0.0, None, 5000),
        "storms of 8 events a year": ("storms", 10, None, 0.0, None, 8),
    }
    level_table("Further designs", patterns(200), MAIN, cases)


def other_tests(patterns):
    cases = {design: (design,) for design in DESIGNS}
    level_table("The model and two periods", patterns(200), ("model", "periods"), cases)


def long_droughts(patterns):
    def row(design, years, count):
        table = replicate(findings, patterns(count), MAIN, design, years).transpose(1, 2, 0)
        return [
            design,
            years,
            table.shape[-1],
            *(percent(p, p & ~weak, (p | region) & ~weak) for p, region, weak, _ in table),
        ]

    title = "Long droughts: % rejected; % rejected without a warning; % with any such finding"
    cases = ("long droughts", 10, 400), ("patchy", 10, 200), ("long droughts", 30, 200)
    print_table(title, ["design", "years", "patterns", *MAIN], (row(*case) for case in cases))


def power(patterns):
    def row(name, factor, design, count=200):
        table = replicate(findings, patterns(count), (name,), design, 10, factor)[:, 0]
        return [name, factor, design, len(table), *map(percent, table.T[[0, 3, 2]])]

    cases = [
        ("fit", "hot spot", "storms", 400),
        ("fit", "hot spot", "droughts"),
        ("fit", "cold spot", "storms"),
        ("fit", "slope", "storms"),
        ("comparison", "hot spot", "storms"),
        ("change", "emerging", "storms", 400),
        ("change", "emerging", "independent"),
        ("change", "emerging", "great_storms"),
        ("change", "fading", "storms"),
    ]
    header = ["test", "truth", "design", "patterns", "% rejected", "% region on the spot", "% weak"]
    print_table("Power", header, (row(*case) for case in cases))


def called_different(rng):
    fires = galicia()
    first = np.isin(fires["time"].dt.year, 2001 + rng.permutation(15)[:7])
    options = {"time": "time", "n_jobs": 1, "cell_size": 1, "bandwidth": 15, "rng": rng}
    test = ppgeo.compare_intensity(fires[first], fires[~first], (-9.4, 41.8, -6.7, 43.8), **options)
    return test.pvalue <= 0.05, len(test.regions) > 0


@cache
def galicia():
    path = Path(os.environ["PPGEO_FIELD_DATA"]) / "dated" / "Galicia_definitivo.csv"
    return ppgeo.read_points(path, time="fecha")


def halves(patterns):
    """It needs the folder of field data, as the field tests do."""
    table = replicate(called_different, patterns(200))
    print(f"\nRandom halves of Galicia's years: % different; % with a region: {percent(*table.T)}")


if __name__ == "__main__":
    parts = level, further, other_tests, long_droughts, power, halves
    main(__doc__, **{each.__name__: each for each in parts})
