"""Does a covariate explain where the events are? The commands association, fit, test and demo."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import ppgeo
from ppgeo.cli import options
from ppgeo.cli.help import Page
from ppgeo.cli.inputs import null_model, read_covariates, read_events, time_settings
from ppgeo.cli.run import MISFIT_FILES, REPORT_FILES, Run, misfit_layers, with_run

if TYPE_CHECKING:
    from ppgeo.inference.goodness_of_fit.result import CovariateTest
    from ppgeo.io.write.replacing import Files
    from ppgeo.rho.result import CovariateFit

_FIT_FILES = ("fitted.tif", "rho.csv", *REPORT_FILES)
_TEST_FILES = (*_FIT_FILES, "kernel.tif", *MISFIT_FILES)
_FIT_BANDWIDTH = (
    "How much the fit is smoothed: a number in the unit of each continuous covariate, repeated in "
    "their order, or the method 'adaptive', 'bootstrap' or 'rule'."
)
_boundary = options.choice(
    "--boundary",
    ("reflect", "none"),
    "'reflect' removes the fit's dips at the ends of a covariate's range. 'none' is the paper's.",
)


@click.command(
    "association",
    cls=Page,
    main=("--window", "--distance-to", "--raster", "--null", "--where", "--seed", "--out"),
    examples=["ppgeo association gold.csv --window lease.shp --distance-to faults.shp"],
)
@options.events
@options.covariates
@options.resampling(
    "robust", "It is for a fitted --null; by default a ninth of the square root of the area."
)
@options.cell_size
@options.parallel
@options.folder("the report, the figure and the JSON")
@with_run
def association_command(run: Run) -> None:
    """Test whether covariates matter at all, allowing for clusters.

    POINTS is a table or a vector file of events. Give at least one covariate.
    """
    run.claim(REPORT_FILES)
    test = ppgeo.association_test(
        *read_events(run),
        read_covariates(run),
        null=null_model(run["null"], run["unit"]),
        rng=run.seed(),
        **run.pick("n_resamples", "cluster_distance", "n_jobs", "cell_size", "unit", "projection"),
    )
    run.finish_with_result(test, lambda folder, result: {})


@click.command(
    "fit",
    cls=Page,
    main=("--window", "--distance-to", "--raster", "--where", "--out"),
    examples=["ppgeo fit gold.csv --window lease.shp --distance-to faults.shp --out results"],
)
@options.dated_events("per")
@options.covariates
@options.option("--bandwidth", "VALUE", _FIT_BANDWIDTH, multiple=True, default=["adaptive"])
@_boundary
@options.level
@options.grid
@options.folder("the report, the map, the curve, the figure and the JSON")
@with_run
def fit_command(run: Run) -> None:
    """Estimate how the intensity varies with covariates, and map it.

    POINTS is a table or a vector file of events. Give one to three covariates; for more, see
    'ppgeo model'.
    """
    run.claim(_FIT_FILES)
    points, window = read_events(run)
    fit = ppgeo.covariate_intensity(
        points,
        window,
        read_covariates(run),
        bandwidth=_covariate_bandwidth(run["bandwidth"]),
        **time_settings(run),
        **run.pick("boundary", "level", "cell_size", "like", "unit", "projection"),
    )
    run.finish_with_result(fit, _fit_layers)


@click.command(
    "test",
    cls=Page,
    main=("--window", "--distance-to", "--raster", "--null", "--where", "--seed", "--out"),
    examples=[
        "ppgeo test gold.csv --window lease.shp --distance-to faults.shp --null robust --out gold"
    ],
)
@options.dated_events("per", "replicates")
@options.covariates
@options.resampling(
    None,
    "By default it is 0.17 times the root of the occupied area for robust, and a ninth of "
    "that root for a fitted --null.",
)
@options.choice(
    "--statistic",
    ("matched", "classic"),
    "'matched' smooths the fit as the events are smoothed. 'classic' is the paper's.",
)
@options.choice(
    "--calibration",
    ("bootstrap", "asymptotic"),
    "How the p-value is found. 'asymptotic' is for --null poisson, and gives no regions.",
)
@options.option(
    "--bandwidth",
    "LENGTH",
    "How much the map of events is smoothed: a length, a method such as plugin or scott, or "
    "the covariances XX,XY,YY.",
    default="plugin",
)
@options.option(
    "--covariate-bandwidth", "VALUE", _FIT_BANDWIDTH, multiple=True, default=["adaptive"]
)
@options.option(
    "--pilot-bandwidth",
    "VALUE",
    "How much the fit is smoothed that resamples are drawn from. By default it is "
    "--covariate-bandwidth. Repeatable.",
    multiple=True,
)
@_boundary
@options.alpha("regions")
@options.grid
@options.parallel
@options.folder("the report, the maps, the regions, the figure and the JSON")
@with_run
def test_command(run: Run) -> None:
    """Test whether covariates are enough, and map where they fail.

    POINTS is a table or a vector file of events. Give at least one covariate.
    """
    run.claim(_TEST_FILES)
    points, window = read_events(run)
    chosen: dict[str, Any] = {}
    if run["null"] is not None:
        chosen["null"] = null_model(run["null"], run["unit"])
    test = ppgeo.covariate_test(
        points,
        window,
        read_covariates(run),
        bandwidth=options.map_bandwidth(run["bandwidth"]),
        covariate_bandwidth=_covariate_bandwidth(run["covariate_bandwidth"]),
        pilot_bandwidth=list(map(options.number_or_text, run["pilot_bandwidth"])) or None,
        rng=run.seed(),
        **chosen,
        **time_settings(run),
        **run.pick("statistic", "calibration", "n_resamples", "cluster_distance", "boundary"),
        **run.pick("alpha", "n_jobs", "cell_size", "like", "unit", "projection"),
    )
    run.finish_with_result(test, _test_layers)


@click.command(
    "demo",
    cls=Page,
    main=("--out", "--seed"),
    examples=["ppgeo demo --out first-look"],
)
@options.seeded("The same seed repeats a run.", default=1)
@options.folder("the report, the maps, the figure and the JSON", default="ppgeo-demo")
@with_run
def demo_command(run: Run) -> None:
    """Run a whole analysis on sample data, and write its report.

    It asks whether distance to faults explains where gold lies in Western Australia.
    """
    run.claim(_TEST_FILES)
    data = ppgeo.datasets.murchison()
    faults = ppgeo.distance_to(data.faults)
    test = ppgeo.covariate_test(data.gold, data.window, faults, null="robust", rng=run.seed())
    run.finish_with_result(test, _test_layers)


def _covariate_bandwidth(texts: tuple[str, ...]) -> float | str | list[float | str]:
    values = [options.number_or_text(text) for text in texts]
    return values[0] if len(values) == 1 else values


def _fit_layers(folder: Path, fit: "CovariateFit") -> "Files":
    from ppgeo.io.write.layers import csv_bytes

    fitted = fit.surface._files(folder / "fitted.tif")
    return {**fitted, folder / "rho.csv": csv_bytes(fit.curve)}


def _test_layers(folder: Path, test: "CovariateTest") -> "Files":
    """A test's fit, kernel estimate, misfit and regions, each with its style."""
    kernel = test.kernel_estimate._files(folder / "kernel.tif")
    return {**_fit_layers(folder, test.fit), **kernel, **misfit_layers(folder, test)}


COMMANDS = association_command, fit_command, test_command
