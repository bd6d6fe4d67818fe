"""From the rules that apply to a unit, and what it holds, to the points that it is asked for. No I/O."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from compiler.model.addresses import parse_address
from compiler.model.project import Project
from compiler.model.status import STATUS_ADDRESSES
from gateway.devices.modbus.models.profile import Profile
from gateway.devices.protocols import Form, Point, Severity, Tag
from gateway.devices.xm.points import item_at
from gateway.errors import Invalid
from gateway.fleet.values import UNKNOWN_TYPE
from gateway.monitoring.limits import Limit
from gateway.monitoring.rules import TagRule

Source = Project | Profile | None  # what names a unit's tags. None: an XM unit whose program is not known

_NOT_SETTINGS = {"id", "target", "name", "updated_at", "updated_by"}
_FORM = ("length", "mask", "no_value", "exponent")
_NOT_NUMBERS = ("bool", "string")


@dataclass(frozen=True, slots=True)
class Choice:
    name: str
    point: Point | None
    problem: str = ""  # why it has no point
    by_program: bool = False  # its address is right only while the unit holds its baseline
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""
    deadband: float = 0.0
    interval: float | None = None
    record: bool = False
    limits: tuple[Limit, ...] = ()

    @property
    def scaled(self) -> bool:
        numeric = self.point is not None and not self.point.type.lower().startswith(_NOT_NUMBERS)
        return numeric and (self.scale, self.offset) != (1, 0)

    @property
    def type(self) -> str:
        if self.point is None:
            return UNKNOWN_TYPE
        return "float64" if self.scaled or (self.point.form and self.point.form.exponent) else self.point.type


def choose(rules: Sequence[TagRule], source: Source) -> tuple[Choice, ...]:
    """Rules come widest first. A tag that the unit lacks stays, with its problem, so that it is missed."""
    own = {tag.name: _fields_of(tag) for tag in source.tags} if isinstance(source, Profile) else {}
    known = dict.fromkeys(tag.name for tag in source.tags) if source else {}
    spellings = {name.casefold(): name for name in reversed(known)}
    wanted = {name: dict(fields) for name, fields in own.items()}

    def names_in(rule: TagRule) -> Iterable[str]:
        if rule.is_glob:
            return list(filter(rule.names, dict.fromkeys([*known, *wanted])))
        return [rule.name if rule.name in known else spellings.setdefault(rule.name.casefold(), rule.name)]

    for rule in rules:
        fields = {"poll": True, **rule.model_dump(exclude=_NOT_SETTINGS, exclude_none=True)}
        for name in names_in(rule):
            # The type and form of a profile's tag belong to its address.
            wanted[name] = (
                wanted.get(name, {}) | (dict.fromkeys(("type", *_FORM)) if rule.address else {}) | fields
            )
    return tuple(_choice(name, fields, source) for name, fields in wanted.items() if fields.get("poll", True))


def _fields_of(tag: Tag) -> dict[str, Any]:
    fields = {name: getattr(tag, name) for name in ("scale", "offset", "unit", "deadband", "interval")}
    form = {name: getattr(tag.point.form, name) for name in _FORM} if tag.point.form else {}
    return {**fields, **form, "address": tag.point.address, "type": tag.point.type}


def _choice(name: str, fields: dict[str, Any], source: Source) -> Choice:
    shown = ("scale", "offset", "unit", "deadband", "interval", "record")
    common: dict[str, Any] = {key: fields[key] for key in shown if key in fields}
    common["limits"] = tuple(_limits(name, fields))
    form = Form(
        fields.get("length"), fields.get("mask"), tuple(fields.get("no_value") or ()), fields.get("exponent")
    )
    try:
        point, by_program = _locate(fields.get("address") or name, fields.get("type"), form, source)
    except Invalid as error:
        named = isinstance(source, Profile) and "address" not in fields and not any(map(str.isdigit, name))
        return Choice(name, None, f"the profile has no tag {name}" if named else str(error), **common)
    return Choice(name, point, "", by_program, **common)


def _locate(text: str, type: str | None, form: Form, source: Source) -> tuple[Point, bool]:
    if isinstance(source, Profile):
        return source.point(text, type, form), False
    if form != Form():
        raise Invalid("length, mask, no_value and exponent are for Modbus devices, and this is an XM unit")
    tag = source.find_tag(text) if source else None
    try:
        address, by_program = str(parse_address(text)), False
    except ValueError as error:
        if tag:
            address, by_program = str(tag.address), tag.address.area != "S3"
        elif text.casefold() in STATUS_ADDRESSES:
            address, by_program = str(STATUS_ADDRESSES[text.casefold()]), False
        elif ":" in text:
            raise Invalid(str(error)) from None
        elif source:
            raise Invalid(f"its program has no tag {text}") from None
        else:
            raise Invalid("the unit's program is not known, so only addresses can be read") from None
    item = item_at(address, type or (tag.type.value if tag else None))
    return Point(str(item.address), item.type.value), by_program


def _limits(name: str, fields: dict[str, Any]) -> Iterable[Limit]:
    for side in ("low", "high"):
        if side in fields:
            yield Limit.of(
                name,
                fields[side],
                high=side == "high",
                unit=fields.get("unit", ""),
                hysteresis=fields.get("hysteresis", 0.0),
                debounce=fields.get("debounce", 0.0),
                severity=Severity(fields.get("severity", Severity.WARNING)),
                message=fields.get("message", ""),
            )
