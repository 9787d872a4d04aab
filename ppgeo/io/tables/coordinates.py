"""A coordinate from its column, and from those that hold its minutes, hemisphere or unit."""

import numpy as np
from pyproj import CRS

from ppgeo._core.run import note, warn
from ppgeo._core.wording import ways_to_give
from ppgeo.crs.properties import is_lonlat, metres_per_unit
from ppgeo.errors import InputError, ReadOptionError
from ppgeo.io import numbers
from ppgeo.io.tables.columns import Column, angle_part, words

_HEMISPHERES = {"EW": ({"e", "east"}, {"w", "west"}), "NS": ({"n", "north"}, {"s", "south"})}
_HEMISPHERE_WORDS = {"hem", "hemi", "hemisphere"}
# Townships and strikes have such columns too.
_BARE_LETTERS = {"ns", "ew", "n", "s", "e", "w", "north", "south", "east", "west", "or"}
_DIRECTIONS = {"dir", "direction"}
# South and west in other languages too, which are named and not used: O is Ouest, but also Ost.
_AWAY = {"EW": {"w", "west", "o", "ouest", "oeste", "ovest"}, "NS": {"s", "south", "sud", "sur"}}
_BARE_PARTS = {"minutes": {"min", "mins", "minutes"}, "seconds": {"sec", "secs", "seconds"}}
_FOOT = 0.3048
# The words by which a table names the unit of its coordinates. A unit that an option takes need
# not be one: in a header, "mm" stands for minutes.
_METRES_PER_UNIT: dict[str, float] = {
    **dict.fromkeys(("km", "kilometres", "kilometers"), 1000),
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1),
    **dict.fromkeys(("ft", "feet", "foot", "usft"), _FOOT),
}
# Units that differ by less than this share are one, as the two feet (2e-6 apart) are.
_SAME_UNIT = 1e-4
_OF_COORDINATES = {
    "coord",
    "coords",
    "coordinate",
    "coordinates",
    "xy",
    "grid",
    "map",
    "horizontal",
}


def read_lengths(column: Column) -> np.ndarray:
    """The column as floats, NaN where missing. Any other cell that is no number is refused."""
    values, is_wrong = numbers.read_numbers(column.cells, column.mark)
    if is_wrong.any():
        row = int(is_wrong.argmax())
        if not all(numbers.read_numbers(column.cells.iloc[[row]], mark)[1][0] for mark in ".,"):
            raise ReadOptionError(
                f"Unclear decimal mark: {column.place(row)}. "
                f"Say whether it is '.' or ',' with {ways_to_give('decimal')}."
            )
        hint = f"For angles, give a CRS in degrees with {ways_to_give('crs')}."
        raise ReadOptionError(f"{_not_a_coordinate(column, row)} {hint}")
    return values


def read_lonlat(pair: list[Column], others: list[Column]) -> np.ndarray:
    """Longitude east and latitude north in degrees, shape (n, 2), with NaN where missing.

    `pair` is the columns of longitude and latitude. The `others` may hold their minutes, seconds
    and hemispheres.
    """
    axes = list(zip(pair, ("EW", "NS"), strict=True))
    angles = [_with_minutes(_angles(c, letters), c, letters, others) for c, letters in axes]
    is_signed = any((values < 0).any() for values in angles)
    return np.column_stack(
        [
            _signed(values, *axis, others, is_signed)
            for values, axis in zip(angles, axes, strict=True)
        ]
    )


def _signed(
    values: np.ndarray, column: Column, letters: str, others: list[Column], is_signed: bool
) -> np.ndarray:
    """The angles, negative where a column or the header says west or south.

    `letters` is "EW" for longitude and "NS" for latitude. `is_signed` tells whether either
    coordinate has negative values of its own.
    """
    towards, away = _HEMISPHERES[letters]
    if (stated := hemisphere_column(others, letters, None if is_signed else column)) is not None:
        given = stated.mapped(lambda text: _side(text, letters))
        if (clash := np.isin(given, list(towards)) & (values < 0)).any():
            raise InputError(
                f"Column {column} is negative where the hemisphere is "
                f"{stated.place(int(clash.argmax()))}. Correct one of them."
            )
        note(f"Column {stated.name!r} gave the hemisphere of {column.name!r}.")
        return np.where(np.isin(given, list(away)), -abs(values), values)
    tokens = column.words | set(words(column.unit))
    # Under "Longitude (W)", values that are all negative say the same thing twice.
    if tokens & away and not tokens & towards and (values > 0).any():
        is_text = numbers.stored_numbers(column.cells) is None
        if (values < 0).any() or (is_text and any(text[-1].isalpha() for text in column.distinct)):
            raise InputError(
                f"Column {column} names a hemisphere and its values carry signs or letters too. "
                "Rename the column, or remove the signs."
            )
        note(f"Column {column.name!r} counts away from 0°, so its values were made negative.")
        return -values
    if not (values < 0).any():
        warn_of_hemispheres(others, letters)
    return values


def hemisphere_column(
    columns: list[Column], letters: str, unsigned: Column | None = None
) -> Column | None:
    """One that holds only N and S, or E and W. For `unsigned` angles a vaguer name will do."""
    allowed = set.union(*_HEMISPHERES[letters])
    has_townships = any(column.words & {"township", "twp"} for column in columns)
    reach = 0 if unsigned is None else 1 + len(_parts_after(unsigned, columns))
    for column in columns:
        is_named = bool(column.words & _HEMISPHERE_WORDS or angle_part(column.name, letters))
        if unsigned is not None:
            follows = 0 < column.position - unsigned.position <= reach
            is_named |= follows and column.words <= _BARE_LETTERS | _DIRECTIONS
            is_named |= follows and column.name == f"column_{column.position + 1}"
            is_named |= not has_townships and set() < column.words <= _BARE_LETTERS
        is_named = is_named and numbers.stored_numbers(column.cells) is None
        if is_named and set() < {_side(text, letters) for text in column.distinct} <= allowed:
            return column
    return None


def warn_of_hemispheres(columns: list[Column], letters: str) -> None:
    """Name each column that was not used, though it seems to put rows in the south or the west."""
    known = _HEMISPHERES[letters][0] | _AWAY[letters] | {"nord", "norte", "est", "este"}
    for column in columns:
        some = (cell.strip() for cell in numbers.sample(column.cells, 100) if isinstance(cell, str))
        sides = [_side(text, letters) for text in some if not numbers.is_missing(text)]
        # A few slips do not hide it.
        if sum(side in known for side in sides) > 0.6 * len(sides):
            rows = column.mapped(lambda text: _side(text, letters) in _AWAY[letters])
            if rows.any():
                warn(
                    f"A hemisphere may be meant by {column.place(int(rows.argmax()))}, but that "
                    "column was not used. If it is one, name it 'hemisphere' and leave only "
                    f"{' and '.join(letters)} in it."
                )


def _side(text: str, letters: str) -> str:
    """From "Southern" or, for both axes at once, "SW"."""
    side = text.lower().removesuffix("ern").rstrip(".")
    return side[letters == "EW"] if side in ("ne", "nw", "se", "sw") else side


def _parts_after(degrees: Column, columns: list[Column]) -> dict[str, Column]:
    """As in the header "Lat, Min, Sec"."""
    parts = {}
    for step, (part, names) in enumerate(_BARE_PARTS.items(), 1):
        following = [each for each in columns if each.position == degrees.position + step]
        if not following or not set() < following[0].words <= names:
            break
        parts[part] = following[0]
    return parts


def _angles(column: Column, letters: str) -> np.ndarray:
    """Each cell as a number, from decimals or from forms such as 27°30'S; NaN where missing."""
    values, is_wrong = numbers.read_angles(column.cells, letters)
    if is_wrong.any():
        raise InputError(_not_a_coordinate(column, int(is_wrong.argmax())))
    return values


def _with_minutes(
    degrees: np.ndarray, column: Column, letters: str, others: list[Column]
) -> np.ndarray:
    """±(|degrees| + minutes / 60 + seconds / 3600), where other columns hold those parts."""
    parts = {angle_part(other.name, letters): other for other in others[::-1]}
    parts.update(_parts_after(column, others).items())
    # Beside decimal degrees, "min" means the minimum or repeats what they say.
    if "minutes" not in parts or "maximum" in parts or (np.nan_to_num(degrees) % 1).any():
        return degrees
    total, negative = abs(degrees), np.signbit(degrees)
    for name, per_degree in (("minutes", 60), ("seconds", 3600)):
        if name in parts and parts[name] is not hemisphere_column(others, letters):
            values = np.nan_to_num(_angles(parts[name], letters))
            # Some programs put the sign on every part.
            if (wrong := (abs(values) > 60) | ((values < 0) & (degrees > 0))).any():
                problem = _not_a_coordinate(parts[name], int(wrong.argmax()))
                raise InputError(f"{problem} It should be {name}.")
            total, negative = total + abs(values) / per_degree, negative | (values < 0)
            note(f"Column {parts[name].name!r} gave the {name} of {column.name!r}.")
    return np.where(negative, -total, total)


def _not_a_coordinate(column: Column, row: int) -> str:
    return f"Not a coordinate: {column.place(row)}. Correct the cell or empty it."


def stated_metres(column: Column, others: list[Column]) -> tuple[np.ndarray, str]:
    """Metres per unit for each row, NaN where the table does not say, and the column that says."""
    for other in others:
        if _is_unit_column(other) and other.words & _OF_COORDINATES:
            return other.mapped(lambda text: _metres(words(text))), other.name
    metres = _metres(words(f"{column.name} {column.unit}"))
    return np.full(len(column.cells), metres), column.name


def in_unit_of(crs: CRS | None, values: np.ndarray, metres: np.ndarray, name: str) -> np.ndarray:
    """Lengths in the unit of a projected or local CRS; unchanged for any other.

    `metres` is each value's unit in metres, and NaN for one that is to stay. `name` is the column
    that gave the unit.
    """
    if crs is None or is_lonlat(crs):
        return values
    factors = metres / metres_per_unit(crs)
    # "Feet" are the CRS's own, whichever of the nearly equal feet that is.
    differs = abs(factors - 1) > _SAME_UNIT
    if differs.any():
        unit = {1000: "km", 1: "metres", _FOOT: "feet"}[metres[differs][0]]
        note(f"Column {name!r} is in {unit} and was converted to the unit of the CRS.")
    return np.where(differs, values * factors, values)


def warn_of_unit_columns(crs: CRS | None, others: list[Column]) -> None:
    """A plain "units" may be about depths or widths, so it is named and not used."""
    if crs is None or is_lonlat(crs):
        return
    for column in others:
        if column.words in ({"unit"}, {"units"}):
            metres = np.array([_metres(words(text)) for text in column.distinct])
            if (abs(metres / metres_per_unit(crs) - 1) > _SAME_UNIT).any():
                warn(
                    f"Column {column} names another unit than that of {crs.name}, and was not "
                    "used. If it is about the coordinates, rename it to 'xy_units'."
                )


def _is_unit_column(column: Column) -> bool:
    return bool(column.words & {"unit", "units"}) and len(column.words) == 2


def _metres(tokens: tuple[str, ...]) -> float:
    return next((_METRES_PER_UNIT[t] for t in tokens if t in _METRES_PER_UNIT), np.nan)
