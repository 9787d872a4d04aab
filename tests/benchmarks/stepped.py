"""A monthly model of 10⁵ events over 20 years with five cubes, beside mgcv's bam.

bam gets the count of each pixel in each month, which is the same likelihood in the fewest rows.
With a fixed raster, those are its pixels.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from tests.benchmarks.common import in_child, print_median_seconds

EVENTS, MONTHS, CUBES, BOUNDS = 100_000, 240, 5, (4e5, 7e6, 6e5, 7.2e6)
# The pixels along a cube's side and along a fixed raster's, and whether bam is timed on them.
JOBS = {
    "small": (20, 0, True),
    "coarse": (50, 0, True),
    "fixed": (20, 100, True),
    "fine": (200, 0, False),
}


def write_set(folder, side, fixed, with_table):
    """The cubes as NetCDF files, the events that three of them explain, and bam's rows."""
    import numpy as np
    import pandas as pd
    from affine import Affine
    from scipy import ndimage

    from tests.helpers import UTM, write_raster
    from tests.studies.changing_layers import cube

    rng, shape = np.random.default_rng(1), (MONTHS, side, side)
    month = np.broadcast_to(np.arange(MONTHS)[:, None, None], shape)
    logs, table = np.cos(month * np.pi / 6) + month / 500, {"month": month % 12, "year": month / 12}
    for i in range(CUBES):
        z = ndimage.gaussian_filter(rng.standard_normal(shape, "f4"), (1, side / 20, side / 20))
        table[f"z{i}"] = z = z / z.std() + np.sin(month * np.pi / 6 + i).astype("f4")
        cube(z, "2001-01", BOUNDS, UTM).to_netcdf(folder / f"cube{i}.nc", engine="scipy")
        logs = logs + np.tanh(z) * (i % 2 == 0)
    if fixed:
        z = ndimage.gaussian_filter(rng.standard_normal((fixed, fixed)), 2) * 7
        grid = Affine(2e5 / fixed, 0, BOUNDS[0], 0, -2e5 / fixed, BOUNDS[3])
        write_raster(folder / "fixed.tif", z, grid)
        finer, side, shape = (
            np.ones((1, fixed // side, fixed // side), "f4"),
            fixed,
            (MONTHS, fixed, fixed),
        )
        table = {name: np.kron(each, finer) for name, each in table.items()}
        logs, table["z_fixed"] = np.kron(logs, finer) + np.tanh(z), np.broadcast_to(z, shape)
    chosen = rng.choice(logs.size, EVENTS, p=np.exp(logs).ravel() / np.exp(logs).sum())
    step, row, column = np.unravel_index(chosen, shape)
    x, y = (np.array([column, side - 1 - row]) + rng.random((2, EVENTS))) * 2e5 / side
    dates = (np.datetime64("2001-01") + step).astype("M8[D]") + rng.integers(28, size=EVENTS)
    events = pd.DataFrame({"x": x + BOUNDS[0], "y": y + BOUNDS[1], "date": dates})
    events.to_csv(folder / "events.csv", index=False)
    if with_table:
        table["count"] = np.bincount(chosen, minlength=logs.size)
        np.array([each.ravel() for each in table.values()], "f4").tofile(folder / "table.bin")
        (folder / "names.txt").write_text("\n".join(table) + "\n")


def prepare(job, folder):
    import ppgeo
    from tests.helpers import UTM

    events = ppgeo.read_points(folder / "events.csv", crs=UTM, time="date")
    cubes = {f"z{i}": ppgeo.raster_covariate(folder / f"cube{i}.nc") for i in range(CUBES)}
    cubes |= {path.stem: path for path in folder.glob("fixed.tif")}

    def work():
        model = ppgeo.intensity_model(events, BOUNDS, cubes, time="time", step="month", rng=1)
        return str(model) if job == "printed" else model.coefficients

    return work


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"any of {', '.join(JOBS)}; all by default")
    parser.add_argument("--alone", action="store_true", help="time only ppgeo")
    parser.add_argument("--child", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.child:
        part, folder = options.child
        if part == "write":
            write_set(Path(folder), *JOBS[options.jobs[0]])
            print(0)
        else:
            print_median_seconds(prepare(part, Path(folder)), 1)
        return
    header = ["cubes", "fixed raster", "fit with errors (s)", "printed with skill (s)", "MB"]
    header += ["`bam`'s rows", "its fit (s)", "MB", "our fit is faster"]
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for job in options.jobs or JOBS:
        (side, fixed, has_rival), rival = JOBS[job], "| | |"
        with tempfile.TemporaryDirectory() as folder:
            _, (fit, _), (printed, memory) = (
                in_child(sys.executable, "-m", __spec__.name, job, "--child", part, folder)
                for part in ("write", "fit", "printed")
            )
            if has_rival and not options.alone:
                theirs, used = in_child("Rscript", Path(__file__).with_suffix(".R"), folder)
                rows = (fixed or side) ** 2 * MONTHS
                rival = f"{rows:,} | {theirs:.3g} | {used:.0f} | {theirs / fit:.2g}×"
        sizes = f"{side} × {side} | {f'{fixed} × {fixed}' if fixed else 'none'}"
        print(f"| {sizes} | {fit:.1f} | {printed:.0f} | {memory:.0f} | {rival} |", flush=True)


if __name__ == "__main__":
    main()
