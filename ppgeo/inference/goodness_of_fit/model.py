"""The robust test of an additive model, and its result."""

from dataclasses import dataclass

from ppgeo._core import checks
from ppgeo._core.hints import Axes, Length
from ppgeo._core.run import warn
from ppgeo.inference.misfit_result import MisfitTest
from ppgeo.inference.monte_carlo import Resampling, warn_of_few_resamples
from ppgeo.inference.residual_map import MisfitMap
from ppgeo.inference.wild_bootstrap import LEAST_POINTS, RobustTest, stated_cluster_distance
from ppgeo.quadrature.fitted import FittedModel
from ppgeo.quadrature.scheme import Quadrature
from ppgeo.results.description import Description, Section
from ppgeo.results.strict_json import Json


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ModelTest(MisfitTest):
    """The result of `IntensityModel.test`. Its `null` is always "robust"."""

    @property
    def verdict(self) -> str:
        """The answer, the size of the misfit and what counted as clustering, to quote."""
        return self._fit_verdict(self.pvalue, self.n_resamples, None)

    def to_dict(self) -> Json:
        findings = self._named("alpha", "verdict", "misfit_size", "sensitivity", "threshold")
        return self._json("model_test", self._shared_content() | findings | self._named("regions"))

    def plot(self, ax: Axes | None = None) -> list[Axes]:
        """Draw the misfit, the null distribution and the sensitivity, and return their Axes."""
        return self._describe().draw(ax)

    def _describe(self) -> Description:
        """The verdict, how it depends on the cluster distance, and the regions."""
        robust, basis = self._robust, self._robust_line()
        assert isinstance(robust.model, FittedModel)
        lines = [self._size_line(), self.verdict, *self._sensitivity_lines()]
        return self._description(
            title="Test of the model",
            lines=[*lines, basis, self._regions_line()],
            question=f"Is {self._subject} enough to explain the events?",
            verdict=[self._plain_answer(self.pvalue), self.verdict, self._sensitivity_sentence()],
            sections=[
                self._regions_section(),
                Section(
                    "The test", [f"{basis}."], [self._null_figure("Robust statistic (no unit)")]
                ),
                self._sensitivity_section(),
            ],
            methods=[
                self._scope(),
                *robust.model.methods(list(robust.quadrature.covariates)),
                self._robust_method(),
                *self._regions_method(),
            ],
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
