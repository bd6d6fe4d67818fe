"""How long each unit was online. Time in which no gateway looked counts neither for it nor against it."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from functools import partial

from sqlalchemy import bindparam, insert, update
from sqlmodel import Session, col, select
from typing_extensions import TypedDict

from gateway.errors import Unavailable
from gateway.fleet.needs import HasUnits
from gateway.fleet.unit import Unit
from gateway.monitoring.spans import Period, SpanDocument
from gateway.store.tables.history import SpanRow, WatchRow

_OPEN = col(SpanRow.ended_at).is_(None)
_END = update(SpanRow).filter_by(unit_id=bindparam("of_unit"), site=bindparam("at_site")).where(_OPEN)
_BEGIN = insert(SpanRow)
_MOST_SPANS = 1000  # that one reply lists; the totals count them all
_UNITS_AT_ONCE = 20


class AvailabilityDocument(TypedDict):
    unit: str
    since: datetime
    until: datetime
    availability: float | None  # online / (online + offline)
    online: float  # this and the next three are seconds
    offline: float
    deploying: float
    unknown: float
    outages: int
    spans: list[SpanDocument]


def _state_of(unit: Unit) -> str | None:
    if not unit.local:
        return None
    if unit.offline_since:  # also while a deferred deployment tries it again
        return "offline"
    return "deploying" if unit.activity else "online" if unit.online else None


def _store_change(unit_id: int, site: str, state: str | None, now: datetime, session: Session) -> None:
    connection = session.connection()
    connection.execute(_END, {"of_unit": unit_id, "at_site": site, "ended_at": now})
    if state:
        connection.execute(_BEGIN, {"unit_id": unit_id, "site": site, "state": state, "started_at": now})


class Availability:
    def __init__(self, fleet: HasUnits) -> None:
        self._fleet, self._store, self._site = fleet, fleet.store, fleet.site
        self._states: dict[int, str | None] | None = None  # None: not recording
        fleet.signals.state.connect(self._note)
        fleet.signals.removed.connect(self._note)

    async def start(self) -> datetime | None:
        """If the site's last gateway did not stop in order: when it was last known to be recording."""

        def recover(session: Session) -> datetime | None:
            watch = session.get(WatchRow, self._site)
            spans = session.exec(select(SpanRow).where(SpanRow.site == self._site, _OPEN)).all()
            until = max([span.started_at for span in spans] + ([watch.until] if watch else []), default=None)
            for span in spans:
                span.ended_at = until
            return until if spans else None

        broken_off = await self._store.write(recover)
        self._states = {}
        for unit in self._fleet.units:
            self._note(unit)
        return broken_off

    def stop(self) -> None:
        recording, self._states = self._states is not None, None
        if recording and self._fleet.lease.held:  # else the next holder ends them
            now = self._fleet.clock.now()
            ours = update(SpanRow).where(col(SpanRow.site) == self._site, col(SpanRow.started_at) <= now)
            self._store.defer(lambda session: session.exec(ours.where(_OPEN).values(ended_at=now)))

    async def mark_watch(self) -> None:
        if self._states and self._fleet.lease.held:
            watch = WatchRow(site=self._site, until=self._fleet.clock.now())
            await self._store.write(lambda session: session.merge(watch))

    def _note(self, unit: Unit) -> None:
        if self._states is None or (state := _state_of(unit)) == self._states.get(unit.id):
            return
        self._states[unit.id], now = state, self._fleet.clock.now()
        self._store.defer(partial(_store_change, unit.id, self._site, state, now))

    async def of(
        self, units: Sequence[Unit], since: datetime, until: datetime, with_spans: bool = True
    ) -> list[AvailabilityDocument]:
        until = max(since, min(until, self._fleet.clock.now()))

        def read(few: Sequence[Unit], session: Session) -> list[AvailabilityDocument]:
            period = Period(session, since, until)
            return [_summary(unit, period, with_spans) for unit in few]

        with suppress(Unavailable):
            await self._store.flush()
        documents: list[AvailabilityDocument] = []
        for first in range(0, len(units), _UNITS_AT_ONCE):
            documents += await self._store.read_long(partial(read, units[first : first + _UNITS_AT_ONCE]))
        return documents


def _summary(unit: Unit, period: Period, with_spans: bool) -> AvailabilityDocument:
    since, until, (seconds, outages) = period.since, period.until, period.totals(unit)
    judged = seconds["online"] + seconds["offline"]
    return {
        "unit": unit.name,
        "since": since,
        "until": until,
        "availability": seconds["online"] / judged if judged else None,
        "online": round(seconds["online"], 3),
        "offline": round(seconds["offline"], 3),
        "deploying": round(seconds["deploying"], 3),
        "unknown": round(max(0.0, (until - since).total_seconds() - sum(seconds.values())), 3),
        "outages": outages,
        "spans": period.last_spans(unit, _MOST_SPANS) if with_spans else [],
    }
