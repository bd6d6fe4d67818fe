"""Copies an MCP 4's logs into the events and the history, each record once."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

from sqlmodel import Session

from gateway.devices.modbus.drivers.mcp4 import Mcp4Driver
from gateway.devices.modbus.drivers.mcp4_logs import Bookmark, LogKind
from gateway.devices.protocols import Scalar, Severity
from gateway.fleet.events import About, Event
from gateway.fleet.needs import Basics
from gateway.fleet.unit import Unit
from gateway.monitoring.samples import Samples
from gateway.store.tables.history import DeviceRow

_AT_ONCE = 96  # records. The unit's polls wait while they are read
_CLOCK_TRUSTED = 60.0  # seconds that a device's clock may be off before its records' times are corrected

Entry = Mapping[str, Scalar]


def time_of(written: str, now: datetime, zone: ZoneInfo, clock_offset: float) -> datetime:
    """A record has no year: it is from the last such day. One without a date gets the present time."""
    ahead = timedelta(seconds=clock_offset)
    shown = now.astimezone(zone).replace(tzinfo=None) + ahead
    for year in range(shown.year, shown.year - 9, -1):  # as far back as a 29 February can be
        with suppress(ValueError):
            local = datetime.fromisoformat(f"{year:04}-{written}")
            if local <= shown + timedelta(days=1):
                local -= ahead if abs(clock_offset) > _CLOCK_TRUSTED else timedelta()
                return min(local.replace(tzinfo=zone).astimezone(UTC), now)
    return now


class DeviceLogs:
    def __init__(self, fleet: Basics, samples: Samples) -> None:
        self._fleet, self._samples = fleet, samples

    async def collect(self, unit: Unit, driver: Mcp4Driver, kind: LogKind) -> None:
        """Raises GatewayError. What was stored until then is not taken again."""
        store = self._fleet.store
        while True:
            row = await store.read(lambda session: session.get(DeviceRow, unit.id))
            mark = Bookmark(**row.bookmarks[kind]) if row and kind in row.bookmarks else None
            async with unit.exclusive():
                entries, new_mark = await driver.entries_after(kind, mark, _AT_ONCE)
            if not (entries and new_mark):
                return
            await self._keep(unit, kind, entries, mark, new_mark)

    async def _keep(
        self, unit: Unit, kind: LogKind, entries: Sequence[Entry], old: Bookmark | None, new: Bookmark
    ) -> None:
        fleet, about = self._fleet, About(unit.id, unit.name, unit.site)
        now, zone = fleet.clock.now(), ZoneInfo(unit.config.zone or fleet.settings.zone)
        timed = [(one, time_of(str(one["time"]), now, zone, unit.clock_offset or 0)) for one in entries]

        def store(session: Session) -> None:
            fleet.lease.check_in(session)
            row = session.get(DeviceRow, unit.id) or DeviceRow(unit_id=unit.id)
            if row.bookmarks.get(kind) != (old and asdict(old)):
                return  # a write that was given up on has gone through after all
            row.bookmarks = {**row.bookmarks, kind: asdict(new)}
            session.add(row)
            if kind == "event":
                fleet.events.record_all(session, [_event(about, one, time) for one, time in timed], now)
            else:
                values = [(f"log.{one['source']}", time, one["value"]) for one, time in timed]
                self._samples.record(session, unit, values)

        await fleet.store.write(store)


def _event(about: About, entry: Entry, time: datetime) -> Event:
    failure = entry["kind"] in ("module", "bus") and entry["state"]
    message = f"{entry['message']}, logged {entry['time']}"
    data = {**entry, "time": time.isoformat()}
    return Event("device.logged", message, Severity.WARNING if failure else Severity.INFO, about, data=data)
