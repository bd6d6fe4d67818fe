"""What a compiled file holds, as plain data."""

import hashlib
from dataclasses import asdict
from typing import Any

from compiler.codes.ccode import decode_ccode, is_ccode
from compiler.codes.mcode import decode_mcode
from compiler.codes.mqtt import is_configured
from compiler.model.descriptions import call_text, settings_texts, value_text
from compiler.model.diagnostics import Place, Report, refusal
from compiler.model.project import Project
from compiler.model.rows import Literal, Operation, operations, trimmed
from compiler.readers.compiled import read_code_file, read_mqtt_file
from compiler.readers.roles import Role, role_of

_CODE_ROLES = (Role.MCODE, Role.CCODE)


def _instruction(operation: Operation, row: int) -> dict[str, Any]:
    instruction, kind = operation.instruction, operation.data_type
    inputs = [
        value_text(operand.value(instruction.constant_type(index, kind)))
        if isinstance(operand, Literal)
        else operand and str(operand)
        for index, operand in enumerate(trimmed(operation.inputs))
    ]
    return {
        "row": row,
        "instruction": instruction.name,
        "opcode": instruction.opcode & 0xFF,
        "type": kind,
        "enable": operation.enable and str(operation.enable),
        "instance": f"{instruction.prefix}{operation.instance}" if instruction.numbers else None,
        "inputs": inputs,
        "outputs": [output and str(output) for output in trimmed(operation.outputs)],
    }


def _mcode(name: str, data: bytes) -> dict[str, Any]:
    code = decode_mcode(data, name)
    # The calls of a block that is called twice share their rows.
    held = dict.fromkeys(id(row) for block in code.blocks for row in block.rows)
    numbers = {row: number for number, row in enumerate(held, 1)}
    blocks = []
    for block in code.blocks:
        steps, index = [], 0
        for operation in operations(block.rows):
            steps.append(_instruction(operation, numbers[id(block.rows[index])]))
            index += operation.instruction.row_count
        conditions = list(map(str, block.conditions))
        blocks.append(
            {
                "name": block.name,
                "call": call_text(block, str),
                "conditions": conditions,
                "instructions": steps,
            }
        )
    return {
        "kind": "mcode",
        "dialect": code.dialect,
        "binary": code.binary,
        "rows": len(held),
        "blocks": blocks,
        "warnings": [warning.as_dict() for warning in code.warnings],
    }


def _ccode(name: str, data: bytes) -> dict[str, Any]:
    code = decode_ccode(data, name)
    return {
        "kind": "ccode",
        "dialect": code.dialect,
        "binary": code.binary,
        "layout": "early" if code.early else None,
        "checksum": code.checksum,
        "model": code.model,
        "network": asdict(code.network),
        "settings": settings_texts(Project("", code.settings), str),
        "tags": [
            {
                "address": str(tag.address),
                "type": tag.type,
                "initial": tag.initial,
                "slot": tag.slot and str(tag.slot),
            }
            for tag in code.tags
        ],
        "warnings": [warning.as_dict() for warning in code.warnings],
    }


def describe_file(name: str, data: bytes, *, alone: bool = True) -> dict[str, Any] | None:
    """Unless the file stands alone, its name must show that it is compiled; else None."""
    role = role_of(name)
    head = {"file": name, "bytes": len(data), "sha256": hashlib.sha256(data).hexdigest()}
    if role is Role.MQTT:  # its values are secret
        return {**head, "kind": "mqtt", "configured": is_configured(read_mqtt_file(name, data, Report()))}
    if role not in _CODE_ROLES and not alone:
        return None
    if role not in (*_CODE_ROLES, None):
        raise refusal("bad-code", "this is a source, not MCode or CCode; try `xmgw listing`", Place(name))
    data = read_code_file(name, data, Report())
    return head | (_ccode if is_ccode(data) else _mcode)(name, data)
