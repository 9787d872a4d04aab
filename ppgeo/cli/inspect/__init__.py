"""ppgeo inspect"""

import click

from ppgeo.cli import options
from ppgeo.cli.help import Page
from ppgeo.cli.inputs import read_window, split_settings
from ppgeo.cli.run import Run, with_run
from ppgeo.errors import InputError
from ppgeo.qgis_plugin.covariate_kinds import KINDS, RASTER, Setting

_OF_FEATURES = "layer", "where", "sheet", "encoding", "decimal", "time", "date_format"
# Whatever may follow a covariate's file may follow this one. The readers take these themselves,
_OF_READERS = "band", "variable", "nodata"
# and only these others change how a raster is read.
_OF_RASTERS = [each for each in RASTER.settings if each.name not in (*_OF_READERS, "smooth", "lag")]
_OF_NO_EFFECT = [
    Setting(each.name)
    for kind in KINDS
    for each in kind.settings
    if each.name not in (*_OF_READERS, *_OF_FEATURES)
]


@click.command(
    "inspect",
    cls=Page,
    main=("--where", "--crs", "--x", "--y", "--layer", "--window", "--json"),
    examples=[
        "ppgeo inspect fires.csv",
        'ppgeo inspect fires.csv --where "MONTH = 6" --window provinces.zip',
        'ppgeo inspect "climate.nc|variable=air|band=6"',
    ],
)
@options.any_file
@options.surveyed_area()
@options.unit
@options.printing
@with_run
def command(run: Run) -> None:
    """Say how a file will be read, before any analysis.

    FILE is a table, a vector file or a raster. It goes through the readers that the analyses use,
    and nothing is written. With --window, the events outside it are counted.
    """
    from ppgeo.cli.inspect.facts import Settings, inspect_file
    from ppgeo.cli.inspect.summary import inspection_text
    from ppgeo.crs.properties import parse_crs
    from ppgeo.io.sources import Request
    from ppgeo.io.tables.columns import ColumnChoice

    if run["window"] is None and run.pick("window_where", "window_crs"):
        raise InputError("--window-where and --window-crs apply only with --window.")
    source, own = split_settings(run["file"], [*_OF_RASTERS, *_OF_NO_EFFECT])
    of_raster = {each.name: own[each.name] for each in _OF_RASTERS if each.name in own}
    choice = ColumnChoice(run["x"], run["y"], parse_crs(run["crs"]), run["crs_column"])
    settings = Settings(
        Request(None, choice, **run.pick(*_OF_FEATURES)),
        run.pick(*_OF_READERS) | of_raster,
        None if run["window"] is None else read_window(run),
        run["unit"],
    )
    content = inspect_file(source, settings)
    run.options["overwrite"] = False
    run.finish(inspection_text(content), content, {})
