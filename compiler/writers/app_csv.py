"""App.csv as the vendor's tool writes it."""

from collections.abc import Iterator
from decimal import Decimal

from compiler.model.addresses import DataType
from compiler.model.diagnostics import refusal
from compiler.model.instructions import ROW_INPUTS, XMPS1000_ONLY
from compiler.model.project import Project
from compiler.model.rows import Literal, Operand, Operation, Row, operation_at
from compiler.readers.vendor_csv.app import COLUMNS

_CONTACTS_AND_COILS = ("AND", "OR", "MOV", "RISING", "FALLING", "SET", "RESET")
_MQTT_FILLER = {
    "PUBLISH": ("PUB.Topic", "PUB.Payload", "PUB.Qos", "PUB.RetainFlag"),
    "SUBSCRIBE": ("SUB.Topic", "SUB.Qos", "", ""),
}
_ON_BOARD, _REMOTE, _MEMORY, _EXPANSION = "00", "01", "02", "03"


def app_lines(project: Project) -> Iterator[str]:
    """The blocks' names must be fit for a cell."""
    yield ",".join(COLUMNS)
    writer = _RowWriter(project)
    line = 0
    for position, block in enumerate((block for block in project.blocks if block.rows), 1):
        window = f"IHB{block.interrupt:02}" if block.interrupt else f"B{position:02}"
        index = 0
        while index < len(block.rows):
            operation = operation_at(block.rows, index)
            for part in range(operation.instruction.row_count):
                line += 1
                cells = writer.cells(operation, block.rows[index], part)
                yield ",".join((str(line), *cells, "", "" if index else window, block.name))
                index += 1


class _RowWriter:
    def __init__(self, project: Project) -> None:
        settings = project.settings
        sides = (
            (_ON_BOARD, (settings.on_board,)),
            (_REMOTE, settings.remotes),
            (_EXPANSION, settings.expansions),
        )
        self._output_types = {
            channel.address: code
            for code, modules in sides
            for module in modules
            for channel in module.channels
        }
        self._mqtt_counts = dict.fromkeys(_MQTT_FILLER, 0)

    def cells(self, operation: Operation, row: Row, part: int) -> list[str]:
        """From T/C Name to Input4. `part` counts the rows of one instruction."""
        instruction = operation.instruction
        if row.opcode & XMPS1000_ONLY or len(row.inputs) > ROW_INPUTS:
            message = f"this {instruction.name} exists only in the xmps1000 dialect; App.csv cannot hold it"
            raise refusal("not-convertible", message, row.place)
        if instruction.family == "MQTT":
            return self._mqtt_cells(operation)
        is_ladder = (
            instruction.name in _CONTACTS_AND_COILS and row.data_type is DataType.BOOL and not row.enable
        )
        unused = "-" if is_ladder else ""
        output_type = _ON_BOARD if is_ladder else self._output_type(operation)
        data_type = f"{row.data_type.code:0{1 if instruction.family == 'CONVERT' else 4}X}"
        if part and instruction.name == "PID":
            output_type = data_type = "0"
        pins = instruction.layout[part].inputs if instruction.layout else range(ROW_INPUTS)
        if instruction.family == "RTON" and len(row.inputs) == 2:
            pins = (0, 2)
        inputs = [_operand(operand, operation, pin) for operand, pin in zip(row.inputs, pins, strict=False)]
        outputs = [str(address or "") for address in row.outputs]
        if instruction.name == "SCALE" and not part:
            outputs[:1] = ["-"]
        return [
            f"{instruction.prefix}{row.instance}" if instruction.prefix and not part else "-",
            output_type,
            data_type,
            str(row.enable or "-"),
            *_filled(outputs, 2, unused),
            f"{row.opcode:03X}{row.data_type.code:X}",
            *_filled(inputs, ROW_INPUTS, unused),
        ]

    def _output_type(self, operation: Operation) -> str:
        target = operation.outputs[0]
        return self._output_types.get(target, _MEMORY) if target else _MEMORY

    def _mqtt_cells(self, operation: Operation) -> list[str]:
        instruction, topic = operation.instruction, operation.inputs[0]
        if not isinstance(topic, Literal):
            raise refusal(
                "not-convertible", f"the topic of {instruction.name} must be a number", operation.place
            )
        self._mqtt_counts[instruction.name] += 1
        return [
            f"{instruction.prefix}{self._mqtt_counts[instruction.name]}",
            self._output_type(operation),
            "0002",
            str(operation.enable or "-"),
            str(operation.outputs[0] or ""),
            str(topic.word),
            f"{instruction.opcode:03X}2",
            *_MQTT_FILLER[instruction.name],
        ]


def _filled(cells: list[str], count: int, unused: str) -> list[str]:
    return [cell or unused for cell in cells] + [unused] * (count - len(cells))


def decimal_text(value: float) -> str:
    """Never with an exponent, which the vendor's tool does not write."""
    return format(Decimal(repr(value)), "f") if isinstance(value, float) else str(int(value))


def _operand(operand: Operand | None, operation: Operation, pin: int) -> str:
    if not isinstance(operand, Literal):
        return str(operand or "")
    instruction = operation.instruction
    if instruction.family in ("PID", "CONVERT", "PLSV"):
        return str(operand.word)  # the tool writes these already encoded
    return decimal_text(operand.value(instruction.constant_type(pin, operation.data_type)))
