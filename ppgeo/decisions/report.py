"""What a model's report tells of its decisions."""

from dataclasses import replace
from functools import partial

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely
from affine import Affine

from ppgeo._core.hints import Axes
from ppgeo._core.wording import listing, readable, text_table
from ppgeo.crs.conversion import refuse_mixed
from ppgeo.decisions.ground import Ground
from ppgeo.decisions.tables import ASSUMPTIONS
from ppgeo.errors import InputError
from ppgeo.io.read import geometry_of
from ppgeo.numerics import Array
from ppgeo.results.description import Description, Figure, Section
from ppgeo.results.surface import Surface
from ppgeo.space import shapes
from ppgeo.space.gridded import Gridded
from ppgeo.space.zones import zones_in_cells

_COUNTS = "known", "expected", "lower", "upper"
_COLUMNS = "rank", "area", *_COUNTS, "stability", "blind_stability", "drivers", ASSUMPTIONS
# So many targets get a small map and a line on the terminal, and so many a number on the overview.
_MOST_SHOWN, _MOST_NUMBERED = 24, 50
# A map is so many times as wide as its targets, and a few cells more.
_SMALL_MAP, _OVERVIEW, _MORE_CELLS = 1.6, 1.2, 6
_STABILITY = (
    "Stability is the share of a target that is chosen again, on average, when the model is fitted "
    "without one fold of blocks. Blind stability is that share by the fit that lacked the target's "
    "own block, so it is low where a target rests on its own known events. The drivers are the "
    "layers that raise the rate there most, each with its factor over average ground."
)
_TARGETS_METHOD = (
    "Targets were taken from the map of the {}, smoothed as far as that lost little of their rate. "
    "They are the patches above one level that reach a least area, with small holes filled and "
    "large patches cut where they are narrowest, and are ranked by what they expect per unit area. "
    "Their stability was found by choosing them again from fits that each lacked a fold of blocks."
)
_COUNTS_METHOD = (
    "The interval of an expected {} distribution, whose excess variance was estimated from the "
    "residuals of the held-out map in nested squares{}."
)


def undiscovered_sentence(table: pd.DataFrame, weight: str | None) -> str:
    """For the first row of `IntensityModel.undiscovered`, with its assumptions."""
    known, expected, lower, upper = (readable(each, 3) for each in table.iloc[0])
    what = f"{weight} is" if weight else "events are"
    return (
        f"Beside the {known} known, a further {expected} {what} expected ({lower} to {upper}). "
        f"{table.attrs[ASSUMPTIONS]}"
    )


def with_decisions(
    description: Description,
    ground: Ground,
    targets: gpd.GeoDataFrame | None,
    zones: pd.DataFrame | None,
) -> Description:
    """A model's `description` with the sections that only its report has."""
    if not len(ground.events):  # a raster that was given as like= may hold none
        return description
    added = [_prediction_area(ground, ground.held_out)] if ground.held_out else []
    lines, verdict, methods = [*description.lines], [*description.verdict], [*description.methods]
    if added:
        methods.append("The prediction–area plot (Yousefi and Carranza 2015) is of held-out rates.")
    has_bias, weight = ground.occurrence is not None, ground.surface.weight
    if zones is not None:
        names = zip(zones.index, _counts(zones), strict=True)
        rows = [["Zone", *_count_titles(ground)], *([str(name), *row] for name, row in names)]
        added.insert(0, Section("Undiscovered, by zone", [zones.attrs[ASSUMPTIONS]], table=rows))
        lines += ["", *text_table(rows), zones.attrs[ASSUMPTIONS]]
    if targets is not None:
        (summary, *assumptions), rows = _told(ground, targets)
        sought = _sought(ground)
        listed = Section("Targets", [summary, *assumptions, _STABILITY], table=rows)
        added[:0] = listed, _maps(ground, sought, targets)
        rows = rows[: _MOST_SHOWN + 1]
        numbers = text_table([row[:-1] for row in rows])
        lines += ["", summary, *(f"{a}  {row[-1]}" for a, row in zip(numbers, rows, strict=True))]
        lines += [f"Only the first {_MOST_SHOWN} are listed."] * (len(targets) > _MOST_SHOWN)
        lines += assumptions
        verdict.append(summary)
        methods.append(_TARGETS_METHOD.format(sought.quantity))
    if has_bias or targets is not None:
        kind = "sum is from a gamma" if weight else "count is from a negative binomial"
        methods.append(_COUNTS_METHOD.format(kind, ", mixed over the error of the fit" * has_bias))
    # They go before the long run of the layers' effects.
    own = description.sections
    at = next((i for i, each in enumerate(own) if each.title == "Effects"), len(own))
    sections = [*own[:at], *added, *own[at:]]
    return replace(description, lines=lines, verdict=verdict, sections=sections, methods=methods)


def _places(ground: Ground) -> Array:
    """Of the events, (n, 2), in the CRS of the maps."""
    return shapes.apply_affine(ground.surface._gridded.from_cells, ground.events[:, :2])


# --- The prediction–area plot.


def prediction_area(ground: Ground, surface: Surface) -> tuple[Array, float, float]:
    """The shares of the events and of the area that lie at or above each value of a map.

    It gives the falling values with those two shares, (3, n), and then the value and the share of
    the events where the shares add up to 1. Ground of one value is taken in no order, so both
    shares rise evenly across it.
    """
    inside = surface.cell_areas > 0
    values = np.r_[surface._gridded.at(_places(ground), surface.crs), surface.values[inside]]
    # In the precision of a model's file, which also keeps rounding from breaking ties.
    levels, level = np.unique(-np.nan_to_num(values).astype(np.float32), return_inverse=True)
    parts = np.split(level, [len(ground.events)])
    events, area = (
        np.cumsum(np.bincount(own, amounts, len(levels))) / amounts.sum()
        for own, amounts in zip(
            parts, (ground.events[:, 2], surface.cell_areas[inside]), strict=True
        )
    )
    rate = np.interp(1, np.r_[0, events + area], np.r_[0, events])
    value = abs(levels[np.searchsorted(events + area, 1)])
    return np.array([-levels, events, area]), float(value), float(rate)


def _prediction_area(ground: Ground, held_out: Surface) -> Section:
    curve, value, rate = prediction_area(ground, held_out)
    what = f"known {held_out.weight or 'events'}"

    def draw(ax: Axes) -> None:
        from ppgeo.plotting.curves import draw_prediction_area

        label = held_out._quantity.label(held_out.unit)
        draw_prediction_area(ax, curve, (value, rate), label, what)

    texts = [
        f"The curves cross at {readable(value, 3)} {held_out.value_unit}, where the prediction "
        f"rate is {rate:.1%} of the {what} on {1 - rate:.1%} of the area. Their ratio, the "
        f"normalised density, is {readable(rate / max(1 - rate, 1e-12), 3)}; chance gives 1.",
        "Each curve is the share that lies at or above a value of the held-out map, in which each "
        "block is predicted by a fit that lacked it. So it is a test on unseen ground, unless a "
        "layer was made from the events. It scores the whole map, with any baseline, and counts "
        "ground of one value in proportion."
        + " It scores what is found, and says nothing of what is undiscovered."
        * (ground.occurrence is not None)
        + " Anything in the model that changes in time was not held out." * bool(held_out.per),
    ]
    figures = [Figure("Prediction–area plot", draw), Figure("Held-out intensity", held_out.plot)]
    return Section("Prediction and area", texts, figures)


# --- Targets and zones.


def _count_titles(ground: Ground) -> list[str]:
    known = f"Known {ground.surface.weight or ''}".strip()
    return [known, "Expected" if ground.occurrence is None else "Undiscovered", "Interval"]


def _counts(table: pd.DataFrame) -> list[list[str]]:
    """A zone beyond the window has no estimate."""
    rows = ([readable(each, 3) for each in row] for row in table[list(_COUNTS)].to_numpy(float))
    return [
        ["", "outside", ""] if expected == "nan" else [known, expected, f"{low} to {high}"]
        for known, expected, low, high in rows
    ]


def _sought(ground: Ground) -> Surface:
    """The map that targets are taken from."""
    if (there := ground.occurrence) is None:
        return ground.surface
    values = np.maximum(there.values - ground.surface.values, 0)
    return replace(there, values=values, quantity="undiscovered intensity", _declared=None)


def _told(ground: Ground, targets: gpd.GeoDataFrame) -> tuple[list[str], list[list[str]]]:
    """A summary of the targets with their assumptions, and their table."""
    if not (isinstance(targets, gpd.GeoDataFrame) and len(targets) and {*_COLUMNS} <= {*targets}):
        raise InputError(
            "targets must be True, False, or one or more rows of what model.targets() returned, "
            f"with the columns {listing(_COLUMNS)}."
        )
    surface, area, count = ground.surface, targets["area"].sum(), len(targets)
    rows = [["Rank", f"Area ({surface.unit}²)", *_count_titles(ground)]]
    rows[0] += "Stability", "Blind", "Drivers"
    for row, counts in zip(targets.itertuples(), _counts(targets), strict=True):
        shares = (f"{x:.0%}" if x >= 0 else "unknown" for x in (row.stability, row.blind_stability))
        rows.append([str(row.rank), readable(row.area, 3), *counts, *shares, str(row.drivers)])
    held, known = (readable(each.sum(), 3) for each in (targets["known"], ground.events[:, 2]))
    summary = (
        f"{'The target covers' if count == 1 else f'The {count:,} targets cover'} "
        f"{readable(area, 3)} {surface.unit}², or {readable(100 * area / surface.area, 2)}% of the "
        f"window. That ground holds {held} of the {known} known {surface.weight or 'events'}, "
        "which is no test, since the model was fitted to them."
    )
    return [summary, *map(str, targets[ASSUMPTIONS].unique())], rows


def _maps(ground: Ground, sought: Surface, targets: gpd.GeoDataFrame) -> Section:
    """An overview of the targets, and small maps of the first, four to a figure."""
    from ppgeo.plotting.maps import draw_close_ups, draw_numbered

    refuse_mixed(targets.crs, "the targets", sought.crs, "the model")
    grid, quantity, ranks = sought._gridded, sought._quantity, [*map(str, targets["rank"])]
    parts, owner = zones_in_cells(grid, geometry_of(targets), targets.crs)
    outlines = np.array([shapely.MultiPolygon([*parts[owner == i]]) for i in range(len(ranks))])
    if not shapely.intersects(outlines, grid.box).all():
        raise InputError("Some targets lie outside the model's map. Give this model's own targets.")
    marked, maps = shapes.affine(outlines, grid.from_cells), []
    for i, rank in enumerate(ranks[:_MOST_SHOWN]):
        cells, events = _around(ground, grid, outlines[i].bounds, _SMALL_MAP)
        maps.append((f"Target {rank}", cells, events, marked[[i]]))
    whole = _around(ground, grid, shapely.total_bounds(outlines), _OVERVIEW)[0]
    whole = grid if grid.is_worldwide else replace(whole, outline=grid.outline)
    texts = ranks[:_MOST_NUMBERED]
    draw = partial(draw_numbered, surface=whole, quantity=quantity, marked=marked, texts=texts)
    figures = [Figure("Targets, by rank", draw)]
    shown = np.concatenate([cells.values.ravel() for _, cells, _, _ in maps])
    for i in range(0, len(maps), 4):
        draw = partial(draw_close_ups, maps=maps[i : i + 4], quantity=quantity, shown=shown)
        figures.append(Figure(f"Close up: {listing(ranks[i : i + 4])}", draw))
    text = f"The maps show the {sought.quantity}"
    text += ", which is what is there less what is found" * (sought is not ground.surface)
    text += ". The small ones share their colours, and their dots are the known events."
    text += f" Only the first {_MOST_SHOWN} targets have one." * (len(ranks) > _MOST_SHOWN)
    text += f" The first {_MOST_NUMBERED} are numbered." * (len(ranks) > _MOST_NUMBERED)
    return Section("Maps of the targets", [text], figures)


def _around(ground: Ground, grid: Gridded, bounds: Array, times: float) -> tuple[Gridded, Array]:
    """The cells and the events of a square so many `times` as wide as `bounds`, given in cells."""
    corners = np.reshape(bounds, (2, 2)) * [1, -1]
    shape = np.array(grid.values.shape[::-1])
    size = np.minimum(round(times * np.ptp(corners, axis=0).max()) + _MORE_CELLS, shape)
    start = (corners.mean(axis=0) - size / 2).round().astype(int).clip(0, shape - size)
    (left, top), (right, bottom) = ends = np.array([start, start + size])
    a, b, _, d, e, _ = grid.transform[:6]
    west, north = shapes.apply_affine(grid.transform, ends)[0]
    moved, pixels = Affine(a, b, west, d, e, north), ground.events[:, :2] * [1, -1]
    is_near = ((pixels >= ends[0]) & (pixels <= ends[1])).all(axis=1)
    cells = Gridded(grid.values[top:bottom, left:right], moved, grid.crs, grid.unit)
    return cells, _places(ground)[is_near]
