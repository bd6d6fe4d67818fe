"""Adding, listing and removing the windows and blackout dates that hold for every rollout."""

from dataclasses import asdict
from datetime import date, datetime
from typing import Self
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ConfigDict, Field, model_validator
from sqlmodel import Session, col, select
from typing_extensions import TypedDict

from gateway.calendar.ics import read_calendar
from gateway.calendar.rules import TOPIC, Calendar, Rules, first_fit, selector_of
from gateway.calendar.windows import DAY, check_year, parse_windows, whole_days, windows_in
from gateway.deployment.estimates import guessed_transfer, needed_seconds
from gateway.deployment.states import WAITING, RolloutState
from gateway.durations import format_duration
from gateway.errors import Conflict, Invalid, NotFound
from gateway.fleet.actors import Actor
from gateway.fleet.events import Event
from gateway.fleet.needs import HasUnits
from gateway.fleet.selectors import Selector
from gateway.fleet.unit import Unit
from gateway.names import Text, Zone
from gateway.store.changes import changed
from gateway.store.tables.rollouts import DeploymentRow, RolloutRow
from gateway.store.tables.timing import BlackoutRow, WindowRow
from gateway.worker import Worker

_LAST_ZONE = "Etc/GMT+12"  # a date that is over here is over everywhere
_LONGEST_BLACKOUT = 366 * DAY
_YEARS_AHEAD = 10
_READER = Worker(niceness=10, seconds=20, idle=5)


class NewWindow(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    window: Text = Field(examples=["sat,sun 22:00-04:00 Europe/Berlin"])
    target: Text = "all"
    note: Text = ""


class NewBlackout(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    first: date
    last: date | None = Field(default=None, description="Included. The first, if left out.")
    target: Text = "all"
    zone: Zone | None = Field(default=None, description="The unit's, else its window's, else the gateway's.")
    note: Text = ""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.last and self.last < self.first:
            raise ValueError(f"the last day, {self.last}, is before the first")
        if self.last and self.last - self.first > _LONGEST_BLACKOUT:
            raise ValueError("a blackout lasts up to a year")
        return self


class _Entry(TypedDict):
    id: int
    target: str
    units: int  # that the target matches now
    note: str
    created_at: datetime
    created_by: str


class WindowDocument(_Entry):
    window: str
    shut_out: list[str]  # units whose windows, taken together, never leave room for a deployment


class BlackoutDocument(_Entry):
    first: date
    last: date
    zone: str | None


class BlackoutImport(BaseModel):
    file: Text = Field(default="the calendar", description="Its name, for messages.")
    target: Text = "all"
    zone: Zone | None = Field(default=None, description="An event's own, else as for one blackout.")
    until: date | None = Field(default=None, description="How far repeats go. Ten years, if left out.")
    dry_run: bool = False


class ImportedBlackout(TypedDict):
    id: int | None  # None for a new one in a dry run
    action: str  # added or unchanged
    first: date
    last: date
    zone: str | None
    target: str
    units: int
    note: str


class BlackoutImportDocument(TypedDict):
    dry_run: bool
    added: int
    unchanged: int
    blackouts: list[ImportedBlackout]
    warnings: list[str]


def _entry(row: WindowRow | BlackoutRow, units: list[Unit]) -> _Entry:
    return {
        "id": row.id,
        "target": row.target,
        "units": len(units),
        "note": row.note,
        "created_at": row.created_at,
        "created_by": row.created_by,
    }


def _blackout(row: BlackoutRow, units: list[Unit]) -> BlackoutDocument:
    return {**_entry(row, units), "first": row.first, "last": row.last, "zone": row.zone}


def describe_rule(row: WindowRow | BlackoutRow) -> str:
    if isinstance(row, WindowRow):
        return f"{row.window} for {row.target}"
    return f"{row.first}{f' to {row.last}' * (row.last != row.first)} for {row.target}"


def is_over(row: BlackoutRow, now: datetime) -> bool:
    return whole_days(row.first, row.last, row.zone or _LAST_ZONE).end <= now


def _noun(row: WindowRow | BlackoutRow) -> str:
    return "window" if isinstance(row, WindowRow) else "blackout"


class WindowEdits:
    """A token that is limited to some units sees the rules that concern them, and changes none."""

    def __init__(self, fleet: HasUnits, calendar: Calendar) -> None:
        self._fleet, self._calendar = fleet, calendar

    def windows(self, actor: Actor) -> list[WindowDocument]:
        documents = (self._window(row, actor) for row in self._calendar.stored.windows)
        return [one for one in documents if one["units"] or not actor.selector]

    def blackouts(self, actor: Actor) -> list[BlackoutDocument]:
        rows = self._calendar.stored.blackouts
        units = {target: self._fleet.units.matching(target, actor) for target in {row.target for row in rows}}
        documents = (_blackout(row, units[row.target]) for row in rows)
        return [one for one in documents if one["units"] or not actor.selector]

    def _window(self, row: WindowRow, actor: Actor) -> WindowDocument:
        units, now, least = (
            self._fleet.units.matching(row.target, actor),
            self._fleet.clock.now(),
            self._least(),
        )
        shut_out = [one.name for one in units if not first_fit(self._calendar.rules(one.config), least, now)]
        return {**_entry(row, units), "window": row.window, "shut_out": shut_out}

    def _least(self) -> float:
        """What the smallest program needs, without a soak."""
        settings = self._fleet.settings
        return needed_seconds(guessed_transfer(0, settings), 0, settings)

    def require_room(self, window: str) -> None:
        if not first_fit(
            Rules((windows_in(window, self._fleet.settings.zone),)), self._least(), self._fleet.clock.now()
        ):
            raise Invalid(
                f"the window {window!r} is too short. One deployment and its rollback may take "
                f"{format_duration(self._least())}, and its soak comes on top"
            )

    async def add_window(self, new: NewWindow, actor: Actor) -> WindowDocument:
        actor.require_whole_fleet("a standing window")
        windows, target, now = parse_windows(new.window), self._checked(new.target), self._fleet.clock.now()
        self.require_room(new.window)
        row = WindowRow(
            target=target, window=new.window.strip(), note=new.note, created_at=now, created_by=actor.name
        )

        def store(session: Session) -> None:
            for other in _of_target(session, target):
                if parse_windows(other.window) == windows:
                    raise Conflict(f"{target} already has this window, as window {other.id}")
            self._add(session, "window", row, actor)

        await self._fleet.store.write(store)
        return self._window(row, actor)

    async def add_blackout(self, new: NewBlackout, actor: Actor) -> BlackoutDocument:
        actor.require_whole_fleet("a blackout")
        check_year("first", new.first)
        last, now = new.last or new.first, self._fleet.clock.now()
        if whole_days(new.first, last, new.zone or _LAST_ZONE).end <= now:
            raise Invalid(f"{last} is in the past")
        fields = {**new.model_dump(), "last": last, "target": self._checked(new.target)}
        row = BlackoutRow(**fields, created_at=now, created_by=actor.name)
        await self._fleet.store.write(lambda session: self._add(session, "blackout", row, actor))
        return _blackout(row, self._fleet.units.matching(row.target, actor))

    async def import_blackouts(
        self, data: bytes, how: BlackoutImport, actor: Actor
    ) -> BlackoutImportDocument:
        """All of the calendar's events, or none. Days that the target has already are left as they are."""
        actor.require_whole_fleet("a blackout")
        target, now = self._checked(how.target), self._fleet.clock.now()
        today = now.astimezone(ZoneInfo(_LAST_ZONE)).date()
        until = how.until or date(today.year + _YEARS_AHEAD, 12, 31)
        check_year("until", until)
        found = await _READER.run(
            read_calendar, data, how.file, today, until, how.zone, self._fleet.settings.zone
        )
        for days in found.days:
            check_year(how.file, days.last)
        units = len(self._fleet.units.matching(target, actor))

        def store(session: Session) -> list[ImportedBlackout]:
            ours = (
                row
                for row in session.exec(select(BlackoutRow))
                if selector_of(row.target) == selector_of(target)
            )
            known, listed = {(row.first, row.last, row.zone): row for row in ours}, {}
            for days in found.days:
                if (key := (days.first, days.last, days.zone)) in listed:
                    continue
                row = known.get(key) or BlackoutRow(
                    **asdict(days), target=target, created_at=now, created_by=actor.name
                )
                if key not in known and not how.dry_run:
                    self._add(session, "blackout", row, actor)
                listed[key] = ImportedBlackout(
                    id=row.id,
                    action="unchanged" if key in known else "added",
                    first=row.first,
                    last=row.last,
                    zone=row.zone,
                    target=row.target,
                    units=units,
                    note=row.note,
                )
            return list(listed.values())

        rows = await (self._fleet.store.read(store) if how.dry_run else self._fleet.store.write(store))
        added = sum(row["action"] == "added" for row in rows)
        return {
            "dry_run": how.dry_run,
            "added": added,
            "unchanged": len(rows) - added,
            "blackouts": rows,
            "warnings": found.warnings,
        }

    async def remove_window(self, id: int, actor: Actor, force: bool) -> None:
        actor.require_whole_fleet("a standing window")

        def store(session: Session) -> None:
            if (row := session.get(WindowRow, id)) is None:
                raise NotFound(f"there is no window {id}. See `xmgw window list`")
            last = len(_of_target(session, row.target)) == 1
            if last and not force and (rollout := self._waiting_for(session, row)):
                raise Conflict(
                    f"rollout {rollout} waits for window {id}. It keeps to the windows of its plan, but "
                    "its retry or revert, or a rollout without a plan, might stop machines at once. "
                    "Add the new window first, pause the rollout, or pass --force"
                )
            session.delete(row)
            self._record(session, "window", "removed", row, actor)

        await self._fleet.store.write(store)

    async def remove_blackout(self, id: int, actor: Actor) -> None:
        actor.require_whole_fleet("a blackout")

        def store(session: Session) -> None:
            if (row := session.get(BlackoutRow, id)) is None:
                raise NotFound(f"there is no blackout {id}. See `xmgw window blackout list`")
            session.delete(row)
            self._record(session, "blackout", "removed", row, actor)

        await self._fleet.store.write(store)

    def store(self, session: Session, row: WindowRow | BlackoutRow, actor: Actor) -> None:
        """This and the next two are for a caller with a larger transaction of its own."""
        self._add(session, _noun(row), row, actor)

    def annotate(self, session: Session, row: WindowRow | BlackoutRow, note: str, actor: Actor) -> None:
        stored = session.merge(row)
        stored.note = note
        self._record(session, _noun(row), "edited", stored, actor)

    def delete(self, session: Session, row: WindowRow | BlackoutRow, actor: Actor) -> None:
        last = isinstance(row, WindowRow) and len(_of_target(session, row.target)) == 1
        if isinstance(row, WindowRow) and last and (rollout := self._waiting_for(session, row)):
            raise Conflict(
                f"rollout {rollout} waits for the window {describe_rule(row)}, and without it might stop "
                "machines at once. Give another window for that target, or pause the rollout"
            )
        session.delete(session.merge(row))
        self._record(session, _noun(row), "removed", row, actor)

    def _waiting_for(self, session: Session, window: WindowRow) -> int | None:
        going = col(RolloutRow.state).in_((RolloutState.SCHEDULED, RolloutState.RUNNING))
        units = {unit.id for unit in self._fleet.units.matching(window.target)}
        for rollout in session.exec(select(RolloutRow).where(going)).all():
            waiting = select(DeploymentRow.unit_id).where(
                DeploymentRow.rollout_id == rollout.id, col(DeploymentRow.state).in_(WAITING)
            )
            if not rollout.options["ignore_windows"] and units.intersection(session.exec(waiting)):
                return rollout.id
        return None

    def _checked(self, target: str) -> str:
        """A mistyped label would leave its machines without their protection."""
        if selector_of(target) != Selector():
            self._fleet.units.select([target])
        return target.strip()

    def _add(self, session: Session, noun: str, row: WindowRow | BlackoutRow, actor: Actor) -> None:
        session.add(row)
        session.flush()
        self._record(session, noun, "added", row, actor)

    def _record(
        self, session: Session, noun: str, done: str, row: WindowRow | BlackoutRow, actor: Actor
    ) -> None:
        message = f"{noun} {row.id} was {done}: {describe_rule(row)}"
        event = Event(f"{noun}.{done}", message, actor=actor, target=f"{noun} {row.id}")
        self._fleet.events.record(session, event)
        changed(session, TOPIC)


def _of_target(session: Session, target: str) -> list[WindowRow]:
    return [row for row in session.exec(select(WindowRow)) if selector_of(row.target) == selector_of(target)]
