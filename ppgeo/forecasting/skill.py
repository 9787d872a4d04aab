"""How well past years were forecast, each from those before it."""

from dataclasses import asdict, dataclass
from math import nan
from typing import Any

import numpy as np
import pandas as pd

from ppgeo.forecasting.counts import FEWEST_REPEATS, cover_of
from ppgeo.forecasting.hindcasts import Hindcast, Record
from ppgeo.forecasting.members import DAYS
from ppgeo.forecasting.score_result import Difference
from ppgeo.numerics import Array
from ppgeo.quadrature.cross_validation import Skill, hedged, jackknife
from ppgeo.quadrature.roc import BEST_SHARES, Roc
from ppgeo.results.strict_json import Json, plain
from ppgeo.space.period import A_YEAR, Period

# Of the intervals that a forecast prints.
LEVEL = 0.95
_COLUMNS = "events", "expected", "lower", "upper", "gain", "kernel_gain", "monthly_gain"


@dataclass(frozen=True, eq=False)
class ForecastSkill(Skill):
    """How well up to 20 past years were forecast, each from the years before it alone.

    `gain`, `auc` and `capture` judge each year's map, as in `score_map`. Intervals come from the
    spread between the years, and are NaN with fewer than three.

    Attributes
    ----------
    monthly_gain : float
        The gain of the twelve monthly maps together, over a rate that is constant in time too.
    scattered_gain : float
        The gain once events that repeat a location are scattered around it. If it is much lower,
        the forecast has mostly learnt where records are snapped to.
    kernel : Skill
        That of the default map of `kernel_intensity`, from the same earlier events.
    over_kernel : Difference
        The gain less the kernel's.
    from_layers : Difference or None
        What the covariates added to the log likelihood of where, when and how many, per event.
    years : DataFrame
        For each year its `events`; those `expected`, with the `lower` and `upper` ends of a 95%
        interval; and its `gain`, `kernel_gain` and `monthly_gain`.
    """

    monthly_gain: float
    scattered_gain: float
    kernel: Skill
    over_kernel: Difference
    from_layers: Difference | None
    years: pd.DataFrame

    __eq__ = object.__eq__

    def _content(self) -> Json:
        return plain(asdict(self) | {"years": self.years.reset_index()})

    @classmethod
    def _from_content(cls, content: Json) -> "ForecastSkill":
        def restored(part: Json) -> Any:
            own = {name: nan if each is None else each for name, each in part.items()}
            own["interval"] = tuple(np.array(part["interval"], float).tolist())
            if "capture" in part:
                own["capture"] = {float(key): each for key, each in part["capture"].items()}
            return own

        layers = content["from_layers"]
        years = pd.DataFrame(content["years"]).set_index("during")
        parts = {
            "kernel": Skill(**restored(content["kernel"])),
            "over_kernel": Difference(**restored(content["over_kernel"])),
            "from_layers": layers and Difference(**restored(layers)),
            "years": years.astype(dict.fromkeys(_COLUMNS[4:], float)),
        }
        return cls(**restored(content) | parts)


def scores_of(record: Record, made: Hindcast) -> dict[str, Any]:
    """One year's row of scores. Each score is a mean over its events, and absent without any."""
    totals, areas = made.totals, record.ground.areas
    wanted = np.array([[totals.origin, totals.origin + record.horizon]])
    surveyed = np.clip(record.spans, *wanted[0])
    surveyed, later = surveyed[surveyed[:, 1] > surveyed[:, 0]], record.events.between(*wanted[0])
    cover, cell, usual = cover_of(surveyed), record.ground.cell_of(later.xy), areas @ made.usual
    expected = float(areas @ made.ahead @ cover)
    repeats = totals.repeats(surveyed, np.ones(len(totals.time)), usual)
    lower, upper = totals.interval(expected, repeats, 1, LEVEL)
    during = Period(wanted.astype(np.int64).astype("M8[M]").astype("M8[us]"), A_YEAR)
    row = {"during": str(during), "events": len(cell), "expected": expected}
    row |= {"lower": lower, "upper": upper}
    if made.trial is None:
        return row
    for prefix, values in ("kernel_", made.trial.kernel), ("", made.ahead @ cover):
        ratios = values / np.average(values, weights=areas)
        roc = Roc.of(values, areas, values[cell])
        row |= {f"{prefix}gain": np.log(hedged(ratios[cell])).mean(), f"{prefix}auc": roc.auc}
        row |= {f"{prefix}{share}": caught for share, caught in roc.capture.items()}
    row["scattered_gain"] = np.log(hedged(ratios[made.trial.scattered])).mean()
    ahead, without = (each[cell, later.month] for each in (made.ahead, made.without_layers))
    steady = expected / areas.sum() * DAYS[later.month] / (cover @ DAYS)
    surplus = expected - areas @ made.without_layers @ cover
    row["monthly_gain"] = np.log(hedged(ahead / steady)).mean()
    row["layer_gain"] = np.log(hedged(ahead / without)).mean() - surplus / len(cell)
    return row


def skill_from(rows: list[dict[str, Any]], has_layers: bool) -> ForecastSkill:
    """From each year's `scores_of`. A year counts by its events."""
    years = pd.DataFrame(rows).set_index("during")
    scored = years[years["events"] > 0]
    counts = scored["events"].to_numpy()

    def mean(scores: Array) -> tuple[float, float, tuple[float, float]]:
        sums = np.asarray(scores) * counts
        stderr, margin = jackknife(sums, counts) if len(sums) >= FEWEST_REPEATS else (nan, nan)
        estimate = float(sums.sum() / counts.sum())
        return estimate, stderr, (estimate - margin, estimate + margin)

    def skill(prefix: str) -> Skill:
        capture = {share: mean(scored[f"{prefix}{share}"])[0] for share in BEST_SHARES}
        return Skill(*mean(scored[f"{prefix}gain"]), mean(scored[f"{prefix}auc"])[0], capture)

    return ForecastSkill(
        **vars(skill("")),
        monthly_gain=mean(scored["monthly_gain"])[0],
        scattered_gain=mean(scored["scattered_gain"])[0],
        kernel=skill("kernel_"),
        over_kernel=Difference("gain", *mean(scored["gain"] - scored["kernel_gain"])),
        from_layers=Difference("gain", *mean(scored["layer_gain"])) if has_layers else None,
        years=years[list(_COLUMNS)],
    )
