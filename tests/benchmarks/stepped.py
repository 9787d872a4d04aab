"""A monthly model of 10⁵ events over 20 years with five cubes, beside mgcv's bam.

bam gets the count of each pixel in each month, which is the same likelihood in the fewest rows.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from tests.benchmarks.common import in_child, print_median_seconds

EVENTS, MONTHS, CUBES, BOUNDS = 100_000, 240, 5, (4e5, 7e6, 6e5, 7.2e6)
# The pixels along a cube's side, and whether bam is timed on them.
SIZES = {20: True, 50: True, 200: False}


def write_set(folder, side, with_table):
    """The cubes as NetCDF files, the events that three of them explain, and bam's rows."""
    import numpy as np
    import pandas as pd
    from scipy import ndimage

    from tests.helpers import UTM
    from tests.studies.changing_layers import cube

    rng, shape = np.random.default_rng(1), (MONTHS, side, side)
    month = np.broadcast_to(np.arange(MONTHS)[:, None, None], shape)
    logs, table = np.cos(month * np.pi / 6) + month / 500, {"month": month % 12, "year": month / 12}
    for i in range(CUBES):
        z = ndimage.gaussian_filter(rng.standard_normal(shape, "f4"), (1, side / 20, side / 20))
        table[f"z{i}"] = z = z / z.std() + np.sin(month * np.pi / 6 + i).astype("f4")
        cube(z, "2001-01", BOUNDS, UTM).to_netcdf(folder / f"cube{i}.nc", engine="scipy")
        logs = logs + np.tanh(z) * (i % 2 == 0)
    chosen = rng.choice(logs.size, EVENTS, p=np.exp(logs).ravel() / np.exp(logs).sum())
    step, row, column = np.unravel_index(chosen, shape)
    x, y = (np.array([column, side - 1 - row]) + rng.random((2, EVENTS))) * 2e5 / side
    dates = (np.datetime64("2001-01") + step).astype("M8[D]") + rng.integers(28, size=EVENTS)
    events = pd.DataFrame({"x": x + BOUNDS[0], "y": y + BOUNDS[1], "date": dates})
    events.to_csv(folder / "events.csv", index=False)
    if with_table:
        table["count"] = np.bincount(chosen, minlength=logs.size)
        columns = {name: each.ravel() for name, each in table.items()}
        pd.DataFrame(columns).to_csv(folder / "table.csv", index=False)


def prepare(job, folder):
    import ppgeo
    from tests.helpers import UTM

    events = ppgeo.read_points(folder / "events.csv", crs=UTM, time="date")
    cubes = {f"z{i}": ppgeo.raster_covariate(folder / f"cube{i}.nc") for i in range(CUBES)}

    def work():
        model = ppgeo.intensity_model(events, BOUNDS, cubes, time="time", step="month", rng=1)
        return str(model) if job == "printed" else model.coefficients

    return work


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sides", nargs="*", type=int, help="pixels along a cube's side")
    parser.add_argument("--alone", action="store_true", help="time only ppgeo")
    parser.add_argument("--child", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        job, folder = options.child
        if job == "write":
            write_set(Path(folder), options.sides[0], not options.alone)
            print(0)
        else:
            print_median_seconds(prepare(job, Path(folder)), 1)
        return
    header = (
        "pixels",
        "pixels × months",
        "fit (s)",
        "printed (s)",
        "MB",
        "`bam` (s)",
        "MB",
        "faster",
    )
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for side in options.sides or SIZES:
        has_rival = SIZES.get(side, True) and not options.alone
        with tempfile.TemporaryDirectory() as folder:
            child = sys.executable, "-m", __spec__.name, str(side), *["--alone"] * (not has_rival)
            _, (fit, _), (printed, memory) = (
                in_child(*child, "--child", job, folder) for job in ("write", "fit", "printed")
            )
            rival = " | |"
            if has_rival:
                script, table = Path(__file__).with_suffix(".R"), Path(folder) / "table.csv"
                theirs, used = in_child("Rscript", script, table)
                rival = f"{theirs:.3g} | {used:.0f} | {theirs / fit:.2g}×"
        ours = f"{side**2 * MONTHS:,} | {fit:.2g} | {printed:.2g} | {memory:.0f}"
        print(f"| {side} × {side} | {ours} | {rival} |", flush=True)


if __name__ == "__main__":
    main()
