"""Notes are few, and the one that could change the conclusion comes first."""

import numpy as np
import pytest

import ppgeo
from tests.helpers import cli, warning, write_raster
from tests.many_layers.worlds import (
    CELL,
    EAST,
    NORTH,
    TRANSFORM,
    WINDOW,
    events,
    field,
    fit,
    raster,
)


def test_layers_with_different_gaps_share_one_note_after_the_doubts():
    # Strips in the west, of 3 to 6 columns. The last column of each takes its neighbour's value.
    layers = {
        f"till {k}": raster(np.where(np.arange(40) < k, np.nan, field(k))) for k in (3, 4, 6, 5)
    }
    found = events(0.35 * (EAST > 0.2))
    with pytest.warns(ppgeo.DataWarning) as caught:
        notes = fit(found, layers).notes
    assert str(caught[0].message) == "\n".join(notes)
    assert notes[0].startswith(f"{len(found)} events are few")
    assert notes[1].startswith("till 3, till 4, till 6 or till 5 is nodata on 10 km²")
    assert notes[2:] == (
        "till 6, till 5, till 4 or till 3 has no value on 12.5 km² (12.5% of the window) and at 0 "
        "points; both were left out. The largest gap is that of till 6, 12.5%.",
    )


def test_notes_that_differ_only_in_a_name_are_one(tmp_path):
    found, paths = events(2), []
    for seed, (name, fill) in enumerate({"a": -9999, "of": -9999, "c": 65535}.items()):
        values = np.where((EAST < 0.1) & (NORTH < 0.1), fill, field(seed))
        paths.append(write_raster(tmp_path / f"{name}.tif", values, TRANSFORM))
    starts = ["Each of a and of holds -9999,", "c holds 65535,"]
    for note, start in zip(fit(found, paths).notes, starts, strict=True):
        assert note.startswith(start)
    found.to_file(tmp_path / "events.gpkg")
    rasters = [word for path in paths for word in ("--raster", path)]
    printed = cli(
        "rank", tmp_path / "events.gpkg", "--window", ",".join(map(str, WINDOW)), *rasters
    ).stderr
    assert printed.count("looks like undeclared nodata") == 2


def test_a_prediction_tells_the_worst_layer_in_full_and_lists_the_rest():
    model = fit(events(3), {"east": raster(EAST), "north": raster(NORTH)}, effects="linear")
    with warning(r"^north is beyond .* on 50 km² .* goes for east \(25%\) too.$"):
        model.predict(
            WINDOW, {"east": raster(EAST - 0.25), "north": raster(NORTH - 0.5)}, cell_size=CELL
        )
