"""Which of a rollout's deployments on this site may start now."""

from collections import Counter, defaultdict
from datetime import UTC, datetime, timedelta

from sqlmodel import col, select

from gateway.devices.protocols import Mode
from gateway.fleet.unit import Health, Unit
from gateway.rollout.progress import NO_WINDOW, Entry, Progress, too_many_failing, waits_for
from gateway.rollout.states import WAITING, RolloutState, State
from gateway.store.tables.rollouts import DeploymentRow

_NEVER = datetime.min.replace(tzinfo=UTC)


def admit(progress: Progress, at_work: set[int]) -> list[int]:
    """Mark deployments as running, and return their ids. The limits count every site's."""
    orders, rollout = progress.orders, progress.rollout
    running = progress.those([State.RUNNING])
    if any(entry.canary for entry in running) or too_many_failing(progress.session, rollout.id, orders):
        return []
    # A canary that never ran proves nothing.
    unproven = rollout.wave > 1 and not any(entry.soaked_in_run for entry in progress.entries)
    in_flight = _labels_in_flight(progress) if orders.max_per else Counter()
    admitted: list[Entry] = []
    canary = False
    for entry, unit in _ready(progress):
        if len(running) + len(admitted) >= orders.max_in_flight:
            break
        labels = [(key, unit.config.labels[key]) for key in orders.max_per if key in unit.config.labels]
        if unit.id in at_work or any(in_flight[key, value] >= orders.max_per[key] for key, value in labels):
            continue
        if unproven and (orders.mode == "run" or (orders.mode == "keep" and unit.mode is not Mode.STOP)):
            canary = not (running or admitted)
            admitted += [entry] if canary else []
            break
        admitted.append(entry)
        in_flight.update(labels)
    may_run = canary or not unproven
    progress.change(admitted, state=State.RUNNING, started_at=progress.now, canary=canary, may_run=may_run)
    return [entry.id for entry in admitted]


def _labels_in_flight(progress: Progress) -> Counter[tuple[str, str]]:
    """Of every rollout: the other pump of a station may belong to another one."""
    query = select(DeploymentRow.unit_id).where(col(DeploymentRow.state) == State.RUNNING)
    units = map(progress.fleet.units.by_id.get, progress.session.exec(query))
    return Counter(label for unit in units if unit for label in unit.config.labels.items())


def _ready(progress: Progress) -> list[tuple[Entry, Unit]]:
    """Those whose wave, window and retry time have come. The others are told what they wait for."""
    ready, now = [], progress.now
    reasons: dict[str, list[Entry]] = defaultdict(list)
    for entry in progress.those(WAITING):
        unit = progress.fleet.units.by_id.get(entry.unit_id)
        if entry.wave > progress.rollout.wave or unit is None:
            continue
        opening = progress.opening(entry)
        if opening is None:
            progress.become(RolloutState.PAUSED, f"{entry.unit}: {NO_WINDOW}")
            return []
        if opening > now:
            progress.wake_times.append(opening)
            if entry.state == State.PENDING:
                reasons[waits_for(opening)].append(entry)
        elif not unit.local:
            if unit.mirrored and unit.mirrored["health"] == Health.UNKNOWN and unit.mirrored["error"]:
                _defer(progress, entry, unit.mirrored["error"])  # its site has no gateway to say so
        elif unit.offline_since:
            _defer(progress, entry, unit.error)
        elif entry.retry_at and entry.retry_at > now:
            progress.wake_times.append(entry.retry_at)
        else:
            ready.append((entry, unit))
    for reason, entries in reasons.items():
        progress.change(entries, reason=reason)
    # Longest untried first, or a few interlocked units would take every turn.
    return sorted(ready, key=lambda pair: pair[0].retry_at or _NEVER)


def _defer(progress: Progress, entry: Entry, cause: str | None) -> None:
    """The poller already knows that it is offline, so it need not hold a place while it times out."""
    now, retry = progress.now, progress.fleet.settings.rollout.retry_interval
    if entry.state == State.PENDING:
        expires_at = entry.expires_at or now + timedelta(seconds=progress.orders.defer_for)
        progress.change([entry], state=State.DEFERRED, reason=f"offline: {cause}", expires_at=expires_at)
        progress.wake_times.append(now)  # its wave may be over
    progress.wake_times.append(now + timedelta(seconds=retry))
