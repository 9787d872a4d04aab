"""Opening a raster: which file, variable and band, and where its cells lie."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, cast

import numpy as np
from affine import Affine

from ppgeo._core.hints import DatasetReader, PathLike
from ppgeo._core.run import remember, sources_of
from ppgeo.crs.properties import crs_of_raster, parse_crs
from ppgeo.errors import InputError, UnreadableError
from ppgeo.io.formats import archive_members
from ppgeo.io.paths import in_archive, refuse_unknown, split_source
from ppgeo.io.rasters import bands
from ppgeo.io.rasters.bands import Band, Cube, DamagedError, Edges, Georeferencing, Raster, opened
from ppgeo.io.rasters.class_names import classes_of, described_bands
from ppgeo.io.rasters.data_arrays import FileBand, from_data_array, maps_in
from ppgeo.io.rasters.nodata import declared_missing, declared_range, parse_nodata
from ppgeo.io.rasters.time_axes import axis_of_file, pick_dated
from ppgeo.io.vectors import holds_features

if TYPE_CHECKING:
    from rasterio.control import GroundControlPoint
    from xarray import DataArray, Dataset

_ARCHIVED = (".tif", ".tiff", ".asc", ".bil", ".flt", ".img", ".ers", ".grd", ".hgt", ".jp2")
_AXIS_TAGS = (
    {"axis=X", "units=degrees_east", "standard_name=projection_x_coordinate"},
    {"axis=Y", "units=degrees_north", "standard_name=projection_y_coordinate"},
)


class _Wanted(NamedTuple):
    """Which bands to open: the options of `open_raster`, or `every` one with data."""

    band: Band = None
    any_band: bool = False
    as_cube: bool = False
    every: bool = False


def open_raster(
    source: PathLike | DatasetReader | DataArray | Dataset,
    *,
    band: Band = None,
    variable: str | None = None,
    any_band: bool = False,
    as_cube: bool = False,
) -> Raster:
    """A path, an open rasterio dataset, or an xarray DataArray or Dataset.

    With `any_band`, the first band and variable serve where none is picked. With `as_cube`, dated
    bands of which none is picked all serve, as the `cube` of the first.
    """
    return _open(source, variable, _Wanted(band, any_band, as_cube))[0]


def every_band(source: PathLike | DatasetReader | DataArray | Dataset) -> list[Raster]:
    """Each of its maps, as far as a path's options leave the variable and the band open."""
    variables: list[str] = []
    if isinstance(source, str | os.PathLike):
        path, options = split_source(source)
        if "band" in options:
            return [open_raster(source)]
        if "variable" not in options and is_raster(path):
            variables = variables_in(path)
    elif hasattr(source, "data_vars"):
        variables = maps_in(cast("Dataset", source))
    return [
        raster
        for variable in (variables if len(variables) > 1 else [None])
        for raster in _open(source, variable, _Wanted(any_band=True, every=True))
    ]


def _open(
    source: PathLike | DatasetReader | DataArray | Dataset, variable: str | None, wanted: _Wanted
) -> list[Raster]:
    if isinstance(source, str | os.PathLike):
        rasters = _from_path(source, variable, wanted)
    elif is_open_dataset(source):
        if variable is not None or not source.count:
            raise InputError("To pick a file's variable, give its path and not an open dataset.")
        rasters = _from_open_dataset(source, wanted._replace(band=1) if wanted.any_band else wanted)
    elif hasattr(source, "dims"):
        band, any_band, as_cube, every = wanted
        rasters = [from_data_array(source, band, variable, any_band, _inspect, as_cube)]
        others = rasters[0].data_bands[1:] if every else ()
        rasters += [from_data_array(source, each, variable, False, _inspect) for each in others]
    else:
        raise InputError(
            f"A {type(source).__name__} is not a raster. Give a path, a rasterio dataset, a "
            "rioxarray DataArray or a Surface; for vector features use distance_to or "
            "polygon_covariate."
        )
    remember(*rasters[0].sources)
    return rasters


def variables_in(path: Path) -> list[str]:
    """The names that variable= takes: a file's variables, or the rasters in an archive."""
    return _fields(_variables(_members(path)))


def is_open_dataset(source: object) -> bool:
    """Whether it behaves as one of rasterio's datasets, which a warped view does too."""
    return hasattr(source, "read") and hasattr(source, "transform")


def is_raster(path: Path) -> bool:
    """GDAL's XYZ driver takes a table of points for one, so that does not count."""
    try:
        with opened(_members(path)[0]) as dataset:
            return dataset.driver != "XYZ" and bool(dataset.count or dataset.subdatasets)
    except InputError as error:
        return isinstance(error, DamagedError)


def _from_path(source: PathLike, variable: str | None, wanted: _Wanted) -> list[Raster]:
    """The band that the arguments pick or, where they do not, the options after the name."""
    path, options = split_source(source)
    refuse_unknown(options, ("band", "variable", "crs", "nodata"))
    if wanted.band is None:
        wanted = wanted._replace(band=options.get("band", 1 if wanted.any_band else None))
    try:
        name, stem = _pick_variable(path, variable or options.get("variable"), wanted.any_band)
    except UnreadableError as error:
        if holds_features(path):
            raise InputError(
                f"{path.name} holds features or a table, but a raster is expected. For a "
                "covariate from features use distance_to, polygon_covariate or station_covariate "
                "(--distance-to, --polygons, --stations)."
            ) from error
        raise
    with opened(name) as dataset:
        rasters = _from_dataset(dataset, name, stem, wanted)
    crs, sources = parse_crs(options.get("crs")), sources_of(path)
    for raster in rasters:
        raster.crs = crs or raster.crs
        raster.nodata += parse_nodata(options.get("nodata"))
        raster.sources |= sources
    return rasters


def _from_open_dataset(source: DatasetReader, wanted: _Wanted) -> list[Raster]:
    """Read later from its file if that lies in the same place, and otherwise at once."""
    if source.closed or os.path.isfile(source.name):
        with opened(source.name) as dataset:
            if dataset.transform == source.transform and dataset.crs == source.crs:
                return _from_dataset(dataset, source.name, Path(source.name).stem, wanted)
    # In-memory files and warped views cannot be opened again by name.
    rasters = _from_dataset(source, source.name, "raster", wanted)
    for raster in rasters:
        with bands.reading(Path(source.name).name):
            raster.source = raster.stored(source, raster.band)
            if raster.cube is not None:
                stack = raster.stored(source, list(raster.data_bands))
                raster.cube = raster.cube._replace(array=stack)
        raster.sources |= sources_of(getattr(source, "src_dataset", source).name)
    return rasters


def _inspect(path: str, band: int) -> FileBand | None:
    """What a file says of one band, for a DataArray that came from it; None if unreadable."""
    from rasterio.enums import MaskFlags

    try:
        with opened(path) as dataset:
            (raster,) = _from_dataset(dataset, path, "", _Wanted(band))
            flags = dataset.mask_flag_enums[band - 1]
            return FileBand(raster, MaskFlags.per_dataset in flags or raster.alpha_band is not None)
    except DamagedError:
        raise
    except InputError:
        return None


def _members(path: Path) -> list[str]:
    """GDAL's names for the rasters in a zip archive, or for the file itself."""
    members = archive_members(path) if path.suffix.lower() == ".zip" else []
    names = [in_archive(path, name) for name in members if name.lower().endswith(_ARCHIVED)]
    return names or [str(path.absolute())]


def _variables(members: list[str]) -> dict[str, str]:
    """GDAL's name for each raster of an archive, or for each variable of a file, by ours."""
    if len(members) > 1:
        return {Path(name).stem: name for name in members}
    with opened(members[0]) as dataset:
        return {entry.rsplit(":", 1)[-1].strip("/"): entry for entry in dataset.subdatasets}


def _fields(variables: dict[str, str]) -> list[str]:
    return [name for name in variables if not name.endswith(bands.BOUNDS_SUFFIXES)]


def _pick_variable(path: Path, variable: str | None, any_will_do: bool) -> tuple[str, str]:
    """GDAL's name for the raster, and ours."""
    members = _members(path)
    options = _variables(members)
    if len(members) == 1:
        with opened(name := members[0]) as dataset:
            if dataset.count and (variable is None or not options):
                if variable not in (None, dataset.tags(1).get("NETCDF_VARNAME"), Path(name).stem):
                    raise InputError(
                        f"{path.name} has no variable {variable!r}. Leave out variable=."
                    )
                return name, path.stem
    fields = _fields(options)
    if variable is None and (len(fields) == 1 or (fields and any_will_do)):
        variable = fields[0]
    if variable not in options:
        problem = "several variables" if variable is None else f"no variable {variable!r}"
        raise InputError(
            f"{path.name} has {problem}. Pick one of {', '.join(fields)} with variable= "
            f"or as '{path.name}|variable=NAME'."
        )
    if len(members) > 1:
        return options[variable], variable
    driver = options[variable].split(":")[0]
    is_netcdf = driver.lower() == "netcdf"
    return (f'{driver}:"{members[0]}":{variable}' if is_netcdf else options[variable]), path.stem


def _from_dataset(dataset: DatasetReader, source: str, name: str, wanted: _Wanted) -> list[Raster]:
    """All that the dataset says of the `wanted` bands, without reading their values.

    `source` is GDAL's name for opening it again. `name` is for messages, and gives way to a NetCDF
    variable's or, among several bands, to the band's own.
    """
    from rasterio.enums import ColorInterp

    # GDAL takes the last two dimensions for the map, and makes bands of the others.
    common = dataset.tags()
    for axis in common.get("NETCDF_DIM_EXTRA", "").strip("{}").split(","):
        own = {f"{key}={common.get(f'{axis}#{key}')}" for key in ("axis", "units", "standard_name")}
        if own & set.union(*_AXIS_TAGS):
            raise InputError(
                f"{name} does not store {axis} among its last two dimensions. Open it with xarray "
                "and give the DataArray, or save it in the order time, y, x."
            )
    kinds, titles = dataset.colorinterp, [text or "" for text in dataset.descriptions]
    alpha = kinds.index(ColorInterp.alpha) + 1 if ColorInterp.alpha in kinds[1:] else None
    # GDAL marks the last of four byte bands as alpha by default. One with a name is data.
    if alpha is not None and titles[alpha - 1].lower() not in ("", "alpha", "mask"):
        alpha = None
    numbers = bands.data_bands(dataset.count, alpha)
    first, spans, date = pick_dated(
        name, titles, wanted.band, alpha, wanted.as_cube, lambda: axis_of_file(dataset, numbers)
    )
    # rasterio asks every band anew for each of these, so they are taken once.
    scaling, units = np.column_stack([dataset.scales, dataset.offsets]), dataset.units
    described = described_bands(dataset)
    name = (common | dataset.tags(first)).get("NETCDF_VARNAME", name)
    transform, crs, edges = _georeferencing(dataset, name, common | dataset.tags(first))
    sources = frozenset(each for file in dataset.files for each in sources_of(file))
    has_others, rasters = len(numbers) > 1 and spans is None, []
    for band in numbers if wanted.every else [first]:
        if dataset.dtypes[band - 1].startswith("complex"):
            raise InputError(f"{name} holds complex numbers. Save their amplitude or phase first.")
        tags, (scale, offset) = common | dataset.tags(band), scaling[band - 1].tolist()
        own_name = (has_others and titles[band - 1]) or tags.get("NETCDF_VARNAME", name)
        raster = Raster(
            f"{name} {date}" if date else own_name,
            dataset.shape,
            transform,
            crs,
            source,
            band,
            qualifier=f"band {band}" if has_others else "",
            data_bands=numbers,
            scale=scale,
            offset=offset,
            unit=units[band - 1] or "",
            tags=tags,
            alpha_band=None if alpha == band else alpha,
            nodata=declared_missing(tags),
            classes=classes_of(dataset, described.get(band), tags),
            has_palette=kinds[band - 1] == ColorInterp.palette,
            edges=edges,
            sources=sources,
            cube=None if spans is None else Cube(spans, scaling[np.subtract(numbers, 1)]),
            date=date,
        )
        # A tag outlives rescaling, after which values are floats.
        if dataset.driver == "netCDF" or "int" in dataset.dtypes[band - 1]:
            raster.valid_range = _valid_range(raster, dataset.driver)
        rasters.append(raster)
    return rasters


def _valid_range(raster: Raster, driver: str) -> tuple[float, float]:
    """The declared range of stored values, or no limits where it may be that of scaled ones.

    That is so with an offset, and with a scale if the file is NetCDF or an end is a fraction.
    """
    low, high = declared_range(raster.tags)
    is_whole = all(np.isinf(end) or end % 1 == 0 for end in (low, high))
    if raster.offset or (raster.scale != 1 and (driver == "netCDF" or not is_whole)):
        return -np.inf, np.inf
    return low, high


def _georeferencing(dataset: DatasetReader, name: str, tags: Mapping[str, str]) -> Georeferencing:
    """From NetCDF's coordinates, the transform or control points; refused without any."""
    transform, crs, edges = dataset.transform, crs_of_raster(dataset.crs), None
    if dataset.driver == "netCDF" and (centres := _netcdf_centres(dataset, tags)):
        through, edges = bands.grid_through(*centres)
        if edges is not None or transform.is_identity:
            transform, edges = through, edges or _even_edges(through, dataset.shape)
    elif transform.is_identity:
        control, control_crs = dataset.gcps
        if not control:
            curved = dataset.rpcs or dataset.tags(ns="GEOLOCATION")
            raise bands.not_georeferenced(name, *["it is no regular grid"] if curved else [])
        transform, crs = _through_control_points(control, name), crs_of_raster(control_crs)
    if transform.is_identity and edges is None and crs is None:
        raise bands.not_georeferenced(name)
    if crs is None:
        units = (value for key, value in tags.items() if key.endswith("#units"))
        crs = next(
            filter(None, (bands.implied_degrees(u, transform, dataset.shape) for u in units)), None
        )
    return Georeferencing(transform, crs, edges)


def _even_edges(transform: Affine, shape: tuple[int, int]) -> Edges:
    rows, columns = (np.arange(size + 1) for size in shape)
    return transform.c + transform.a * columns, transform.f + transform.e * rows


def _netcdf_centres(dataset: DatasetReader, tags: Mapping[str, str]) -> list[np.ndarray]:
    """The coordinates as stored. GDAL checks their spacing in three places only."""
    found = []
    for marks in _AXIS_TAGS:
        pairs = (key.rpartition("#") for key in tags)
        names = {name for name, _, key in pairs if f"{key}={tags.get(f'{name}#{key}')}" in marks}
        try:
            (name,) = names
            with opened(f'NETCDF:"{dataset.files[0]}":{name}') as coordinate:
                centres = coordinate.read(1).ravel().astype(float)
        except (ValueError, IndexError):
            return []
        unit = tags.get(f"{name}#units", "")
        centres = np.unwrap(centres, period=360) if unit == "degrees_east" else centres
        if len(centres) < 2 or not bands.is_monotonic(centres):
            return []
        found.append(centres)
    # GDAL takes the last dimension for x, whatever it holds.
    sizes, middles = tuple(map(len, found)), np.array([each[[0, -1]].mean() for each in found])
    west, south, east, north = dataset.bounds
    seen = np.array([west + east, south + north]) / 2
    is_mirrored = np.allclose(seen, middles[::-1]) and not np.allclose(seen, middles)
    if sizes == dataset.shape and (is_mirrored or sizes[0] != sizes[1]):
        raise InputError(
            f"{Path(dataset.files[0]).name} stores x before y, so its maps would be mirrored. Open "
            "it with xarray and give the DataArray, or save it in the order time, y, x."
        )
    return found if sizes == dataset.shape[::-1] else []


def _through_control_points(control: list[GroundControlPoint], name: str) -> Affine:
    """The least-squares transform, if it meets every point within half a cell."""
    pixels = np.array([(point.col, point.row, 1) for point in control], float)
    places = np.array([(point.x, point.y) for point in control], float)
    terms, _, rank, _ = np.linalg.lstsq(pixels, places)
    transform = Affine(*terms.T.ravel())
    if rank < 3 or abs(pixels @ terms - places).max() > abs(transform.determinant) ** 0.5 / 2:
        raise bands.not_georeferenced(name, "its control points fit no regular grid")
    return transform
