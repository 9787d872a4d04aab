"""Areas, distances and kernels on the globe, against pyproj's geodesics and the flat map."""

import numpy as np
import shapely
from pyproj import CRS

import ppgeo
from ppgeo.space.globe import GlobeFrame, GlobeWindow
from tests.globe import GLOBE, events, km_between, km_to_cells, scattered
from tests.studies.common import main, print_table

# The equator, the cut, the poles and the centre of a cell.
PLACES = (0, 0), (180, 31), (-179.9, -64), (77, 88.7), (10, 90), (0, -90), (33.25, 45.25)
# Both are about 2,000 km square.
BOXES = (0, -9, 18, 9), (10, 41, 38, 59)


def distances(count):
    """From each of some sites to 2,000 places and to its antipode."""
    errors = []
    for lon, lat in scattered(count(40), 1):
        places = np.vstack([scattered(2000, 2), [lon % 360 - 180, -lat]])
        found = ppgeo.distance_to(events([lon, lat])).sample(events(places))
        errors.append(abs(found / km_between([lon, lat], places)[0] - 1).max())
    area = ppgeo.mean_intensity(events(scattered(100)), GLOBE).area
    print_table("WGS 84", ["km²", "worst distance"], [[f"{area:,.1f}", f"{max(errors):.2%}"]])


def peak_errors(place, bandwidth):
    """The worst cell's error as a share of the peak, and the error of the total."""
    surface = ppgeo.kernel_intensity(events(place), GLOBE, bandwidth=bandwidth)
    wanted = np.exp(-((km_to_cells(surface, place)[0] / bandwidth) ** 2) / 2)
    wanted /= (wanted * surface.cell_areas).sum()
    return abs(surface.values - wanted).max() / wanted.max(), abs(surface.integral() - 1)


def peaks(_):
    worst = {km: np.max([peak_errors(p, km) for p in PLACES], axis=0) for km in (200, 500, 1500)}
    rows = [[km, f"{cell:.2%}", f"{total:.0e}"] for km, (cell, total) in worst.items()]
    print_table("One event", ["bandwidth (km)", "worst cell", "total"], rows)


def differences(rng, bounds, edge):
    """Of the two surfaces in each cell, as a share of the flat one's value there."""
    box, frame = shapely.box(*bounds), GlobeFrame.of(CRS(4326), "km")
    inside = events(rng.uniform(bounds[:2], bounds[2:], (200, 2)))
    window = GlobeWindow(frame.from_degrees(box), frame)
    spherical = ppgeo.kernel_intensity(inside, window, bandwidth=200, edge=edge)
    flat = ppgeo.kernel_intensity(inside, box, bandwidth=200, like=spherical, edge=edge)
    return abs(spherical.values / flat.values - 1)[spherical.cell_areas > 0]


def flat_map(count):
    rng, rows = np.random.default_rng(0), []
    for edge in ("local", "global"):
        found = np.concatenate([differences(rng, bounds, edge) for bounds in BOXES * count(10)])
        shares = np.median(found), np.mean(found < 0.01), found.max()
        rows.append([edge, *(f"{share:.3%}" for share in shares)])
    print_table("Against the flat map", ["edge", "median", "cells within 1%", "worst"], rows)


if __name__ == "__main__":
    main(__doc__, distances=distances, peaks=peaks, flat_map=flat_map)
