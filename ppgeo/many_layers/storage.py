"""A model as one JSON file, which holds only data. docs/command-line.md describes it."""

import hashlib
import json
import zlib
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from affine import Affine
from pyproj import CRS

from ppgeo._core import limits
from ppgeo.additive.fit import Equation
from ppgeo.additive.model import Covariance
from ppgeo.additive.terms import (
    Circular,
    Classes,
    Constant,
    Curve,
    GlobeSpatial,
    Interaction,
    Linear,
    Spatial,
    Term,
)
from ppgeo.errors import InputError
from ppgeo.io.write.geotiff import Record, packed, unpacked
from ppgeo.many_layers.findings import Stored, Training
from ppgeo.many_layers.layers import Layer, Predictor, Timing
from ppgeo.many_layers.predict import STDERR
from ppgeo.quadrature.cross_validation import Skill
from ppgeo.quadrature.fitted_surface import FITTED
from ppgeo.results.storage import period_content, period_from
from ppgeo.results.strict_json import Json, plain
from ppgeo.results.surface import Surface, make_surface
from ppgeo.space.globe import GlobeFrame, frame_at
from ppgeo.space.gridded import Gridded
from ppgeo.space.period import Period, Span
from ppgeo.version import __version__

# The plain fields of a model that its file holds.
FACTS = "n_points", "area", "notes", "n_folds", "block_size", "level"
_FORMAT = "ppgeo model"
# A model of the globe has a version of its own, since its frame is in degrees. So has a dated one,
# whose rates an older release would take for counts, and one with steps.
_FLAT_VERSION, _GLOBE_VERSION, _DATED_VERSION, _VERSION = 1, 2, 3, 4
_TERMS = (
    Constant,
    Linear,
    Curve,
    Circular,
    Classes,
    Interaction,
    Spatial,
    GlobeSpatial,
)


@dataclass(frozen=True, eq=False)
class ModelFile:
    """All that the file holds. `facts` are the model's plain fields, such as `n_points`.

    `leaks` are its layers that were made from its events, and `fingerprints` those of its trail. A
    file may lack both.
    """

    facts: Json
    predictor: Predictor
    surface: Surface
    findings: Stored | Training
    leaks: tuple[str, ...]
    fingerprints: str


def model_bytes(file: ModelFile) -> bytes:
    predictor, findings, frame = file.predictor, file.findings, file.predictor.frame
    equation = predictor.equation
    model = plain(
        {
            "facts": file.facts,
            "leaks": file.leaks,
            "fingerprints": file.fingerprints,
            "layers": list(map(asdict, predictor.layers)),
            "baseline": predictor.baseline and asdict(predictor.baseline),
            "frame": {"crs": _wkt(frame.crs), "unit": frame.unit, "origin": frame.origin},
            "window_crs": _wkt(predictor.window_crs),
            "scales": list(predictor.scales),
            "terms": list(map(_term_content, equation.terms)),
            "weights": equation.coefficients,
            "ceiling": equation.ceiling,
            "covariance": asdict(findings.covariance),
            "coefficients": findings.coefficients.reset_index(),
            "effects": findings.effects,
            "skill": asdict(findings.skill),
            "importance": findings.importance.reset_index(),
            "maps": _maps_content([file.surface, *findings.errors]),
        }
    )
    version = _GLOBE_VERSION if isinstance(frame, GlobeFrame) else _FLAT_VERSION
    if (period := file.surface._period) is not None:
        model |= {"period": period_content(period), "replicates": predictor.replicates}
        version = _DATED_VERSION
    if (timing := predictor.timing) is not None:
        texts = {"step": str(timing.step), "origin": str(timing.origin)}
        lags = [each and str(each) for each in timing.lags]
        model["timing"], version = asdict(timing) | texts | {"lags": lags}, _VERSION
    stamp = {"format": _FORMAT, "format_version": version, "ppgeo_version": __version__}
    return json.dumps({**stamp, "sha256": _digest(model), "model": model}, allow_nan=False).encode()


def read_model_file(path: Path) -> ModelFile:
    """Refuses what is no model, what is newer than this release, and what is damaged."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    damaged = InputError(f"{path.name} is damaged, or was edited. Use a copy, or fit it again.")
    foreign = InputError(
        f"{path.name} is not a ppgeo model. Give the file that to_file wrote, or the model.json "
        "of 'ppgeo model'."
    )
    try:
        content = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise (damaged if _FORMAT.encode() in data[:200] else foreign) from error
    if not isinstance(content, dict) or content.get("format") != _FORMAT:
        raise foreign
    if isinstance(version := content.get("format_version"), int) and version > _VERSION:
        raise InputError(
            f"{path.name} has format_version {version}, which is newer than this ppgeo can read "
            f"({_VERSION}). Upgrade ppgeo."
        )
    try:
        is_known = version in (_FLAT_VERSION, _GLOBE_VERSION, _DATED_VERSION, _VERSION)
        if not is_known or content["sha256"] != _digest(content["model"]):
            raise damaged
        return _model_file(content["model"])
    except (ValueError, LookupError, TypeError, AttributeError, RuntimeError, zlib.error) as error:
        raise damaged from error


def _digest(model: Json) -> str:
    """Of the content, so that another indentation or order of keys does no harm."""
    return hashlib.sha256(json.dumps(model, sort_keys=True).encode()).hexdigest()


def _model_file(model: Json) -> ModelFile:
    """The inverse of `model_bytes`."""
    place, skill, errors = model["frame"], model["skill"], model["covariance"]
    frame = frame_at(_crs(place["crs"]), place["unit"], tuple(place["origin"]))
    equation = Equation(
        list(map(_term, model["terms"])), np.array(model["weights"]), model["ceiling"]
    )
    layers = [Layer(**each) for each in model["layers"]]
    baseline = model["baseline"] and Layer(**model["baseline"])
    # JSON has null for infinity, and a file may lack the scales.
    scales = [
        np.inf if each is None else each for each in model.get("scales", [None] * len(layers))
    ]
    surface, *error_maps = _maps(model["maps"], frame.unit, period_from(model.get("period")))
    dated = (
        surface.per,
        model.get("replicates"),
        _timing(model["timing"]) if "timing" in model else None,
    )
    predictor = Predictor(
        layers, baseline, equation, frame, _crs(model["window_crs"]), scales, *dated
    )
    gain, stderr, auc, low, high = _numbers(
        [*map(skill.get, ("gain", "stderr", "auc")), *skill["interval"]]
    )
    capture = dict(
        zip(map(float, skill["capture"]), _numbers(skill["capture"].values()), strict=True)
    )
    importance = pd.DataFrame(model["importance"]).set_index("covariate").astype(float)
    findings = Stored(
        Covariance(**errors | {name: np.array(errors[name]) for name in ("robust", "poisson")}),
        pd.DataFrame(model["coefficients"]).set_index("term").astype(float),
        {name: pd.DataFrame(table) for name, table in model["effects"].items()},
        Skill(gain, stderr, (low, high), auc, capture),
        importance,
        error_maps,
    )
    facts = {name: model["facts"][name] for name in FACTS}
    facts["notes"] = tuple(facts["notes"])
    leaks, fingerprints = tuple(model.get("leaks", ())), str(model.get("fingerprints", ""))
    return ModelFile(facts, predictor, surface, findings, leaks, fingerprints)


def _timing(content: Json) -> Timing:
    step, origin = Span.of("step", content["step"]), np.datetime64(content["origin"])
    lags = [each and Span.of("lag", each) for each in content["lags"]]
    return replace(Timing(**content), step=step, origin=origin, lags=lags)


def _numbers(values: Any) -> list[float]:
    """With NaN for null."""
    return np.array(list(values), float).tolist()


def _wkt(crs: CRS | None) -> str | None:
    return None if crs is None else crs.to_wkt()


def _crs(wkt: str | None) -> CRS | None:
    return None if wkt is None else CRS.from_wkt(wkt)


def _term_content(term: Any) -> Json:
    """Its kind and its fields. An interaction holds its two effects."""
    own = {each.name: getattr(term, each.name) for each in fields(term)}
    nested = {name: _term_content(each) for name, each in own.items() if isinstance(each, Term)}
    return {"kind": term.kind, **own, **nested}


def _term(content: Json) -> Term:
    readers: dict[type, Any] = {dict: _term, list: np.array}
    own = {name: readers.get(type(each), lambda same: same)(each) for name, each in content.items()}
    return {each.kind: each for each in _TERMS}[own.pop("kind")](**own)


def _maps_content(maps: list[Surface]) -> Json:
    """The record that a GeoTIFF has of their one grid, and the values of each as float32."""
    grid, first = maps[0]._gridded, maps[0]
    facts = {"n_points": first.n_points, "settings": first.settings, "notes": first.notes}
    record = Record(grid.transform, grid.crs, grid.cell_areas, grid.outline, plain(facts))
    values = [packed(each.values.astype("<f4").tobytes()) for each in maps]
    return {"grid": json.loads(record.to_text()), "values": values}


def _maps(content: Json, unit: str, period: Period | None) -> list[Surface]:
    (rows, columns), transform = content["grid"]["shape"], Affine(*content["grid"]["transform"])
    limits.refuse_above(limits.GRID_CELLS, rows * columns, "cells", "")
    record = Record.from_text(json.dumps(content["grid"]), (rows, columns), transform)
    if record is None:
        raise ValueError("The grid cannot be read.")
    facts, maps = record.facts | {"notes": tuple(record.facts["notes"])}, []
    for text, quantity in zip(content["values"], (FITTED, STDERR, STDERR), strict=True):
        values = np.frombuffer(unpacked(text, 4 * rows * columns), "<f4").reshape(rows, columns)
        grid = Gridded(values, transform, record.crs, unit, record.cell_areas, record.outline)
        dated = replace(quantity, per=str(period.per) if period else None)
        maps.append(make_surface(Surface, grid, dated, **facts, _period=period))
    return maps
