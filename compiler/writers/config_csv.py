"""Config.csv as the vendor's tool writes it."""

import re
from collections.abc import Iterator
from dataclasses import replace

from compiler.model.addresses import DataType
from compiler.model.modules import CHANNEL_KINDS, Channel, Module
from compiler.model.project import Project
from compiler.model.settings import (
    BAUD_RATES,
    PARITIES,
    ModbusRequest,
    Network,
    ServerMapping,
    Settings,
    octets,
)
from compiler.model.tags import Tag
from compiler.readers.vendor_csv.config import COLUMNS
from compiler.writers.app_csv import decimal_text

_LABELS = {DataType.DWORD: "Double Word", DataType.DINT: "DINT", DataType.UDINT: "UDINT"}
_FIRST_OF_THEIR_KIND = ("DI0", "DO0", "AI0", "AO0")

Line = tuple[str, dict[str, object]]


def config_lines(project: Project) -> Iterator[str]:
    yield ",".join(COLUMNS)
    settings = project.settings
    for kind, cells in (
        *_ports(settings),
        *_counts(settings),
        *_tags(project),
        *_modbus(settings),
        *_values(project),
    ):
        yield ",".join((kind, *(str(cells.get(column, "")) for column in COLUMNS[1:])))


def _network(network: Network, dhcp: object, port: object) -> dict[str, object]:
    address, mask, router = (
        ".".join(f"{octet:03}" for octet in octets(text))
        for text in (network.address, network.mask, network.router)
    )
    return {"Use DHCP": dhcp, "IP Address": address, "Subnet": mask, "Gateway": router, "Port Number": port}


def _ports(settings: Settings) -> Iterator[Line]:
    serial = settings.serial
    cells: dict[str, object] = {
        "Baud Rate": BAUD_RATES.index(serial.baud),
        "Data Length": serial.data_bits - 6,
        "Stop Bit": serial.stop_bits - 1,
        "Parity": PARITIES.index(serial.parity),
        "SendDelay": serial.send_delay_ms,
        "MinimumInterface": decimal_text(serial.minimum_interface),
        "CommunicationTimeout": serial.timeout_ms,
        "NoOfRetries": serial.retries,
    }
    yield "COM Settings", cells
    yield "Ethernet Settings", _network(settings.network, int(settings.network.dhcp), settings.ethernet_port)
    yield "NEthernet Settings", _network(settings.new_network, "-", "-")


def _counts(settings: Settings) -> Iterator[Line]:
    for kind, name in CHANNEL_KINDS.items():
        counts = [sum(channel.kind == kind for channel in module.channels) for module in settings.modules]
        yield re.sub(r"(?=Input|Output)", " ", name), {"On-Board IO": counts[0], "Remote IO": sum(counts[1:])}


def _cell(text: str) -> str:
    """The file has no quoting, and a spreadsheet runs a cell that starts like a formula."""
    return re.sub(r'^[=+\-@\']|[,;"\x00-\x1f]', "_", text)


def _tag_cells(tag: Tag, label: str, mode: int = 0) -> dict[str, object]:
    mode_text = f"{mode:02}" if mode else "-"
    return {
        "Mode": mode_text,
        "Label": _cell(label),
        "Logical Address": tag.address,
        "Tag": _cell(re.sub(r"[:.]", "_", tag.name)),
    }


def _channels(project: Project, module: Module, io_list: str, model: str, stem: str) -> Iterator[Line]:
    """The vendor names every channel, so one without a tag gets `stem`, or else its kind, and its label."""

    def position(channel: Channel) -> tuple[str, int, int]:
        return channel.address.area, channel.address.number, channel.address.bit or 0

    for index, channel in enumerate(sorted(module.channels, key=position)):
        tag = project.tag_at(channel.address)
        name = f"{stem or CHANNEL_KINDS[channel.kind]}_{channel.label}"
        if channel.address not in project.tags_by_address and not project.find_tag(name):
            tag = replace(tag, name=name)
        cells = _tag_cells(tag, channel.label, channel.mode)
        if index == 0:
            cells |= {"IO List": io_list, "Model": _cell(model)}
        if index == 0 or channel.label in _FIRST_OF_THEIR_KIND:
            cells["Type"] = CHANNEL_KINDS[channel.kind]
        yield "IO_Mapping", cells


def _tags(project: Project) -> Iterator[Line]:
    settings = project.settings
    yield from _channels(project, settings.on_board, "OnBoardIO", settings.model, "")
    for slot, module in enumerate(settings.expansions, 1):
        yield from _channels(project, module, "ExpansionIO", f"0x{module.kind.code:04X}", f"Expansion{slot}")
    for number, module in enumerate(settings.remotes, 1):
        yield from _channels(project, module, "RemoteIO", module.name, f"Remote{number}")
    channels = {channel.address for module in settings.modules for channel in module.channels}
    owner = None
    for tag in project.tags:
        if tag.address in channels or tag.address.area == "S3":
            continue
        cells = _tag_cells(tag, _LABELS.get(tag.type, tag.type.title()))
        if tag.owner != owner:
            owner = tag.owner
            cells |= {"IO List": "NIL", "Model": _cell(f"{owner or 'User Defined'} Tags"), "Type": "DataType"}
        yield "IO_Mapping", cells


def _item(kind: int, item: ModbusRequest | ServerMapping) -> dict[str, object]:
    cells = {
        "ModbusType": kind,
        "Variable": item.address,
        "Data Start address": item.start,
        "Data Size": item.length,
    }
    if isinstance(item, ServerMapping):
        return cells | {"TCPPort": item.port, "FunctionCode": f"{item.table:02}"}
    return cells | {"Slave ID": item.slave_id, "Polling": item.poll_ms, "FunctionCode": f"{item.function:02}"}


def _modbus(settings: Settings) -> Iterator[Line]:
    for request in settings.modbus_rtu:
        yield "Modbus", _item(1, request) | {"Logical Address": request.disabled_by or 0}
    for request in settings.modbus_client:
        yield "Modbus", _item(2, request) | {"SlaveIPAddress": request.host, "TCPPort": request.port}
    for mapping in settings.modbus_server:
        yield "Modbus", _item(3, mapping)


def _values(project: Project) -> Iterator[Line]:
    for tag in project.tags:
        if tag.slot:
            yield "Retentive", {"Logical Address": tag.address, "RetAdd": tag.slot}
    for tag in project.tags:
        if tag.initial is not None:
            yield "Init_val", {"Logical Address": tag.address, "Init_val": decimal_text(tag.initial)}
