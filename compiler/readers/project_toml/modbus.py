"""[[modbus.rtu]], [[modbus.client]] and [[modbus.server]]."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeVar

from compiler.model.addresses import Address
from compiler.model.project import Project, Setting
from compiler.model.settings import SERVER_TABLES, ModbusRequest, ServerMapping, Settings, parse_ip
from compiler.readers.project_toml.parameters import Parameters
from compiler.readers.project_toml.sections import Section
from compiler.readers.project_toml.tags import address_named

Entry = TypeVar("Entry", ModbusRequest, ServerMapping)

_TABLE_NUMBERS = {name: number for number, name in SERVER_TABLES.items()}
# What a new entry starts from. Its required keys replace these values.
_NEW_REQUEST = ModbusRequest(1, 3, 0, 0, Address("W4", 0))
_NEW_MAPPING = ServerMapping(502, Address("W4", 0), 3, 0, 0)
_REQUIRED = ("function", "start", "address")


class _Tables:
    def __init__(self, project: Project, parameters: Parameters) -> None:
        self._project = project
        self._parameters = parameters
        self._named = partial(address_named, project)

    def _span(self, old: Entry, entry: Section) -> Entry:
        address = entry.parsed("address", self._named, old.address)
        length = entry.get("length", old.length or (2 if self._project.tag_at(address).type.size == 4 else 1))
        return replace(
            old, address=address, start=entry.get("start", old.start), length=length, place=entry.place()
        )

    def _request(self, old: ModbusRequest, entry: Section, index: int, slave: Setting) -> ModbusRequest:
        own = self._parameters.claims(entry, "slave_id", slave, index)
        return replace(
            self._span(old, entry),
            slave_id=old.slave_id if own else entry.get("slave_id", old.slave_id),
            function=entry.get("function", old.function),
            poll_ms=entry.get("poll_ms", old.poll_ms),
            name=entry.get("name", old.name),
        )

    def rtu(self, old: ModbusRequest, entry: Section, index: int) -> ModbusRequest:
        request = self._request(old, entry, index, Setting.RTU_SLAVE_ID)
        return replace(request, disabled_by=entry.parsed("disabled_by", self._named, old.disabled_by))

    def client(self, old: ModbusRequest, entry: Section, index: int) -> ModbusRequest:
        request = self._request(old, entry, index, Setting.CLIENT_SLAVE_ID)
        if not self._parameters.claims(entry, "host", Setting.CLIENT_HOST, index):
            request = replace(request, host=entry.parsed("host", parse_ip, old.host))
        if not self._parameters.claims(entry, "port", Setting.CLIENT_PORT, index):
            request = replace(request, port=entry.get("port", old.port))
        return request

    def server(self, old: ServerMapping, entry: Section, index: int) -> ServerMapping:
        table = _TABLE_NUMBERS[entry.choice("table", tuple(_TABLE_NUMBERS), SERVER_TABLES[old.table])]
        return replace(self._span(old, entry), table=table, port=entry.get("port", old.port))


def _merged(
    present: Sequence[Entry],
    sections: Sequence[Section],
    read: Callable[[Entry, Section, int], Entry],
    new: Entry,
    required: Sequence[str],
) -> tuple[Entry, ...]:
    entries = list(present)
    for section in sections:
        index = section.get("number", 0) - 1
        if not 0 <= index < len(present):
            if "number" in section:
                section.error("number", f"the vendor's files have {len(present)} entries in this table")
            else:
                section.require(*required)
            index = len(entries)
            entries.append(new)
        entries[index] = read(entries[index], section, index)
    return tuple(entries)


def with_modbus(project: Project, table: Section, parameters: Parameters) -> Settings:
    read, old = _Tables(project, parameters), project.settings
    rtu, client, server = (list(table.tables(key)) for key in ("rtu", "client", "server"))
    return replace(
        old,
        modbus_rtu=_merged(old.modbus_rtu, rtu, read.rtu, _NEW_REQUEST, ("slave_id", *_REQUIRED)),
        modbus_client=_merged(old.modbus_client, client, read.client, _NEW_REQUEST, ("host", *_REQUIRED)),
        modbus_server=_merged(
            old.modbus_server, server, read.server, _NEW_MAPPING, ("table", *_REQUIRED[1:])
        ),
    )
