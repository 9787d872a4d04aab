"""Curves, intervals and histograms."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axis import Axis

from ppgeo._core.hints import Axes
from ppgeo.plotting.axes import axes_or_new, literal
from ppgeo.plotting.ticks import keep_apart

_Numbers: TypeAlias = Sequence[float] | np.ndarray | pd.Series

_BLUE, _RED = "#1f5fa8", "#b2182b"


def _numeric(ax: Axes | None) -> Axes:
    """Axes with numbers along both sides. Names, unlike those, must never be left out."""
    ax = axes_or_new(ax)
    keep_apart(ax.xaxis, ax.yaxis)
    return ax


def _write_plainly(axis: Axis) -> None:
    """On a log scale: 0.01 in place of a power of ten, and no numbers at the minor ticks."""
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(ticker.NullFormatter())


def draw_curve(
    ax: Axes | None,
    x: _Numbers,
    y: _Numbers,
    labels: tuple[str, str],
    *,
    reference: tuple[float | _Numbers, str] | None = None,
    chosen: float | None = None,
    log_x: bool = False,
) -> Axes:
    """Draw y against x, with `labels` for the two axes.

    `reference` is a dashed curve or level with its name, and `chosen` an x to mark.
    """
    ax = _numeric(ax)
    ax.plot(x, y, color=_BLUE, marker="o" if len(x) == 1 else None)
    if reference is not None:
        ax.plot(x, np.broadcast_to(reference[0], len(x)), "--", color="0.4", label=reference[1])
    if chosen is not None:
        shown = f"{chosen:,.0f}" if 100 <= chosen < 1e6 else f"{chosen:.3g}"
        ax.axvline(chosen, color=_RED, label=f"Chosen: {shown}")
    ax.set(xlabel=labels[0], ylabel=labels[1], xscale="log" if log_x else "linear")
    if log_x:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        _write_plainly(ax.xaxis)
    if reference is not None or chosen is not None:
        ax.legend()
    return ax


def draw_envelope(
    ax: Axes | None, curve: pd.DataFrame, labels: tuple[str, str], band: str, name: str
) -> Axes:
    """Draw a curve called `name` in its `band`, with a dot wherever it lies outside.

    `curve` has the columns r, observed, expected, lower and upper.
    """
    ax = _numeric(ax)
    r, observed, expected, lower, upper = curve.to_numpy().T
    ax.fill_between(r, lower, upper, color="0.8", lw=0, label=band)
    ax.plot(r, expected, "--", color="0.35", lw=1, label="Expected")
    ax.plot(r, observed, color=_BLUE, label=name)
    if (outside := (observed < lower) | (observed > upper)).any():
        x, y = r[outside], observed[outside]
        ax.plot(x, y, "o", color=_RED, ms=3.5, zorder=1.5, label="Outside the band")
    ax.set(xlabel=labels[0], ylabel=labels[1], xlim=(0, None))
    ax.legend()
    return ax


def draw_pvalues(
    ax: Axes | None, x: _Numbers, pvalues: _Numbers, label: str, chosen: float, alpha: float
) -> Axes:
    """Draw p-values against a setting, both on log scales, with the level and the chosen one."""
    level = alpha, f"{100 * alpha:g}% level"
    ax = draw_curve(ax, x, pvalues, (label, "p-value"), reference=level, chosen=chosen, log_x=True)
    ax.lines[0].set_marker("o")
    ax.set_xticks(x, [f"{each:.3g}" if each < 1000 else f"{each:,.0f}" for each in x])
    ax.set(yscale="log", ylim=(min(*pvalues, alpha) / 2, 1.2))
    _write_plainly(ax.yaxis)
    return ax


def draw_rho(
    ax: Axes | None,
    curve: pd.DataFrame,
    labels: tuple[str, str],
    *,
    mean: float,
    events: np.ndarray | None,
    band: str,
    spiky: bool = True,
) -> Axes:
    """Draw the intensity ρ(z) against a covariate z, with its band and the `mean` intensity.

    `curve` has the columns z, rho, lower, upper and smoothed. Rows that are not smoothed are tied
    values, and get error bars. `events` holds z at each event, for a rug of at most 1,000 marks;
    it is None for classes, which get an interval each. `band` is the band's name in the legend.
    A `spiky` curve, as from one bandwidth, may pass the top of the axes.
    """
    if events is None:
        names = [literal(str(name)) for name in curve["z"]]
        ax = draw_intervals(ax, names, curve["rho"], curve["lower"], curve["upper"], labels[1])
        ax.axvline(mean, linestyle="--", color="0.4", label="Mean intensity")
        # An empty row keeps the legend off the intervals.
        ax.set(ylabel=literal(labels[0]), ylim=(len(names) - 0.5, -0.6 - 0.12 * len(names)))
        ax.legend(loc="upper right")
        return ax
    ax = _numeric(ax)
    line, ties = curve[curve["smoothed"]], curve[~curve["smoothed"]]
    z, rho, lower, upper = (line[name].to_numpy(float) for name in ("z", "rho", "lower", "upper"))
    ax.fill_between(z, lower, upper, color=_BLUE, alpha=0.2, lw=0, label=band)
    ax.plot(z, rho, color=_BLUE, label="Estimate")
    if len(ties):
        spread = np.abs([ties["lower"] - ties["rho"], ties["upper"] - ties["rho"]])
        ax.errorbar(ties["z"], ties["rho"], spread, fmt="o", color=_RED, label="Tied value")
    ax.axhline(mean, linestyle="--", color="0.4", label="Mean intensity")
    rug = events[:: len(events) // 1000 + 1]
    ax.plot(rug, np.zeros(len(rug)), "|", color="0.2", ms=8, mew=0.5, label="Events")
    # Far beyond the events there is nothing to see, and where area is scarce the band is huge.
    margin = 0.3 * np.ptp(events)
    if margin > 0 and len(z):
        low, high = min(z[0], events.min()), max(z[-1], events.max())
        ax.set_xlim(max(low, events.min() - margin) - margin / 15, min(high, events.max() + margin))
    # A spike that rests on an event or two must not flatten the rest.
    firm = curve["rho"][curve["lower"] > curve["rho"] / 3 if spiky else slice(None)]
    highest = max(firm.max() if len(firm) else curve["rho"].max(), mean)
    ax.set_ylim(0, min(curve["upper"].max(), 1.6 * highest) * 1.05)
    ax.set(xlabel=literal(labels[0]), ylabel=labels[1])
    ax.legend()
    return ax


def draw_effect(ax: Axes, table: pd.DataFrame, labels: tuple[str, str], band: str) -> Axes:
    """Draw a factor on the intensity against a layer, on a log scale, with its two bands.

    `table` has the columns z, effect, lower, upper, poisson_lower and poisson_upper.
    """
    ax, z = _numeric(ax), table["z"].to_numpy(float)
    ax.fill_between(z, table["lower"], table["upper"], color=_BLUE, alpha=0.2, lw=0, label=band)
    for end, label in (("poisson_lower", "If not clustered"), ("poisson_upper", None)):
        ax.plot(z, table[end], ":", color=_BLUE, lw=1, label=label)
    ax.plot(z, table["effect"], color=_BLUE)
    ax.set(xlabel=literal(labels[0]), ylabel=labels[1])
    _factor_axis(ax, "y", table)
    ax.legend()
    return ax


def draw_class_effects(ax: Axes, table: pd.DataFrame, label: str) -> Axes:
    """As `draw_effect`, with a row for each class. The thick bar is for independent events."""
    names = [literal(f"{name}" if len(f"{name}") < 30 else f"{name!s:.28}…") for name in table["z"]]
    draw_intervals(ax, names, table["effect"], table["lower"], table["upper"], label)
    ends = table["poisson_lower"], table["poisson_upper"]
    ax.hlines(np.arange(len(table)), *ends, color=_BLUE, lw=4, alpha=0.35)
    _factor_axis(ax, "x", table)
    return ax


def draw_interaction(
    ax: Axes, table: pd.DataFrame, labels: tuple[str, str], title: str, are_classes: bool
) -> Axes:
    """As `draw_effect`, with a curve for each value in the column `given`, which is `title`."""
    for given, curve in table.groupby("given", sort=False):
        z = [literal(str(name)) for name in curve["z"]] if are_classes else curve["z"].astype(float)
        name = f"{given:.3g}" if isinstance(given, float) else literal(str(given))
        (line,) = ax.plot(z, curve["effect"], "o-" if are_classes else "-", label=f" {name}")
        ax.fill_between(z, curve["lower"], curve["upper"], color=line.get_color(), alpha=0.12, lw=0)
    ax.set(xlabel=literal(labels[0]), ylabel=labels[1])
    keep_apart(ax.yaxis, *[ax.xaxis] * (not are_classes))
    ax.tick_params(axis="x", labelrotation=90 * are_classes)
    _factor_axis(ax, "y", table)
    ax.legend(title=literal(title))
    return ax


def _factor_axis(ax: Axes, name: str, table: pd.DataFrame) -> None:
    """A log scale about a line at 1. It spans at least ½ to 2, so that a flat effect looks flat."""
    low = min(max(table["lower"].min(), table["effect"].min() / 5, 1e-4), 0.5) / 1.1
    high = max(min(table["upper"].max(), table["effect"].max() * 5), 2) * 1.1
    ax.set(**{f"{name}scale": "log", f"{name}lim": (low, high)})
    axis = ax.xaxis if name == "x" else ax.yaxis
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high / low < 200 else (1,)))
    _write_plainly(axis)
    (ax.axvline if name == "x" else ax.axhline)(1, linestyle="--", color="0.4", lw=1)


def draw_intervals(
    ax: Axes | None,
    names: Sequence[str],
    values: _Numbers,
    lower: _Numbers,
    upper: _Numbers,
    label: str,
) -> Axes:
    """Draw a row for each name, from the top down, with its value and interval.

    The caller passes any user's text in `names` through `literal`.
    """
    ax = axes_or_new(ax, (6.4, 1.5 + 0.35 * len(names)))
    rows = np.arange(len(names))
    ax.hlines(rows, lower, upper, color=_BLUE)
    ax.plot(values, rows, "o", color=_BLUE)
    ax.set_yticks(rows, names)
    ax.set(xlabel=label, ylim=(len(names) - 0.5, -0.5))
    ax.locator_params(axis="x", nbins=5)
    keep_apart(ax.xaxis)
    return ax


def draw_capture(ax: Axes, capture: dict[float, float]) -> Axes:
    """Draw a bar for the share of the events on each best share of the ground, beside chance."""
    ground, events = 100 * np.array(list(capture.items())).T
    names = [f"{share:g}%" for share in ground]
    ax.bar_label(ax.bar(names, events, 0.6, color=_BLUE, label="Model"), fmt="%.0f%%")
    ax.bar(names, ground, 0.3, color="0.7", label="Chance")
    ax.set(xlabel="Best share of the ground", ylabel="Events (%)", ylim=(0, 108))
    ax.legend(loc="upper left")
    return ax


def draw_capture_curves(ax: Axes | None, curve: pd.DataFrame, names: Sequence[str]) -> Axes:
    """Draw each later column of `curve`, under its name, against the first, which is the area."""
    ax, (area, *shares) = _numeric(ax), 100 * curve.to_numpy().T
    lines = [ax.plot(area, y, color=c)[0] for y, c in zip(shares, (_BLUE, _RED), strict=False)]
    lines += ax.plot([0, 100], [0, 100], "--", color="0.4", lw=1)
    ax.set(xlabel="Best share of the ground (%)", ylabel="Events (%)", xlim=(0, 100), ylim=(0, 101))
    ax.legend(lines, [*map(literal, names), "Chance"], loc="lower right")
    return ax


def draw_prediction_area(
    ax: Axes, curve: np.ndarray, crossing: tuple[float, float], label: str, what: str
) -> Axes:
    """Draw the shares of `what` and of the area that lie at or above each of a map's values.

    `curve` has the falling values and those two shares, (3, n). `crossing` is a value and a share.
    """
    (values, events, area), (value, rate), other = curve, crossing, ax.twinx()
    # A log scale has no room for 0, or for a long tail of next to nothing. They go to its left end.
    least = max(values[values > 0].min(), value / 1e4)
    low, high = least / 1.5, values[0] * 1.5
    x = np.r_[high, values.clip(low)]
    for each, shares, colour in (ax, events, _RED), (other, area, _BLUE):
        each.step(x, 100 * np.r_[0, shares], where="post", color=colour)
        each.tick_params(axis="y", colors=colour)
    place = max(value, low), 100 * rate
    ax.plot([low, place[0], place[0]], [place[1], place[1], 0], ":", color="0.3", lw=1)
    text = f"Crossing: {rate:.1%} on {1 - rate:.1%} of the area"
    other.plot(place[0], 100 - place[1], "o", color="black", label=text)
    other.legend(loc="lower center", fontsize="small")
    ax.set(xscale="log", xlim=(low, high), ylim=(-1, 101), xlabel=literal(label))
    ax.set_ylabel(literal(f"Prediction rate (% of the {what})"), color=_RED)
    other.set_ylim(101, -1)
    other.set_ylabel("Area (% of the window)", color=_BLUE)
    if high < 100 * low:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    _write_plainly(ax.xaxis)
    return ax


def draw_null(
    ax: Axes | None, null: np.ndarray, observed: float, pvalue: float, label: str
) -> Axes:
    """Draw the histogram of the simulated statistics, if any, with a line at the observed one."""
    ax = _numeric(ax)
    if len(null):
        ax.hist(
            null,
            bins=min(30, len(null) // 5 + 1),
            color="0.7",
            ec="0.4",
            histtype="stepfilled",
            label="Simulated under the null",
        )
    ax.axvline(observed, color=_RED, label=f"Observed, p = {pvalue:.2g}")
    ax.set(xlabel=label, ylabel="Number of simulations")
    ax.ticklabel_format(axis="x", scilimits=(-2, 4), useMathText=True)
    # Room for the legend above the bars.
    ax.margins(y=0.25)
    ax.legend(loc="upper center")
    return ax
