"""Units, colours, sums and tags follow from a surface's quantity, and outlast a file."""

from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio
import shapely
from affine import Affine
from matplotlib.figure import Figure
from pyproj import CRS

import ppgeo
from ppgeo.results.surface import make_surface
from ppgeo.space.gridded import Gridded
from ppgeo.space.quantity import Kind, Quantity
from tests.helpers import UTM, layer, refusal

# Cells of 2 km by 3 km. The window takes half of the last column.
TRANSFORM = Affine(2000, 0, 500_000, 0, -3000, 7_000_000)
WINDOW = shapely.box(500_000, 6_994_000, 505_000, 7_000_000)
VALUES = np.array([[1.0, 2, 4], [3, 5, 8]])
AREAS = np.array([[6.0, 6, 3], [6, 6, 3]])
INTEGRAL = 6 * (1 + 2 + 3 + 5) + 3 * (4 + 8)


class Case(NamedTuple):
    quantity: Quantity
    unit: str
    # How the summary's line of values ends, after the unit.
    total: str = ""
    has_integral: bool = True
    adds_up: bool = False
    diverges: bool = False


CASES = [
    Case(Quantity("intensity", Kind.INTENSITY), "per km²", "; 102 events in all", adds_up=True),
    Case(
        Quantity("fitted intensity", Kind.WEIGHT_PER_AREA, "ounces"),
        "ounces per km²",
        "; ounces of 7 events adds up to 102",
        adds_up=True,
    ),
    Case(Quantity("cattle", Kind.AMOUNT_PER_AREA), "per km²", adds_up=True),
    Case(Quantity("standard error", Kind.STANDARD_ERROR, "ounces"), "ounces per km²"),
    Case(Quantity("misfit", Kind.SCORE), "standard deviations", diverges=True),
    # The names of the rest would mislead, so their kind must decide.
    Case(Quantity("contrast", Kind.SCORE), "standard deviations", diverges=True),
    Case(Quantity("relative intensity", Kind.RATIO), "ratio", has_integral=False),
    Case(Quantity("misfit", Kind.COVARIATE, covariate_unit="nT"), "nT", has_integral=False),
    Case(Quantity("wetness", Kind.COVARIATE), "unit not stated", has_integral=False),
    Case(Quantity("extrapolation", Kind.FLAGS), "flags", has_integral=False),
    Case(Quantity("trend", Kind.TREND), "% a year", has_integral=False, diverges=True),
    Case(
        Quantity("intensity", Kind.INTENSITY, per="year"),
        "per km² per year",
        "; 102 events per year in all",
        adds_up=True,
    ),
    Case(Quantity("doubt", Kind.STANDARD_ERROR, "ha", per="2 weeks"), "ha per km² per 2 weeks"),
]
each_case = pytest.mark.parametrize(
    "case", CASES, ids=lambda case: f"{case.quantity.kind.name} {case.quantity.name}"
)


def surface_of(quantity):
    gridded = Gridded(VALUES, TRANSFORM, CRS(UTM), "km", AREAS, WINDOW)
    return make_surface(ppgeo.Surface, gridded, quantity, n_points=7, notes=("A note.",))


def check_words_and_sums(surface, case):
    assert (surface.quantity, surface.value_unit) == (case.quantity.name, case.unit)
    assert f"  From 1 to 8 {case.unit}{case.total}" in str(surface).splitlines()
    if case.has_integral:
        assert surface.integral() == surface.to_dict()["integral"] == INTEGRAL
    else:
        assert surface.to_dict()["integral"] is None
        with refusal(f"{case.quantity.name} does not add up"):
            surface.integral()
    zone = layer(WINDOW, crs=UTM)
    for total in (lambda: surface.zonal(zone).sum(), lambda: surface.hotspots(1).expected.sum()):
        if case.adds_up:
            assert total() == pytest.approx(INTEGRAL)
        else:
            with refusal("does not add up"):
                total()


def test_every_kind_has_a_case():
    assert {case.quantity.kind for case in CASES} == set(Kind)


@each_case
def test_words_and_sums(case):
    check_words_and_sums(surface_of(case.quantity), case)


def lowest_colour(case):
    """A covariate's colours start at its own least value."""
    return 1 if case.quantity.kind is Kind.COVARIATE else -8 * case.diverges


@each_case
def test_label_and_colours(case):
    ax = surface_of(case.quantity).plot(Figure().add_subplot())
    (image,) = ax.images
    assert image.colorbar.ax.get_ylabel() == f"{case.quantity.name.capitalize()} ({case.unit})"
    assert image.get_clim() == (lowest_colour(case), 8)


@each_case
def test_round_trip_through_a_file(tmp_path, case):
    surface_of(case.quantity).to_file(tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as dataset:
        tags = dataset.tags()
        assert dataset.units == (case.unit,)
    assert (tags["quantity"], tags.get("weight")) == (case.quantity.name, case.quantity.weight)
    ramp = ElementTree.parse(tmp_path / "map.qml").find(".//colorrampshader")
    assert float(ramp.get("minimumValue")) == lowest_colour(case)
    again = ppgeo.Surface.from_file(tmp_path / "map.tif", unit="m")
    check_words_and_sums(again, case)
    assert again.notes == ("A note.",)


@pytest.mark.parametrize(("case", "tag"), [(CASES[0], None), (CASES[4], None), (CASES[6], "ratio")])
def test_the_kind_is_stored_only_if_the_name_does_not_tell_it(tmp_path, case, tag):
    surface_of(case.quantity).to_file(tmp_path / "map.tif")
    with rasterio.open(tmp_path / "map.tif") as dataset:
        assert dataset.tags().get("quantity_kind") == tag


@pytest.mark.parametrize("case", CASES[:5], ids=lambda case: case.quantity.name)
def test_a_users_own_surface_is_known_by_its_name(case):
    name, weight = case.quantity.name, case.quantity.weight
    # Without a window all cells are whole, so the last column is halved to keep the integral.
    surface = ppgeo.Surface(VALUES * [1, 1, 0.5], TRANSFORM, UTM, quantity=name, weight=weight)
    assert (surface.value_unit, surface.integral()) == (case.unit, pytest.approx(INTEGRAL))
    assert Quantity.named(name, weight) == case.quantity
