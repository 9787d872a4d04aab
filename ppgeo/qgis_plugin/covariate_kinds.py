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
    phrase : str
        How it changes the layer's name: {0} is the name so far, and {1} its own value.
    """

    id: str
    label: str
    widget: Literal["column", "band", "tick", "menu", "text"]
    setting: str
    choices: Mapping[str, str] = {}
    only_with: str = ""
    if_missing: str = ""
    phrase: str = "{0}"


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
    holds: Literal["features", "points", "polygons", "rasters", "text"]
    is_list: bool = False
    details: tuple[Detail, ...] = ()
    fixed: Mapping[str, str] = {}


class Kind(NamedTuple):
    """The option --`name` FILE, which stands for ``ppgeo.function(FILE, **settings)``.

    The kind without a function is an expression of the others.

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

_OF_FEATURES = (
    *(_NAME, Setting("strike", "numbers"), Setting("intersections", "yes or no")),
    *(Setting("contacts"), Setting("between", "names"), Setting("tolerance")),
)


def _choosing(start: str) -> tuple[Detail, ...]:
    """The fields that choose among features, or make others of them. Their ids have this start."""
    fields = (
        ("intersections", "Take their intersections", "tick", "intersections of {0}"),
        ("contacts", "Take the contacts between the units in", "column", "{1} contacts of {0}"),
        ("between", "Only the contacts of, such as: basalt, granite", "text", "{0} between {1}"),
        ("tolerance", "Slips in digitising up to, such as 5 m", "text", "{0}"),
        ("strike", "Their strike in degrees, such as: 30,60", "text", "{0} striking {1}"),
    )
    return tuple(
        Detail(f"{start}_{name.upper()}", label, widget, name, phrase=phrase)  # type: ignore[arg-type]
        for name, label, widget, phrase in fields
    )


# In the order of the help pages, and of the covariates in a result.
KINDS = (
    Kind(
        "distance_to",
        "distance_to",
        "Use the distance to these features, such as faults. Choose or derive them as in "
        "'FILE|strike=30,60', 'FILE|intersections=yes' and 'FILE|contacts=COLUMN|between=A,B'.",
        _OF_FEATURES,
        (
            Input("DISTANCE_TO", "Distance to", "features", details=_choosing("DISTANCE")),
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
    Kind(
        "density_of",
        "density_of",
        "Use the density of these points, lines or polygons, as in 'FILE|bandwidth=5 km'. It takes "
        "kernel= and weights=COLUMN too, and all that --distance-to does.",
        (
            *(*_OF_FEATURES, Setting("kernel"), Setting("weights")),
            Setting("bandwidth", if_missing="--density-of needs 'FILE|bandwidth=LENGTH'."),
        ),
        (
            Input(
                "DENSITY_OF",
                "Density of",
                "features",
                details=(
                    *_choosing("DENSITY"),
                    Detail(
                        "DENSITY_WEIGHTS", "Their weights", "column", "weights", phrase="{0} by {1}"
                    ),
                    Detail(
                        "DENSITY_BANDWIDTH",
                        "The density's bandwidth, such as 5 km",
                        "text",
                        "bandwidth",
                        if_missing="Give the density's bandwidth, such as 5 km.",
                        phrase="{0} at {1}",
                    ),
                    Detail(
                        "DENSITY_KERNEL",
                        "The density's kernel",
                        "menu",
                        "kernel",
                        {
                            "Gaussian": "",
                            "Disc": "disc",
                            "Epanechnikov": "epanechnikov",
                            "Quartic": "quartic",
                        },
                        phrase="{0} ({1})",
                    ),
                ),
            ),
        ),
        title="density of {}",
    ),
    Kind(
        "terrain",
        "terrain",
        "Use the slope, aspect, curvature or position of a DEM, as in "
        "'FILE|measure=position|radius=2 km'.",
        (
            *(_NAME, _NODATA, Setting("radius"), Setting("height_unit")),
            Setting("measure", if_missing="--terrain needs a measure, as in 'FILE|measure=slope'."),
        ),
        (
            Input(
                "DEM",
                "Terrain of the DEM",
                "rasters",
                details=(
                    Detail(
                        "DEM_MEASURE",
                        "The terrain's measure",
                        "menu",
                        "measure",
                        {
                            each.title(): each
                            for each in ("slope", "aspect", "curvature", "position")
                        },
                        phrase="{1} of {0}",
                    ),
                    Detail(
                        "DEM_RADIUS",
                        "The terrain's radius, such as 2 km",
                        "text",
                        "radius",
                        phrase="{0} within {1}",
                    ),
                    Detail(
                        "DEM_UNIT", "The unit of its heights, such as ft", "text", "height_unit"
                    ),
                ),
            ),
        ),
    ),
    Kind(
        "expression",
        "",
        "Use a formula of the other covariates in their place, as in 'log(cu / zn)' or "
        "'distance_to(cu > 200)|name=anomaly'. A name alone keeps its layer too.",
        (_NAME, _VALUE_UNIT),
        (Input("EXPRESSIONS", "Expressions of these layers, such as: log(cu); cu / zn", "text"),),
    ),
)
# A baseline is read as this kind is, and so is a raster that is inspected.
RASTER = next(kind for kind in KINDS if kind.name == "raster")
