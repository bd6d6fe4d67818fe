"""Which of our columns each heading of an asset list stands for."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from gateway.fleet.unit_config import UnitConfig
from gateway.text import plain_words

# The surest first. Where two headings fit one column, the surer one is taken.
_WORDS = {
    "name": (
        "unit, unit name",
        "device name, asset name, plc name, controller name, equipment name, station name, node name, "
        "meter name, geratename, nom, nombre, nome",
        "asset tag, equipment tag, device tag, asset id, equipment id, tag name, tag",
        "device, asset, plc, controller, equipment, machine, meter, gerat, bezeichnung",
    ),
    "host": (
        "ip, ip address",
        "ip addr, ipv4, ipv4 address, ip adresse, adresse ip, direccion ip, indirizzo ip, device ip, plc ip, "
        "host ip, host address, network address, management ip, primary ip, primary ipv4, ip host, "
        "host or ip, host ip address, ip hostname, hostname ip, ip mask, ip address mask, ip prefix, "
        "ip address prefix, ip cidr, ip address cidr, ip subnet, ip address subnet",
        "hostname, dns name, fqdn, gateway ip, bridge ip",
        "address, adresse",
    ),
    "model": (
        "",
        "model name, model number, model no, device model, plc model, controller model, cpu model, profile, "
        "device profile, modell, modele, modelo, modello",
        "device type, plc type, controller type, cpu type, geratetyp",
        "type, typ, cpu, product, part number, part no",
    ),
    "site": ("", "site name, site code, site id, gateway site"),
    "enabled": ("", "enable, active, in service, in use, monitored, aktiv"),
    "note": (
        "notes",
        "comment, comments, remark, remarks, bemerkung, kommentar, notiz, commentaire",
        "description, beschreibung",
    ),
    "dhcp": ("", "dhcp enabled, uses dhcp, dhcp static, static dhcp, ip mode, ip assignment, addressing"),
    "dialect": ("", "firmware dialect, code dialect"),
    "binary": ("", "binary format, binary image"),
    "transport": ("", "download transport, download via, download method"),
    "port": ("", "tcp port, port number, port no, ip port, xm port, command port, puerto, porta"),
    "tftp_port": ("", "tftp, tftp udp port"),
    "modbus_port": ("", "modbus tcp port, mb port"),
    "device_id": (
        "",
        "unit id, slave id, modbus id, modbus unit id, modbus slave id, modbus device id, unit identifier, "
        "slave address, slave addr, slave adresse, modbus address, modbus addr, modbus adresse, "
        "modbus slave address, modbus unit, server id",
        "slave, slave no, slave number, station id, station address, station number, station no, node id, "
        "node address, bus address, rtu address, device address, unit address",
    ),
    "poll_via": ("", "polled via, poll over, polling protocol"),
    "poll_interval": (
        "",
        "polling interval, poll period, polling period, poll time, scan interval, update interval, interval, "
        "poll rate, polling rate, scan rate, update rate",
    ),
    "drift_interval": ("", "drift check, drift check interval"),
    "zone": ("time zone", "tz, zeitzone, fuseau horaire, zona horaria"),
    "labels": ("",),
    "parameters": ("params", "setpoints"),
    "options": ("", "profile options"),
}
_FIELDS = {
    words.replace(" ", ""): (field, rank)
    for field, ranks in _WORDS.items()
    for rank, line in enumerate(ranks)
    for words in filter(None, line.split(", "))
} | {field.replace("_", ""): (field, 0) for field in UnitConfig.model_fields}
_REMARK = re.compile(r"[(\[][^()\[\]]*[)\]]\s*$")
_TIME_UNITS = {
    **dict.fromkeys(("ms", "msec", "milliseconds"), "ms"),
    **dict.fromkeys(("s", "sec", "secs", "seconds"), "s"),
    **dict.fromkeys(("min", "minutes"), "m"),
}
_NAME_OR_HOST, _MAYBE_ID = ("hostname", "dnsname"), ("unit", "address", "adresse", "device")


class Heading(NamedTuple):
    field: str
    rank: int  # 0 is sure
    time_unit: str = ""  # of the bare numbers below it; "?" where programs disagree


def understood(heading: str) -> Heading | None:
    words = plain_words(heading[:80])
    if words and (unit := _TIME_UNITS.get(words[-1])):
        field, rank = _FIELDS.get("".join(words[:-1]).removesuffix("in"), ("", 0))
        if field.endswith("_interval"):
            return Heading(field, rank, unit)
    if found := _FIELDS.get("".join(words)):
        return Heading(*found, "?" if words[-1].endswith("rate") else "")
    # A remark may say that it is another thing, as in "IP (old)", so a heading without one is surer.
    field, rank = _FIELDS.get("".join(plain_words(_REMARK.sub("", heading[:80]))), ("", 0))
    return Heading(field, rank + 10) if field and not field.endswith("_interval") else None


def understood_together(header: Sequence[str], rows: Sequence[Sequence[str]]) -> list[Heading | None]:
    """Some words depend on their neighbours: beside an IP address, a host name is the unit's name."""
    found = list(map(understood, header))
    words = ["".join(plain_words(heading[:80])) for heading in header]

    def count(field: str) -> int:
        return sum(one is not None and one.field == field for one in found)

    host_name = next(
        (at for at, word in enumerate(words) if word in _NAME_OR_HOST and count("host") > 1), None
    )
    for index, one in enumerate(found):
        if one and words[index] in _MAYBE_ID and not count("device_id"):
            spare = count(one.field) > 1 or (one.field == "name" and host_name is not None)
            cells = [row[index] for row in rows if row[index]]
            if spare and cells and all(cell.isdecimal() and len(cell) <= 3 for cell in cells):
                found[index] = Heading("device_id", 1)
    if host_name is not None and count("host") > 1 and not count("name"):
        found[host_name] = Heading("name", 1)
    return found
