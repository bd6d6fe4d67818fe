"""App.csv: the logic, one row of MCode a line."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import TypeVar

from compiler.model.addresses import TYPES_BY_CODE, Address, DataType, parse_address
from compiler.model.diagnostics import Place, Report, refusal
from compiler.model.instructions import BY_NAME, INSTRUCTIONS, Instruction
from compiler.model.project import LogicBlock
from compiler.model.rows import Literal, Operand, Ref, Row, trimmed
from compiler.model.values import WORD_MASK
from compiler.readers.table import Table, read_table
from compiler.readers.vendor_csv.cells import SPREADSHEET_ADVICE, UNUSED, number_in, plain, whole_number_in

COLUMNS = (
    *("Line Number", "T/C Name", "OutputType", "DataType", "Enable", "Output1", "Output2", "Op Code"),
    *("Input1", "Input2", "Input3", "Input4", "Comments", "WindowName", "LadderName"),
)
MAX_ROWS = 20_000

T = TypeVar("T")

_LINE, _INSTANCE, _, _TYPE, _ENABLE, _OUTPUT1, _OUTPUT2, _OPCODE, _INPUT1 = range(9)
_COMMENT = 12
# How each heading starts, in every spelling that is known.
_HEADINGS = ("line", "tc", "outputty", "dataty", "enable", "output1", "output2", "opcode")
_HEADINGS_OF_INPUTS = ("input1", "input2", "input3", "input4")
_HEX = re.compile(r"[0-9A-Fa-f]{1,4}")
_NUMERIC = re.compile(r"[\d.,]+(E\+\d+)?", re.IGNORECASE)
_INSTANCE_NAME = re.compile(r"[A-Za-z_]*(\d{1,9})", re.ASCII)
_INTERRUPT_WINDOW = re.compile(r"IHB0*([1-4])", re.IGNORECASE)
_PID = BY_NAME["PID"]


def is_header(cells: list[str]) -> bool:
    return {"opcode", "input1"} <= set(map(plain, cells))


def _data_type(cell: str) -> DataType:
    if not _HEX.fullmatch(cell) or int(cell, 16) not in TYPES_BY_CODE:
        raise ValueError(f"{cell!r} is not a data type; they run from 0000 to 000E")
    return TYPES_BY_CODE[int(cell, 16)]


@lru_cache(maxsize=1024)
def _instruction(cell: str, data_type: DataType) -> Instruction:
    code = int(cell, 16) if _HEX.fullmatch(cell) else None
    if code is not None and code & 0xF == data_type.code and code >> 4 in INSTRUCTIONS and code < 0x1000:
        return INSTRUCTIONS[code >> 4]
    if _NUMERIC.fullmatch(cell) and (code is None or re.fullmatch(r"[0-4]0*", cell)):
        cause = f"a spreadsheet has turned an opcode with an E in it, such as 01E7, into the number {cell}"
        raise ValueError(f"{cause}; {SPREADSHEET_ADVICE}")
    if code is not None and code & 0xF != data_type.code:
        raise ValueError(f"the last digit of {cell} must repeat the data type, {data_type.code:X}")
    raise ValueError(f"{cell!r} is not the opcode of any instruction of an XM unit")


def _instance(cell: str) -> int:
    if cell in UNUSED:
        return 0
    if not (match := _INSTANCE_NAME.fullmatch(cell)):
        raise ValueError(f"{cell!r} is not a name with a number, such as T200")
    return int(match[1])


@lru_cache(maxsize=16384)
def _reference(cell: str) -> Ref | None:
    return None if cell in UNUSED else Ref(parse_address(cell.removeprefix("~")), cell.startswith("~"))


def _output(cell: str) -> Address | None:
    if cell.startswith("~"):
        raise ValueError("an output cannot be negated: the vendor's tool drops the ~. Negate the condition")
    return None if cell in UNUSED else parse_address(cell)


class _Rows:
    """Reads rows in order, since what a constant means depends on the rows before it."""

    def __init__(self, table: Table, report: Report) -> None:
        self._delimiter = table.delimiter
        self._report = report
        self._pid_pin = len(_PID.inputs)  # the next pin of a PID that is still open
        self._number = 0
        self._place = Place(table.name)
        self._cells: list[str] = []
        self._failed = False

    def _cell(self, column: int, parse: Callable[[str], T]) -> T | None:
        try:
            return parse(self._cells[column])
        except ValueError as error:
            self._failed = True
            cell = self._cells[column]
            code = "bad-address" if ":" in cell else "unknown-opcode" if column == _OPCODE else "bad-cell"
            self._report.error(code, str(error), self._place.at(COLUMNS[column]))
            return None

    def _constant(self, kind: DataType, encoded: bool, cell: str) -> Literal:
        value = number_in(cell, self._delimiter, fractions=kind is DataType.REAL)
        # On conversion, PID and PLSV rows the tool has already written the word.
        if encoded and type(value) is int and 0 <= value <= WORD_MASK:
            return Literal(value)
        return Literal.of(value, kind)

    def _inputs(self, instruction: Instruction, data_type: DataType) -> list[Operand | None]:
        first = 0
        if instruction is _PID:
            self._pid_pin = 4
        elif instruction.opcode == 0 and self._pid_pin < len(_PID.inputs):
            instruction, first = _PID, self._pid_pin
            self._pid_pin += 4
        elif instruction.family == "RTON" and self._cells[_INPUT1 + 2] in UNUSED:
            first = 1  # the two-input form has its preset second
        encoded = instruction.family in ("CONVERT", "PID", "PLSV")
        inputs: list[Operand | None] = []
        for index, cell in enumerate(self._cells[_INPUT1:_COMMENT]):
            if cell in UNUSED:
                inputs.append(None)
            elif ":" in cell:
                inputs.append(self._cell(_INPUT1 + index, _reference))
            else:
                kind = instruction.constant_type(first + index, data_type)
                inputs.append(self._cell(_INPUT1 + index, partial(self._constant, kind, encoded)))
        return inputs

    def _count(self, cell: str) -> None:
        expected = self._number + 1
        self._number = whole_number_in(cell, self._delimiter)
        if self._number < expected - 1:
            raise ValueError(f"line {cell} follows line {expected - 1}; sort the rows by this column again")
        if self._number != expected:
            message = (
                f"line {expected} was expected here; rows are taken in the file's order. Is one missing?"
            )
            self._report.warning("line-numbers", message, self._place.at(COLUMNS[_LINE]))

    def read(self, cells: list[str], place: Place, comment: str) -> Row | None:
        self._cells, self._place, self._failed = cells, place, False
        self._cell(_LINE, self._count)
        enable = self._cell(_ENABLE, _reference)
        first = self._cell(_OUTPUT1, _output)
        data_type = self._cell(_TYPE, _data_type)
        instruction = data_type and self._cell(_OPCODE, lambda cell: _instruction(cell, data_type))
        if data_type is None or instruction is None:
            return None
        if instruction.family == "MQTT":
            topic = self._cell(_OUTPUT2, partial(self._constant, DataType.WORD, False))
            row = Row(
                instruction.opcode, DataType.BOOL, (topic,), trimmed([first]), enable, 0, place, comment
            )
        else:
            inputs = trimmed(self._inputs(instruction, data_type))
            outputs = trimmed((first, self._cell(_OUTPUT2, _output)))
            instance = self._cell(_INSTANCE, _instance) or 0
            row = Row(instruction.opcode, data_type, inputs, outputs, enable, instance, place, comment)
            if cells[_OPCODE] in ("0", "0.00E+00") and len(outputs) == 2:
                message = f"a spreadsheet has turned the opcode 00E0 into the number 0; {SPREADSHEET_ADVICE}"
                self._report.error("unknown-opcode", message, place.at(COLUMNS[_OPCODE]))
        return None if self._failed else row


def _require_layout(table: Table) -> None:
    headings = [*map(plain, table.header), *[""] * _COMMENT]
    for column, start in enumerate((*_HEADINGS, *_HEADINGS_OF_INPUTS)):
        if not headings[column].startswith(start):
            message = f"column {column + 1} should be {COLUMNS[column]}; keep the order of the vendor's tool"
            raise refusal("no-header", message, Place(table.name, table.header_line))
    if len(table.rows) > MAX_ROWS:
        message = f"it has more than {MAX_ROWS:,} rows, far more than fit a unit"
        raise refusal("program-too-large", message, Place(table.name))


def _trailing(cells: list[str], names: int, width: int) -> tuple[str, str, str]:
    """The comment, window and ladder name. The tool quotes nothing, so a comma in a comment adds cells."""
    while len(cells) > width and not cells[-1] and names != 1:
        cells = cells[:-1]
    end = len(cells) - names
    window, ladder, *_ = *cells[end:], "", ""
    return ",".join(cells[_COMMENT:end]), window, ladder


def read_app(name: str, data: bytes, report: Report) -> tuple[LogicBlock, ...]:
    """A row with an error is reported and left out."""
    table = read_table(data, name, is_header, ",".join(COLUMNS[:4]) + ",...")
    _require_layout(table)
    names = sum(plain(heading).startswith(("window", "ladder")) for heading in table.header[_COMMENT:])
    known = min(len(table.header), _COMMENT + 1 + names)
    reader = _Rows(table, report)
    blocks: list[tuple[LogicBlock, list[Row]]] = []
    current = ("", "")
    for line, cells in table.rows:
        place = table.place(line)
        own = cells if known == len(table.header) else cells[:known]
        comment, window, ladder = _trailing(own, names, known)
        window = "" if window in UNUSED else window.upper()
        if not blocks or window not in ("", current[0]) or ladder.casefold() not in ("", current[1]):
            current = (window, ladder.casefold())
            interrupt = _INTERRUPT_WINDOW.fullmatch(window)
            block = LogicBlock(ladder or window or "B01", place=place)
            blocks.append((replace(block, interrupt=int(interrupt[1])) if interrupt else block, []))
        if row := reader.read(cells, place, comment):
            blocks[-1][1].append(row)
    return tuple(replace(block, rows=tuple(rows)) for block, rows in blocks)
