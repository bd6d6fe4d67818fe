"""Every registered unit, in memory and in step with the database."""

import asyncio
import difflib
import ipaddress
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Any

from sqlalchemy import insert
from sqlalchemy.exc import IntegrityError
from sqlmodel import Session, col, select

from compiler.model.settings import Dialect
from gateway.devices.modbus.models.catalog import BUILT_IN, Profile, check_options, paced
from gateway.errors import Conflict, Forbidden, Invalid, NotFound
from gateway.fleet.actors import GATEWAY, Actor
from gateway.fleet.context import Context
from gateway.fleet.documents import state_document
from gateway.fleet.events import About, Event
from gateway.fleet.parameters.edits import DEVICE_EDIT, record_edits
from gateway.fleet.profiles import TOPIC as PROFILES
from gateway.fleet.profiles import Profiles
from gateway.fleet.selectors import parse_selector
from gateway.fleet.sites.lease import held_sites
from gateway.fleet.unit import XM_MODELS, Unit
from gateway.fleet.unit_config import DEVICE, UnitConfig, parse_config
from gateway.store.changes import Keys, changed
from gateway.store.tables.operating import ForceRow
from gateway.store.tables.rollouts import OPEN_STATES, DeploymentRow
from gateway.store.tables.units import ProfileRow, UnitRow
from gateway.text import as_typed

TOPIC = "units"
_COLUMNS = {"name", "site", "host", "model", "labels"}
_MERGED = ("labels", "parameters", "options")
_TRIES = 20
_AT_ONCE = 500  # values in one query

Change = tuple[Unit | None, UnitConfig]  # None: a new unit


class _Outdated(Conflict):
    """A change was worked out from registrations that the database no longer has."""


def config_of(row: UnitRow) -> UnitConfig:
    return UnitConfig.model_validate({**row.setup, **{column: getattr(row, column) for column in _COLUMNS}})


def _device(config: UnitConfig) -> tuple[object, ...]:
    where = (config.port,) if config.model in XM_MODELS else (config.modbus_port, config.device_id)
    return (config.site, config.host, *where)


def address_of(config: UnitConfig) -> str:
    site, host, port, *device = _device(config)
    return (
        f"{host} port {port}"
        + "".join(f" device {id}" for id in device)
        + f" at the site {site}" * (site != "default")
    )


def _patched(config: UnitConfig, fields: Mapping[str, Any]) -> UnitConfig:
    merged = {**vars(config), **fields, "site": fields.get("site") or config.site}
    for name in _MERGED:
        if isinstance(pairs := fields.get(name), dict):
            pairs = {**getattr(config, name), **pairs}
            merged[name] = {key: value for key, value in pairs.items() if value is not None}
    return parse_config({name: value for name, value in merged.items() if value is not None})


class Registry:
    def __init__(self, context: Context, profiles: Profiles) -> None:
        self.by_id: dict[int, Unit] = {}
        self.by_name: dict[str, Unit] = {}  # in name order
        # Work that belongs in the transaction of a rename. It is given the former name and the new one.
        self.with_rename: list[Callable[[Session, str, str], None]] = []
        self._context = context
        self._profiles = profiles
        self._changing = asyncio.Lock()
        context.store.changes.subscribe(TOPIC, self.load)

    def __iter__(self) -> Iterator[Unit]:
        return iter(self.by_name.values())

    def __len__(self) -> int:
        return len(self.by_id)

    def visible(self, actor: Actor) -> list[Unit]:
        return [unit for unit in self if actor.sees(unit.config)] if actor.selector else list(self)

    def get(self, name: str, actor: Actor = GATEWAY) -> Unit:
        unit = self.by_name.get(name)
        if unit and actor.sees(unit.config):
            return unit
        near = [other.name for other in self.visible(actor)[:500]]
        close = difflib.get_close_matches(name[:80], near, 1, 0.8)
        raise NotFound(f"there is no unit {name[:80]!r}" + (f". Did you mean {close[0]}?" if close else ""))

    def matching(self, target: str, actor: Actor = GATEWAY) -> list[Unit]:
        if unit := self.by_name.get(target):
            return [unit] if actor.sees(unit.config) else []
        selector = parse_selector(target)
        return [unit for unit in self.visible(actor) if selector.matches(unit.config)]

    def select(self, targets: Iterable[str], actor: Actor = GATEWAY) -> list[Unit]:
        """In name order. A target that matches nothing is a mistake."""
        chosen: dict[str, Unit] = {}
        for target in targets:
            if not (units := self.matching(target, actor)):
                raise Invalid(f"the target {target[:80]!r} matches no unit. See `xmgw unit list`")
            chosen.update((unit.name, unit) for unit in units)
        return [chosen[name] for name in sorted(chosen)]

    async def add(self, config: UnitConfig, actor: Actor) -> Unit:
        await self.apply([(None, config)], actor)
        return self.by_name[config.name]

    async def edit(self, unit: Unit, fields: Mapping[str, Any], actor: Actor) -> Unit:
        """As a JSON merge patch: null removes a label, and gives any other field its default."""

        async def patched() -> list[Change]:
            if unit.id not in self.by_id or not actor.sees(unit.config):
                raise NotFound(f"there is no unit {unit.name!r}")
            return [(unit, _patched(unit.config, fields))]

        await self.change(patched, actor, {unit.id})
        return unit

    def settled(self, config: UnitConfig, actor: Actor, profiles: Profiles | None = None) -> UnitConfig:
        """With its model's proper name and its site. Raises if it cannot be registered."""
        profiles = profiles or self._profiles
        model, site = profiles.model_named(config.model), config.site or self._context.site
        if (model, site) != (config.model, config.site):
            config = config.model_copy(update={"model": model, "site": site})
        if not actor.sees(config):
            raise Forbidden(f"{config.name} would be outside {actor.selector}, to which the token is limited")
        if model not in XM_MODELS:
            profile = profiles.by_name[model]
            check_options(profile, config.options)
            usual = {"modbus_port": profile.port, "device_id": profile.device_id}
            config = config.model_copy(
                update={k: v for k, v in usual.items() if k not in config.model_fields_set}
            )
        elif config.binary and config.dialect is Dialect.CURRENT:
            raise Invalid("binary: the current dialect is text. Choose srs or xmps1000")
        elif config.poll_via == "modbus":
            paced(config.options)
        if site == self._context.site:
            with suppress(ValueError):  # a name is checked each time that it is resolved
                self._context.check_allowed(str(ipaddress.ip_address(config.host)))
        return config

    def profile_of(self, model: str) -> Profile | None:
        """None for an XM model, and for one that is not known."""
        try:
            return self._profiles.get(model)
        except NotFound:
            return None

    async def held_sites(self) -> set[str]:
        """This gateway's own, and those that other gateways hold now."""
        store = self._context.store
        return {self._context.site, *(await store.read(held_sites) if store.shared else ())}

    def clashes(
        self, changes: Sequence[Change], actor: Actor = GATEWAY, leaving: Sequence[Unit] = ()
    ) -> dict[int, str]:
        """By index: why a settled change cannot stand beside the other units and changes."""
        replaced = {unit.id for unit, _ in changes if unit} | {unit.id for unit in leaving}
        kept = [unit.config for unit in self if unit.id not in replaced]
        names, devices = {one.name for one in kept}, {_device(one): one for one in kept}
        found = {}
        for index, (_, config) in enumerate(changes):
            if config.name in names:
                found[index] = f"there is already a unit {config.name}"
            elif other := devices.get(_device(config)):
                holder = other.name if actor.sees(other) else "another unit"
                found[index] = f"{holder} already has that host and port. A device is registered once"
            names.add(config.name)
            devices.setdefault(_device(config), config)
        return found

    async def apply(self, changes: Sequence[Change], actor: Actor) -> None:
        """Add units, or register them anew: all, or none. To change a part of one, use `change`."""

        async def given() -> Sequence[Change]:
            return changes

        await self.change(given, actor, {unit.id for unit, _ in changes if unit})

    async def change(
        self, work_out: Callable[[], Awaitable[Sequence[Change]]], actor: Actor, reads: Keys = None
    ) -> None:
        """Store what `work_out` makes of the registrations of the units in `reads`, or of any.

        It is asked again if one of them changes meanwhile, so that no change undoes another.
        """
        store = self._context.store
        async with self._changing:
            if store.shared and reads != set():  # another gateway's notice may still be on its way
                await store.changes.dispatch({TOPIC: reads})
            for _ in range(_TRIES):
                known = {id: unit.config for id, unit in self.by_id.items()}
                settled = [(unit, self.settled(config, actor)) for unit, config in await work_out()]
                settled = [(unit, new) for unit, new in settled if not unit or known.get(unit.id) != new]
                if not settled:
                    return
                for why in self.clashes(settled, actor).values():
                    raise Conflict(why)
                try:
                    await store.write(partial(self.write, changes=settled, known=known, actor=actor))
                    return
                except _Outdated:
                    await store.changes.dispatch({PROFILES: None, TOPIC: None})
                except IntegrityError:
                    raise Conflict("a name is in use by another unit. Rename one unit at a time") from None
        raise Conflict("others keep changing these units, so nothing was changed. Try again")

    @asynccontextmanager
    async def unchanging(self) -> AsyncIterator[None]:
        """For a caller that uses `write` and `retire` in a larger transaction of its own."""
        async with self._changing:
            if self._context.store.shared:
                await self._context.store.changes.dispatch({PROFILES: None, TOPIC: None})
            yield

    async def remove(self, unit: Unit, actor: Actor) -> None:
        async with self._changing:
            await self._context.store.write(partial(self.retire, unit=unit, actor=actor))

    def retire(self, session: Session, unit: Unit, actor: Actor) -> None:
        row = session.get_one(UnitRow, unit.id)
        if row.removed_at or not actor.sees(config_of(row)):
            raise NotFound(f"there is no unit {unit.name!r}")
        _refuse_if_held(session, {unit.id: OPEN_STATES})
        _refuse_if_forced(session, [unit])
        row.removed_at = self._context.clock.now()
        self._context.events.record(session, Event("unit.removed", "was removed", unit=unit, actor=actor))
        changed(session, TOPIC, unit.id)

    def write(
        self, session: Session, changes: Sequence[Change], known: Mapping[int, UnitConfig], actor: Actor
    ) -> None:
        """Inside a transaction. `known` are the registrations that the changes were worked out from."""
        rows = _rows_as_known(session, changes, known)
        _require_profiles(session, {new.model for _, new in changes})
        if self._context.store.shared:
            _require_devices_free(session, changes, known)
        # A rollout that waits for a unit can bear an edit, unless it becomes another kind of unit.
        held = {
            unit.id: ("running",)
            if (known[unit.id].site, known[unit.id].model) == (new.site, new.model)
            else OPEN_STATES
            for unit, new in changes
            if unit
        }
        _refuse_if_held(session, held)
        _refuse_if_forced(session, [unit for unit, new in changes if unit and not new.enabled])
        now, added = self._context.clock.now(), []
        with session.no_autoflush:
            for unit, config in changes:
                fields = config.model_dump(mode="json", include=_COLUMNS)
                fields["setup"] = config.model_dump(mode="json", exclude=_COLUMNS, exclude_defaults=True)
                if unit:
                    if (former := address_of(known[unit.id])) != address_of(config):
                        fields["former_addresses"] = sorted({*(rows[unit.id].former_addresses or ()), former})
                    rows[unit.id].sqlmodel_update(fields)
                else:
                    added.append({**fields, "created_at": now, "created_by": actor.name})
        session.flush()
        # Not through row objects, which would take seconds for a large import.
        adding = insert(UnitRow).returning(col(UnitRow.name), col(UnitRow.id))
        ids = dict(session.connection().execute(adding, added).all()) if added else {}
        events, edits = [], []
        for unit, config in changes:
            kind, message = _describe(known[unit.id] if unit else None, config)
            about = About(unit.id if unit else ids[config.name], config.name, config.site or "")
            events.append(Event(kind, message, unit=about, actor=actor))
            edits.append((about.id, known[unit.id].parameters if unit else {}, config.parameters))
            if unit and any(
                getattr(known[unit.id], one) != getattr(config, one) for one in ("host", *DEVICE)
            ):
                edits.append((about.id, {}, {DEVICE_EDIT: config.host}))
            changed(session, TOPIC, about.id)
            if unit and known[unit.id].name != config.name:
                for follow in self.with_rename:
                    follow(session, known[unit.id].name, config.name)
        record_edits(session, edits, actor, now)
        self._context.events.record_all(session, events, now)

    async def load(self, ids: Keys = None) -> None:
        query = select(UnitRow).where(col(UnitRow.removed_at).is_(None))
        ids = ids if ids and len(ids) <= 500 else None
        if ids:
            query = query.where(col(UnitRow.id).in_(ids))
        configs = await self._context.store.read(
            lambda session: {row.id: config_of(row) for row in session.exec(query)}
        )
        signals = self._context.signals
        gone = [
            self.by_id.pop(id) for id in list(ids or self.by_id) if id in self.by_id and id not in configs
        ]
        touched: list[tuple[Unit, str]] = []
        for id, config in configs.items():
            unit = self.by_id.get(id)
            if unit is None or unit.config != config:
                unit = self.by_id[id] = unit or Unit(id, config, self._announce)
                touched.append((unit, unit.name))
                unit.config = config
        self.by_name = {unit.name: unit for unit in sorted(self.by_id.values(), key=lambda unit: unit.name)}
        for unit in gone:
            signals.removed.send(unit)
        for unit, former_name in touched:
            if former_name != unit.name:
                signals.renamed.send(unit, former_name)
        for unit, _ in touched:
            signals.registered.send(unit)
            unit.changed()

    def _announce(self, unit: Unit) -> None:
        if unit.id in self.by_id:
            self._context.signals.state.send(unit)


def refuse_if_retired(session: Session, unit: Unit) -> None:
    """For a transaction that relies on the unit being polled from here on."""
    row = session.get_one(UnitRow, unit.id)
    if row.removed_at or not config_of(row).enabled:
        raise Conflict(f"{unit.name}: it has just been {'removed' if row.removed_at else 'disabled'}")


def _rows_with(session: Session, column: Any, values: Iterable[object]) -> Iterator[UnitRow]:
    wanted = list(values)
    for start in range(0, len(wanted), _AT_ONCE):
        some = column.in_(wanted[start : start + _AT_ONCE])
        yield from session.exec(select(UnitRow).where(some, col(UnitRow.removed_at).is_(None)))


def _rows_as_known(
    session: Session, changes: Sequence[Change], known: Mapping[int, UnitConfig]
) -> dict[int, UnitRow]:
    units = [unit for unit, _ in changes if unit]
    rows = {row.id: row for row in _rows_with(session, col(UnitRow.id), (unit.id for unit in units))}
    for unit in units:
        if unit.id not in rows and unit.id not in known:
            raise NotFound(f"there is no unit {unit.name!r}")
        if unit.id not in rows or config_of(rows[unit.id]) != known.get(unit.id):
            raise _Outdated(f"{unit.name} was changed meanwhile")
    return rows


def _require_profiles(session: Session, models: set[str]) -> None:
    for model in models - XM_MODELS - BUILT_IN.keys():
        if session.get(ProfileRow, model) is None:
            raise _Outdated(f"the profile {model} was removed meanwhile")


def _require_devices_free(
    session: Session, changes: Sequence[Change], known: Mapping[int, UnitConfig]
) -> None:
    """`clashes` has judged the units that this gateway knew of. Another may just have registered one."""
    moved = (new for unit, new in changes if not unit or _device(known[unit.id]) != _device(new))
    claimed = {_device(new): new.host for new in moved}
    for row in _rows_with(session, col(UnitRow.host), set(claimed.values())):
        device = _device(config_of(row))
        if device in claimed and (row.id not in known or _device(known[row.id]) != device):
            raise _Outdated(f"{row.name} was registered meanwhile")


def _refuse_if_held(session: Session, states_by_unit: Mapping[int, Sequence[str]]) -> None:
    if states_by_unit:
        for held in session.exec(select(DeploymentRow).where(col(DeploymentRow.state).in_(OPEN_STATES))):
            if held.state in states_by_unit.get(held.unit_id, ()):
                raise Conflict(f"{held.unit} is part of rollout {held.rollout_id}. Wait for it, or cancel it")


def _refuse_if_forced(session: Session, units: Sequence[Unit]) -> None:
    """Only the gateway ends a force. One on a unit that is gone for good must not keep it registered."""
    forced = set(session.exec(select(ForceRow.unit_id))) if units else set()
    for unit in units:
        if unit.id in forced and state_document(unit)["online"]:
            raise Conflict(f"{unit.name} has forces, which would then never end. Run `xmgw unit unforce`")


def _changes(before: Mapping[str, Any], after: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    """One label, parameter or option at a time, under the name that `unit edit --unset` takes."""
    for name in {**after, **before}:
        old, new = before.get(name), after.get(name)
        if isinstance(old, dict) and isinstance(new, dict):
            yield from _changes(old, new, f"{name}.")
        elif old != new:
            was, now = ("none" if value is None else as_typed(value) or '""' for value in (old, new))
            yield f"{prefix}{name} from {was} to {now}"


def _describe(old: UnitConfig | None, new: UnitConfig) -> tuple[str, str]:
    if old is None:
        return "unit.added", f"was added: {new.model} at {new.host}"
    changes = _changes(old.model_dump(mode="json"), new.model_dump(mode="json"))
    return "unit.renamed" if old.name != new.name else "unit.edited", f"changed {', '.join(changes)}"
