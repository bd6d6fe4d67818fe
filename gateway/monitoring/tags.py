"""Gives each unit that this gateway holds a sampler, by the rules that apply to it."""

from datetime import datetime
from typing import Protocol

from typing_extensions import TypedDict

from gateway.devices.modbus.models.profile import Profile
from gateway.devices.protocols import Scalar
from gateway.errors import Invalid
from gateway.fleet.actors import Actor
from gateway.fleet.needs import HasProfiles, HasRelay, HasUnits
from gateway.fleet.parameters.checking import suggestion
from gateway.fleet.unit import Unit
from gateway.fleet.values import Quality
from gateway.monitoring.choices import Choice, Source, choose
from gateway.monitoring.rules import StoredRule, TagRule, TagRules
from gateway.monitoring.sampler import TagSampler
from gateway.monitoring.samples import Samples

_MOST_REMEMBERED = 4096


class Needs(HasUnits, HasProfiles, HasRelay, Protocol): ...


class ValueDocument(TypedDict):
    name: str
    value: Scalar | None
    time: datetime | None
    quality: Quality
    reason: str
    unit: str
    type: str
    address: str | None
    recorded: bool
    low: float | None
    high: float | None


class Tags:
    def __init__(self, fleet: Needs, samples: Samples) -> None:
        self._fleet, self._samples = fleet, samples
        self._samplers: dict[int, TagSampler] = {}
        self._drivers: dict[int, object] = {}
        # Units with the same rules and program share their choices. The source is kept so that its id is.
        self._chosen: dict[tuple[int, ...], tuple[Source, tuple[Choice, ...]]] = {}
        self.rules = TagRules(fleet, self._follow_rules)
        fleet.signals.registered.connect(self._follow)
        fleet.signals.removed.connect(self._release)
        fleet.signals.state.connect(self._note_deployment)
        self._ask_values = fleet.relay.offer("values", self._values)

    async def put(self, rule: TagRule, actor: Actor) -> tuple[StoredRule, str]:
        """Also returns a warning, if some units lack the tag. That is no error: a revision may bring it."""
        actor.require_whole_fleet("a tag rule")
        registry = self._fleet.units
        units = list(registry) if rule.target.lower() == "all" else registry.select([rule.target])
        if rule.address or ":" in rule.name:
            sources = {id(source): source for source in map(self._source_of, units)}.values()
            problems = [_problem(rule, choose([rule], source)) for source in sources]
            if problems and all(problems):
                raise Invalid(f"{rule.name}: {problems[0]}")
        stored = await self.rules.put(rule, actor)
        lacking = [
            f"{unit.name}: {why}"
            for unit in units
            if unit.local
            and rule.poll is not False
            and (why := _problem(rule, self._choices_of(unit)) or _lacks_parameter(rule, unit))
        ]
        return stored, f"{len(lacking)} of {len(units)} units cannot read it. {lacking[0]}" if lacking else ""

    async def values(self, unit: Unit, actor: Actor) -> list[ValueDocument]:
        """As last polled, by whichever gateway holds the unit."""
        return await self._ask_values(unit, actor)

    def sampler_of(self, unit: Unit) -> TagSampler | None:
        return self._samplers.get(unit.id)

    def refresh(self, unit: Unit) -> None:
        if sampler := self._samplers.get(unit.id):
            sampler.refresh()

    async def _values(self, unit: Unit, _actor: Actor) -> list[ValueDocument]:
        sampler = self._samplers.get(unit.id)
        return [_document(unit, choice) for choice in (sampler.choices if sampler else ())]

    def _source_of(self, unit: Unit) -> Source:
        return (
            unit.project if unit.is_xm else self._fleet.profiles.by_name.get(unit.config.model, Profile(""))
        )

    def _choices_of(self, unit: Unit) -> tuple[Choice, ...]:
        rules, source = self.rules.of(unit), self._source_of(unit)
        key = (id(source), *(rule.id for rule in rules))
        if key not in self._chosen:
            if len(self._chosen) >= _MOST_REMEMBERED:
                self._chosen.clear()
            self._chosen[key] = source, choose(rules, source)
        return self._chosen[key][1]

    def _follow_rules(self) -> None:
        self._chosen.clear()
        for sampler in self._samplers.values():
            sampler.refresh()

    def _follow(self, unit: Unit) -> None:
        if not unit.local:
            self._release(unit)
            return
        if unit.id not in self._samplers:
            sampler = TagSampler(unit, self._choices_of, self._fleet.signals.values.send, self._samples.add)
            unit.sampler = self._samplers[unit.id] = sampler
        sampler = self._samplers[unit.id]
        sampler.refresh()
        former, self._drivers[unit.id] = self._drivers.get(unit.id, unit.driver), unit.driver
        if not unit.config.enabled:
            sampler.disabled()
        elif former is not unit.driver or unit.driver is None:
            sampler.missed(unit.error or "its connection was set up anew")

    def _release(self, unit: Unit) -> None:
        if sampler := self._samplers.pop(unit.id, None):
            del self._drivers[unit.id]
            unit.sampler = None
            sampler.close()

    def _note_deployment(self, unit: Unit) -> None:
        if unit.activity and (sampler := self._samplers.get(unit.id)):
            sampler.deploying()


def _problem(rule: TagRule, choices: tuple[Choice, ...]) -> str:
    named = [choice for choice in choices if rule.names(choice.name)]
    if rule.is_glob and not named:
        return f"no tag matches {rule.name}"
    return next((choice.problem for choice in named if choice.problem), "")


def _lacks_parameter(rule: TagRule, unit: Unit) -> str:
    names = [one[1:] for one in (rule.low, rule.high) if isinstance(one, str)]
    declared = unit.program.baseline.parameters if unit.program.baseline else {}
    missing = [name for name in names if name not in declared]
    return f"it has no parameter {missing[0]}. {suggestion(missing[0], declared)}" if missing else ""


def _document(unit: Unit, choice: Choice) -> ValueDocument:
    value = unit.values[choice.name]
    limits = {own.high: own.threshold for limit in choice.limits if (own := limit.on(unit))}
    return {
        "name": value.name,
        "value": value.value,
        "time": value.time,
        "quality": value.quality,
        "reason": value.reason,
        "unit": value.unit,
        "type": value.type,
        "address": choice.point.address if choice.point else None,
        "recorded": choice.record,
        "low": limits.get(False),
        "high": limits.get(True),
    }
