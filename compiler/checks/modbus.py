"""Checks on the three Modbus tables."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import combinations

from compiler.checks.settings import check_ranges
from compiler.model.addresses import SLOT_AREAS, Address, DataType
from compiler.model.diagnostics import Report
from compiler.model.limits import MOST_MODBUS_ENTRIES
from compiler.model.project import Project, Setting
from compiler.model.settings import (
    BIT_FUNCTIONS,
    FUNCTIONS,
    READ_FUNCTIONS,
    ModbusRequest,
    ServerMapping,
    cells_moved,
)
from compiler.model.status import STATUS_ADDRESSES

Entry = ModbusRequest | ServerMapping

_SINGLE_WRITES = (5, 6)
_LONGEST = 255
_PEER_SETTINGS = {
    "rtu": (Setting.RTU_SLAVE_ID,),
    "client": (Setting.CLIENT_HOST, Setting.CLIENT_PORT, Setting.CLIENT_SLAVE_ID),
}


def _function(entry: Entry) -> int:
    return entry.table if isinstance(entry, ServerMapping) else entry.function


def _other(entry: Entry) -> str:
    return f"the entry at {entry.place}" if entry.place else "an earlier entry"


def _cells(entry: Entry, report: Report) -> set[Address]:
    """The unit's memory that an entry covers."""
    count = cells_moved(entry.address, min(entry.length, _LONGEST))
    try:
        return {entry.address.after(step) for step in range(count)}
    except ValueError as error:
        report.error("modbus-variable", f"{entry.length} items from {entry.address}: {error}", entry.place)
        return {entry.address}


def _variable_fault(entry: Entry, project: Project) -> str | None:
    function, address = _function(entry), entry.address
    kind = project.tag_at(address).type
    functions = READ_FUNCTIONS if isinstance(entry, ServerMapping) else FUNCTIONS
    if function not in functions:
        return f"{function} is not one of the functions {', '.join(map(str, functions))}"
    if address.area in (*SLOT_AREAS, "D10"):
        return f"{address} is the unit's own working memory; use a tag's address"
    if function in BIT_FUNCTIONS and not address.is_bit and kind is not DataType.BOOL:
        return f"function {function} moves bits, but {address} is a word"
    if function not in BIT_FUNCTIONS and address.is_bit:
        return f"function {function} moves words, but {address} is a bit"
    if function in _SINGLE_WRITES and entry.length != 1:
        return f"function {function} writes one item, so the length must be 1"
    if kind.size == 4 and entry.length % 2 and address.area != "S3":
        return f"{address} is a {kind} of two registers, so the length must be even"
    off = entry.disabled_by if isinstance(entry, ModbusRequest) else None
    if off and off.area != "F2" and off.bit is None:
        return f"{off} cannot disable a request; use F2, or a bit of I1 or Q0"
    return None


def _peer(project: Project, table: str, index: int, entry: Entry) -> object:
    """What tells one peer from another, where a parameter stands for a value that is not known yet."""
    if isinstance(entry, ServerMapping):
        return entry.port
    named = {t.setting: p.name for p in project.parameters for t in p.targets if t.index == index}
    return entry.host, entry.port, entry.slave_id, *(named.get(setting) for setting in _PEER_SETTINGS[table])


def _check_ranges_apart(project: Project, table: str, entries: Sequence[Entry], report: Report) -> None:
    groups: dict[object, list[Entry]] = defaultdict(list)
    for index, entry in enumerate(entries):
        groups[_peer(project, table, index, entry), _function(entry)].append(entry)
    for group in groups.values():
        for first, second in combinations(group, 2):
            span = f"{second.start} to {second.start + second.length - 1}"
            if first.start == second.start:
                message = f"{_other(first)} also starts at {first.start}, with the same function; move one"
                report.error("modbus-overlap", message, second.place)
            elif first.start < second.start + second.length and second.start < first.start + first.length:
                report.warning("modbus-overlap", f"{span} overlaps {_other(first)}; move one", second.place)


def _check_variables_differ(project: Project, table: str, entries: Sequence[Entry], report: Report) -> None:
    """Within one function. Only writes over RTU may send one variable to several slaves."""
    seen: dict[object, Entry] = {}
    for index, entry in enumerate(entries):
        function = _function(entry)
        slave = (
            _peer(project, table, index, entry) if table == "rtu" and function not in READ_FUNCTIONS else None
        )
        if (first := seen.setdefault((entry.address, function, slave), entry)) is not entry:
            message = (
                f"{_other(first)} also has {entry.address} with function {function}, "
                "which the vendor's tool refuses; give each a tag of its own"
            )
            report.error("modbus-repeated", message, entry.place)


def _check_tagged(project: Project, entries: Iterable[Entry], report: Report) -> None:
    """In the vendor's tool every channel and status word is a tag. An I/O word counts through its bit 00."""
    channels = (channel.address for module in project.settings.modules for channel in module.channels)
    tagged = {*project.tags_by_address, *channels, *STATUS_ADDRESSES.values()}
    tagged |= {Address(address.area, address.number) for address in tagged if address.bit == 0}
    for entry in entries:
        if entry.address not in tagged:
            message = f"{entry.address} has no tag, which the vendor's tool requires; add one, or correct it"
            report.warning("modbus-untagged", message, entry.place)


def check_modbus(project: Project, report: Report) -> set[Address]:
    """Gives the addresses that the tables use."""
    tables: dict[str, Sequence[Entry]] = {
        "rtu": project.modbus_rtu,
        "client": project.modbus_client,
        "server": project.modbus_server,
    }
    used = {request.disabled_by for request in project.modbus_rtu if request.disabled_by}
    filled: dict[Address, Entry] = {}
    for table, entries in tables.items():
        if len(entries) > (most := MOST_MODBUS_ENTRIES[table]):
            report.error(
                "too-many", f"modbus.{table} holds {most} entries, not {len(entries)}", entries[most].place
            )
            continue
        for entry in entries:
            check_ranges(f"modbus.{table}.*", entry, entry.place, report)
            if fault := _variable_fault(entry, project):
                report.error("modbus-variable", fault, entry.place)
            cells = _cells(entry, report)
            used |= cells
            if isinstance(entry, ModbusRequest) and entry.function in READ_FUNCTIONS:
                if shared := min(cells & filled.keys(), key=hash, default=None):
                    message = f"{_other(filled[shared])} also reads into {shared}; the later reply wins"
                    report.warning("modbus-overlap", message, entry.place)
                filled |= dict.fromkeys(cells, entry)
        _check_ranges_apart(project, table, entries, report)
        _check_variables_differ(project, table, entries, report)
        if not project.compiled:  # those files hold no tags
            _check_tagged(project, entries, report)
    return used
