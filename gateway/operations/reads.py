"""Reading any tag or address on request."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Protocol

from typing_extensions import TypedDict

from compiler.model.status import STATUS_ADDRESSES
from gateway.devices.protocols import DeviceError, Point, Result, Scalar, Tag, Unreadable
from gateway.devices.scaling import scaler
from gateway.errors import Invalid
from gateway.fleet.actors import Actor
from gateway.fleet.events import Event
from gateway.fleet.needs import HasProfiles, HasPrograms, HasRelay
from gateway.fleet.unit import ProgramState, Unit
from gateway.fleet.values import Quality
from gateway.operations.exclusive import hold_unit, refuse_other_device

MOST_TAGS = 500
_AUDIT_EVERY = 300.0  # a watch reads twice a second


class Needs(HasProfiles, HasPrograms, HasRelay, Protocol): ...


class ReadDocument(TypedDict):
    tag: str
    address: str | None
    type: str | None
    value: Scalar | None
    unit: str
    time: datetime | None
    quality: Quality
    reason: str


@dataclass(frozen=True, slots=True)
class Located:
    tag: Tag
    sure: bool = True  # False: only a program that the unit may no longer hold gives it this name


def locate(fleet: HasProfiles, unit: Unit, text: str) -> Located:
    """A tag's name, a status word's name, ADDRESS or ADDRESS/TYPE. Raises Invalid."""
    name, driver = text.strip(), unit.client or unit.require_driver()
    address, _, kind = name.partition("/")
    if not unit.is_xm:
        tags = fleet.profiles.get(unit.config.model).tags
        named = next((tag for tag in tags if tag.name.casefold() == name.casefold()), None)
        return Located(named or Tag(name, driver.point(address, kind or None)))
    if not kind and address.count(":") == 2:  # as a rollout's gates write it, where / divides
        address, _, kind = address.rpartition(":")
    in_sync = unit.program_state is ProgramState.IN_SYNC
    found = unit.project.find_tag(address) if unit.project else None
    if ":" in address:
        own = found.type.value if found and in_sync else None
        return Located(Tag(name, driver.point(address, kind or own)))
    if word := STATUS_ADDRESSES.get(address.casefold()):
        return Located(Tag(name, driver.point(str(word), kind or None)))
    if found:
        return Located(Tag(found.name, driver.point(str(found.address), kind or found.type.value)), in_sync)
    if baseline := unit.program.baseline:
        raise Invalid(f"{baseline.project}@{baseline.revision} has no tag {name!r}")
    raise Invalid(f"{name!r} is no address, and tag names need a baseline. Adopt the unit, or write W4:010")


def _named_by_rule(unit: Unit, name: str) -> Located | None:
    """A name that `xmgw tag` has given to an address."""
    if not (found := unit.sampler.named(name) if unit.sampler else None):
        return None
    tag, by_program = found
    return Located(tag, not by_program or unit.program_state is ProgramState.IN_SYNC)


def _document(text: str, where: Located | Invalid, result: Result, time: datetime) -> ReadDocument:
    tag = where.tag if isinstance(where, Located) else None
    if tag and (tag.scale, tag.offset) != (1, 0) and not isinstance(result, str | bool | Unreadable):
        result = scaler(tag.scale, tag.offset)(result)
    document: ReadDocument = {
        "tag": text,
        "address": tag.point.address if tag else None,
        "type": tag.point.type if tag else None,
        "value": None,
        "unit": tag.unit if tag else "",
        "time": None,
        "quality": Quality.BAD,
        "reason": result.reason if isinstance(result, Unreadable) else "",
    }
    if isinstance(where, Located) and not isinstance(result, Unreadable):
        document["value"], document["time"] = result, time
        document["quality"] = Quality.GOOD if where.sure else Quality.UNCERTAIN
        document["reason"] = "" if where.sure else "the unit is not known to hold the program that names it"
    return document


class Reads:
    """Reached through the relay."""

    def __init__(self, fleet: Needs) -> None:
        self._fleet = fleet
        self._audited: dict[tuple[str, int], float] = {}
        self.read = fleet.relay.offer("read", self._read)

    async def _read(self, unit: Unit, actor: Actor, tags: Sequence[str]) -> list[ReadDocument]:
        async with hold_unit(self._fleet, unit):
            unit.require_driver()
            refuse_other_device(unit)
            await self._fleet.programs.load_project(unit)
            places = [self._locate(unit, text) for text in tags]
            points = tuple(dict.fromkeys(one.tag.point for one in places if isinstance(one, Located)))
            results = dict(zip(points, await self._ask(unit, points), strict=True))
        self._audit(unit, actor, tags)
        now = self._fleet.clock.now()
        return [
            _document(
                text, one, results[one.tag.point] if isinstance(one, Located) else Unreadable(str(one)), now
            )
            for text, one in zip(tags, places, strict=True)
        ]

    def _locate(self, unit: Unit, text: str) -> Located | Invalid:
        try:
            return locate(self._fleet, unit, text)
        except Invalid as error:
            return _named_by_rule(unit, text.strip()) or error

    async def _ask(self, unit: Unit, points: tuple[Point, ...]) -> Sequence[Result]:
        # Watchers of a silent unit would queue up behind each other's time-outs.
        if unit.offline_since:
            return [Unreadable(f"the unit is offline: {unit.error}")] * len(points)
        try:
            return await (unit.client or unit.require_driver()).read(points) if points else ()
        except DeviceError as error:
            return [Unreadable(str(error))] * len(points)

    def _audit(self, unit: Unit, actor: Actor, tags: Sequence[str]) -> None:
        now, key = self._fleet.clock.monotonic(), (actor.name, unit.id)
        if now >= self._audited.get(key, now):
            self._audited = {other: until for other, until in self._audited.items() if until > now}
            self._audited[key] = now + _AUDIT_EVERY
            more = f" and {len(tags) - 5} more" if len(tags) > 5 else ""
            message = f"was read: {', '.join(tags[:5])}{more}"
            self._fleet.events.emit(Event("unit.read", message, unit=unit, actor=actor))
