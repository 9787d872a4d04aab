"""A table as named columns of cells, each with its decimal mark."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from ppgeo.io import numbers
from ppgeo.io.headers import words
from ppgeo.io.numbers import Cell


@dataclass
class Column:
    """The cells under one name of the header, with None for those that are blank."""

    name: str
    cells: list[Cell]
    # The decimal mark, or None if the table leaves it open.
    mark: str | None
    # For messages: the file's name, and where each row stands in it.
    file: str
    row_numbers: list[int]
    # What a row of units under the header says.
    unit: str = ""
    # Among the table's columns, from 0.
    position: int = 0

    def __str__(self) -> str:
        return f"{self.name!r} of {self.file}"

    @property
    def words(self) -> set[str]:
        return set(words(self.name))

    @property
    def squashed(self) -> str:
        """Its name as one word, since "UTMZONE" and "utm_zone" are the same."""
        return "".join(words(self.name))

    def place(self, row: int) -> str:
        """A cell's value and where it stands in the file, for a message. `row` counts from 0."""
        cell, number = self.cells[row], self.row_numbers[row]
        return f"{cell!r} in column {self.name!r}, row {number} of {self.file}"

    @cached_property
    def distinct(self) -> list[str]:
        """The different texts in order of appearance, without the blank one."""
        return [text for text in dict.fromkeys(map(_text, dict.fromkeys(self.cells))) if text]

    def texts(self) -> Iterator[str]:
        """Each cell as text, with "" for a missing value and 50 for 50.0."""
        known = {cell: _text(cell) for cell in set(self.cells)}
        return map(known.__getitem__, self.cells)


def _text(cell: Cell) -> str:
    text = "" if cell is None else str(cell).removesuffix(".0")
    return "" if numbers.is_missing(text) else text
