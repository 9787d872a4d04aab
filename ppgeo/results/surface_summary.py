"""What a surface says about itself."""

import numpy as np

from ppgeo._core.run import trail_of, trails_of
from ppgeo._core.wording import readable
from ppgeo.results.description import Description, Figure, Section, describe, scope_sentence
from ppgeo.results.surface import AnySurface, Surface, events_of, quantity_of
from ppgeo.results.surface_wording import how_to_read, settings_line, surface_methods
from ppgeo.space.units import Kind


@describe.register
def _describe(surface: Surface) -> Description:
    """The grid, the range of the values, their total where they have one, and the settings."""
    low, high, unit = np.nanmin(surface.values), np.nanmax(surface.values), surface.unit
    (rows, columns), place = surface.values.shape, surface.crs.name if surface.crs else "no CRS"
    grid = f"{rows} × {columns} cells over {readable(surface.area, 5)} {unit}² ({place})"
    span = f"{readable(low)} to {readable(high)} {surface.value_unit}"
    settings = [settings_line(surface.settings, unit)] if surface.settings else []
    title, quantity = f"Surface of {surface.quantity}", quantity_of(surface)
    figure = Figure(title, surface.plot)
    return Description(
        title=title,
        lines=[grid, f"From {span}{_total(surface)}", *settings],
        figures=[figure],
        notes=surface.notes,
        question="Where do the events concentrate?" if surface.quantity == "intensity" else "",
        verdict=[_verdict(surface, low, high), *how_to_read(quantity)],
        sections=[Section("Map", [f"{line}." for line in (grid, *settings)], [figure])],
        methods=[*_scope(surface), *methods_of_surface(surface)],
        trails=trails_of(surface),
    )


def with_methods(surface: AnySurface, sentences: list[str]) -> AnySurface:
    """Tell a surface how it was made, where its settings cannot."""
    vars(surface)["_methods"] = sentences
    return surface


def methods_of_surface(surface: Surface) -> list[str]:
    told = vars(surface).get("_methods")
    return told or surface_methods(
        quantity_of(surface), surface.settings, surface.unit, trail_of(surface)
    )


def _scope(surface: Surface) -> list[str]:
    """What it was estimated from, if it knows. Its own CRS may be only that of ``like=``."""
    if quantity_of(surface).kind in (Kind.SCORE, Kind.RATIO):
        # Of a comparison, they count only the first of its two patterns.
        return []
    if (events := events_of(surface)) is None:
        return (
            [] if surface.n_points is None else [f"The map rests on {surface.n_points:,} events."]
        )
    return [scope_sentence(events.n, surface.area, events.frame.crs, surface.unit)]


def _verdict(surface: Surface, low: float, high: float) -> str:
    """The range of the values and, where they add up, their mean and their total."""
    span = f"runs from {readable(low, 3)} to {readable(high, 3)}"
    if quantity_of(surface).kind is Kind.RATIO:
        return f"The ratio, {surface.quantity}, {span}."
    text = f"The {surface.quantity} {span} {surface.value_unit}"
    if not quantity_of(surface).has_total:
        return f"{text}."
    total = surface.integral()
    return (
        f"{text}, with a mean of {readable(total / surface.area, 3)}. Over the window that adds up "
        f"to {readable(total)} {surface.weight or 'events'}."
    )


def _total(surface: Surface) -> str:
    if not quantity_of(surface).has_total:
        return ""
    total = readable(surface.integral(), 5)
    if surface.weight is None:
        return f"; {total} events in all"
    events = "" if surface.n_points is None else f" of {surface.n_points:,} events"
    return f"; {surface.weight}{events} adds up to {total}"
