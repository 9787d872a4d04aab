"""From what users pass as covariates to fields with distinct names."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias, cast

from ppgeo._core.hints import RasterLike
from ppgeo._core.run import record_fingerprints, record_input
from ppgeo.covariates.base import Covariate, Field
from ppgeo.covariates.raster import raster_covariate
from ppgeo.errors import InputError
from ppgeo.space.units import parse_length

CovariateLike: TypeAlias = Covariate | RasterLike
_Named: TypeAlias = Mapping[str, CovariateLike]
CovariatesLike: TypeAlias = CovariateLike | _Named | Sequence[CovariateLike | _Named]


def named_covariates(given: CovariatesLike) -> dict[str, Field]:
    """The covariates in the order given, under a dict's keys or else under their own names."""
    pairs: list[tuple[str, Field]] = []
    for each in given if isinstance(given, list | tuple) else [given]:
        # In a list, an xarray Dataset is one raster, though it is a mapping too.
        if isinstance(each, Mapping) and (each is given or not hasattr(each, "dims")):
            pairs += [(str(name), _as_field(value)) for name, value in each.items()]
        else:
            pairs.append(((field := _as_field(each)).name, field))
    named = _told_apart(pairs)
    if not named:
        raise InputError("No covariate is given.")
    return named


def record_covariates(covariates: Mapping[str, Field], unit: str, ends_with_baseline: bool) -> None:
    """Name each as an input of the running analysis, with how its values were taken."""
    for position, (name, field) in enumerate(covariates.items(), 1):
        # A baseline's name says what it is.
        is_baseline = ends_with_baseline and position == len(covariates)
        title = name[0].upper() + name[1:] if is_baseline else f"Covariate: {name}"
        facts = field.facts | {"Values": "Classes" if field.categorical else "Numbers"}
        if field.period is not None:
            facts["Values"] = f"Directions, with a full turn of {field.period:g}"
        if field.smooth is not None:
            facts["Smoothed over"] = f"{parse_length('smooth', field.smooth, unit):g} {unit}"
        record_input(title, facts, field.made_by)
        record_fingerprints(*field.fingerprints.split())


def _told_apart(pairs: list[tuple[str, Field]]) -> dict[str, Field]:
    """Namesakes are told apart by their qualifiers, such as their files, or else numbered."""
    named: dict[str, Field] = {}
    for stem, field in pairs:
        qualifiers = {each.qualifier for name, each in pairs if name == stem}
        if len(qualifiers) > 1 and field.qualifier:
            stem = f"{stem} {field.qualifier}"
        name, copies = stem, 1
        while name in named:
            copies += 1
            name = f"{stem} ({copies})"
        named[name] = field
    return named


def _as_field(value: object) -> Field:
    """A covariate as it is; anything else but a layer is taken for a raster."""
    if isinstance(value, Field):
        return value
    if hasattr(value, "geometry"):
        raise InputError(
            "A layer of features is not a covariate. Use distance_to(features), "
            "polygon_covariate(polygons, column) or station_covariate(stations, column)."
        )
    return cast(Field, raster_covariate(cast(RasterLike, value)))
