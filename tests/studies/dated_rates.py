"""Coverage of dated rates, trends and seasons, and how often a step or a gap is pointed out.

python -m tests.studies.dated_rates [coverage lengths parts_of_years ratios breaks] [--share 0.25]
"""

import numpy as np
from scipy import stats

import ppgeo
from ppgeo.mean.yearly import rate_ratio
from ppgeo.space.pattern import make_pattern
from ppgeo.space.period import When
from tests.studies.clustered_designs import ground
from tests.studies.common import main, print_table, replicate
from tests.studies.dated_designs import A_YEAR, ALL, DESIGNS, FIRST_YEAR, draw, during

PATTERNS, GROWTH = 400, 0.08
MAIN = [*DESIGNS, "long droughts"]
# The share of a year's events in each month, from the law of `summers`.
EDGES = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]) / 365
SEASON = np.diff(stats.norm(0.54, 0.13).cdf(EDGES + np.array([[-1], [0], [1]]))).sum(axis=0)


def profile(events, period):
    return ppgeo.time_profile(events, ground().window, time="date", during=period)


def holds(lower, truth, upper):
    return np.mean((lower <= truth) & (truth <= upper))


def percents(values):
    return [f"{100 * each:.1f}" for each in values]


def judged(rng, design, years, growth):
    found = profile(draw(rng, ground(), design, years, growth=growth), during(years))
    truth = A_YEAR / ground().area * (1 + growth) ** (np.arange(years) + 0.54 - years / 2)
    rate, season, (low, high) = found.rate, found.season, found.trend.interval
    return [
        holds(found.mean.interval[0], truth.mean(), found.mean.interval[1]),
        holds(low, 100 * growth, high),
        holds(rate["lower"], truth, rate["upper"]),
        holds(season["lower"], truth.mean() * SEASON / np.diff(EDGES), season["upper"]),
        holds(season["share_lower"], SEASON, season["share_upper"]),
        found.trend.pvalue < 0.05,
        *(kind in set(found.breaks["kind"]) for kind in ("step", "gap")),
        np.ptp(found.mean.interval) / truth.mean(),
        found.mean.estimate / truth.mean(),
    ]


def coverage(size):
    print_coverage(size, [(design, 10) for design in ALL])


def lengths(size):
    print_coverage(size, [(design, years) for years in (5, 30) for design in MAIN])


def print_coverage(size, cells):
    """The width is the rate's median one, over that which holds 95% of the estimates.

    Late aftershocks flatten the season of the sequences, so their months have no known truth.
    """
    header = [
        "design",
        "years",
        "rate",
        "trend",
        "year",
        "month",
        "share",
        "rejected",
        "step",
        "gap",
        "width",
    ]
    for growth in (0, GROWTH):

        def rows(growth=growth):
            for design, years in cells:
                table = replicate(judged, size(PATTERNS), design, years, growth)
                width = np.median(table[:, -2]) / np.ptp(np.quantile(table[:, -1], [0.025, 0.975]))
                shares = percents(table[:, :-2].mean(axis=0))
                if design == "sequences":
                    shares[3:5] = "", ""
                yield design, years, *shares, f"{width:.2f}"

        print_table(f"95% intervals, and false breaks, at {growth:+.0%} a year (%)", header, rows())


def cut_short(rng, design, end):
    found = profile(draw(rng, ground(), design, 10, growth=GROWTH), ("2001-08", end)).trend
    return found.estimate, holds(found.interval[0], 100 * GROWTH, found.interval[1])


def parts_of_years(size):
    rows = (
        (design, end, f"{np.median(table[:, 0]):.2f}", *percents([table[:, 1].mean()]))
        for design in ("independent", "storms")
        for end in ("2010-06", "2010-09")
        for table in [replicate(cut_short, size(PATTERNS), design, end)]
    )
    print_table("A trend of 8% from August 2001", ["design", "end", "median", "coverage"], rows)


def compared(rng, design, split):
    events, middle = draw(rng, ground(), design, 20), FIRST_YEAR + split
    first, second = (
        make_pattern(events, ground().window, "km", None, when=When("date", period))
        for period in ((FIRST_YEAR, middle), (middle, FIRST_YEAR + 20))
    )
    years = [each.replicates("year", "") for each in (first, second)]
    ratio = first.n / first.duration / (second.n / second.duration)
    low, high = rate_ratio(*years, ratio, 0.95) if all(years) else (0, np.inf)
    return low <= 1 <= high


def ratios(size):
    rows = (
        (design, *percents(replicate(compared, size(PATTERNS), design, k).mean() for k in (10, 5)))
        for design in MAIN
    )
    print_table("Coverage of a ratio of rates (%)", ["design", "10 and 10", "5 and 15"], rows)


# The chance that an event is recorded, by the years since the start; and what should be found.
FAULTS = {
    "twofold": (lambda t: np.where(t < 6, 1 / 2, 1), "step"),
    "fourfold": (lambda t: np.where(t < 6, 1 / 4, 1), "step"),
    "tenfold": (lambda t: np.where(t < 6, 1 / 10, 1), "step"),
    "a year lost": (lambda t: abs(t - 4.5) > 0.5, "gap"),
    "95% of two years lost": (lambda t: np.where(abs(t - 5) < 1, 0.05, 1), "gap"),
    "June to August lost": (lambda t: abs(t - 4.54) > 0.13, "gap"),
    "false: a line": (lambda t: 0.15 + 0.085 * t, None),
    "false: a hump": (lambda t: 0.3 + 0.7 * np.sin(np.pi * t / 10), None),
}


def pointed_out(rng, design):
    events, found = draw(rng, ground(), design, a_year=4 * A_YEAR), []
    years = (events["date"] - np.datetime64(str(FIRST_YEAR))).dt.days.to_numpy() / 365.25
    for chance, kind in FAULTS.values():
        kinds = set(
            profile(events[rng.random(len(years)) < chance(years)], during()).breaks["kind"]
        )
        found.append(kind in kinds if kind else bool(kinds))
    return found


def breaks(size):
    rows = (
        (design, *percents(replicate(pointed_out, size(PATTERNS), design).mean(axis=0)))
        for design in MAIN
    )
    print_table(f"Breaks found in 10 years of {4 * A_YEAR} events (%)", ["design", *FAULTS], rows)


if __name__ == "__main__":
    main(
        __doc__,
        coverage=coverage,
        lengths=lengths,
        parts_of_years=parts_of_years,
        ratios=ratios,
        breaks=breaks,
    )
