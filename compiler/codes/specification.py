"""Where the rows of the May 2023 specification, the srs dialect, differ from those of the vendor's tool."""

from collections.abc import Sequence
from dataclasses import replace

from compiler.model.diagnostics import refusal
from compiler.model.instructions import BY_NAME, INSTRUCTIONS, TWO_INPUT_RTON_NUMBERS
from compiler.model.rows import Row

_SCALE, _SWAP = (
    BY_NAME["SCALE"].opcode,
    BY_NAME["SWAP_CDAB"].opcode,
)  # the specification scales with the second
_MINUTE_TIMER = BY_NAME["RTON1MIN"].opcode
SPECIFIED_OPCODES = frozenset({*range(0x0E), *range(0x10, 0x26), _SCALE, *TWO_INPUT_RTON_NUMBERS})


def _timer_numbers(rows: Sequence[Row], opcode: int, numbers: range) -> dict[int, int]:
    """New numbers for the retentive timers of one time base, unless all are in its range already."""
    timers = [row for row in rows if row.opcode == opcode]
    taken = {row.instance for row in rows if row.opcode == _MINUTE_TIMER}
    if all(row.instance in numbers and row.instance not in taken for row in timers):
        return {}
    # The two-input form has had the specification's numbers all along.
    new = {row.instance: row.instance for row in timers if len(row.inputs) == 2 and row.instance in numbers}
    new = {number: number for number in new if number not in taken}
    free = (number for number in numbers if number not in taken and number not in new.values())
    for row in timers:
        if row.instance not in new:
            if (number := next(free, None)) is None:
                message = (
                    f"srs has only T{numbers[0]} to T{numbers[-1]} for {INSTRUCTIONS[opcode].name}, and they "
                    "are used up; use the current dialect"
                )
                raise refusal("dialect", message, row.place)
            new[row.instance] = number
    return new


def as_specified(rows: Sequence[Row]) -> list[Row]:
    """With the specification's opcodes and timer numbers. CompileError where it would mean something else."""
    numbers = {opcode: _timer_numbers(rows, opcode, span) for opcode, span in TWO_INPUT_RTON_NUMBERS.items()}
    result = []
    for row in rows:
        if row.opcode == _SWAP:
            message = "in srs the opcode of SWAP_CDAB, 0x26, means scaling; use the current dialect"
            raise refusal("dialect", message, row.place)
        if row.opcode == _SCALE:
            result.append(replace(row, opcode=_SWAP))
        elif new := numbers.get(row.opcode):
            result.append(replace(row, instance=new[row.instance]))
        else:
            result.append(row)
    return result


def from_specified(rows: Sequence[Row]) -> tuple[Row, ...]:
    """Stored images may hold a swap under 0x26. It has one input, and a row of SCALE has more."""
    return tuple(replace(r, opcode=_SCALE) if r.opcode == _SWAP and len(r.inputs) > 1 else r for r in rows)
