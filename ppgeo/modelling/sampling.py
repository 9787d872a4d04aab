"""A model's intensity at points, inside its window or beyond."""

import numpy as np
import pandas as pd

from ppgeo.covariates.base import Field
from ppgeo.feedback import warn
from ppgeo.hints import PointsLike
from ppgeo.io.conversion import refuse_mixed
from ppgeo.modelling.predictor import Predictor
from ppgeo.results.wording import sample_of
from ppgeo.space.inputs import as_points
from ppgeo.space.pattern import by_row, located
from ppgeo.space.window import Window


def sample_model(
    predictor: Predictor, fields: dict[str, Field], window: Window, points: PointsLike
) -> pd.Series:
    """`IntensityModel.sample`, for the `fields` and the `window` that the model was fitted on."""
    layer, frame = as_points(points), window.frame
    refuse_mixed(layer.crs, "the points", frame.crs, "the model")
    source, row = located(layer)
    xy, values = frame.project(source, layer.crs), np.full((len(row), len(fields)), np.nan)
    # A lookup serves only around its window. Places further off get a plane of their own.
    low, high = np.reshape(window.bounds, (2, 2)) + np.array([[-1], [1]]) * window.tolerance
    near = ((xy >= low) & (xy <= high)).all(axis=1)
    for column, field in zip(values.T, fields.values(), strict=True):
        if near.any():
            column[near] = field.lookup(window)(xy[near])
        if not near.all():
            column[~near] = field.without_window(source[~near], layer.crs, frame.unit, None)
    known, intensity = np.isfinite(values).all(axis=1), np.full(len(row), np.nan)
    predicted = predictor.at(fields, values[known], xy[known], frame)
    intensity[known] = predicted.intensity
    if count := int(predicted.beyond.any(axis=0).sum()):
        names = [*(each.name for each in predictor.layers), "the spatial term", "the rate"]
        beyond = [name for name, flags in zip(names, predicted.beyond, strict=True) if flags.any()]
        warn(f"At {count:,} points, {sample_of(beyond, 'or')} is beyond what the model has seen.")
    return by_row(intensity, row, layer.index)
