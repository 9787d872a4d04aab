"""Do errors that come from the spread between years cover the truth?

    python -m tests.studies.dated_coefficients [coefficient] [band] [surface]

The designs are those of `dated_designs`, where the log rate falls by 1/3 for each km from a fault.
"""

import numpy as np
from scipy import special

import ppgeo
from tests.studies.clustered_designs import DECAY, ground
from tests.studies.clustered_events import CELL, MAPS, covariates
from tests.studies.common import main, print_table, replicate
from tests.studies.dated_designs import A_YEAR, ALL, DESIGNS, draw, during

# In km from a fault.
DISTANCES = np.array([0.5, 2, 5, 10])
CELLS = [(name, 10) for name in ALL] + [(name, years) for years in (5, 30) for name in DESIGNS]


def pattern(rng, design, years):
    """The arguments and the options of a fit, and its ground."""
    seed = int(rng.integers(MAPS))
    place = ground(1, seed)
    layers = draw(rng, place, design, years), place.window, covariates(1, seed)["faults"]
    return layers, {"time": "date", "during": during(years), "cell_size": CELL}, place


def is_warned(result):
    return any("seem alike" in note for note in result.notes)


def one_model(rng, design, years):
    """Whether the intercept and the slope are covered, the slope and its error, and a warning."""
    layers, options, place = pattern(rng, design, years)
    model = ppgeo.intensity_model(*layers, effects="linear", rng=rng, n_jobs=1, **options)
    table, truth = model.coefficients, [np.log(place.rho(0, A_YEAR)), -1 / DECAY]
    covered = (table["lower"] <= truth) & (table["upper"] >= truth)
    return *covered, *table.iloc[1][["estimate", "stderr"]], is_warned(model)


def coefficient(count):
    def row(design, years):
        level, slope, estimate, error, warned = replicate(one_model, count(400), design, years).T
        shares = slope.mean(), level.mean(), warned.mean(), np.mean((slope + warned) == 0)
        size = np.sqrt(np.mean(error**2)) / estimate.std()
        return design, years, *(f"{each:.1%}" for each in shares), f"{size:.2f}"

    header = ["design", "years", "slope", "intercept", "warned", "slope missed unwarned"]
    title = "Coverage of the model's 95% intervals, and the slope's error over its true spread"
    print_table(title, [*header, "error"], (row(*cell) for cell in CELLS))


def one_band(rng, design):
    layers, options, place = pattern(rng, design, 10)
    curve, truth = ppgeo.covariate_intensity(*layers, **options).curve, place.rho(DISTANCES, A_YEAR)
    lower, upper = (np.interp(DISTANCES, curve["z"], curve[end]) for end in ("lower", "upper"))
    return (lower <= truth) & (truth <= upper)


def band(count):
    rows = (
        (design, *(f"{each:.1%}" for each in replicate(one_band, count(200), design).mean(axis=0)))
        for design in ALL
    )
    header = ["design", *(f"{km:g} km" for km in DISTANCES)]
    print_table("Coverage of rho's 95% band, with 10 years", header, rows)


def one_surface(rng, design):
    place, options = ground(), {"time": "date", "during": during(), "cell_size": 4}
    surface = ppgeo.kernel_intensity(draw(rng, place, design), place.window, bandwidth=8, **options)
    known = ~np.isnan(surface.values)
    return surface.values[known], surface.stderr.values[known]


def surface(count):
    def row(design):
        values, errors = replicate(one_surface, count(200), design).transpose(1, 0, 2)
        size = np.median(np.sqrt(np.mean(errors**2, axis=0)) / values.std(axis=0))
        covered = abs(values - values.mean(axis=0)) <= special.stdtrit(9, 0.975) * errors
        return design, f"{size:.2f}", f"{covered.mean():.1%}"

    header = ["design", "error over true spread", "mean within 2.26 errors"]
    print_table("A kernel surface's standard error, with 10 years", header, map(row, ALL))


if __name__ == "__main__":
    main(__doc__, coefficient=coefficient, band=band, surface=surface)
