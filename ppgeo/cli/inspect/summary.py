"""The facts of a file as text for a terminal. It is made from the JSON, so both say the same."""

import re
import shlex
import textwrap
from collections.abc import Iterator
from itertools import groupby

from ppgeo._core.wording import readable
from ppgeo.results.strict_json import Json

Rows = Iterator[tuple[str, str]]
# As wide as the other commands' text, with room for the longest label.
_WIDTH, _INDENT = 98, 16
# More names than this would bury the rest. The JSON has them all.
_MOST_NAMES = 30
_SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}
_MARKS = {".": "decimal point", ",": "decimal comma"}
_ENCODINGS = {"utf-8-sig": "UTF-8 with a byte-order mark", "cp1252": "Windows-1252"}
_NO_CRS = "None. It cannot be combined with a layer that has one. Add '|crs=...' to its path."


def inspection_text(content: Json) -> str:
    """A block of labelled lines for the file, and one for each of several layers or variables."""
    file, layers = content["file"], content["layers"]
    if content["kind"] == "raster":
        blocks = list(_raster_blocks(content))
    elif len(layers) == 1:
        title = file if layers[0]["name"] is None else f"{file}: {layers[0]['name']}"
        blocks = [_block(title, _layer(layers[0]))]
    else:
        blocks = [_block(f"{file}: {len(layers)} layers or sheets", _choices(content))]
        blocks += [_block(layer["name"], _layer(layer)) for layer in layers]
    if content["notes"]:
        notes = (_wrapped(f"- {text}", 2, 4) for text in content["notes"])
        blocks.append("\n".join(["Notes", *notes]))
    return "\n\n".join(blocks)


def _wrapped(text: str, first: int, rest: int) -> str:
    """Options and paths stay whole, so that they can be copied."""
    wrapper = textwrap.TextWrapper(_WIDTH, " " * first, " " * rest)
    wrapper.break_on_hyphens = wrapper.break_long_words = False
    return wrapper.fill(text)


def _block(title: str, rows: Rows) -> str:
    lines = (_wrapped(f"{label:{_INDENT - 3}} {text}", 2, _INDENT) for label, text in rows)
    # A file's names must not steer the terminal.
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", "\n".join([title, *lines]))


def _choices(content: Json) -> Rows:
    for role in ("events", "window"):
        layer, problem = content[role]["layer"], content[role]["problem"]
        yield f"As {role}", f"None is taken. {problem}" if problem else f"{layer!r} is taken."
    yield "To pick one", f"'{content['file']}|layername=NAME', or for events --layer or --sheet."


def _layer(layer: Json) -> Rows:
    """From the format, by way of the rows, to the uses."""
    if layer["problem"]:
        yield "Not read", layer["problem"]
        return
    yield from _layout(layer)
    kinds = sorted(layer["columns"].items(), key=lambda each: each[1])
    for number, (kind, named) in enumerate(groupby(kinds, key=lambda each: each[1])):
        yield "" if number else "Columns", f"{kind}: {_names([name for name, _ in named])}"
    for number, dates in enumerate(layer["dates"]):
        yield "" if number else "Dates", _dates(dates)
    yield from _row_counts(layer)
    shapes = ", ".join(f"{count:,} {kind}" for kind, count in layer["geometry"].items())
    repeats = f"; {layer['repeated']:,} at the place of another" if layer["repeated"] else ""
    yield "Geometry", (shapes or "none") + repeats
    yield from _place(layer)
    if layer["invalid"] is not None:
        invalid = _some(layer["invalid"], layer["counted_by"])
        yield "Invalid", f"{invalid}, mended when used" if layer["invalid"]["count"] else "none"
    if layer["inside_window"] is not None:
        outside = _some(layer["outside_window"], layer["counted_by"])
        yield "In --window", f"{layer['inside_window']:,} inside, and outside {outside}"
    if layer["as_events"] is None:
        count = layer["inside_window"] or layer["n_points"]
        yield "Use", f"As events ({count:,}), or for --stations or --distance-to."
    elif layer["invalid"] is not None:
        yield "Area", f"{readable(layer['area'], 5)} {layer['unit']}², with overlaps counted once"
        yield "Use", "As the --window, or for --polygons or --distance-to."
    elif layer["as_window"] is None:
        yield "Area", f"{readable(layer['area'], 5)} {layer['unit']}² within its closed lines"
        yield "Use", "For --distance-to, or as the --window."
    else:
        yield "Use", "For --distance-to." if layer["geometry"] else f"None. {layer['as_events']}"


def _layout(layer: Json) -> Rows:
    """The format and, of a table, where its header and its coordinates were found."""
    table, encoding = layer["table"], layer["encoding"] or ""
    parts = [layer["format"], _ENCODINGS.get(encoding, encoding.upper())]
    if table is not None and table["separator"]:
        parts += [f"separated by {_SEPARATORS[table['separator']]}", _MARKS.get(table["decimal"])]
    yield "Format", ", ".join(filter(None, parts))
    if table is None:
        return
    yield "Header", f"row {table['header_row']}" if table["header_row"] else "none"
    names = table["coordinate_columns"]
    form = "x is {!r}, y is {!r}" if len(names) == 2 else "shapes in {!r}"
    yield "Coordinates", form.format(*names)
    for number, (reason, rows) in enumerate(table["skipped"].items()):
        yield "" if number else "Skipped", f"{reason}: {_some(rows, 'row')}"


def _dates(dates: Json) -> str:
    option = f"--time {shlex.quote(','.join(dates['columns']))}"
    if dates["problem"]:
        return f"{option} is refused. {dates['problem']}"
    counts = {"none": dates["missing"], "only a year or a month": dates["vague"]}
    lacking = "".join(f"; {count:,} rows have {what}" for what, count in counts.items() if count)
    spelling = f", read as {dates['spelling']}" if dates["spelling"] else ""
    return f"{option} gives {dates['first']} to {dates['last']}{spelling}{lacking}"


def _row_counts(layer: Json) -> Rows:
    yield "Rows", f"{layer['rows_in_file']:,}"
    if layer["filter_problem"]:
        yield "Filter", f"Not applied. {layer['filter_problem'].split('. Write it as')[0]}"
    if layer["filters"]:
        gone = _some(layer["filtered_out"], layer["counted_by"])
        yield "Filter", f"{'; '.join(layer['filters'])} keeps {layer['rows']:,}, and drops {gone}"
    yield "No location", _some(layer["without_location"], layer["counted_by"])


def _place(facts: Json) -> Rows:
    crs, name = facts["crs"], facts["crs_name"]
    # A CRS without a code is a page of WKT.
    yield "CRS", _NO_CRS if crs is None else name if "[" in crs else f"{name} ({crs})"
    if facts["extent"] is not None:
        west, south, east, north = (f"{end:.9g}" for end in facts["extent"])
        yield "Extent", f"x from {west} to {east}, y from {south} to {north}"


def _some(rows: Json, counted_by: str) -> str:
    """As in "12 (rows 3, 4, 9, ...)"."""
    count, first = rows["count"], list(map(str, rows["first"]))
    if not first:
        return f"{count:,}" if count else "none"
    word = counted_by + "s" * (count > 1 and counted_by != "index")
    return f"{count:,} ({word} {', '.join(first + ['...'] * (count > len(first)))})"


def _names(names: list[str]) -> str:
    rest = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + (f", and {rest:,} more" if rest > 0 else "")


def _raster_blocks(content: Json) -> Iterator[str]:
    """One for each variable, whose bands share a grid."""
    file, bands = content["file"], content["bands"]
    if len(bands) > 1:
        yield _block(f"{file}: {len(bands):,} bands", _band_choices(content))
    for variable, group in groupby(bands, key=lambda band: band["variable"]):
        title = f"Variable {variable}" if variable else "Grid and bands"
        rows = [*_time_rows(content, variable), *_variable(list(group), len(bands) == 1)]
        yield _block(title if len(bands) > 1 else file, iter(rows))


def _time_rows(content: Json, variable: str | None) -> Rows:
    for axis in content["time_axes"]:
        if axis["variable"] == variable:
            yield "Dates", axis["problem"] or f"{axis['dates']}, in steps of {axis['step']}"


def _band_choices(content: Json) -> Rows:
    first = next(band for band in content["bands"] if band["cells_read"])
    variable = f"|variable={first['variable']}" if first["variable"] else ""
    yield "As covariate", f"Pick one, as in --raster '{content['file']}{variable}|band=1'."
    yield "", "--stack takes them all."
    for axis in [each for each in content["time_axes"] if not each["problem"]][:1]:
        yield "", f"A date picks one too, as in '|band={axis['during'][0][0]}'."
        yield "", "With no band, it is a layer that changes, for a model or a forecast."
    problem = content["window"]["problem"]
    yield "As window", problem or "The cells of the first band that have a value."


def _variable(bands: list[Json], is_alone: bool) -> Rows:
    """The grid, and then each band that was read."""
    read = [band for band in bands if band["cells_read"]]
    for first in read[:1]:
        yield "Format", f"{first['format']} raster, {first['stored_as']}"
        yield "Size", f"{first['rows']:,} rows × {first['columns']:,} columns"
        if (cell := first["cell_size"]) is None:
            yield "Cell", "unevenly spaced"
        else:
            yield "Cell", f"{cell[0]:.7g} × {cell[1]:.7g} ({first['crs_unit'] or 'unit unknown'})"
        yield from _place(first)
    for band in read:
        yield from _band(band, is_alone)
    for problem in dict.fromkeys(filter(None, (band["problem"] for band in bands))):
        yield "Not read", problem
    if rest := [str(b["band"] or 1) for b in bands if not b["cells_read"] and not b["problem"]]:
        listed = f"band {rest[0]}" if len(rest) == 1 else f"bands {rest[0]} to {rest[-1]}"
        yield "Not opened", f"{listed}; see one with --band or --variable"
    if is_alone:
        yield "Use", "For --raster, or as the --window: its cells that have a value."


def _band(band: Json, is_alone: bool) -> Rows:
    """On lines of their own for an only band, and run together for one of several."""
    values = "none"
    if band["minimum"] is not None:
        values = f"{band['minimum']:.7g} to {band['maximum']:.7g} {band['value_unit'] or ''}"
    values = values.strip() + (", as classes" if band["categorical"] else "")
    if (band["scale"], band["offset"]) != (1, 0):
        values += f" (stored × {band['scale']:g} + {band['offset']:g})"
    share = f"{readable(100 * band['nodata_share'], 3)}% of cells"
    codes = f"code {', '.join(band['nodata'])}" if band["nodata"] else "no code is declared"
    facts = {"Values": values, "Nodata": f"{share} ({codes})"}
    if band["classes"]:
        facts["Classes"] = _names([f"{code} {name}" for code, name in band["classes"].items()])
    if band["cells_read"] < band["cells"]:
        share = readable(100 * band["cells_read"] / band["cells"], 2)
        facts["Sample"] = f"{share}% of the cells were read, so share and range are estimates"
    if is_alone:
        yield from ({"Name": band["name"]} | facts).items()
    else:
        name = "" if band["name"] == band["variable"] else f"{band['name']}: "
        text = "; ".join(f"{label.lower()} {text}" for label, text in facts.items())
        yield f"Band {band['band']}", name + text
