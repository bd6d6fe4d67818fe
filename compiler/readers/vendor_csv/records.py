"""A row of Config.csv, whose cells are found by their column's name."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from compiler.model.addresses import Address, parse_address
from compiler.model.diagnostics import Place, refusal
from compiler.readers.vendor_csv.cells import plain, whole_number_in

T = TypeVar("T")


class Record:
    """A getter raises CompileError with the row and the column."""

    def __init__(self, cells: list[str], positions: dict[str, int], place: Place, delimiter: str) -> None:
        self._cells = cells
        self._positions = positions
        self.place = place
        self.delimiter = delimiter
        self.kind = plain(self.text("ConfigType"))

    def text(self, column: str) -> str:
        cell = self._cells[self._positions[column]]
        return "" if cell == "-" else cell

    def parsed(self, column: str, parse: Callable[[str], T], code: str = "bad-cell") -> T:
        try:
            if not self.text(column):
                raise ValueError("this cell must not be empty")
            return parse(self.text(column))
        except ValueError as error:
            raise refusal(code, str(error), self.place.at(column)) from None

    def number(self, column: str) -> int:
        return self.parsed(column, lambda cell: whole_number_in(cell, self.delimiter))

    def address(self, column: str) -> Address:
        return self.parsed(column, parse_address, "bad-address")

    def indexed(self, column: str, choices: Sequence[T]) -> T:
        if (index := self.number(column)) >= len(choices):
            meanings = ", ".join(f"{number} for {choice}" for number, choice in enumerate(choices))
            raise refusal("bad-cell", f"{index} is not one of {meanings}", self.place.at(column))
        return choices[index]
