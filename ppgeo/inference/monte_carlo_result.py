"""What every test reports, and the sentences that their descriptions share."""

from dataclasses import dataclass

from ppgeo.hints import Axes
from ppgeo.numerics import Array
from ppgeo.processes import Process
from ppgeo.processes.base import model_text
from ppgeo.results.result import Result, named
from ppgeo.results.wording import readable


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MonteCarloTest(Result):
    """What every test reports.

    Attributes
    ----------
    statistic, pvalue : float
    null_distribution : ndarray
        The statistic of each resample, scaled to the data's count and clustering.
    n_resamples : int
    null : str
        The option's value, or "model" for one that was given.
    null_model : Process or None
        The model of dependence, fitted or given. The robust covariate test has none.
    cluster_distance : float or None
        The largest distance that counted as clustering, in `unit`.
    """

    statistic: float
    pvalue: float
    null_distribution: Array
    n_resamples: int
    null: str
    null_model: Process | None
    cluster_distance: float | None


def shared_content(test: MonteCarloTest) -> dict[str, object]:
    """The fields that every test's JSON form starts with."""
    names = "statistic", "pvalue", "n_resamples", "null", "cluster_distance", "null_distribution"
    model = None if test.null_model is None else test.null_model.to_dict()
    return named(test, *names) | {"null_model": model}


def pvalue_line(test: MonteCarloTest, resamples: str = "simulated patterns") -> str:
    if test.n_resamples == 0:
        return f"p = {test.pvalue:.3g}, from the moments of the statistic"
    least = ", the least they can give" if test.pvalue == 1 / (test.n_resamples + 1) else ""
    return f"p = {test.pvalue:.3g}, from {test.n_resamples:,} {resamples}{least}"


def assumption_of(test: MonteCarloTest) -> str | None:
    """What a verdict took for clustering, as the end of a sentence; None for the robust null."""
    if test.null == "robust":
        return None
    if test.null == "poisson":
        return "if the events are independent"
    if test.cluster_distance is None:
        return "if the null model describes how the events depend on one another"
    distance = f"{readable(test.cluster_distance, 3)} {test.unit}"
    return f"if the fitted model describes the clustering within {distance}"


def null_line(test: MonteCarloTest) -> str:
    """What a simulated null assumed about dependence, and what follows if that is wrong."""
    if test.null == "poisson" or test.null_model is None:
        return (
            "Events were taken as independent. Clustering alone can cause a rejection; "
            "null='robust' allows for it."
        )
    text = f"Dependence between events: {model_text(test.null_model)}"
    if test.cluster_distance is not None:
        text += f", fitted to pairs within {readable(test.cluster_distance, 3)} {test.unit}"
    return text + ". Clustering beyond this model can alone cause a rejection."


def draw_null_distribution(test: MonteCarloTest, label: str, ax: Axes | None) -> Axes:
    from ppgeo.plotting.curves import draw_null

    return draw_null(ax, test.null_distribution, test.statistic, test.pvalue, label)
