"""The files that results are written to."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from ppgeo._core.run import analysis
from ppgeo.cli.run import Run

if TYPE_CHECKING:
    from ppgeo.inference.goodness_of_fit.result import CovariateTest
    from ppgeo.inference.misfit_result import MisfitTest
    from ppgeo.io.write.replacing import Files
    from ppgeo.results.description import Description
    from ppgeo.results.result import Result
    from ppgeo.results.strict_json import Json
    from ppgeo.rho.result import CovariateFit

AnyResult = TypeVar("AnyResult", bound="Result")
FIGURE, RESULT, REPORT = "figure.png", "result.json", "report.html"
FIT_FILES = ("fitted.tif", "rho.csv", FIGURE, RESULT, REPORT)
MISFIT_FILES = ("misfit.tif", "regions.gpkg")
TEST_FILES = (*FIT_FILES, "kernel.tif", *MISFIT_FILES)


def finish_with_report(
    run: Run, result: AnyResult, layers: Callable[[Path, AnyResult], "Files"]
) -> None:
    """Print a result. With --out, write its report, JSON and figure, and its `layers`."""

    finish_with(run, result._describe(), result.to_dict(), lambda folder: layers(folder, result))


def finish_with(
    run: Run, description: "Description", content: "Json", layers: Callable[[Path], "Files"]
) -> None:
    """`finish_with_report` for a description and JSON content that are not one result's."""

    @analysis("Drawing")
    def files(folder: Path) -> "Files":
        from ppgeo.io.write.layers import json_bytes
        from ppgeo.plotting.axes import figure_bytes, panel_size

        size = panel_size(len(description.figures))
        return {
            folder / REPORT: run.report(description),
            folder / RESULT: json_bytes(content),
            **{
                path: figure_bytes(description.draw, size, path.suffix[1:])
                for path in (folder / FIGURE, *run.figures_for_print())
            },
            **layers(folder),
        }

    run.finish(description, content, {} if run["out"] is None else files(run["out"]))


def fit_layers(folder: Path, fit: "CovariateFit") -> "Files":
    from ppgeo.io.write.layers import csv_bytes

    fitted = fit.surface._files(folder / "fitted.tif")
    return {**fitted, folder / "rho.csv": csv_bytes(fit.curve)}


def goodness_layers(folder: Path, test: "CovariateTest") -> "Files":
    """A test's fit, kernel estimate, misfit and regions, each with its style."""

    kernel = test.kernel_estimate._files(folder / "kernel.tif")
    return {**fit_layers(folder, test.fit), **kernel, **misfit_layers(folder, test)}


def misfit_layers(folder: Path, test: "MisfitTest") -> "Files":
    from ppgeo.io.sidecars import style_beside
    from ppgeo.io.write.layers import vector_files
    from ppgeo.plotting.qgis_styles import regions_style

    regions = folder / "regions.gpkg"
    return {
        **test.misfit._files(folder / "misfit.tif"),
        **vector_files(test.regions, regions, "MultiPolygon"),
        **style_beside(regions, regions_style()),
    }
