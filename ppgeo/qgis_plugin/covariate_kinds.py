"""The kinds of covariate, from which the command line makes its options and QGIS its fields.

A new kind is a function that `ppgeo` exports, and an entry in `KINDS`. The table is plain data, and
lies in the plugin's folder because the Python of QGIS can import nothing else of ppgeo.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Literal, NamedTuple


class Setting(NamedTuple):
    """What may follow a file's name, as in 'FILE|smooth=2 km'.

    Attributes
    ----------
    form : str
        How its text is read. "numbers" and "names" have commas between them, and "by band" is
        'NAME:NUMBER,NAME:NUMBER'. What is no number stays text, for the function to read or refuse.
    keyword : str
        The function's argument, if that has another name.
    if_missing : str
        The error, if the kind cannot do without it.
    """

    name: str
    form: Literal["text", "number", "numbers", "names", "yes or no", "by band"] = "text"
    keyword: str = ""
    if_missing: str = ""


class Detail(NamedTuple):
    """A field in QGIS that gives one `setting` of a layer. A tick gives "yes".

    Attributes
    ----------
    choices : dict
        A menu's labels, with the value of each; "" leaves the setting out. Saved models hold
        positions, so only append to it.
    only_with : str
        Another setting, without which this one is left out.
    if_missing : str
        The error, if the layer cannot do without it.
    """

    id: str
    label: str
    widget: Literal["column", "band", "tick", "menu", "text"]
    setting: str
    choices: Mapping[str, str] = {}
    only_with: str = ""
    if_missing: str = ""


class Input(NamedTuple):
    """A field in QGIS for a layer, or for a list of them. Saved models hold its `id`.

    Attributes
    ----------
    details : tuple of Detail
        A list can have no column and no band. Each band of its rasters is a covariate.
    fixed : dict
        The settings that all its layers get.
    """

    id: str
    label: str
    holds: Literal["features", "points", "polygons", "rasters"]
    is_list: bool = False
    details: tuple[Detail, ...] = ()
    fixed: Mapping[str, str] = {}


class Kind(NamedTuple):
    """The option --`name` FILE, which stands for ``ppgeo.function(FILE, **settings)``.

    Attributes
    ----------
    settings : tuple of Setting
        Beside those that the file's reader takes. With `inputs`, "name" must be among them.
    title : str
        The covariate's name in QGIS. {} is that of the column, the band or the layer.
    class_bands : Detail, optional
        The field that names the bands with classes, among the lists of rasters.
    is_stack : bool
        Whether the function gives a dict of covariates.
    changing : Input, optional
        The field for layers that change in time, which only some tools have. It is a list of
        rasters, or else a table, which gets fields for its values, its dates and its features.
    """

    name: str
    function: str
    help: str
    settings: tuple[Setting, ...]
    inputs: tuple[Input, ...] = ()
    title: str = "{}"
    class_bands: Detail | None = None
    is_stack: bool = False
    changing: Input | None = None

    @property
    def flag(self) -> str:
        return f"--{self.name.replace('_', '-')}"

    def takes(self, setting: str) -> bool:
        return any(each.name == setting for each in self.settings)


_NAME, _VALUE_UNIT = Setting("name"), Setting("value_unit")
_NODATA, _SMOOTH = Setting("nodata"), Setting("smooth")
_CATEGORICAL = Setting("categorical", "yes or no")
_PERIOD, _LAG = Setting("period", "number"), Setting("lag")
_OF_TABLES = (*map(Setting, ("table", "on", "time", "date_format")), _LAG)
_DIRECTIONS = {"Measurements": "", "Directions in degrees": "360"}

# In the order of the help pages, and of the covariates in a result.
KINDS = (
    Kind(
        "distance_to",
        "distance_to",
        "Use the distance to these features, such as faults.",
        (_NAME,),
        (
            Input("DISTANCE_TO", "Distance to", "features"),
            Input("MORE_DISTANCES", "Distances to each of", "features", is_list=True),
        ),
        title="distance to {}",
    ),
    Kind(
        "raster",
        "raster_covariate",
        "Use a raster's values. Give a direction as 'FILE|period=360'. Dated bands make a layer "
        "that changes, with an optional 'FILE|lag=1 month'.",
        (
            *(_NAME, _VALUE_UNIT, _NODATA, _SMOOTH, _CATEGORICAL),
            *(Setting("band"), Setting("variable"), _PERIOD, _LAG),
        ),
        (
            Input(
                "RASTER",
                "Raster",
                "rasters",
                details=(
                    Detail("BAND", "The raster's band", "band", "band"),
                    Detail("CLASSES", "The raster's values are classes", "tick", "categorical"),
                ),
            ),
            Input("MORE_RASTERS", "Rasters, with all their bands", "rasters", is_list=True),
            Input(
                "CLASS_RASTERS",
                "Rasters of classes, such as land use",
                "rasters",
                is_list=True,
                fixed={"categorical": "yes"},
            ),
            Input(
                "DIRECTION_RASTERS",
                "Rasters of directions in degrees, such as aspect",
                "rasters",
                is_list=True,
                fixed={"period": "360"},
            ),
        ),
        class_bands=Detail(
            "CLASS_BANDS", "Bands that hold classes, such as: geology, soil", "text", "categorical"
        ),
        changing=Input(
            "CUBES",
            "Rasters that change, with a band for each date",
            "rasters",
            is_list=True,
            details=(Detail("CUBES_CLASSES", "Those rasters hold classes", "tick", "categorical"),),
        ),
    ),
    Kind(
        "stack",
        "raster_covariates",
        "Use every band of a raster, by its name. Mark classes and directions as in "
        "'FILE|classes=geology,soil|period=aspect:360'.",
        (
            *(_NODATA, _SMOOTH, _CATEGORICAL),
            *(Setting("classes", "names", keyword="categorical"), Setting("period", "by band")),
        ),
        is_stack=True,
    ),
    Kind(
        "stations",
        "station_covariate",
        "Interpolate the measurements in --column between these points. They take dates and a "
        "table as --polygons do.",
        (
            *(_NAME, _VALUE_UNIT, _SMOOTH, _PERIOD, *_OF_TABLES),
            Setting(
                "column", if_missing="--stations needs the measurement's column: --column NAME."
            ),
        ),
        (
            Input(
                "STATIONS",
                "Stations",
                "points",
                details=(
                    Detail(
                        "STATION_FIELD",
                        "The stations' measurement",
                        "column",
                        "column",
                        if_missing="Pick the stations' measurement.",
                    ),
                    Detail("STATION_VALUES", "The stations measure", "menu", "period", _DIRECTIONS),
                ),
            ),
        ),
        changing=Input(
            "STATION_TABLE",
            "Table of stations by date",
            "points",
            details=(
                Detail("STATION_TABLE_VALUES", "Its values are", "menu", "period", _DIRECTIONS),
            ),
        ),
    ),
    Kind(
        "polygons",
        "polygon_covariate",
        "Use the --column of these polygons or, without one, whether a place is inside them. "
        "For values by date, write 'FILE|table=CSV|on=KEY:KEY|time=COLUMN|lag=1 month'.",
        (_NAME, _SMOOTH, _CATEGORICAL, Setting("column"), *_OF_TABLES),
        (
            Input(
                "POLYGONS",
                "Polygons",
                "polygons",
                details=(
                    Detail("POLYGON_FIELD", "The polygons' field", "column", "column"),
                    Detail(
                        "POLYGON_VALUES",
                        "The polygons' field holds",
                        "menu",
                        "categorical",
                        {
                            "Classes if text or whole numbers": "",
                            "Classes": "yes",
                            "Measurements": "no",
                        },
                        only_with="column",
                    ),
                ),
            ),
            Input("MORE_POLYGONS", "Inside or outside each of", "polygons", is_list=True),
        ),
        changing=Input(
            "POLYGON_TABLE",
            "Table of polygons by date",
            "polygons",
            details=(
                Detail(
                    "POLYGON_TABLE_VALUES",
                    "Its values are",
                    "menu",
                    "categorical",
                    {"Classes if text": "", "Classes": "yes", "Measurements": "no"},
                ),
            ),
        ),
    ),
)
# A baseline is read as this kind is, and so is a raster that is inspected.
RASTER = next(kind for kind in KINDS if kind.name == "raster")
