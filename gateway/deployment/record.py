"""Everything that is known of one deployment, and how it is kept in its row."""

from dataclasses import dataclass, fields, replace
from datetime import datetime
from enum import StrEnum
from typing import Any, Self

from gateway.clock import Clock, Moment
from gateway.deployment.states import Holds, State, Step
from gateway.devices.protocols import Mode
from gateway.differences import Difference
from gateway.store.tables.rollouts import DeploymentRow

_CLOCKS_AGREE = 5.0  # seconds; a unit's clock counts in whole ones
_MOST_STEPS = 200


class Stage(StrEnum):
    """A step, and what it is a step of."""

    PREFLIGHT = "preflight"
    STOP = "stop"
    TRANSFER = "transfer"
    VERIFY = "verify"
    RESUME = "resume"
    SOAK = "soak"
    COMMIT = "commit"
    PUT_BACK = "put_back"  # its program was never touched, and it gets its former mode again
    ROLLBACK_STOP = "rollback_stop"
    ROLLBACK_TRANSFER = "rollback_transfer"
    ROLLBACK_VERIFY = "rollback_verify"
    ROLLBACK_RESUME = "rollback_resume"
    WRITE = "write"
    WRITE_SOAK = "write_soak"
    ROLLBACK_WRITE = "rollback_write"

    @classmethod
    def of(cls, step: str, rolling_back: bool) -> Self:
        return cls(f"rollback_{step}" if rolling_back else step)

    @property
    def rolling_back(self) -> bool:
        return self.startswith("rollback_")

    @property
    def step(self) -> Step:
        return Step.RESUME if self is Stage.PUT_BACK else Step(self.rpartition("_")[2])


class Machine(StrEnum):
    """Why the machine may be standing. Only one that is `held` is ever told to run."""

    AS_FOUND = "as_found"
    HELD = "held"  # the gateway has stopped it, and has not sent `run` since
    RELEASED = "released"  # `run` may have been sent, so any stop since may be a person's
    LEFT_STOPPED = "left_stopped"  # it should run, and only a person may start it


@dataclass(frozen=True, slots=True)
class Stop:
    """Since when a machine has been held."""

    at: Moment
    unit_ahead: int | None  # the seconds that the unit's own clock was ahead of the wall clock
    counted: float = 0.0  # the seconds since `at` that the standstill has been settled for
    certain: bool = True  # otherwise it may have stood for any time

    def after_interruption(self, clock: Clock, unit_ahead: int | None) -> "Stop":
        """The same stop, measurable on this box. It stays certain only if two clocks agree on its age.

        One is the wall clock. The other is the uptime or, after a reboot or a failover, the unit's clock.
        """
        now = clock.moment()
        by_wall = (now.wall - self.at.wall).total_seconds()
        if (by_uptime := clock.since(self.at)) is not None:
            return replace(self, certain=self.certain and abs(by_wall - by_uptime) <= _CLOCKS_AGREE)
        witnessed = (
            unit_ahead is not None
            and self.unit_ahead is not None
            and abs(unit_ahead - self.unit_ahead) <= _CLOCKS_AGREE
        )
        certain = self.certain and witnessed and by_wall >= 0
        age = max(by_wall, self.counted) if certain else self.counted
        return replace(self, at=Moment(self.at.wall, now.boot, now.uptime - age), certain=certain)


@dataclass(slots=True)
class Record:
    """Changed in memory, and made durable by the journal."""

    id: int
    rollout_id: int
    state: State
    stage: Stage
    machine: Machine
    stop: Stop | None
    former_mode: Mode
    excused: bool  # its failure is the gateway's trouble, and says nothing about the program
    holds: Holds | None  # set when it ends

    # These are columns of the same names.
    reason: str
    steps: list[dict[str, Any]]
    recoveries: int
    needed: float
    may_run: bool
    retry_at: datetime | None
    expires_at: datetime | None
    image_id: int | None
    image_sha256: str | None
    previous_image_id: int | None
    previous_sha256: str | None
    former_faults: list[str]
    retained: dict[str, Any]
    retained_lost: dict[str, Any]
    value_changes: list[Difference]
    soaked_in_run: bool
    verified: str | None
    standstill: float
    started_at: datetime | None
    ended_at: datetime | None

    @classmethod
    def of(cls, row: DeploymentRow) -> Self:
        stage, machine, stop = _read_progress(row.record) if row.record else _read_format_1(row)
        return cls(
            row.id,
            row.rollout_id,
            State(row.state),
            stage,
            machine,
            stop,
            Mode(row.former_mode or Mode.UNKNOWN),
            row.expired,
            None,
            **{name: getattr(row, name) for name in _PLAIN},
        )

    def columns(self) -> dict[str, Any]:
        stop, begun = self.stop, bool(self.steps)
        return {
            **{name: getattr(self, name) for name in _PLAIN},
            "state": self.state,
            "former_mode": None if self.former_mode is Mode.UNKNOWN else self.former_mode,
            "expired": self.excused,
            "holds": self.holds,
            "record": _progress(self.stage, self.machine, stop) if self.state is State.RUNNING else None,
            # For queries and documents. A running deployment is never read back from these.
            "step": self.stage.step if begun else None,
            "rolling_back": self.stage.rolling_back,
            "stay_stopped": self.machine is Machine.LEFT_STOPPED,
            "stopped_at": stop.at.wall if stop else None,
        }

    def enter(self, stage: Stage, at: datetime, note: str = "") -> None:
        entry = {"step": stage.step, "at": at.isoformat(), "rollback": stage.rolling_back, "note": note}
        self.stage, self.steps = stage, [*self.steps[-_MOST_STEPS:], entry]

    def hold(self, at: Moment, unit_ahead: int | None) -> None:
        """From this moment, it is the gateway that keeps the machine from running."""
        if self.machine is not Machine.LEFT_STOPPED:
            self.machine = Machine.HELD
        self.stop = Stop(at, unit_ahead)

    def seen_running(self) -> None:
        """With a whole program, and not started by this deployment. A stop from here on is someone else's."""
        if self.machine is Machine.HELD:
            self.machine = Machine.RELEASED
        self.stop = None

    def count_standstill(self, clock: Clock, *, stood: bool = True) -> None:
        """Settle the time since it was last counted. Without `stood`, it may have run meanwhile."""
        if self.stop and (age := clock.since(self.stop.at)) is not None:
            if stood and self.former_mode is Mode.RUN:
                self.standstill = round(self.standstill + age - self.stop.counted, 3)
            self.stop = replace(self.stop, counted=age)

    def begin_anew(self) -> None:
        """Forget a try that left the unit as it was."""
        self.stage, self.machine, self.stop, self.steps = Stage.PREFLIGHT, Machine.AS_FOUND, None, []
        self.image_id = self.image_sha256 = self.previous_image_id = self.previous_sha256 = None
        self.excused, self.started_at, self.value_changes = False, None, []


_NAMES = [one.name for one in fields(Record)]
_PLAIN = _NAMES[_NAMES.index("reason") :]

_Progress = tuple[Stage, Machine, Stop | None]


def _progress(stage: Stage, machine: Machine, stop: Stop | None) -> dict[str, Any]:
    stored = stop and {
        "wall": stop.at.wall.isoformat(),
        "boot": stop.at.boot,
        "uptime": stop.at.uptime,
        "unit_ahead": stop.unit_ahead,
        "counted": stop.counted,
        "certain": stop.certain,
    }
    return {"stage": stage, "machine": machine, "stop": stored}


def _read_progress(stored: dict[str, Any]) -> _Progress:
    if stop := stored["stop"]:
        at = Moment(datetime.fromisoformat(stop["wall"]), stop["boot"], stop["uptime"])
        stop = Stop(at, stop["unit_ahead"], stop["counted"], stop["certain"])
    return Stage(stored["stage"]), Machine(stored["machine"]), stop


def _read_format_1(row: DeploymentRow) -> _Progress:
    """That format did not note that `run` was about to be sent, and timed a stop by the wall clock alone."""
    stage = Stage.of(row.step or Step.PREFLIGHT, row.rolling_back)
    # Its time is believed if the unit's clock shows the same time as the gateway's.
    stop = Stop(Moment(row.stopped_at, "", 0.0), unit_ahead=0) if row.stopped_at else None
    if stage is Stage.PREFLIGHT:
        return stage, Machine.AS_FOUND, None
    if row.stay_stopped:
        return stage, Machine.LEFT_STOPPED, stop
    run_was_due = stage.step in (Step.VERIFY, Step.RESUME) or stage is Stage.ROLLBACK_STOP
    return stage, Machine.RELEASED if run_was_due or not stop else Machine.HELD, stop
