"""The tools that forecast and score, against the Python API."""

import pytest

import ppgeo

pytestmark = pytest.mark.qgis


def test_a_forecast_is_made_read_again_and_scored(home, clm):
    seen = home.run("forecasting.py")
    assert [seen[name]["errors"] for name in ("year", "july", "score")] == [[], [], []]
    wanted = ppgeo.forecast(clm.fires, clm.window, time="date", during=(2004, 2007), cell_size=8)
    year, count = seen["year"], wanted.count(2007)
    found = [year[f"EXPECTED{end}"] for end in ("", "_LOWER", "_UPPER")]
    assert found == pytest.approx([count.estimate, *count.interval])
    assert year["layers"]["COUNTS"]["columns"]["zone"] == ["window"] * 13 + ["zone 1"]
    assert seen["is dated"]
    assert seen["july"]["INTEGRAL"] == pytest.approx(wanted.count("2007-07").estimate)
    score = ppgeo.score_map(
        wanted.surface, clm.fires, against=wanted.predict("2007-07"), time="date"
    )
    found = [seen["score"][name] for name in ("GAIN", "AUC", "DIFFERENCE_LOWER", "COUNT")]
    assert found == pytest.approx([score.gain, score.auc, score.difference.interval[0], 689], 1e-4)
    assert "Pick a raster" in seen["no map"]["errors"][0]
