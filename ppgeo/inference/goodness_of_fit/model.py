"""The robust test of an additive model, and its result."""

from dataclasses import dataclass
from functools import partial

from ppgeo._core import checks
from ppgeo._core.hints import Axes, Length
from ppgeo._core.run import trails_of, warn
from ppgeo._core.wording import text_table
from ppgeo.inference.misfit_result import (
    MisfitTest,
    plain_answer,
    sensitivity_rows,
    sensitivity_sentence,
    subject_of,
    verdict_of,
)
from ppgeo.inference.monte_carlo import Resampling, warn_of_few_resamples
from ppgeo.inference.residual_map import MisfitMap
from ppgeo.inference.wild_bootstrap import LEAST_POINTS, RobustTest, stated_cluster_distance
from ppgeo.quadrature.fitted import FittedModel
from ppgeo.quadrature.scheme import Quadrature
from ppgeo.results.description import Description, Figure, Section
from ppgeo.results.strict_json import Json


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ModelTest(MisfitTest):
    """The result of `IntensityModel.test`. Its `null` is always "robust"."""

    @property
    def verdict(self) -> str:
        """The answer, the size of the misfit and what counted as clustering, to quote."""
        return verdict_of(self._robust, self.pvalue, self.n_resamples, self.alpha, None)

    def to_dict(self) -> Json:
        findings = self._named("alpha", "verdict", "misfit_size", "sensitivity", "threshold")
        return self._json("model_test", self._shared_content() | findings | self._named("regions"))

    def plot(self, ax: Axes | None = None) -> list[Axes]:
        """Draw the misfit, the null distribution and the sensitivity, and return their Axes."""
        return self._describe().draw(ax)

    def _describe(self) -> Description:
        """The verdict, how it depends on the cluster distance, and the regions."""
        drift = sensitivity_sentence(self.sensitivity, self.alpha, self.unit)
        basis = f"Robust test: {self._pvalue_line('resamples')}"
        label = "Robust statistic (no unit)"
        null = Figure("Null distribution", partial(self._draw_null, label))
        sections = [
            self._regions_section(),
            Section("The test", [f"{basis}."], [null]),
            self._sensitivity_section(),
        ]
        robust = self._robust
        assert isinstance(robust.model, FittedModel)
        table = text_table(sensitivity_rows(self.sensitivity, self.unit))
        return Description(
            title="Test of the model",
            lines=[
                self._size_line(),
                self.verdict,
                "",
                drift,
                *table,
                "",
                basis,
                self._regions_line(),
            ],
            figures=[figure for section in sections for figure in section.figures],
            notes=self.notes,
            question=f"Is {subject_of(self._robust)} enough to explain the events?",
            verdict=[plain_answer(self.pvalue <= self.alpha), self.verdict, drift],
            sections=sections,
            methods=[
                self._scope(),
                *robust.model.methods(list(robust.quadrature.covariates)),
                self._robust_method(),
                *self._regions_method(),
            ],
            trails=trails_of(self),
        )


def run_model_test(
    quadrature: Quadrature,
    model: FittedModel,
    cluster_distance: Length | None,
    alpha: float,
    resampling: Resampling,
) -> ModelTest:
    """What `covariate_test` does for null="robust", for a model that has been fitted."""
    alpha = checks.fraction("alpha", alpha)
    quadrature.pattern.require(LEAST_POINTS, "the test")
    distance = stated_cluster_distance(quadrature, cluster_distance)
    robust = RobustTest.run(quadrature, model, distance, resampling)
    if weakness := robust.weakness():
        warn(weakness)
    warn_of_few_resamples(resampling.n_resamples, alpha)
    misfit = MisfitMap.allowing_clusters(quadrature, model.intensity, robust.distance, resampling)
    return ModelTest(
        _robust=robust,
        statistic=robust.statistic,
        pvalue=robust.outcome.pvalue,
        null_distribution=robust.outcome.null_distribution,
        n_resamples=resampling.n_resamples,
        null="robust",
        null_model=None,
        cluster_distance=robust.distance,
        **misfit.findings(quadrature, model.intensity, alpha),
        **quadrature.pattern.facts(quadrature.area),
    )
