"""A project file's ports, task timing and Modbus tables."""

import re
from collections.abc import Iterator
from dataclasses import replace

from compiler.model.addresses import Address, parse_address
from compiler.model.diagnostics import Report
from compiler.model.settings import (
    NO_ADDRESS,
    PARITIES,
    SERVER_TABLES,
    ModbusRequest,
    Network,
    Serial,
    ServerMapping,
    Settings,
    Task,
    parse_ip,
)
from compiler.model.values import parse_number
from compiler.readers.xmprj.document import Element

MQTT_DEVICES = ("MQTTForm", "Publish", "Subscribe")

_INTERRUPTS = tuple(f"{place}InterruptBlock" for place in ("First", "Second", "Third", "Fourth"))
_TABLES = {name.replace("_", " ").removesuffix("s"): code for code, name in SERVER_TABLES.items()}


def devices(root: Element, *kinds: str) -> Iterator[Element]:
    return (device for device in root.all("Devices", "Device") if device.attributes.get("type") in kinds)


def has_mqtt_settings(root: Element) -> bool:
    """Topics, or a broker form with any text in it. A form that was only opened holds numbers and flags."""

    def filled(element: Element) -> bool:
        blank = re.fullmatch(r"\d*|true|false|MQTT\w*", element.text.strip(), re.IGNORECASE)
        return not blank or any(map(filled, element.children))

    return any(devices(root, "Publish", "Subscribe")) or any(map(filled, devices(root, "MQTTForm")))


def with_devices(settings: Settings, root: Element, report: Report) -> Settings:
    for name in _INTERRUPTS:
        if re.search(r"0[1-4]$", root.value(name)):
            message = f"{root.value(name)} is bound to an interrupt, which an {settings.model} does not have"
            report.error("interrupt-block", message, root.place_of(name))
    if root.value("RS485Mode").lower() == "master" and not any(devices(root, "MODBUSRTUMaster")):
        message = (
            "the RS-485 port is a master, but there is no master device. The vendor's tool would leave "
            "section 8520 out of CCode. It is written here, so the checksum will differ from the tool's"
        )
        report.warning("tool-differs", message, root.place_of("RS485Mode"))
    return replace(
        _with_ethernet(settings, _required(root, "Ethernet", report), report),
        serial=_serial(root, _required(root, "COMDevice", report), report),
        task=_task(root, report),
        modbus_rtu=_requests(root, "MODBUSRTUMaster", report),
        modbus_client=_requests(root, "MODBUSTCPClient", report),
        modbus_server=_mappings(root, report),
    )


def _required(root: Element, kind: str, report: Report) -> Element | None:
    if (device := next(devices(root, kind), None)) is None:
        message = f"it has no {kind} device, which every project has. Use its .xmprjbkp"
        report.error("xml-syntax", message, root.place_of("Devices"))
    return device


def _with_ethernet(settings: Settings, device: Element | None, report: Report) -> Settings:
    if device is None:
        return settings

    def network(prefix: str) -> Network:
        address, mask, router = (
            device.parsed(prefix + name, parse_ip, NO_ADDRESS, report)
            for name in ("IPAddress", "SubNet", "GetWay")
        )
        return Network(address, mask, router)

    return replace(
        settings,
        network=replace(network("Ethernet"), dhcp=device.flag("UseDHCPServer")),
        new_network=network("Change"),
        ethernet_port=device.number("Port", report),
    )


def _parity(text: str) -> str:
    if text.lower() not in PARITIES:
        raise ValueError(f"{text!r} is not a parity; use Even, Odd or None")
    return text.lower()


def _serial(root: Element, device: Element | None, report: Report) -> Serial:
    if device is None:
        return Serial()
    is_slave = root.value("RS485Mode").lower() == "slave"
    slave_id = root.number("SlaveID", report) if is_slave else 0
    if is_slave and not slave_id:
        message = "the RS-485 port is a slave but has no slave id; give it one from 1 to 247"
        report.error("bad-value", message, root.place_of("RS485Mode"))
    return Serial(
        baud=device.number("BaudRate", report),
        parity=device.parsed("Parity", _parity, "none", report),
        data_bits=device.number("DataLength", report),
        stop_bits=device.number("StopBit", report),
        timeout_ms=device.number("CommunicationTimeout", report) or Serial().timeout_ms,
        retries=device.number("NumberOfRetries", report),
        send_delay_ms=device.number("SendDelay", report),
        minimum_interface=device.parsed("MinimumInterface", lambda t: float(parse_number(t)), 0.0, report),
        slave_id=slave_id,
        place=device.place,
    )


def _task(root: Element, report: Report) -> Task:
    cycle, enabled, watchdog = (
        name if root.value(name) else f"_{name[0].lower()}{name[1:]}"
        for name in ("ScanTime", "IsEnable", "TimeRange")
    )
    if not root.value(cycle) and not root.value(watchdog):
        message = f"it has no task timing; assuming a cycle of {Task().cycle_ms} ms and no watchdog"
        report.warning("assumed", message, root.place)
        return Task()
    return Task(
        root.number(cycle, report), root.flag(enabled), root.number(watchdog, report), root.place_of(cycle)
    )


def _function(text: str) -> int:
    if match := re.search(r"\((\d\d?)\)$", text):
        return int(match[1])
    if code := _TABLES.get(text.lower().removesuffix("s")):
        return code
    raise ValueError(f"{text!r} is not a Modbus function; choose one again in the vendor's tool")


def _items(root: Element, kind: str, folder: str, report: Report) -> Iterator[tuple[Element, Address, int]]:
    """Each item with its variable and function, sorted by name as text, as the tool does."""
    items = (
        item for device in devices(root, kind) for found in device.all(folder) for item in found.children
    )
    for item in sorted(items, key=lambda item: item.value("Name")):
        for name in ("Variable", "FunctionCode"):
            if not item.value(name):
                report.error("bad-value", f"{item.value('Name') or item.name} has no {name}", item.place)
        address = item.parsed("Variable", parse_address, None, report)
        function = item.parsed("FunctionCode", _function, None, report)
        if address is not None and function is not None:
            yield item, address, function


def _disabling(text: str) -> Address | None:
    return None if text == "0" else parse_address(text)


def _requests(root: Element, kind: str, report: Report) -> tuple[ModbusRequest, ...]:
    requests = []
    for item, address, function in _items(root, kind, "Slaves", report):
        request = ModbusRequest(
            slave_id=item.number("DeviceId", report),
            function=function,
            start=item.number("Address", report),
            length=item.number("Length", report),
            address=address,
            poll_ms=item.number("Polling", report),
            name=item.value("Name"),
            place=item.place,
        )
        if kind == "MODBUSTCPClient":
            host = item.parsed("ServerIPAddress", parse_ip, NO_ADDRESS, report)
            requests.append(replace(request, host=host, port=item.number("Port", report)))
        else:
            disabled_by = item.parsed("DisablingVariables", _disabling, None, report)
            requests.append(replace(request, disabled_by=disabled_by))
    return tuple(requests)


def _mappings(root: Element, report: Report) -> tuple[ServerMapping, ...]:
    return tuple(
        ServerMapping(
            item.number("Port", report),
            address,
            table,
            item.number("Address", report),
            item.number("Length", report),
            item.place,
        )
        for item, address, table in _items(root, "MODBUSTCPServer", "Requests", report)
    )
