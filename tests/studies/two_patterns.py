"""Level, power and false regions of `compare_intensity`, on the designs of `clustered_designs`."""

import numpy as np

import ppgeo
from tests.studies.clustered_designs import DESIGNS, FURTHER, ground
from tests.studies.common import main, print_table, replicate


def compared(rng, first, second, sizes=(250, 250), trend=None, null="robust", elongation=1):
    """Whether the test rejects at 5%, and whether the map has a region."""
    place = ground(elongation)
    points, others = place.draw(rng, first, sizes[0], trend), place.draw(rng, second, sizes[1])
    found = ppgeo.compare_intensity(
        points, others, place.window, null=null, cell_size=0.5, rng=rng, n_jobs=1
    )
    return found.pvalue <= 0.05, len(found.regions) > 0


def shares(count, *arguments):
    return [f"{share:.1%}" for share in np.mean(replicate(compared, count, *arguments), axis=0)]


def level(count):
    rows = ([name, *shares(count(500), name, name)] for name in DESIGNS)
    print_table("Both of one design, 250 events each", ["design", "rejected", "any region"], rows)


def unlike(count):
    cases = [(name, "Poisson", (250, 250)) for name in ("Thomas", "aftershocks", "uneven")]
    cases += [
        ("uneven", "Poisson", (2500, 2500)),
        ("Poisson", "Poisson", (40, 2000)),
        ("Thomas", "Thomas", (100, 2000)),
        ("two scales", "Poisson", (250, 2500)),
        ("Thomas", "Thomas", (60, 60)),
        ("Thomas", "Cox", (5000, 5000)),
        ("Thomas", "Thomas", (250, 250), None, "robust", 25),
    ]
    cases += [(name, name, (250, 250)) for name in FURTHER if name != "uneven"]
    rows = ([*case, *shares(count(300), *case)] for case in cases)
    print_table("Other true nulls", ["case", "rejected", "any region"], rows)


def power(count):
    cases = [
        (design, design, (250, 250), trend)
        for design in ("Thomas", "Poisson")
        for trend in ("slope", "band", "corner")
    ]
    rows = ([case[0], case[3], *shares(count(500), *case)] for case in cases)
    print_table("One pattern thinned again", ["design", "trend", "rejected", "any region"], rows)


def relabelling(count):
    cases = [("Poisson", None), ("Thomas", None), ("Poisson", "slope"), ("Poisson", "corner")]
    rows = (
        [design, trend, *shares(count(500), design, design, (250, 250), trend, "relabel")]
        for design, trend in cases
    )
    print_table("Relabelling", ["design", "trend", "rejected", "any region"], rows)


if __name__ == "__main__":
    main(__doc__, level=level, unlike=unlike, power=power, relabelling=relabelling)
