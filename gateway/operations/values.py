"""Taking a live value as the wanted one, and the snapshots of retained values."""

from collections.abc import Callable, Sequence
from datetime import datetime
from functools import partial
from typing import Any, Protocol

from sqlmodel import Session, col, select
from typing_extensions import TypedDict

from compiler.model.set_points import set_points
from gateway.differences import Shown, shown
from gateway.errors import Conflict, GatewayError, Invalid
from gateway.fleet.actors import Actor
from gateway.fleet.documents import state_document
from gateway.fleet.events import Event
from gateway.fleet.needs import HasPoller, HasPrograms, HasRelay, HasUnits
from gateway.fleet.parameters.checking import problems_of
from gateway.fleet.parameters.live import value_drift
from gateway.fleet.parameters.pending import wanted_values, with_held
from gateway.fleet.parameters.retained import last_snapshot, read_retained, retentive_tags, store_snapshot
from gateway.fleet.unit import Held, ProgramState, Unit
from gateway.operations.exclusive import for_each, hold_checked_unit, record_failure
from gateway.operations.periodic import Periodic
from gateway.store.tables.parameters import RetainedChangeRow
from gateway.text import as_typed

_CHANGES_SHOWN = 100


class Needs(HasUnits, HasPrograms, HasPoller, HasRelay, Protocol): ...


class AcceptedValue(TypedDict):
    name: str
    before: Shown  # what was wanted
    wanted: Shown


class Acceptance(TypedDict):
    unit: str
    accepted: list[AcceptedValue]
    error: str | None


class RetainedChange(TypedDict):
    taken_at: datetime
    cause: str
    values: dict[str, Any]


class SnapshotDocument(TypedDict):
    unit: str
    taken_at: datetime | None
    values: dict[str, Any]
    changes: list[RetainedChange]  # the latest, newest first


class Values:
    def __init__(self, fleet: Needs) -> None:
        self._fleet = fleet
        self._accept_anywhere = fleet.relay.offer("accept_values", self._accept)
        self.snapshot_now = fleet.relay.offer("snapshot", self._snapshot_on_request)
        self._periodic = Periodic(fleet, "a snapshot of retained values", self._interval, self._snapshot)

    async def run(self) -> None:
        await self._periodic.run()

    async def accept(
        self, units: Sequence[Unit], names: Sequence[str], actor: Actor, *, dry_run: bool
    ) -> list[Acceptance]:
        """Without names: the values that were changed at the machine, and those that did not take."""

        def concerns(unit: Unit) -> bool:
            state = state_document(unit)
            noticed = state["value_drift"] or any("reason" in one for one in state["pending"])
            return unit.is_xm and bool(names or noticed or len(units) == 1)

        async def one(unit: Unit) -> Acceptance:
            try:
                accepted = await self._accept_anywhere(unit, actor, list(names), dry_run)
            except GatewayError as error:
                if not dry_run:
                    record_failure(
                        self._fleet, "value.acceptance", unit, actor, f"nothing was accepted: {error}"
                    )
                return {"unit": unit.name, "accepted": [], "error": str(error)}
            return {"unit": unit.name, "accepted": accepted, "error": None}

        return await for_each(filter(concerns, units), one)

    async def _accept(self, unit: Unit, actor: Actor, names: list[str], dry_run: bool) -> list[AcceptedValue]:
        fleet = self._fleet
        async with hold_checked_unit(fleet, unit) as reading:
            await fleet.programs.load_project(unit)
            if (project := unit.project) is None or unit.program.state is not ProgramState.IN_SYNC:
                raise Conflict(f"its program is {unit.program.state}, so its values mean nothing. Adopt it")
            live = await fleet.poller.live.read(unit, project, reading.mode)
            for name in [name for name in names if name not in live]:
                unknown = name not in {one.name for one in project.parameters}
                raise Invalid(problems_of(project, {name: ""})[0] if unknown else f"{name} has no live value")
            drifted = [one["name"] for one in value_drift(unit)]
            refused = [name for name, held in unit.program.values.items() if held.reason and name in live]
            wanted = wanted_values(unit.program, unit.config.parameters)
            chosen = names or [*drifted, *refused]
            values = {
                name: live[name] for name in chosen if live[name] != wanted.get(name) or name in drifted
            }
            texts = {name: as_typed(value) for name, value in values.items()}
            if problems := problems_of(project, texts):
                raise Invalid(problems[0])
            if values and not dry_run:
                await fleet.units.edit(unit, {"parameters": texts}, actor)
                # A tag that is not retentive goes back to its image's value with the next power cut.
                lasting = {one.name for tag, one in set_points(project).items() if tag.retentive}
                held = {name: Held(values[name]) for name in drifted if name in values and name in lasting}
                told = ", ".join(
                    f"{name} {shown(wanted.get(name))} -> {text}" for name, text in texts.items()
                )
                message = f"its live values were taken as wanted: {told}"
                event = Event("value.accepted", message, unit=unit, actor=actor, data={"values": values})
                await fleet.programs.record(unit, with_held(unit.program, held), event)
                fleet.poller.live.take(unit, project, live)
            return [{"name": name, "before": wanted.get(name), "wanted": one} for name, one in values.items()]

    def _interval(self) -> float | None:
        retained = self._fleet.settings.retained
        return retained.interval if retained.snapshots else None

    async def _snapshot(self, unit: Unit) -> None:
        if not (unit.project and retentive_tags(unit.project) and unit.program_state is ProgramState.IN_SYNC):
            self._periodic.done_at.pop(unit.id, None)  # it is due as soon as it has such a program
            return
        self._fleet.store.defer(await self._read(unit, "on schedule"))

    async def _snapshot_on_request(self, unit: Unit, actor: Actor) -> None:
        keep = await self._read(unit, f"asked for by {actor.name}")
        event = Event(
            "retained.snapshot", "a snapshot of its retained values was taken", unit=unit, actor=actor
        )

        def store(session: Session) -> None:
            keep(session)
            self._fleet.events.record(session, event)

        await self._fleet.store.write(store)

    async def _read(self, unit: Unit, cause: str) -> Callable[[Session], None]:
        """Under a fresh check: a spare's zeros must never take the place of the old device's values."""
        async with hold_checked_unit(self._fleet, unit):
            await self._fleet.programs.load_project(unit)
            if unit.project is None or unit.program.state is not ProgramState.IN_SYNC:
                raise Conflict(f"{unit.name}: its program is {unit.program.state}, so its tags have no names")
            values = await read_retained(unit.require_client(), unit.project)
        return partial(
            store_snapshot, unit_id=unit.id, values=values, at=self._fleet.clock.now(), cause=cause
        )

    async def snapshot_of(self, unit: Unit) -> SnapshotDocument:
        query = select(RetainedChangeRow).where(RetainedChangeRow.unit_id == unit.id)

        def read(session: Session) -> SnapshotDocument:
            taken_at, values = last_snapshot(session, unit.id) or (None, {})
            rows = session.exec(query.order_by(col(RetainedChangeRow.id).desc()).limit(_CHANGES_SHOWN))
            changes = [
                RetainedChange(taken_at=one.taken_at, cause=one.cause, values=one.tags) for one in rows
            ]
            return {"unit": unit.name, "taken_at": taken_at, "values": values, "changes": changes}

        return await self._fleet.store.read(read)
