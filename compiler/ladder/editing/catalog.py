"""The compiler's tables, for the editor's palette, help and forms."""

from dataclasses import asdict
from typing import Any

from compiler.ladder.editing.rungs import gives_bit
from compiler.model.addresses import BANKS, TAG_TYPES
from compiler.model.instructions import BY_NAME, GROUPS, Instruction
from compiler.model.limits import LIMITS, MOST_MODBUS_ENTRIES
from compiler.model.modules import EXPANSION_KINDS, MAX_EXPANSIONS, MODES, MODULE_KINDS
from compiler.model.project import MAX_CALL_CONDITIONS
from compiler.model.rungs import KEYWORDS
from compiler.model.settings import (
    BAUD_RATES,
    FUNCTIONS,
    PARITIES,
    SERVER_TABLES,
    Model,
    default_settings,
)
from compiler.model.status import STATUS_WORDS


def _instruction(instruction: Instruction) -> dict[str, Any]:
    tick = f" A tick is {instruction.tick:g} s." if instruction.tick else ""
    only = instruction.types[0] if len(instruction.types) == 1 else None
    inputs, outputs = (
        [{"name": pin.name, "type": pin.type or only, "optional": pin.optional} for pin in side]
        for side in (instruction.inputs, instruction.outputs)
    )
    return {
        "name": instruction.name,
        "group": instruction.group,
        "help": instruction.help + tick,
        "types": [] if only else instruction.types,
        "inputs": inputs,
        "outputs": outputs,
        "gives_bit": gives_bit(instruction),
        "prefix": instruction.prefix if instruction.numbers else "",
    }


def catalog() -> dict[str, Any]:
    usual = default_settings(Model.XM14DT)
    instructions = sorted(BY_NAME.values(), key=lambda one: (GROUPS.index(one.group), one.name != "MOV"))
    return {
        "instructions": [_instruction(one) for one in instructions],
        "keywords": sorted(KEYWORDS),
        "types": {kind.value: kind.size for kind in TAG_TYPES},
        "banks": [{"area": b.area, "first": b.first, "last": b.last} for b in BANKS if not b.dotted],
        "status": [
            {"name": w.name, "address": str(w.address), "type": w.type} for w in STATUS_WORDS.values()
        ],
        "models": list(Model),
        "expansions": [kind.name for kind in EXPANSION_KINDS],
        "remotes": [kind.name for kind in MODULE_KINDS.values() if kind.remote],
        "modes": MODES,
        "limits": LIMITS,
        "most": {**MOST_MODBUS_ENTRIES, "expansion": MAX_EXPANSIONS, "conditions": MAX_CALL_CONDITIONS},
        "choices": {
            "baud": BAUD_RATES,
            "parity": PARITIES,
            "function": FUNCTIONS,
            "table": list(SERVER_TABLES.values()),
        },
        "defaults": {
            "network": {**asdict(usual.network), "port": usual.ethernet_port},
            "serial": asdict(usual.serial),
            "task": asdict(usual.task),
        },
    }
