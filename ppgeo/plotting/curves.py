"""Curves, intervals and histograms."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd
from matplotlib import ticker

from ppgeo.hints import Axes
from ppgeo.plotting.axes import axes_or_new, literal

Numbers: TypeAlias = Sequence[float] | np.ndarray | pd.Series

_BLUE, _RED = "#1f5fa8", "#b2182b"


def draw_curve(
    ax: Axes | None,
    x: Numbers,
    y: Numbers,
    labels: tuple[str, str],
    *,
    reference: tuple[float | Numbers, str] | None = None,
    chosen: float | None = None,
    log_x: bool = False,
) -> Axes:
    """Draw y against x, with `labels` for the two axes.

    `reference` is a dashed curve or level with its name, and `chosen` an x to mark.
    """
    ax = axes_or_new(ax)
    ax.plot(x, y, color=_BLUE, marker="o" if len(x) == 1 else None)
    if reference is not None:
        ax.plot(x, np.broadcast_to(reference[0], len(x)), "--", color="0.4", label=reference[1])
    if chosen is not None:
        ax.axvline(chosen, color=_RED, label=f"Chosen: {chosen:.3g}")
    ax.set(xlabel=labels[0], ylabel=labels[1], xscale="log" if log_x else "linear")
    if log_x:
        ax.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        ax.xaxis.set_major_formatter("{x:g}")
        ax.xaxis.set_minor_formatter(ticker.NullFormatter())
    if reference is not None or chosen is not None:
        ax.legend()
    return ax


def draw_pvalues(
    ax: Axes | None, x: Numbers, pvalues: Numbers, label: str, chosen: float, alpha: float
) -> Axes:
    """Draw p-values against a setting, both on log scales, with the level and the chosen one."""
    level = alpha, f"{100 * alpha:g}% level"
    ax = draw_curve(ax, x, pvalues, (label, "p-value"), reference=level, chosen=chosen, log_x=True)
    ax.lines[0].set_marker("o")
    ax.set_xticks(x, [f"{each:.3g}" if each < 1000 else f"{each:,.0f}" for each in x])
    ax.set(yscale="log", ylim=(min(*pvalues, alpha) / 2, 1.2))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter(ticker.NullFormatter())
    return ax


def draw_rho(
    ax: Axes | None,
    curve: pd.DataFrame,
    labels: tuple[str, str],
    *,
    mean: float,
    events: np.ndarray | None,
    band: str,
) -> Axes:
    """Draw the intensity ρ(z) against a covariate z, with its band and the `mean` intensity.

    `curve` has the columns z, rho, lower, upper and smoothed. Rows that are not smoothed are tied
    values, and get error bars. `events` holds z at each event, for a rug of at most 1,000 marks;
    it is None for classes, which get an interval each. `band` is the band's name in the legend.
    """
    ax = axes_or_new(ax)
    if events is None:
        names = [literal(str(name)) for name in curve["z"]]
        draw_intervals(ax, names, curve["rho"], curve["lower"], curve["upper"], labels[1])
        ax.axvline(mean, linestyle="--", color="0.4", label="Mean intensity")
        # An empty row keeps the legend off the intervals.
        ax.set(ylabel=literal(labels[0]), ylim=(len(names) - 0.5, -0.6 - 0.12 * len(names)))
        ax.legend(loc="upper right")
        return ax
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
    firm = curve["rho"][curve["lower"] > curve["rho"] / 3]
    highest = max(firm.max() if len(firm) else curve["rho"].max(), mean)
    ax.set_ylim(0, min(curve["upper"].max(), 1.6 * highest) * 1.05)
    ax.set(xlabel=literal(labels[0]), ylabel=labels[1])
    ax.legend()
    return ax


def draw_intervals(
    ax: Axes | None,
    names: Sequence[str],
    values: Numbers,
    lower: Numbers,
    upper: Numbers,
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
    return ax


def draw_null(
    ax: Axes | None, null: np.ndarray, observed: float, pvalue: float, label: str
) -> Axes:
    """Draw the histogram of the simulated statistics, if any, with a line at the observed one."""
    ax = axes_or_new(ax)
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
    ax.legend(loc="upper center")
    return ax
