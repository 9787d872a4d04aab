"""How often `score_map` calls one of two equally good maps better, and how often the better one."""

from functools import cache

import numpy as np
import shapely
from affine import Affine
from scipy import optimize

import ppgeo
from tests.studies import clustered_designs, dated_designs
from tests.studies.clustered_designs import CRS, DECAY, ORIGIN, gaussian_field, ground
from tests.studies.common import main, print_table, replicate

DATED = *dated_designs.DESIGNS, "long droughts"
UNDATED = *clustered_designs.DESIGNS, *clustered_designs.FURTHER
# On cells of 1 km, as rows from the north.
Y, X = np.mgrid[99.5:0:-1, 0.5:100]
TRANSFORM = Affine(1000, 0, ORIGIN[0], 0, -1000, ORIGIN[1] + 100_000)


@cache
def truth(seed):
    """The true share of the events in each cell, and the window's share, from 4 × 4 places."""
    place, (y, x) = ground(1, seed), np.mgrid[99.875:0:-0.25, 0.125:100:0.25]
    inside = shapely.contains_xy(place.polygon, x, y)
    near = np.exp(-place.distance(np.c_[x.ravel(), y.ravel()]) / DECAY).reshape(x.shape) * inside
    events, share = (each.reshape(100, 4, 100, 4).mean(axis=(1, 3)) for each in (near, inside))
    return events / events.sum(), share


def true_gain(values, seed):
    events, share = truth(seed)
    return np.sum(events * np.log(0.02 + 0.98 * values / np.average(values, weights=share)))


def errors(rng, kind):
    """Two errors of a map's logarithm. Opposite slopes are what a drought imitates best."""
    if kind == "slopes":
        angle = rng.uniform(0, 2 * np.pi)
        slope = ((X - 50) * np.cos(angle) + (Y - 50) * np.sin(angle)) / 60
        return slope, -slope
    deviation = 10 if kind == "broad" else rng.uniform(2, 10)
    return [0.6 * gaussian_field(rng, X.shape, deviation) for _ in "ab"]


def equal_maps(rng, seed, kind):
    """The truth with two errors, of which the worse is shrunk until the true gains are equal."""
    events, share = truth(seed)
    exact = events / np.maximum(share, 1e-9)
    worse, other = sorted(errors(rng, kind), key=lambda e: true_gain(exact * np.exp(e), seed))
    wanted = true_gain(exact * np.exp(other), seed)
    factor = optimize.brentq(lambda k: true_gain(exact * np.exp(k * worse), seed) - wanted, 0, 1)
    return exact * np.exp(factor * worse), exact * np.exp(other)


def unequal_maps(rng, seed, kind):
    """The truth, and a map that is worse."""
    events, share = truth(seed)
    exact = events / np.maximum(share, 1e-9)
    if kind in ("constant", "blurred"):
        return exact, exact ** {"constant": 0, "blurred": 0.4}[kind]
    return exact, exact * np.exp(errors(rng, kind)[0])


def outcome(rng, are_equal, kind, design, years):
    """Whether the first map is called better, the second is, and the gain's interval covers."""
    place = ground(1, seed := int(rng.integers(4)))
    maps = (equal_maps if are_equal else unequal_maps)(rng, seed, kind)
    if years:
        while not len(points := dated_designs.draw(rng, place, design, years)):
            pass
        dates = {"time": "date", "during": dated_designs.during(years)}
    else:
        points, dates = place.draw(rng, design), {}
    a, b = (ppgeo.Surface(each, TRANSFORM, CRS) for each in maps)
    score = ppgeo.score_map(a, points, against=b, window=place.window, **dates)
    gains, (low, high) = [true_gain(each, seed) for each in maps], score.skill.interval
    is_missed = gains[0] < low or gains[0] > high
    return score.better == "surface", score.better == "against", is_missed, gains[0] - gains[1]


def level(patterns):
    kinds, count = ("patches", "slopes"), patterns(200)

    def row(design, years):
        tables = np.array([replicate(outcome, count, True, each, design, years) for each in kinds])
        called = (f"{100 * each:.1f}" for each in tables[..., :2].sum(axis=2).mean(axis=1))
        return [design, years or "undated", *called, f"{100 * tables[..., 2].mean():.1f}"]

    cases = [(design, years) for design in DATED for years in (1, 3, 10)]
    cases += [("long droughts", 5), *((design, 1) for design in dated_designs.FURTHER)]
    print_table(
        f"Equally good maps: % of {count} runs that call one better, by the maps' errors",
        ["design", "years", *kinds, "% of intervals that miss the gain"],
        (row(*case) for case in [*cases, *((design, 0) for design in UNDATED)]),
    )


def power(patterns):
    kinds, count = ("constant", "blurred", "broad", "slopes"), patterns(100)

    def row(design, years):
        means = (replicate(outcome, count, False, k, design, years).mean(axis=0) for k in kinds)
        return [design, years or "undated", *(f"{100 * m[0]:.0f} ({m[3]:.2f})" for m in means)]

    cases = [(design, years) for design in ("independent", "storms") for years in (1, 3, 10)]
    print_table(
        f"The truth against a worse map: % of {count} runs that call it better (true difference)",
        ["design", "years", *kinds],
        (row(*case) for case in [*cases, ("Poisson", 0), ("Thomas", 0)]),
    )


if __name__ == "__main__":
    main(__doc__, level=level, power=power)
