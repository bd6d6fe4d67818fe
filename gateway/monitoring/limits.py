"""Users' limits on tags. One that is passed shows among its unit's faults, and so becomes an alarm."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from gateway.devices.protocols import Fault, Severity
from gateway.fleet.unit import Unit
from gateway.fleet.values import Quality, Value

PREFIX = "limit."  # no profile can have a fault with a dot in its code


@dataclass(frozen=True, slots=True)
class Limit:
    threshold: float
    high: bool
    hysteresis: float
    debounce: float
    fault: Fault

    @classmethod
    def of(
        cls,
        tag: str,
        threshold: float,
        *,
        high: bool,
        unit: str,
        hysteresis: float,
        debounce: float,
        severity: Severity,
        message: str,
    ) -> Self:
        passed = f"{tag} is {'above' if high else 'below'} {threshold:.12g} {unit}".rstrip()
        code = f"{PREFIX}{'high' if high else 'low'}.{tag.casefold()}"
        fault = Fault(code, severity, f"{message} ({passed})" if message else passed)
        return cls(threshold, high, hysteresis, debounce, fault)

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
