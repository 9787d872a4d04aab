"""The command line. Commands import the library only when they run, so that --help is quick."""

from typing import Any

import click

from ppgeo._core.codepages import tolerate_code_page
from ppgeo.cli import (
    changing,
    clustering,
    density,
    explaining,
    forecasting,
    grouping,
    inspect,
    layers,
    predicting,
    qgis,
    targeting,
)
from ppgeo.cli.help import Menu
from ppgeo.version import __version__


class _Commands(Menu):
    def main(self, *args: Any, **kwargs: Any) -> Any:
        tolerate_code_page()
        return super().main(*args, **kwargs)


@click.group(
    cls=_Commands,
    examples=["ppgeo demo", "ppgeo inspect gold.csv", "ppgeo mean gold.csv --window lease.shp"],
    questions={
        "Where do I start?": (explaining.demo_command, inspect.command, grouping.group_command),
        "How many events are there, and where?": density.COMMANDS,
        "What is changing?": changing.COMMANDS,
        "Does a covariate explain where they are?": explaining.COMMANDS,
        "Which layers predict them, and where else might they be?": (
            layers.layer_command,
            *predicting.COMMANDS,
            targeting.targets_command,
        ),
        "Where will the next ones be, and was the map right?": forecasting.COMMANDS,
        "Do they cluster?": clustering.COMMANDS,
        "Can I do this in QGIS?": (qgis.command,),
    },
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(__version__, prog_name="ppgeo")
def main() -> None:
    """How many events per km², where they concentrate, and whether a covariate explains them.

    'ppgeo COMMAND --help' explains each command. Options follow a file's name as in QGIS:
    'data.gpkg|layername=gold'.
    """
