"""What each unit's set points really read, and the notice that someone has changed one at the machine."""

from collections.abc import Mapping
from dataclasses import replace

from typing_extensions import TypedDict

from compiler.model.project import Project
from compiler.model.set_points import set_points
from compiler.model.tags import Tag
from compiler.model.values import Value
from gateway.devices.protocols import Mode, Scalar, Severity
from gateway.differences import shown
from gateway.fleet.context import Context
from gateway.fleet.events import Event
from gateway.fleet.parameters.pending import held_values, wanted_values, with_held
from gateway.fleet.parameters.retained import numbers, points_for
from gateway.fleet.programs import Programs
from gateway.fleet.unit import Held, Live, ProgramState, Unit


class ValueDrift(TypedDict):
    name: str
    held: Scalar | None
    wanted: Scalar | None
    live: Scalar


def live_values(unit: Unit) -> Mapping[str, Scalar]:
    """As last read, and empty unless the unit is known to be as it was then."""
    live, program = unit.live, unit.program
    if live is None or unit.activity or unit.program_state is not ProgramState.IN_SYNC:
        return {}
    return live.values if (live.baseline, live.held) == (program.baseline, program.values) else {}


def value_drift(unit: Unit) -> list[ValueDrift]:
    return _drift(unit, unit.live) if unit.live and live_values(unit) else []


def _drift(unit: Unit, live: Live) -> list[ValueDrift]:
    held = held_values(unit.program)
    if not (names := [name for name, value in live.values.items() if held.get(name) not in (None, value)]):
        return []
    wanted = wanted_values(unit.program, unit.config.parameters)
    return [
        {"name": name, "held": held[name], "wanted": wanted.get(name), "live": live.values[name]}
        for name in names
        # Such a value is lost with the power, so it stays pending once it is accepted.
        if name not in live.volatile or live.values[name] != wanted.get(name)
    ]


def by_parameter(
    project: Project, read: Mapping[Tag, Value | None], expected: Mapping[str, Scalar | None], mode: Mode
) -> dict[str, Value]:
    """One value for each parameter. Of several tags, the one that is not as expected speaks for it."""
    values: dict[str, Value] = {}
    for tag, parameter in set_points(project).items():
        # A unit may put its initial values in place only when it starts.
        if (value := read.get(tag)) is None or not (tag.retentive or mode is Mode.RUN or value):
            continue
        if parameter.name not in values or values[parameter.name] == expected.get(parameter.name):
            values[parameter.name] = value
    return values


class LiveValues:
    """Its callers hold the unit's lock."""

    def __init__(self, context: Context, programs: Programs) -> None:
        self._context, self._programs = context, programs

    async def read(self, unit: Unit, project: Project | None, mode: Mode) -> Mapping[str, Scalar]:
        """Just after a check of its program. Raises a DeviceError if it cannot be asked."""
        if project is None or unit.program.state is not ProgramState.IN_SYNC or not set_points(project):
            return {}
        tags, client = list(set_points(project)), unit.require_client()
        try:
            read = dict(zip(tags, numbers(await client.read(points_for(tags))), strict=True))
        finally:
            if client is not unit.driver:
                client.close()
        values = by_parameter(project, read, held_values(unit.program), mode)
        await self._settle(unit, values)
        self.take(unit, project, values)
        return values

    def take(self, unit: Unit, project: Project, values: Mapping[str, Scalar]) -> None:
        volatile = tuple(one.name for tag, one in set_points(project).items() if not tag.retentive)
        live = Live(values, unit.program.baseline, unit.program.values, volatile)
        drift = _drift(unit, live)
        live = replace(live, drifted=tuple((one["name"], one["live"]) for one in drift))
        earlier, unit.live = unit.live, live
        if live == earlier:
            return
        told, emit = dict(earlier.drifted if earlier else ()), self._context.events.emit
        for one in drift:
            if told.pop(one["name"], None) != one["live"]:
                message = (
                    f"{one['name']} was changed at the machine: "
                    f"it reads {shown(one['live'])}, and {shown(one['wanted'])} is wanted"
                )
                emit(Event("value.drifted", message, Severity.WARNING, unit, data=one))
        for name in told.keys() & values.keys():
            data = {"name": name, "live": values[name]}
            emit(
                Event(
                    "value.in_sync", f"{name} reads {shown(values[name])}, as it should", unit=unit, data=data
                )
            )
        unit.changed()

    async def _settle(self, unit: Unit, values: Mapping[str, Scalar]) -> None:
        """A write that was cut short has an outcome after all, and a value that did not take may yet."""
        for name, held in unit.program.values.items():
            assert unit.program.baseline is not None
            if name not in values or values[name] == held.value:
                continue
            if held.value is None or (held.reason and values[name] == unit.program.baseline.parameters[name]):
                why = "after a write that was cut short" if held.value is None else "and has taken after all"
                message, data = (
                    f"{name} reads {shown(values[name])}, {why}",
                    {"name": name, "live": values[name]},
                )
                severity = Severity.WARNING if held.value is None else Severity.INFO
                event = Event("value.settled", message, severity, unit, data=data)
                await self._programs.record(unit, with_held(unit.program, {name: Held(values[name])}), event)
