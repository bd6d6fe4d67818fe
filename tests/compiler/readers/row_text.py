"""Rows as short lines, for comparing with the references' tables."""

from compiler.model.rows import Literal, operations


def row_texts(rows):
    """`[enable ?] outputs = NAME[.TYPE][#instance] inputs`, one line for each instruction."""
    lines = []
    for operation in operations(rows):
        instruction = operation.instruction
        inputs = [
            operand.value(instruction.constant_type(pin, operation.data_type))
            if isinstance(operand, Literal)
            else operand or "_"
            for pin, operand in enumerate(operation.inputs)
        ]
        name = instruction.name
        name += (
            f".{operation.data_type}" if len(instruction.types) > 1 and operation.data_type != "BOOL" else ""
        )
        name += f"#{operation.instance}" if instruction.numbers else ""
        outputs = " ".join(str(output or "_") for output in operation.outputs).rstrip("_ ")
        enable = f"{operation.enable} ? " if operation.enable else ""
        lines.append(f"{enable}{outputs} = {name} {' '.join(map(str, inputs)).rstrip('_ ')}")
    return lines
