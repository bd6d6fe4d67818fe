"""A unit's JSON, the same on every output."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, cast

from typing_extensions import TypedDict

from gateway.devices.protocols import Mode, Scalar, Severity
from gateway.differences import Difference
from gateway.fleet.parameters.live import ValueDrift, live_values, value_drift
from gateway.fleet.parameters.pending import pending_values
from gateway.fleet.unit import Health, ProgramState, Unit

REVISION = "(revision)"  # in `pending`, where no parameter can have this name


class FaultDocument(TypedDict):
    code: str
    severity: Severity
    message: str
    advice: str


class ProgramDocument(TypedDict):
    state: ProgramState
    project: str | None
    revision: int | None
    since: datetime | None
    checked_at: datetime | None
    verified: str | None
    sha256: str | None
    mixed: bool
    stranded: str | None


class StateDocument(TypedDict):
    online: bool
    read_at: datetime | None
    offline_since: datetime | None
    error: str | None
    activity: str | None
    mode: Mode
    health: Health
    faults: list[FaultDocument]
    program: ProgramDocument
    mac: str | None
    scan_time: float | None
    clock_offset: float | None
    diagnostics: Mapping[str, Scalar]
    pending: list[Difference]
    live_parameters: Mapping[str, Scalar]
    value_drift: list[ValueDrift]


class UnitDocument(StateDocument):
    id: int
    name: str
    host: str
    model: str
    labels: dict[str, str]
    site: str
    enabled: bool
    note: str
    dhcp: bool | None
    dialect: str
    binary: bool
    transport: str
    port: int
    tftp_port: int
    modbus_port: int
    device_id: int
    poll_via: str
    poll_interval: float | None
    drift_interval: float | None
    zone: str | None
    parameters: dict[str, str]
    options: dict[str, str]


def pending_of(unit: Unit) -> list[Difference]:
    """Each difference between what is wanted of a unit of this site and what it holds."""
    values, baseline = pending_values(unit.program, unit.config.parameters), unit.program.baseline
    if unit.assigned is None:
        return values
    id, wanted = unit.assigned
    if baseline is None or unit.program.state is ProgramState.BLANK:
        return [{"name": REVISION, "held": None, "wanted": wanted}, *values]
    held = f"{baseline.project}@{baseline.revision}"
    return (
        values
        if baseline.revision_id == id
        else [{"name": REVISION, "held": held, "wanted": wanted}, *values]
    )


def state_document(unit: Unit) -> StateDocument:
    """Also right for a unit of another site, whose times are then ISO 8601 text."""
    if unit.mirrored is not None:
        return cast(StateDocument, unit.mirrored)
    reading, program, baseline = unit.reading, unit.program, unit.program.baseline
    state = unit.program_state
    return {
        "online": reading is not None,
        "read_at": unit.read_at,
        "offline_since": unit.offline_since,
        "error": unit.error,
        "activity": unit.activity,
        "mode": unit.mode,
        "health": unit.health,
        "faults": [
            {"code": one.code, "severity": one.severity, "message": one.message, "advice": one.advice}
            for one in unit.faults
        ],
        "program": {
            "state": state,
            "project": baseline.project if baseline else None,
            "revision": baseline.revision if baseline else None,
            "since": program.since if state is program.state else unit.offline_since or unit.read_at,
            "checked_at": unit.checked_at,
            "verified": program.verified,
            "sha256": baseline.sha256 if baseline else None,
            "mixed": program.mixed,
            "stranded": program.stranded,
        },
        "mac": program.mac,
        "scan_time": reading.scan_time if reading else None,
        "clock_offset": unit.clock_offset if reading else None,
        "diagnostics": dict(reading.diagnostics) if reading else {},
        "pending": pending_of(unit),
        "live_parameters": live_values(unit),
        "value_drift": value_drift(unit),
    }


def unit_document(unit: Unit) -> UnitDocument:
    document: dict[str, Any] = {"id": unit.id, **vars(unit.config), **state_document(unit)}
    return cast(UnitDocument, document)
