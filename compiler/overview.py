"""What a project holds, in counts, and the diagnostic tags that its hardware has."""

from collections.abc import Iterator
from dataclasses import dataclass

from compiler.checks.logic import check_logic
from compiler.checks.modbus import check_modbus
from compiler.checks.mqtt import check_mqtt
from compiler.model.addresses import Address, DataType
from compiler.model.diagnostics import Report
from compiler.model.modules import channels_by_name
from compiler.model.project import POWER_UP, Project
from compiler.model.status import STATUS_WORDS

# The vendor does not document these two.
_BIT_MEANINGS = {"_OR": "is out of range (unconfirmed)", "_OL": "has an open loop (unconfirmed)"}
_OF_EVERY_UNIT = {
    6: "the SD card is missing",
    7: "on-board I/O error",
    8: "a program is present",
    15: "hardware error",
    16: "integer overflow",
    17: "REAL overflow",
    54: "the clock's source is healthy",
    55: "clock error",
    78: "zero flag, such as after a division by zero",
    79: "the watchdog has tripped",
    80: "another device has the same IP address",
    97: "result of the last power-on",
}
_OF_EXPANSIONS = {
    11: "expansion I/O error",
    12: "the modules differ from the project's",
    13: "expansion id error",
    14: "expansion mode error",
}
_OF_MQTT = {36: "MQTT is connected", 37: "MQTT error", 38: "MQTT error code", 39: "MQTT state"}
_RTU_MASTER, _TCP_CLIENT, _FIRST_MODULE_VERSION = 9, 10, 101


@dataclass(frozen=True, slots=True)
class Counts:
    """`io_used` of the `io_channels` are named by logic, a Modbus entry or an MQTT topic."""

    power_up_blocks: int
    logic_blocks: int
    function_blocks: int
    io_used: int
    io_channels: int
    tags: int


@dataclass(frozen=True, slots=True)
class DiagnosticTag:
    name: str
    address: Address
    type: DataType
    part: str
    meaning: str


def counts_of(project: Project) -> Counts:
    unshown = Report()
    used = check_logic(project, unshown, tagged=False) | check_modbus(project, unshown)
    used |= check_mqtt(project, unshown, vendor=True)
    modules = project.settings.modules
    channels = [c.address for module in modules for c in module.channels if not c.is_diagnostic]
    power_up = sum(block.conditions[:1] == POWER_UP for block in project.blocks)
    return Counts(
        power_up,
        len(project.blocks) - power_up,
        len(project.function_blocks),
        sum(address in used or Address(address.area, address.number) in used for address in channels),
        len(channels),
        sum(tag.address.area != "S3" for tag in project.tags),
    )


def _status_words(part: str, meanings: dict[int, str]) -> Iterator[DiagnosticTag]:
    for number, meaning in meanings.items():
        word = STATUS_WORDS[number]
        yield DiagnosticTag(word.name, word.address, word.type, part, meaning)


def diagnostic_tags(project: Project) -> list[DiagnosticTag]:
    settings = project.settings
    tags = [*_status_words(project.model, _OF_EVERY_UNIT)]
    tags += _status_words("expansions", _OF_EXPANSIONS if settings.expansions else {})
    names = {channel.address: name for name, channel in channels_by_name(settings.modules).items()}
    names |= {address: tag.name for address, tag in project.tags_by_address.items()}
    for slot, module in enumerate((settings.on_board, *settings.expansions)):
        part = f"slot {slot}: {module.name}" if slot else module.name
        if slot:
            tags += _status_words(part, {_FIRST_MODULE_VERSION + slot - 1: "the module's firmware version"})
        for bit in (channel for channel in module.channels if channel.is_diagnostic):
            meaning = f"{bit.label[:-3]} {_BIT_MEANINGS[bit.label[-3:].upper()]}"
            tags.append(DiagnosticTag(names[bit.address], bit.address, DataType.BOOL, part, meaning))
    if settings.modbus_rtu or settings.remotes or settings.remote_counts:
        tags += _status_words("RS-485", {_RTU_MASTER: "Modbus RTU master error"})
    if settings.modbus_client:
        tags += _status_words("Ethernet", {_TCP_CLIENT: "Modbus TCP client error"})
    return [*tags, *_status_words("MQTT", _OF_MQTT if project.uses_mqtt else {})]
