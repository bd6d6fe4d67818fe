"""Checks on the three Modbus tables."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations

from compiler.checks.operands import misfit
from compiler.checks.settings import check_ranges
from compiler.model.addresses import SLOT_AREAS, Address, DataType
from compiler.model.diagnostics import Report
from compiler.model.limits import MOST_MODBUS_ENTRIES
from compiler.model.project import Project, Setting
from compiler.model.settings import BIT_FUNCTIONS, FUNCTIONS, READ_FUNCTIONS, ModbusRequest, ServerMapping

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
    length = min(entry.length, _LONGEST)
    count = (length + 1) // 2 if entry.address.area == "P5" else length
    try:
        return {entry.address.after(step) for step in range(count)}
    except ValueError as error:
        report.error("modbus-variable", f"{entry.length} items from {entry.address}: {error}", entry.place)
        return {entry.address}


def _variable_fault(entry: Entry, project: Project) -> str | None:
    function, address = _function(entry), entry.address
    kind = project.tag_at(address).type
    if function not in FUNCTIONS:
        return f"{function} is not one of the functions {', '.join(map(str, FUNCTIONS))}"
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
    if isinstance(entry, ModbusRequest) and (off := entry.disabled_by):
        return misfit(off, DataType.BOOL) or (
            None if off.is_bit else f"the disabling variable {off} is no bit"
        )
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
    return used
