"""What the reports of a test, a fit and a ranking say."""

from typing import Any

import pandas as pd

from ppgeo.inference.goodness_result import CovariateTest
from ppgeo.models import figures
from ppgeo.models.fit import CovariateFit
from ppgeo.models.ranking_summary import SCORE_MEANING, ranking_rows, ranking_size
from ppgeo.plotting.axes import literal
from ppgeo.plotting.curves import draw_intervals
from ppgeo.results.report import Section, render
from ppgeo.results.wording import readable


def report_of_test(test: CovariateTest, command: str) -> bytes:
    fitted, kernel, misfit, *curves, null = figures.test_panels(test)
    sections = [
        Section("Maps", [f"{test._size}."], [fitted, kernel]),
        Section("Where the fit fails", [_regions_text(test)], [misfit], _region_rows(test)),
        _curves(test.fit, curves),
        Section("The test", test._setting_lines(), [null]),
    ]
    title = f"Is {' and '.join(test.fit.covariates)} enough to explain the events?"
    verdict = test._pvalue_line, test._verdict, test._null_line
    return render(title, verdict, sections, test.notes, command)


def report_of_fit(fit: CovariateFit, command: str) -> bytes:
    fitted, *curves = figures.fit_panels(fit)
    title, span, *bandwidths, _ = fit._lines()
    sections = [Section("Map", [f"{fit._size}.", *bandwidths], [fitted]), _curves(fit, curves)]
    caution = "A fit does not show that the covariates matter, or that they are enough."
    return render(title, [span, caution], sections, fit.notes, command)


def report_of_ranking(table: pd.DataFrame, command: str) -> bytes:
    def draw(ax: Any) -> None:
        score, margin = table["score"], 2 * table["stderr"]
        names, label = [literal(name) for name in table.index], "Score (nats per event)"
        draw_intervals(ax, names, score, score - margin, score + margin, label)
        ax.axvline(0, linestyle="--", color="0.4")

    picture = "Scores, with two standard errors", draw
    section = Section("Ranking", [f"{ranking_size(table)}."], [picture], ranking_rows(table))
    best = f"The highest score: {table.index[0]}"
    if (table["score"] <= 2 * table["stderr"]).all():
        best = "None predicts clearly better than a constant intensity"
    title = "Which covariate predicts the events best?"
    return render(title, [best, SCORE_MEANING], [section], table.attrs["notes"], command)


def _curves(fit: CovariateFit, panels: list[figures.Panel]) -> Section:
    return Section("Intensity against the covariates", [f"{fit._lines()[-1]}."], panels)


def _regions_text(test: CovariateTest) -> str:
    if test.n_resamples == 0:
        return "Regions need calibration by the bootstrap."
    found = f"{len(test.regions)} regions do" if len(test.regions) else "No region does"
    return (
        "Red ground has more events than the fit expects, and blue ground fewer. If the covariates "
        f"were enough, {100 * test.alpha:g}% of maps would pass a misfit of "
        f"±{readable(test.threshold, 3)} anywhere. {found} here. The counts are those inside "
        "each outline; the misfit also draws on the ground within about two bandwidths of it."
    )


def _region_rows(test: CovariateTest) -> list[list[str]]:
    unit, scale = test.unit, test.fit._quadrature.pattern.frame.scale
    header = ["Kind", "Events", "Expected", f"Area ({unit}²)", "Peak misfit", "p"]
    rows = [[*header, f"Centre x, y ({unit})"]]
    for region in test.regions.itertuples():
        centre = region.geometry.centroid
        sizes = (readable(value, 3) for value in (region.expected, region.area, region.misfit))
        place = f"{centre.x * scale:.5g}, {centre.y * scale:.5g}"
        rows.append([region.kind, f"{region.observed:,}", *sizes, f"{region.pvalue:.3g}", place])
    return rows
