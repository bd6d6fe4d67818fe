"""The standard data functions (1-6, 15, 16), as handlers over a unit's own reading and writing."""

import struct
from collections.abc import Callable, Sequence
from functools import partial

from gateway.simulator.modbus.server import ILLEGAL_ADDRESS, ILLEGAL_VALUE, ExceptionReply, Handler

# A table goes by the function code that reads it.
COILS, DISCRETE_INPUTS, HOLDING_REGISTERS, INPUT_REGISTERS = 1, 2, 3, 4

# Both may raise ExceptionReply. A bit is 0 or 1; a register is 0 to 65535.
Read = Callable[[int, int, int], Sequence[int]]  # table, start, count
Write = Callable[[int, int, Sequence[int]], None]  # table, start, values

_PAIR = struct.Struct(">HH")


def data_functions(read: Read, write: Write) -> dict[int, Handler]:
    return {
        1: partial(_read_bits, read, COILS),
        2: partial(_read_bits, read, DISCRETE_INPUTS),
        3: partial(_read_registers, read, HOLDING_REGISTERS),
        4: partial(_read_registers, read, INPUT_REGISTERS),
        5: partial(_write_coil, write),
        6: partial(_write_register, write),
        15: partial(_write_coils, write),
        16: partial(_write_registers, write),
    }


def _span(data: bytes, limit: int) -> tuple[int, int]:
    start, count = _PAIR.unpack(data)
    if not 1 <= count <= limit:
        raise ExceptionReply(ILLEGAL_VALUE)
    if start + count > 0x10000:
        raise ExceptionReply(ILLEGAL_ADDRESS)
    return start, count


def _read_bits(read: Read, table: int, data: bytes) -> bytes:
    start, count = _span(data, 2000)
    size = (count + 7) // 8
    packed = sum(1 << index for index, bit in enumerate(read(table, start, count)) if bit)
    return bytes((size,)) + packed.to_bytes(size, "little")


def _read_registers(read: Read, table: int, data: bytes) -> bytes:
    start, count = _span(data, 125)
    return struct.pack(f">B{count}H", 2 * count, *read(table, start, count))


def _write_coil(write: Write, data: bytes) -> bytes:
    address, value = _PAIR.unpack(data)
    if value not in (0x0000, 0xFF00):
        raise ExceptionReply(ILLEGAL_VALUE)
    write(COILS, address, [int(value != 0)])
    return data


def _write_register(write: Write, data: bytes) -> bytes:
    address, value = _PAIR.unpack(data)
    write(HOLDING_REGISTERS, address, [value])
    return data


def _payload(data: bytes, size: int) -> bytes:
    if len(data) != 5 + size or data[4] != size:
        raise ExceptionReply(ILLEGAL_VALUE)
    return data[5:]


def _write_coils(write: Write, data: bytes) -> bytes:
    start, count = _span(data[:4], 1968)
    packed = int.from_bytes(_payload(data, (count + 7) // 8), "little")
    write(COILS, start, [packed >> index & 1 for index in range(count)])
    return data[:4]


def _write_registers(write: Write, data: bytes) -> bytes:
    start, count = _span(data[:4], 123)
    write(HOLDING_REGISTERS, start, struct.unpack(f">{count}H", _payload(data, 2 * count)))
    return data[:4]
