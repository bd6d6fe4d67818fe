"""CCode as the vendor's tool writes it today: one record per item, and a checksum in front."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

from compiler.codes.ccode import sections
from compiler.codes.ccode.sections import CCode, Marker
from compiler.codes.stream import Reader, xor_of
from compiler.model.addresses import MEMORY_START, DataType
from compiler.model.diagnostics import CompileError, refusal
from compiler.model.modules import (
    EXPANSION_KINDS,
    LARGEST_FILTER,
    MAX_EXPANSIONS,
    MODES,
    Channel,
    Module,
    ModuleKind,
    channel_counts,
    new_module,
)
from compiler.model.settings import Dialect, ModbusRequest, ServerMapping, Settings, Task, octets
from compiler.model.tags import Tag
from compiler.model.values import from_word, to_word

START, END = 36, 35
CHECKSUM_INDEX = 2

_CHECKSUM_SEED = 0x97
_NO_INTERRUPTS = (1, 0, 2, 0, 3, 0, 4, 0)
_FILTERED_ON_BOARD = tuple(f"DI{number}" for number in range(8))


def completed_modules(settings: Settings) -> list[Module]:
    """The unit and its expansions, with the diagnostic bits that projects from 2023 lack."""
    modules = []
    for module in (settings.on_board, *settings.expansions):
        if len(module.channels) < len(module.kind.labels) + len(module.kind.diagnostic_labels):
            module = _completed(module, settings)
        modules.append(module)
    return modules


def _completed(module: Module, settings: Settings) -> Module:
    taken = {
        channel.address.number
        for other in settings.modules
        for channel in other.channels
        if channel.address.area == "I1" and not (other is module and channel.is_diagnostic)
    }
    try:
        whole = module.with_diagnostics()
        if not any(c.address.number in taken for c in whole.channels[len(module.channels) :]):
            return whole
    except ValueError:
        pass
    message = (
        f"{module.name} needs the I1 word after its last input for diagnostic bits, and it is taken. "
        "Compile the project in today's vendor tool, which moves the modules, or use the srs dialect"
    )
    raise refusal("no-room-for-diagnostics", message, module.place)


def _diagnostic_values(module: Module) -> list[int]:
    return [c.address.memory for c in sections.channels_in_order(module, module.kind.diagnostic_labels)]


def _expansion_values(module: Module) -> list[int]:
    values = [module.kind.code or 0]
    for channel in sections.channels_in_order(module, module.kind.labels):
        values += (
            (channel.address.memory,) if channel.kind[0] == "D" else (channel.address.memory, channel.mode)
        )
    values += _diagnostic_values(module)
    return [*values, module.filter] if module.kind.has_filter else values


def _modbus_values(settings: Settings) -> list[int]:
    values = [Marker.RTU, len(settings.modbus_rtu)]
    for r in settings.modbus_rtu:
        disabling = r.disabled_by.memory if r.disabled_by else 0
        values += (r.slave_id, r.poll_ms, r.address.memory, r.function, r.start, r.length, disabling)
    values += (Marker.CLIENT, len(settings.modbus_client))
    for r in settings.modbus_client:
        values += (
            r.poll_ms,
            *octets(r.host),
            r.port,
            r.slave_id,
            r.address.memory,
            r.function,
            r.start,
            r.length,
        )
    values += (Marker.SERVER, len(settings.modbus_server))
    for entry in settings.modbus_server:
        values += (entry.port, entry.address.memory, entry.table, entry.start, entry.length)
    return values


def ccode_values(settings: Settings, tags: Sequence[Tag], other_terms: int) -> list[int]:
    """`other_terms` is what the checksum takes from outside CCode: M xor Q xor T."""
    on_board, *expansions = completed_modules(settings)
    serial, task = settings.serial, settings.task
    values = [
        Marker.SERIAL,
        *sections.serial_values(replace(serial, timeout_ms=serial.timeout_ms or 500)),
        to_word(serial.minimum_interface, DataType.REAL),
        *(Marker.NETWORK, *sections.network_values(settings.network), settings.ethernet_port),
        Marker.NEW_NETWORK,
        *sections.network_values(replace(settings.new_network, dhcp=settings.network.dhcp)),
        0,
        *(Marker.MODEL, settings.model.code),
        *(Marker.REMOTE, *channel_counts(settings.remotes, settings.remote_counts)),
        *(Marker.ON_BOARD, *sections.on_board_values(settings), *_diagnostic_values(on_board)),
        *(channel.filter for channel in sections.channels_in_order(on_board, _FILTERED_ON_BOARD)),
        *_modbus_values(settings),
    ]
    lists = {Marker.RETENTIVE: sections.retained(tags), Marker.INITIAL: sections.initial_values(tags)}
    for marker, pairs in lists.items():
        values += (marker, len(pairs), *[value for pair in pairs for value in pair])
    values += (Marker.EXPANSIONS, len(expansions))
    for module in expansions:
        values += _expansion_values(module)
    values += (Marker.INTERRUPTS, *_NO_INTERRUPTS)
    values += (Marker.TASK, 1, task.cycle_ms, int(task.watchdog), task.watchdog_ms)
    values += (Marker.SLAVE_ID, serial.slave_id, END)
    return [START, Marker.CHECKSUM, xor_of(values) ^ START ^ other_terms ^ _CHECKSUM_SEED, *values]


def other_terms_of(data: bytes) -> int:
    """M xor Q xor T, as the checksum of a valid file implies it."""
    return xor_of(map(int, data.split())) ^ Marker.CHECKSUM ^ _CHECKSUM_SEED


def _read_diagnostics(reader: Reader, module: Module) -> Module:
    labels = module.kind.diagnostic_labels
    if not labels or reader.peek() < MEMORY_START:
        return module
    added = tuple(Channel(label, sections.read_channel_address(reader, label)) for label in labels)
    return replace(module, channels=module.channels + added)


def _read_filter(reader: Reader) -> int:
    return reader.below(LARGEST_FILTER + 1, "an input filter")


def _read_channels(reader: Reader, kind: ModuleKind) -> Module:
    place, channels = reader.place, []
    for label in kind.labels:
        address = sections.read_channel_address(reader, label)
        channels.append(Channel(label, address, 0 if label[0] == "D" else sections.read_mode(reader, label)))
    return _read_diagnostics(reader, Module(kind.name, tuple(channels), place))


def _read_short_module(reader: Reader, kind: ModuleKind) -> Module | None:
    """The tool leaves out a channel whose tag ends in _OL or _OR. The others show where it lies."""
    place, modes = reader.place, {}
    while reader.peek() >= MEMORY_START:
        address = reader.address()
        modes[address] = reader.take() if not address.is_bit and reader.peek() < MEMORY_START else 0
    lowest = [min((a.number for a in modes if a.area == area), default=0) for area in ("I1", "Q0")]
    for words in product(*(range(number, max(number - 4, -1), -1) for number in lowest)):
        try:
            whole = new_module(kind, *words).channels
        except ValueError:
            continue
        channels = tuple(Channel(c.label, c.address, modes.get(c.address, 0)) for c in whole)
        missing = [channel.label for channel in channels if channel.address not in modes]
        known = all(channel.mode < len(MODES.get(channel.kind, ("",))) for channel in channels)
        if modes and missing and known and len(modes) + len(missing) == len(channels):
            what = f"{kind.name} lacks {', '.join(missing)}, as happens when a tag's name ends in _OL or _OR"
            reader.odd(what, place)
            return Module(kind.name, channels, place)
    return None


def _read_expansion(reader: Reader, early: bool) -> Module:
    code = reader.take()
    if (kind := next((kind for kind in EXPANSION_KINDS if kind.code == code), None)) is None:
        raise reader.damaged(f"no expansion module has the code {code}")
    start = reader.position
    try:
        module = _read_channels(reader, kind)
    except CompileError as error:
        reader.position = start
        if (short := _read_short_module(reader, kind)) is None:
            raise error from None
        module = short
    # What follows a filter is the next code or a marker; what follows a code is an address.
    if kind.has_filter and reader.peek() <= LARGEST_FILTER:
        value = _read_filter(reader)
        if reader.peek() < MEMORY_START:
            return module.with_filter(value)
        reader.position -= 1
    return module.with_default_filter() if early else module


def _read_modbus(reader: Reader, settings: Settings) -> Settings:
    rtu, client, server = [], [], []
    if lacking := reader.peek() == Marker.CLIENT:
        reader.odd("section 8520 is missing, as happens when the RS-485 port is a master without a device")
    else:
        reader.marker(Marker.RTU)
    for _ in range(0 if lacking else reader.take()):
        slave, poll, address = reader.take(), reader.take(), reader.address()
        function, start, length = reader.several(3)
        off = reader.optional_address()
        rtu.append(
            ModbusRequest(slave, function, start, length, address, poll, disabled_by=off, place=reader.place)
        )
    reader.marker(Marker.CLIENT)
    for _ in range(reader.take()):
        poll, host, port = reader.take(), sections.dotted(reader.several(4, 1)), reader.take()
        slave, address = reader.take(), reader.address()
        function, start, length = reader.several(3)
        client.append(
            ModbusRequest(slave, function, start, length, address, poll, host, port, place=reader.place)
        )
    reader.marker(Marker.SERVER)
    for _ in range(reader.take()):
        port, address = reader.take(), reader.address()
        table, start, length = sections.read_table_number(reader), reader.take(), reader.take()
        server.append(ServerMapping(port, address, table, start, length, reader.place))
    return replace(settings, modbus_rtu=tuple(rtu), modbus_client=tuple(client), modbus_server=tuple(server))


def read_ccode(reader: Reader) -> CCode:
    reader.expect(START, "the first value of CCode")
    reader.marker(Marker.CHECKSUM)
    checksum = reader.take(8)
    serial = sections.read_serial(reader)
    serial = replace(serial, minimum_interface=from_word(reader.take(), DataType.REAL))
    settings = sections.read_head(reader, serial)
    on_board = _read_diagnostics(reader, settings.on_board)
    early = reader.peek() in (Marker.RTU, Marker.CLIENT)
    if not early:
        filters = {label: _read_filter(reader) for label in _FILTERED_ON_BOARD}
        channels = tuple(replace(c, filter=filters.get(c.label, 0)) for c in on_board.channels)
        on_board = replace(on_board, channels=channels)
    settings = _read_modbus(reader, settings)
    reader.marker(Marker.RETENTIVE)
    slots = [(reader.address(), reader.address()) for _ in range(reader.take())]
    reader.marker(Marker.INITIAL)
    tags = sections.tags_from(
        reader, slots, [(reader.address(), reader.take()) for _ in range(reader.take())]
    )
    reader.marker(Marker.EXPANSIONS)
    count = reader.below(MAX_EXPANSIONS + 1, "the number of expansions")
    expansions = tuple(_read_expansion(reader, early) for _ in range(count))
    reader.marker(Marker.INTERRUPTS)
    for value in _NO_INTERRUPTS:
        reader.expect(value, "on a model without interrupts, this value")
    reader.marker(Marker.TASK)
    reader.take()
    task = Task(reader.take(), bool(reader.below(2, "the watchdog's switch")), reader.take(), reader.place)
    if reader.peek() == Marker.SLAVE_ID:
        reader.take()
        serial = replace(serial, slave_id=reader.take(1))
    reader.expect(END, "the end mark")
    settings = replace(settings, on_board=on_board, expansions=expansions, task=task, serial=serial)
    return CCode(settings, tags, checksum, Dialect.CURRENT, early=early, warnings=tuple(reader.oddities))
