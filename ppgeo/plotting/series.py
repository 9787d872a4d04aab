"""Rates against time: by year and by month."""

import calendar
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker

from ppgeo._core.hints import Axes
from ppgeo.plotting.ticks import keep_apart

_BAR, _PART, _DARK, _RED = "#8fb4dc", "#dbe6f3", "#16406f", "#b2182b"
_LEGEND: dict[str, Any] = {
    "loc": "upper center",
    "ncols": 5,
    "fontsize": "small",
    "columnspacing": 1,
}


def _draw_bars(
    ax: Axes, x: np.ndarray, table: pd.DataFrame, width: float, label: str, level: float
) -> None:
    """The `rate` at each x, with its `lower` and `upper` bounds and room for a legend above."""
    ax.bar(x, table["rate"], width * (0.8 if len(x) < 60 else 1), color=_BAR)
    bounds = f"{100 * level:g}% bounds"
    thickness = min(1.2, 40 / len(x))
    ax.vlines(x, table["lower"], table["upper"], color=_DARK, lw=thickness, label=bounds)
    # The bounds of a sliver of a year must not flatten the rest.
    ax.set(ylabel=label, ylim=(0, 1.25 * min(table["upper"].max(), 2 * table["rate"].max())))
    keep_apart(ax.yaxis)


def draw_years(
    ax: Axes,
    table: pd.DataFrame,
    width: int,
    line: tuple[np.ndarray, np.ndarray] | None,
    breaks: np.ndarray,
    label: str,
    level: float,
) -> Axes:
    """Draw a bar for each row of `width` years, which is pale unless it is `whole`.

    `line` has the years and the rates of the trend. `breaks`, (k, 2), has the start and the end of
    each gap, and a step's year twice. A year's number stands under its middle.
    """
    x = table.index.to_numpy() + (width - 1) / 2
    _draw_bars(ax, x, table, width, label, level)
    for count, row in enumerate(np.flatnonzero(~table["whole"])):
        ax.containers[-1][row].set(fc=_PART, ec=_BAR, label="_" if count else "Part")
    if line is not None:
        ax.plot(line[0] - 0.5, line[1], "--", color="0.15", label="Trend")
    for start, end in breaks - 0.5:
        if start == end:
            ax.axvline(start, ymax=0.84, color=_RED, label="Step")
        else:
            ax.axvspan(start, end, ymax=0.84, color=_RED, alpha=0.25, label="Gap")
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True, steps=[1, 2, 5], min_n_ticks=1))
    ax.ticklabel_format(axis="x", useOffset=False, style="plain")
    ax.set(xlabel="Year", xlim=(x[0] - 0.9 * width, x[-1] + 0.9 * width))
    keep_apart(ax.xaxis)
    handles = {name: each for each, name in zip(*ax.get_legend_handles_labels(), strict=True)}
    ax.legend(handles.values(), handles, **_LEGEND)
    return ax


def draw_months(ax: Axes, table: pd.DataFrame, mean: float, label: str, level: float) -> Axes:
    """Draw a bar for each month, from 1, and a line at the `mean`. NaN is a month unsurveyed."""
    _draw_bars(ax, table.index.to_numpy(), table, 1, label, level)
    ax.axhline(mean, linestyle="--", color="0.15", label="Mean")
    if len(unseen := table.index[table["rate"].isna()]):
        ax.plot(unseen, 0 * unseen, "x", color="0.4", clip_on=False, label="Not surveyed")
    ax.set_xticks(table.index, [calendar.month_abbr[i][0] for i in table.index])
    ax.set(xlabel="Month", xlim=(0.4, 12.6))
    ax.legend(**_LEGEND)
    return ax


def _label_spans(ax: Axes, names: pd.Index) -> None:
    """Name a row's span by its start, at up to six of the places 0, 1, 2 and so on."""
    shown = np.arange(0, len(names), -(-len(names) // (6 if len(names[0]) == 4 else 4)))
    ax.set_xticks(shown, [name.split(" to ")[0] for name in names[shown]])
    ax.set_xlim(-0.7, len(names) - 0.3)


def draw_counts(ax: Axes, table: pd.DataFrame, interval: str) -> Axes:
    """Draw each span's `expected` count with its `lower` and `upper` ends, and any `events`."""
    x = np.arange(len(table))
    ax.bar(x, table["upper"] - table["lower"], 0.7, table["lower"], color=_BAR, label=interval)
    ax.hlines(table["expected"], x - 0.35, x + 0.35, color=_DARK, label="Expected")
    if "events" in table:
        ax.plot(x, table["events"], "o", color=_RED, ms=4, label="Came")
    ax.set(ylabel="Events", ylim=(0, 1.25 * max(table.max(axis=None), 1)))
    _label_spans(ax, table.index)
    ax.legend(**_LEGEND)
    return ax


def draw_gains(ax: Axes, table: pd.DataFrame) -> Axes:
    """Draw each span's `gain` beside the `kernel_gain`."""
    ax.axhline(0, color="0.15", lw=0.8)
    ax.plot(table["gain"].to_numpy(), "o-", color=_DARK, ms=4, label="Forecast")
    ax.plot(table["kernel_gain"].to_numpy(), "o--", color="0.6", ms=4, label="Plain kernel")
    ax.margins(y=0.25)
    ax.set_ylabel("Gain (nats an event)")
    _label_spans(ax, table.index)
    ax.legend(**_LEGEND)
    return ax
