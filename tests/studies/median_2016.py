"""Tables 1 to 4 of Biscio and Coeurjolly (2016). Each cell is ours / published."""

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
COLUMNS = "mean", "9 cells", "25", "49", "median of all"
SHOWN = [0, 1, 3, 5, 6]
TABLE_1 = {
    ("DPP1", 1): "49.7 3.5 50.6 4.3 52.1 4.3 54.1 4.6 52.1 3.9",
    ("DPP1", 2): "49.5 1.6 49.8 2.1 50.1 2.1 50.7 2.1 50.1 1.8",
    ("DPP2", 1): "50.0 3.0 51.1 3.7 52.8 3.9 55.3 3.7 52.9 3.4",
    ("DPP2", 2): "50.0 1.5 50.3 1.8 50.6 1.9 51.2 1.9 50.6 1.6",
}
TABLE_2 = {
    ("DPP1", 1, 0.05): "1.9 0 1.7 -48 3.0 -73 5.2 -203 3.2 -62",
    ("DPP1", 2, 0.05): "1.9 0 0.4 18 0.8 12 1.4 -1 0.8 36",
    ("DPP2", 1, 0.05): "2.3 0 2.0 -39 3.5 -86 5.9 -253 3.6 -72",
    ("DPP2", 2, 0.05): "2.3 0 0.8 36 1.1 30 1.8 10 1.2 42",
    ("DPP1", 1, 0.1): "4.7 0 2.8 13 4.0 -8 6.0 -61 4.2 1",
    ("DPP1", 2, 0.1): "4.8 0 1.1 71 1.3 70 1.9 66 1.4 77",
    ("DPP2", 1, 0.1): "5.0 0 3.2 19 4.4 -4 6.8 -87 4.7 1",
    ("DPP2", 2, 0.1): "4.8 0 1.1 76 1.3 77 2.0 69 1.4 80",
}
TABLE_3 = {
    ("DPP1", 1, 0.05): "-2.8 0 -2.0 0 -0.7 3 1.6 -10 -0.6 30",
    ("DPP1", 2, 0.05): "-2.9 0 -2.8 -9 -1.8 25 -0.6 52 -1.7 40",
    ("DPP2", 1, 0.05): "-2.6 0 -1.5 -9 0.2 4 2.7 -51 0.2 28",
    ("DPP2", 2, 0.05): "-2.6 0 -2.3 -4 -1.1 41 -0.1 56 -1.1 53",
    ("DPP1", 1, 0.1): "-5.4 0 -4.7 -3 -2.3 35 0.0 46 -2.3 48",
    ("DPP1", 2, 0.1): "-5.4 0 -5.0 -1 -1.9 69 -1.7 74 -2.3 69",
    ("DPP2", 1, 0.1): "-4.9 0 -3.9 5 -0.8 41 2.0 36 -0.9 56",
    ("DPP2", 2, 0.1): "-5.2 0 -4.4 12 -1.3 79 -1.1 83 -1.6 80",
}
# By n and the side of a patch over n (None for patches that are emptied); for 1, 2 and 4 patches.
TABLE_4 = {
    (1, 0.1): "4.3 8 5.3 -25 7.0 -80",
    (2, 0.1): "1.3 81 2.2 68 3.6 39",
    (1, 0.2): "5.1 -11 6.1 -55 7.2 -96",
    (2, 0.2): "2.0 72 3.2 48 4.6 7",
    (1, 0.4): "6.6 -66 7.3 -93 7.5 -109",
    (2, 0.4): "3.7 35 4.9 1 5.1 -16",
    (1, None): "-0.9 63 -1.4 59 -2 55",
    (2, None): "-1.0 78 -1.3 71 -2 55",
}
SIDES = 0.1, 0.2, 0.4, None


def medians(rng, model, half):
    window = square(half)
    clean = MODELS[model].sample(window, rng=rng)
    spoiled = [
        f(clean, window, share=s, rng=rng) for f in (add_outliers, remove_patches) for s in SHARES
    ]
    for side in SIDES if model == "DPP2" else ():
        for patches in (1, 2, 4):
            options = {"share": 0.1, "n_patches": patches, "rng": rng}
            if side is None:
                spoiled.append(remove_patches(clean, window, **options))
            else:
                spoiled.append(add_outliers(clean, window, side=side * half, **options))
    return [estimates(points, half, rng) for points in (clean, *spoiled)]


def tables(count):
    runs = {key: replicate(medians, count(500), *key)[:, :, SHOWN] for key in TABLE_1}

    def show(title, header, table, ours, digits):
        rows = (
            (*key, *beside(row, table[key], digits)) for key, row in zip(table, ours, strict=True)
        )
        print_table(title, header, rows)
        print_gaps(ours, table.values(), ("mean", "deviation") if digits else ("bias", "gain"))

    ours = [mean_and_deviation(values[:, 0]) for values in runs.values()]
    show("Table 1: mean (standard deviation)", ("model", "n", *COLUMNS), TABLE_1, ours, 1)
    for title, table, first in (("2, points added", TABLE_2, 1), ("3, points removed", TABLE_3, 3)):
        ours = [
            bias_and_gain(runs[m, half][:, first + SHARES.index(share)], 50)
            for m, half, share in table
        ]
        show(f"Table {title}: bias (gain, %)", ("model", "n", "share", *COLUMNS), table, ours, 0)
    ours = [
        [
            bias_and_gain(runs["DPP2", half][:, 5 + 3 * SIDES.index(side) + i], 50)[-1]
            for i in range(3)
        ]
        for half, side in TABLE_4
    ]
    header = "n", "side / n", "1 patch", "2", "4"
    show("Table 4, with 10% added or removed: bias (gain, %)", header, TABLE_4, ours, 0)


if __name__ == "__main__":
    main(__doc__, tables=tables)
