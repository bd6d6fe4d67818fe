"""A Duemmegi MCP 4: its RAM words over Modbus TCP, and FXP-XT's identification on the same port.

Written from the manual's tables and not from the driver's, so that the two cannot share a slip. Where the
manual is silent on a bad request, this unit answers with the exception that Modbus prescribes.
"""

import re
import time
from collections.abc import Sequence

from gateway.simulator.modbus.functions import COILS, DISCRETE_INPUTS, data_functions
from gateway.simulator.modbus.server import ILLEGAL_ADDRESS, ILLEGAL_VALUE, ExceptionReply, ModbusServer
from gateway.simulator.modbus.unit import ModbusUnit, Number

_WORDS = 30144
_OUTPUTS = 512
_CLOCK = range(1920, 1927)
_COUNT, _DELETE, _POINTER = 1928, 1929, 1930
_EVENTS, _RING = 8192, 2048
_ANALOG_COUNT, _ANALOG_DELETE, _ANALOG_POINTER = 1931, 1932, 1933
_ANALOG, _ANALOG_RING = 20480, 1024
_CONFIGURATION = {"input": 29696, "output": 29824}
_DIAGNOSTIC_BYTES = {"input": 0xEA00, "output": 0xEA80}
_FAILED, _DUPLICATE = 0x1F, 0x20  # a failed module has missed every reply, too


class _Server(ModbusServer):
    identity = b""

    def answer_other_protocol(self, received: bytes) -> bytes | None:
        if len(received) != 7 or received[1:5] != b"\x70\x02ID" or _signed(received[:5]) != received:
            return None
        if received[0] != 0 and received[0] not in self.devices:
            return b""
        return _signed(bytes((received[0], 0x70, len(self.identity))) + self.identity)


def _signed(body: bytes) -> bytes:
    return body + (~sum(body) & 0xFFFF).to_bytes(2, "big")


class SimMcp4(ModbusUnit):
    def __init__(
        self,
        host: str = "127.0.0.1",
        port: int = 0,
        *,
        device_id: int = 1,
        program_id: str = "Simulated MCP 4",
        max_words: int = 25,
        address_offset: int = 0,  # 1 under the option MODBUS-
        byte_pointers: bool = False,
    ) -> None:
        functions = data_functions(self._read, self._write)
        del functions[15]
        server = _Server(functions, host, port, device_id)
        self._server = server
        self.load_program(program_id)
        server.max_connections = 8
        super().__init__(server)
        self.words = [0] * _WORDS
        self._max_words = max_words
        self._offset = address_offset
        self._pointer_scale = 2 if byte_pointers else 1
        self._oldest = self._oldest_analog = 0
        self.set("V2010", True)
        for unused_link in (2011, 2012, 2018, *range(2021, 2028)):
            self.set(f"V{unused_link}", True)
        self.follow("V2003", lambda: time.monotonic() % 1 < 0.5)
        self.follow("V2014", lambda: 6 <= self.wall_clock.hour < 18)

    def set(self, point: str, value: Number) -> None:
        word, bit = _place(point)
        if bit is None:
            self.words[word] = int(value) & 0xFFFF
        else:
            self.words[word] = self.words[word] & ~(1 << bit) | bool(value) << bit

    def get(self, point: str) -> int:
        word, bit = _place(point)
        return self.words[word] if bit is None else self.words[word] >> bit & 1

    def load_program(self, program_id: str) -> None:
        self._server.identity = bytes((1, 2, 1, 0)) + program_id.encode("ascii")[:63].ljust(64, b"\0")

    def configure_module(
        self, module: int, side: str = "input", *, type: int = 1, channels: int = 1, fault_point: int = 0
    ) -> None:
        group, bit = divmod(fault_point + 15, 16) if fault_point else (0, 0)
        high, low = divmod((channels - 1) * 16384 + type * 2048 + bit * 128 + group, 256)
        self.words[_CONFIGURATION[side] + module] = low * 256 + high

    def log_analog(self, module: int, value: int, channel: int = 1) -> None:
        """A full log overwrites its oldest, as LOGC does."""
        if self.words[_ANALOG_COUNT] == _ANALOG_RING:
            self._drop_analog(1)
            self.set("V2009", True)
        now = self.wall_clock
        at = _ANALOG + 4 * ((self._oldest_analog + self.words[_ANALOG_COUNT]) % _ANALOG_RING)
        record = (
            module,
            *divmod(value, 256),
            now.hour,
            now.minute,
            64 * (channel - 1) + now.second,
            now.day,
            now.month,
        )
        self.words[at : at + 4] = [record[n] << 8 | record[n + 1] for n in range(0, 8, 2)]
        self.words[_ANALOG_COUNT] += 1

    def _drop_analog(self, count: int) -> None:
        count = min(count, self.words[_ANALOG_COUNT])
        self._oldest_analog = (self._oldest_analog + count) % _ANALOG_RING
        self.words[_ANALOG_COUNT] -= count

    def fail_module(self, module: int, side: str = "input", failed: bool = True) -> None:
        self._diagnose(side, module, _FAILED, failed)
        self.set("V2001", any(word & 0x1010 for word in self.words[0xEA00 // 2 : 0xEB00 // 2]))
        self.log(module, failed << 7 | 0x40)

    def duplicate_module(self, module: int, side: str = "input", duplicate: bool = True) -> None:
        self._diagnose(side, module, _DUPLICATE, duplicate)

    def fail_bus(self, failed: bool = True) -> None:
        self.set("V2002", failed)
        self.log(0, failed << 7 | 0x40)

    def log_virtual(self, number: int, state: bool) -> None:
        """Change a virtual point that the program records."""
        self.set(f"V{number}", state)
        self.log(0x80 | (number + 15) // 16, state << 7 | (number - 1) % 16)

    def log(self, first: int, second: int) -> None:
        """Record an event from its first two bytes. A full log overwrites its oldest, as EVENTC does."""
        if self.words[_COUNT] == _RING:
            self._drop_events(1)
            self.set("V2008", True)
        now, at = self.wall_clock, _EVENTS + 4 * ((self._oldest + self.words[_COUNT]) % _RING)
        pairs = (first, second), (now.hour, now.minute), (now.second, now.day), (now.month, 0)
        self.words[at : at + 4] = [high << 8 | low for high, low in pairs]
        self.words[_COUNT] += 1

    def _drop_events(self, count: int) -> None:
        count = min(count, self.words[_COUNT])
        self._oldest = (self._oldest + count) % _RING
        self.words[_COUNT] -= count

    def _diagnose(self, side: str, module: int, bits: int, on: bool) -> None:
        word, odd = divmod(_DIAGNOSTIC_BYTES[side] + module, 2)
        mask = bits if odd else bits << 8
        self.words[word] = self.words[word] | mask if on else self.words[word] & ~mask

    def _refresh(self) -> None:
        now = self.wall_clock
        fields = now.hour, now.minute, now.second, now.isoweekday(), now.day, now.month, now.year % 100
        self.words[_CLOCK.start : _CLOCK.stop] = [field // 10 * 16 + field % 10 for field in fields]
        self.words[_POINTER] = (_EVENTS + 4 * self._oldest) * self._pointer_scale
        self.words[_ANALOG_POINTER] = (_ANALOG + 4 * self._oldest_analog) * self._pointer_scale

    def _read(self, table: int, start: int, count: int) -> Sequence[int]:
        if table in (COILS, DISCRETE_INPUTS):
            if start % 16 or start + count > 8192:
                raise ExceptionReply(ILLEGAL_ADDRESS)
            base = _OUTPUTS if table == COILS else 0
            return [self.words[base + bit // 16] >> bit % 16 & 1 for bit in range(start, start + count)]
        start -= self._offset
        if count > self._max_words:
            raise ExceptionReply(ILLEGAL_VALUE)
        if start < 1 or start + count > _WORDS:
            raise ExceptionReply(ILLEGAL_ADDRESS)
        self._refresh()
        return self.words[start : start + count]

    def _write(self, table: int, start: int, values: Sequence[int]) -> None:
        if table == COILS:
            output = f"O{start // 64 + 1}:{start % 64 // 16 + 1}.{start % 16 + 1}"
            try:
                self.set(f"V{start - 16383}" if start >= 16384 else output, values[0])
            except KeyError:
                raise ExceptionReply(ILLEGAL_ADDRESS) from None
            return
        written = dict(enumerate(values, start - self._offset))
        if min(written) < 0 or max(written) >= _WORDS:
            raise ExceptionReply(ILLEGAL_ADDRESS)
        self._refresh()
        self._drop_events(written.pop(_DELETE, 0))
        self._drop_analog(written.pop(_ANALOG_DELETE, 0))
        written.pop(_COUNT, None)
        written.pop(_ANALOG_COUNT, None)
        for word, value in written.items():
            self.words[word] = value
        if any(word in written for word in _CLOCK):
            try:
                hour, minute, second, _, day, month, year = (int(f"{self.words[word]:x}") for word in _CLOCK)
                self._set_wall_clock(year, month, day, hour, minute, second)
            except ValueError:
                raise ExceptionReply(ILLEGAL_VALUE) from None


def _place(point: str) -> tuple[int, int | None]:
    """The word, and the bit unless the point is the whole of it."""
    if match := re.fullmatch(r"([IO])(\d+)(?::([1-4]))?(?:\.(\d+))?", point):
        module, channel, bit = int(match[2]), int(match[3] or 1), match[4] and int(match[4])
        if 1 <= module <= 127 and (bit is None or 1 <= int(bit) <= 16):
            word = (_OUTPUTS if match[1] == "O" else 0) + 128 * (channel - 1) + module
            return word, None if bit is None else int(bit) - 1
    elif match := re.fullmatch(r"([VRCT])(\d+)", point):
        kind, n = match[1], int(match[2])
        if kind == "V" and 1 <= n <= 2032:
            return 1153 + (n - 1) // 16, (n - 1) % 16
        if kind in "RC" and n < 1024:
            return (2048 if kind == "R" else 3072) + n, None
        if kind == "T" and n < 512:
            return 4096 + 4 * n, None
    raise KeyError(point)
