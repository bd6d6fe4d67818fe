"""What an MCP 4 offers beyond its profile: its modules, its two logs and its identity."""

from collections.abc import Iterable, Mapping, Sequence

from gateway.clock import Clock
from gateway.devices.modbus.drivers import mcp4_frames
from gateway.devices.modbus.drivers.mcp4_logs import RINGS, Bookmark, LogKind, Ring, overwritten, slots_of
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
_CONFIGURATION_WORDS = range(29696, 29952)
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
        return await self._newest(RINGS["event"], limit)

    async def analog_log(self, limit: int = 100) -> list[Mapping[str, Scalar]]:
        return await self._newest(RINGS["analog"], limit)

    async def entries_after(
        self, kind: LogKind, mark: Bookmark | None, limit: int
    ) -> tuple[list[Mapping[str, Scalar]], Bookmark | None]:
        """Oldest first, and the mark of the last. If the marked record is gone, all the rest are new."""
        ring = RINGS[kind]
        slots = unseen = await self._slots(ring)
        if mark and mark.slot in slots and (await self._records(ring, [mark.slot]))[0].hex() == mark.raw:
            unseen = slots[slots.index(mark.slot) + 1 :]
        elif mark and mark.slot in slots:
            slots = unseen = await self._slots(ring)  # it may have been overwritten only just now
        if not (unseen := unseen[:limit]):
            return [], mark
        records = dict(zip(unseen, await self._records(ring, unseen), strict=True))
        # These may hold newer records by now, which will have their turn.
        for slot in overwritten(ring, slots, await self._slots(ring)):
            records.pop(slot, None)
        marks = [Bookmark(slot, record.hex()) for slot, record in records.items()]
        return [ring.decode(record) for record in records.values()], marks[-1] if marks else mark

    async def modules(self) -> list[Mapping[str, Scalar]]:
        """The bus modules that its program is configured for."""
        configuration = await self._ram(_CONFIGURATION_WORDS, "the module configuration")
        diagnostics = await self._ram(_DIAGNOSTIC_WORDS, "the module diagnostics")
        return list(mcp4_frames.configured_modules(configuration, diagnostics))

    async def _newest(self, ring: Ring, limit: int) -> list[Mapping[str, Scalar]]:
        slots = (await self._slots(ring))[::-1][:limit]
        return [ring.decode(record) for record in await self._records(ring, slots)]

    async def _slots(self, ring: Ring) -> list[int]:
        queue = await self._ram([ring.count_word, ring.count_word + 2], ring.name)
        try:
            return slots_of(ring, int.from_bytes(queue[:2], "big"), int.from_bytes(queue[2:], "big"))
        except ValueError as error:
            raise BadReply(f"{self._channel.name}: {error}") from None

    async def _records(self, ring: Ring, slots: Sequence[int]) -> list[bytes]:
        data = await self._ram((ring.records[slot] + word for slot in slots for word in range(4)), ring.name)
        return [data[at : at + 8] for at in range(0, len(data), 8)]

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
