"""A project's rows as one Python function, made once for all the machines that hold the same rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import cast

from compiler.model.addresses import Address
from compiler.model.project import Project
from compiler.model.rows import Ref, Row, operations
from compiler.runtime.arithmetic import NAMES
from compiler.runtime.instances import KINDS, Instance, ScanClock
from compiler.runtime.memory import SIZE
from compiler.runtime.operands import Pins, indented, truth
from compiler.runtime.statements import STATEMENTS

# Takes the memory, the instances, the forced offsets, and what puts the forced values back.
Scan = Callable[[bytearray, Sequence[Instance], frozenset[int], Callable[[], None]], None]
# Takes a block's number, that of an operation in it (-1 as the block begins), and whether that has been done.
Note = Callable[[int, int, bool], None]
TracedScan = Callable[[bytearray, Sequence[Instance], frozenset[int], Callable[[], None], Note], None]

# The work of a scan, in rows of bit logic.
_SCAN_COST, _NUMBER_COST, _INSTANCE_COST = 30, 6, 12
_BIT_LOGIC = frozenset({"AND", "OR", "NOT", "SET", "RESET"})


@dataclass(frozen=True)
class _Logic:
    calls: tuple[tuple[tuple[Ref, ...], tuple[Row, ...]], ...]

    def __hash__(self) -> int:
        # Hashing every row would cost each new machine milliseconds.
        return hash(tuple((len(rows), rows[-1:]) for _, rows in self.calls))


class Program:
    """`size` is that of the memory it needs: what each edge saw last lies after the unit's own areas."""

    def __init__(self, logic: _Logic) -> None:
        self.size = SIZE
        self.cost = _SCAN_COST
        self.status_read: set[int] = set()
        self.skipped: dict[str, set[Address]] = {}  # what is not simulated, and the outputs that it leaves
        self._instances: dict[tuple[int, int], tuple[int, type[Instance], int]] = {}
        self._calls = [(conditions, self._simulated(conditions, rows)) for conditions, rows in logic.calls]

    def instances(self, clock: ScanClock) -> list[Instance]:
        return [kind(clock, tick) for _, kind, tick in self._instances.values()]

    @cached_property
    def scan(self) -> Scan:
        return cast(Scan, self._function(forced=False))

    @cached_property
    def forced_scan(self) -> Scan:
        return cast(Scan, self._function(forced=True))

    @cached_property
    def traced_scan(self) -> TracedScan:
        return cast(TracedScan, self._function(forced=True, traced=True))

    def _simulated(self, conditions: Sequence[Ref], rows: Sequence[Row]) -> dict[int, Pins]:
        simulated = {}
        read: list[object] = [*conditions]
        for number, operation in enumerate(operations(rows)):
            instruction = operation.instruction
            family, state = instruction.family, ""
            if family not in STATEMENTS or operation.data_type not in instruction.types:
                self.skipped.setdefault(instruction.name, set()).update(filter(None, operation.outputs))
                continue
            if family in KINDS:
                new = (len(self._instances), KINDS[family], round((instruction.tick or 0) * 1000))
                state = f"s[{self._instances.setdefault((instruction.opcode, operation.instance), new)[0]}]"
            elif family in ("RISING", "FALLING"):
                state = f"m[{self.size}]"
                self.size += 1
            self.cost += _INSTANCE_COST if family in KINDS else 1 if family in _BIT_LOGIC else _NUMBER_COST
            read += (operation.enable, *operation.inputs)
            simulated[number] = Pins(operation, state)
        addresses = (operand.address for operand in read if isinstance(operand, Ref))
        self.status_read.update(address.number for address in addresses if address.area == "S3")
        return simulated

    def _function(self, *, forced: bool, traced: bool = False) -> object:
        body = []
        for block, (conditions, steps) in enumerate(self._calls):
            lines = [f"note({block}, -1, False)"] * traced
            for number, pins in steps.items():
                statements = STATEMENTS[pins.operation.instruction.family](pins)
                if forced:
                    statements.append(f"if not forced.isdisjoint({pins.written()}): hold()")
                lines += [f"note({block}, {number}, False)"] * traced
                lines += _only_if([pins.operation.enable] if pins.operation.enable else [], statements)
                lines += [f"note({block}, {number}, True)"] * traced
            body += _only_if(conditions, lines)
        names = dict(NAMES)
        source = "\n".join(["def scan(m, s, forced, hold, note=None):", *indented(body)])
        exec(compile(source, "<MCode>", "exec"), names)
        return names["scan"]


def _only_if(conditions: Sequence[Ref], lines: list[str]) -> list[str]:
    return [f"if {' and '.join(map(truth, conditions))}:", *indented(lines)] if conditions else lines


_program = lru_cache(maxsize=32)(Program)


def program_of(project: Project) -> Program:
    """Neither model runs interrupt blocks."""
    return _program(_Logic(tuple((b.conditions, b.rows) for b in project.blocks if not b.interrupt)))
