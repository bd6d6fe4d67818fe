"""MCode, the program: logic blocks to bytes and back, in the three dialects."""

import struct
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

from compiler.codes.specification import as_specified, from_specified
from compiler.codes.stream import Reader, as_lines
from compiler.model.addresses import TYPES_BY_CODE, DataType
from compiler.model.diagnostics import Diagnostic, Report, refusal
from compiler.model.instructions import BY_NAME, INSTRUCTIONS, ROW_INPUTS, XMPS1000_ONLY, XMPS1000_ROW_INPUTS
from compiler.model.project import MAX_CALL_CONDITIONS, Dialect, LogicBlock
from compiler.model.rows import Literal, Operand, Ref, Row, operations, trimmed

NAME = "Mcode.bin"
SPECIFIED_ROWS = 1000  # the cap of both specifications

_CALL_TABLE, _START, _INTERRUPTS, _END = 8484, 36, 15, 35
_NO_CONTACT = 2
_MOST_ROWS_IN_A_SCAN = 100_000  # calls that overlap multiply the rows of a small file
_INTERRUPT_BLOCKS = range(1, 5)
_MQTT = (BY_NAME["PUBLISH"].opcode, BY_NAME["SUBSCRIBE"].opcode)
_ALARMS = (BY_NAME["ALARM_OVER"].opcode, BY_NAME["ALARM_UNDER"].opcode)
_XMPS1000_OPCODES = {*range(0x26), BY_NAME["MAX"].opcode, BY_NAME["MIN"].opcode} - {*_ALARMS}


@dataclass(frozen=True, slots=True)
class _Record:
    """How many operands a dialect's record has, and its codes for their kinds."""

    inputs: int
    address: int
    negated: int
    unused: int
    constant: int
    whole_opcode: bool  # with the data type as its last hex digit


_NARROW = _Record(ROW_INPUTS, 0, 1, 2, 3, whole_opcode=False)
_WIDE = _Record(XMPS1000_ROW_INPUTS, 1, 2, 0, 3, whole_opcode=True)
_NARROW_WORDS = 9 + 2 * ROW_INPUTS


@dataclass(frozen=True)
class MCode:
    blocks: tuple[LogicBlock, ...]
    dialect: Dialect
    binary: bool
    warnings: tuple[Diagnostic, ...] = ()


def require_form(dialect: Dialect, binary: bool) -> None:
    if binary and dialect is Dialect.CURRENT:
        raise refusal(
            "dialect", "the current dialect has no binary form; choose srs or xmps1000, or use text"
        )


def _require_carried(blocks: Sequence[LogicBlock], dialect: Dialect) -> None:
    report = Report()
    wide = dialect is Dialect.XMPS1000
    for block in blocks:
        if dialect is not Dialect.CURRENT and block.rows and (block.conditions or block.interrupt):
            message = (
                f"{block.name} is not called on every scan, which the {dialect} dialect cannot express; "
                "use the current dialect, or put the condition into the rungs"
            )
            report.error("dialect", message, block.place)
        if wide:
            for operation in operations(block.rows):
                instruction, kind = operation.instruction, operation.data_type
                if instruction.opcode not in _XMPS1000_OPCODES or kind.code > DataType.TP.code:
                    message = f"xmps1000 has no {instruction.name} for {kind}; use the current dialect"
                    report.error("dialect", message, operation.place)
            continue
        for row in block.rows:
            if row.opcode & XMPS1000_ONLY or len(row.inputs) > ROW_INPUTS:
                what = f"{INSTRUCTIONS[row.opcode].name} with {len(row.inputs)} inputs"
                report.error("dialect", f"only the xmps1000 dialect has {what}; rewrite the rung", row.place)
    if dialect is not Dialect.CURRENT and (count := sum(len(b.rows) for b in blocks)) > SPECIFIED_ROWS:
        message = f"{count} rows are more than the {SPECIFIED_ROWS} of {dialect}; use the current dialect"
        report.error("dialect", message)
    report.raise_errors()


def _records(rows: Sequence[Row], form: _Record) -> list[int]:
    words: list[int] = []
    for number, row in enumerate(rows, 1):
        kind, enable, outputs = row.data_type.code, row.enable, row.outputs
        opcode = (row.opcode & 0xFF) << 4 | kind if form.whole_opcode else row.opcode
        words += (number, kind, 1 + enable.negated, enable.address.memory) if enable else (number, kind, 0, 0)
        words.append(opcode)
        used = 0
        for operand in row.inputs:
            if operand is None:
                words += (form.unused, 0)
                continue
            used += 1
            if isinstance(operand, Ref):
                words += (form.negated if operand.negated else form.address, operand.address.memory)
            else:
                # A topic's number goes under the code of an address.
                words += (form.address if row.opcode in _MQTT else form.constant, operand.word)
        words += (form.unused, 0) * (form.inputs - len(row.inputs))
        first, second = (*outputs, None, None)[:2]
        words += (used, row.instance, first.memory if first else 0, second.memory if second else 0)
    return words


def mcode_words(blocks: Sequence[LogicBlock], dialect: Dialect = Dialect.CURRENT) -> list[int]:
    """CompileError for whatever the dialect cannot carry."""
    _require_carried(blocks, dialect)
    calls = [block for block in blocks if not block.interrupt]
    rows = [row for block in calls for row in block.rows]
    if dialect is Dialect.SRS:
        rows = as_specified(rows)
    main = [_START, len(rows), *_records(rows, _WIDE if dialect is Dialect.XMPS1000 else _NARROW)]
    if dialect is not Dialect.CURRENT:
        return [*main, _END]
    words = [_CALL_TABLE, len(calls)]
    first = 1
    for number, block in enumerate(calls, 1):
        words += (number, first if block.rows else 0, len(block.rows))
        for contact in block.conditions:
            words += (int(contact.negated), contact.address.memory)
        words += (_NO_CONTACT, 0) * (MAX_CALL_CONDITIONS - len(block.conditions))
        first += len(block.rows)
    words += (*main, _INTERRUPTS)
    for block in blocks:
        if block.interrupt:
            words += (block.interrupt, len(block.rows), *_records(block.rows, _NARROW))
    return [*words, _END]


def mcode_bytes(words: Sequence[int], dialect: Dialect, binary: bool) -> bytes:
    require_form(dialect, binary)
    if not binary:
        return as_lines(words)
    layout = f"<BH{len(words) - 3}IB" if dialect is Dialect.XMPS1000 else f"<{len(words)}I"
    return struct.pack(layout, *words)


def _read_operand(reader: Reader, form: _Record, opcode: int) -> Operand | None:
    kind, value = reader.below(4, "an operand's type"), reader.take()
    if kind == form.unused:
        if not value:
            return None
        reader.odd("a constant is marked as unused, as happens when it is typed as .5 or +5")
        return Literal(value)
    if kind == form.constant or opcode in _MQTT:
        return Literal(value)
    return Ref(reader.as_address(value), kind == form.negated)


def _read_row(reader: Reader, number: int, form: _Record) -> Row:
    reader.expect(number, "the rung number")
    place = reader.place
    kind = reader.below(len(TYPES_BY_CODE), "a data type")
    enabling, address = reader.below(3, "an enable's type"), reader.take()
    enable = Ref(reader.as_address(address), enabling == 2) if enabling else None
    opcode = reader.below(0x1000 if form.whole_opcode else 0x100, "an opcode")
    if form.whole_opcode:
        opcode, digit = divmod(opcode, 16)
        opcode |= XMPS1000_ONLY if opcode in _ALARMS else 0
        if digit != kind or opcode not in _XMPS1000_OPCODES:
            raise reader.damaged("xmps1000 has no such opcode for this data type")
    inputs = [_read_operand(reader, form, opcode) for _ in range(form.inputs)]
    reader.expect(sum(operand is not None for operand in inputs), "the operand count")
    instance = reader.take()
    outputs = (reader.optional_address(), reader.optional_address())
    return Row(opcode, TYPES_BY_CODE[kind], trimmed(inputs), trimmed(outputs), enable, instance, place)


def _read_rows(reader: Reader, count: int, form: _Record) -> tuple[Row, ...]:
    return tuple(_read_row(reader, number, form) for number in range(1, count + 1))


def _read_call(reader: Reader, number: int) -> tuple[LogicBlock, range]:
    """A call, still without its rows, and their numbers."""
    reader.expect(number, "the block number")
    first, count = reader.take(), reader.take()
    contacts = [(reader.below(3, "a call contact's type"), reader.take()) for _ in range(MAX_CALL_CONDITIONS)]
    when = tuple(Ref(reader.as_address(at), kind == 1) for kind, at in contacts if kind != _NO_CONTACT)
    return LogicBlock(f"B{number:02}", (), when, place=reader.place), range(first, first + count)


def _check_calls(reader: Reader, calls: Sequence[tuple[LogicBlock, range]], total: int) -> None:
    """Calls follow each other, but all calls of one block run from its first copy to its last."""
    spans = [span for _, span in calls if span]
    repeated = {span for span, count in Counter(spans).items() if count > 1}
    if not repeated:
        if sum(map(len, spans)) != total:
            raise reader.damaged(f"the rung count should be {sum(map(len, spans))}, not {total}")
        if any(span.stop != end + 1 for span, end in zip(spans, accumulate(map(len, spans)), strict=True)):
            raise reader.damaged("the blocks of the call table do not follow each other")
        return
    inside = all(span.start >= 1 and span.stop <= total + 1 for span in spans)
    if not inside or sum(map(len, spans)) > _MOST_ROWS_IN_A_SCAN or len(set().union(*spans)) != total:
        raise reader.damaged(f"the call table does not fit the {total} rungs")
    for block, span in calls:
        if span in repeated:
            repeated.remove(span)
            what = f"{block.name} is called twice, and each call runs the rungs {span[0]} to {span[-1]}"
            reader.odd(what, block.place)


def _read_current(reader: Reader) -> list[LogicBlock]:
    reader.expect(_CALL_TABLE, "the first value")
    calls = [_read_call(reader, number) for number in range(1, reader.take() + 1)]
    reader.expect(_START, "the start mark")
    total = reader.take()
    _check_calls(reader, calls, total)
    rows = _read_rows(reader, total, _NARROW)
    blocks = [replace(block, rows=rows[span.start - 1 : span.stop - 1]) for block, span in calls]
    reader.expect(_INTERRUPTS, "the mark after the rungs")
    while (number := reader.take()) != _END:
        if number not in _INTERRUPT_BLOCKS:
            raise reader.damaged(f"the end mark should be {_END}, not {number}")
        place = reader.place
        rows = _read_rows(reader, reader.take(), _NARROW)
        blocks.append(LogicBlock(f"IHB{number:02}", rows, interrupt=number, place=place))
    return blocks


def _read_specified(reader: Reader) -> tuple[Dialect, list[LogicBlock]]:
    short = reader.packed and not reader.data.startswith(b"$\0\0\0")
    reader.expect(_START, "the first value of MCode", 1 if short else 4)
    count = reader.take(2 if short else 4)
    wide = short if reader.packed else reader.left > (_NARROW_WORDS + 4) * count + 1
    rows = _read_rows(reader, count, _WIDE if wide else _NARROW)
    rows = rows if wide else from_specified(rows)
    reader.expect(_END, "the end mark", 1 if short else 4)
    return Dialect.XMPS1000 if wide else Dialect.SRS, [LogicBlock("B01", rows)] if rows else []


def decode_mcode(data: bytes, name: str = NAME) -> MCode:
    """Blocks are named B01, B02 and so on. CompileError unless every row is part of an instruction."""
    reader = Reader(data, name)
    if not reader.packed and reader.peek() == _CALL_TABLE:
        dialect, blocks = Dialect.CURRENT, _read_current(reader)
    else:
        dialect, blocks = _read_specified(reader)
    reader.finish()
    for block in blocks:
        for operation in operations(block.rows):
            if operation.data_type not in operation.instruction.types:
                message = f"there is no {operation.instruction.name} for {operation.data_type}"
                raise refusal("bad-code", f"{message}; compile the project again", operation.place)
    return MCode(tuple(blocks), dialect, reader.packed, tuple(reader.oddities))
