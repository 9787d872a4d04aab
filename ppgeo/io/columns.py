"""A table as named columns of cells, each with its decimal mark."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from ppgeo.io import numbers
from ppgeo.io.headers import words


@dataclass
class Column:
    name: str
    cells: list[Any]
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

    def place(self, row: int) -> str:
        cell, number = self.cells[row], self.row_numbers[row]
        return f"{cell!r} in column {self.name!r}, row {number} of {self.file}"

    def texts(self) -> Iterator[str]:
        """Each cell as text, with "" for a missing value and 50 for 50.0."""
        for cell in self.cells:
            text = "" if cell is None else str(cell).removesuffix(".0")
            yield "" if numbers.is_missing(text) else text
