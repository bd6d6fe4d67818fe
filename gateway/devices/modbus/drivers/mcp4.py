"""What an MCP 4 offers beyond its profile: which module has failed, its event log and its identity."""

from collections.abc import Iterable, Mapping, Sequence

from gateway.clock import Clock
from gateway.devices.modbus.drivers import mcp4_frames
from gateway.devices.modbus.drivers.mcp4_frames import EVENT_WORDS
from gateway.devices.modbus.drivers.profile_driver import ProfileDriver
from gateway.devices.modbus.link.channel import Channel
from gateway.devices.modbus.models.health import unreadable_status
from gateway.devices.modbus.models.profile import Profile
from gateway.devices.modbus.reading.locations import Location, Table
from gateway.devices.modbus.reading.reader import Plan
from gateway.devices.protocols import BadReply, Fault, Refused, Scalar, Unreadable

# The module diagnostics take six requests, so a healthy bus is asked for them only this often. They are
# asked for at all because a duplicate address may raise no virtual point.
MODULE_CHECK_SECONDS = 30.0

_DIAGNOSTIC_WORDS = range(29952, 30080)
_EVENT_COUNT, _EVENT_POINTER = 1928, 1930
_BUS_TROUBLE = ("module_failure", "bus_failure")


class Mcp4Driver(ProfileDriver):
    def __init__(self, profile: Profile, channel: Channel, clock: Clock) -> None:
        super().__init__(profile, channel, clock)
        self._module_faults: tuple[Fault, ...] = ()
        self._modules_due = clock.monotonic()

    async def identity(self) -> Mapping[str, Scalar]:
        reply = await self._channel.request_foreign(mcp4_frames.identify_request(), mcp4_frames.frame_size)
        try:
            return mcp4_frames.decode_identity(reply)
        except ValueError as error:
            raise self._channel.bad_reply(str(error)) from None

    async def event_log(self, limit: int = 100) -> list[Mapping[str, Scalar]]:
        """The newest entries, newest first. Nothing is deleted: that would take them from other readers."""
        queue = await self._ram([_EVENT_COUNT, _EVENT_POINTER], "the event log")
        count, pointer = int.from_bytes(queue[:2], "big"), int.from_bytes(queue[2:], "big")
        if count == 0:
            return []
        try:
            if count > len(EVENT_WORDS):
                raise ValueError(f"the event log claims {count} entries, and has room for {len(EVENT_WORDS)}")
            newest = mcp4_frames.oldest_event(pointer) + count - 1
        except ValueError as error:
            raise BadReply(f"{self._channel.name}: {error}") from None
        starts = [EVENT_WORDS[(newest - age) % len(EVENT_WORDS)] for age in range(min(count, limit))]
        data = await self._ram((start + word for start in starts for word in range(4)), "the event log")
        return [mcp4_frames.decode_event(data[at : at + 8]) for at in range(0, len(data), 8)]

    async def _further_faults(self, found: Sequence[Fault]) -> Sequence[Fault]:
        now = self._clock.monotonic()
        if self._module_faults or now >= self._modules_due or any(f.code in _BUS_TROUBLE for f in found):
            try:
                diagnostics = await self._ram(_DIAGNOSTIC_WORDS, "the module diagnostics")
            except _NotShown as error:
                return (*self._module_faults, unreadable_status("the module diagnostics", error.reason))
            self._module_faults = tuple(mcp4_frames.module_faults(diagnostics))
            self._modules_due = now + MODULE_CHECK_SECONDS
        return self._module_faults

    async def _ram(self, words: Iterable[int], what: str) -> bytes:
        offset = self.profile.notation.offset
        plan = Plan([Location(Table.HOLDING, word + offset, "uint16") for word in words])
        data = bytearray()
        for value in await self._reader.read(plan):
            if isinstance(value, Unreadable):
                raise _NotShown(f"{self._channel.name}: cannot read {what}", value.reason)
            data += int(value).to_bytes(2, "big")
        return bytes(data)


class _NotShown(Refused):
    def __init__(self, what: str, reason: str) -> None:
        super().__init__(f"{what}: {reason}")
        self.reason = reason
