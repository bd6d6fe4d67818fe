"""Units' states in the database: for the other gateways, and for when each was last seen."""

import asyncio
from contextlib import suppress
from datetime import datetime
from typing import Any

import orjson
from sqlmodel import Session, col, select

from gateway.errors import Unavailable
from gateway.fleet.context import Context
from gateway.fleet.documents import StateDocument, state_document
from gateway.fleet.poller import recall
from gateway.fleet.registry import Registry
from gateway.fleet.sites.lease import LeaseLost, held_sites
from gateway.fleet.unit import Unit
from gateway.store.changes import MOST_KEYS, Keys, changed
from gateway.store.engine import insert_into
from gateway.store.tables.units import StateRow
from gateway.tasks import repeat

TOPIC = "unit_states"
_SHARED_HEARTBEAT = 10.0
_LONE_HEARTBEAT = 900.0  # only the last-seen time depends on it, and flash wears
_BATCH_DELAY = 0.2
_LEASE_CHECK = 2.0
_VOLATILE = ("read_at", "scan_time", "clock_offset", "diagnostics")


def _unattended(state: dict[str, Any], why: str) -> dict[str, Any]:
    """What is left of a state when nobody polls the unit."""
    return {
        **state,
        **dict.fromkeys(("activity", "scan_time", "clock_offset", "offline_since")),
        "online": False,
        "error": why,
        "mode": "unknown",
        "health": "unknown",
        "faults": [fault for fault in state["faults"] if fault["code"] in ("stranded", "left_stopped")],
        "program": {**state["program"], "state": "unknown", "since": state["read_at"]},
        "diagnostics": {},
        "live_parameters": {},
        "value_drift": [],
    }


def stop_mirroring(unit: Unit) -> None:
    unit.mirrored = None


def _to_store(unit: Unit) -> dict[str, Any]:
    """An outage stays on record while the first polls after a start are still to fail."""
    return {**state_document(unit), "offline_since": unit.offline_since or unit.was_offline_since}


def _essence(state: dict[str, Any] | None) -> object:
    if state is None:
        return None
    return {**state, **dict.fromkeys(_VOLATILE), "program": {**state["program"], "checked_at": None}}


class Mirror:
    def __init__(self, context: Context, registry: Registry) -> None:
        self._context, self._registry, self._store = context, registry, context.store
        self._dirty: dict[int, Unit] = {}
        self._stored_offline: set[int] = set()  # the end of an outage must be stored as soon as its start
        self._wake = asyncio.Event()
        self._held: set[str] | None = None  # None: the database has not said
        self._arrived: set[int] = set()  # units of other gateways, whose states are still to be read
        self._look = asyncio.Event()
        self._loading = asyncio.Lock()
        context.signals.state.connect(self._note)
        context.signals.registered.connect(self._arrive)
        if self._store.shared:
            self._store.changes.subscribe(TOPIC, self.load)

    async def run(self) -> None:
        heartbeat = _SHARED_HEARTBEAT if self._store.shared else _LONE_HEARTBEAT
        async with asyncio.TaskGroup() as group:
            group.create_task(repeat(self._write_changed, heartbeat, self._wake))
            group.create_task(repeat(self.write_all, heartbeat))
            group.create_task(
                repeat(self._watch, _LEASE_CHECK if self._store.shared else heartbeat, self._look)
            )

    def _arrive(self, unit: Unit) -> None:
        ours = unit.site == self._context.site and self._context.lease.held
        if not unit.local and not ours:
            self._arrived.add(unit.id)
            self._look.set()

    def _note(self, unit: Unit) -> None:
        if unit.local and (self._store.shared or unit.offline_since or unit.id in self._stored_offline):
            if unit.offline_since:
                self._stored_offline.add(unit.id)
            elif not unit.was_offline_since:
                self._stored_offline.discard(unit.id)
            self._dirty[unit.id] = unit
            self._wake.set()

    async def write_all(self) -> None:
        await self._write([unit for unit in self._registry if unit.online or unit.id in self._dirty])

    async def _write_changed(self) -> None:
        await asyncio.sleep(_BATCH_DELAY)
        units, self._dirty = self._dirty, {}
        try:
            await self._write(list(units.values()))
        except BaseException:
            self._dirty = units | self._dirty
            raise

    async def _write(self, units: list[Unit]) -> None:
        # In parts: a large fleet's states would hold up the polls and the journal, and take much memory.
        for start in range(0, len(units), MOST_KEYS):
            await self._write_part(units[start : start + MOST_KEYS])

    async def _write_part(self, units: list[Unit]) -> None:
        units = [unit for unit in units if unit.local]
        rows = [{"unit_id": unit.id, "state": _to_store(unit)} for unit in units]
        insert = insert_into(self._store.engine, StateRow)
        upsert = insert.on_conflict_do_update(
            index_elements=["unit_id"], set_={"state": insert.excluded.state}
        )

        def store(session: Session) -> None:
            self._context.lease.check_in(session)
            session.connection().execute(upsert, rows)
            if self._store.shared:
                changed(session, TOPIC, *(unit.id for unit in units))

        if rows and self._context.lease.held:
            with suppress(LeaseLost):
                await self._store.write(store)

    async def _watch(self) -> None:
        arrived, self._arrived = self._arrived, set()
        try:
            held = set(await self._store.read(held_sites)) if self._store.shared else set()
            if held != self._held or arrived:
                await self.load(arrived if held == self._held else None)
        except Unavailable as error:
            self._held = None
            for unit in self._registry:
                if unit.mirrored and unit.mirrored["error"] != str(error):
                    unit.mirrored = _unattended(unit.mirrored, str(error))
                    unit.changed()
            raise

    async def load(self, ids: Keys = None) -> None:
        async with self._loading:  # an older load must not finish after a newer one
            await self._load(ids)

    async def _load(self, ids: Keys) -> None:
        by_id = self._registry.by_id
        units = [unit for id in ids or list(by_id) if (unit := by_id.get(id)) and not unit.local]
        if ids and not units:
            return
        query = select(StateRow.unit_id, StateRow.state)
        if len(units) <= 500:
            query = query.where(col(StateRow.unit_id).in_([unit.id for unit in units]))

        def read(session: Session) -> tuple[set[str], dict[int, Any]]:
            return set(held_sites(session) if self._store.shared else ()), dict(session.exec(query).all())

        held, states = await self._store.read(read)
        if ids is None:
            self._held = held
        for unit in units:
            if not unit.local:
                self._show(unit, states.get(unit.id), unit.site in held)

    def _show(self, unit: Unit, state: dict[str, Any] | None, attended: bool) -> None:
        shown = unit.mirrored
        read_at, since = (state["read_at"], state["offline_since"]) if state else (None, None)
        recall(unit, *(datetime.fromisoformat(time) if time else None for time in (read_at, since)))
        if since:
            self._stored_offline.add(unit.id)
        if state is None or state.keys() < StateDocument.__required_keys__:  # or an earlier release's
            unit.mirrored = None
            state = {**orjson.loads(orjson.dumps(state_document(unit))), **(state or {})}
        unit.mirrored = state if attended else _unattended(state, f"no gateway holds the site {unit.site}")
        if _essence(shown) != _essence(unit.mirrored):
            unit.changed()
