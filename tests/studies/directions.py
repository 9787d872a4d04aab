"""Level and power of `fry_analysis`. No ppgeo simulator is used.

Lengths are in km, and there is no CRS, so the y axis is north.
"""

from functools import cache

import geopandas as gpd
import numpy as np
import shapely
from shapely import affinity

import ppgeo
from ppgeo.space.inputs import make_window
from tests.studies import clustered_designs as designs
from tests.studies.common import main, print_table, replicate

GROUND = designs.ground()
_HOLES = [shapely.box(x, 10, x + 6, 90) for x in range(10, 90, 18)]
WINDOWS = {
    "square": GROUND.polygon,
    "long": shapely.box(0, 0, 400, 25),
    "oblique": affinity.rotate(shapely.box(0, 0, 250, 20), 35),
    "narrow": affinity.rotate(shapely.box(0, 0, 300, 4), 110),
    "bent": shapely.LineString([(0, 0), (150, 40), (190, 130)]).buffer(5),
    "slots": shapely.box(0, 0, 100, 100).difference(shapely.union_all(_HOLES)),
}


@cache
def prepared(window):
    """The window with its tables, which would otherwise take most of the time."""
    return make_window(WINDOWS[window], None, "km")


def few_large(rng, intensity, size):
    """Clusters of 50 events."""
    return designs.children(rng, designs.uniform(rng, intensity / 50, size), 50, 4)


def discs(rng, intensity, size):
    xy = np.repeat(designs.uniform(rng, intensity / 25, size), 25, axis=0)
    return xy + designs.scattered(rng, 5 * np.sqrt(rng.random(len(xy))))


def rounded(rng, intensity, size):
    return designs.thomas(rng, intensity, size).round()


def trend(shape):
    """Independent events, thinned by a `shape` of the easting, which runs from 0 to 1."""

    def process(rng, intensity, size):
        xy = designs.poisson(rng, intensity / shape(np.linspace(0, 1)).mean(), size)
        return xy[rng.random(len(xy)) < shape(xy[:, 0] / size[0])]

    return process


def stretched(headings, deviations=(4, 0.5)):
    """Clusters of 8 events, each along one of the `headings`, in degrees from north."""

    def process(rng, intensity, size):
        parents = designs.uniform(rng, intensity / 8, size) @ [1, 1j]
        axes = 1j * np.exp(-1j * np.radians(rng.choice(headings, len(parents))))
        own = np.repeat(np.arange(len(parents)), rng.poisson(8, len(parents)))
        z = parents[own] + axes[own] * (rng.normal(size=(len(own), 2)) * deviations @ [1, 1j])
        return np.c_[z.real, z.imag]

    return process


UNDIRECTED = {
    **{name: designs.DESIGNS[name] for name in ("Poisson", "Thomas", "two scales", "aftershocks")},
    **{each.__name__: each for each in (designs.cascades, designs.veins, designs.repeats)},
    "few large": few_large,
    "discs": discs,
    "rounded": rounded,
    "slope": trend(lambda x: np.exp(-2.5 * x)),
    "band": trend(lambda x: np.exp(-((x - 0.5) ** 2) / (2 * 0.2**2))),
}


def events(rng, process, window, expected, by_faults=False):
    """A pattern with about this `expected` count. One of under 10 events is drawn again."""
    low, high = np.reshape(window.bounds, (2, 2))
    xy = low + process(
        rng, GROUND.rho(0, expected) if by_faults else expected / window.area, high - low
    )
    xy = xy[shapely.contains_xy(window, *xy.T)]
    if by_faults:
        xy = xy[rng.random(len(xy)) < np.exp(-GROUND.distance(xy) / designs.DECAY)]
    if len(xy) < 10:
        return events(rng, process, window, expected, by_faults)
    return gpd.GeoSeries.from_xy(*xy.T)


def claims(rng, design, window, expected=250, max_distance=None):
    points = events(rng, UNDIRECTED[design], WINDOWS[window], expected)
    found = ppgeo.fry_analysis(points, prepared(window), max_distance=max_distance, rng=rng)
    return found.is_directed


def level(count):
    rows = (
        [design, *(f"{replicate(claims, count(200), design, each).mean():.1%}" for each in WINDOWS)]
        for design in UNDIRECTED
    )
    print_table("Directions claimed, 250 events", ["design", *WINDOWS], rows)


def other_sizes(count):
    cases = {"20 events": (20,), "1,000 events": (1000,), "up to 50 km": (250, 50)}

    def rows():
        for design in "Poisson", "Thomas", "two scales", "aftershocks", "slope", "band":
            for window in "square", "narrow":
                runs = (replicate(claims, count(100), design, window, *c) for c in cases.values())
                yield [design, window, *(f"{each.mean():.1%}" for each in runs)]

    print_table("Directions claimed", ["design", "window", *cases], rows())


# The window, the count, whether faults thin the events, the angles between sets, and the shape.
DIRECTED = {
    "along strike": ("square", 250, True, [0], (4, 0.5)),
    "not thinned": ("square", 250, False, [0], (4, 0.5)),
    "100 events": ("square", 100, False, [0], (4, 0.5)),
    "50 events": ("square", 50, False, [0], (4, 0.5)),
    "long window": ("long", 250, False, [0], (4, 0.5)),
    "narrow window": ("narrow", 250, False, [0], (4, 0.5)),
    "2 by 1 km": ("square", 250, False, [0], (2, 1)),
    "two sets, 90° apart": ("square", 500, False, [0, 90], (4, 0.5)),
    "two sets, 60° apart": ("square", 500, False, [0, 60], (4, 0.5)),
    "two sets, 30° apart": ("square", 500, False, [0, 30], (4, 0.5)),
}


def finds(rng, case):
    """Whether a direction is claimed, its error, and whether all sets or a stray are named."""
    window, expected, by_faults, angles, deviations = DIRECTED[case]
    headings = rng.uniform(0, 180) + np.array(angles)
    points = events(rng, stretched(headings, deviations), WINDOWS[window], expected, by_faults)
    found = ppgeo.fry_analysis(points, prepared(window), rng=rng)
    errors = abs(
        (np.subtract.outer([found.direction, *found.directions], headings) + 90) % 180 - 90
    )
    named, stray = (errors[1:] <= 10).any(axis=0).all(), (errors[2:] > 15).all(axis=1).any()
    return found.is_directed, errors[0].min(), named, stray


def power(count):
    def rows():
        for case in DIRECTED:
            claimed, error, named, stray = replicate(finds, count(200), case).T
            shares = (f"{each.mean():.1%}" for each in (claimed, error <= 10, named, stray))
            yield [case, *shares, f"{np.median(error):.1f}°"]

    header = ["case", "claimed", "within 10°", "every set named", "false second", "median error"]
    print_table("Clusters along a random heading", header, rows())


if __name__ == "__main__":
    main(__doc__, level=level, other_sizes=other_sizes, power=power)
