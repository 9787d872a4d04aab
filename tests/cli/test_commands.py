import io
import json
import shlex

import geopandas as gpd
import pandas as pd
import pytest

import ppgeo
from tests.helpers import FAULTS, GOLD, MURCHISON, Page, cli, cli_json, modules_loaded_by

COARSE = "--cell-size", 2


def test_help_loads_no_heavy_library():
    assert not {"numpy", "pandas", "rasterio"} & modules_loaded_by("import ppgeo.cli")


@pytest.mark.slow
def test_demo(tmp_path, monkeypatch, gold):
    monkeypatch.chdir(tmp_path)
    assert "p = " in cli("demo").stdout
    folder = tmp_path / "ppgeo-demo"
    assert (
        json.loads((folder / "result.json").read_text("utf-8"))
        == ppgeo.covariate_test(*gold, null="robust", rng=1).to_dict()
    )
    assert ppgeo.Surface.from_file(folder / "fitted.tif").integral() == pytest.approx(255, rel=0.01)
    assert gpd.read_file(folder / "regions.gpkg").empty
    again = cli("demo")
    assert again.exit_code == 2 and "--overwrite" in again.stderr


@pytest.mark.slow
def test_the_report_is_offline_escaped_and_repeats_its_run(tmp_path):
    name = "<script>alert(1)</script> $x_$"
    rock = "--polygons", f"{MURCHISON}|layername=greenstone|name={name}"
    first = cli_json("test", *GOLD, *FAULTS, *rock, *COARSE, "--n-resamples", 39, "--out", tmp_path)
    page = Page((tmp_path / "report.html").read_text("utf-8"))
    assert name in "".join(page.within("h1"))
    assert "script" not in dict(page.tags)
    links = [a[key] for _, a in page.tags for key in ("src", "href") if key in a]
    assert len(links) == 8 and all(link.startswith("data:") for link in links)
    words = shlex.split("".join(page.within("pre")))
    second = cli_json(*words[1 : words.index("--out")])
    assert second["null_distribution"] == first["null_distribution"]
    assert second["verdict"] == first["verdict"] in page.within("p")
    assert f"(p = {first['robust_pvalue']:.3g})" in first["verdict"]
    assert len(gpd.read_file(tmp_path / "regions.gpkg")) == len(first["regions"]["kind"])


def test_a_chosen_null_gives_the_verdict():
    found = cli_json("test", *GOLD, *FAULTS, *COARSE, "--n-resamples", 19, "--null", "poisson")
    assert "if the events are independent" in found["verdict"]


def test_options_reach_the_library(gold):
    model = ppgeo.processes.Thomas(0.002, 3, 2)
    options = {
        "statistic": "classic",
        "pilot_bandwidth": [0.4, 0.6],
        "bandwidth": [[300, 50], [50, 200]],
    }
    wanted = ppgeo.covariate_test(*gold, null=model, n_resamples=19, rng=2, cell_size=2, **options)
    flags = shlex.split(
        "--statistic classic --pilot-bandwidth 0.4 --pilot-bandwidth 0.6 --bandwidth 300,50,200 "
        "--null 'thomas:intensity=0.002,cluster_size=3,scale=2000 m' --n-resamples 19 --seed 2"
    )
    assert cli_json("test", *GOLD, *FAULTS, *COARSE, *flags) == wanted.to_dict()


@pytest.mark.slow
def test_fit_and_association(tmp_path, gold):
    found = cli_json(
        "fit", *GOLD, *FAULTS, *COARSE, "--bandwidth", "600 m", "--out", tmp_path / "a"
    )
    assert found == ppgeo.covariate_intensity(*gold, bandwidth=0.6, cell_size=2).to_dict()
    assert pd.read_csv(tmp_path / "a/rho.csv")["rho"].tolist() == pytest.approx(
        found["curve"]["rho"]
    )
    found = cli_json("association", *GOLD, *FAULTS, *COARSE, "--seed", 1, "--out", tmp_path / "b")
    assert found == ppgeo.association_test(*gold, rng=1, cell_size=2).to_dict()


def test_rank(tmp_path):
    greenstone = "--distance-to", f"{MURCHISON}|layername=greenstone"
    text = cli("rank", *GOLD, *FAULTS, *greenstone, *COARSE, "--seed", 1, "--out", tmp_path).stdout
    assert text.index("distance to greenstone") < text.index("distance to faults")
    assert pd.read_csv(tmp_path / "ranking.csv")["rank"].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("method", "extra"),
    [
        ("kernel", "--stderr=e.tif"),
        ("adaptive", "--hotspots=e.csv"),
        ("knn", "--hotspots=e.geojson"),
        ("voronoi", "--cells=e.gpkg"),
        ("delaunay", "--cells=e.fgb"),
    ],
)
def test_intensity(tmp_path, monkeypatch, gold, method, extra):
    monkeypatch.chdir(tmp_path)
    found = cli_json("intensity", *GOLD, *COARSE, "--method", method, extra, "--out", "map.tif")
    assert found == getattr(ppgeo, f"{method}_intensity")(*gold[:2], cell_size=2).to_dict()
    assert {path.stem for path in tmp_path.iterdir()} == {"map", "e"}


def test_mean(tmp_path, gold):
    found = cli_json("mean", *GOLD, "--seed", 1, "--out", tmp_path)
    assert found["mean"] == ppgeo.mean_intensity(*gold[:2]).to_dict()
    assert found["median"] == ppgeo.median_intensity(*gold[:2], rng=1).to_dict()
    assert gpd.read_file(tmp_path / "cells.gpkg")["count"].sum() == 255


def test_simulate():
    flags = (
        "--window",
        "0,0,10,10",
        "--intensity",
        2,
        "--cluster-size",
        4,
        "--scale",
        0.3,
        "--seed",
        1,
    )
    printed = pd.read_csv(io.StringIO(cli("simulate", "thomas", *flags).stdout))
    wanted = ppgeo.processes.Thomas(2, 4, 0.3).sample((0, 0, 10, 10), rng=1).get_coordinates()
    assert printed.to_numpy() == pytest.approx(wanted.to_numpy())


def test_messages_as_json_lines():
    result = cli("test", *GOLD, *FAULTS, *COARSE, "--n-resamples", 50, "--messages", "json")
    lines = [json.loads(line) for line in result.stderr.splitlines()]
    assert [(line["type"], line.get("done")) for line in lines] == [
        ("progress", 25),
        ("progress", 50),
        *(("progress", distances) for distances in range(1, 6)),
        ("warning", None),
    ]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("test", "absent.csv", *GOLD[1:], *FAULTS), "File not found"),
        (("test", GOLD[0], *FAULTS), "--window hull"),
        (("test", *GOLD), "No covariate"),
        (("test", *GOLD, *FAULTS, "--bandwidth", 0), "above 0"),
        (("test", *GOLD, *FAULTS, "--bandwidth", "1,5"), "decimal point"),
        (("fit", *GOLD, *FAULTS, "--band", 2), "applies to none"),
        (("fit", *GOLD, "--raster", MURCHISON), "a raster is expected"),
        (("fit", *GOLD, FAULTS[0], f"{FAULTS[1]}|colour=red"), "Unknown option"),
        (("intensity", *GOLD, "--cell-size", "1 m"), "Too large"),
        (("intensity", *GOLD, "--method", "voronoi", "--bandwidth", 5), "does not apply"),
        (("mean", GOLD[0], "--window", "500000,5000000,600000,5100000"), "outside the window"),
        (("simulate", "thomas", *GOLD[1:], "--intensity", 1), "cluster_size is missing"),
    ],
)
def test_bad_input_exits_2_with_one_message_and_no_file(tmp_path, arguments, message):
    result = cli(*arguments, "--out", tmp_path / "out")
    assert (result.exit_code, result.stdout) == (2, "")
    assert result.stderr.startswith("Error: ") and result.stderr.count("\n") == 1
    assert message in result.stderr
    assert not list(tmp_path.iterdir())
