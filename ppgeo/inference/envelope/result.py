"""The result of `envelope_test`, and what it says about itself."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ppgeo._core.hints import Axes
from ppgeo._core.wording import listing, readable
from ppgeo.inference.monte_carlo import MonteCarloTest
from ppgeo.numerics import Array
from ppgeo.processes import Poisson
from ppgeo.results.description import Description, Figure, Section
from ppgeo.results.strict_json import Json

# More runs of departures are summed up. One is dwarfed by another of so many times its size.
_MOST_RUNS, _DWARFING = 2, 10
_VERBS = {"clustered": "cluster", "regular": "repel"}
_TITLES = {
    "K": "K function",
    "L": "L function",
    "g": "Pair correlation g",
    "G": "Nearest-neighbour function G",
    "F": "Empty-space function F",
}
_IN_METHODS = {
    "K": "K function (Ripley 1977)",
    "L": "L function, √(K / π) of the K function (Ripley 1977),",
    "g": "pair correlation function (Stoyan and Stoyan 1994)",
    "G": "nearest-neighbour distance function G",
    "F": "empty-space function F",
}
_MEASURES = {
    "K": "pairs within {}",
    "L": "pairs within {}",
    "g": "pairs about {} apart",
    "G": "events with a neighbour within {}",
    "F": "ground with an event within {}",
}
_HOW_TO_READ = (
    "The band holds all but {:g}% of the simulated curves whole, so leaving it at any distance "
    "rejects the null hypothesis. {} it, the events are more clustered than the null allows, and "
    "on the other side more regular."
)
_CUMULATIVE = (
    "{} counts all that lies within a distance, so a departure carries on beyond the distances "
    "that cause it. The pair correlation (function='g') tells those better."
)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class EnvelopeTest(MonteCarloTest):
    """The result of `envelope_test`.

    Its `statistic` is the share of all the curves that are less extreme than the data's.

    Attributes
    ----------
    function : str
    curve : DataFrame
        At each distance `r`, the `observed` value, the `expected` one, and the band from `lower`
        to `upper`. `expected` is the closed form for a constant Poisson null, and otherwise the
        mean of the simulations. For L that mean is taken of K, and then converted.
    alpha : float
    bandwidth : float or None
        Half-width of the kernel that smoothed g, in `unit`.
    trend : str
        The intensity of the null hypothesis, in words.
    n_undefined : int
        Distances that were left out, because the function has no value there.
    """

    function: str
    curve: pd.DataFrame
    alpha: float
    bandwidth: float | None
    trend: str
    n_undefined: int
    # For the methods paragraph: `trend` without pronouns, and how the patterns were made.
    _trend_in_full: str
    _is_constant: bool
    _moves_events: bool

    @cached_property
    def departures(self) -> pd.DataFrame:
        """Each run of distances outside the band, from `start` to `end`.

        Its `kind` is "clustered" or "regular", against the null hypothesis.
        """
        r, observed, _, lower, upper = self.curve.to_numpy().T
        # Clusters leave much ground empty, so they lower F and raise the other functions.
        sides = (1 * (observed > upper) - (observed < lower)) * (-1 if self.function == "F" else 1)
        runs = np.split(np.arange(len(r)), np.flatnonzero(np.diff(sides)) + 1)
        rows = [
            ("clustered" if sides[run[0]] > 0 else "regular", r[run[0]], r[run[-1]])
            for run in runs
            if sides[run[0]]
        ]
        table = pd.DataFrame(rows, columns=["kind", "start", "end"])
        return table.astype({"start": float, "end": float})

    @property
    def verdict(self) -> str:
        """Whether the events cluster or repel, at what distances and how much, to quote."""
        return _rejection(self) if len(self.departures) else _acceptance(self)

    def to_dict(self) -> Json:
        settings = self._named("function", "alpha", "bandwidth", "trend", "n_undefined")
        findings = self._named("verdict", "departures", "curve")
        return self._json("envelope_test", self._shared_content() | settings | findings)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the curve in its band, and return the Axes. L is drawn less the distance."""
        from ppgeo.plotting.curves import draw_envelope

        curve, unit = self.curve.copy(), self.unit
        if self.function == "L":
            curve.iloc[:, 1:] = curve.iloc[:, 1:].sub(curve["r"], axis=0)
        label = {"K": f"K ({unit}²)", "L": f"L − distance ({unit})", "g": "g (ratio)"}
        labels = f"Distance ({unit})", label.get(self.function, f"{self.function} (share)")
        band = f"{100 * (1 - self.alpha):g}% global band"
        return draw_envelope(ax, curve, labels, band, f"Observed, p = {self.pvalue:.2g}")

    def _describe(self) -> Description:
        """The verdict, the null model in a user's terms, and the curve in its band."""
        title, model = _TITLES[self.function], self.null_model
        basis = [f"Global extreme rank length test: {self._pvalue_line()}"]
        if model is not None and not isinstance(model, Poisson):
            basis.append(f"The null model is {model._model_text()}. {model._in_words()}".strip())
        if self.cluster_distance is not None:
            basis.append(
                f"It was fitted to pairs within {readable(self.cluster_distance, 3)} {self.unit}, "
                "and again to each simulated pattern."
            )
        if self.bandwidth is not None:
            basis.append(f"g is smoothed over ±{readable(self.bandwidth, 3)} {self.unit}.")
        reading = [
            _HOW_TO_READ.format(100 * self.alpha, "Below" if self.function == "F" else "Above")
        ]
        reading += [_CUMULATIVE.format(self.function)] * (self.function != "g")
        figure, size = Figure(title, self.plot), self._size_line()
        runs = [[f"From ({self.unit})", f"To ({self.unit})", "Against the null"]]
        runs += [
            [readable(a, 3), readable(b, 3), kind] for kind, a, b in self.departures.to_numpy()
        ]
        is_poisson = isinstance(model, Poisson)
        return self._description(
            title=f"Envelope test of {self.function}",
            lines=[size, self.verdict, "", *basis],
            question="Do the events cluster or repel?" if is_poisson else "Does the model fit?",
            verdict=[_plain_answer(self), self.verdict],
            sections=[
                Section("The curve", [f"{size}.", *reading], [figure], runs),
                Section("The test", basis),
            ],
            methods=[self._scope(), *_methods(self)],
        )


def _null_in_words(test: EnvelopeTest) -> str:
    if isinstance(test.null_model, Poisson):
        return f"independent events with {test.trend}"
    source = "given" if test.null == "model" else "fitted"
    return f"the {source} {type(test.null_model).__name__} model with {test.trend}"


def _plain_answer(test: EnvelopeTest) -> str:
    """To the report's question, which for independent events is whether they depart."""
    is_rejected = len(test.departures) > 0
    if not isinstance(test.null_model, Poisson):
        return "No. The events depart from it." if is_rejected else "It may. No misfit is found."
    if not is_rejected:
        return "This test finds no clear sign that they do."
    return f"By this test, they {_VERBS[test.departures['kind'][_main_departure(test)]]}."


def _acceptance(test: EnvelopeTest) -> str:
    too_few = " With so few resamples, it could not have been rejected."
    return (
        f"Not rejected at {100 * test.alpha:g}% (p = {test.pvalue:.3g}): by {test.function}, at "
        f"distances up to {readable(test.curve['r'].iloc[-1], 3)} {test.unit}, the pattern is "
        f"consistent with {_null_in_words(test)}. This does not prove that the model is right."
        f"{too_few * (test.n_resamples < 1 / test.alpha - 1)}"
    )


def _rejection(test: EnvelopeTest) -> str:
    """The main departure and its size, and then the others."""
    runs, is_poisson = test.departures, isinstance(test.null_model, Poisson)
    is_large, main = _is_large(test), _main_departure(test)
    kind = runs["kind"][main]
    is_named = is_large & (runs["kind"] == kind)
    finding = _VERBS[kind] if is_poisson else f"are too {kind}"
    sentences = [
        f"Rejected at {100 * test.alpha:g}% (p = {test.pvalue:.3g}): by {test.function}, the "
        f"events {finding} {_distances(test, runs[is_named])}, against {_null_in_words(test)}.",
        _size_sentence(test, main),
    ]
    if len(nearer := runs[(runs.index < main) & (runs["kind"] != kind)]):
        sentences.append(f"They are also too {nearer['kind'].iloc[0]} {_distances(test, nearer)}.")
    if len(further := runs[(runs.index > main) & ~is_named]):
        sentences.append(
            f"The curve also leaves the band {_distances(test, further)}, which the main departure "
            "can cause."
        )
    if is_poisson and kind == "clustered":
        sentences.append("A trend that this intensity lacks would look the same.")
    return " ".join(sentences)


def _main_departure(test: EnvelopeTest) -> int:
    """The first that no other dwarfs.

    The events are only so many, so too many pairs at one distance leave too few further out, and
    clusters make the whole curve rougher.
    """
    return int(_is_large(test).argmax())


def _is_large(test: EnvelopeTest) -> Array:
    areas = _areas(test)
    return areas * _DWARFING >= areas.max()


def _areas(test: EnvelopeTest) -> Array:
    """Between the curve and the band, for each departure. K is taken on the scale of L."""
    curve = test.curve.set_index("r") ** (0.5 if test.function == "K" else 1)
    outside = np.maximum(curve["observed"] - curve["upper"], curve["lower"] - curve["observed"])
    areas = outside * np.diff(curve.index, prepend=0)
    return np.array([areas.loc[start:end].sum() for _, start, end in test.departures.to_numpy()])


def _distances(test: EnvelopeTest, runs: pd.DataFrame) -> str:
    """The runs in words. Many are told by their first and last distance."""
    if len(runs) > _MOST_RUNS:
        return f"in {len(runs)} places {_span(test, runs['start'].min(), runs['end'].max())}"
    return listing(_span(test, start, end) for _, start, end in runs.to_numpy())


def _span(test: EnvelopeTest, start: float, end: float) -> str:
    last = f"{readable(end, 3)} {test.unit}"
    if start == test.curve["r"][0]:
        return f"at distances up to {last}"
    return f"from {readable(start, 3)} to {last}" if end > start else f"at {last}"


def _size_sentence(test: EnvelopeTest, main: int) -> str:
    """The observed value against the expected, where the `main` run is furthest from the band."""
    start, end = test.departures.loc[main, ["start", "end"]]
    # Well within its kernel, g is that of all the closest pairs, whatever the distance.
    start = max(start, min((test.bandwidth or 0) / 2, end))
    run = test.curve[test.curve["r"].between(start, end)]
    width = np.maximum(run["upper"] - run["lower"], 1e-9 * test.curve["upper"].max())
    peak = run.loc[(abs(run["observed"] - run["expected"]) / width).idxmax()]
    what = _MEASURES[test.function].format(f"{readable(peak['r'], 3)} {test.unit}")
    if test.function in "GF":
        return f"The share of {what} is {peak['observed']:.1%}, against {peak['expected']:.1%}."
    if peak["expected"] == 0:
        return f"There are {what}, where none is expected."
    times = (peak["observed"] / peak["expected"]) ** (2 if test.function == "L" else 1)
    if times == 0:
        return f"There are no {what}."
    return f"There are {readable(times, 3)} times the expected number of {what}."


def _methods(test: EnvelopeTest) -> list[str]:
    """The function with its corrections, the test, and what was estimated again."""
    reach = f"{readable(test.curve['r'].iloc[-1], 3)} {test.unit}"
    correction = "a translation correction for the edge"
    if test.function in "GF":
        correction = "a border correction for the edge"
    elif not test._is_constant:
        correction += " and a global reweighting by the intensity (Shaw et al. 2021)"
    sentences = [
        f"The {_IN_METHODS[test.function]} was estimated up to {reach}, with {correction}.",
        f"It was compared with {test._simulated_from()}, with {test._trend_in_full}, by the global "
        "envelope test of extreme rank length (Myllymäki et al. 2017) at the "
        f"{100 * test.alpha:g}% level.",
        *test._cluster_fit_method(),
    ]
    if test._moves_events:
        sentences.append(
            "The patterns were made by moving the events at random (Besag and Clifford 1989)."
        )
    return sentences
