"""The panels of a covariate fit and of a test."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from ppgeo.models.variables import Variable
from ppgeo.plotting.axes import literal, panels
from ppgeo.plotting.curves import draw_curve, draw_null, draw_rho
from ppgeo.results.surface import Surface

if TYPE_CHECKING:
    from ppgeo.inference.goodness_result import CovariateTest
    from ppgeo.models.fit import CovariateFit

Panel = tuple[str, Callable[[Any], Any]]


def fit_panels(fit: "CovariateFit") -> list[Panel]:
    return [
        ("Events over the fitted intensity", partial(_map, fit, fit.surface)),
        *(
            (f"Intensity against {each.name}", partial(_rho, fit, each))
            for each in fit._rho.variables
        ),
        (f"Ranked by {fit.ranked_by} (AUC {fit.auc:.3f})", partial(_roc, fit)),
    ]


def test_panels(test: "CovariateTest") -> list[Panel]:
    fitted, *curves = fit_panels(test.fit)
    top = max(test.fit.surface._top, test.kernel_estimate._top)
    label = f"{test.statistic_name.capitalize()} statistic (per {test.unit}²)"
    return [
        (fitted[0], partial(_map, test.fit, test.fit.surface, vmax=top)),
        (
            "Kernel estimate, without covariates",
            lambda ax: test.kernel_estimate._draw(ax, None, top),
        ),
        ("Misfit, with significant regions", partial(_misfit, test)),
        *curves,
        (
            "Null distribution",
            lambda ax: draw_null(ax, test.null_distribution, test.statistic, test.pvalue, label),
        ),
    ]


def draw_fit(fit: "CovariateFit", ax: Any) -> list[Any]:
    return _draw_all(fit_panels(fit), ax)


def draw_test(test: "CovariateTest", ax: Any) -> list[Any]:
    return _draw_all(test_panels(test), ax)


def _draw_all(parts: list[Panel], ax: Any) -> list[Any]:
    axes = panels(ax, len(parts))
    for each, (title, draw) in zip(axes, parts, strict=True):
        draw(each)
        each.set_title(literal(title), fontsize="medium")
    return axes


def _map(fit: "CovariateFit", surface: Surface, ax: Any, **options: Any) -> Any:
    pattern = fit._quadrature.pattern
    return surface._draw(ax, pattern.frame.unproject(pattern.xy, surface.crs), **options)


def _misfit(test: "CovariateTest", ax: Any) -> Any:
    outlines = (
        test.regions.geometry if test.crs is None else test.regions.geometry.to_crs(test.misfit.crs)
    )
    return test.misfit._draw(ax, None, marked=outlines.to_numpy())


def _rho(fit: "CovariateFit", variable: Variable, ax: Any) -> Any:
    # A file's or a column's name keeps its spelling.
    first_word = variable.name.partition(" ")[0]
    title = (
        variable.title[0].upper() + variable.title[1:] if first_word.isalpha() else variable.title
    )
    if variable.smoothed and not variable.value_unit:
        title += " (unit not stated)"
    return draw_rho(
        ax,
        fit.curve[fit.curve["covariate"] == variable.name],
        (title, f"Intensity (per {fit.unit}²)"),
        mean=fit.n_points / fit.area,
        events=variable.at_points if variable.smoothed else None,
        band=f"{100 * fit.level:g}% band, if independent",
    )


def _roc(fit: "CovariateFit", ax: Any) -> Any:
    area, events = 100 * fit.roc.to_numpy().T
    labels = "Area, the best first (%)", "Events (%)"
    return draw_curve(ax, area, events, labels, reference=(area, "Chance"))
