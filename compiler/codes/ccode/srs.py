"""CCode as the May 2023 specification has it: one array per field, and a CRC at the end."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

from compiler.codes.ccode import sections
from compiler.codes.ccode.sections import CCode, Marker
from compiler.codes.stream import LINE_END, Reader, as_lines, crc16
from compiler.model.diagnostics import Place, Report, refusal
from compiler.model.modules import (
    EXPANSION_KINDS,
    MAX_EXPANSIONS,
    MODULE_KINDS,
    Channel,
    Module,
    channel_counts,
)
from compiler.model.settings import (
    SERVER_TABLES,
    Dialect,
    ModbusRequest,
    ServerMapping,
    Settings,
    Task,
    octets,
)
from compiler.model.tags import Tag

START, END = 35, 38

_UNIVERSAL = MODULE_KINDS["XM-UI4-UO2"]
_MOST_MODBUS, _MOST_RETENTIVE, _MOST_INITIAL = 300, 300, 600
_LONGEST_PACKED_INTERFACE = 25.5


class _Writer:
    def __init__(self, binary: bool) -> None:
        self._binary = binary
        self.data = bytearray()

    def marker(self, marker: Marker) -> None:
        self.data += marker.to_bytes(2, "big") if self._binary else as_lines([marker])

    def put(self, width: int, values: Iterable[int]) -> None:
        values = list(values)
        if values and max(values) >> 8 * width:
            message = (
                f"{max(values)} does not fit its field of {8 * width} bits in srs; use the current dialect"
            )
            raise refusal("dialect", message)
        self.data += (
            b"".join([v.to_bytes(width, "little") for v in values]) if self._binary else as_lines(values)
        )

    def tenths(self, value: float) -> None:
        self.data += bytes([round(value * 10)]) if self._binary else b"%g" % value + LINE_END


def sealed(body: bytes, binary: bool) -> bytes:
    """All that comes before the CRC value, with the CRC and the end mark added."""
    crc = crc16(body)
    return body + (crc.to_bytes(2, "little") + bytes([END]) if binary else as_lines((crc, END)))


def _require_carried(settings: Settings, tags: Sequence[Tag], binary: bool) -> None:
    report = Report()

    def refuse(what: str, place: Place | None = None) -> None:
        report.error(
            "dialect", f"the srs CCode cannot carry {what}; remove it or use the current dialect", place
        )

    task, serial = settings.task, settings.serial
    if task.watchdog:
        refuse("a watchdog", task.place)
    if task.cycle_ms != Task().cycle_ms:
        refuse(f"a task cycle of {task.cycle_ms} ms", task.place)
    if serial.slave_id:
        refuse("the unit's own RTU slave id", serial.place)
    interface = serial.minimum_interface
    if binary and (interface > _LONGEST_PACKED_INTERFACE or round(interface, 1) != interface):
        refuse(f"a minimum interface of {interface:g} as one byte of tenths", serial.place)
    for module in (settings.on_board, *settings.expansions):
        if module != module.with_default_filter():
            refuse(f"the input filters of {module.name}", module.place)
    for slot, (module, following) in enumerate(pairwise(settings.expansions), 1):
        if module.kind is _UNIVERSAL and following.kind is not _UNIVERSAL:
            message = (
                f"the srs CCode lists universal modules last, so it cannot say that {module.name} "
                f"is in slot {slot}, before {following.name}; fit it last, or use the current dialect"
            )
            report.error("dialect", message, module.place)
    for request in settings.modbus_rtu:
        if request.disabled_by:
            refuse(f"the disabling variable {request.disabled_by}", request.place)
    entries = len(settings.modbus_rtu) + len(settings.modbus_client) + len(settings.modbus_server)
    for count, most, what in (
        (entries, _MOST_MODBUS, "Modbus entries"),
        (sum(tag.slot is not None for tag in tags), _MOST_RETENTIVE, "retentive tags"),
        (sum(tag.initial is not None for tag in tags), _MOST_INITIAL, "initial values"),
    ):
        if count > most:
            refuse(f"more than {most} {what}, and there are {count}")
    report.raise_errors()


def _put_transfers(out: _Writer, requests: Sequence[ModbusRequest]) -> None:
    out.put(4, (request.address.memory for request in requests))
    out.put(1, (request.function for request in requests))
    out.put(2, (request.start for request in requests))
    out.put(1, (request.length for request in requests))


def _put_modbus(out: _Writer, settings: Settings) -> None:
    rtu, client, server = settings.modbus_rtu, settings.modbus_client, settings.modbus_server
    types = [1] * len(rtu) + [2] * len(client) + [3] * len(server)
    out.marker(Marker.MODBUS_TYPES)
    out.put(2, [len(types)])
    out.put(1, types)
    out.marker(Marker.RTU)
    out.put(1, [len(rtu), *(request.slave_id for request in rtu)])
    out.put(4, (request.poll_ms for request in rtu))
    _put_transfers(out, rtu)
    out.marker(Marker.CLIENT)
    out.put(1, [len(client)])
    out.put(4, (request.poll_ms for request in client))
    out.put(1, (octet for request in client for octet in octets(request.host)))
    out.put(2, (request.port for request in client))
    out.put(1, (request.slave_id for request in client))
    _put_transfers(out, client)
    out.marker(Marker.SERVER)
    out.put(2, [len(server), *(entry.port for entry in server)])
    out.put(4, (entry.address.memory for entry in server))
    out.put(1, (entry.table for entry in server))
    out.put(2, (entry.start for entry in server))
    for table in SERVER_TABLES:
        out.put(4, (entry.address.memory if entry.table == table else 0 for entry in server))
    out.put(1, (entry.length for entry in server))


def _put_modules(out: _Writer, expansions: Sequence[Module]) -> None:
    channels = [
        (module.kind, sections.channels_in_order(module, module.kind.labels)) for module in expansions
    ]
    plain = [(kind, own) for kind, own in channels if kind is not _UNIVERSAL]
    out.marker(Marker.EXPANSIONS)
    out.put(1, [len(plain)])
    for kind, own in plain:
        out.put(2, [kind.srs_code or 0])
        out.put(4, (channel.address.memory for channel in own))
    out.put(1, (channel.mode for _, own in plain for channel in own if channel.kind[0] == "A"))
    universal = [channel for kind, own in channels if kind is _UNIVERSAL for channel in own]
    out.marker(Marker.UNIVERSAL)
    out.put(1, [len(channels) - len(plain), *(channel.mode for channel in universal)])
    out.put(4, (channel.address.memory for channel in universal))


def ccode_bytes(settings: Settings, tags: Sequence[Tag], binary: bool) -> bytes:
    _require_carried(settings, tags, binary)
    out = _Writer(binary)
    out.put(1, [START])
    out.marker(Marker.SERIAL)
    for width, value in zip(sections.SERIAL_WIDTHS, sections.serial_values(settings.serial), strict=True):
        out.put(width, [value])
    out.tenths(settings.serial.minimum_interface)
    for marker, network, port in (
        (Marker.NETWORK, settings.network, settings.ethernet_port),
        (Marker.NEW_NETWORK, settings.new_network, 0),
    ):
        out.marker(marker)
        out.put(1, sections.network_values(network))
        out.put(2, [port])
    off_board = channel_counts((*settings.expansions, *settings.remotes), settings.remote_counts)
    for marker, values in (
        (Marker.MODEL, [settings.model.code]),
        (Marker.REMOTE, off_board),
        (Marker.ON_BOARD, sections.on_board_values(settings)),
    ):
        out.marker(marker)
        out.put(1, values)
    _put_modbus(out, settings)
    lists = {Marker.RETENTIVE: sections.retained(tags), Marker.INITIAL: sections.initial_values(tags)}
    for marker, pairs in lists.items():
        out.marker(marker)
        out.put(2, [len(pairs)])
        out.put(4, (value for column in zip(*pairs, strict=True) for value in column))
    _put_modules(out, settings.expansions)
    out.marker(Marker.CRC)
    return sealed(bytes(out.data), binary)


def _read_requests(reader: Reader, slaves: list[int], polls: list[int]) -> list[ModbusRequest]:
    count = len(slaves)
    addresses = [reader.address() for _ in slaves]
    functions, starts, lengths = (reader.several(count, width) for width in (1, 2, 1))
    return list(map(ModbusRequest, slaves, functions, starts, lengths, addresses, polls))


def _read_modbus(reader: Reader, settings: Settings) -> Settings:
    reader.marker(Marker.MODBUS_TYPES)
    reader.several(reader.take(2), 1)
    reader.marker(Marker.RTU)
    count = reader.take(1)
    rtu = _read_requests(reader, reader.several(count, 1), reader.several(count, 4))
    reader.marker(Marker.CLIENT)
    count = reader.take(1)
    polls = reader.several(count, 4)
    hosts = [sections.dotted(reader.several(4, 1)) for _ in polls]
    ports = reader.several(count, 2)
    requests = _read_requests(reader, reader.several(count, 1), polls)
    client = (replace(r, host=host, port=port) for r, host, port in zip(requests, hosts, ports, strict=True))
    settings = replace(settings, modbus_rtu=tuple(rtu), modbus_client=tuple(client))
    reader.marker(Marker.SERVER)
    count = reader.take(2)
    ports = reader.several(count, 2)
    addresses = [reader.address() for _ in ports]
    tables = [sections.read_table_number(reader) for _ in ports]
    starts = reader.several(count, 2)
    reader.several(count * len(SERVER_TABLES))
    server = map(ServerMapping, ports, addresses, tables, starts, reader.several(count, 1))
    return replace(settings, modbus_server=tuple(server))


def _read_modules(reader: Reader) -> list[Module]:
    reader.marker(Marker.EXPANSIONS)
    plain = []
    for _ in range(reader.below(MAX_EXPANSIONS + 1, "the number of expansions", 1)):
        code = reader.take(2)
        if (kind := next((kind for kind in EXPANSION_KINDS if kind.srs_code == code), None)) is None:
            raise reader.damaged(f"no expansion module has the code {code}")
        plain.append((kind, [(label, sections.read_channel_address(reader, label)) for label in kind.labels]))
    modules = []
    for kind, own in plain:
        channels = (Channel(n, at, sections.read_mode(reader, n) if n[0] == "A" else 0) for n, at in own)
        modules.append(Module(kind.name, tuple(channels)))
    reader.marker(Marker.UNIVERSAL)
    count = reader.below(MAX_EXPANSIONS + 1, "the number of universal modules", 1)
    for modes in [{n: sections.read_mode(reader, n) for n in _UNIVERSAL.labels} for _ in range(count)]:
        channels = (Channel(n, sections.read_channel_address(reader, n), mode) for n, mode in modes.items())
        modules.append(Module(_UNIVERSAL.name, tuple(channels)))
    return [module.with_default_filter() for module in modules]


def _read_crc(reader: Reader) -> None:
    reader.marker(Marker.CRC)
    end = reader.position
    body = reader.data[:end] if reader.packed else LINE_END.join(reader.lines[:end]) + LINE_END
    reader.expect(crc16(body), "the CRC", 2)


def read_ccode(reader: Reader) -> CCode:
    reader.expect(START, "the first value of CCode", 1)
    serial = sections.read_serial(reader)
    interface = reader.take(1) / 10 if reader.packed else float(reader.number_text())
    settings = _read_modbus(reader, sections.read_head(reader, replace(serial, minimum_interface=interface)))
    reader.marker(Marker.RETENTIVE)
    slots = [reader.address() for _ in range(reader.take(2))]
    retained = [(slot, reader.address()) for slot in slots]
    reader.marker(Marker.INITIAL)
    addresses = [reader.address() for _ in range(reader.take(2))]
    tags = sections.tags_from(reader, retained, [(address, reader.take()) for address in addresses])
    expansions = _read_modules(reader)
    _read_crc(reader)
    reader.expect(END, "the end mark", 1)
    # Here the counts of remote channels take in the expansions.
    counts = zip(settings.remote_counts, channel_counts(expansions), strict=False)
    remote = tuple(max(total - fitted, 0) for total, fitted in counts)
    settings = replace(settings, expansions=tuple(expansions), remote_counts=remote if any(remote) else ())
    return CCode(settings, tags, None, Dialect.SRS, reader.packed)
