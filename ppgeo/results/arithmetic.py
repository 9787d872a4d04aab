"""What may be scaled and added, and the ground of a sum."""

from dataclasses import replace

import numpy as np
import shapely

from ppgeo._core.run import warn
from ppgeo._core.wording import readable
from ppgeo.crs.properties import same_crs
from ppgeo.errors import InputError
from ppgeo.space import shapes
from ppgeo.space.gridded import Gridded
from ppgeo.space.quantity import Quantity

OWN_SUMS = "For other arithmetic, work on .values and make a Surface of the result."
# Grids are the same if their corners agree to this share of a cell.
_SAME_PLACE = 1e-6
# Windows that differ by a smaller share are one window, stored twice.
_SLIVERS = 1e-6


def checked_factor(quantity: Quantity, number: float, power: int) -> float:
    """`number` to the `power` 1 or −1, if the `quantity` may be multiplied by that."""
    if not quantity.is_per_area:
        raise InputError(f"A surface of {quantity.name} is no density to scale. {OWN_SUMS}")
    if not 0 <= number < np.inf or (number == 0 and power < 0):
        verb, least = ("multiplied", "0 or above") if power > 0 else ("divided", "above 0")
        raise InputError(
            f"A surface cannot be {verb} by {number}: that must be finite and {least}. {OWN_SUMS}"
        )
    return float(number) ** power


def sum_of(quantities: list[Quantity], maps: list[Gridded]) -> tuple[Quantity, Gridded]:
    """Of two surfaces, on the ground where both have a value."""
    (first, second), (a, b) = quantities, maps
    for each in quantities:
        if not each.adds_up:
            raise InputError(f"Surfaces of {each.name} do not add up. {OWN_SUMS}")
    if (first.unit(a.unit), first.kind) != (second.unit(b.unit), second.kind):
        raise InputError(
            f"Cannot add {first.name} ({first.unit(a.unit)}) and {second.name} "
            f"({second.unit(b.unit)}). Make both of one kind, with the same unit=, per= and "
            "weights=, and both with time= or neither."
        )
    if not _are_on_one_grid(a, b):
        raise InputError(
            "Cannot add surfaces on different grids. Make the second with like= the first."
        )
    name = " + ".join(dict.fromkeys([first.name, second.name]))
    name = "intensity" if first.has_total and name != first.name else name
    return replace(first, name=name), _on_shared_ground(a, b)


def _are_on_one_grid(a: Gridded, b: Gridded) -> bool:
    corners = shapely.get_coordinates(a.box)
    back = shapes.apply_affine(~b.from_cells, shapes.apply_affine(a.from_cells, corners))
    is_in_place = np.allclose(back, corners, rtol=0, atol=_SAME_PLACE)
    return a.values.shape == b.values.shape and same_crs(a.crs, b.crs) and is_in_place


def _on_shared_ground(a: Gridded, b: Gridded) -> Gridded:
    """NaN is ground that was not surveyed, so it is never taken for 0."""
    values = a.values + b.values
    areas = np.where(np.isnan(values), 0, np.minimum(a.cell_areas, b.cell_areas))
    if not areas.any():
        raise InputError("Cannot add the surfaces: there is no ground where both have a value.")
    either = np.maximum(a.cell_areas, b.cell_areas).sum()
    outline = a.outline or b.outline
    if (lost := either - areas.sum()) > _SLIVERS * either:
        warn(
            f"The surfaces have different windows. The sum leaves out {readable(lost, 3)} "
            f"{a.unit}² ({lost / either:.1%}), where only one of them has a value."
        )
        if a.outline and b.outline:
            shared = shapely.intersection(a.outline, b.outline)
            outline = shapely.multipolygons(shapes.polygons_of(shared)[0])
    return Gridded(values, a.transform, a.crs, a.unit, areas, outline, a.sources | b.sources)
