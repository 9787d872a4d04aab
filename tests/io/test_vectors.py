import zipfile

import numpy as np
import pytest

import ppgeo
from ppgeo._core import limits
from tests.helpers import MURCHISON, SQUARE, coordinates, points

XY = [[117.5, -27.25], [118.0, -28.5], [117.25, -27.0]]


@pytest.fixture
def sites():
    dates = np.array(["2003-12-31", "2004-01-01", "2004-06-15"], "datetime64[s]")
    return points(XY, 4326, kind=["Gold", "iron", "gold"], tonnes=[5, 20, 100], found=dates)


def zipped(path, files):
    with zipfile.ZipFile(path, "w") as archive:
        for file in files:
            archive.write(file, f"folder/{file.name}")
    return path


def saved(sites, folder, suffix):
    path = folder / f"sites.{suffix}"
    if suffix == "parquet":
        sites.to_parquet(path)
    elif suffix == "csv":
        table = sites.assign(found=sites["found"].dt.strftime("%d/%m/%Y"), lon=sites.geometry.x)
        table.assign(lat=sites.geometry.y).drop(columns="geometry").to_csv(path, index=False)
    elif suffix in ("zip", "kmz"):
        saved(sites, folder, "shp" if suffix == "zip" else "kml")
        zipped(path, list(folder.iterdir()))
    elif suffix == "shp":
        sites.assign(found=sites["found"].astype(str)).to_file(path)
    else:
        sites.to_file(path, driver="KML" if suffix == "kml" else None)
    return path


@pytest.mark.parametrize(
    "suffix", ["gpkg", "shp", "zip", "geojson", "kml", "kmz", "fgb", "parquet"]
)
def test_formats(tmp_path, sites, suffix):
    found = ppgeo.read_points(saved(sites, tmp_path, suffix))
    assert sorted(coordinates(found).tolist()) == sorted(XY)
    assert found.crs.is_geographic


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson", "parquet", "csv"])
def test_one_filter_syntax_for_every_format(tmp_path, sites, suffix):
    path = saved(sites, tmp_path, suffix)
    for where, tonnes in {
        "kind = 'gold'": [100],
        "\"kind\" ILIKE 'GO%'": [5, 100],
        "TONNES > 10 AND kind IN ('iron', 'tin')": [20],
        "found >= '2004-01-01'": [20, 100],
        "found = DATE '2004-01-01'": [20],
        "month(found) = 6 OR tonnes BETWEEN 1 AND 5": [5, 100],
    }.items():
        assert ppgeo.read_points(path, where=where)["tonnes"].tolist() == tonnes
    assert len(ppgeo.read_points(f"{path}|subset=kind || 's' = 'irons'")) == 1
    for where in ('kind = "gold"', "depth > 1", "found > 2003", "tonnes > 1e6", "kind = "):
        with pytest.raises(ppgeo.InputError, match="filter"):
            ppgeo.read_points(path, where=where)


def test_shapefile_without_its_companions(tmp_path, sites):
    path = saved(sites, tmp_path, "shp")
    for suffix in (".prj", ".dbf"):
        path.with_suffix(suffix).unlink()
    assert ppgeo.read_points(path).crs is None
    assert coordinates(ppgeo.read_points(f"{path}|crs=EPSG:4326")).tolist() == XY


def test_layers_are_listed_when_the_choice_is_unclear():
    assert len(ppgeo.read_points(MURCHISON)) == 255
    with pytest.raises(ppgeo.InputError, match=r"several layers.*greenstone.*window"):
        ppgeo.read_window(MURCHISON)
    with pytest.raises(ppgeo.InputError, match="no layer 'silver'"):
        ppgeo.read_points(MURCHISON, layer="silver")


@pytest.mark.parametrize(("name", "blank"), [("mixed.csv", "POINT EMPTY"), ("mixed.vrt", "")])
def test_z_m_multipoints_and_blanks(tmp_path, name, blank):
    texts = "POINT ZM (1 1 5 6)", "MULTIPOINT M ((2 2 0), (3 3 0))", blank, ""
    (tmp_path / "mixed.csv").write_text("id,WKT\n" + "".join(f'1,"{text}"\n' for text in texts))
    # GDAL's writers for Python take no M, so a virtual file has GDAL read it from text.
    (tmp_path / "mixed.vrt").write_text(
        '<OGRVRTDataSource><OGRVRTLayer name="mixed"><SrcDataSource relativeToVRT="1">mixed.csv'
        "</SrcDataSource></OGRVRTLayer></OGRVRTDataSource>"
    )
    result = ppgeo.mean_intensity(tmp_path / name, SQUARE, variance="poisson")
    assert result.n_points == 3
    assert "2 rows without usable coordinates" in str(result)


def test_an_archive_is_measured_before_it_is_unpacked(tmp_path, sites, monkeypatch):
    path = saved(sites, tmp_path, "zip")
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 100)
    with pytest.raises(ppgeo.InputError, match="when unpacked"):
        ppgeo.read_points(path)


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "zip", "xlsx", "parquet", "geojson"])
def test_damaged_files(tmp_path, suffix):
    path = tmp_path / f"broken.{suffix}"
    path.write_bytes(b"not what its name says")
    with pytest.raises(ppgeo.InputError, match="Cannot read broken"):
        ppgeo.read_points(path)
