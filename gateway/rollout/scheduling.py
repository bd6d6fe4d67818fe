"""Which of a rollout's deployments start now. A pure function: a snapshot in, decisions out."""

from collections import Counter
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Self

from gateway.deployment.options import StoredOptions
from gateway.deployment.states import WAITING, State
from gateway.devices.protocols import Mode
from gateway.fleet.unit import Health, Unit
from gateway.fleet.unit_config import UnitConfig

NO_WINDOW = "no coming window leaves room for it. See `xmgw window list`, then resume or cancel it"
_NEVER = datetime.min.replace(tzinfo=UTC)


@dataclass(slots=True)
class Entry:
    """The part of a deployment that scheduling needs. A thousand whole rows would load too slowly."""

    id: int
    unit_id: int
    unit: str
    site: str
    wave: int
    state: str
    reason: str
    needed: float
    canary: bool
    soaked_in_run: bool
    stay_stopped: bool
    expired: bool  # its failure says nothing about the program: it stayed away, or the gateway had trouble
    retry_at: datetime | None
    expires_at: datetime | None
    model: str | None = None
    calendar: str | None = None  # the key of its windows in the plan


@dataclass(frozen=True, slots=True)
class UnitSnapshot:
    """A unit at one moment. It is taken on the event loop, and can then be read on any thread."""

    config: UnitConfig
    local: bool = True
    mode: Mode = Mode.RUN
    away: str | None = None  # why it cannot be reached, if that is known without trying

    @classmethod
    def of(cls, unit: Unit) -> Self:
        if unit.local:
            return cls(unit.config, True, unit.mode, unit.error if unit.offline_since else None)
        # Another site's gateway defers its own units. A site without a gateway cannot.
        unserved = unit.mirrored and unit.mirrored["health"] == Health.UNKNOWN and unit.mirrored["error"]
        return cls(unit.config, False, Mode.UNKNOWN, unserved or None)


@dataclass(frozen=True, slots=True)
class Snapshot:
    now: datetime
    orders: StoredOptions
    wave: int  # the one under way
    entries: Sequence[Entry]
    units: Mapping[int, UnitSnapshot]
    openings: Mapping[int, datetime | None]  # by entry: when its windows next leave room for it
    retry_interval: float
    in_flight: Set[int] = frozenset()  # the units that any rollout is deploying to
    at_work: Set[int] = frozenset()  # those whose last deployment has not let go of them yet
    failing: bool = False  # more units have failed, or are rolling back, than it tolerates


@dataclass(slots=True)
class Decisions:
    start: list[Entry] = field(default_factory=list)
    canary: bool = False  # the one that starts goes alone
    may_run: bool = True  # otherwise they start only because they are stopped
    defer: list[tuple[Entry, str]] = field(default_factory=list)
    waiting: dict[str, list[Entry]] = field(default_factory=dict)  # by what they are to be told
    pause: str = ""
    wake_times: list[datetime] = field(default_factory=list)


def waits_for(opening: datetime) -> str:
    return f"it waits for the window at {opening.isoformat(timespec='minutes')}"


def decide(snapshot: Snapshot) -> Decisions:
    """Only this site's deployments start, but the limits count every site's."""
    orders, decisions = snapshot.orders, Decisions()
    running = [entry for entry in snapshot.entries if entry.state == State.RUNNING]
    if snapshot.failing or any(entry.canary for entry in running):
        return decisions
    ready = _ready(snapshot, decisions)
    unproven = _of_unproven_models(snapshot, ready)
    # The other pump of a station may belong to another rollout.
    others = (snapshot.units[id] for id in snapshot.in_flight if id in snapshot.units)
    in_flight = Counter(label for unit in others for label in unit.config.labels.items())
    for entry in unproven or ready:
        unit = snapshot.units[entry.unit_id]
        if len(running) + len(decisions.start) >= orders.max_in_flight:
            break
        labels = [(key, unit.config.labels[key]) for key in orders.max_per if key in unit.config.labels]
        crowded = any(in_flight[key, value] >= orders.max_per[key] for key, value in labels)
        if crowded or entry.unit_id in snapshot.at_work:
            continue
        if unproven and (orders.mode == "run" or (orders.mode == "keep" and unit.mode is not Mode.STOP)):
            decisions.canary = not (running or decisions.start)
            decisions.start += [entry] * decisions.canary
            break
        decisions.start.append(entry)
        in_flight.update(labels)
    decisions.may_run = decisions.canary or not unproven
    return decisions


def _of_unproven_models(snapshot: Snapshot, ready: list[Entry]) -> list[Entry]:
    """A canary that never ran proves nothing, and one that ran proves only its own model."""
    if snapshot.wave <= 1:
        return []
    proven = {entry.model for entry in snapshot.entries if entry.soaked_in_run}
    if None in proven:  # the rollout is from before a project could have several
        return []
    return [entry for entry in ready if entry.model not in proven]


def _ready(snapshot: Snapshot, decisions: Decisions) -> list[Entry]:
    """Those whose wave, window and retry time have come. The others are told what they wait for."""
    ready, now = [], snapshot.now
    next_try = now + timedelta(seconds=snapshot.retry_interval)
    for entry in snapshot.entries:
        unit = snapshot.units.get(entry.unit_id)
        if entry.state not in WAITING or entry.wave > snapshot.wave or unit is None:
            continue
        pending = entry.state == State.PENDING
        if (opening := snapshot.openings[entry.id]) is None:
            decisions.pause = f"{entry.unit}: {NO_WINDOW}"
            return []
        if opening > now:
            decisions.wake_times.append(opening)
            if pending:
                decisions.waiting.setdefault(waits_for(opening), []).append(entry)
        elif unit.away and not snapshot.orders.spare:  # it need not hold a place while it times out
            decisions.defer += [(entry, f"offline: {unit.away}")] * pending
            decisions.wake_times.append(now if pending else next_try)  # its wave may now be over
        elif not unit.local:
            continue
        elif entry.retry_at and now < entry.retry_at <= next_try:  # one beyond that is a clock's step back
            decisions.wake_times.append(entry.retry_at)
        else:
            ready.append(entry)
    # Longest untried first, or a few interlocked units would take every turn.
    return sorted(ready, key=lambda entry: entry.retry_at or _NEVER)
