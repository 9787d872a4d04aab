"""What is found of a model after its fit: worked out on first use, or read from its file."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ppgeo._core.run import separate_notes
from ppgeo.additive.model import AdditiveModel, Covariance
from ppgeo.additive.skill import BEST_SHARES, Validation
from ppgeo.covariates.base import Field
from ppgeo.many_layers.layers import Layer
from ppgeo.many_layers.predict import STDERR
from ppgeo.many_layers.tables import Tables
from ppgeo.quadrature.cross_validation import Skill, held_out_skill
from ppgeo.quadrature.fitted_surface import FittedSurface
from ppgeo.quadrature.scheme import Quadrature
from ppgeo.results.surface import Surface

SPATIAL_TERM = "spatial term"


@dataclass(frozen=True, eq=False)
class Stored:
    """The findings of a model that was read from a file. They are those of `Training`."""

    covariance: Covariance
    coefficients: pd.DataFrame
    effects: dict[str, pd.DataFrame]
    skill: Skill
    importance: pd.DataFrame
    errors: list[Surface]


@dataclass(frozen=True, eq=False)
class Training:
    """A model with the data that it was fitted to. `fields` end with any baseline."""

    quadrature: Quadrature
    fields: dict[str, Field]
    layers: list[Layer]
    model: AdditiveModel
    validation: Validation
    surface: FittedSurface
    level: float
    n_jobs: int | None
    progress: bool | None

    @cached_property
    def covariance(self) -> Covariance:
        return Covariance.of(self.model, self.validation.block)

    @cached_property
    def _tables(self) -> Tables:
        return Tables(self.model, self.layers, self.covariance, self.level)

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        return self._tables.coefficients()

    @cached_property
    def effects(self) -> dict[str, pd.DataFrame]:
        return self._tables.effects()

    @cached_property
    def errors(self) -> list[Surface]:
        """Maps of the robust and the Poisson error: the intensity times that of its logarithm."""
        model, fitted = self.model, self.surface
        relative = self.covariance.errors_at(model.fit.design, len(model.areas))
        with separate_notes():
            maps = [
                self.quadrature.surface(fitted._intensity * each, STDERR, fitted.settings)
                for each in relative
            ]
        return [replace(each, notes=fitted.notes)._made_with(fitted) for each in maps]

    @cached_property
    def _held_out(self) -> tuple[Skill, np.ndarray]:
        validation = self.validation
        if validation.is_possible and not validation.parts:
            # A baseline alone cannot be its own rival, so it is scored against a constant.
            return held_out_skill(self.model, validation.folds, BEST_SHARES), np.empty((0, 3))
        return validation.run(self.n_jobs, self.progress)

    @property
    def skill(self) -> Skill:
        return self._held_out[0]

    @cached_property
    def importance(self) -> pd.DataFrame:
        loss, stderr, margin = self._held_out[1].T
        names = [*(layer.name for layer in self.layers), SPATIAL_TERM][: len(loss)]
        columns = {
            "importance": loss,
            "stderr": stderr,
            "lower": loss - margin,
            "upper": loss + margin,
        }
        table = pd.DataFrame(columns, index=pd.Index(names, name="covariate"))
        return table.sort_values("importance", ascending=False, kind="stable")
