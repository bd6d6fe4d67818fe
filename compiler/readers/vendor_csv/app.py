"""App.csv: the logic, one row of MCode a line."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import pairwise
from typing import Any

from compiler.model.addresses import TYPES_BY_CODE, Address, DataType, parse_address
from compiler.model.diagnostics import Place, Report, refusal
from compiler.model.instructions import BY_NAME, INSTRUCTIONS, REAL, ROW_INPUTS, Instruction
from compiler.model.project import LogicBlock
from compiler.model.rows import Literal, Ref, Row
from compiler.model.values import WORD_MASK
from compiler.readers.table import Table, read_table
from compiler.readers.vendor_csv.cells import (
    EXTRA_CELLS,
    SPREADSHEET_ADVICE,
    UNUSED,
    number_in,
    plain,
    whole_number_in,
)

COLUMNS = (
    *("Line Number", "T/C Name", "OutputType", "DataType", "Enable", "Output1", "Output2", "Op Code"),
    *("Input1", "Input2", "Input3", "Input4", "Comments", "WindowName", "LadderName"),
)
MAX_ROWS = 20_000

_LINE, _INSTANCE, _, _TYPE, _ENABLE, _OUTPUT1, _OUTPUT2, _OPCODE, _INPUT1 = range(9)
_COMMENT = 12
# How each heading starts, in every spelling that is known.
_HEADINGS = (
    *("line", "tc", "outputty", "dataty", "enable", "output1", "output2", "opcode"),
    *("input1", "input2", "input3", "input4", "comment", "window", "ladder"),
)
_WINDOW = re.compile(r"(IH)?B\d+", re.IGNORECASE)
_HEX = re.compile(r"[0-9A-Fa-f]{1,4}")
_NUMERIC = re.compile(r"[\d.,]+(E\+\d+)?", re.IGNORECASE)
_INSTANCE_NAME = re.compile(r"[A-Za-z_]*(\d{1,9})", re.ASCII)
_INTERRUPT_WINDOW = re.compile(r"IHB0*([1-4])", re.IGNORECASE)
_PID = BY_NAME["PID"]


def is_header(cells: list[str]) -> bool:
    return {"opcode", "input1"} <= set(map(plain, cells))


@dataclass(frozen=True, slots=True)
class _Fault:
    """What a cell's reader gives in place of a value, so that every bad cell of a row is found."""

    cause: str


def _attempt(parse: Callable[..., object], *cells: object) -> Any:
    """The value, or a _Fault."""
    try:
        return parse(*cells)
    except ValueError as error:
        return _Fault(str(error))


def _remembered(parse: Callable[..., object]) -> Callable[..., Any]:
    """A program repeats its cells, so most are parsed only once."""
    return cache(partial(_attempt, parse))


def _data_type(cell: str) -> DataType:
    if not _HEX.fullmatch(cell) or int(cell, 16) not in TYPES_BY_CODE:
        raise ValueError(f"{cell!r} is not a data type; they run from 0000 to 000E")
    return TYPES_BY_CODE[int(cell, 16)]


def _instruction(cell: str, data_type: DataType) -> Instruction:
    code = int(cell, 16) if _HEX.fullmatch(cell) else None
    if code is not None and code & 0xF == data_type.code and code >> 4 in INSTRUCTIONS and code < 0x1000:
        return INSTRUCTIONS[code >> 4]
    if _NUMERIC.fullmatch(cell) and (code is None or re.fullmatch(r"[0-4]0*", cell)):
        raise ValueError(_turned_into(cell))
    if code is not None and code & 0xF != data_type.code:
        raise ValueError(f"the last digit of {cell} must repeat the data type, {data_type.code:X}")
    raise ValueError(f"{cell!r} is not the opcode of any instruction of an XM unit")


def _operation(type_cell: str, opcode_cell: str) -> tuple[Any, Any]:
    """The data type and the instruction. Either can be a _Fault, and a bad type leaves no instruction."""
    kind = _attempt(_data_type, type_cell)
    return kind, None if isinstance(kind, _Fault) else _attempt(_instruction, opcode_cell, kind)


def _turned_into(cell: str) -> str:
    return f"a spreadsheet has turned an opcode such as 01E7 into the number {cell}; {SPREADSHEET_ADVICE}"


def _instance(cell: str) -> int:
    if cell in UNUSED:
        return 0
    if not (match := _INSTANCE_NAME.fullmatch(cell)):
        raise ValueError(f"{cell!r} is not a name with a number, such as T200")
    return int(match[1])


def _reference(cell: str) -> Ref | None:
    return None if cell in UNUSED else Ref(parse_address(cell.removeprefix("~")), cell.startswith("~"))


def _output(cell: str) -> Address | None:
    if cell.startswith("~"):
        raise ValueError("an output cannot be negated: the vendor's tool drops the ~. Negate the condition")
    return None if cell in UNUSED else parse_address(cell)


def _constant(cell: str, kind: DataType, encoded: bool, delimiter: str) -> Literal:
    value = number_in(cell, delimiter, fractions=kind is REAL)
    # On conversion, PID and PLSV rows the tool has already written the word.
    if encoded and type(value) is int and 0 <= value <= WORD_MASK:
        return Literal(value)
    return Literal.of(value, kind)


class _Rows:
    """Reads rows in order, since what a constant means depends on the rows before it."""

    def __init__(self, table: Table, report: Report) -> None:
        self._delimiter = table.delimiter
        self._report = report
        self._pid_pin = len(_PID.inputs)  # the next pin of a PID that is still open
        self._number = 0
        self._operation = cache(_operation)
        self._reference, self._output = _remembered(_reference), _remembered(_output)
        self._instance, self._constant = _remembered(_instance), _remembered(_constant)

    def _inputs(self, cells: list[str], instruction: Instruction, data_type: DataType) -> list[object]:
        first = 0
        if instruction is _PID:
            self._pid_pin = ROW_INPUTS
        elif instruction.opcode == 0 and self._pid_pin < len(_PID.inputs):
            instruction, first = _PID, self._pid_pin
            self._pid_pin += ROW_INPUTS
        elif instruction.family == "RTON" and cells[2] in UNUSED:
            first = 1  # the two-input form has its preset second
        encoded = instruction.family in ("CONVERT", "PID", "PLSV")
        while cells and cells[-1] in UNUSED:
            cells.pop()
        inputs = []
        for pin, cell in enumerate(cells, first):
            if ":" in cell or cell in UNUSED:
                inputs.append(self._reference(cell))
            else:
                kind = instruction.constant_type(pin, data_type)
                inputs.append(self._constant(cell, kind, encoded, self._delimiter))
        return inputs

    def _count(self, cell: str, place: Place) -> _Fault | None:
        expected = self._number = self._number + 1
        if cell == str(expected):
            return None
        try:
            self._number = whole_number_in(cell, self._delimiter)
        except ValueError as error:
            return _Fault(str(error))
        if self._number < expected - 1:
            return _Fault(f"line {cell} follows line {expected - 1}; sort the rows by this column again")
        if self._number != expected:
            message = (
                f"line {expected} was expected here; rows are taken in the file's order. Is one missing?"
            )
            self._report.warning("line-numbers", message, place.at(COLUMNS[_LINE]))
        return None

    def read(self, cells: list[str], place: Place, comment: str) -> Row | None:
        kind, instruction = self._operation(cells[_TYPE], cells[_OPCODE])
        line, instance = self._count(cells[_LINE], place), self._instance(cells[_INSTANCE])
        enable, first = self._reference(cells[_ENABLE]), self._output(cells[_OUTPUT1])
        second: Any = self._output(cells[_OUTPUT2])
        inputs: list[Any] = []
        if isinstance(instruction, Instruction):
            if instruction.family == "MQTT":  # its inputs are filler, and its second output is the topic
                kind, instance = DataType.BOOL, 0
                second = self._constant(cells[_OUTPUT2], DataType.WORD, False, self._delimiter)
            else:
                inputs = self._inputs(cells[_INPUT1:_COMMENT], instruction, kind)
            if second and cells[_OPCODE] == "0":  # it was 00E0: no AND has a second output
                instruction = _Fault(_turned_into("0"))
        values = (line, instance, None, kind, enable, first, second, instruction, *inputs)  # by column
        if _Fault in map(type, values):
            self._refuse(values, cells, place)
            return None
        if isinstance(second, Literal):
            inputs, second = [second], None
        outputs = (first, second) if second else (first,) if first else ()
        return Row(instruction.opcode, kind, tuple(inputs), outputs, enable, instance, place, comment)

    def _refuse(self, values: tuple[object, ...], cells: list[str], place: Place) -> None:
        for column, value in enumerate(values):
            if isinstance(value, _Fault):
                code = "bad-address" if ":" in cells[column] else "bad-cell"
                code = "unknown-opcode" if column == _OPCODE else code
                self._report.error(code, value.cause, place.at(COLUMNS[column]))


def _has_split_number(cells: list[str]) -> bool:
    """Whether an extra cell is explained by a comma inside a number, rather than one inside a comment."""
    pairs = pairwise(cells[_INPUT1 : _COMMENT + 1])
    no_comment = cells[_COMMENT] in UNUSED or cells[_COMMENT].isdigit()
    return no_comment and any(left.lstrip("+-").isdigit() and right.isdigit() for left, right in pairs)


def _report_shifted(table: Table, report: Report, *, moved: bool) -> None:
    """An unquoted 1,5 would otherwise compile as the two operands 1 and 5."""
    width, shortest = len(table.header), min((len(cells) for _, cells in table.rows), default=0)
    for line, cells in table.rows:
        if len(cells) > width and (cells[-1] or len(cells) > shortest):
            shifted = any(cells[width:]) if moved else table.delimiter == "," and _has_split_number(cells)
            if shifted:
                report.error("bad-cell", EXTRA_CELLS, table.place(line))


def _in_order(table: Table, report: Report) -> Table:
    """With the columns where the vendor's tool puts them."""
    headings = list(map(plain, table.header))
    order = [next((at for at, h in enumerate(headings) if h.startswith(start)), None) for start in _HEADINGS]
    if None in order[:_COMMENT]:
        message = f"the column {COLUMNS[order.index(None)]} is missing; export the file again"
        raise refusal("no-header", message, Place(table.name, table.header_line))
    moved = order != [*range(len(headings)), *[None] * (len(order) - len(headings))]
    _report_shifted(table, report, moved=moved)
    if not moved:
        return table
    rows = [(line, ["" if at is None else cells[at] for at in order]) for line, cells in table.rows]
    return replace(table, header=list(COLUMNS), rows=rows)


def _trailing(cells: list[str], width: int) -> tuple[str, str, str]:
    """The comment, window and ladder name. The tool quotes nothing, so a comma in a comment adds cells."""
    if len(cells) == width == len(COLUMNS):
        return cells[-3], cells[-2], cells[-1]
    overlong = len(cells) > width
    while len(cells) > width and not cells[-1]:
        cells.pop()
    end = len(cells) - max(width - _COMMENT - 1, 0)
    window, ladder, *_ = *cells[end:], "", ""
    if width < len(COLUMNS) and overlong and not _WINDOW.fullmatch(window):
        end, window = len(cells), ""  # the last piece of the comment, before an empty WindowName
    return ",".join(cells[_COMMENT:end]), window, ladder


def read_app(name: str, data: bytes, report: Report) -> tuple[LogicBlock, ...]:
    """A row with an error is reported and left out."""
    table = read_table(data, name, is_header, ",".join(COLUMNS[:4]) + ",...")
    if len(table.rows) > MAX_ROWS:
        message = f"it has more than {MAX_ROWS:,} rows, far more than fit a unit"
        raise refusal("program-too-large", message, Place(name))
    table = _in_order(table, report)
    reader = _Rows(table, report)
    blocks: list[tuple[LogicBlock, list[Row]]] = []
    current = ("", "")
    for line, cells in table.rows:
        place = table.place(line)
        comment, window, ladder = _trailing(cells, len(table.header))
        window = "" if window in UNUSED else window.upper()
        if not blocks or window not in ("", current[0]) or ladder.casefold() not in ("", current[1]):
            if blocks and not window:
                message = f"a new block, {ladder}, is taken to start here, though WindowName is empty"
                report.warning("assumed", message, place.at(COLUMNS[-1]))
            current = (window, ladder.casefold())
            interrupt = _INTERRUPT_WINDOW.fullmatch(window)
            block = LogicBlock(ladder or window or "B01", place=place)
            blocks.append((replace(block, interrupt=int(interrupt[1])) if interrupt else block, []))
        if row := reader.read(cells, place, comment):
            blocks[-1][1].append(row)
    return tuple(replace(block, rows=tuple(rows)) for block, rows in blocks)
