"""The result of `score_map`: its numbers, its verdict and its figure."""

from dataclasses import dataclass
from math import isfinite

import pandas as pd

from ppgeo._core.hints import Axes
from ppgeo._core.wording import listing, readable, text_table
from ppgeo.quadrature.cross_validation import Skill
from ppgeo.results.description import Description, Figure, Section
from ppgeo.results.result import Result
from ppgeo.results.strict_json import Json


@dataclass(frozen=True)
class Difference:
    """The first map's score less the second's, on the same events and ground.

    Attributes
    ----------
    measure : str
        "gain", in nats per event; or "auc", if either map has no gain.
    estimate, stderr : float
    interval : tuple of float
        The 95% interval, which allows for bursts. It is NaN if the events are one or two bursts.
    """

    measure: str
    estimate: float
    stderr: float
    interval: tuple[float, float]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MapScore(Result):
    """How well a map foretold where events came.

    Attributes
    ----------
    skill : Skill
        The map's `gain` with its `stderr` and 95% `interval`, its `auc` and its `capture`.
    against : Skill or None
        The same for the second map.
    difference : Difference or None
    curve : DataFrame
        The share of the `events` on each best share of the `area`; and that of `against`.
    block_size : float
        The side of the squares within which events may come in bursts, in `unit`.
    replicates : str or None
        The spans of time within which they may too, such as "10 years".
    """

    skill: Skill
    against: Skill | None
    difference: Difference | None
    curve: pd.DataFrame
    block_size: float
    replicates: str | None
    _names: list[str]
    # Those that were made from these events.
    _leaks: list[str]

    @property
    def gain(self) -> float:
        """Over a constant, in nats per event; NaN for a map that only ranks the ground."""
        return self.skill.gain

    @property
    def auc(self) -> float:
        """The chance that an event is ranked above a random place: 0.5 by chance, 1 at best."""
        return self.skill.auc

    @property
    def capture(self) -> dict[float, float]:
        """The share of the events on the best 5%, 10% and 20% of the ground."""
        return self.skill.capture

    @property
    def better(self) -> str | None:
        """The map that is better beyond chance, as "surface" or "against"; else None."""
        if self.difference is None or self._leaks:
            return None
        low, high = self.difference.interval
        return "surface" if low > 0 else "against" if high < 0 else None

    @property
    def verdict(self) -> str:
        """The scores and any comparison, in words."""
        return " ".join(self._sentences())

    def to_dict(self) -> Json:
        others = {k: v and vars(v) for k, v in self._named("against", "difference").items()}
        rest = self._named("better", "block_size", "replicates", "curve", "verdict")
        return self._json("map_score", {"skill": vars(self.skill)} | others | rest)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the share of the events against the best share of the ground."""
        from ppgeo.plotting.curves import draw_capture_curves

        return draw_capture_curves(ax, self.curve, [opening(name) for name in self._names])

    def _sentences(self) -> list[str]:
        if self._leaks:
            return [
                f"Most of these events lie on those that made {listing(self._leaks)}, so the "
                "scores are no evidence of skill."
            ]
        name, skill = self._names[0], self.skill
        best, held = (
            listing(f"{share:.0%}" for share in each)
            for each in zip(*skill.capture.items(), strict=True)
        )
        gain = "It only ranks the ground, so it has no gain."
        if isfinite(skill.gain):
            gain = (
                f"Its gain over a constant is {skill.gain:.2f} nats per event ({_bounds(skill)})."
            )
            if skill.interval[1] < 0:
                gain += " So it is worse than a constant."
            elif skill.interval[0] <= 0:
                gain += " So it is not clearly better than a constant."
        first = f"By {name}, the best {best} of the ground hold {held} of the events"
        return [*self._comparison(), f"{first} (AUC {skill.auc:.3f}). {gain}", self._allowance()]

    def _comparison(self) -> list[str]:
        if (found := self.difference) is None:
            return []
        a, b = self._names
        size = f"{found.estimate:+.3f}" + " nats per event" * (found.measure == "gain")
        answer = {
            "surface": f"{a} is better than {b}",
            "against": f"{a} is worse than {b}",
            None: f"these events cannot tell {a} from {b}",
        }[self.better]
        measure = "gain" if found.measure == "gain" else "AUC"
        return [f"{opening(answer)}. The difference in {measure} is {size} ({_bounds(found, 3)})."]

    def _allowance(self) -> str:
        when = f", or within any one of the {self.replicates}" if self.replicates else ""
        side = f"{readable(self.block_size, 2)} {self.unit}"
        return f"Intervals allow for bursts within blocks {side} wide{when}."

    def _describe(self) -> Description:
        table = [["Map", "Gain", "AUC", *(f"Best {share:.0%}" for share in self.capture)]]
        for name, each in zip(self._names, (self.skill, self.against), strict=False):
            assert each is not None
            gain = f"{each.gain:.3f}" if isfinite(each.gain) else "none"
            held = (f"{share:.1%}" for share in each.capture.values())
            table.append([opening(name), gain, f"{each.auc:.3f}", *held])
        figure = Figure("Events on the best ground", self.plot)
        return self._description(
            title="Score of a map",
            lines=[self._size_line(), *self._sentences(), "", *text_table(table)],
            question="Which map is better?" if self.against else "How good is the map?",
            verdict=self._sentences(),
            sections=[Section("Scores", [_HOW_TO_READ], [figure], table)],
            methods=[self._scope(), _METHOD, self._allowance()],
        )


_HOW_TO_READ = (
    "A gain of 0 is that of a constant map, and each 0.69 doubles the chance that a map gave to a "
    "typical event's place. The AUC and the curve use only the order of a map's values."
)
_METHOD = (
    "The gain is the mean over the events of log(0.02 + 0.98 r), where r is the map's value over "
    "its mean on the ground. Each interval is the wider of those from a jackknife over blocks of "
    "ground and, with dates, over spans of time, and no narrower than for independent events. "
    "Years may be correlated with their neighbours."
)


def opening(text: str) -> str:
    """With a capital, unless it opens with a file's name."""
    return text.capitalize()[0] + text[1:] if text.startswith(("the ", "these ")) else text


def _bounds(score: Skill | Difference, digits: int = 2) -> str:
    low, high = score.interval
    if not isfinite(low):
        return "the events lie in too few places or weeks for an interval"
    return f"95% interval {low:.{digits}f} to {high:.{digits}f}"
