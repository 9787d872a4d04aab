"""Every result shows in a notebook, and writes a report that stands alone."""

import dataclasses
import pickle
import re
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

import ppgeo
from ppgeo._core.run import trail_of
from ppgeo.results import report
from ppgeo.results.references import REFERENCES, references_in
from ppgeo.results.result import Reportable
from tests.helpers import Page, cli, refusal

UTM = "EPSG:32750"
WEST, SOUTH, SIDE = 500_000, 7_000_000, 40_000
BOUNDS = WEST, SOUTH, WEST + SIDE, SOUTH + SIDE
MARKUP = """<script>alert("&")</script> $x_$"""
CURVE = {"Loader 1999", "Yao 2018"}
FEW = {"n_resamples": 19, "cell_size": 2}


@pytest.fixture(autouse=True)
def no_pictures(monkeypatch):
    """Drawing takes most of the time, and other tests look at the pictures."""
    monkeypatch.setattr(report, "png_bytes", lambda *arguments: b"")


def layer(xy, **columns):
    return gpd.GeoDataFrame(columns, geometry=gpd.points_from_xy(*np.transpose(xy)), crs=UTM)


@pytest.fixture(scope="module")
def events():
    return layer(np.random.default_rng(1).random((150, 2)) * SIDE + [WEST, SOUTH], mass=range(150))


@pytest.fixture(scope="module")
def near():
    return ppgeo.distance_to(
        layer([[WEST + 9e3, SOUTH + 9e3], [WEST + 3e4, SOUTH + 3e4]]), name="z"
    )


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """Of 100 rows, 70 are gold: 3 without a place, 5 outside, 12 on nodata and 50 usable."""
    folder, rng = tmp_path_factory.mktemp("inputs"), np.random.default_rng(2)
    x = np.r_[[np.nan] * 3, [-0.5] * 5, rng.uniform(0.85, 1, 12), rng.uniform(0, 0.7, 80)]
    columns = {"east": WEST + SIDE * x, "north": SOUTH + SIDE * rng.random(100)}
    table = pd.DataFrame(columns | {"metal": ["gold"] * 70 + ["tin"] * 30})
    table.rename(columns={"east": "x", "north": "y"}).to_csv(folder / "sites.csv", index=False)
    leases = [shapely.box(*BOUNDS), shapely.box(0, 0, 1, 1)]
    gpd.GeoDataFrame({"id": [1, 2]}, geometry=leases, crs=UTM).to_file(
        folder / "project.gpkg", layer="leases"
    )
    values = np.where(np.arange(40) < 30, rng.random((2, 40, 40)), -1)
    place = rasterio.Affine(1000, 0, WEST, 0, -1000, SOUTH + SIDE)
    with rasterio.open(folder / "z.tif", "w", "GTiff", 40, 40, 2, UTM, place, "float64") as file:
        file.write(values)
    return folder


def page_of(result, tmp_path):
    result.to_report(tmp_path / "report.html")
    return Page((tmp_path / "report.html").read_text("utf-8"))


def listed(page):
    """The labelled values under each heading of the inputs and the settings."""
    found = {}
    for tag, text in page.texts:
        if tag == "h3":
            facts = found[text] = {}
        elif tag == "dt":
            label = text
        elif tag == "dd":
            facts[label] = text
    return found


def cited(page):
    """The first author and the year of each work in the list that ends the page."""
    start = page.texts.index(("h2", "References")) if "References" in page.within("h2") else -1
    works = [text for _, text in page.texts[start:][1:]]
    return {" ".join(re.match(r"([^,]+),.*?\((\d{4})\)", work).groups()) for work in works}


def model(events, near):
    return ppgeo.intensity_model(events, BOUNDS, near, cell_size=2, rng=1)


ADDITIVE = {"Eilers 1996", "Berman 1992"}
# How to make each result, and the works behind it.
RESULTS = {
    "mean": (lambda e, z: ppgeo.mean_intensity(e, BOUNDS), {"Prokešová 2011", "Fay 1997"}),
    "exact mean": (
        lambda e, z: ppgeo.mean_intensity(e, BOUNDS, variance="poisson"),
        {"Garwood 1936"},
    ),
    "median": (
        lambda e, z: ppgeo.median_intensity(e, BOUNDS, variance="poisson"),
        {"Coeurjolly 2017", "Biscio 2016"},
    ),
    "trimmed": (
        lambda e, z: ppgeo.trimmed_voronoi_intensity(e, BOUNDS),
        {"Coeurjolly 2017", "Prokešová 2011"},
    ),
    "variance": (lambda e, z: ppgeo.asymptotic_variance(e, BOUNDS), {"Prokešová 2011"}),
    "K": (lambda e, z: ppgeo.k_function(e, BOUNDS, r=[0, 5]), {"Ripley 1977"}),
    "weighted g": (
        lambda e, z: ppgeo.pair_correlation(e, BOUNDS, intensity=0.1),
        {"Stoyan 1994", "Baddeley 2000"},
    ),
    "bandwidth": (lambda e, z: ppgeo.select_bandwidth(e, BOUNDS, method="scott"), {"Scott 1992"}),
    "kernel": (
        lambda e, z: ppgeo.kernel_intensity(e, BOUNDS, cell_size=2),
        {"van Lieshout 2012", "Duong 2003"},
    ),
    "kernel's error": (
        lambda e, z: ppgeo.kernel_intensity(e, BOUNDS, bandwidth=5, cell_size=2).stderr,
        {"van Lieshout 2012"},
    ),
    "adaptive": (
        lambda e, z: ppgeo.adaptive_intensity(
            e, BOUNDS, bandwidth=ppgeo.select_bandwidth(e, BOUNDS, method="scott"), cell_size=2
        ),
        {"Abramson 1982", "Scott 1992"},
    ),
    "knn": (lambda e, z: ppgeo.knn_intensity(e, BOUNDS, cell_size=2), {"van Lieshout 2012"}),
    "voronoi": (
        lambda e, z: ppgeo.voronoi_intensity(e, BOUNDS, retention=0.5, n_thinnings=2, cell_size=2),
        {"Barr 2010", "Moradi 2019"},
    ),
    "delaunay": (
        lambda e, z: ppgeo.delaunay_intensity(e, BOUNDS, cell_size=2),
        {"Schaap 2000", "van Lieshout 2012"},
    ),
    "fit": (lambda e, z: ppgeo.covariate_intensity(e, BOUNDS, z, cell_size=2), CURVE),
    "map of a fit to many": (
        lambda e, z: ppgeo.covariate_intensity(e, BOUNDS, [z] * 4, cell_size=2).surface,
        ADDITIVE,
    ),
    "robust test": (
        lambda e, z: ppgeo.covariate_test(e, BOUNDS, z, null="robust", **FEW),
        {*CURVE, "Shao 2010"},
    ),
    "Poisson test": (
        lambda e, z: ppgeo.covariate_test(e, BOUNDS, z, null="poisson", bandwidth=5, **FEW),
        {*CURVE, "Borrajo 2024", "Shao 2010", "Härdle 1993"},
    ),
    "association": (lambda e, z: ppgeo.association_test(e, BOUNDS, z, **FEW), {"Mrkvička 2021"}),
    "ranking": (
        lambda e, z: ppgeo.rank_covariates(e, BOUNDS, [z], cell_size=2),
        {*CURVE, "Borrajo 2024", "Roberts 2017"},
    ),
    "model": (model, ADDITIVE | {"Roberts 2017", "Mancl 2001"}),
    "model's test": (lambda e, z: model(e, z).test(n_resamples=19), ADDITIVE | {"Shao 2010"}),
    "prediction": (
        lambda e, z: model(e, z).predict(BOUNDS, z, cell_size=2),
        ADDITIVE | {"Mancl 2001"},
    ),
    "comparison": (
        lambda e, z: ppgeo.compare_intensity(e[:70], e[70:], BOUNDS, **FEW),
        {"Kelsall 1995", "Shao 2010"},
    ),
    "envelope": (
        lambda e, z: ppgeo.envelope_test(e, BOUNDS, n_resamples=19),
        {"Ripley 1977", "Myllymäki 2017"},
    ),
    "Fry": (
        lambda e, z: ppgeo.fry_analysis(e, BOUNDS),
        {"Fry 1979", "Vearncombe 1999", "Shao 2010"},
    ),
    "fitted process": (
        lambda e, z: ppgeo.processes.fit(e, BOUNDS, "hard_core"),
        {"Matérn 1960"},
    ),
}


@pytest.mark.parametrize("name", RESULTS)
def test_a_report_names_what_was_run_and_a_notebook_says_the_same(name, events, near, tmp_path):
    make, works = RESULTS[name]
    result = make(events, near)
    if name == "model":
        # Its own report adds the decisions, which a notebook leaves out.
        vars(result)["to_report"] = partial(Reportable.to_report, result)
    page, shown = page_of(result, tmp_path), Page(result._repr_html_())
    assert [tag for tag, _ in page.texts[2:4]] == ["h1", "p"]
    assert page.within("h2")[-2:] == ["Methods", "References"] and cited(page) == works
    if hasattr(result, "verdict"):
        assert page.within("p")[1] == result.verdict
    facts = listed(page)
    used = [int(each["Events used"]) for each in facts.values() if "Events used" in each]
    assert sum(used) == len(events)
    assert facts["Window"]["Measured in"] == "WGS 84 / UTM zone 50S (EPSG:32750)"
    assert f"ppgeo {ppgeo.__version__}" in page.within("p")[-1]
    assert facts.items() <= listed(shown).items()
    assert {page.within("p")[0], page.within("p")[-1], *page.within("td", "li")} <= {
        text for _, text in shown.texts
    }


def test_every_citation_has_its_reference_and_every_reference_is_cited():
    package = ppgeo.datasets.path("murchison.gpkg").parents[1] / "ppgeo"
    paths = [path for path in package.rglob("*.py") if path.name != "references.py"]
    source = re.sub(r'"\n\s*f?"', "", "".join(path.read_text("utf-8") for path in paths))
    assert [citation for citation in REFERENCES if citation not in source] == []
    assert references_in("So (Biscio and Coeurjolly 2016; Shao 2010), by Scott 1992.") == [
        REFERENCES["Biscio and Coeurjolly 2016"],
        REFERENCES["Shao 2010"],
    ]


@pytest.mark.parametrize("by_command", [False, True])
def test_a_report_accounts_for_every_row(files, tmp_path, by_command):
    sites, project, raster = (files / name for name in ("sites.csv", "project.gpkg", "z.tif"))
    if by_command:
        events = sites, "--crs", UTM, "--where", "metal = 'gold'"
        window = "--window", project, "--window-where", "id = 1"
        covariate = "--raster", f"{raster}|band=2|nodata=-1"
        assert cli("fit", *events, *window, *covariate, "--out", tmp_path).exit_code == 0
        page = Page((tmp_path / "report.html").read_text("utf-8"))
    else:
        events = ppgeo.read_points(sites, crs=UTM, where="metal = 'gold'")
        covariate = ppgeo.raster_covariate(raster, band=2, nodata=-1)
        fit = ppgeo.covariate_intensity(events, f"{project}|subset=id = 1", covariate, cell_size=1)
        page = page_of(fit, tmp_path)
    facts = listed(page)
    assert facts["Events"] == {
        "Source": str(sites),
        "Location from the columns": "x, y",
        "CRS": "WGS 84 / UTM zone 50S (EPSG:32750)",
        "Filter": "metal = 'gold'",
        "Rows in the file": "100",
        "Rows that the filter kept": "70",
        "Rows without a location": "3",
        "Events outside the window": "5",
        "Events where a covariate has no value": "12",
        "Events used": "50",
    }
    window = {"Source": str(project), "Layer": "leases", "Filter": "id = 1", "Area": "1600 km²"}
    assert window.items() <= facts["Window"].items()
    band = {"Source": str(raster), "Band": "2", "Also taken as nodata": "-1"}
    assert band.items() <= facts["Covariate: z"].items()
    assert facts["ppgeo.covariate_intensity"]["boundary"].startswith("'reflect'")


def test_a_selection_in_python_is_not_passed_off_as_the_file(files, tmp_path):
    tin = ppgeo.read_points(files / "sites.csv", crs=UTM).query("metal == 'tin'")
    facts = listed(page_of(ppgeo.mean_intensity(tin, "hull"), tmp_path))
    assert facts["Events"]["Rows in the file"] == "100" and "Filter" not in facts["Events"]
    assert facts["Events"]["Rows after the changes in Python"] == "30"
    assert facts["Window"]["Source"] == "The convex hull of the points"


def test_the_call_in_a_report_repeats_a_run_that_had_no_seed(events, near, tmp_path):
    first, second = (ppgeo.covariate_test(events, BOUNDS, near, **FEW) for _ in range(2))
    assert not np.array_equal(first.null_distribution, second.null_distribution)
    (call,) = page_of(first, tmp_path).within("pre")
    again = eval(call, {"ppgeo": ppgeo, "points": events, "window": BOUNDS, "covariate": near})
    assert np.array_equal(again.null_distribution, first.null_distribution)
    assert again.verdict == first.verdict


def test_a_generator_is_not_reported_as_a_seed(events, tmp_path):
    median = ppgeo.median_intensity(events, BOUNDS, rng=np.random.default_rng(1))
    assert listed(page_of(median, tmp_path))["ppgeo.median_intensity"]["Seed"].startswith("Not kn")


def test_a_result_that_was_passed_in_is_reported_with_its_own_inputs(events, tmp_path):
    trend = ppgeo.kernel_intensity(events[:100], BOUNDS, bandwidth=8, cell_size=2)
    page = page_of(ppgeo.k_function(events, BOUNDS, intensity=trend), tmp_path)
    facts = listed(page)
    assert facts["Events, in ppgeo.k_function"]["Events used"] == "150"
    assert facts["Events, in ppgeo.kernel_intensity"]["Events used"] == "100"
    assert facts["ppgeo.kernel_intensity"]["bandwidth"] == "8" and "Window" in facts


def test_a_stored_surface_reports_its_file_and_its_method(events, tmp_path):
    ppgeo.knn_intensity(events, BOUNDS, k=7, cell_size=2).to_file(tmp_path / "map.tif")
    page = page_of(ppgeo.Surface.from_file(tmp_path / "map.tif"), tmp_path)
    assert listed(page)["Surface"]["Source"] == str(tmp_path / "map.tif")
    assert "the nearest 7 events" in page.within("p")[-1]


def test_a_users_own_surface_claims_no_method(tmp_path):
    surface = ppgeo.Surface(np.ones((2, 2)), rasterio.Affine.identity(), settings={"method": "knn"})
    page = page_of(surface, tmp_path)
    assert "does not know how it was made" in page.within("p")[-1] and not cited(page)


def test_a_users_text_stays_text(events, near, tmp_path):
    weighted = events.rename(columns={"mass": MARKUP})
    for result in (
        ppgeo.kernel_intensity(weighted, BOUNDS, weights=MARKUP, bandwidth=5, cell_size=2),
        ppgeo.rank_covariates(events, BOUNDS, {MARKUP: near}, cell_size=2),
        ppgeo.compare_intensity(events[:70], events[70:], BOUNDS, names=(MARKUP, "b"), **FEW),
    ):
        shown = Page(result._repr_html_())
        for page in (page_of(result, tmp_path), shown):
            assert "script" not in dict(page.tags) and MARKUP in "".join(page.within("p", "td"))
        assert "mathjax_ignore" in shown.tags[0][1]["class"]


def test_a_report_replaces_no_input_and_no_other_kind_of_file(files, tmp_path):
    table = tmp_path / "sites.html"
    table.write_bytes((files / "sites.csv").read_bytes())
    result = ppgeo.mean_intensity(f"{table}|crs={UTM}", BOUNDS)
    with refusal("is an input"):
        result.to_report(table)
    with refusal("use .html"):
        result.to_report(files / "z.tif")
    result.to_report(tmp_path / "new.html")
    with refusal("overwrite"):
        result.to_report(tmp_path / "new.html", overwrite=False)


def test_a_ranking_is_still_a_data_frame(events, near, tmp_path):
    ranking = ppgeo.rank_covariates(events, BOUNDS, {"a": near, "b": near}, cell_size=2, rng=1)
    assert type(ranking) is pd.DataFrame
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(ranking)), ranking)
    assert ranking.to_dict()["rank"] == {"a": 1, "b": 2} and ranking.attrs["n_points"] == 150
    assert not any(name.startswith("_") for name in ranking.attrs)
    before = page_of(ranking, tmp_path).texts
    ranking["mine"] = ranking.pop("score")
    assert "mine" in ranking._repr_html_() and page_of(ranking, tmp_path).texts == before


def test_what_the_reader_assumed_reaches_a_later_report(tmp_path):
    (tmp_path / "west.csv").write_text("Longitude (W),Latitude\n100,40\n101,41\n100.5,42\n")
    events = ppgeo.read_points(tmp_path / "west.csv")
    facts = listed(page_of(ppgeo.mean_intensity(events, (-102, 39, -99, 43)), tmp_path))
    assert "made negative" in facts["Events"]["Notes from reading"]
    assert "+proj=laea" in facts["Window"]["Measured in"]
    assert facts["Window"]["Source"] == "Bounds: west -102, south 39, east -99, north 43"


def test_the_report_of_a_model_with_its_test_has_the_methods_of_both(files, tmp_path):
    events = f"{files / 'sites.csv'}|crs={UTM}", "--window", f"{files / 'z.tif'}|nodata=-1"
    options = "--raster", f"{files / 'z.tif'}|band=1", "--cell-size", 2, "--seed", 5, "--test"
    assert cli("model", *events, *options, "--out", tmp_path).exit_code == 0
    page = Page((tmp_path / "report.html").read_text("utf-8"))
    assert cited(page) == ADDITIVE | {"Roberts 2017", "Mancl 2001", "Shao 2010", "Yousefi 2015"}
    assert (
        listed(page)["model.test"]["Seed"] == listed(page)["ppgeo.intensity_model"]["Seed"] == "5"
    )


def test_a_changed_shape_is_not_passed_off_as_the_file(events, files, tmp_path):
    path = files / "project.gpkg"
    window = ppgeo.read_window(path, where="id = 1")
    grown = window.assign(geometry=window.buffer(5000))
    sources = [
        listed(page_of(ppgeo.mean_intensity(events, each), tmp_path))["Window"]["Source"]
        for each in (window.assign(owner="us"), grown, ppgeo.read_window(grown))
    ]
    changed = f"{path}, changed in Python after it was read"
    assert sources == [str(path), changed, "Passed from Python, as a table"]


def test_a_results_fields_hold_no_trail_and_an_edited_copy_claims_none(events, tmp_path):
    bandwidth = ppgeo.select_bandwidth(events, BOUNDS, method="scott")
    assert list(dataclasses.asdict(bandwidth))[4:] == [
        "notes",
        "_period",
        "value",
        "method",
        "curve",
    ]
    assert trail_of(pickle.loads(pickle.dumps(bandwidth))).settings["method"] == "'scott'"
    edited = dataclasses.replace(bandwidth, value=3.0)
    surface = ppgeo.kernel_intensity(events, BOUNDS, bandwidth=edited, cell_size=2)
    assert cited(page_of(surface, tmp_path)) == {"van Lieshout 2012"}


def test_the_methods_tell_of_a_trend_that_was_passed_in_and_of_no_step_that_was_not_run(
    events, near, tmp_path
):
    fit = ppgeo.covariate_intensity(events, BOUNDS, near, cell_size=2)
    page = page_of(ppgeo.envelope_test(events, BOUNDS, intensity=fit, n_resamples=19), tmp_path)
    assert cited(page) == {"Ripley 1977", "Myllymäki 2017", "Shaw 2021", *CURVE}
    assert "as a function of z" in page.within("p")[-1]
    rock = ppgeo.polygon_covariate(events[:20].buffer(3000))
    for covariate, is_continuous in ((near, True), (rock, False)):
        page = page_of(ppgeo.association_test(events, BOUNDS, covariate, **FEW), tmp_path)
        assert ("spectrum" in page.within("p")[-1]) == is_continuous


def test_a_models_two_errors_say_which_they_are(events, near, tmp_path):
    fitted = ppgeo.intensity_model(events, BOUNDS, [], baseline=near, cell_size=2, rng=1)
    robust, poisson = (
        page_of(each, tmp_path).within("p")[-1] for each in (fitted.stderr, fitted.poisson_stderr)
    )
    assert "the baseline z" in robust and "allow for clusters" in robust
    assert "assume independent events" in poisson and "allow for clusters" not in poisson


def test_a_default_test_does_not_list_a_null_that_would_change_its_verdict(events, near, tmp_path):
    facts = listed(page_of(ppgeo.covariate_test(events, BOUNDS, near, **FEW), tmp_path))
    assert facts["ppgeo.covariate_test"]["null"].startswith("Not given")
