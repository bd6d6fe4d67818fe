"""The three reports: a unit's history, the fleet's holdings, and its changes."""

import asyncio
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Protocol

import orjson
from sqlmodel import Session, col, select

from gateway.errors import Invalid, NotFound, TooLarge
from gateway.fleet.actors import Actor
from gateway.fleet.audit_chain import FIRST_HASH
from gateway.fleet.documents import state_document
from gateway.fleet.needs import HasProjects, HasUnits
from gateway.fleet.record.changes import Change, bare_change
from gateway.fleet.registry import config_of
from gateway.fleet.selectors import parse_selector
from gateway.reports.earlier import copy_earlier_history
from gateway.reports.holdings import Holding, Silence, holdings_at
from gateway.reports.rendering import Format, Sheet, render
from gateway.store.tables.access import AuditRow
from gateway.store.tables.record import ChangeRow
from gateway.store.tables.units import UnitRow
from gateway.worker import Worker

MOST_CHANGES = 200_000
_ASK_LESS = "Ask for a shorter time, or fewer units"
_AT_ONCE = 1000
_CHANGE_COLUMNS = tuple(Change.__annotations__)
_CHANGES_MAIN = ("time", "unit", "kind", "project", "revision", "by", "approved_by", "entry")
_HOLDINGS_MAIN = ("unit", "state", "project", "revision", "since", "mac", "firmware")
_RENDERER = Worker(niceness=5, idle=10)


class Needs(HasUnits, HasProjects, Protocol): ...


@dataclass(frozen=True, slots=True)
class Made:
    sheet: Sheet
    head: str  # of the audit log, once the report had been read

    async def parts(self, format: Format) -> list[bytes]:
        if format != "json":
            try:
                return [await _RENDERER.run(render, self.sheet, format)]
            except TooLarge:
                raise TooLarge(f"this box cannot make so large a report as {format}. {_ASK_LESS}") from None
        between = [piece for part in self.sheet.parts for piece in (b",", part)]
        return [b"[", *between[1:], b"]"]


def _text(time: datetime | None, otherwise: str) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC" if time else otherwise


def _units(session: Session, actor: Actor, targets: Sequence[str]) -> list[UnitRow]:
    """Retired ones too, each before the unit that has its name now."""
    units = list(session.exec(select(UnitRow)))
    if actor.selector:
        units = [unit for unit in units if actor.sees(config_of(unit))]
    if targets:
        configs, chosen = {unit.id: config_of(unit) for unit in units}, set[int]()
        for target in targets:
            selector = parse_selector(target)
            if not (found := [id for id, config in configs.items() if selector.matches(config)]):
                raise Invalid(f"the target {target[:80]!r} matches no unit, retired or not")
            chosen.update(found)
        units = [unit for unit in units if unit.id in chosen]
    return sorted(units, key=lambda unit: (unit.name, unit.removed_at is None, unit.id))


def _between(column: datetime, since: datetime | None, until: datetime | None) -> list[bool]:
    return [*([column >= since] if since else []), *([column < until] if until else [])]


class Reports:
    def __init__(self, fleet: Needs) -> None:
        self._fleet, self._store = fleet, fleet.store
        self._copying = asyncio.Lock()

    async def complete(self) -> None:
        """Returns once the record has all that an earlier release stored."""
        async with self._copying:
            await copy_earlier_history(self._fleet)

    async def _ready(self) -> None:
        await self.complete()
        if not self._store.unwritable:
            await self._store.flush()

    async def _made(
        self,
        title: str,
        facts: dict[str, str],
        actor: Actor,
        columns: Sequence[str],
        main: Sequence[str],
        parts: list[bytes],
    ) -> Made:
        last = select(AuditRow.id, AuditRow.hash).order_by(col(AuditRow.id).desc()).limit(1)
        entry, head = await self._store.read(lambda session: session.exec(last).first() or (0, FIRST_HASH))
        facts = {
            **facts,
            **({"Limited to": actor.selector} if actor.selector else {}),
            "Made": f"{_text(self._fleet.clock.now(), '')} for {actor.person}, at {self._fleet.site}",
            "Audit head": f"{head} (entry {entry})",
            "To check it": f"xmgw audit verify --expect {head}",
        }
        return Made(Sheet(title, facts, columns, main, [part for part in parts if part]), head)

    def _silences(self) -> dict[int, Silence]:
        found = {}
        for unit in self._fleet.units:
            state = state_document(unit)
            if state["program"]["state"] == "unknown" and (since := state["program"]["since"]):
                why = "it does not answer" if unit.config.enabled else "it is disabled"
                found[unit.id] = Silence(datetime.fromisoformat(str(since)), why)
        return found

    async def holdings(self, actor: Actor, at: datetime | None, targets: Sequence[str] = ()) -> Made:
        await self._ready()
        now, silences = self._fleet.clock.now(), self._silences()
        if at and (at - now).total_seconds() > 60:  # the caller's clock may be a little ahead
            raise Invalid(f"at: {_text(at, '')} is in the future")

        def read(session: Session) -> list[bytes]:
            found = holdings_at(session, _units(session, actor, targets), at or now, silences)
            return [
                orjson.dumps(found[start : start + _AT_ONCE])[1:-1]
                for start in range(0, len(found), _AT_ONCE)
            ]

        facts = {"At": _text(at or now, ""), "Units": " ".join(targets) or "all"}
        parts = await self._store.read_long(read)
        return await self._made(
            "Holdings", facts, actor, tuple(Holding.__annotations__), _HOLDINGS_MAIN, parts
        )

    async def changes(
        self, actor: Actor, since: datetime | None, until: datetime | None, targets: Sequence[str] = ()
    ) -> Made:
        def read(session: Session) -> list[bytes]:
            ids = {unit.id for unit in _units(session, actor, targets)} if targets or actor.selector else None
            query = select(ChangeRow.unit_id, ChangeRow.document).where(
                *_between(ChangeRow.time, since, until)
            )
            ordered = query.order_by(col(ChangeRow.time), col(ChangeRow.id)).execution_options(
                yield_per=_AT_ONCE
            )
            parts, count = [], 0
            for rows in session.connection().execute(ordered).partitions():
                documents = [document for id, document in rows if ids is None or id in ids]
                if (count := count + len(documents)) > MOST_CHANGES:
                    raise TooLarge(f"that is over {MOST_CHANGES:,} changes. {_ASK_LESS}")
                parts.append(",".join(documents).encode())
            return parts

        await self._ready()
        facts = {
            "From": _text(since, "the beginning"),
            "Until": _text(until, "now"),
            "Units": " ".join(targets) or "all",
        }
        return await self._made(
            "Changes", facts, actor, _CHANGE_COLUMNS, _CHANGES_MAIN, await self._store.read_long(read)
        )

    async def history(self, name: str, actor: Actor, since: datetime | None, until: datetime | None) -> Made:
        """Its changes, and all else that people did to it. Retired units of that name are part of it."""

        def read(session: Session) -> list[bytes]:
            named = (
                session.exec(select(UnitRow).where(UnitRow.name == name)).all() if name.isprintable() else ()
            )
            if not (ids := [unit.id for unit in named if actor.sees(config_of(unit))]):
                raise NotFound(f"there is no unit {name[:80]!r}, retired or not")
            changes = select(ChangeRow.time, ChangeRow.entry, ChangeRow.document).where(
                col(ChangeRow.unit_id).in_(ids), *_between(ChangeRow.time, since, until)
            )
            found = [(time, entry or 0, document.encode()) for time, entry, document in session.exec(changes)]
            told = {entry for _, entry, _ in found}
            actions = select(AuditRow).where(
                col(AuditRow.unit_id).in_(ids), *_between(AuditRow.time, since, until)
            )
            for row in session.exec(actions):
                if row.id not in told:
                    action = bare_change(
                        row.time, row.target, row.unit_id or 0, row.action, row.detail, row.actor
                    )
                    found.append((row.time, row.id, orjson.dumps({**action, "entry": row.id})))
            return [b",".join(document for _, _, document in sorted(found))]

        await self._ready()
        facts = {"From": _text(since, "the beginning"), "Until": _text(until, "now")}
        parts = await self._store.read_long(read)
        return await self._made(f"History of {name}", facts, actor, _CHANGE_COLUMNS, _CHANGES_MAIN, parts)
