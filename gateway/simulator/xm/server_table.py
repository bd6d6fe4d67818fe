"""The Modbus server table of the program that a unit holds."""

from collections.abc import Iterator, Sequence

from compiler.model.addresses import MEMORY_END, MEMORY_START, DataType
from compiler.model.settings import ServerMapping
from gateway.simulator.modbus.functions import DISCRETE_INPUTS
from gateway.simulator.modbus.server import ILLEGAL_ADDRESS, ExceptionReply
from gateway.simulator.xm.controller import Controller
from gateway.simulator.xm.processor import Processor

_MEMORY_BYTES = MEMORY_END - MEMORY_START


class ServerTable:
    """Every mapping is served on the unit's one Modbus port, whichever port it names."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller

    def read(self, table: int, start: int, count: int) -> list[int]:
        processor = self._controller.processor
        memory = processor.machine.memory
        values = []
        for offset, bit in self._cells(processor, table, start, count):
            word = memory[offset] | memory[offset + 1] << 8 if bit is None else memory[offset] >> bit & 1
            values.append(word)
        return values

    def write(self, table: int, start: int, values: Sequence[int]) -> None:
        processor = self._controller.processor
        memory = processor.machine.memory
        cells = list(self._cells(processor, table, start, len(values)))  # all, or nothing
        self._controller.note_write(f"{start}={','.join(map(str, values))}")
        if self._controller.quirks.modbus_ignores_writes:
            return
        for (offset, bit), value in zip(cells, values, strict=True):
            if bit is None:
                memory[offset : offset + 2] = value.to_bytes(2, "little")
            else:
                memory[offset] = memory[offset] & ~(1 << bit) | value << bit
        for address, (forced, kind) in self._controller.forces.items():
            processor.machine.force(address, forced, kind)

    def _cells(
        self, processor: Processor, table: int, start: int, count: int
    ) -> Iterator[tuple[int, int | None]]:
        """For each coil or register, its offset in memory and its bit, which is None for a whole word."""
        mappings = [mapping for mapping in processor.project.modbus_server if mapping.table == table]
        end = start + count
        while start < end:
            mapping = next((one for one in mappings if one.start <= start < one.start + one.length), None)
            if mapping is None:
                raise ExceptionReply(ILLEGAL_ADDRESS)
            base, bit = mapping.address.location
            swapped = self._controller.quirks.modbus_high_word_first and _is_wide(processor, mapping)
            for index in range(start - mapping.start, min(end - mapping.start, mapping.length)):
                if bit is not None and table <= DISCRETE_INPUTS:
                    cell: tuple[int, int | None] = base + (bit + index) // 8, (bit + index) % 8
                else:
                    cell = base + 2 * (index ^ swapped), None
                if cell[0] + (cell[1] is None) >= _MEMORY_BYTES:
                    raise ExceptionReply(ILLEGAL_ADDRESS)
                yield cell
            start = mapping.start + mapping.length


def _is_wide(processor: Processor, mapping: ServerMapping) -> bool:
    kind = processor.type_at(mapping.address)
    return kind is not DataType.STRING and kind.size == 4
