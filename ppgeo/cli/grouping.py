"""Which records are one event? The command group."""

import click

import ppgeo
from ppgeo._core.run import current_notes
from ppgeo.cli import options
from ppgeo.cli.help import Page
from ppgeo.cli.inputs import read_records, time_settings
from ppgeo.cli.run import Run, with_run


@click.command(
    "group",
    cls=Page,
    main=("--distance", "--time", "--gap", "--magnitude", "--where", "--out"),
    examples=[
        'ppgeo group modis.csv --distance 5 --time acq_date --gap "5 days" --out fires.gpkg',
        "ppgeo group quakes.csv --time date,time --magnitude mag --out main_shocks.csv",
    ],
)
@options.records
@options.option("--distance", "LENGTH", "The longest distance between two linked records.")
@options.option(
    "--gap", "SPAN", "The longest time between two linked records, such as '2 days'. Needs --time."
)
@options.option(
    "--magnitude",
    "COLUMN",
    "The magnitudes of earthquakes. They set Gardner and Knopoff's windows, in place of "
    "--distance and --gap. Needs --time.",
)
@options.flag("--all-records", "Write every record with its group's number, not one for each.")
@options.unit
@options.output(
    "Write the groups to this .gpkg, .geojson, .fgb or .csv. By default they are only counted.",
    "FILE",
)
@with_run
def group_command(run: Run) -> None:
    """Join the detections of one fire, or the shocks of one sequence.

    POINTS is a table or a vector file of records. A group is all that a chain of links joins, and
    its first record stands for it. With --magnitude it is a shock with the smaller ones in its
    window, before and after it. That row keeps its columns, and gains group, n_records and, with
    dates, time and end_time.
    """
    from ppgeo._core.wording import layout
    from ppgeo.dated.groups import out_of_the_way
    from ppgeo.io.write.layers import vector_files
    from ppgeo.io.write.replacing import Files
    from ppgeo.results.strict_json import json_content

    out = run["out"]
    run.claim_paths([] if out is None else [out])
    settings = run.pick("distance", "gap", "magnitude", "all_records", "unit")
    table = ppgeo.group_events(read_records(run), **time_settings(run), **settings)
    sizes = table.drop_duplicates("group")["n_records"]
    files: Files = {}
    if out is not None:
        # These are the formats' own columns. One that holds the coordinates already may stay.
        own = ["fid", "geom"]
        if out.suffix.lower() == ".csv":
            names = ("longitude", "latitude") if table.crs == "EPSG:4326" else ("x", "y")
            axes = zip(names, (table.geometry.x, table.geometry.y), strict=True)
            own = [name for name, axis in axes if name in table and not table[name].eq(axis).all()]
        files = vector_files(out_of_the_way(table, *own), out, "Point")
    facts = {"n_points": sizes.sum(), "n_groups": len(sizes), "largest": sizes.max()}
    lines = [
        f"{len(sizes):,} groups, of {sizes.sum():,} records.",
        f"The largest has {sizes.max():,}. Groups of one record: {(sizes == 1).sum():,}.",
    ]
    content = facts | settings | {"crs": table.crs, "notes": current_notes()}
    run.finish(layout("Groups", lines, current_notes()), json_content("groups", content), files)
