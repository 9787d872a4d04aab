"""Fry analysis: the directions in which pairs of events line up, and whether that is chance.

A pair counts only if the disc that has it for a diameter lies in the window. It could then have
been seen in any direction, so without a preferred one all are equally likely, whatever the window
and the clustering. An exponential trend changes nothing, since λ(m + h) λ(m − h) is then λ(m)².
"""

from collections.abc import Iterator
from dataclasses import dataclass
from math import nan

import numpy as np
import pandas as pd
from scipy import sparse

from ppgeo._core import checks
from ppgeo._core.hints import Axes, CrsLike, Length, PointsLike, WindowLike
from ppgeo._core.run import analysis, note, warn
from ppgeo._core.wording import listing, readable, text_table
from ppgeo.crs.conversion import on_ground
from ppgeo.inference.monte_carlo import monte_carlo_pvalue
from ppgeo.numerics import Array
from ppgeo.numerics.heavy_tails import effective_number
from ppgeo.numerics.pairs import distinct, quick_tree
from ppgeo.numerics.segments import distance_to_segments
from ppgeo.results.description import Description, Figure, Section
from ppgeo.results.result import Result
from ppgeo.results.strict_json import Json
from ppgeo.space.frame import Frame
from ppgeo.space.inputs import Needs
from ppgeo.space.pattern import make_pattern
from ppgeo.space.shapes import polygon_edges
from ppgeo.space.window import Window

# This share of the window's pairs of places is near, which leaves some 20 independent districts.
_NEAR = 0.05
# The distance is halved to give so many, but not once the pairs are too few to show a direction.
_DISTANCES, _FEWEST_PAIRS = 8, 30
# Events are sampled to give at most so many pairs, in the test and in the Fry plot.
_TESTED, _PLOTTED = 100_000, 10_000
# Beyond so many steps of a grid, its pairs point about evenly in all directions.
_STEPS = 4.5
# These draws give a p-value of 0.05 to within 0.003.
_DRAWS = 4999
# A von Mises kernel on doubled angles, (180, 180), less its mean. Its standard deviation of 12°
# keeps apart conjugate directions that differ by 60°; a narrower one would be noisier.
_TURNS = np.radians(np.subtract.outer(np.arange(180), np.arange(180)))
_KERNEL = np.exp((np.cos(2 * _TURNS) - 1) / np.radians(2 * 12) ** 2)
_KERNEL -= _KERNEL.mean()
_ON_AXES = (
    "Many pairs share an x or a y exactly, so a direction along an axis may only reflect how the "
    "locations were recorded."
)
_COMPASS = "N–S", "NNE–SSW", "NE–SW", "ENE–WSW", "E–W", "WNW–ESE", "NW–SE", "NNW–SSE", "N–S"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FryAnalysis(Result):
    """The directions of pairs of events, in degrees clockwise from true north, from 0 to 179.

    Attributes
    ----------
    direction : float
        The best estimate, even if it is only chance. NaN if no pair counts.
    directions : tuple of float
        Empty unless `direction` is beyond chance. Then it comes first, before any other peaks of
        the rose that stand two standard deviations above chance.
    pvalue, alpha : float
        The p-value allows for the search over directions and distances.
    distance, max_distance : float
        `direction`, `ratio` and `rose` are of the pairs within `distance`, which has the
        clearest rose among those beyond chance, or else among all. Both are in `unit`.
    ratio : float
        The weight of the pairs within 15° of `direction`, over what chance gives. It is at most 6.
    cluster_distance : float
        Pairs within about this distance of one another count as one piece of evidence.
    rose : DataFrame
        For each `direction`, in petals of 10°: the `ratio` of the pairs' weight to chance, and
        the `wide_ratio` at the longest distance that was tested.
    by_distance : DataFrame
        Each tested `distance`, the `pairs` that counted, and their `direction`, `ratio`, `pvalue`.
    fry_points : DataFrame
        `east` and `north` from one event to another within `max_distance`, in `unit`. Each pair
        comes both ways, and over 10,000 pairs are sampled.
    """

    direction: float
    directions: tuple[float, ...]
    pvalue: float
    alpha: float
    distance: float
    max_distance: float
    ratio: float
    cluster_distance: float
    rose: pd.DataFrame
    by_distance: pd.DataFrame
    fry_points: pd.DataFrame

    @property
    def is_directed(self) -> bool:
        """Whether `direction` is beyond chance."""
        return bool(self.directions)

    @property
    def verdict(self) -> str:
        """The answer, the size of the effect, and the distance that it holds for."""
        if np.isnan(self.direction):
            return "No direction can be judged: no pair of events is close and clear of the edge."
        first, *others = (
            f"{each:03.0f}° ({_COMPASS[round(each / 22.5)]})"
            for each in self.directions or [self.direction]
        )
        reach = f"up to {self._length(self.distance)} apart"
        effect = f"pairs within 15° of it are {self.ratio:.2f} times as common as by chance"
        test = (
            f"p = {self.pvalue:.2g}, allowing for the window's shape and for clustering within "
            f"{self._length(self.cluster_distance)}"
        )
        if self.is_directed:
            also = f" They also line up along {listing(others)}." if others else ""
            also += f" {_ON_AXES}" * (_ON_AXES in self.notes)
            return f"Events {reach} line up along {first}: {effect} ({test}).{also}"
        return (
            f"Events up to {self._length(self.by_distance['distance'][0])} apart show no direction "
            f"beyond chance ({test}). The strongest is {first}, for events {reach}: {effect}."
        )

    def _length(self, value: float) -> str:
        return f"{readable(value, 3)} {self.unit}"

    def to_dict(self) -> Json:
        names = "verdict", "is_directed", *FryAnalysis.__annotations__
        return self._json("fry_analysis", self._named(*names))

    def plot(self, ax: Axes | None = None) -> list[Axes]:
        """Draw the rose and the Fry plot, and return their Axes."""
        return self._describe().draw(ax)

    def _draw_points(self, ax: Axes) -> None:
        size = np.clip(10_000 / (len(self.fry_points) + 1), 1, 12)
        ax.scatter("east", "north", size, "#1f5fa8", linewidths=0, data=self.fry_points)
        span = -1.05 * self.max_distance, 1.05 * self.max_distance
        ax.set(xlabel=f"East ({self.unit})", ylabel=f"North ({self.unit})")
        ax.set(xlim=span, ylim=span, aspect="equal")

    def _draw_rose(self, ax: Axes) -> None:
        """On plain axes, since those that a user or a report hands over are not polar."""
        turns = np.radians(np.add.outer(np.arange(0, 360, 10), [-5, 0, 5])).ravel()
        rim, ratios = np.array([np.sin(turns), np.cos(turns)]), self.rose.to_numpy().T[1:]
        near, wide = (rim * np.tile(each.repeat(3), 2) for each in ratios)
        top = 1.1 * max(1, ratios.max())
        ax.fill(*near, color="#8fb4dc", label=f"Pairs within {self._length(self.distance)}")
        if (longest := self.by_distance["distance"].max()) > self.distance:
            ax.fill(*wide, fill=False, ec="#1f5fa8", label=f"Within {self._length(longest)}")
        ax.plot(*rim, "k--", lw=0.8, label="Chance")
        for each in self.directions:
            x, y = top * np.sin(np.radians(each)), top * np.cos(np.radians(each))
            ax.plot([-x, x], [-y, y], color="#b2182b", label=f"{each:03.0f}°")
        ax.set(xlim=(-top, top), ylim=(-top, top), aspect="equal", yticks=[])
        ax.set_xlabel("Times chance, from the centre. North is up.")
        ax.xaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
        ax.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)

    def _describe(self) -> Description:
        table = [[f"Within ({self.unit})", "Pairs", "Direction", "Times chance", "p"]]
        table += [
            [readable(r, 3), f"{pairs:,.0f}", f"{direction:03.0f}°", f"{ratio:.2f}", f"{p:.2g}"]
            for r, pairs, direction, ratio, p in self.by_distance.to_numpy()
        ]
        figures = [
            Figure("Rose, corrected for the window", self._draw_rose),
            Figure("Fry plot, not corrected for the window", self._draw_points),
        ]
        north = "true north" if self.crs and self.crs.is_projected else "the y axis"
        size = f"{self._size_line()}. Directions are clockwise from {north}."
        size += " Pairs weigh less where events are crowded."
        method = (
            "The directions between distinct locations (Fry 1979; Vearncombe and Vearncombe 1999) "
            "were taken from the pairs that could turn about their midpoints within the window, "
            "each weighted by one over the events around it. The highest peak of the smoothed rose "
            f"at any distance was compared with {_DRAWS:,} draws of a dependent wild bootstrap "
            "(Shao 2010)."
        )
        answer = "They do, but check the coordinates." if _ON_AXES in self.notes else "They do."
        return self._description(
            title="Fry analysis",
            lines=[self.verdict, "", size, *text_table(table)],
            question="Do the events line up in some direction?",
            verdict=[answer if self.is_directed else "That was not shown.", self.verdict],
            sections=[Section("Directions of pairs", [size], figures, table)],
            methods=[self._scope(), method],
        )


@analysis("Fry analysis", "ppgeo.fry_analysis")
def fry_analysis(
    points: PointsLike,
    window: WindowLike,
    *,
    max_distance: Length | None = None,
    alpha: float = 0.05,
    rng: checks.Seed = None,
    unit: str = "km",
    projection: CrsLike | None = None,
) -> FryAnalysis:
    """Find the directions in which events line up, and test whether they are beyond chance.

    The test allows for the window's shape and for clustering. It asks for a direction that recurs
    across the window, so a single line of events is seldom enough. Repeated locations count once.
    North is true north at each pair, or the y axis without a CRS or in a local one.

    Parameters
    ----------
    points, window : GeoDataFrame, GeoSeries, DataFrame or path
    max_distance : float or str, optional
        Pairs are tested within it, within half of it, and so on. By default it holds 5% of the
        window's pairs of places, which in a square is 0.13 of the side.
    alpha : float
        The level of the verdict.
    rng : int or numpy.random.Generator, optional
        For the p-value, and for the sample that is taken of a large pattern.
    unit : str
    projection : CRS, optional

    References
    ----------
    Fry (1979), Tectonophysics 60, 89-105. Vearncombe and Vearncombe (1999), Economic Geology 94,
    475-486. Shao (2010), J. Am. Stat. Assoc. 105, 218-235.

    Examples
    --------
    >>> import ppgeo
    >>> data = ppgeo.datasets.murchison()
    >>> fry = ppgeo.fry_analysis(data.gold, data.window, rng=1)
    >>> fry.direction, fry.is_directed
    (12.0, True)
    """
    alpha, random = checks.fraction("alpha", alpha), checks.generator(rng)
    pattern = make_pattern(points, window, unit, projection, Needs("fry_analysis"))
    pattern.require(2, "a Fry plot")
    near = pattern.window.set_covariance.holding(_NEAR)
    reach = near if max_distance is None else pattern.frame.length("max_distance", max_distance)
    xy = random.permutation(distinct(pattern.xy)[0])
    if len(xy) < pattern.n:
        note("For the directions, each repeated location counts once.")

    rows, heights, roses, nulls = [], [], [], np.zeros(_DRAWS)
    for r, middle, azimuth, weight in _counted_pairs(xy, pattern.window, reach):
        height, peaks, null = _peaks(middle, azimuth, weight, max(r, near) / 2, random)
        ratio = 6 * np.average(abs((azimuth - peaks[0] + 90) % 180 - 90) < 15, weights=weight)
        petals = np.bincount(np.rint(azimuth / 10).astype(int) % 18, weight, 18)
        rows.append([r, len(weight), peaks[0], ratio])
        heights.append(height)
        roses.append(((ratio - 1) * effective_number(weight) ** 0.5, peaks, petals / petals.mean()))
        nulls = np.maximum(nulls, null)

    table = pd.DataFrame(rows, columns=["distance", "pairs", "direction", "ratio"])
    table["pvalue"] = pvalues = monte_carlo_pvalue(np.array(heights), nulls)
    pvalue, found = pvalues.min(initial=1), {"distance": reach, "direction": nan, "ratio": nan}
    rose = pd.DataFrame({"direction": range(0, 180, 10), "ratio": nan, "wide_ratio": nan})
    if rows:
        # The heights level off with the number of districts, so they cannot tell the clearest rose.
        eligible = np.flatnonzero((pvalues <= alpha) | (pvalue > alpha))
        best = max(eligible, key=lambda row: roses[row][0])
        found = {name: float(table[name][best]) for name in found}
        (_, peaks, rose["ratio"]), rose["wide_ratio"] = roses[best], roses[0][2]
    offset = _pairs(xy, reach, pattern.frame, _PLOTTED)[3]
    return FryAnalysis(
        direction=found["direction"],
        distance=found["distance"],
        ratio=found["ratio"],
        directions=peaks if pvalue <= alpha else (),
        pvalue=float(pvalue),
        alpha=alpha,
        max_distance=reach,
        cluster_distance=near / 2,
        rose=rose,
        by_distance=table,
        fry_points=pd.DataFrame(np.vstack([offset, -offset]), columns=["east", "north"]),
        **pattern.facts(),
    )


def _counted_pairs(
    xy: Array, window: Window, reach: float
) -> Iterator[tuple[float, Array, Array, Array]]:
    """Each distance to test, with its pairs' midpoints, (pairs, 2), azimuths and weights."""
    frame, stretch = window.frame, _stretch(window.frame, xy)
    # Gaps this thin are slivers between polygons, and pairs this close are one place.
    shortest = min(reach, window.set_covariance.width / 4) / 1000
    edges = polygon_edges(window.polygon.buffer(shortest, quad_segs=1))[0]
    top = min(reach, 2 * distance_to_segments(xy[:1000], edges).max() / stretch)
    if top < reach:
        note(f"The window is too narrow to test pairs over {readable(top, 3)} {frame.unit} apart.")
    for r in top / 2.0 ** np.arange(_DISTANCES):
        sample, middle, on_map, offset = _pairs(xy, r, frame, _TESTED)
        if r == top and len(sample) < len(xy):
            note(f"The pairs were too many, so as few as {len(sample):,} locations were sampled.")
        length, clearance = np.hypot(*offset.T), distance_to_segments(middle, edges)
        # Chance puts 0.1% of the pairs within 0.1° of an axis. A grid puts over 1% on each of the
        # two, the shortest of which are one step long.
        on_axes = np.radians(0.1) * length > np.minimum(abs(on_map), abs(offset)).T
        if on_axes.sum(axis=1).min() >= max(3, len(length) / 100):
            step = max(np.quantile(length[each], 0.05) for each in on_axes)
            if _STEPS * step > shortest:
                shortest = _STEPS * step
                warn(
                    "The coordinates seem rounded to a grid, whose axes would pass for directions. "
                    f"Pairs under {readable(shortest, 2)} {frame.unit} apart were left out."
                )
        counts = (length > shortest) & (length * stretch < 2 * clearance)
        if r < 2 * shortest or counts.sum() < (_FEWEST_PAIRS if r < top else 1):
            return
        if on_axes[:, counts].sum() >= max(5, counts.sum() / 20):
            warn(_ON_AXES)
        # A cluster of m events weighs about m, not m². They are counted in a disc that the window
        # holds, or pairs that point at the edge would weigh more.
        middle, around = middle[counts], np.minimum(r * stretch, clearance[counts])
        events = quick_tree(sample).query_ball_point(middle, around, return_length=True)
        yield r, middle, np.degrees(np.arctan2(*offset[counts].T)), 1 / (events - 1).clip(1)


def _pairs(xy: Array, r: float, frame: Frame, most: int) -> tuple[Array, ...]:
    """The first of the shuffled `xy`, as many as have at most `most` pairs within about `r`.

    Then, each (pairs, 2): their midpoints, and their offsets on the map and on the ground.
    """
    size, stretch = int((2 * most) ** 0.5), _stretch(frame, xy)
    while size < len(xy):
        tree = quick_tree(xy[: size * 3 // 2])
        if tree.count_neighbors(tree, r * stretch) - tree.n > 2 * most:
            break
        size = tree.n
    ends = xy[quick_tree(xy[:size]).query_pairs(r * stretch, output_type="ndarray")]
    middle, on_map = ends.mean(axis=1), ends[:, 1] - ends[:, 0]
    offset = np.einsum("pij,pj->pi", _to_ground(frame, middle), on_map)
    within = np.hypot(*offset.T) <= r
    return xy[:size], middle[within], on_map[within], offset[within]


def _to_ground(frame: Frame, places: Array) -> Array:
    """Matrices, (n, 2, 2), that turn a step on the map into one east and north on the ground."""
    if frame.crs is None or not frame.crs.is_projected:
        return np.tile(np.eye(2), (len(places), 1, 1))
    # Over 10 m a map is linear, and PROJ's rounding does not show.
    xy, step = frame.unproject(places, frame.crs), frame.length("step", "10 m") / frame.scale
    columns = [on_ground(xy, step * way + 0 * xy, frame.crs) for way in np.eye(2)]
    return np.stack(columns, axis=-1) / 10


def _stretch(frame: Frame, xy: Array) -> float:
    """The most that the map stretches a length at a sample of the shuffled events."""
    return 1 / np.linalg.svd(_to_ground(frame, xy[:1000]), compute_uv=False).min()


def _peaks(
    middle: Array, azimuth: Array, weight: Array, sigma: float, rng: np.random.Generator
) -> tuple[float, tuple[float, ...], Array]:
    """The smoothed rose's height above its mean, its peaks, and its heights under the null.

    The rose is Σ sₚ(θ), with sₚ(θ) = wₚ k(θ − θₚ). Its covariance is taken as
    Σ sₚ(θ) s_q(θ′) exp(−d² / 2σ²) over all p and q, whose midpoints lie d apart. So pairs in one
    place are one piece of evidence, however many. The unit is the largest standard deviation.
    """
    # Midpoints are pooled in cells of σ / 2, and the Gaussian ends at 4σ.
    cells, cell = distinct(np.rint(2 * middle / sigma) / 2)
    degree = np.rint(azimuth).astype(int) % 180
    scores = sparse.csr_array((weight, (cell, degree)), (len(cells), 180)) @ _KERNEL
    links = (tree := quick_tree(cells)).sparse_distance_matrix(tree, 4, output_type="coo_matrix")
    links.data = np.exp(-(links.data**2) / 2)
    covariance = scores.T @ (links @ scores)
    curve, spread = scores.sum(axis=0), np.sqrt(covariance.diagonal().clip(0))
    is_peak = (curve > np.roll(curve, 1)) & (curve >= np.roll(curve, -1)) & (curve > 2 * spread)
    first, *others = np.argsort(-curve)
    peaks = float(first), *(float(each) for each in others if is_peak[each])
    # Every fifth degree is enough for a curve so smooth.
    variances, axes = np.linalg.eigh(covariance[::5, ::5])
    draws = rng.normal(size=(_DRAWS, 36)) @ (axes * variances.clip(0) ** 0.5 @ axes.T)
    return curve[::5].max() / spread.max(), peaks, draws.max(axis=1) / spread.max()
