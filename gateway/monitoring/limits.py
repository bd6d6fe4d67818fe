"""Users' limits on tags. One that is passed shows among its unit's faults, and so becomes an alarm."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

from gateway.devices.protocols import Fault, Severity
from gateway.fleet.parameters.live import live_values
from gateway.fleet.parameters.pending import held_values
from gateway.fleet.unit import Unit
from gateway.fleet.values import Quality, Value

PREFIX = "limit."  # no profile can have a fault with a dot in its code
_OPEN = "\0"  # no text of a user's can hold this


@dataclass(frozen=True, slots=True)
class Limit:
    threshold: float
    high: bool
    hysteresis: float
    debounce: float
    fault: Fault
    parameter: str = ""  # whose value is the threshold. Its place in the fault's message is then still open

    @classmethod
    def of(
        cls,
        tag: str,
        threshold: float | str,
        *,
        high: bool,
        unit: str,
        hysteresis: float,
        debounce: float,
        severity: Severity,
        message: str,
    ) -> Self:
        parameter = threshold.removeprefix("$") if isinstance(threshold, str) else ""
        number = 0.0 if isinstance(threshold, str) else threshold
        shown = f"{parameter}, {_OPEN}" if parameter else f"{number:.12g}"
        passed = f"{tag} is {'above' if high else 'below'} {shown} {unit}".rstrip()
        code = f"{PREFIX}{'high' if high else 'low'}.{tag.casefold()}"
        fault = Fault(code, severity, f"{message} ({passed})" if message else passed)
        return cls(number, high, hysteresis, debounce, fault, parameter)

    def on(self, unit: Unit) -> "Limit | None":
        """With the value that the machine works with, which a pending one is not. None if there is none."""
        if not self.parameter:
            return self
        number = live_values(unit).get(self.parameter, held_values(unit.program).get(self.parameter))
        if number is None or isinstance(number, str):
            return None
        fault = replace(self.fault, message=self.fault.message.replace(_OPEN, f"{number:.12g}"))
        return replace(self, threshold=number, fault=fault)

    def passed_by(self, number: float, raised: bool) -> bool:
        margin = self.hysteresis if raised else 0.0
        return number > self.threshold - margin if self.high else number < self.threshold + margin


class LimitWatch:
    """One unit's limits. Whether one is raised is kept in the unit's conditions alone."""

    def __init__(self, unit: Unit) -> None:
        self._unit = unit
        self._passed_since: dict[str, float] = {}

    def judge(self, limit: Limit, value: Value, now: float) -> None:
        code, number = limit.fault.code, value.value
        if value.quality is not Quality.GOOD or number is None or isinstance(number, str):
            self._passed_since.pop(code, None)  # an unknown value neither raises nor clears
            return
        if (own := limit.on(self._unit)) is None:  # a limit that watches nothing must not look healthy
            message = f"{value.name} is not watched: the unit has no number for {limit.parameter}"
            advice = "Correct the limit with `xmgw tag add`, or narrow its target."
            self._unit.set_condition(code, Fault(code, Severity.WARNING, message, advice))
            return
        limit = own
        raised = code in self._unit.conditions
        if not limit.passed_by(number, raised):
            self._passed_since.pop(code, None)
            self._unit.set_condition(code, None)
        elif raised or now - self._passed_since.setdefault(code, now) >= limit.debounce:
            self._unit.set_condition(code, limit.fault)

    def interrupt(self) -> None:
        self._passed_since.clear()

    def keep_only(self, limits: Sequence[Limit]) -> None:
        codes = {limit.fault.code for limit in limits}
        self._passed_since = {code: since for code, since in self._passed_since.items() if code in codes}
        for code in [code for code in self._unit.conditions if code.startswith(PREFIX) and code not in codes]:
            self._unit.set_condition(code, None)
