"""Config.csv: the configuration, less what docs/reference/compiler.md lists."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from compiler.codes.ccode.sections import type_holding
from compiler.model.addresses import Address, DataType
from compiler.model.diagnostics import CompileError, Place, Report, refusal
from compiler.model.modules import CHANNEL_KINDS
from compiler.model.settings import (
    BAUD_RATES,
    PARITIES,
    SERVER_TABLES,
    ModbusRequest,
    Network,
    Serial,
    ServerMapping,
    Settings,
    parse_ip,
)
from compiler.model.tags import Tag, bare_tag
from compiler.model.values import WORD_MASK, Value, as_type
from compiler.readers.table import read_table
from compiler.readers.vendor_csv.app import MAX_ROWS
from compiler.readers.vendor_csv.cells import EXTRA_CELLS, number_in, plain
from compiler.readers.vendor_csv.io_rows import IoRows
from compiler.readers.vendor_csv.records import Record

COLUMNS = (
    *("ConfigType", "Use DHCP", "IP Address", "Subnet", "Gateway", "Port Number", "Baud Rate", "Data Length"),
    *("Stop Bit", "Parity", "SendDelay", "MinimumInterface", "On-Board IO", "Remote IO", "ModbusType"),
    *("Slave ID", "CommunicationTimeout", "NoOfRetries", "Polling", "SlaveIPAddress", "TCPPort", "Variable"),
    *("Data Start address", "Data Size", "FunctionCode", "IO List", "Model", "Type", "Mode", "Label"),
    *("Logical Address", "Tag", "RetAdd", "Init_val"),
)

_COUNT_ROWS = {plain(name) for name in CHANNEL_KINDS.values()}  # they repeat what the channel rows say
# With the readings of the specification's screenshot.
_IO_ROWS = ("iomapping", "memoryaddress", "i0writing", "idmapping")
_MODBUS_ROWS = ("modbus", "master")
_REQUIRED_ROWS = {"comsettings": "COM Settings", "ethernetsettings": "Ethernet Settings"}


def is_header(cells: list[str]) -> bool:
    return len(cells) > 1 and any(
        plain(cell).startswith(("configty", "conntype", "ctrltype")) for cell in cells
    )


def _ip(cell: str) -> str:
    # Where the point groups thousands, a spreadsheet takes the padded address for one number.
    if re.fullmatch(r"0|\d{10,12}", cell, re.ASCII):
        cell = ".".join(re.findall("...", cell.zfill(12)))
    return parse_ip(cell)


def _network(record: Record) -> Network:
    address, mask, router = (record.parsed(column, _ip) for column in ("IP Address", "Subnet", "Gateway"))
    return Network(address, mask, router)


def _serial(record: Record) -> Serial:
    interface = record.parsed(
        "MinimumInterface", lambda cell: number_in(cell, record.delimiter, fractions=True)
    )
    return Serial(
        record.indexed("Baud Rate", BAUD_RATES),
        record.indexed("Parity", PARITIES),
        record.indexed("Data Length", (6, 7, 8)),
        record.indexed("Stop Bit", (1, 2)),
        record.number("CommunicationTimeout") or Serial().timeout_ms,
        record.number("NoOfRetries"),
        record.number("SendDelay"),
        float(interface),
        place=record.place,
    )


def _request(record: Record) -> ModbusRequest:
    slave, function, start, length = map(
        record.number, ("Slave ID", "FunctionCode", "Data Start address", "Data Size")
    )
    address, poll = record.address("Variable"), record.number("Polling")
    return ModbusRequest(slave, function, start, length, address, poll, place=record.place)


def _mapping(record: Record) -> ServerMapping:
    port, table, start, length = map(
        record.number, ("TCPPort", "FunctionCode", "Data Start address", "Data Size")
    )
    if table not in SERVER_TABLES:
        raise refusal("bad-cell", "a server entry's function is 1 to 4", record.place.at("FunctionCode"))
    return ServerMapping(port, record.address("Variable"), table, start, length, record.place)


class _Config:
    def __init__(self, report: Report) -> None:
        self._report = report
        self._io = IoRows(report)
        self._seen: set[str] = set()
        self._values: dict[str, Any] = {}
        self._tables: dict[str, list[Any]] = {"modbus_rtu": [], "modbus_client": [], "modbus_server": []}
        self._about_tags: list[Record] = []
        self._tags: dict[Address, Tag] = {}

    def attempt(self, step: Callable[[Record], None], record: Record) -> None:
        try:
            step(record)
        except CompileError as error:
            self._report.extend(error.diagnostics)

    def add(self, record: Record) -> None:
        kind = record.kind
        if kind.endswith("settings") and kind in self._seen:
            raise refusal("bad-cell", "this row is here twice; remove one", record.place)
        self._seen.add(kind)
        if kind == "comsettings":
            self._values["serial"] = _serial(record)
        elif kind == "ethernetsettings":
            self._values["network"] = replace(
                _network(record), dhcp=record.indexed("Use DHCP", (False, True))
            )
            self._values["ethernet_port"] = record.number("Port Number")
        elif kind == "nethernetsettings":
            self._values["new_network"] = _network(record)
        elif kind in _IO_ROWS:
            self._io.add(record)
        elif kind in _MODBUS_ROWS:
            self._add_modbus(record)
        elif kind in ("retentive", "initval"):
            self._about_tags.append(record)
        elif kind not in _COUNT_ROWS:
            message = f"{record.text('ConfigType')!r} is no kind of row in a Config.csv; remove the row"
            raise refusal("bad-cell", message, record.place.at("ConfigType"))

    def _add_modbus(self, record: Record) -> None:
        kind = record.number("ModbusType")
        if kind == 3:
            self._tables["modbus_server"].append(_mapping(record))
        elif kind == 2:
            host, port = record.parsed("SlaveIPAddress", _ip), record.number("TCPPort")
            self._tables["modbus_client"].append(replace(_request(record), host=host, port=port))
        elif kind != 1:
            message = f"{kind} is not one of 1 for RTU, 2 for a TCP client, 3 for the TCP server"
            raise refusal("bad-cell", message, record.place.at("ModbusType"))
        elif record.text("Slave ID"):
            off = None if record.text("Logical Address") in ("", "0") else record.address("Logical Address")
            self._tables["modbus_rtu"].append(replace(_request(record), disabled_by=off))
        else:
            message = (
                "the unit is an RTU slave, and CCode has no place for its table; check slave_id in [serial]"
            )
            self._report.warning("rtu-slave-table", message, Place(record.place.file))

    def _describe_tag(self, record: Record) -> None:
        if record.text("Logical Address").startswith("'"):
            return
        address = record.address("Logical Address")
        declared = address in self._tags
        tag = self._tags.get(address) or replace(bare_tag(address), place=record.place)
        if record.kind == "retentive":
            old: object = tag.slot
            new = replace(tag, retentive=True, slot=record.address("RetAdd"))
        elif record.text("Init_val"):
            old = tag.initial
            new = record.parsed("Init_val", lambda cell: _with_initial(tag, cell, record.delimiter, declared))
        else:
            return
        if old is not None and new != tag:
            raise refusal("bad-cell", f"{address} already has another value in an earlier row", record.place)
        self._tags[address] = new

    def finish(self, file: str) -> tuple[Settings, tuple[Tag, ...]]:
        for kind, name in _REQUIRED_ROWS.items():
            if kind not in self._seen:
                self._report.error(
                    "bad-setting", f"the row {name} is missing; export the file again", Place(file)
                )
        tables: dict[str, Any] = {name: tuple(entries) for name, entries in self._tables.items()}
        settings = replace(self._io.settings(file), **self._values, **tables)
        self._tags = {tag.address: tag for tag in reversed(self._io.tags)}
        first = dict(self._tags)
        for record in self._about_tags:
            self.attempt(self._describe_tag, record)
        listed = [self._tags[tag.address] if first[tag.address] is tag else tag for tag in self._io.tags]
        others = [tag for address, tag in self._tags.items() if address not in first]
        # The tool creates the system tags right after those of the unit's own channels.
        own = len(settings.on_board.channels)
        return settings, (*listed[:own], *others, *listed[own:])


def _with_initial(tag: Tag, cell: str, delimiter: str, declared: bool) -> Tag:
    value: Value = number_in(cell, delimiter, fractions=tag.type is DataType.REAL or not declared)
    kind = tag.type
    if not declared:
        kind = DataType.REAL if isinstance(value, float) else type_holding(tag.address, value & WORD_MASK)
        kind = DataType.REAL if tag.type in (DataType.REAL, DataType.STRING) else kind
    return replace(tag, type=kind, initial=as_type(value, kind))


def read_config(name: str, data: bytes, report: Report) -> tuple[Settings, tuple[Tag, ...]]:
    table = read_table(data, name, is_header, ",".join(COLUMNS[:3]) + ",...")
    header = Place(name, table.header_line)
    if len(table.rows) > MAX_ROWS:
        raise refusal("source-too-large", f"it has more than {MAX_ROWS:,} rows", Place(name))
    headings = [plain(heading) for heading in table.header]
    missing = [column for column in COLUMNS if plain(column) not in headings]
    # Clipped or misread headings can only be told by their position.
    moved = len(headings) != len(COLUMNS) or any(
        name not in missing and plain(name) != heading
        for name, heading in zip(COLUMNS, headings, strict=True)
    )
    if missing and moved:
        message = f"the header should have {len(COLUMNS)} columns; it lacks {', '.join(missing)}"
        raise refusal("no-header", message, header)
    positions = {name: at if missing else headings.index(plain(name)) for at, name in enumerate(COLUMNS)}
    config = _Config(report)
    for line, cells in table.rows:
        if any(cells[len(headings) :]):
            report.error("bad-cell", EXTRA_CELLS, table.place(line))
            continue
        config.attempt(config.add, Record(cells, positions, table.place(line), table.delimiter))
    return config.finish(name)
