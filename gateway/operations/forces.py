"""Forces. A unit cannot list its own, so each is on the disk before it is sent, and until it is released."""

import asyncio
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta
from typing import Protocol

from sqlmodel import Session, col, select
from typing_extensions import TypedDict

from compiler.model.addresses import DataType
from compiler.model.values import Value, as_type, parse_number
from gateway.clock import Clock
from gateway.devices.protocols import Fault, Point, Scalar, Severity
from gateway.devices.xm.points import force_requests
from gateway.durations import format_duration
from gateway.errors import Conflict, Forbidden, GatewayError, Invalid
from gateway.fleet.actors import GATEWAY, Actor
from gateway.fleet.events import Event
from gateway.fleet.needs import HasPoller, HasProfiles, HasPrograms, HasRelay, HasUnits
from gateway.fleet.registry import refuse_if_retired
from gateway.fleet.unit import Unit
from gateway.operations.exclusive import failure_recorded, hold_checked_unit, refuse_if_deploying
from gateway.operations.reads import locate
from gateway.store.changes import changed
from gateway.store.tables.operating import ForceRow
from gateway.tasks import Tasks, repeat

TOPIC = "forces"
_ROUND = 1.0  # seconds between looks at the expiries, and so between tries of a release
_OVERDUE_ADVICE = (
    "The gateway keeps trying to release it. If it cannot reach the unit, use the vendor's tool."
)


class Needs(HasUnits, HasProfiles, HasPrograms, HasPoller, HasRelay, Protocol): ...


class ForceDocument(TypedDict):
    unit: str
    tag: str
    address: str
    type: str
    value: Value
    created_at: datetime | None
    created_by: str
    expires_at: datetime
    overdue: bool


def _rows_of(session: Session, unit: Unit) -> list[ForceRow]:
    return list(session.exec(select(ForceRow).where(ForceRow.unit_id == unit.id).order_by(ForceRow.address)))


def forget_forces(session: Session, unit: Unit, addresses: Sequence[str] | None = None) -> None:
    for row in _rows_of(session, unit):
        if addresses is None or row.address in addresses:
            session.delete(row)
    changed(session, TOPIC)


def _value_of(row: ForceRow) -> Value:
    return as_type(row.value, DataType(row.type)) if row.type else row.value


def _left(row: ForceRow, clock: Clock) -> float:
    """The seconds that it may still last. After a reboot or a failover nobody knows, which counts as none."""
    if row.ends_uptime is None or row.ends_boot != clock.boot():
        return 0.0
    return row.ends_uptime - clock.uptime()


def _end_in(row: ForceRow, seconds: float, clock: Clock) -> None:
    row.expires_at = clock.now() + timedelta(seconds=seconds)  # only for people to read
    row.ends_boot, row.ends_uptime = clock.boot(), clock.uptime() + seconds


def _names(rows: Sequence[ForceRow]) -> str:
    return ", ".join(row.tag or row.address for row in rows)


class Forces:
    def __init__(self, fleet: Needs) -> None:
        self._fleet = fleet
        self._held: dict[int, list[ForceRow]] | None = None  # by unit; None: to be read again
        self._shown: set[int] = set()
        self._releasing: set[int] = set()
        self._stuck: set[int] = set()  # units whose overdue forces could not be released
        self._changed = asyncio.Event()
        self._outdated = asyncio.Event()
        fleet.store.changes.wake(self._outdated, TOPIC)
        fleet.store.changes.wake(self._changed, TOPIC)
        self.force = fleet.relay.offer("force", self._force)
        self.unforce = fleet.relay.offer("unforce", self._unforce)

    async def listed(self, units: Sequence[Unit]) -> list[ForceDocument]:
        held, now = await self._by_unit(), self._fleet.clock.now()
        return [
            {
                "unit": unit.name,
                "tag": row.tag,
                "address": row.address,
                "type": row.type,
                "value": _value_of(row),
                "created_at": row.created_at,
                "created_by": row.created_by,
                "expires_at": (end := self._end_of(unit, row, now)),
                "overdue": end <= now,
            }
            for unit in units
            for row in held.get(unit.id, ())
        ]

    def _end_of(self, unit: Unit, row: ForceRow, now: datetime) -> datetime:
        """As the wall clock stands now, which may have been stepped since the force began."""
        clock = self._fleet.clock
        if row.ends_boot != clock.boot():
            return min(row.expires_at, now) if unit.local else row.expires_at
        end = now + timedelta(seconds=_left(row, clock))
        unmoved = abs((end - row.expires_at).total_seconds()) < _ROUND and (end <= now) == (
            row.expires_at <= now
        )
        return row.expires_at if unmoved else end

    async def _by_unit(self) -> dict[int, list[ForceRow]]:
        query, held = select(ForceRow).order_by(col(ForceRow.address)), defaultdict(list)
        for row in await self._fleet.store.read(lambda session: list(session.exec(query))):
            held[row.unit_id].append(row)
        return dict(held)

    async def _force(
        self, unit: Unit, actor: Actor, values: Mapping[str, Scalar], seconds: float | None
    ) -> None:
        fleet, seconds = self._fleet, self._allowed(seconds)
        async with hold_checked_unit(fleet, unit):
            await fleet.programs.load_project(unit)
            rows = self._new_rows(unit, actor, values, seconds)
            forced = {row.tag: _value_of(row) for row in rows}
            listed = ", ".join(f"{tag} = {str(value).lower()}" for tag, value in forced.items())
            message = f"was told to force {listed} for {format_duration(seconds)}"
            order = Event("unit.force", message, Severity.WARNING, unit, actor, data={"values": forced})

            def declare(session: Session) -> None:
                fleet.lease.check_in(session)
                refuse_if_deploying(session, unit)
                refuse_if_retired(session, unit)
                for row in rows:
                    earlier = session.get(ForceRow, (unit.id, row.address))
                    if earlier and earlier.type != row.type:
                        raise Conflict(
                            f"{unit.name}: {row.address} is forced as a {earlier.type}. Release it first"
                        )
                    session.merge(row)
                fleet.events.record(session, order)
                changed(session, TOPIC)

            def expire(session: Session) -> None:
                for row in rows:
                    _end_in(row, 0, fleet.clock)
                    session.merge(row)
                changed(session, TOPIC)

            await fleet.store.write(declare)
            try:
                async with failure_recorded(fleet, order):
                    await unit.require_client().force({Point(r.address, r.type): _value_of(r) for r in rows})
            except GatewayError:
                # Some may have arrived, and whoever asked now believes that none has.
                await fleet.store.write(expire)
                raise

    def _allowed(self, seconds: float | None) -> float:
        settings = self._fleet.settings.forcing
        if not settings.enabled:
            raise Forbidden("forcing is off. Set enabled = true under [forcing] in the gateway's settings")
        if seconds is not None and seconds > settings.longest:
            raise Invalid(f"a force lasts at most {format_duration(settings.longest)} (forcing.longest)")
        return seconds or min(settings.usual, settings.longest)

    def _new_rows(
        self, unit: Unit, actor: Actor, values: Mapping[str, Scalar], seconds: float
    ) -> list[ForceRow]:
        now, rows = self._fleet.clock.now(), dict[str, ForceRow]()
        for text, given in values.items():
            where = locate(self._fleet, unit, text)
            point = where.tag.point
            if not where.sure:
                raise Conflict(
                    f"{unit.name}: its program is {unit.program_state}, so {text} may be elsewhere now. "
                    "Adopt or restore it, or force an address"
                )
            if point.address in rows:
                raise Invalid(f"{text} and {rows[point.address].tag} are both {point.address}")
            force_requests({point: given})  # refuses what does not fit, before anything is stored
            rows[point.address] = ForceRow(
                unit_id=unit.id,
                address=point.address,
                tag=where.tag.name,
                type=point.type,
                value=float(parse_number(given) if isinstance(given, str) else given),
                created_at=now,
                created_by=actor.name,
                expires_at=now,
            )
            _end_in(rows[point.address], seconds, self._fleet.clock)
        return list(rows.values())

    async def _unforce(self, unit: Unit, actor: Actor, tags: Sequence[str], everything: bool) -> list[str]:
        """The addresses that were released. Always allowed, even while forcing is off."""
        fleet = self._fleet
        async with hold_checked_unit(fleet, unit):
            await fleet.programs.load_project(unit)
            rows = await fleet.store.read(lambda session: _rows_of(session, unit))
            if tags and not everything:
                rows = [self._row_named(unit, rows, text) for text in tags]
            if rows or everything:
                what = "every force" if everything else _names(rows)
                order = Event("unit.unforce", f"was told to release {what}", unit=unit, actor=actor)
                async with failure_recorded(fleet, order):
                    await self._release(unit, None if everything else rows, order)
        return [row.address for row in rows]

    def _row_named(self, unit: Unit, rows: Sequence[ForceRow], text: str) -> ForceRow:
        """Its row, or a stand-in for a force that the vendor's tool may have set."""
        if row := next((row for row in rows if row.tag.casefold() == text.strip().casefold()), None):
            return row
        point = locate(self._fleet, unit, text).tag.point
        foreign = ForceRow(
            unit_id=unit.id, address=point.address, type=point.type, expires_at=self._fleet.clock.now()
        )
        return next((row for row in rows if row.address == point.address), foreign)

    async def _release(self, unit: Unit, rows: Sequence[ForceRow] | None, event: Event) -> None:
        """The unit first: a database that cannot be written must not keep a force in effect."""
        client = unit.require_client()
        if rows is None:
            await client.unforce_all()
        else:
            await client.unforce([Point(row.address, row.type) for row in rows])

        def store(session: Session) -> None:
            forget_forces(session, unit, None if rows is None else [row.address for row in rows])
            self._fleet.events.record(session, event)

        await self._fleet.store.write(store)

    async def run(self) -> None:
        """Release forces as they expire. Those that did so while no gateway ran come first."""
        tasks = Tasks()
        self._outdated.set()
        try:
            await repeat(lambda: self._round(tasks), _ROUND, self._changed)
        finally:
            await tasks.cancel()
            self._releasing.clear()

    async def _round(self, tasks: Tasks) -> None:
        if self._held is None or self._outdated.is_set():
            self._outdated.clear()
            self._held = None  # if the read fails, the next round makes it again
            self._held = await self._by_unit()
        clock, shown, self._shown = self._fleet.clock, self._shown, set(self._held)
        for id in shown | self._shown:
            unit, rows = self._fleet.units.by_id.get(id), self._held.get(id, [])
            if unit is None or not unit.local:
                continue
            if (left := min((_left(row, clock) for row in rows), default=math.inf)) > 0:
                self._stuck.discard(id)
                if left < _ROUND:
                    asyncio.get_running_loop().call_later(left, self._changed.set)
            elif id not in self._releasing:
                self._releasing.add(id)
                tasks.start(self._expire(unit))
            unit.set_condition("forced", self._condition(unit, rows))

    def _condition(self, unit: Unit, rows: Sequence[ForceRow]) -> Fault | None:
        if not rows:
            return None
        if unit.id in self._stuck:
            return Fault("forced", Severity.FAULT, f"forced, and overdue: {_names(rows)}", _OVERDUE_ADVICE)
        advice = "See `xmgw unit forces`, and release them with `xmgw unit unforce`."
        return Fault("forced", Severity.WARNING, f"forced: {_names(rows)}", advice)

    async def _expire(self, unit: Unit) -> None:
        fleet = self._fleet
        try:
            if unit.offline_since:  # the poller is already trying to reach it
                raise GatewayError(f"it is offline: {unit.error}")
            async with hold_checked_unit(fleet, unit):
                # Read again, as someone may have renewed it while we waited for our turn.
                rows = await fleet.store.read(lambda session: _rows_of(session, unit))
                if rows := [row for row in rows if _left(row, fleet.clock) <= 0]:
                    message = f"the force on {_names(rows)} expired, and was released"
                    await self._release(unit, rows, Event("force.expired", message, unit=unit, actor=GATEWAY))
        except GatewayError as error:
            if unit.id not in self._stuck:
                message = f"an expired force cannot be released yet: {error}"
                fleet.events.emit(Event("force.overdue", message, Severity.FAULT, unit))
            self._stuck.add(unit.id)
        finally:
            self._releasing.discard(unit.id)
