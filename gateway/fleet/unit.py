"""One unit's live state, and the lock that gives it one owner at a time."""

import asyncio
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from datetime import datetime
from enum import StrEnum
from typing import Any

from compiler.model.project import Project
from compiler.model.settings import Model
from gateway.devices.protocols import Driver, Fault, Mode, Reading, Scalar, Severity
from gateway.devices.xm.client import XmClient
from gateway.errors import Conflict
from gateway.fleet.unit_config import UnitConfig
from gateway.fleet.values import Sampler, Value

XM_MODELS = frozenset(map(str, Model))
DEPLOYING = "deploying"


class Health(StrEnum):
    OK = "ok"
    WARNING = "warning"
    FAULT = "fault"
    OFFLINE = "offline"
    UNKNOWN = "unknown"


class ProgramState(StrEnum):
    IN_SYNC = "in_sync"
    DRIFTED = "drifted"
    BLANK = "blank"
    UNKNOWN = "unknown"


@dataclass(frozen=True, slots=True)
class Baseline:
    image_id: int
    revision_id: int
    project: str
    revision: int
    sha256: str
    checksum: int | None
    parameters: Mapping[str, Scalar | None] = field(default_factory=dict, compare=False)  # None: not known
    defaults: Mapping[str, Scalar] = field(default_factory=dict, compare=False)


@dataclass(frozen=True, slots=True)
class Held:
    """A parameter's value, where the unit does not hold the one in its baseline."""

    value: Scalar | None  # None: a write was cut short, and the unit has not been read since
    reason: str = ""  # why the value that it was sent did not take


@dataclass(frozen=True, slots=True)
class Program:
    """What a unit is known to hold. Change it through `Programs`, which stores it."""

    state: ProgramState = ProgramState.UNKNOWN
    since: datetime | None = None
    baseline: Baseline | None = None
    verified: str | None = None
    mixed: bool = False  # a transfer began, and no whole image has gone through since
    stranded: str | None = None  # why
    mac: str | None = None  # as first seen
    left_stopped: str | None = None  # why a deployment did not start it; until it runs
    values: Mapping[str, Held] = field(default_factory=dict, hash=False)

    def proven(self, baseline: Baseline, verified: str | None, now: datetime) -> "Program":
        """The record of the same device, now that it is known to hold this image whole."""
        return Program(
            ProgramState.IN_SYNC, now, baseline, verified, mac=self.mac, left_stopped=self.left_stopped
        )


@dataclass(frozen=True, slots=True)
class Live:
    """What a unit's set points read, and what it was known to hold at the time."""

    values: Mapping[str, Scalar]
    baseline: Baseline | None
    held: Mapping[str, Held]
    volatile: tuple[str, ...]  # those that are not retentive
    drifted: tuple[tuple[str, Scalar], ...] = ()  # as people have been told


_NO_PROGRAM = Program()


class Unit:
    """Each field has one module that writes it, and a test holds that."""

    def __init__(self, id: int, config: UnitConfig, announce: Callable[["Unit"], None]) -> None:
        self.id = id
        self.config = config
        self.local = False  # this gateway holds its site
        self.driver: Driver | None = None  # only while it is local and enabled
        self.client: XmClient | None = None  # the same, for an XM unit
        self.lock = asyncio.Lock()
        self.activity: str | None = None

        self.reading: Reading | None = None  # None unless it is online
        self.read_at: datetime | None = None
        self.offline_since: datetime | None = None
        self.was_offline_since: datetime | None = None  # before polling began anew; until it answers
        self.error: str | None = None  # why it is offline, or not polled
        self.clock_offset: float | None = None  # seconds that its clock is ahead
        self.latency: float | None = None
        self.longest_scan = 0.0  # of the polls since the history last took it
        self.poll_errors = 0
        self.conditions: Mapping[str, Fault] = {}  # faults that the gateway found, not the unit

        self.program = _NO_PROGRAM
        self.project: Project | None = None  # its baseline's
        self.assigned: tuple[int, str] | None = None  # the id and label of the revision that a folder gave it
        self.checked_at: datetime | None = None  # None: its program is unchecked since it came online
        self.check_due = 0.0
        self.live: Live | None = None

        self.sampler: Sampler | None = None
        self.values: dict[str, Value] = {}
        self.mirrored: dict[str, Any] | None = None  # its state, as another gateway stored it
        self._announce = announce

    @property
    def name(self) -> str:
        return self.config.name

    @property
    def site(self) -> str:
        return self.config.site or ""

    @property
    def is_xm(self) -> bool:
        return self.config.model in XM_MODELS

    @property
    def online(self) -> bool:
        return self.reading is not None

    @property
    def mode(self) -> Mode:
        return self.reading.mode if self.reading else Mode.UNKNOWN

    @property
    def faults(self) -> tuple[Fault, ...]:
        reported = self.reading.faults if self.reading else ()
        return (*self.conditions.values(), *reported) if self.conditions else reported

    @property
    def health(self) -> Health:
        if self.reading is None:
            return Health.OFFLINE if self.offline_since else Health.UNKNOWN
        severities = {fault.severity for fault in self.faults}
        if Severity.FAULT in severities:
            return Health.FAULT
        return Health.WARNING if Severity.WARNING in severities else Health.OK

    @property
    def program_state(self) -> ProgramState:
        """What cannot be checked now is unknown, whatever it was."""
        return self.program.state if self.online and self.checked_at else ProgramState.UNKNOWN

    def changed(self) -> None:
        self._announce(self)

    def set_condition(self, code: str, fault: Fault | None) -> None:
        if self.conditions.get(code) != fault:
            others = {other: held for other, held in self.conditions.items() if other != code}
            self.conditions = {**others, code: fault} if fault else others
            self.changed()

    def clear_conditions(self) -> None:
        self.conditions = {}

    def require_driver(self) -> Driver:
        if self.driver is None:
            why = (
                "it is disabled" if not self.config.enabled else self.error or "this gateway does not hold it"
            )
            raise Conflict(f"{self.name}: {why}")
        return self.driver

    def require_client(self) -> XmClient:
        if not self.is_xm:
            raise Conflict(f"{self.name}: only XM units can do this, and its model is {self.config.model}")
        self.require_driver()
        assert self.client is not None
        return self.client

    @asynccontextmanager
    async def exclusive(self) -> AsyncIterator[None]:
        """Have the unit's connection to oneself. Refused during a deployment."""
        self._refuse_if_busy()
        async with self.lock:
            self._refuse_if_busy()
            yield

    @asynccontextmanager
    async def deploying(self) -> AsyncIterator[None]:
        """Keep polls and people away until the deployment is over."""
        self._refuse_if_busy()
        self.activity = DEPLOYING
        try:
            self.changed()
            async with self.lock:
                yield
        finally:
            self.activity = None
            self.changed()

    def _refuse_if_busy(self) -> None:
        if self.activity:
            raise Conflict(f"{self.name}: a deployment is under way. Try again when it has ended")
