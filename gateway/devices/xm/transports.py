"""The ways to put an image on a unit, by name."""

from collections.abc import Callable

from gateway.devices.protocols import Transport
from gateway.devices.xm.client import XmClient
from gateway.devices.xm.modbus_transport import ModbusTransport
from gateway.devices.xm.tftp_transport import TftpTransport
from gateway.errors import Invalid

TRANSPORTS: dict[str, Callable[[XmClient], Transport]] = {"tftp": TftpTransport, "modbus": ModbusTransport}


def make_transport(kind: str, client: XmClient) -> Transport:
    if kind not in TRANSPORTS:
        raise Invalid(f"there is no transport {kind!r}; use {' or '.join(TRANSPORTS)}")
    return TRANSPORTS[kind](client)
