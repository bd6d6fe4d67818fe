"""What the gateway knows of one model of Modbus device."""

from dataclasses import dataclass

from gateway.devices.modbus.models.health import Condition, Rule
from gateway.devices.modbus.models.notation import Family, Notation
from gateway.devices.modbus.models.wall_clock import ClockLayout
from gateway.devices.modbus.reading.reader import Limits
from gateway.devices.protocols import Form, Point, Tag
from gateway.errors import Invalid

_NO_ROLLOUT = {
    Family.MODBUS: "Modbus defines no program transfer, so a device with a profile is only monitored",
    Family.MCP4: "the MCP 4's manual does not document program transfer. Use Duemmegi's MCP IDE",
    Family.XLOGIC: "the xLogic's manual does not document program transfer. Use Rievtech's xLogicsoft",
}


@dataclass(frozen=True, slots=True)
class Profile:
    name: str  # the model that a unit is registered as
    description: str = ""
    port: int = 502  # this and the id are for units that are registered without their own
    device_id: int = 1
    notation: Notation = Notation()  # noqa: RUF009
    limits: Limits = Limits()  # noqa: RUF009
    tags: tuple[Tag, ...] = ()
    rules: tuple[Rule, ...] = ()
    running: Condition | None = None
    heartbeat: Point | None = None
    heartbeat_timeout: float = 10.0
    clock: ClockLayout | None = None

    @property
    def family(self) -> Family:
        return self.notation.family

    @property
    def no_rollout_reason(self) -> str:
        return _NO_ROLLOUT[self.family]

    @property
    def own_points(self) -> list[Point]:
        """Every point that the profile names."""
        conditions = [rule.when for rule in self.rules] + ([self.running] if self.running else [])
        points = [tag.point for tag in self.tags] + [condition.point for condition in conditions]
        points += [Point(p.form.exponent, "int16") for p in points if p.form and p.form.exponent]
        return [*points, *filter(None, [self.heartbeat]), *(self.clock.points if self.clock else ())]

    def check_offset(self) -> None:
        """Raises ValueError if the address offset moves one of its points out of the tables."""
        for point in self.own_points:
            self.notation.locate(point)

    def check_width(self, point: Point) -> None:
        """Raises ValueError for a string that no request can hold."""
        if point.form and (point.form.length or 0) > self.limits.max_registers:
            raise ValueError(f"its length is more than max_registers, {self.limits.max_registers}")

    def point(self, address: str, type: str | None = None, form: Form | None = None) -> Point:
        """Check an address and settle its type. Raises Invalid."""
        try:
            point = self.notation.point(address, type, form)
            self.check_width(point)
            return point
        except ValueError as error:
            raise Invalid(str(error)) from None
