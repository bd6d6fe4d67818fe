"""The MCP 4's own encodings: FXP-XT's identification, the modules' words and the logs' records."""

from collections.abc import Iterator

from gateway.devices.protocols import Fault, Scalar, Severity

EVENT_WORDS = range(8192, 16384, 4)  # where each record of the ring starts
ANALOG_WORDS = range(20480, 24576, 4)

_IDENTIFY = 0x70
_IDENTITY_SIZE = 68
_MODULE_TYPES = {
    1: "first generation, 8 bit",
    2: "first generation, 16 bit",
    3: "second generation, one channel",
    4: "second generation, several channels",
}
_FAILED, _DUPLICATE = 0x10, 0x20


def _checksum(body: bytes) -> bytes:
    return (0xFFFF - (sum(body) & 0xFFFF)).to_bytes(2, "big")


def identify_request() -> bytes:
    body = bytes((0, _IDENTIFY, 2)) + b"ID"  # any node accepts address 0
    return body + _checksum(body)


def frame_size(received: bytes) -> int:
    """The length of the FXP-XT frame that begins so, as far as it can be told yet."""
    return 5 + received[2] if len(received) >= 3 else 5


def decode_identity(frame: bytes) -> dict[str, Scalar]:
    """Raises ValueError."""
    if len(frame) != frame_size(frame) or frame[-2:] != _checksum(frame[:-2]):
        raise ValueError("the reply to the identification is no sound FXP-XT frame")
    data = frame[3:-2]
    if frame[1] != _IDENTIFY or len(data) != _IDENTITY_SIZE:
        raise ValueError(f"the identification was answered with code {frame[1]:02X} and {len(data)} bytes")
    text = data[4:].partition(b"\0")[0].rstrip(b"\xff").decode("ascii", "replace")
    return {
        "firmware": f"{data[0]}.{data[1]}",
        "second_firmware": f"{data[2]}.{data[3]}",
        "program_id": "".join(letter if letter.isprintable() else "\ufffd" for letter in text).strip(),
    }


def module_faults(diagnostics: bytes) -> Iterator[Fault]:
    """From one byte for each input module, then one for each output module."""
    for index, byte in enumerate(diagnostics):
        side, module = "output" if index >= 128 else "input", index % 128
        code, name = f"{side}_module_{module}", f"{side} module {module}"
        if module and byte & _FAILED:
            advice = "Check the module's supply and bus wiring."
            yield Fault(f"{code}_failed", Severity.FAULT, f"{name} does not answer", advice)
        if module and byte & _DUPLICATE:
            advice = "Give one of the modules another address."
            yield Fault(f"{code}_duplicate", Severity.FAULT, f"{name}: two modules have this address", advice)


def configured_modules(configuration: bytes, diagnostics: bytes) -> Iterator[dict[str, Scalar]]:
    """From one word, low byte first, and one byte for each input module and then each output module."""
    for index, health in enumerate(diagnostics):
        word = int.from_bytes(configuration[2 * index : 2 * index + 2], "little")
        type, point, group = word >> 11 & 7, word >> 7 & 15, word & 0x7F
        if type and index % 128:
            yield {
                "side": "output" if index >= 128 else "input",
                "address": index % 128,
                "type": _MODULE_TYPES.get(type, f"type {type}"),
                "channels": (word >> 14) + 1,
                "fault_point": f"V{16 * (group - 1) + point + 1}" if group else "",
                "state": "failed" if health & _FAILED else "duplicate" if health & _DUPLICATE else "ok",
            }


def record_at(pointer: int, records: range, log: str) -> int:
    """The record's place in the ring. The manual leaves open whether it points at a word or a byte."""
    for word in (pointer, pointer / 2):
        if word in records:
            return records.index(int(word))
    raise ValueError(f"{log}'s pointer, {pointer}, is not at a record")


def oldest_event(pointer: int) -> int:
    return record_at(pointer, EVENT_WORDS, "the event log")


def decode_event(record: bytes) -> dict[str, Scalar]:
    """A record has no year, so its time is given as written."""
    first, second, hour, minute, seconds, day, month, _ = record
    address, state, point = first & 0x7F, bool(second & 0x80), (second & 0x0F) + 1
    if second & 0x40:
        kind, source = ("module", f"module {address}") if address else ("bus", "bus")
        change = "failed" if state else "recovered"
    else:
        kind = "virtual" if first & 0x80 else "point"
        channel = (second >> 4 & 3) + 1
        source = f"V{16 * (address - 1) + point}" if first & 0x80 else f"{address}:{channel}.{point}"
        change = "on" if state else "off"
    return {
        "time": f"{month:02}-{day:02} {hour:02}:{minute:02}:{seconds:02}",
        "kind": kind,
        "source": source,
        "state": state,
        "message": f"{source} {change}",
        "raw": record.hex(),
    }


def decode_analog(record: bytes) -> dict[str, Scalar]:
    """The value is given unsigned, for the manual does not say how a register is logged."""
    address, high, low, hour, minute, mixed, day, month = record
    source, value = f"{address & 0x7F}:{(mixed >> 6) + 1}", high << 8 | low
    source = f"x{source}" if address & 0x80 else source  # a bit without a stated meaning: keep it apart
    return {
        "time": f"{month:02}-{day:02} {hour:02}:{minute:02}:{mixed & 0x3F:02}",
        "kind": "analog",
        "source": source,
        "value": value,
        "message": f"{source} = {value}",
        "raw": record.hex(),
    }
