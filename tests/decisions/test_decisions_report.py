"""What a model's report says of its decisions, against counts by hand."""

from types import SimpleNamespace

import numpy as np
import pytest
import shapely
from affine import Affine
from matplotlib.figure import Figure

import ppgeo
from ppgeo.decisions import report
from ppgeo.results.references import references_in
from tests.helpers import UTM, Page, coordinates, layer, refusal
from tests.many_layers.worlds import EAST, SOUTH, WEST, events, field, fit, raster

pytestmark = pytest.mark.filterwarnings("ignore::ppgeo.DataWarning")
FOUND = events(4 * np.exp(field(1) - 2 * EAST))


@pytest.fixture(scope="module")
def model():
    layers = {"<b>$k^$": raster(field(1)), "cover": raster(EAST)}
    return fit(FOUND, layers, bias={"cover": 0}, effects="linear", n_folds=2, block_size=2.5)


@pytest.fixture(scope="module")
def targets(model):
    return model.targets(area_share=0.06, min_area=0.5)


def section(description, title):
    return next(each for each in description.sections if each.title == title)


def drawn(figure):
    figure.draw(ax := Figure().add_subplot())
    return ax


def crossing(values, cells, weights, areas=None):
    """For events in these cells of a row."""
    values = np.array([values], float)
    areas = np.ones(values.shape) if areas is None else np.array([areas])
    surface = ppgeo.Surface(values, Affine(1, 0, 0, 0, -1, 0), _cell_areas=areas)
    rows = np.c_[np.add(cells, 0.5), np.full(len(cells), -0.5), weights]
    return report.prediction_area(SimpleNamespace(surface=surface, events=rows), surface)[1:]


@pytest.mark.parametrize("seed", range(4))
def test_the_crossing_by_brute_force(seed):
    """Cells are cut into slivers, and those of one value are dealt in turn from all its cells."""
    rng, cuts = np.random.default_rng(seed), 500
    values, areas = rng.integers(0, (3, 8, 30, 9999)[seed], 40), rng.uniform(0.1, 1, 40)
    cells, weights = rng.choice(40, 25, p=(values + 1) / (values + 1).sum()), rng.lognormal(size=25)
    slivers = sorted((-values[cell], turn, cell) for cell in range(40) for turn in range(cuts))
    held, ground = 0, 0
    for _, _, cell in slivers:
        held += weights[cells == cell].sum() / weights.sum() / cuts
        ground += areas[cell] / areas.sum() / cuts
        if held + ground >= 1:
            break
    value, rate = crossing(values, cells, weights, areas)
    assert value == values[cell] and rate == pytest.approx(held, abs=2 / cuts)


def test_a_flat_map_is_chance_and_zeros_are_ground_too():
    assert crossing([2, 2, 2, np.nan], [0, 0], [1, 1], [1, 1, 1, 0]) == (2, 0.5)
    # The first tenth holds half, and the rest is tied: 0.5 + 0.5 s = 1 − (0.1 + 0.9 s).
    assert crossing([1] + [0] * 9, [0, 5], [1, 1]) == pytest.approx((0, 0.5 + 0.5 * 0.4 / 1.4))


def test_the_plot_is_of_the_held_out_map(model):
    description = model._report(None)
    own = section(description, "Prediction and area")
    at_events, cells = model.held_out.sample(FOUND).to_numpy(), model.held_out.values.ravel()
    left, right = drawn(own.figures[0]).figure.axes
    assert right.yaxis_inverted() and not left.yaxis_inverted()
    for ax, values in (left, at_events), (right, cells):
        x, y = ax.lines[0].get_xydata()[::37].T
        assert y == pytest.approx(
            [100 * np.mean(values >= each * (1 - 2e-7)) for each in x], abs=0.1
        )
    value, area = right.lines[1].get_xydata()[0]
    assert area == pytest.approx(100 * np.mean(cells >= value), abs=0.1)
    assert 100 - area == pytest.approx(100 * np.mean(at_events >= value), abs=1)
    assert f"{100 - area:.1f}% of the known events on {area:.1f}%" in own.paragraphs[0]
    assert f"is {(100 - area) / area:.3g};" in own.paragraphs[0]
    assert "scores what is found" in own.paragraphs[1]
    assert any("Yousefi" in each for each in references_in(" ".join(description.methods)))
    assert len(description.figures) == len(model._describe().figures)


def test_a_subset_of_targets_in_another_crs(model, targets):
    some = targets.iloc[[2, 0]]
    description = model._report(some.to_crs(4326))
    listed, maps = section(description, "Targets"), section(description, "Maps of the targets")
    for row, (_, target) in zip(listed.table[1:], some.iterrows(), strict=True):
        wanted = target["rank"], target.geometry.area / 1e6, FOUND.within(target.geometry).sum()
        assert [*map(float, row[:4])] == pytest.approx([*wanted, target["expected"]], rel=5e-3)
        assert row[4] == f"{target['lower']:g} to {target['upper']:g}"
        assert row[5:] == [
            f"{target.stability:.0%}",
            f"{target.blind_stability:.0%}",
            target.drivers,
        ]
    assert some["assumptions"].iloc[0] in listed.paragraphs
    assert f"holds {some['known'].sum()} of the {len(FOUND)} known" in description.verdict[-1]

    overview, small = map(drawn, maps.figures)
    for label, (_, target) in zip(overview.texts, some.iterrows(), strict=True):
        assert label.get_text() == str(target["rank"])
        assert target.geometry.contains(shapely.Point(label.xy))
    hidden = model.occurrence.values - model.surface.values
    for ax, shape in zip(small.child_axes, some.geometry, strict=False):
        west, east, south, north = ax.images[0].get_extent()
        view = shapely.box(west, south, east, north)
        rows = slice(*(round((SOUTH + 10_000 - y) / 250) for y in (north, south)))
        columns = slice(*(round((x - WEST) / 250) for x in (west, east)))
        assert ax.images[0].get_array().data == pytest.approx(hidden[rows, columns], abs=1e-9)
        *_, outline, dots = ax.collections
        assert (
            shapely.MultiLineString(outline.get_segments()).hausdorff_distance(shape.boundary) < 1
        )
        assert view.buffer(1).contains(shape)
        assert dots.get_offsets().data == pytest.approx(coordinates(FOUND[FOUND.within(view)]))
    assert len({ax.images[0].get_clim() for ax in small.child_axes[:2]}) == 1


def test_it_says_which_targets_have_no_map(model, targets, monkeypatch):
    monkeypatch.setattr(report, "_MOST_SHOWN", 4)
    description = model._report(targets)
    maps = section(description, "Maps of the targets")
    assert "Only the first 4" in maps.paragraphs[0] and len(maps.figures) == 2
    assert len(section(description, "Targets").table) == len(targets) + 1 > 5


def test_what_is_no_table_of_its_targets_is_refused(model, targets):
    for wrong in targets[:0], targets.drop(columns="assumptions"), "targets.gpkg":
        with refusal("one or more rows of what model.targets"):
            model._report(wrong)
    with refusal("outside the model's map"):
        model._report(targets.set_geometry(targets.translate(50_000)))
    with refusal("CRS"):
        model._report(targets.set_crs(None, allow_override=True))


def test_zones_come_with_their_assumptions(model):
    west = shapely.box(WEST, SOUTH, WEST + 5000, SOUTH + 10_000)
    zones = model.undiscovered(layer(west, shapely.box(0, 0, 9, 9), crs=UTM).set_axis(["a", "b"]))
    own = section(model._report(None, zones), "Undiscovered, by zone")
    assert own.paragraphs == [zones.attrs["assumptions"]]
    hidden = (model.occurrence.values - model.surface.values)[:, :20].sum() / 16
    assert [*map(float, own.table[1][1:3])] == pytest.approx(
        [FOUND.within(west).sum(), hidden], 5e-3
    )
    assert own.table[2] == ["b", "", "outside", ""]


@pytest.mark.slow
def test_a_saved_model_has_the_same_report_and_names_stay_text(model, targets, tmp_path):
    pages = []
    for data in True, False:
        model.to_file(tmp_path / "model.json", data=data)
        ppgeo.read_model(tmp_path / "model.json").to_report(tmp_path / "a.html")
        pages.append(Page((tmp_path / "a.html").read_text("utf-8")))
    own = {"Targets", "Maps of the targets", "Prediction and area"}
    assert own < set(pages[0].within("h2")) and not own & set(pages[1].within("h2"))
    assert section(model._report(None), "Prediction and area").paragraphs[0] in pages[0].within("p")
    assert any(text.startswith("<b>$k^$ ×") for text in pages[0].within("td"))
    assert "b" not in {tag for tag, _ in pages[0].tags}
