import numpy as np
import pandas as pd
import pytest

import ppgeo
from tests.helpers import UTM, Page, cli, cli_json, points, uniform

WINDOW = "--window", "0,0,10000,10000"
QUICK = *WINDOW, "--n-resamples", 19, "--seed", 3, "--n-jobs", 1
KINDS = np.repeat(["a", "b", None], [60, 90, 5])
EVENTS = points(1000 * uniform(155), UTM, kind=KINDS)


@pytest.fixture
def events(tmp_path):
    EVENTS.to_file(tmp_path / "events.gpkg")
    return tmp_path / "events.gpkg"


def test_two_filters_the_rest_and_a_second_file_agree_with_python(events, tmp_path):
    first, second = (EVENTS[kind == KINDS] for kind in "ab")
    second.get_coordinates().to_csv(tmp_path / "b.csv", index=False)
    wanted = ppgeo.compare_intensity(
        first, second, (0, 0, 1e4, 1e4), n_resamples=19, rng=3, cell_size=0.2
    )
    for others in (["--others-where", "kind = 'b'"], [], [f"{tmp_path / 'b.csv'}|crs={UTM}"]):
        found = cli_json(
            "compare", events, *others, "--where", "kind = 'a'", *QUICK, "--cell-size", 0.2
        )
        assert (found["n_points"], found["n_others"]) == (60, 90)
        counted = [note for note in found["notes"] if "5 rows lack a value" in note]
        assert counted
        assert any("in neither pattern" in note for note in counted) == (not others)
        assert found["null_distribution"] == pytest.approx(wanted.null_distribution)


@pytest.mark.slow
def test_compare_writes_its_maps_and_report_but_never_over_the_second_file(events, tmp_path):
    out = tmp_path / "out"
    options = "--where", "kind = 'a'", *QUICK, "--cell-size", 0.2, "--names", "<a>, b", "--out", out
    found = cli_json("compare", events, *options)
    ratio = ppgeo.Surface.from_file(out / "ratio.tif")
    assert np.nanmax(ratio.values) == pytest.approx(found["ratio"]["maximum"])
    assert Page((out / "report.html").read_text("utf-8")).within("h1") == [
        "Do <a> and b fall in different places?"
    ]
    (out / "regions.gpkg").unlink()
    EVENTS.to_file(out / "regions.gpkg", layer="regions")
    before = (out / "regions.gpkg").read_bytes()
    assert cli("compare", events, out / "regions.gpkg", *options, "--overwrite").exit_code == 2
    assert (out / "regions.gpkg").read_bytes() == before


def test_envelope_writes_the_curve_of_python(events, tmp_path):
    options = "--function", "G", "--intensity", "kernel", "--bandwidth", 3, "--cell-size", 0.5
    options += "--out", tmp_path / "out"
    found, box = cli_json("envelope", events, *QUICK, *options), (0, 0, 1e4, 1e4)
    kernel = ppgeo.kernel_intensity(EVENTS, box, bandwidth=3, cell_size=0.5)
    wanted = ppgeo.envelope_test(EVENTS, box, function="G", intensity=kernel, n_resamples=19, rng=3)
    assert pd.read_csv(tmp_path / "out/curve.csv").to_numpy() == pytest.approx(
        wanted.curve.to_numpy()
    )
    assert found["verdict"] in Page((tmp_path / "out/report.html").read_text("utf-8")).within("p")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["compare"], "No second pattern"),
        (["envelope", "--bandwidth", 2], "applies only to --intensity kernel"),
        (["envelope", "--cell-size", 2], "applies only to covariates"),
        (["envelope", "--null", "thomas:scale=2"], "intensity is missing"),
    ],
)
def test_refusals(events, words, message):
    result = cli(*words, events, *QUICK)
    assert result.exit_code == 2 and message in result.stderr
