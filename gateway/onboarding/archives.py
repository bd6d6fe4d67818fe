"""Backups of the source archives that units hold. Only changes are stored."""

from collections.abc import Sequence
from datetime import datetime
from typing import Literal, Protocol

from sqlalchemy import func
from sqlmodel import Session, col, select
from typing_extensions import TypedDict

from gateway.devices.xm.archive import ARCHIVE_NAME, fetch_archive
from gateway.errors import GatewayError, NotFound
from gateway.fleet.actors import GATEWAY, Actor, Permission
from gateway.fleet.events import Event
from gateway.fleet.needs import HasPoller, HasPrograms, HasRelay, HasUnits
from gateway.fleet.projects.sources import examine_archive
from gateway.fleet.unit import Unit
from gateway.operations.exclusive import for_each, hold_checked_unit, record_failure
from gateway.operations.periodic import Periodic
from gateway.store.files import get_file, put_file
from gateway.store.tables.operating import ArchiveRow
from gateway.worker import VIEWS


class Needs(HasUnits, HasPrograms, HasPoller, HasRelay, Protocol): ...


class ArchiveDocument(TypedDict):
    number: int
    sha256: str
    size: int
    holds_secrets: bool
    created_at: datetime
    created_by: str
    seen_at: datetime


class BackupResult(TypedDict):
    unit: str
    outcome: Literal["stored", "unchanged", "none", "skipped", "failed"]
    archive: int | None
    reason: str


def why_skipped(unit: Unit) -> str | None:
    """Why work on a selection passes this unit over."""
    if not unit.is_xm:
        return f"the gateway does not handle programs of the model {unit.config.model}"
    return None if unit.config.enabled else "it is disabled"


def _newest_first(session: Session, unit: Unit, limit: int | None = None) -> list[ArchiveRow]:
    query = select(ArchiveRow).where(ArchiveRow.unit_id == unit.id).order_by(col(ArchiveRow.number).desc())
    return list(session.exec(query.limit(limit)))


class Archives:
    def __init__(self, fleet: Needs) -> None:
        self._fleet = fleet
        self._schedule = Periodic(
            fleet, "a backup", lambda: fleet.settings.archives.interval, self._scheduled
        )
        self._back_up_anywhere = fleet.relay.offer("back_up", self._back_up)

    async def run(self) -> None:
        await self._schedule.run()

    async def listed(self, unit: Unit) -> list[ArchiveDocument]:
        return [
            {
                "number": row.number,
                "sha256": row.file,
                "size": row.size,
                "holds_secrets": row.holds_secrets,
                "created_at": row.created_at,
                "created_by": row.created_by,
                "seen_at": row.seen_at,
            }
            for row in await self._fleet.store.read(lambda session: _newest_first(session, unit))
        ]

    async def pull(self, unit: Unit, number: int | None, actor: Actor) -> tuple[int, bytes]:
        """The latest, if no number is given."""

        def read(session: Session) -> tuple[ArchiveRow, bytes]:
            latest = next(iter(_newest_first(session, unit, 1)), None)
            if latest is None:
                raise NotFound(f"no archive of {unit.name} is stored. Fetch it with `xmgw unit backup`")
            if (row := latest if number is None else session.get(ArchiveRow, (unit.id, number))) is None:
                raise NotFound(f"{unit.name} has no archive {number}. Its latest is {latest.number}")
            return row, get_file(session, row.file)

        row, data = await self._fleet.store.read(read)
        if row.holds_secrets:
            actor.require(
                Permission.ADMINISTER, f"archive {row.number} may hold MQTT settings, so pulling it"
            )
            message = f"archive {row.number} was pulled, with any MQTT settings in it"
            await self._fleet.events.write(Event("archive.pulled", message, unit=unit, actor=actor))
        return row.number, data

    async def back_up_all(self, units: Sequence[Unit], actor: Actor) -> list[BackupResult]:
        async def one(unit: Unit) -> BackupResult:
            if why := why_skipped(unit):
                return {"unit": unit.name, "outcome": "skipped", "archive": None, "reason": why}
            try:
                return await self._back_up_anywhere(unit, actor)
            except GatewayError as error:
                record_failure(self._fleet, "archive.backup", unit, actor, f"was not backed up: {error}")
                return {"unit": unit.name, "outcome": "failed", "archive": None, "reason": str(error)}

        return await for_each(units, one)

    async def keep(self, unit: Unit, data: bytes, actor: Actor) -> tuple[int, bool]:
        """Its number, and whether it is new."""
        digest, secret = await VIEWS.run(examine_archive, ARCHIVE_NAME, data)
        now = self._fleet.clock.now()

        def store(session: Session) -> tuple[int, bool]:
            latest = next(iter(_newest_first(session, unit, 1)), None)
            if latest and latest.digest == digest:
                latest.seen_at = now
                return latest.number, False
            row = ArchiveRow(
                unit_id=unit.id,
                number=latest.number + 1 if latest else 1,
                file=put_file(session, data),
                digest=digest,
                size=len(data),
                holds_secrets=secret,
                created_at=now,
                created_by=actor.name,
                seen_at=now,
            )
            session.add(row)
            message = (
                f"its source archive {'has changed, and ' if latest else ''}was stored as number {row.number}"
            )
            event = Event("archive.stored", message, unit=unit, actor=actor, data={"archive": row.number})
            self._fleet.events.record(session, event)
            return row.number, True

        return await self._fleet.store.write(store)

    async def _scheduled(self, unit: Unit) -> None:
        """A restart of the gateway does not start the interval anew."""
        if not unit.is_xm:
            return
        fleet, last = self._fleet, select(func.max(ArchiveRow.seen_at)).where(ArchiveRow.unit_id == unit.id)
        seen_at = await fleet.store.read(lambda session: session.exec(last).one())
        age = (fleet.clock.now() - seen_at).total_seconds() if seen_at else -1
        if 0 <= age < (fleet.settings.archives.interval or 0):
            self._schedule.done_at[unit.id] = fleet.clock.monotonic() - age
        else:
            await self._back_up(unit, GATEWAY)

    async def _back_up(self, unit: Unit, actor: Actor) -> BackupResult:
        async with hold_checked_unit(self._fleet, unit):
            data = await fetch_archive(unit.require_client())
        if data is None:
            return {"unit": unit.name, "outcome": "none", "archive": None, "reason": "it holds no archive"}
        number, new = await self.keep(unit, data, actor)
        return {
            "unit": unit.name,
            "outcome": "stored" if new else "unchanged",
            "archive": number,
            "reason": "",
        }
