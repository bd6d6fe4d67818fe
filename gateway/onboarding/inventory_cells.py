"""A row's cells, sorted out for the kind of unit that the row describes."""

import re
from contextlib import suppress
from ipaddress import ip_interface

from gateway.devices.modbus.models.notation import Family
from gateway.devices.modbus.models.profile import Profile
from gateway.devices.modbus.models.profile_schema import PAUSES
from gateway.fleet.unit_config import UnitConfig
from gateway.onboarding.inventory_columns import Column, is_default

Cells = dict[Column, str]

_HOST, _PORT, _MODBUS_PORT = Column("host"), Column("port"), Column("modbus_port")
_WITH_PORT = re.compile(r"([^:\s]+) ?: ?(\d{1,5})")
_ONLY_XM = ("dhcp", "dialect", "binary", "transport", "port", "tftp_port", "poll_via", "parameters")


def with_plain_host(cells: Cells, is_xm: bool) -> Cells:
    """192.0.2.1/24 and 192.0.2.1:502 both name the host 192.0.2.1. Raises ValueError."""
    text = cells.get(_HOST, "")
    if found := _WITH_PORT.fullmatch(text):
        column = _MODBUS_PORT if not is_xm and cells.get(_MODBUS_PORT) else _PORT
        if cells.get(column, "") not in ("", found[2]):
            raise ValueError(f"host: {text[:80]} has another port than the column {column}. Give it once")
        return {**cells, _HOST: found[1], column: found[2]}
    host, slash, prefix = map(str.strip, text.partition("/"))
    if not slash or host.endswith(":"):
        return cells
    with suppress(ValueError):  # asset lists pad addresses with zeros, so that they sort
        host = ".".join(str(int(part)) for part in host.split("."))
    try:
        interface = ip_interface(f"{host}/{prefix}")
    except ValueError:
        raise ValueError(f"host: {text[:80]!r} is not an address with a prefix, like 192.0.2.1/24") from None
    network = interface.network
    if network.num_addresses > 2 and interface.ip in (network.network_address, network.broadcast_address):
        raise ValueError(f"host: {text[:80]} stands for a whole network. Give the unit's own address")
    return {**cells, _HOST: host}


def with_modbus_port(cells: Cells) -> Cells:
    """A Modbus device has one port, so that is what a list's `port` means."""
    port = cells.get(_PORT, "")
    if port and not is_default(_PORT, port) and cells.get(_MODBUS_PORT, "") in ("", port):
        return {column: cell for column, cell in cells.items() if column != _PORT} | {_MODBUS_PORT: port}
    return cells


def without_effect(column: Column, profile: Profile | None, cells: Cells, present: UnitConfig | None) -> str:
    """Why this column would do nothing for the row's unit, if so. An XM unit has no profile."""
    field = column.field
    if profile:
        idle = field in _ONLY_XM or (field == "drift_interval" and profile.family is not Family.MCP4)
        return "it has no effect on a Modbus device" if idle else ""
    if field != "options":  # online values are written to its modbus_port and device_id
        return ""
    if not all(key in PAUSES for key in _keys(column, cells[column])):
        return "it has no effect on an XM unit"
    if cells.get(Column("poll_via"), getattr(present, "poll_via", "")).lower() == "modbus":
        return ""
    return "it has no effect on an XM unit, unless poll_via is modbus"


def _keys(column: Column, cell: str) -> list[str]:
    return [column.key] if column.key else re.findall(r"([^=,;\s]+)\s*=", cell)
