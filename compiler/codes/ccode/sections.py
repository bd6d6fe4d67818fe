"""The sections of CCode, and the parts that both layouts share."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

from compiler.codes.stream import Reader
from compiler.model.addresses import SLOT_AREAS, Address, DataType
from compiler.model.diagnostics import Diagnostic, refusal
from compiler.model.models import model_with_code
from compiler.model.modules import CHANNEL_KINDS, MODES, MODULE_KINDS, Channel, Module, new_module
from compiler.model.settings import (
    BAUD_RATES,
    PARITIES,
    SERVER_TABLES,
    Dialect,
    HasSettings,
    Model,
    Network,
    Serial,
    Settings,
    octets,
)
from compiler.model.tags import Tag, bare_tag
from compiler.model.values import from_word, to_word

NAME = "Ccode.bin"
NETWORK_VALUES = 13  # the DHCP flag, then address, mask and router
ANALOG_ON_BOARD = ("AI0", "AI1", "AO0")


class Marker(IntEnum):
    SERIAL = 8513
    NETWORK = 8514
    NEW_NETWORK = 8515
    MODEL = 8516
    REMOTE = 8517
    ON_BOARD = 8518
    RTU = 8520
    CLIENT = 8521
    SERVER = 8522
    RETENTIVE = 8523
    INITIAL = 8524
    EXPANSIONS = 8525
    # Only in the current dialect.
    CHECKSUM = 8545
    INTERRUPTS = 8526
    TASK = 8527
    SLAVE_ID = 8528
    # Only in srs, which gives two of those numbers another meaning.
    MODBUS_TYPES = 8519
    UNIVERSAL = 8526
    CRC = 8527


@dataclass(frozen=True)
class CCode(HasSettings):
    """`tags` are those with an initial value or a slot, named by address. `early`: the layout of 2023."""

    settings: Settings
    tags: tuple[Tag, ...]
    checksum: int | None
    dialect: Dialect
    binary: bool = False
    early: bool = False
    warnings: tuple[Diagnostic, ...] = ()


SERIAL_WIDTHS = (1, 1, 2, 1, 1, 1, 2)


def serial_values(serial: Serial) -> list[int]:
    """All but the minimum interface, which each layout writes in its own way."""
    return [
        BAUD_RATES.index(serial.baud),
        PARITIES.index(serial.parity),
        serial.timeout_ms,
        serial.retries,
        serial.data_bits,
        serial.stop_bits,
        serial.send_delay_ms,
    ]


def read_serial(reader: Reader) -> Serial:
    reader.marker(Marker.SERIAL)
    place = reader.place
    baud = BAUD_RATES[reader.below(len(BAUD_RATES), "the baud rate's index", 1)]
    parity = PARITIES[reader.below(len(PARITIES), "the parity", 1)]
    timeout, retries, data_bits, stop_bits, delay = map(reader.take, SERIAL_WIDTHS[2:])
    return Serial(baud, parity, data_bits, stop_bits, timeout, retries, delay, place=place)


def network_values(network: Network) -> list[int]:
    return [int(network.dhcp), *octets(network.address), *octets(network.mask), *octets(network.router)]


def dotted(values: Iterable[int]) -> str:
    return ".".join(map(str, values))


def network_from(values: Sequence[int]) -> Network:
    return Network(dotted(values[1:5]), dotted(values[5:9]), dotted(values[9:13]), bool(values[0]))


def read_head(reader: Reader, serial: Serial) -> Settings:
    """From the network to the on-board modes: the same in both layouts."""
    reader.marker(Marker.NETWORK)
    network, port = network_from(reader.several(NETWORK_VALUES, 1)), reader.take(2)
    reader.marker(Marker.NEW_NETWORK)
    new_network = replace(network_from(reader.several(NETWORK_VALUES, 1)), dhcp=False)
    reader.take(2)
    reader.marker(Marker.MODEL)
    try:
        model = model_with_code(reader.take(1))
    except ValueError as error:
        raise refusal("unknown-model", str(error), reader.place) from None
    reader.marker(Marker.REMOTE)
    counts = tuple(reader.several(len(CHANNEL_KINDS), 1))
    reader.marker(Marker.ON_BOARD)
    for count in on_board_counts(model):
        reader.expect(count, f"this count of an {model}'s channels", 1)
    modes = {label: read_mode(reader, label) for label in ANALOG_ON_BOARD}
    own = [c for c in new_module(MODULE_KINDS[model]).channels if not c.is_diagnostic]
    on_board = Module(model.value, tuple(replace(c, mode=modes.get(c.label, 0)) for c in own))
    remote = counts if any(counts) else ()
    return Settings(model, on_board, network, new_network, port, serial, remote_counts=remote)


def read_mode(reader: Reader, label: str) -> int:
    return reader.below(len(MODES[label[:2]]), f"the mode of {label}", 1)


def read_table_number(reader: Reader) -> int:
    if (table := reader.take(1)) not in SERVER_TABLES:
        raise reader.damaged(f"a server entry's function cannot be {table}")
    return table


def read_channel_address(reader: Reader, label: str) -> Address:
    address = reader.address()
    area = "I1" if label[1] == "I" or "_" in label else "Q0"
    if address.area != area:
        raise reader.damaged(f"{label} cannot be at {address}")
    return address


def on_board_counts(model: Model) -> list[int]:
    return [*model.spec.channels, 0, 0][:4]


def on_board_values(settings: Settings) -> list[int]:
    channels = map(settings.on_board.channel, ANALOG_ON_BOARD)
    return [*on_board_counts(settings.model), *(channel.mode if channel else 0 for channel in channels)]


def channels_in_order(module: Module, labels: Iterable[str]) -> list[Channel]:
    by_label = {channel.label.upper(): channel for channel in module.channels}
    return [by_label[label] for label in labels]


def retained(tags: Iterable[Tag]) -> list[tuple[int, int]]:
    return [(tag.slot.memory, tag.address.memory) for tag in tags if tag.slot]


def initial_values(tags: Iterable[Tag]) -> list[tuple[int, int]]:
    return [(tag.address.memory, to_word(tag.initial, tag.type)) for tag in tags if tag.initial is not None]


def type_holding(address: Address, word: int, slot: Address | None = None) -> DataType:
    """CCode has no types: this is the likeliest one that gives the word back unchanged."""
    usual = bare_tag(address).type
    if slot and slot.area == "Z10" and usual.size < 4:
        return DataType.DINT if word >> 31 else DataType.DWORD
    kinds = (DataType.REAL if usual is DataType.STRING else usual, DataType.INT, DataType.DINT)
    return next((kind for kind in kinds if _holds(kind, word)), DataType.DWORD)


def _holds(kind: DataType, word: int) -> bool:
    try:
        return to_word(from_word(word, kind), kind) == word
    except ValueError:
        return False


def retyped(tag: Tag, kind: DataType) -> Tag:
    """A decoded tag with another type, unless its initial value or its slot rules that type out."""
    word = to_word(tag.initial or 0, tag.type)
    new = replace(tag, type=kind, initial=None if tag.initial is None else from_word(word, kind))
    return new if _holds(kind, word) and (tag.slot is None or tag.slot.area == new.slot_area) else tag


def tags_from(
    reader: Reader, slots: Sequence[tuple[Address, Address]], words: Sequence[tuple[Address, int]]
) -> tuple[Tag, ...]:
    """In an order that keeps that of both lists, where one exists."""
    slot_of, word_of = {address: slot for slot, address in slots}, dict(words)
    if len(slot_of) < len(slots) or len(word_of) < len(words):
        raise reader.damaged("a tag is listed twice among the retentive or initial values")
    if any(slot.area not in SLOT_AREAS for slot in slot_of.values()):
        raise reader.damaged(f"a retentive slot lies outside {', '.join(SLOT_AREAS)}")
    order: dict[Address, None] = {}
    waiting = iter(slot_of)
    for address in word_of:
        while address in slot_of and address not in order:
            order[next(waiting)] = None
        order[address] = None
    order |= dict.fromkeys(waiting)
    tags = []
    for address in order:
        slot, word = slot_of.get(address), word_of.get(address)
        kind = type_holding(address, word or 0, slot)
        initial = None if word is None else from_word(word, kind)
        tags.append(Tag(bare_tag(address).name, address, kind, initial, slot is not None, slot))
    return tuple(tags)
