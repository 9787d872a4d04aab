"""The files that results are written to."""

from pathlib import Path
from typing import Any

from ppgeo.feedback import analysis

FIGURE, RESULT, REPORT = "figure.png", "result.json", "report.html"
FIT_FILES = ("fitted.tif", "rho.csv", FIGURE, RESULT, REPORT)
TEST_FILES = (*FIT_FILES, "kernel.tif", "misfit.tif", "regions.gpkg")


@analysis("Drawing")
def summary_files(folder: Path, content: Any, draw: Any, panels: int = 1) -> dict[Path, Any]:
    from ppgeo.io.output import json_bytes
    from ppgeo.plotting.axes import panel_size, png_bytes

    return {
        folder / RESULT: json_bytes(content),
        folder / FIGURE: png_bytes(draw, panel_size(panels)),
    }


def _fit_layers(folder: Path, fit: Any) -> dict[Path, Any]:
    from ppgeo.io.output import csv_bytes

    return fit.surface._files(folder / "fitted.tif") | {folder / "rho.csv": csv_bytes(fit.curve)}


@analysis("Drawing")
def files_of_fit(folder: Path | None, fit: Any, command: str) -> dict[Path, Any]:
    if folder is None:
        return {}
    from ppgeo.inference.contents import report_of_fit

    return {
        folder / REPORT: report_of_fit(fit, command),
        **summary_files(folder, fit.to_dict(), fit.plot, fit._panels),
        **_fit_layers(folder, fit),
    }


@analysis("Drawing")
def files_of_test(folder: Path | None, test: Any, command: str) -> dict[Path, Any]:
    if folder is None:
        return {}
    from ppgeo.inference.contents import report_of_test
    from ppgeo.io.output import vector_files
    from ppgeo.io.sidecars import style_beside
    from ppgeo.io.styles import regions_style

    regions = folder / "regions.gpkg"
    return {
        folder / REPORT: report_of_test(test, command),
        **summary_files(folder, test.to_dict(), test.plot, test._panels),
        **_fit_layers(folder, test.fit),
        **test.kernel_estimate._files(folder / "kernel.tif"),
        **test.misfit._files(folder / "misfit.tif"),
        **vector_files(test.regions, regions, "MultiPolygon"),
        **style_beside(regions, regions_style()),
    }
