"""Writes down what each unit holds whenever that changes, and the spans in which nobody could tell."""

from datetime import datetime, timedelta
from typing import Any

from sqlalchemy import Select, bindparam, insert, inspect
from sqlmodel import Session, select

from gateway.fleet.context import Context
from gateway.fleet.parameters.pending import held_values
from gateway.fleet.unit import Program, ProgramState, Unit
from gateway.store.tables.history import WatchRow
from gateway.store.tables.projects import RevisionRow
from gateway.store.tables.record import HoldingRow

_SHORTEST_GAP = timedelta(
    minutes=1
)  # a unit that drops a few polls must not fill a table that is never pruned
_HELD = ("state", "project", "revision", "image_sha256", "parameters", "mac")

_columns = inspect(HoldingRow).c
_LAST = (
    Select[Any](*_columns).where(_columns.unit_id == bindparam("unit")).order_by(_columns.id.desc()).limit(1)
)
_SOURCE = select(RevisionRow.digest).where(RevisionRow.id == bindparam("revision"))


def _reason(program: Program, mac: str | None) -> str:
    if mac != program.mac:
        return f"another device answers in place of {program.mac}"
    if program.stranded:
        return f"stranded: {program.stranded}"
    if program.mixed:
        return "a download had begun, and no whole image was proven yet"
    if program.state is ProgramState.UNKNOWN and program.baseline is None:
        return "its program was neither adopted nor sent by the gateway"
    return "it holds a program that the gateway did not send" * (program.state is ProgramState.DRIFTED)


def _fields(program: Program, mac: str | None) -> dict[str, Any]:
    baseline = program.baseline
    return {
        "state": program.state,
        "reason": _reason(program, mac),
        "unseen": False,
        "project": baseline and baseline.project,
        "revision": baseline and baseline.revision,
        "image_sha256": baseline and baseline.sha256,
        "parameters": held_values(program) if baseline else None,
        "mac": mac,
    }


class HoldingLog:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._checked: dict[int, tuple[datetime, str, str | None]] = {}  # when, with the MAC and firmware
        self._watched_until: datetime | None = None

    async def open(self) -> None:
        """As the site is taken up, and before anything says that it is watched again."""
        watch = await self._context.store.read(lambda session: session.get(WatchRow, self._context.site))
        self._checked, self._watched_until = {}, watch.until if watch else None

    def stored(self, session: Session, unit: Unit, program: Program) -> None:
        """In the transaction that stores this record of its program."""
        self._write(session, unit.id, program, _fields(program, program.mac), self._context.clock.now())

    def checked(self, unit: Unit, found: Program, mac: str, firmware: str | None) -> None:
        """After each check, and before the unit takes what was found."""
        now, old, before = self._context.clock.now(), unit.program, self._checked.get(unit.id)
        firmware = firmware or (before[2] if before and before[1] == mac else None)
        self._checked[unit.id] = now, mac, firmware
        checked = max(before[0], old.since or before[0]) if before else None
        quiet, unseen = unit.offline_since or unit.was_offline_since, None
        if found.state is not old.state:
            unseen = checked or quiet or self._watched_until, "it changed at some time before its next check"
        elif unit.checked_at is None:
            unseen = quiet or checked or self._watched_until, "the gateway could not check it"
        gap = unseen if unseen and unseen[0] and now - unseen[0] > _SHORTEST_GAP and old.since else None
        if before and before[1:] == (mac, firmware) and found == old and not gap:
            return

        def store(session: Session) -> None:
            if gap and gap[0] and old.state is not ProgramState.UNKNOWN:
                fields = {**_fields(old, old.mac), "unseen": True, "reason": gap[1]}
                self._write(session, unit.id, old, fields, gap[0])
            self._write(session, unit.id, found, _fields(found, mac), now, firmware)

        self._context.store.defer(store)

    def _write(
        self,
        session: Session,
        unit_id: int,
        program: Program,
        fields: dict[str, Any],
        time: datetime,
        firmware: str | None = None,
    ) -> None:
        run = session.connection().execute
        last = run(_LAST, {"unit": unit_id}).mappings().first()
        same_device = last and last["mac"] == fields["mac"]
        fields["firmware"] = firmware or (last["firmware"] if last and same_device else None)
        if last and all(last[name] == value for name, value in fields.items()):
            return
        if last and fields["unseen"]:
            time = max(time, last["time"])
        since = time
        if last is None:  # an earlier release knew it
            since = min(time, program.since or time)
        elif all(last[name] == fields[name] for name in _HELD):
            since = last["since"]
        revision = program.baseline and program.baseline.revision_id
        source = run(_SOURCE, {"revision": revision}).scalar() if revision else None
        times = {"time": time, "since": since}
        run(insert(HoldingRow), {**fields, **times, "unit_id": unit_id, "source_sha256": source})
