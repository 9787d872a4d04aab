"""Two classic data sets that ship with ppgeo. data/README.md has their sources and licence."""

from dataclasses import dataclass
from pathlib import Path

import geopandas as gpd

from ppgeo._core import checks
from ppgeo.covariates import Covariate, raster_covariate
from ppgeo.io.origins import Origin

__all__ = ["ClmFires", "Murchison", "clm_fires", "murchison", "path"]


def path(name: str) -> Path:
    """Where a sample file is.

    Parameters
    ----------
    name : str
        "murchison.gpkg", "clm_fires.gpkg", "clm_elevation.tif", "clm_slope.tif" or
        "clm_landuse.tif".

    Examples
    --------
    >>> path("murchison.gpkg").exists()
    True
    """
    package = Path(__file__).parent
    # A wheel has the data inside the package, a checkout beside it.
    folder = package / "data" if (package / "data").is_dir() else package.parent / "data"
    names = sorted(file.name for file in folder.iterdir() if file.suffix in (".gpkg", ".tif"))
    return folder / checks.one_of("name", name, names)


@dataclass(frozen=True, eq=False, repr=False)
class Murchison:
    """The layers `gold`, `faults`, `greenstone` and `window`."""

    gold: gpd.GeoDataFrame
    faults: gpd.GeoDataFrame
    greenstone: gpd.GeoDataFrame
    window: gpd.GeoDataFrame


@dataclass(frozen=True, eq=False, repr=False)
class ClmFires:
    """The layers `fires` and `window`, and the covariates `elevation`, `slope` and `landuse`."""

    fires: gpd.GeoDataFrame
    window: gpd.GeoDataFrame
    elevation: Covariate
    slope: Covariate
    landuse: Covariate


def _layer(file: str, name: str) -> gpd.GeoDataFrame:
    layer = gpd.read_file(path(file), layer=name)
    layer.attrs["layer_name"] = name
    Origin(f"{file}, of ppgeo's sample data", len(layer), len(layer), name).attach_to(layer)
    return layer


def murchison() -> Murchison:
    """255 gold deposits, with faults and greenstone, in the Murchison area of Western Australia.

    From Watkins and Hickman (1990), Geological Survey of Western Australia, Bulletin 137.
    Coordinates are in metres.

    Examples
    --------
    >>> len(murchison().gold)
    255
    """
    layers = ("gold", "faults", "greenstone", "window")
    return Murchison(*(_layer("murchison.gpkg", name) for name in layers))


def clm_fires() -> ClmFires:
    """8,488 wildfires of 1998 to 2007 in Castilla-La Mancha, Spain, with terrain and land use.

    Provided to spatstat by Jorge Mateu. Coordinates are in metres on a local grid. Many locations
    before 2004 are district centroids moved by a few metres.

    Examples
    --------
    >>> len(clm_fires().fires)
    8488
    """
    return ClmFires(
        _layer("clm_fires.gpkg", "fires"),
        _layer("clm_fires.gpkg", "window"),
        raster_covariate(path("clm_elevation.tif"), name="elevation", value_unit="m"),
        raster_covariate(path("clm_slope.tif"), name="slope", value_unit="°"),
        raster_covariate(path("clm_landuse.tif"), name="land use", categorical=True),
    )
