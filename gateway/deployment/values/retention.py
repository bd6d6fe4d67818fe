"""Retained values across a download: note them, compare them, put them back, and read the set points back."""

from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import dataclass

from compiler.model.project import Project
from compiler.model.set_points import set_points
from compiler.model.tags import Tag
from compiler.model.values import Value, as_type
from gateway.deployment.link import UnitLink
from gateway.deployment.record import Machine, Record
from gateway.deployment.states import Step
from gateway.deployment.values.images import over_modbus, starting_value, to_keep, why_it_may_stay
from gateway.devices.protocols import DeviceError, Mode, Refused
from gateway.differences import Difference, shown
from gateway.errors import Forbidden
from gateway.fleet.parameters.live import by_parameter
from gateway.fleet.parameters.retained import numbers, points_for, retentive_tags
from gateway.fleet.projects.images import ImageValues
from gateway.fleet.unit import Held, Unit

_TRIES = 2  # the machine stands meanwhile
_NAMED = 5


@dataclass(frozen=True, slots=True)
class Source:
    """What an image was built from, as far as that can still be read."""

    project: Project | None = None
    values: ImageValues | None = None


def lost_in_words(lost: Mapping[str, Mapping[str, Value | None]]) -> str:
    named = [f"{name} {shown(one['before'])} -> {shown(one['after'])}" for name, one in lost.items()]
    return ", ".join(named[:_NAMED]) + (f" and {len(named) - _NAMED} more" if len(named) > _NAMED else "")


class Retention:
    """For the image that the deployment has just verified: the new one, or in a rollback the previous."""

    def __init__(self, unit: Unit, record: Record, contact: UnitLink, new: Source, old: Source) -> None:
        self.new, self.old = new, old
        self.live: dict[str, Value] = {}
        self.held: dict[str, Held] = {}  # the set points that do not read as the image has them
        self._unit, self._record, self._contact = unit, record, contact
        self._obstacles: dict[Tag, str] = {}

    @property
    def source(self) -> Source:
        return self.old if self._record.stage.rolling_back else self.new

    @property
    def _changes(self) -> list[Difference]:
        return [] if self._record.stage.rolling_back else self._record.value_changes

    def _kept(self, project: Project) -> dict[Tag, Value]:
        tags = retentive_tags(project)
        kept = to_keep(self._record.retained, self.old.project, project, self._changes)
        return {tags[name]: value for name, value in kept.items()}

    async def _read(self, tags: list[Tag]) -> tuple[dict[Tag, Value | None], Mode]:
        reading = await self._contact.persist(lambda: self._contact.look(points_for(tags)))
        return dict(zip(tags, numbers(reading.values), strict=True)), reading.mode

    async def put_back(self, *, carry: bool, modbus: bool) -> list[str]:
        """Before the unit is started. Notes what is lost, and returns what `carry` could not bring back."""
        record, project, values = self._record, self.source.project, self.source.values
        going_back = record.stage.rolling_back
        resumed = any(one["step"] == Step.RESUME and one["rollback"] == going_back for one in record.steps)
        if project is None or resumed:  # its machine may have counted on since
            return []
        kept = self._kept(project)
        starts = {tag: starting_value(project, values, tag) for tag in set_points(project) if tag.retentive}
        due = {tag: value for tag, value in starts.items() if value is not None} | kept
        if not due:
            return []
        found, mode = await self._read(list(due))
        has_run = going_back or mode is Mode.RUN or record.machine is Machine.RELEASED

        def is_lost(tag: Tag) -> bool:
            if (now := found[tag]) is None or not has_run or tag in set_points(project):
                return now != due[tag]
            # The program has been at work, so a change alone proves nothing.
            return abs(now - (starting_value(project, values, tag) or 0)) < abs(now - due[tag])

        to_write = {
            tag: value
            for tag, value in due.items()
            if found[tag] != value
            and (tag in set_points(project) or (carry and not going_back))
            and over_modbus(project, tag, allowed=modbus)
        }
        if to_write and record.machine is not Machine.RELEASED:
            if mode is Mode.RUN:  # it has started itself
                await self._contact.set_mode(Mode.STOP)
            await self._write(project, to_write)
            found, _ = await self._read(list(due))
        lost = {name: tag for name, tag in retentive_tags(project).items() if tag in kept and is_lost(tag)}
        record.retained_lost = {
            name: {"before": kept[tag], "after": found[tag]} for name, tag in lost.items()
        }
        if not carry or going_back or record.machine is Machine.RELEASED:
            return []
        return [
            f"{name} reads {shown(found[tag])}, not {shown(kept[tag])}"
            + (f": {self._obstacles[tag]}" if tag in self._obstacles else "")
            for name, tag in lost.items()
            if tag not in set_points(project)
        ]

    async def _write(self, project: Project, values: Mapping[Tag, Value]) -> None:
        silence = ""
        with closing(self._contact.device.writer(project, self._unit.config.device_id)) as writer:
            for tag, value in values.items():
                self._obstacles[tag] = silence
                for attempt in range(0 if silence else _TRIES):
                    try:
                        if await writer.read(tag) != (value := as_type(value, tag.type)):
                            await writer.write(tag, value)
                    except (Refused, Forbidden, ValueError) as error:
                        self._obstacles[tag] = str(error)
                    except DeviceError as error:
                        self._obstacles[tag] = str(error)
                        silence = str(error) if attempt == _TRIES - 1 else ""
                        continue
                    else:
                        del self._obstacles[tag]
                    break

    async def read_back(self) -> None:
        """Find out which of the image's set points the unit really has."""
        project, values, record = self.source.project, self.source.values, self._record
        self.live, self.held = {}, {}
        if project is None or values is None or not set_points(project):
            return
        found, mode = await self._read(list(set_points(project)))
        self.live = by_parameter(project, found, values.parameters, mode)
        kept = self._kept(project)
        for tag, parameter in set_points(project).items():
            name, live = parameter.name, self.live.get(parameter.name)
            if live is None or live != found[tag]:
                continue
            earlier = self._unit.program.values.get(name)
            if live != values.parameters.get(name) and live != kept.get(tag):  # else it had drifted before
                self.held[name] = Held(live, self._why_not(project, tag, name, values.parameters.get(name)))
            elif earlier and earlier.reason and earlier.value == live and record.stage.rolling_back:
                self.held[name] = earlier
        if not record.stage.rolling_back:
            record.value_changes = [
                {**one, "reason": self.held[one["name"]].reason} if one["name"] in self.held else one
                for one in record.value_changes
            ]

    def _why_not(self, project: Project, tag: Tag, name: str, sent: Value | str | None) -> str:
        cause = f"{shown(sent)} did not take: "
        with suppress(KeyError):
            return f"{cause}{self._obstacles[tag]}"
        if not tag.retentive:
            return f"{cause}something outside the program writes {tag.name}"
        return f"{cause}the download kept the retained value of {tag.name}. {why_it_may_stay(project, name)}"

    def remarks(self) -> list[str]:
        """For the deployment's reason."""
        lost = self._record.retained_lost
        remarks = [f"{name} stays {shown(one.value)}, as {one.reason}" for name, one in self.held.items()]
        return [*remarks, *([f"retained values were lost: {lost_in_words(lost)}"] if lost else [])]
