"""The result of the association test, and what it says about itself."""

from dataclasses import dataclass
from math import isfinite

import pandas as pd

from ppgeo._core.hints import Axes
from ppgeo._core.wording import listing, text_table
from ppgeo.inference.monte_carlo import MonteCarloTest
from ppgeo.results.description import Description, Figure, Section
from ppgeo.results.strict_json import Json

# The level of the verdict.
ALPHA = 0.05
# By whether the test rejects.
_ANSWERS = {
    True: "Yes. By this test, the events go with it more than chance would give.",
    False: "This test finds no clear sign that it does.",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AssociationTest(MonteCarloTest):
    """The result of `association_test`.

    Under the robust null, `statistic` is in standard deviations above the surrogates' mean, and
    `null_model` and `cluster_distance` only describe the events: the p-value does not use them.
    Under the others it is a deviance.

    Attributes
    ----------
    covariates : tuple of str
    by_covariate : DataFrame
        For each `covariate` alone, its `effect`, and what the best ground is `ranked_by`, as in
        `CovariateFit`. Under the robust null, its `pvalue` allows for trying them all.
    """

    covariates: tuple[str, ...]
    by_covariate: pd.DataFrame
    _weakness: str

    @property
    def _strongest(self) -> pd.Series:
        ordered = self.by_covariate.sort_values(["pvalue", "effect"], ascending=[True, False])
        return ordered.iloc[0]

    @property
    def effect(self) -> float:
        """The share of the events on the best tenth of the ground, by the clearest covariate.

        It is 0.1 for no effect. Clustering alone raises it, so read it with the p-value.
        """
        return float(self._strongest["effect"])

    @property
    def verdict(self) -> str:
        """The answer at 5%, the size of the effect and what was assumed, to quote."""
        subject, best = " or ".join(self.covariates), self._strongest
        size = f"By {best.name}, the best 10% of the ground holds {self.effect:.0%} of the events"
        if self.pvalue <= ALPHA:
            answer = f"Significant at 5% (p = {self.pvalue:.3g}): the events go with {subject}"
            caution = (
                f"{size}. This shows an association, not a cause: anything that goes with the "
                "covariate, such as where people looked, would give it too."
            )
        else:
            answer = f"Not significant at 5% (p = {self.pvalue:.3g}): the events do not show a tie"
            answer += f" to {subject}"
            caution = f"{size}. The test does not prove that there is no effect."
        assumed = self._assumption() or "with clustering at any distance allowed for"
        return f"{answer}, {assumed}. {caution} {self._weakness}".rstrip()

    def to_dict(self) -> Json:
        content = self._shared_content() | self._named("covariates", "verdict", "effect")
        table = {"by_covariate": self.by_covariate.reset_index()}
        return self._json("association_test", content | table)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the null distribution with the observed statistic, and return the Axes."""
        is_robust = self.null == "robust"
        label = "Contrast (standard deviations)" if is_robust else "Deviance (no unit)"
        return self._draw_null(label, ax)

    def _describe(self) -> Description:
        """What was tested, the verdict, and each covariate's part in it."""
        basis = [self._pvalue_line("surrogates of each kind")]
        if self.null != "robust":
            basis = [self._pvalue_line(), self._null_line()]
        lines = [
            self._size_line(),
            f"Tested: the intensity does not depend on {listing(self.covariates)}.",
            self.verdict,
            *basis,
        ]
        rows = []
        if len(self.covariates) > 1:
            rows = [["Covariate", "p", "Events on best 10%"]]
            for name, (pvalue, effect) in self.by_covariate[["pvalue", "effect"]].iterrows():
                rows.append(
                    [str(name), f"{pvalue:.3g}" if isfinite(pvalue) else "", f"{effect:.0%}"]
                )
            lines += ["", *text_table(rows)]
        figure = Figure("Null distribution", self.plot)
        told = [f"{line.rstrip('.')}." for line in (*lines[:2], *basis)]
        return self._description(
            title="Association test",
            lines=lines,
            question=f"Does {' or '.join(self.covariates)} matter?",
            verdict=[_ANSWERS[self.pvalue <= ALPHA], self.verdict],
            sections=[Section("The test", told, [figure], rows)],
            methods=[self._scope(), *_methods(self)],
        )


def _methods(test: AssociationTest) -> list[str]:
    """On the globe a map is rotated, where on the plane it is shifted."""
    opening = f"The association of the events with {listing(test.covariates)} was tested"
    if test.null != "robust":
        return [
            f"{opening} by the deviance of a fit from a constant intensity, against "
            f"{test._simulated_from()}.",
            *test._cluster_fit_method(),
        ]
    moves = "rotations" if test.crs is not None and test.crs.is_geographic else "shifts"
    return [
        f"{opening} by keeping the events and randomising each covariate {test.n_resamples:,} "
        f"times, by random {moves} of its map (Mrkvička et al. 2021).",
        *["The p-value allows for trying every covariate."] * (len(test.covariates) > 1),
    ]
