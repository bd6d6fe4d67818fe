"""What a download and an online write share: preflight, the declared intent, and following the table."""

from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Protocol

from sqlmodel import Session

from compiler.codes.image import Image
from gateway.deployment.estimates import needed_seconds
from gateway.deployment.findings import Findings, Goal, NotNow, Refusal
from gateway.deployment.gates import Gate
from gateway.deployment.journal import Journal
from gateway.deployment.link import UnitLink
from gateway.deployment.options import read_options
from gateway.deployment.outcomes import Outcomes
from gateway.deployment.preflight import Preflight
from gateway.deployment.record import Machine, Stage
from gateway.deployment.soak import ShuttingDown, Soak
from gateway.deployment.states import Kind, RolloutState, State, Step
from gateway.deployment.table import TABLE, Action, Failure, Shows
from gateway.deployment.tolerance import too_many_failing
from gateway.deployment.values.retention import Retention, Source
from gateway.devices.protocols import Mode
from gateway.errors import Unavailable
from gateway.fleet.needs import HasPoller, HasPrograms, HasProjects
from gateway.fleet.unit import Program, Unit
from gateway.fleet.unit_config import UnitConfig
from gateway.store.tables.rollouts import DeploymentRow, RolloutRow

INTERRUPTED = "the gateway was interrupted"
FOREIGN_PROGRAM = "it now holds a program that the gateway did not send"
_STALE = 5.0  # seconds after which a look at the interlocks no longer allows a stop
# Once the intent is written, a stop counts as ours. A person's, while the write waits, must be seen.
_STALE_INTENT = 2.0


class Needs(HasProjects, HasPrograms, HasPoller, Protocol): ...


class Withdrawn(Exception):
    """The unit may not be stopped after all, and waits for its turn again."""


class Openings(Protocol):
    def next_start(
        self, unit: UnitConfig, window: str | None, needed: float, now: datetime, *, standing: bool
    ) -> datetime | None: ...


@dataclass(frozen=True, slots=True)
class DeploymentContext:
    """What all deployments of one gateway share."""

    fleet: Needs
    preflight: Preflight
    calendar: Openings
    shutting_down: Callable[[], bool]
    # In the transaction that declares a stop. It raises Withdrawn for what the plan did not show.
    require_planned: Callable[[Session, Findings], None] = lambda _session, _found: None


class Procedure(ABC):
    """Its caller holds the unit. LeaseLost passes through every step: the next holder settles the rest."""

    first = Shows.DONE  # what the table is told after preflight

    def __init__(
        self, context: DeploymentContext, unit: Unit, rollout: RolloutRow, row: DeploymentRow
    ) -> None:
        self.context, self.fleet, self.unit = context, context.fleet, unit
        self.orders, unreadable = read_options(rollout.options)
        self.wanted = not (rollout.ending or unreadable)
        self.goal = Goal(
            Kind(rollout.kind), rollout.revision_id, row.wanted_image_id, row.online_values or ()
        )
        self.journal = Journal(self.fleet, unit, row)
        self.record = self.journal.record
        self.outcomes = Outcomes(self.fleet, unit, self.journal, self.orders)
        self.previous: Image | None = None
        self.revision_id = 0
        self.new, self.old = Source(), Source()  # of `image` and of `previous`
        self.checks: Sequence[Gate] = ()
        self.program_before: Program | None = None  # not known after a restart
        self._found = Findings()
        self._shown = Shows.DONE

    @cached_property
    def contact(self) -> UnitLink:
        return UnitLink(self.fleet, self.unit, self.orders.new_address, self.orders.spare)

    @cached_property
    def retention(self) -> Retention:
        return Retention(self.unit, self.record, self.contact, self.new, self.old)

    @property
    def former_mode(self) -> Mode:
        return self.record.former_mode

    @property
    def wanted_mode(self) -> Mode:
        return self.former_mode if self.orders.mode == "keep" else Mode(self.orders.mode)

    def close(self) -> None:
        self.journal.close()
        if "contact" in vars(self):
            self.contact.close()

    async def run(self) -> None:
        found = self._found
        try:
            self.journal.enter(Step.PREFLIGHT)
            await self.context.preflight.run(self.unit, self.goal, self.orders, found)
            await (self.outcomes.unchanged(found) if found.unchanged else self.follow(self.first))
        except Refusal as refusal:
            await self.outcomes.untouched(State.FAILED, f"not changed: {refusal}")
        except NotNow as obstacle:
            await self.outcomes.wait(State.DEFERRED, str(obstacle))
        except Withdrawn as why:
            await self.outcomes.wait(State.PENDING, str(why), self._needed())

    @abstractmethod
    def actions(self) -> dict[Action, Callable[[], Awaitable[None]]]: ...

    async def follow(self, outcome: Shows | Failure) -> None:
        """Do what the table says, step after step, until the deployment has ended."""
        actions = self.actions()
        with self.journal.stalls:
            while self.record.state is State.RUNNING:
                self._shown = self._note(outcome) if isinstance(outcome, Failure) else outcome
                try:
                    await actions[TABLE[self.record.stage, self._shown]]()
                    outcome = Shows.DONE
                except Failure as failure:
                    outcome = failure
                except ShuttingDown:
                    return await self.leave_soak()
        return None

    def _note(self, failure: Failure) -> Shows:
        """The first thing that went wrong says whose trouble it is. The others add to the reason."""
        record, shows, stage = self.record, failure.shows, self.record.stage
        if shows in (Shows.STOPPED_SINCE, Shows.OVERDUE):
            record.machine = Machine.LEFT_STOPPED
        if not (stage.rolling_back or stage is Stage.PUT_BACK):
            record.reason, record.excused = f"{stage.step}: {failure}", failure.excused
        elif stage.rolling_back and shows in (Shows.FAILED, Shows.SILENT, Shows.UNTOUCHED):
            record.reason = f"{record.reason}. The rollback failed too, in its {stage.step}: {failure}"
        else:
            record.reason = "; ".join(filter(None, (record.reason, str(failure))))
        return shows

    def take_findings(self) -> None:
        found, record = self._found, self.record
        self.previous, self.revision_id = found.previous, found.revision_id
        self.new = Source(found.project, found.values)
        self.old = Source(found.previous_project, found.previous_values)
        self.checks, self.program_before = found.checks, self.unit.program
        record.former_mode, record.former_faults, record.retained = found.mode, found.faults, found.retained
        record.reason, record.value_changes = "", found.value_changes

    async def declare(self, step: Step, also: Callable[[Session], None]) -> None:
        """No unit is stopped or written to before this is on the disk."""
        record = self.record
        if self.wanted_mode is Mode.RUN and not record.may_run:
            raise Withdrawn("it is running after all, so it goes alone")
        if why := self.fleet.store.trouble or ("the gateway is stopping" * self.context.shutting_down()):
            raise Withdrawn(why)
        self._require_window()

        def declare(session: Session) -> None:
            if step is Step.STOP and self.fleet.clock.uptime() - self._found.looked_at > _STALE_INTENT:
                raise Withdrawn("the database was slow, so it is looked at again")
            rollout = session.get_one(RolloutRow, record.rollout_id)
            going = rollout.state == RolloutState.RUNNING and not rollout.ending
            if not going or too_many_failing(session, rollout.id, self.orders):
                raise Withdrawn("")
            self.context.require_planned(session, self._found)
            also(session)

        self.journal.enter(step)
        try:
            await self.journal.write(declare)
        except Unavailable as error:
            raise Withdrawn(str(error)) from None

    async def require_stoppable(self) -> None:
        """The write may have taken seconds, and interlocks and windows count only just before the stop."""
        found, began = self._found, self.fleet.clock.uptime()
        await self.context.preflight.look_again(self.unit, found)
        if found.mode is not self.former_mode:
            raise NotNow(f"someone has just put it in {found.mode}")
        if self.fleet.clock.uptime() - began > _STALE:
            raise NotNow(f"reading its mode and interlocks took over {_STALE:g} s")
        self._require_window()

    def _require_window(self) -> None:
        if not self.fits_window(self._needed()):
            raise Withdrawn("it no longer fits in the window")

    def _needed(self) -> float:
        needed = needed_seconds(self._found.transfer, self.orders.soak, self.fleet.settings)
        return max(self.record.needed, needed)

    def fits_window(self, needed: float) -> bool:
        now, orders = self.fleet.clock.now(), self.orders
        calendar, standing = self.context.calendar, not orders.ignore_windows
        start = calendar.next_start(self.unit.config, orders.window, needed, now, standing=standing)
        return start is not None and start <= now

    def watcher(self, mode: Mode) -> Soak:
        return Soak(self.fleet, self.contact, self.checks, mode, self.record.former_faults)

    async def leave_soak(self) -> None:
        """For the next start to take up. A clean stop does not count as a crash."""
        self.record.recoveries -= 1
        await self.journal.attempt()
