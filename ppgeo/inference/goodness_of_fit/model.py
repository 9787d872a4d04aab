"""The robust test of an additive model, and its result."""

from dataclasses import dataclass
from functools import partial

from ppgeo._core import checks
from ppgeo._core.hints import Axes, Length
from ppgeo._core.run import trails_of, warn
from ppgeo._core.wording import text_table
from ppgeo.inference.misfit_result import (
    MisfitTest,
    misfit_result,
    plain_answer,
    regions_line,
    regions_method,
    regions_section,
    robust_method,
    robust_of,
    sensitivity_rows,
    sensitivity_section,
    sensitivity_sentence,
    subject_of,
    verdict_of,
)
from ppgeo.inference.monte_carlo import (
    Resampling,
    draw_null_distribution,
    pvalue_line,
    question_resamples,
    shared_content,
)
from ppgeo.inference.residual_map import MisfitMap
from ppgeo.inference.wild_bootstrap import LEAST_POINTS, RobustTest, stated_cluster_distance
from ppgeo.quadrature.fitted import FittedModel
from ppgeo.quadrature.scheme import Quadrature
from ppgeo.results.description import Description, Figure, Section, describe
from ppgeo.results.result import named, result_dict, scope_of, size_line
from ppgeo.results.strict_json import Json
from ppgeo.rho.result import fit_methods


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ModelTest(MisfitTest):
    """The result of `IntensityModel.test`. Its `null` is always "robust"."""

    @property
    def verdict(self) -> str:
        """The answer, the size of the misfit and what counted as clustering, to quote."""
        return verdict_of(robust_of(self), self.pvalue, self.n_resamples, self.alpha, None)

    def to_dict(self) -> Json:
        findings = named(self, "alpha", "verdict", "misfit_size", "sensitivity", "threshold")
        return result_dict(
            self, "model_test", shared_content(self) | findings | named(self, "regions")
        )

    def plot(self, ax: Axes | None = None) -> list[Axes]:
        """Draw the misfit, the null distribution and the sensitivity, and return their Axes."""
        return describe(self).draw(ax)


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
    question_resamples(resampling.n_resamples, alpha)
    misfit = MisfitMap.allowing_clusters(quadrature, model.intensity, robust.distance, resampling)
    return misfit_result(
        ModelTest,
        robust,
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


@describe.register
def _describe(test: ModelTest) -> Description:
    """The verdict, how it depends on the cluster distance, and the regions."""
    drift = sensitivity_sentence(test.sensitivity, test.alpha, test.unit)
    basis = f"Robust test: {pvalue_line(test, 'resamples')}"
    label = "Robust statistic (no unit)"
    null = Figure("Null distribution", partial(draw_null_distribution, test, label))
    sections = [
        regions_section(test),
        Section("The test", [f"{basis}."], [null]),
        sensitivity_section(test),
    ]
    robust = robust_of(test)
    assert isinstance(robust.model, FittedModel)
    table = text_table(sensitivity_rows(test.sensitivity, test.unit))
    return Description(
        title="Test of the model",
        lines=[size_line(test), test.verdict, "", drift, *table, "", basis, regions_line(test)],
        figures=[figure for section in sections for figure in section.figures],
        notes=test.notes,
        question=f"Is {subject_of(robust_of(test))} enough to explain the events?",
        verdict=[plain_answer(test.pvalue <= test.alpha), test.verdict, drift],
        sections=sections,
        methods=[
            scope_of(test),
            *fit_methods(robust.model, list(robust.quadrature.covariates)),
            robust_method(test),
            *regions_method(test),
        ],
        trails=trails_of(test),
    )
