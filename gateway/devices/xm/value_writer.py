"""Writes a tag through the Modbus server of the unit's own program. Port 1169 is the witness."""

import struct
from collections.abc import Sequence
from contextlib import suppress

from compiler.model.project import Project
from compiler.model.set_points import HOLDING_REGISTERS, writable_mapping
from compiler.model.tags import Tag
from compiler.model.values import Value, to_word
from gateway.devices.modbus.drivers.xm_map import ServerMap
from gateway.devices.modbus.link.channel import Channels
from gateway.devices.modbus.reading.locations import Location, decoder
from gateway.devices.protocols import DeviceError, Point, Refused, Result, Unreadable
from gateway.devices.xm.client import XmClient

_REPLY_TIMEOUT = 3.0
# A unit may take a written register only with its next scan, and the slowest cycle is two seconds.
_READ_BACKS = (0.0, 0.05, 0.25, 0.7, 1.5)


def _registers(tag: Tag, value: Value) -> list[int]:
    word = to_word(value, tag.type)
    return [word & 0xFFFF, word >> 16] if tag.type.size == 4 else [word & 0xFFFF]


def _shows_word_order(tag: Tag, value: Result) -> bool:
    return not isinstance(value, Unreadable | str) and len(set(_registers(tag, value))) == 2


class XmValueWriter:
    def __init__(self, client: XmClient, project: Project, device_id: int) -> None:
        self._client, self._project = client, project
        host, self._port = client.endpoint.host, client.endpoint.modbus_port
        timeout = client.timing.tcp_wait(_REPLY_TIMEOUT)
        self._channel = Channels().channel(host, self._port, device_id, client.guards, timeout)

    def close(self) -> None:
        self._channel.close()

    async def read(self, tag: Tag) -> Value:
        location = self._locate(tag)
        over_modbus = decoder(location, location.address)(await self._raw(location))
        witnessed = await self._witness(tag)
        if isinstance(witnessed, Unreadable | str):
            raise Refused(f"{tag.name} cannot be read on the command port")
        if over_modbus != witnessed:
            shown = "no number" if isinstance(over_modbus, Unreadable) else over_modbus
            raise Refused(
                f"{tag.name} reads {shown} over Modbus, but {witnessed} on the command port, so a write "
                "might reach something else. Check the unit's Modbus port and id"
            )
        return witnessed

    async def require_safe(self, tag: Tag, present: Value, value: Value) -> None:
        if not _shows_word_order(tag, value) or _shows_word_order(tag, present):
            return
        for other in self._project.tags:
            entry = writable_mapping(self._project, other) if other.type.size == 4 else None
            if (
                entry
                and entry.table == HOLDING_REGISTERS
                and _shows_word_order(other, await self.read(other))
            ):
                return
        raise Refused(
            f"{tag.name} reads {present}, which cannot show the order of its two registers, and the wrong "
            "order would give the running machine a wild value. Send this one value with --download"
        )

    async def write(self, tag: Tag, value: Value) -> None:
        location = self._locate(tag)
        former = await self._raw(location)
        if location.table.holds_bits:
            await self._channel.write_coil(location.address, bool(value))
        else:
            await self._channel.write_registers(location.address, _registers(tag, value))
        for pause in _READ_BACKS:
            await self._client.clock.sleep(pause * self._client.timing.timeout_scale)
            if (found := await self._witness(tag)) == value:
                return
            if found != decoder(location, location.address)(former):
                break
        if not location.table.holds_bits:
            with suppress(DeviceError):  # as they were, whatever their order
                await self._channel.write_registers(
                    location.address, struct.unpack(f">{location.count}H", former)
                )
        shown = "no number" if isinstance(found, Unreadable) else found
        raise Refused(f"{tag.name} read {shown} after {value} was written to it")

    def _locate(self, tag: Tag) -> Location:
        try:
            entry = writable_mapping(self._project, tag)
            return ServerMap([entry] if entry else [], self._port).locate(tag.address, tag.type)
        except ValueError as error:
            raise Refused(f"{tag.name}: {error}") from None

    async def _raw(self, location: Location) -> bytes:
        request = struct.pack(">BHH", location.table, location.address, location.count)
        return await self._channel.read(request, 1 if location.table.holds_bits else 2 * location.count)

    async def _witness(self, tag: Tag) -> Result:
        results: Sequence[Result] = await self._client.read((Point(str(tag.address), tag.type.value),))
        return results[0]
