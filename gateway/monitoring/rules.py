"""Which tags are polled. A rule names a TARGET, so it follows labels and revisions."""

import re
from collections.abc import Callable
from datetime import datetime
from fnmatch import fnmatchcase
from typing import Annotated, Literal, Self

from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    GetPydanticSchema,
    PlainSerializer,
    WithJsonSchema,
    WrapValidator,
    model_validator,
)
from sqlalchemy import func
from sqlmodel import Session, col, select

from gateway.devices.modbus.models.profile_schema import Length, Mask, Patterns
from gateway.durations import Seconds
from gateway.errors import Conflict, NotFound
from gateway.fleet.actors import Actor
from gateway.fleet.events import Event
from gateway.fleet.needs import HasUnits
from gateway.fleet.selectors import parse_selector
from gateway.fleet.unit import Unit
from gateway.fleet.unit_config import Period
from gateway.names import Text
from gateway.store.changes import Keys, changed
from gateway.store.tables.history import TagRuleRow
from gateway.text import as_typed

TOPIC = "tag_rules"
SCAN_TIME = "scan_time"
MOST_RULES = 5000
_PARAMETER = re.compile(r"\$[A-Za-z_][A-Za-z0-9_-]{0,62}")

Number = Annotated[float, Field(allow_inf_nan=False, ge=-1e30, le=1e30)]
Margin = Annotated[float, Field(allow_inf_nan=False, ge=0, le=1e30)]


def _number_or_parameter(value: object, as_number: Callable[[object], float]) -> float | str:
    if isinstance(value, str) and value.strip().startswith("$"):
        if not _PARAMETER.fullmatch(value.strip()):
            raise ValueError("write a parameter as $NAME")
        return value.strip()
    return as_number(value)


Threshold = Annotated[
    float | str,
    GetPydanticSchema(lambda _, handler: handler(Number)),
    WrapValidator(_number_or_parameter),
    PlainSerializer(lambda value: value),
    WithJsonSchema({"anyOf": [{"type": "number"}, {"type": "string", "pattern": f"^{_PARAMETER.pattern}$"}]}),
]


class TagRule(BaseModel):
    """A field that is left out keeps what a wider rule, the profile or the project gives."""

    model_config = ConfigDict(extra="forbid", frozen=True, str_strip_whitespace=True)

    target: Annotated[Text, Field(description="all, a name, a glob or key=value,key=value.")]
    name: Annotated[Text, Field(description="A tag, a glob of tags, an address, or a name for `address`.")]
    address: Text | None = None
    type: Text | None = None
    scale: Number | None = None
    offset: Number | None = None
    unit: Text | None = Field(default=None, description="Of measure.")
    deadband: Margin | None = None
    interval: Period | None = None
    poll: bool | None = Field(default=None, description="False leaves out a tag that would be polled.")
    record: bool | None = Field(default=None, description="Keep its history.")
    low: Threshold | None = Field(default=None, description="An alarm is raised below this, or `$parameter`.")
    high: Threshold | None = Field(default=None, description="An alarm is raised above this.")
    hysteresis: Margin | None = Field(default=None, description="How far back inside a limit it clears.")
    debounce: Seconds | None = Field(default=None, description="How long a limit must be passed.")
    severity: Literal["warning", "fault"] | None = None
    message: Text | None = None
    length: Length | None = Field(default=None, description="Of a string, in registers.")
    mask: Mask | None = Field(default=None, description="The bits that hold the value.")
    no_value: Patterns | None = Field(default=None, description="Raw patterns that stand for no value.")
    exponent: Text | None = Field(default=None, description="The address of a signed power of ten.")

    @property
    def is_glob(self) -> bool:
        return "*" in self.name or "?" in self.name

    def names(self, tag: str) -> bool:
        pattern, tag = self.name.casefold(), tag.casefold()
        return fnmatchcase(tag, pattern) if self.is_glob else tag == pattern

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if not self.name:
            raise ValueError("name: give the tag's name or address")
        if self.name.casefold() == SCAN_TIME:
            raise ValueError(f"{SCAN_TIME} is always recorded. For a tag, give another name and an address")
        if self.is_glob and self.address:
            raise ValueError("a glob stands for several tags, so it cannot have an address")
        if any(isinstance(one, int) and not -(2**63) <= one < 2**64 for one in self.no_value or ()):
            raise ValueError("no_value: a pattern has at most 64 bits")
        if self.scale == 0:
            raise ValueError("a scale of 0 would make every value the same")
        if isinstance(self.low, float) and isinstance(self.high, float):
            if self.low > self.high:
                raise ValueError(f"low, {self.low:g}, is above high, {self.high:g}")
            if (self.hysteresis or 0) > self.high - self.low:
                raise ValueError("the hysteresis is wider than the room between the limits")
        return self


class StoredRule(TagRule):
    id: int
    updated_at: datetime
    updated_by: str


def _is_name(target: str) -> bool:
    return not any(sign in parse_selector(target).pattern for sign in "*?[")


def _narrowness(rule: StoredRule) -> tuple[int, int, bool, int]:
    selector = parse_selector(rule.target)
    rank = 3 if _is_name(rule.target) else 2 if selector.labels else int(selector.pattern != "*")
    return rank, len(selector.labels), not rule.is_glob, rule.id


def _stored(row: TagRuleRow) -> StoredRule:
    return StoredRule(**row.rule, id=row.id, updated_at=row.updated_at, updated_by=row.updated_by)


def _move_rules(session: Session, former: str, name: str) -> None:
    """A rename must not silently end a unit's limits."""
    rows = session.exec(select(TagRuleRow).where(col(TagRuleRow.target).in_([former, name]))).all()
    taken = {row.key for row in rows if row.target == name}
    for row in rows:
        if row.key not in taken:
            row.target, row.rule = name, {**row.rule, "target": name}
    if rows:
        changed(session, TOPIC)


class TagRules:
    def __init__(self, fleet: HasUnits, on_change: Callable[[], None]) -> None:
        self._fleet, self._on_change = fleet, on_change
        self._rules: list[StoredRule] = []  # the widest first
        self._by_target: dict[str, list[StoredRule]] = {}
        self._groups: list[str] = []  # the targets that are not one unit's name, of which there may be many
        fleet.store.changes.subscribe(TOPIC, self.load)
        fleet.signals.renamed.connect(self._follow_rename)
        fleet.units.with_rename.append(_move_rules)

    async def load(self, _keys: Keys = None) -> None:
        self._keep(await self._fleet.store.read(lambda s: list(map(_stored, s.exec(select(TagRuleRow))))))
        self._on_change()

    def _keep(self, rules: list[StoredRule]) -> None:
        self._rules, self._by_target = sorted(rules, key=_narrowness), {}
        for rule in self._rules:
            self._by_target.setdefault(rule.target, []).append(rule)
        self._groups = [target for target in self._by_target if not _is_name(target)]

    def of(self, unit: Unit) -> list[StoredRule]:
        """The widest first, so that each overrides those before it."""
        targets = [unit.name, *(one for one in self._groups if parse_selector(one).matches(unit.config))]
        return sorted((rule for one in targets for rule in self._by_target.get(one, ())), key=_narrowness)

    def visible(self, actor: Actor) -> list[StoredRule]:
        if actor.selector is None:
            return list(self._rules)
        targets = {target for target in self._by_target if self._fleet.units.matching(target, actor)}
        return [rule for rule in self._rules if rule.target in targets]

    async def put(self, rule: TagRule, actor: Actor) -> StoredRule:
        """Replaces the rule of that target and name, if there is one."""
        actor.require_whole_fleet("a tag rule")
        return await self._fleet.store.write(lambda session: self.store(session, rule, actor))

    def store(self, session: Session, rule: TagRule, actor: Actor) -> StoredRule:
        fields = rule.model_dump(exclude_none=True)
        details = ", ".join(
            f"{key} {as_typed(value)}" for key, value in fields.items() if key not in ("target", "name")
        )
        key, now = rule.name.casefold(), self._fleet.clock.now()
        same = select(TagRuleRow).where(TagRuleRow.target == rule.target, TagRuleRow.key == key)
        row = session.exec(same).first()
        if row is None and session.exec(select(func.count(col(TagRuleRow.id)))).one() >= MOST_RULES:
            raise Conflict(f"there are {MOST_RULES} tag rules already. Choose units by label, not by name")
        row = row or TagRuleRow(target=rule.target, key=key, updated_at=now, updated_by=actor.name)
        session.add(row.sqlmodel_update({"rule": fields, "updated_at": now, "updated_by": actor.name}))
        session.flush()
        self._record(session, rule, "set", f": {details}" if details else "", actor)
        return _stored(row)

    def find(self, target: str, name: str) -> StoredRule:
        for rule in self._rules:
            if (rule.target, rule.name.casefold()) == (target.strip(), name.strip().casefold()):
                return rule
        raise NotFound(f"there is no rule for {name[:80]!r} on {target[:80]!r}. See `xmgw tag list`")

    async def remove(self, id: int, actor: Actor) -> None:
        actor.require_whole_fleet("a tag rule")
        await self._fleet.store.write(lambda session: self.delete(session, id, actor))

    def delete(self, session: Session, id: int, actor: Actor) -> None:
        if (row := session.get(TagRuleRow, id)) is None:
            raise NotFound(f"there is no tag rule {id}. See `xmgw tag list`")
        session.delete(row)
        self._record(session, _stored(row), "removed", "", actor)

    def _record(self, session: Session, rule: TagRule, what: str, details: str, actor: Actor) -> None:
        message = f"the rule for the tag {rule.name} on {rule.target} was {what}{details}"
        self._fleet.events.record(session, Event(f"tag.{what}", message, actor=actor, target=rule.target))
        changed(session, TOPIC)

    def _follow_rename(self, unit: Unit, former: str) -> None:
        """Until the moved rules are read again, so that its limits do not lapse for a moment."""
        if former in self._by_target:
            moved = {"target": unit.name}
            self._keep(
                [rule.model_copy(update=moved) if rule.target == former else rule for rule in self._rules]
            )
