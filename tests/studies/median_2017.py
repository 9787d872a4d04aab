"""Tables 1 to 4 of Coeurjolly (2017). Each cell is ours / published."""

import numpy as np

import ppgeo
from ppgeo.processes import add_outliers, remove_patches
from tests.studies.common import main, print_table, replicate
from tests.studies.median_models import (
    MODELS,
    beside,
    bias_and_gain,
    estimates,
    mean_and_deviation,
    print_gaps,
    square,
)

SHARES = 0.05, 0.1
TRIMS = 0.025, 0.05, 0.1
COLUMNS = "mean", "9 cells", "16", "25", "36", "49"
TABLE_1 = {
    ("Poisson", 1): "99.6 4.9 100.5 5.9 101 5.7 101.8 6 102.8 6.1 104 6",
    ("Poisson", 2): "99.9 2.5 100.2 3 100.3 3 100.5 3.1 100.5 3.1 101 3",
    ("LGCP", 1): "100.3 5.5 101.2 6.6 101.8 6.4 102.3 6.6 103 6.8 104.2 6.8",
    ("LGCP", 2): "100.1 2.7 100.5 3.2 100.4 3.2 100.6 3.3 100.7 3.3 101 3.3",
    ("PHC", 1): "86 3 87.3 4 87.7 3.9 88.9 4.1 90.1 4.1 91.7 4.2",
    ("PHC", 2): "86 1.6 86.3 2 86.4 2 86.7 2 87 2 87.4 2.1",
}
TABLE_2 = {
    ("Poisson", 1, 0.05): "5.4 0 4.2 -14 4.5 -9 4.8 -19 6.3 -53 7.1 -75",
    ("Poisson", 2, 0.05): "5 0 1.9 50 1.8 51 2.2 47 2.3 47 2.7 43",
    ("LGCP", 1, 0.05): "5 0 3.2 -9 3.6 -6 4.6 -26 5.3 -35 6.4 -64",
    ("LGCP", 2, 0.05): "5.2 0 2.2 44 2.2 49 2.2 46 2.5 47 2.8 39",
    ("PHC", 1, 0.05): "5 0 3.3 14 3.8 5 4.9 -19 6 -53 7.6 -110",
    ("PHC", 2, 0.05): "5 0 1.4 70 1.6 72 1.8 70 2.1 66 2.5 57",
    ("Poisson", 1, 0.1): "10.1 0 4.7 44 5 45 5.7 35 6.9 29 7.8 17",
    ("Poisson", 2, 0.1): "10.1 0 2.6 79 2.2 84 2.5 83 2.7 83 2.8 83",
    ("LGCP", 1, 0.1): "9.8 0 4.4 38 5 41 5.7 30 6.3 28 7.2 21",
    ("LGCP", 2, 0.1): "9.8 0 2.2 81 2.3 79 2.2 82 2.2 81 2.5 81",
    ("PHC", 1, 0.1): "10 0 3.9 64 4.1 66 5.3 57 6.5 44 8 24",
    ("PHC", 2, 0.1): "10 0 1.8 89 1.7 92 1.9 91 2.1 91 2.5 89",
}
TABLE_3 = {
    ("Poisson", 1, 0.05): "-5 0 -3.9 -13 -2.8 2 -2 8 -0.7 13 0.6 11",
    ("Poisson", 2, 0.05): "-4.9 0 -4.2 6 -3 34 -2 46 -1 59 -0.4 62",
    ("LGCP", 1, 0.05): "-5 0 -3.9 0 -3.1 -2 -2.1 2 -1.1 17 0.1 18",
    ("LGCP", 2, 0.05): "-5 0 -4.3 3 -3.2 27 -2 46 -1.2 60 -0.6 62",
    ("PHC", 1, 0.05): "-4.2 0 -2.7 11 -1.6 26 0 25 1.6 27 3.4 -5",
    ("PHC", 2, 0.05): "-4.3 0 -3.3 22 -1.8 59 -0.8 72 0 78 0.7 75",
    ("Poisson", 1, 0.1): "-10 0 -8.6 1 -6 32 -3.3 53 -1.1 63 -1.4 65",
    ("Poisson", 2, 0.1): "-10 0 -7.2 34 -3.1 81 -1.9 88 -1 88 -2.4 86",
    ("LGCP", 1, 0.1): "-10.4 0 -9.3 2 -6.4 35 -4 50 -2.4 59 -2.7 58",
    ("LGCP", 2, 0.1): "-10 0 -7.6 23 -3.7 73 -2.3 82 -1.4 86 -2.7 81",
    ("PHC", 1, 0.1): "-8.5 0 -6.7 19 -3.1 62 -0.7 74 1.8 72 1.9 74",
    ("PHC", 2, 0.1): "-8.6 0 -4.8 55 -1.8 88 -0.7 92 0 94 -1 91",
}
TABLE_4 = {
    (0.025, 1): "98.4 5.8 104.7 5.7 109.7 5.9 96 5.4 94.9 5.7",
    (0.025, 2): "98 2.6 104.6 2.6 107.3 2.8 95.4 3 91.1 3.1",
    (0.05, 1): "99.3 5.5 103.4 5.5 104.9 5.7 94.4 4.9 92 5.4",
    (0.05, 2): "98.8 2.7 101.8 2.5 103.8 2.7 94 2.5 91.9 3",
    (0.1, 1): "94.1 5.1 97.1 5 98.5 5.1 91.5 5.1 88.9 5.5",
    (0.1, 2): "94.5 2.3 97.4 2.4 97.1 2.7 88.9 2.3 87.9 2.7",
}


def settings(rng, model, half):
    """A clean pattern, two with points added, and two with the corners emptied."""
    window = square(half)
    clean = MODELS[model].sample(window, rng=rng)
    added = [add_outliers(clean, window, share=share, rng=rng) for share in SHARES]
    removed = [remove_patches(clean, window, share=share, placement="corners") for share in SHARES]
    return [clean, *added, *removed]


def medians(rng, model, half):
    return [estimates(points, half, rng)[:6] for points in settings(rng, model, half)]


def trimmed(rng, trim, half):
    return [
        ppgeo.trimmed_voronoi_intensity(
            points, square(half), trim=trim, variance="poisson"
        ).estimate
        for points in settings(rng, "Poisson", half)
    ]


def median_tables(count):
    runs = {key: replicate(medians, count(1000), *key) for key in TABLE_1}
    ours = [mean_and_deviation(values[:, 0]) for values in runs.values()]
    rows = ((*key, *beside(row, TABLE_1[key], 1)) for key, row in zip(TABLE_1, ours, strict=True))
    print_table("Table 1: mean (standard deviation)", ("model", "n", *COLUMNS), rows)
    print_gaps(ours, TABLE_1.values(), ("mean", "standard deviation"))
    for title, table, first in (("2, points added", TABLE_2, 1), ("3, points removed", TABLE_3, 3)):
        ours = [
            bias_and_gain(
                runs[model, half][:, first + SHARES.index(share)], MODELS[model].intensity
            )
            for model, half, share in table
        ]
        rows = ((*key, *beside(row, table[key], 0)) for key, row in zip(table, ours, strict=True))
        print_table(f"Table {title}: bias (gain, %)", ("model", "n", "share", *COLUMNS), rows)
        print_gaps(ours, table.values(), ("bias", "gain"))


def voronoi_table(count):
    ours = [mean_and_deviation(replicate(trimmed, count(200), *key)) for key in TABLE_4]
    rows = ((*key, *beside(row, TABLE_4[key], 1)) for key, row in zip(TABLE_4, ours, strict=True))
    header = "trim", "n", "clean", "5% added", "10% added", "5% removed", "10% removed"
    print_table("Table 4, trimmed Voronoi: mean (standard deviation)", header, rows)
    print_gaps(np.array(ours), TABLE_4.values(), ("mean", "standard deviation"))


if __name__ == "__main__":
    main(__doc__, medians=median_tables, voronoi=voronoi_table)
