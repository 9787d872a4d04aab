"""Reading two million rows, beside `pandas.read_csv` with `points_from_xy`."""

import argparse
import statistics
import sys
import tempfile
from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from ppgeo import read_points
from tests.benchmarks.common import in_child, print_median_seconds

ROWS, ROUNDS = 2_000_000, 5
WHERE = "date >= '2004-06-05' AND size > 0.1"
TABLES = {
    "archive": "a fire archive: 24 columns, mostly text",
    "satellite": "satellite detections: 14 columns, mostly numbers",
    "catalogue": "an earthquake catalogue: 4 columns, times to the millisecond",
    "european": "the same with semicolons, decimal commas and `25/12/2003 13:05`",
}
MARKS = {"european": {"sep": ";", "decimal": ","}}


def write(name, path):
    rng = np.random.default_rng(1)
    moments = np.datetime64("1995", "ms") + rng.integers(0, 30 * 365 * 86_400_000, ROWS)
    table = pd.DataFrame({"lat": rng.uniform(45, 60, ROWS), "lon": rng.uniform(-130, -60, ROWS)})
    table = table.assign(size=rng.exponential(1, ROWS).round(2)).round(4)
    days, stamps = moments.astype("M8[D]").astype(str), pd.DatetimeIndex(moments)
    if name == "archive":
        table = table.assign(date=days, year=stamps.year, month=stamps.month, day=stamps.day)
        table["id"], table["fire"] = table.index, "BC-" + table.index.astype(str)
        for i in range(15):
            words = [*(f"Class {k}" for k in range(3 + i**2)), *[" "] * i**2]
            table[f"text_{i}"] = rng.choice(words, ROWS)
    elif name == "satellite":
        table = table.assign(date=days, clock=stamps.strftime("%H%M"), instrument="MODIS")
        table["satellite"], table["confidence"] = rng.choice(["Aqua", "Terra"], ROWS), stamps.second
        for i in range(6):
            table[f"number_{i}"] = rng.uniform(1, 400, ROWS).round(1)
    elif name == "catalogue":
        table["date"] = np.char.add(moments.astype(str), "Z")
    else:
        table["date"] = stamps.strftime("%d/%m/%Y %H:%M")
    table.to_csv(path, index=False, **MARKS.get(name, {}))


def by_pandas(path):
    table = pd.read_csv(path, **MARKS.get(path.stem, {}))
    return gpd.GeoDataFrame(table, geometry=gpd.points_from_xy(table.lon, table.lat), crs=4326)


WAYS = {
    "pandas": by_pandas,
    "ppgeo": read_points,
    "with a filter": partial(read_points, where=WHERE),
    "with `time=`": partial(read_points, time="date"),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}; all by default")
    parser.add_argument("--child", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        way, path = options.child[0], Path(options.child[1])
        work = partial(WAYS[way], path) if way in WAYS else partial(write, path.stem, path)
        # The result is held, so that the time to free it does not count.
        results = []
        print_median_seconds(lambda: results.append(work()), 1)
        return
    print(f"| table | {' | '.join(WAYS)} |\n" + "|---" * (len(WAYS) + 1) + "|")
    for name in options.tables or TABLES:
        with tempfile.TemporaryDirectory() as folder:
            child = partial(in_child, sys.executable, "-m", __spec__.name, "--child")
            child("write", path := Path(folder) / f"{name}.csv")
            rounds = [[child(way, path) for way in WAYS] for _ in range(ROUNDS)]
        medians = (
            map(statistics.median, zip(*runs, strict=True)) for runs in zip(*rounds, strict=True)
        )
        cells = (f"{seconds:.2f} s, {memory:.0f} MB" for seconds, memory in medians)
        print(f"| {TABLES[name]} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
