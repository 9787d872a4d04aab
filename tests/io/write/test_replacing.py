"""No output replaces an input or another layer, and what is saved reads back the same."""

import errno
import os
import shutil
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import geopandas as gpd
import numpy as np
import pytest
import rasterio
import rasterio.shutil
import shapely
from affine import Affine
from pyproj import CRS

import ppgeo
from ppgeo.io.write import replacing
from ppgeo.io.write.layers import vector_files
from ppgeo.io.write.replacing import write_files
from tests.helpers import UTM, cli, layer, points, refusal, uniform, warning, write_raster

GRID = Affine(500, 0, 0, 0, -500, 10_000)
EVENTS = "project.gpkg|layername=gold", "--window", "project.gpkg|layername=window"
SIMULATE = "simulate", "poisson", *EVENTS[1:], "--intensity", 1, "--seed", 1, "--overwrite"


@pytest.fixture(autouse=True)
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    points(uniform(40) * 1000, UTM).to_file("project.gpkg", layer="gold")
    layer(shapely.box(0, 0, 1e4, 1e4), crs=UTM).to_file("project.gpkg", layer="window")
    write_raster("dem.tif", np.arange(400.0).reshape(20, 20), GRID)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def counts(path="project.gpkg"):
    return {name: len(gpd.read_file(path, layer=name)) for name in gpd.list_layers(path)["name"]}


def flat(level=1.0, crs=UTM):
    return ppgeo.Surface(np.full((3, 3), level), GRID, crs)


@pytest.mark.parametrize("route", ["name", "detour", "symlink", "hard link", "folder link", "vrt"])
def test_an_input_is_never_replaced(tmp_path, route):
    (tmp_path / "sub").mkdir()
    os.symlink("dem.tif", "soft.tif")
    os.link("dem.tif", "hard.tif")
    os.symlink(tmp_path, "sub/up")
    rasterio.shutil.copy("dem.tif", "dem.vrt", driver="VRT")
    like = "dem.vrt" if route == "vrt" else "dem.tif"
    out = {
        "detour": "sub/../dem.tif",
        "symlink": "soft.tif",
        "hard link": "hard.tif",
        "folder link": "sub/up/dem.tif",
    }.get(route, "dem.tif")
    before = contents(tmp_path)
    result = cli("intensity", *EVENTS, "--like", like, "--out", out, "--overwrite")
    assert (result.exit_code, "is an input" in result.stderr) == (2, True)
    assert contents(tmp_path) == before


def test_a_surface_does_not_replace_what_it_was_made_from(tmp_path):
    covariate, before = ppgeo.raster_covariate("dem.tif"), contents(tmp_path)
    for surface in (
        ppgeo.kernel_intensity(*EVENTS[::2], like="dem.tif"),
        ppgeo.kernel_intensity(EVENTS[0], ppgeo.read_window("dem.tif"), cell_size=1),
        ppgeo.covariate_intensity(*EVENTS[::2], covariate, cell_size=1, bandwidth=50).surface,
    ):
        with refusal("is an input"):
            surface.to_file("dem.tif")
    assert contents(tmp_path) == before


def test_writing_a_layer_leaves_the_others_alone():
    with closing(sqlite3.connect("project.gpkg")) as database, database:
        database.execute("CREATE TABLE qgis_projects AS SELECT 'mine' AS name")
    assert cli(*SIMULATE, "--out", "project.gpkg|layername=WINDOW").exit_code == 2
    for out in ("project.gpkg", "project.gpkg", "project.gpkg|layername=second"):
        assert cli(*SIMULATE, "--out", out).exit_code == 0
    found = counts()
    assert found.pop("project") == found.pop("second") == pytest.approx(100, abs=35)
    assert {name: found[name] for name in ("gold", "window")} == {"gold": 40, "window": 1}
    with closing(sqlite3.connect("project.gpkg")) as database:
        assert database.execute("SELECT * FROM qgis_projects").fetchall() == [("mine",)]


def test_our_sidecars_are_replaced_and_the_users_kept(tmp_path):
    flat(1).to_file("map.tif")
    first = (tmp_path / "map.qml").read_text()
    for stale in ("map.tif.aux.xml", "map.tif.ovr", "map.tif.msk"):
        (tmp_path / stale).write_text("old")
    flat(2).to_file("map.tif")
    assert sorted(path.name for path in tmp_path.glob("map.*")) == ["map.qml", "map.tif"]
    assert (tmp_path / "map.qml").read_text() != first
    (tmp_path / "map.qml").write_text(edited := first.replace("#440154", "#000000"))
    with warning("style of your own"):
        flat(3).to_file("map.tif")
    assert (tmp_path / "map.qml").read_text() == edited


def test_a_table_leaves_the_crs_of_a_shapefile_alone(tmp_path):
    points([1, 2], 4283).to_file("sites.shp")
    before = (tmp_path / "sites.prj").read_text()
    assert "belongs to another file" in cli(*SIMULATE, "--out", "sites.csv").stderr
    assert (tmp_path / "sites.prj").read_text() == before
    cli(*SIMULATE, "--out", "alone.csv")
    assert ppgeo.read_points("alone.csv").crs == UTM


@pytest.mark.parametrize("locked", ["a.txt", "b.txt", "new.txt"])
def test_a_set_is_replaced_whole_or_not_at_all(tmp_path, monkeypatch, locked):
    (tmp_path / "a.txt").write_text("old")
    (tmp_path / "b.txt").write_text("old")
    files = {tmp_path / name: b"new" for name in ("a.txt", "b.txt", "new.txt")}
    files |= vector_files(points([1, 2], UTM), tmp_path / "project.gpkg", "Point")
    before, replace = contents(tmp_path), os.replace

    def refusing(source, target):
        if tmp_path / locked in (source, target):
            raise PermissionError(13, "in use")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    with pytest.raises(PermissionError, match="nothing was written"):
        write_files(files, overwrite=True)
    assert counts() == {"gold": 40, "window": 1}
    assert contents(tmp_path) | {"project.gpkg": 0} == before | {"project.gpkg": 0}


@pytest.mark.parametrize(
    "crs",
    [
        "+proj=eqearth +lon_0=10 +datum=WGS84",
        "+proj=utm +zone=30 +ellps=intl +towgs84=-87,-98,-121",
        "IAU_2015:49910",
        "EPSG:2227",
        None,
    ],
)
def test_a_crs_reads_back(tmp_path, crs):
    flat(crs=crs).to_file("map.tif")
    with rasterio.open("map.tif") as dataset:
        assert (dataset.crs is None) == (crs is None)
    # The file alone, as when it is sent to someone.
    os.rename("map.tif", "sent.tif")
    assert ppgeo.Surface.from_file("sent.tif").crs == (crs and CRS(crs))


@pytest.mark.parametrize("options", [{"cell_size": 2}, {"like": "dem.tif"}])
def test_a_total_reads_back(options):
    island = shapely.Point(5000, 5000).buffer(4200)
    events = points(uniform(30) * 500 + 2500, UTM, tonnes=np.full(30, 2.5))
    surface = ppgeo.kernel_intensity(
        events, layer(island, crs=UTM), bandwidth=3, weights="tonnes", **options
    )
    surface.to_file("map.tif")
    back = ppgeo.Surface.from_file("map.tif")
    assert back.integral() == pytest.approx(75, rel=1e-6)
    assert back.cell_areas.sum() == pytest.approx(island.area / 1e6)
    assert (back.n_points, back.weight, back.value_unit) == (30, "tonnes", "tonnes per km²")
    assert "75 events" not in str(back) + str(surface)


def new_set(folder, content):
    return {folder / name: content for name in ("report.html", "a.tif", "b.csv")}


def test_a_kill_at_any_step_leaves_each_name_a_whole_file_and_a_sign(tmp_path, monkeypatch):
    write_files(new_set(out := tmp_path / "out", b"old"), overwrite=False)
    (out / "a.tif.ovr").write_bytes(b"old")
    (out / ".mine.part").write_bytes(b"mine")
    killed, replace = [], os.replace

    def watched(source, target):
        """A copy of the folder is what a kill would leave: all its files, and no lock held."""
        killed.append(shutil.copytree(out, tmp_path / f"before{len(killed)}"))
        replace(source, target)
        killed.append(shutil.copytree(out, tmp_path / f"after{len(killed)}"))

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", watched)
        patch.delattr(os, "link")
        write_files(new_set(out, b"new"), overwrite=True)
    assert len(killed) == 10
    for folder in killed:
        found = contents(folder)
        runs = {found[path.name] for path in new_set(folder, b"")}
        assert runs == {b"old"} or b"a.tif" in found["report.html.UNFINISHED.txt"]
        assert runs <= {b"old", b"new"}
        assert found["a.tif"] == b"old" or "a.tif.ovr" not in found
        # Any later write clears the scratch files, but only one of this set ends the doubt.
        write_files({folder / "other.txt": b"next"}, overwrite=False)
        assert not list(folder.glob(".ppgeo*"))
        assert runs == {b"old"} or (folder / "report.html.UNFINISHED.txt").exists()
        write_files(new_set(folder, b"next"), overwrite=True)
        wanted = dict.fromkeys(["report.html", "a.tif", "b.csv", "other.txt"], b"next")
        assert contents(folder) == wanted | {".mine.part": b"mine"}


@pytest.mark.parametrize("step", range(5))
def test_an_interrupt_at_any_step_restores_the_old_set(tmp_path, monkeypatch, step):
    (tmp_path / "a.tif").write_bytes(b"old")
    (tmp_path / "a.tif.ovr").write_bytes(b"old")
    before, steps, replace = contents(tmp_path), iter(range(99)), os.replace

    def interrupted(source, target):
        replace(source, target)
        if next(steps) == step:
            raise KeyboardInterrupt

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_files(new_set(tmp_path, b"new"), overwrite=True)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("overwrite", [False, True])
def test_runs_at_once_leave_the_files_of_one(tmp_path, overwrite):
    def run(number):
        try:
            write_files(new_set(tmp_path / "out", b"%d" % number), overwrite=overwrite)
        except ppgeo.InputError:
            return None
        return b"%d" % number

    with ThreadPoolExecutor(4) as pool:
        done = set(pool.map(run, range(4))) - {None}
    (kept,) = set(contents(tmp_path / "out").values())
    assert (kept in done, len(done)) == (True, 4 if overwrite else 1)
    assert len(list((tmp_path / "out").iterdir())) == 3


def test_layers_written_at_once_are_all_kept(tmp_path):
    def run(name):
        target = tmp_path / f"new.gpkg|layername={name}"
        write_files(vector_files(points([1, 2], UTM), target, "Point"), overwrite=False)

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(run, "abc"))
    assert counts("new.gpkg") == dict.fromkeys("abc", 1)


def test_a_run_that_is_writing_holds_up_only_its_own_files(tmp_path, monkeypatch):
    monkeypatch.setattr(replacing, "_PATIENCE_SECONDS", 0)
    replace = os.replace

    def meanwhile(source, target):
        monkeypatch.setattr(os, "replace", replace)
        with pytest.raises(PermissionError, match="let other runs finish"):
            write_files({tmp_path / "out" / "A.tif": b"second"}, overwrite=True)
        write_files({tmp_path / "out" / "c.txt": b"second"}, overwrite=False)
        replace(source, target)

    monkeypatch.setattr(os, "replace", meanwhile)
    write_files(new_set(tmp_path / "out", b"first"), overwrite=False)
    assert sorted(contents(tmp_path / "out").values()) == [b"first"] * 3 + [b"second"]


def test_a_disk_without_locks_takes_results(tmp_path, monkeypatch):
    def refusing(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refusing)
    write_files(new_set(tmp_path / "out", b"new"), overwrite=False)
    assert list(contents(tmp_path / "out").values()) == [b"new"] * 3


@pytest.mark.parametrize(
    ("old", "new", "is_same"),
    [("Events", "events", True), ("Été", "Été", True), ("Été", "été", False)],
)
def test_layers_share_a_name_as_sqlite_sees_it(tmp_path, old, new, is_same):
    points([1, 2], UTM).to_file("project.gpkg", layer=old)
    files = vector_files(
        points(uniform(3), UTM), tmp_path / f"project.gpkg|layername={new}", "Point"
    )
    if is_same:
        with refusal("exists already"):
            write_files(files, overwrite=False)
    write_files(files, overwrite=is_same)
    assert counts() == {"gold": 40, "window": 1, new: 3} | ({} if is_same else {old: 1})
