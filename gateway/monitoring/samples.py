"""The history of recorded tags and of scan times. A sample holds until the next one."""

from collections import deque
from collections.abc import AsyncIterator, Iterable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any, NotRequired

import orjson
import structlog
from sqlalchemy import BigInteger, Select, bindparam, cast, delete, func, insert, inspect, tuple_
from sqlmodel import Session
from typing_extensions import TypedDict

from gateway.devices.protocols import Scalar
from gateway.errors import Unavailable
from gateway.fleet.needs import Basics
from gateway.fleet.unit import Unit
from gateway.fleet.values import Quality, Value
from gateway.monitoring.rules import SCAN_TIME
from gateway.store.tables.history import SampleRow, ScanTimeRow, WatchRow

log = structlog.get_logger()

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
_MOST_WAITING = 200_000
_BATCH = 5000  # a deployment's journal waits behind each
_READ = (Quality.GOOD, Quality.UNCERTAIN)
_DROP_SCAN_TIME = delete(ScanTimeRow).filter_by(
    unit_id=bindparam("unit"), tag=SCAN_TIME, at=bindparam("time"), quality=bindparam("kind")
)

_Waiting = tuple[int, str, datetime, Scalar | None, Quality]


class SampleDocument(TypedDict):
    time: datetime
    value: Scalar | None
    quality: str
    min: NotRequired[float | None]  # where it stands for several samples, whose mean is its value
    max: NotRequired[float | None]


def milliseconds(time: datetime) -> int:
    return (time - _EPOCH) // _MILLISECOND


def _document(at: int, value: str, quality: str) -> SampleDocument:
    return {"time": _EPOCH + at * _MILLISECOND, "value": orjson.loads(value), "quality": quality}


class _Series:
    def __init__(self, unit: Unit, tag: str) -> None:
        key = tag.casefold()
        self.columns = columns = inspect(ScanTimeRow if key == SCAN_TIME else SampleRow).c
        self._ours = (columns.unit_id == unit.id, columns.tag == key)
        self.rows = self.select(columns.at, columns.value, columns.quality)

    def select(self, *columns: Any) -> Select[*tuple[Any, ...]]:
        return Select(*columns).where(*self._ours)


class Samples:
    def __init__(self, fleet: Basics) -> None:
        self._fleet, self._store = fleet, fleet.store
        self._waiting: deque[_Waiting] = deque(maxlen=_MOST_WAITING)
        self._overflowing = False

    def add(self, unit: Unit, value: Value, time: datetime | None = None) -> None:
        if len(self._waiting) == _MOST_WAITING and not self._overflowing:
            self._overflowing = True
            log.warning("recorded values are being lost: the database does not keep up")
        read = value.quality in _READ
        time = time or (value.time if read else None) or self._fleet.clock.now()
        self._waiting.append((unit.id, value.name, time, value.value if read else None, value.quality))

    def record(self, session: Session, unit: Unit, values: Iterable[tuple[str, datetime, Scalar]]) -> None:
        """Values of the past, each with its tag and time, in the caller's transaction."""
        self._insert(session, [(unit.id, tag, time, value, Quality.GOOD) for tag, time, value in values])

    async def flush(self) -> None:
        for _ in range(0, len(self._waiting), _BATCH):
            batch = [self._waiting.popleft() for _ in range(min(_BATCH, len(self._waiting)))]
            try:
                await self._store.write(lambda session, batch=batch: self._insert(session, batch))  # type: ignore[misc]
            except Unavailable:
                self._waiting = deque([*batch, *self._waiting], _MOST_WAITING)
                raise
        self._overflowing = False

    def flush_later(self) -> None:
        batch = list(self._waiting)
        self._waiting.clear()
        self._store.defer(lambda session: self._insert(session, batch))

    def _insert(self, session: Session, batch: list[_Waiting]) -> None:
        rows = [
            {
                "unit_id": unit_id,
                "tag": name.casefold(),
                "at": milliseconds(time),
                "value": orjson.dumps(value).decode(),
                "number": None if value is None or isinstance(value, str) else float(value),
                "quality": quality.value,
            }
            for unit_id, name, time, value, quality in batch
        ]
        run = session.connection().execute
        if tags := [row for row in rows if row["tag"] != SCAN_TIME]:
            run(insert(SampleRow), tags)
        # A second scan time for the same moment is a new peak of the interval that began then.
        latest = {(r["unit_id"], r["at"], r["quality"]): r for r in rows if r["tag"] == SCAN_TIME}
        if latest:
            run(_DROP_SCAN_TIME, [{"unit": id, "time": at, "kind": quality} for id, at, quality in latest])
            run(insert(ScanTimeRow), list(latest.values()))
        if self._fleet.lease.held:
            session.merge(WatchRow(site=self._fleet.site, until=self._fleet.clock.now()))

    async def between(
        self, unit: Unit, tag: str, since: datetime, until: datetime, points: int
    ) -> list[SampleDocument]:
        """Oldest first, from the sample in force at `since`. More than `points` are merged by time."""
        series, first, last = _Series(unit, tag), milliseconds(since), milliseconds(until)
        columns = series.columns
        within = columns.at.between(first, last)

        def read(session: Session) -> list[SampleDocument]:
            run = session.connection().execute
            earlier = series.rows.where(columns.at < first).order_by(columns.at.desc(), columns.id.desc())
            found = [_document(first, value, quality) for _, value, quality in run(earlier.limit(1))]
            rows = run(series.rows.where(within).order_by(columns.at, columns.id).limit(points + 1)).all()
            if len(rows) <= points:
                return found + [_document(*row) for row in rows]
            # The slices divide the time that has samples, which may be a small part of what was asked for.
            start = rows[0][0]
            end = run(series.select(func.max(columns.at)).where(within)).scalar_one()
            slice_of = cast(columns.at - start, BigInteger) // ((end - start) // points + 1)
            number, began = columns.number, func.min(columns.at)
            figures = (func.avg(number), func.min(number), func.max(number), func.max(columns.value))
            merged = series.select(began, columns.quality, *figures).where(within)
            for at, quality, mean, low, high, text in run(
                merged.group_by(slice_of, columns.quality).order_by(began)
            ):
                sample = _document(at, text, quality)
                found.append(sample if low == high else {**sample, "value": mean, "min": low, "max": high})
            return found

        with suppress(Unavailable):
            await self.flush()
        return await self._store.read(read)

    async def pages(
        self, unit: Unit, tag: str, since: datetime, until: datetime
    ) -> AsyncIterator[list[SampleDocument]]:
        """Every sample of that time, oldest first."""
        series, after = _Series(unit, tag), (milliseconds(since), 0)
        at, id = series.columns.at, series.columns.id
        query = series.rows.add_columns(id).where(at <= milliseconds(until)).order_by(at, id).limit(_BATCH)
        with suppress(Unavailable):
            await self.flush()
        while True:
            page = query.where(at >= after[0], tuple_(at, id) > after)
            rows = await self._store.read(lambda s, page=page: s.connection().execute(page).all())  # type: ignore[misc]
            if not rows:
                return
            yield [_document(*row[:3]) for row in rows]
            after = rows[-1][0], rows[-1][3]
