"""Moves one rollout on, inside a transaction, from what its deployments have done. Any gateway may."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from datetime import datetime
from functools import cached_property

from sqlalchemy import bindparam, select, update
from sqlmodel import Session, col

from gateway.calendar.rules import Calendar, Rules, first_fit
from gateway.deployment.options import read_options
from gateway.deployment.states import ENDED, FAILURES, OPEN, PROGRESSED, WAITING, RolloutState, State
from gateway.devices.protocols import Severity
from gateway.durations import format_duration
from gateway.errors import Conflict
from gateway.fleet.actors import Actor
from gateway.fleet.events import About, Event, record_unreached
from gateway.fleet.needs import HasUnits
from gateway.fleet.unit import Unit
from gateway.rollout.plans.approval import call_for_approval
from gateway.rollout.plans.document import some_names
from gateway.rollout.plans.keeping import amend, head_of
from gateway.rollout.plans.openings import planned_rules, under_both
from gateway.rollout.scheduling import NO_WINDOW, Entry, UnitSnapshot, waits_for
from gateway.store.changes import changed
from gateway.store.tables.rollouts import DeploymentRow, RolloutRow
from gateway.store.tables.units import UnitRow

UNPROVEN = "the program is unproven, because no unit ran it during its soak"
_NEEDS_A_PERSON = (RolloutState.HALTED, RolloutState.PAUSED, RolloutState.AWAITING_APPROVAL)


_OURS = col(DeploymentRow.rollout_id) == bindparam("rollout")
_COLUMNS = [getattr(DeploymentRow, one.name) for one in fields(Entry)]
_ENTRIES = select(*_COLUMNS).where(_OURS).order_by(col(DeploymentRow.id))


@dataclass
class Progress:
    fleet: HasUnits
    calendar: Calendar
    session: Session
    rollout: RolloutRow
    now: datetime
    wake_times: list[datetime] = field(default_factory=list)
    snapshots: Mapping[int, UnitSnapshot] | None = None  # of its units; the engine takes them beforehand

    def __post_init__(self) -> None:
        self.orders, self.unreadable = read_options(self.rollout.options)
        rows = self.session.connection().execute(_ENTRIES, {"rollout": self.rollout.id}).all()
        self.entries = [Entry(*row) for row in rows]

    @cached_property
    def units(self) -> Mapping[int, UnitSnapshot]:
        if self.snapshots is not None:
            return self.snapshots
        return {unit.id: UnitSnapshot.of(unit) for unit in self.fleet.units}

    @cached_property
    def _planned(self) -> Mapping[str | None, Rules]:
        head = head_of(self.rollout)
        return planned_rules(head["calendars"]) if head else {}

    def those(self, states: Sequence[State]) -> list[Entry]:
        return [entry for entry in self.entries if entry.state in states]

    def change(self, entries: Iterable[Entry], **values: object) -> None:
        """Write only where it makes a difference."""
        entries = [e for e in entries if any(getattr(e, name, None) != new for name, new in values.items())]
        for start in range(0, len(entries), 500):
            ids = [entry.id for entry in entries[start : start + 500]]
            self.session.exec(update(DeploymentRow).where(col(DeploymentRow.id).in_(ids)).values(**values))
            changed(self.session, PROGRESSED, self.rollout.id)
        for entry in entries:
            for name in values.keys() & Entry.__dataclass_fields__.keys():
                setattr(entry, name, values[name])

    def explain(self, reason: str) -> None:
        if self.rollout.reason != reason:
            self.rollout.reason = reason
            changed(self.session, PROGRESSED, self.rollout.id)

    def become(self, state: RolloutState, reason: str = "") -> None:
        rollout = self.rollout
        rollout.state, rollout.reason = state, reason
        if state in ENDED:
            rollout.ended_at, rollout.ending = self.now, None
        counts = Counter(str(entry.state) for entry in self.entries)
        message = f"rollout {rollout.id} {state.replace('_', ' ')}" + (f": {reason}" if reason else "")
        severity = Severity.WARNING if state in _NEEDS_A_PERSON else Severity.INFO
        more, data = "", dict[str, object]()
        if state is RolloutState.AWAITING_APPROVAL:
            amend(rollout, asking=True)
            more, data = call_for_approval(self.session, rollout)
        elif state in ENDED and counts[State.DEPLOYED] and not any(e.soaked_in_run for e in self.entries):
            more = f"; {UNPROVEN}"
        if left := [
            e.unit for e in self.entries if state in ENDED and e.state in (State.SKIPPED, State.CANCELLED)
        ]:
            more += f". It never reached {some_names(left)}"
        data["counts"] = counts
        event = Event(f"rollout.{state}", message + more, severity, rollout_id=rollout.id, data=data)
        self.fleet.events.record(self.session, event)
        changed(self.session, PROGRESSED, rollout.id)

    def wind_up(self, state: RolloutState, reason: str) -> None:
        """End it, once no deployment is running. A transfer is never cut."""
        self.rollout.ending = state
        self.explain(reason)
        cancelled = state is RolloutState.CANCELLED
        left = State.CANCELLED if cancelled else State.SKIPPED
        if waiting := self.those(WAITING):
            self.change(waiting, state=left, reason=f"the rollout was {state}", ended_at=self.now)
            record_unreached(self.session, self.rollout.id, {entry.unit_id for entry in waiting}, self.now)
        if not self.those([State.RUNNING]):
            self.become(state, reason)

    def free(self, units: Sequence[Unit], actor: Actor, why: str) -> None:
        """Take out units that wait."""
        id, by_unit = self.rollout.id, {entry.unit_id: entry for entry in self.entries}
        for unit in units:
            if (entry := by_unit.get(unit.id)) is None:
                raise Conflict(f"{unit.name} is not part of rollout {id}")
            if entry.state not in WAITING:
                raise Conflict(f"{unit.name} no longer waits in rollout {id}: it is {entry.state}")
            self.change([entry], state=State.CANCELLED, reason=why, ended_at=self.now)
            event = Event(
                "deployment.cancelled", f"in rollout {id}: {why}", unit=unit, actor=actor, rollout_id=id
            )
            self.fleet.events.record(self.session, event)
        if len(self.those([State.CANCELLED])) == len(self.entries):
            self.wind_up(RolloutState.CANCELLED, why)

    def opening(self, entry: Entry) -> datetime | None:
        """When its windows next leave room for it."""
        unit, orders = self.units.get(entry.unit_id), self.orders
        if unit is None:
            return None
        today = self.calendar.rules(unit.config, orders.window, standing=not orders.ignore_windows)
        return first_fit(under_both(today, self._planned.get(entry.calendar)), entry.needed, self.now)

    def advance(self) -> bool:
        """True if deployments may start."""
        rollout = self.rollout
        if rollout.ending:
            self.wind_up(RolloutState(rollout.ending), rollout.reason)
            return False
        if self.unreadable:
            self.pause(self.unreadable)
            return False
        if not self._knows_its_units():
            return False
        self._expire()
        all_ended = not self.those(OPEN)
        if why := self._cause_to_halt(all_ended):
            self.wind_up(RolloutState.HALTED, why)
        elif all_ended:
            failures = len(self.those(FAILURES))
            self.become(
                RolloutState.SUCCEEDED, f"{failures} failed, within the tolerance" if failures else ""
            )
        elif rollout.state == RolloutState.SCHEDULED:
            self._start_if_due()
        if rollout.state == RolloutState.RUNNING and not rollout.ending:
            self._open_waves()
        return rollout.state == RolloutState.RUNNING and not rollout.ending

    def pause(self, reason: str) -> None:
        if (self.rollout.state, self.rollout.reason) != (RolloutState.PAUSED, reason):
            self.become(RolloutState.PAUSED, reason)

    def _knows_its_units(self) -> bool:
        """A unit that has been removed ends here. One that is newer than the snapshot is in the next."""
        if not (unknown := [entry for entry in self.those(WAITING) if entry.unit_id not in self.units]):
            return True
        removed = set(
            self.session.scalars(select(col(UnitRow.id)).where(col(UnitRow.removed_at).is_not(None)))
        )
        for entry in unknown:
            if entry.unit_id in removed:
                self._excuse(entry, "not changed: the unit was removed")
        return all(entry.unit_id in removed for entry in unknown)

    def _excuse(self, entry: Entry, reason: str) -> None:
        self.change([entry], state=State.FAILED, reason=reason, expired=True, ended_at=self.now)
        about = About(entry.unit_id, entry.unit, entry.site)
        event = Event("deployment.failed", reason, Severity.WARNING, about, rollout_id=self.rollout.id)
        self.fleet.events.record(self.session, event)

    def _expire(self) -> None:
        if self.rollout.state != RolloutState.RUNNING:
            return  # while it waits for a person, nobody tries its units
        for entry in self.those([State.DEFERRED]):
            if entry.expires_at and entry.expires_at > self.now:
                self.wake_times.append(entry.expires_at)
                continue
            waited = format_duration(self.orders.defer_for)
            self._excuse(entry, f"not changed: after {waited} it is still {entry.reason}")

    def _cause_to_halt(self, all_ended: bool) -> str | None:
        failures = self.those(FAILURES)
        # These need a person, whatever the tolerance.
        ended = (entry for entry in self.entries if entry.state not in OPEN)
        grave = [entry for entry in ended if entry.state == State.STRANDED or entry.stay_stopped]
        if not all_ended:
            # A failure that says nothing about the program must not hold up the others.
            failures = [] if self.orders.on_failure == "continue" else [e for e in failures if not e.expired]
        if not grave and len(failures) <= self.orders.tolerated(len(self.entries)):
            return None
        first = (grave or failures)[0]
        others = f" (and {len(failures) - 1} more)" if len(failures) > 1 else ""
        return f"{first.unit} {first.state.replace('_', ' ')}{others}: {first.reason}"

    @property
    def must_revert(self) -> bool:
        """Only for what the program did: nothing else is a reason to stop all the others again."""
        blamed = [entry for entry in self.those(FAILURES) if not entry.expired]
        halted = self.rollout.state == RolloutState.HALTED and self.orders.on_failure == "revert"
        return halted and len(blamed) > self.orders.tolerated(len(self.entries))

    def _start_if_due(self) -> None:
        rollout = self.rollout
        if rollout.start_at and rollout.start_at > self.now:
            self.wake_times.append(rollout.start_at)
            return
        waiting = self.those(OPEN)  # the first wave's units may have been cancelled
        wave = min(entry.wave for entry in waiting)
        first = [entry for entry in waiting if entry.wave == wave]
        opens = min(filter(None, map(self.opening, first)), default=None)
        if opens is None:
            self.become(RolloutState.PAUSED, NO_WINDOW)
            return
        if opens > self.now:
            self.wake_times.append(opens)
            self.explain(waits_for(opens))
            return
        late = (self.now - (rollout.start_at or self.now)).total_seconds()
        if late > self.fleet.settings.rollout.late_start and not all(map(self._has_window, first)):
            self.become(
                RolloutState.PAUSED, f"its start was missed by {format_duration(late)}. Resume it to start"
            )
            return
        self.become(RolloutState.RUNNING)

    def _has_window(self, entry: Entry) -> bool:
        unit, orders = self.units.get(entry.unit_id), self.orders
        return bool(
            unit and self.calendar.has_window(unit.config, orders.window, standing=not orders.ignore_windows)
        )

    def _open_waves(self) -> None:
        """A deferred unit does not hold up the next wave."""
        rollout = self.rollout
        rollout.started_at = rollout.started_at or self.now
        ahead = [e.wave for e in self.those([State.PENDING, State.RUNNING]) if not e.expires_at]
        wave = min(ahead, default=rollout.wave)
        if wave <= rollout.wave:
            return
        if self.orders.approval == "waves" and rollout.approved_wave < wave:
            amend(rollout, wave=wave)
            self.become(RolloutState.AWAITING_APPROVAL, f"wave {wave} needs approval")
        else:
            rollout.wave = wave
            changed(self.session, PROGRESSED, rollout.id)
