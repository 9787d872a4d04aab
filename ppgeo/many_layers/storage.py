"""A model as one JSON file, which holds only data. docs/command-line.md describes it."""

from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from ppgeo.additive.fit import Equation
from ppgeo.additive.model import Covariance
from ppgeo.additive.terms import (
    Circular,
    Classes,
    Constant,
    Curve,
    Detection,
    GlobeSpatial,
    Interaction,
    Linear,
    Spatial,
    Term,
)
from ppgeo.crs.properties import parse_crs
from ppgeo.decisions.ground import Ground, ground_content, ground_from
from ppgeo.many_layers.findings import Stored, Training
from ppgeo.many_layers.layers import Layer, Predictor, Timing
from ppgeo.many_layers.predict import STDERR
from ppgeo.quadrature.cross_validation import Skill
from ppgeo.quadrature.fitted_surface import FITTED
from ppgeo.results.model_file import maps_content, maps_from, numbers, sealed, wkt_of
from ppgeo.results.storage import period_content, period_from
from ppgeo.results.strict_json import Json, plain
from ppgeo.results.surface import Surface, make_surface
from ppgeo.space.globe import GlobeFrame, frame_at
from ppgeo.space.period import Period, Span

# The plain fields of a model that its file holds.
FACTS = "n_points", "area", "notes", "n_folds", "block_size", "level", "n_effective"
FORMAT = "ppgeo model"
# A model of the globe has a version of its own, since its frame is in degrees. So has a dated one,
# whose rates an older release would take for counts, one with steps, and one with weights or a
# bias.
_FLAT_VERSION, _GLOBE_VERSION, _DATED_VERSION, _STEPPED_VERSION, VERSION = 1, 2, 3, 4, 5
_TERMS = (
    Constant,
    Linear,
    Curve,
    Detection,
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
    file may lack both, and the `ground` too.
    """

    facts: Json
    predictor: Predictor
    surface: Surface
    findings: Stored | Training
    leaks: tuple[str, ...]
    fingerprints: str
    ground: Ground | None


def model_bytes(file: ModelFile) -> bytes:
    predictor, findings, frame = file.predictor, file.findings, file.predictor.frame
    equation = predictor.equation
    layers = [asdict(each) for each in [*predictor.layers, predictor.baseline] if each]
    made_as = {each["name"]: each.pop("made_as") for each in layers}
    model = plain(
        {
            "facts": file.facts,
            "leaks": file.leaks,
            "fingerprints": file.fingerprints,
            "layers": layers[: len(predictor.layers)],
            "baseline": predictor.baseline and layers[-1],
            # Apart from the layers, since a file may lack them.
            "made_as": made_as,
            "frame": {"crs": wkt_of(frame.crs), "unit": frame.unit, "origin": frame.origin},
            "window_crs": wkt_of(predictor.window_crs),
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
        model["timing"], version = asdict(timing) | texts | {"lags": lags}, _STEPPED_VERSION
    if predictor.weight is not None or predictor.bias:
        model |= plain({"weight": predictor.weight, "bias": list(predictor.bias.items())})
        version = VERSION
    if file.ground is not None:
        model["ground"] = plain(ground_content(file.ground))
    return sealed(FORMAT, version, model)


def model_file_from(model: Json) -> ModelFile:
    """The inverse of `model_bytes`."""
    place, skill, errors = model["frame"], model["skill"], model["covariance"]
    frame = frame_at(parse_crs(place["crs"]), place["unit"], tuple(place["origin"]))
    equation = Equation(
        list(map(_term, model["terms"])), np.array(model["weights"]), model["ceiling"]
    )
    *layers, baseline = (
        each and Layer(**each, made_as=model.get("made_as", {}).get(each["name"], ""))
        for each in [*model["layers"], model["baseline"]]
    )
    # JSON has null for infinity, and a file may lack the scales.
    scales = [
        np.inf if each is None else each for each in model.get("scales", [None] * len(layers))
    ]
    weight, period = model.get("weight"), period_from(model.get("period"))
    surface, *error_maps = _maps(model["maps"], frame.unit, weight, period)
    others = (
        surface.per,
        model.get("replicates"),
        _timing(model["timing"]) if "timing" in model else None,
        weight,
        dict(model.get("bias", [])),
    )
    predictor = Predictor(
        layers, baseline, equation, frame, parse_crs(model["window_crs"]), scales, *others
    )
    gain, stderr, auc, low, high = numbers(
        [*map(skill.get, ("gain", "stderr", "auc")), *skill["interval"]]
    )
    capture = dict(
        zip(map(float, skill["capture"]), numbers(skill["capture"].values()), strict=True)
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
    stored = {"n_effective": float(model["facts"]["n_points"])} | model["facts"]
    facts = {name: stored[name] for name in FACTS}
    facts["notes"] = tuple(facts["notes"])
    leaks, fingerprints = tuple(model.get("leaks", ())), str(model.get("fingerprints", ""))
    ground = ground_from(model["ground"], surface) if "ground" in model else None
    return ModelFile(facts, predictor, surface, findings, leaks, fingerprints, ground)


def _timing(content: Json) -> Timing:
    step, origin = Span.of("step", content["step"]), np.datetime64(content["origin"])
    lags = [each and Span.of("lag", each) for each in content["lags"]]
    return replace(Timing(**content), step=step, origin=origin, lags=lags)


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
    first = maps[0]
    facts = {"n_points": first.n_points, "settings": first.settings, "notes": first.notes}
    return maps_content(first._gridded, [each.values for each in maps], facts)


def _maps(content: Json, unit: str, weight: str | None, period: Period | None) -> list[Surface]:
    grids, facts = maps_from(content, unit)
    facts |= {"notes": tuple(facts["notes"]), "_period": period}
    per = str(period.per) if period else None
    return [
        make_surface(Surface, grid, quantity.of_events(weight, per), **facts)
        for grid, quantity in zip(grids, (FITTED, STDERR, STDERR), strict=True)
    ]
