"""What layers that change in time add to a forecast.

Next July's weather is not known. A forecast has only each layer's usual value in that month, and as
much of its anomaly as a lag reveals or as tends to last. The rate is multiplied by

    exp(α · usual + β · anomaly)

α and β are fitted to the errors of the forecasts for earlier years, and each is used only if it
would have improved those. Arrays run over the 12 months from an origin, B places and F features.
"""

from dataclasses import dataclass, field

import numpy as np

from ppgeo.additive.design import Dense
from ppgeo.additive.likelihood import Likelihood
from ppgeo.covariates.changing import ChangingField
from ppgeo.numerics import Array
from ppgeo.quadrature.scheme import refuse_many_classes
from ppgeo.space.window import Window

# What is usual is learnt from so many months before the first forecast, and all after it.
_NORMAL = 120
# In standard deviations. One cloudburst must not decide an effect, nor multiply a rate without end.
_MOST_ANOMALY = 3
# On a coefficient per standard deviation, in events: enough to keep twin layers apart.
_PENALTY = 10.0
PARTS = "usual values", "anomalies"


def month_spans(months: Array) -> Array:
    """The start and the end, (T, 2), of these months since 1970."""
    return (months.astype(np.int64)[:, None] + [0, 1]).astype("M8[M]").astype("M8[us]")


@dataclass(frozen=True, eq=False)
class Monthly:
    """A `layer` in the T `months` since 1970, as features (T, B, F) that are NaN where unknown.

    A number is one feature, a direction its cosine and sine, and each class a 0 or 1.
    """

    layer: ChangingField
    months: Array
    values: Array

    @classmethod
    def of(cls, layer: ChangingField, window: Window, xy: Array, origins: Array) -> "Monthly":
        months = np.arange(origins[0] - _NORMAL, origins[-1] + 12)
        table, column = layer.history(window, xy, month_spans(months))
        table = table[:, :, None]
        if layer.categorical:
            refuse_many_classes(layer.name, len(codes := np.unique(table[~np.isnan(table)])))
            table = np.where(np.isnan(table), np.nan, table == codes)
        elif layer.period is not None:
            table = np.cos(2 * np.pi * table / layer.period - [0, np.pi / 2])
        return cls(layer, months, table[:, column])

    def at(self, origin: float) -> tuple[Array, Array]:
        """As known at the `origin`: the usual values, (12, B, F), and the anomalies, (T, B, F).

        Both are in standard deviations, and 0 where nothing is known. After the last known month,
        an anomaly fades by its correlation from one of the layer's steps to the next.
        """
        spans = month_spans(self.months)
        covered = self.layer.known_at(month_spans(np.array([origin]))[0, 0]).covered
        is_known = covered.contains(spans[:, 0]) & covered.contains(spans[:, 1] - 1)
        is_known &= self.months < origin + 12
        values = np.where(is_known[:, None, None], self.values, np.nan)
        month = (self.months - origin).astype(np.intp) % 12
        usual = np.array([_mean(values[month == each], 0) for each in range(12)])
        anomalies = _standard(values - usual[month])
        if len(rows := np.flatnonzero(~np.isnan(values).all(axis=(1, 2)))):
            last, step = rows[-1], max(round(12 * self.layer.step.years), 1)
            products = (anomalies[step:] * anomalies[:-step]).sum(axis=(0, 1))
            lasting = np.clip(products / ((anomalies**2).sum(axis=(0, 1)) + 1e-9), 0, 1)
            steps = np.ceil(np.arange(1, len(month) - last) / step)[:, None, None]
            anomalies[last + 1 :] = anomalies[last] * lasting**steps
        return _standard(usual - _mean(usual, (0, 1))), anomalies


def _mean(values: Array, axis: int | tuple[int, int]) -> Array:
    """NumPy's `nanmean`, without its warning where all are NaN."""
    count = np.sum(~np.isnan(values), axis=axis)
    return np.nansum(values, axis=axis) / np.where(count > 0, count, np.nan)


def _standard(departures: Array) -> Array:
    """Over each feature's root mean square, within bounds; 0 where unknown or only rounding."""
    size = np.sqrt(_mean(departures**2, (0, 1)))
    scaled = departures / np.where(size > 1e-9, size, np.nan)
    return np.nan_to_num(scaled).clip(-_MOST_ANOMALY, _MOST_ANOMALY)


@dataclass(eq=False)
class Weather:
    """The `layers`, and what each forecast so far has shown of them.

    Attributes
    ----------
    years : list
        For each forecast, its origin, and the counts that it expected without these layers and
        that came, each (12, B).
    gains : list of ndarray, (parts, 12)
        For each, what each of the `PARTS` would have added to each month's log likelihood.
    """

    layers: list[Monthly]
    years: list[tuple[float, Array, Array]] = field(default_factory=list)
    gains: list[Array] = field(default_factory=list)

    def factors(self, origin: float, expected: Array) -> Array:
        """Of the `PARTS`, (parts, 12, B). The first keeps the total of the `expected` counts."""
        if not any(counts.any() for _, _, counts in self.years):
            return np.ones((len(PARTS), *expected.shape))
        features = zip(*(each.at(origin) for each in self.layers), strict=True)
        usual, anomalies = (np.concatenate(each, axis=2) for each in features)
        first, count = self.layers[0].months[0], usual.shape[2]

        def rows_from(start: float) -> Array:
            own = anomalies[int(start - first) :][:12]
            parts = [np.ones((*expected.shape, 1)), np.roll(usual, int(origin - start), 0), own]
            return np.concatenate(parts, axis=2)

        starts, means, counts = (np.array(each) for each in zip(*self.years, strict=True))
        # A shift in the record's level would pass for weather. But yearly layers have nothing else.
        if all(each.layer.step.years < 1 for each in self.layers):
            means *= (counts.sum(axis=(1, 2)) / (means.sum(axis=(1, 2)) + 1e-300))[:, None, None]
        rows = np.concatenate([rows_from(start) for start in starts]).reshape(means.size, -1)
        likelihood = Likelihood(Dense(rows), means.ravel(), counts.ravel() @ rows)
        fitted = likelihood.maximise(np.r_[0, np.full(2 * count, _PENALTY)], tolerance=0.01)[0]
        terms = (rows_from(origin) * fitted)[:, :, 1:].reshape(*expected.shape, len(PARTS), count)
        factors = np.exp(np.moveaxis(terms.sum(axis=3), 2, 0))
        factors[0] *= (expected.sum() + 1e-300) / (np.vdot(expected, factors[0]) + 1e-300)
        return factors

    @property
    def is_helpful(self) -> Array:
        """For each part, whether its gains so far add up to a nat beyond their standard error."""
        gains = np.hstack([np.zeros((len(PARTS), 0)), *self.gains])
        return gains.sum(axis=1) > 1 + np.sqrt((gains**2).sum(axis=1))

    def learn(self, origin: float, expected: Array, factors: Array, counts: Array) -> None:
        self.years.append((origin, expected, counts))
        self.gains.append((counts * np.log(factors) - expected * (factors - 1)).sum(axis=2))
