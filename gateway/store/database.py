"""The database, used from the event loop without ever blocking it."""

import asyncio
import shutil
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from typing import TypeVar

import orjson
import structlog
from sqlalchemy import Engine, text
from sqlalchemy.exc import DataError, DBAPIError, StatementError
from sqlmodel import Session

from gateway.errors import GatewayError, Invalid, Unavailable
from gateway.store.changes import Changes, Keys, merge
from gateway.store.engine import (
    LOCK_WAIT,
    POSTGRES_LINK,
    cause_of,
    evict_frozen_writer,
    file_of,
    for_writing,
    is_outage,
)
from gateway.store.schema import VERSION, known_versions
from gateway.store.tables.events import CursorRow
from gateway.tasks import Tasks, repeat

log = structlog.get_logger()

T = TypeVar("T")
Work = Callable[[Session], T]

_MOST_DEFERRED = 100_000
_BATCH = 500
_BATCH_DELAY = 0.05
_CHECK_INTERVAL = 2.0
_STUCK_AFTER = 2 * LOCK_WAIT
_LONGEST_REST = 1.0
_WAY_FOR, _REST_FOR_JOURNAL = 1.0, 8  # seconds, and times the CPU that a long read took


def _for_caller(error: Exception, verb: str) -> Exception:
    if isinstance(error, DBAPIError) and is_outage(error):
        return Unavailable(f"the database cannot be {verb}: {cause_of(error)}")
    cause = error.orig if isinstance(error, StatementError) else error
    # Each database has its own limits: PostgreSQL takes no NUL in text, and SQLite no integer past 64 bits.
    if isinstance(error, DataError) or isinstance(cause, UnicodeEncodeError | OverflowError):
        return Invalid("a value is out of the database's range, or holds a character that it cannot store")
    if isinstance(error, StatementError) and isinstance(cause, orjson.JSONEncodeError):
        return Invalid(f"a value cannot be stored: {cause}")
    return error


class Store:
    """Work is a plain function of a Session, run on another thread. Rows stay readable afterwards."""

    def __init__(self, engine: Engine, min_free_bytes: int = 0) -> None:
        self.engine = engine
        self.shared = engine.dialect.name == "postgresql"  # other gateways may use it too
        self.changes = Changes()
        self.min_free_bytes = min_free_bytes
        self.dropped = 0  # deferred work lost in a long outage
        self._outage: str | None = None
        self._shortage: str | None = None
        self._failures = 0
        self._way_until = 0.0
        self._version = known_versions()[-1]
        self._writing = for_writing(engine)
        self._writer = ThreadPoolExecutor(1, "store-write")
        self._readers = ThreadPoolExecutor(4, "store-read")
        self._long_readers = ThreadPoolExecutor(2, "store-long-read")
        self._unanswered: dict[object, float] = {}  # since when
        self._unqueued = ThreadPoolExecutor(1, "store-unqueued")
        self._deferred: deque[Work[object]] = deque()
        self._waiting = asyncio.Event()
        self._tasks = Tasks()

    @property
    def trouble(self) -> str | None:
        """Why the journal cannot be relied on now."""
        return self._outage or self._shortage

    @property
    def unwritable(self) -> bool:
        return self._outage is not None

    @property
    def delay(self) -> float:
        """For how long the oldest work that a stop may need has been unanswered."""
        now = time.monotonic()
        return now - min(self._unanswered.values(), default=now)

    @property
    def stuck(self) -> str | None:
        """Set while such work hangs, without having failed."""
        waited = self.delay
        return f"the database has not answered for {waited:.0f} s" if waited > _STUCK_AFTER else None

    @contextmanager
    def _awaited(self) -> Iterator[None]:
        self._unanswered[key := object()] = time.monotonic()
        try:
            yield
        finally:
            del self._unanswered[key]

    async def read(self, work: Work[T]) -> T:
        """For a few rows. A stop and a deployment wait in this queue."""
        with self._awaited():
            return await self._in_session(self._readers, self.engine, work)

    async def read_long(self, work: Work[T]) -> T:
        """For lists, searches and exports, whose cost grows with the history."""

        def and_rest(session: Session) -> T:
            began = time.thread_time()
            result = work(session)
            if time.monotonic() < self._way_until:
                time.sleep(min(_REST_FOR_JOURNAL * (time.thread_time() - began), _LONGEST_REST))
            return result

        return await self._in_session(self._long_readers, self.engine, and_rest)

    def make_way(self) -> None:
        """A machine may be standing. For a moment, long reads leave most of the interpreter to it."""
        self._way_until = time.monotonic() + _WAY_FOR

    async def unqueued(self, work: Work[T]) -> T:
        """For PostgreSQL: statements that each commit at once, and queue behind no reader or writer."""
        engine = self.engine.execution_options(isolation_level="AUTOCOMMIT")
        return await self._in_session(self._unqueued, engine, work)

    async def _in_session(self, threads: ThreadPoolExecutor, engine: Engine, work: Work[T]) -> T:
        def run() -> T:
            with Session(engine) as session:
                return work(session)

        try:
            return await asyncio.get_running_loop().run_in_executor(threads, run)
        except (StatementError, UnicodeEncodeError, OverflowError) as error:
            raise _for_caller(error, "read") from None

    async def write(self, work: Work[T]) -> T:
        """One transaction, synced to disk, after all work deferred earlier. No other writer overlaps it."""
        # A commit cannot be called back, so its subscribers must hear of it even if the caller is cancelled.
        outcome = await asyncio.shield(self._tasks.start(self._write(work)))
        if isinstance(outcome, Exception):
            raise outcome
        result: T = outcome[0]
        return result

    async def write_step(self, work: Work[T]) -> T:
        """One small step of a long job. It then rests as long as it took, to leave the writer to others."""
        began = time.monotonic()
        result = await self.write(work)
        await asyncio.sleep(min(time.monotonic() - began, _LONGEST_REST))
        return result

    def defer(self, work: Work[object]) -> None:
        """Write soon, in a batch. Through an outage it waits in memory. It may be run more than once."""
        if len(self._deferred) >= _MOST_DEFERRED:
            self.dropped += 1
            return
        self._deferred.append(work)
        self._waiting.set()

    async def flush(self) -> None:
        if self._deferred:
            await self.write(lambda _session: None)

    async def _write(self, work: Work[T]) -> tuple[T] | Exception:
        changes: dict[str, Keys] = {}
        failures = self._failures

        def run() -> tuple[T] | Exception:
            # Those that queued behind a write that timed out do not each wait out the same lock.
            if self._failures != failures and self._outage:
                return Unavailable(self._outage)
            try:
                self._write_deferred(changes)
                return (self._commit(work, changes),)
            except Exception as error:
                told = _for_caller(error, "written")
                if is_outage(error):
                    self._note_outage(str(told))
                return told

        with self._awaited():
            outcome = await asyncio.get_running_loop().run_in_executor(self._writer, run)
        await self.changes.dispatch(changes)
        return outcome

    def _note_outage(self, why: str) -> None:
        if not self._outage:
            log.error("no deployment starts", cause=why)
        self._outage = why
        self._failures += 1

    def _commit(self, work: Work[T], changes: dict[str, Keys]) -> T:
        with Session(self._writing, expire_on_commit=False) as session:
            result = work(session)
            noted = session.info.get("changes", {})
            if self.shared:
                self.changes.notify(session, noted)
            session.commit()
        merge(changes, noted)
        return result

    def _write_deferred(self, changes: dict[str, Keys]) -> None:
        left, size = len(self._deferred), _BATCH
        while left:
            batch = [self._deferred[index] for index in range(min(left, size))]
            try:
                self._commit(lambda session, batch=batch: [work(session) for work in batch], changes)  # type: ignore[misc]
            except Exception as error:
                if is_outage(error):
                    raise
                if len(batch) > 1:
                    size = len(batch) // 2  # find the faulty one, and lose no other
                    continue
                refused = isinstance(error, GatewayError)  # as after the loss of the site
                log.warning("a change was not stored", cause=str(error), exc_info=not refused)
            for _ in batch:
                self._deferred.popleft()
            left, size = left - len(batch), min(2 * size, _BATCH)

    async def run(self) -> None:
        async def write_batch() -> None:
            await asyncio.sleep(_BATCH_DELAY)
            await self.flush()

        async with asyncio.TaskGroup() as group:
            group.create_task(repeat(write_batch, 60, self._waiting))
            group.create_task(repeat(self.check, _CHECK_INTERVAL))
            if self.shared:
                url = self.engine.url.set(drivername="postgresql").render_as_string(hide_password=False)
                group.create_task(self.changes.listen(url, POSTGRES_LINK))
                group.create_task(repeat(self._evict_frozen, 1))

    async def _evict_frozen(self) -> None:
        await self.read(lambda session: evict_frozen_writer(session.connection()))

    async def check(self) -> None:
        """Find out whether the journal can be written, before a deployment has to."""
        self._check_space()

        had_outage, failures = self._outage, self._failures

        def probe(session: Session) -> None:
            if (version := session.scalar(text(VERSION))) != self._version:
                self._note_outage(f"the database now has format {version}. Upgrade this gateway")
            # Taking the lock is proof enough while all is well, and spares the flash a write.
            elif had_outage:
                row = session.get(CursorRow, "write-check") or CursorRow(name="write-check", position=0)
                row.position += 1
                session.add(row)

        await self.write(probe)
        if had_outage and failures == self._failures:
            self._outage = None
            log.info("the database can be written again", changes_lost=self.dropped)
        await self.changes.catch_up()

    def _check_space(self) -> None:
        if (file := file_of(self.engine)) is None:
            return
        free = shutil.disk_usage(file.parent).free
        shortage = (
            f"the disk is nearly full: {free >> 20} MiB are free" if free < self.min_free_bytes else None
        )
        if shortage and not self._shortage:
            log.error("the disk is nearly full; no deployment starts", free_mib=free >> 20)
        elif self._shortage and not shortage:
            log.info("the disk has room again", free_mib=free >> 20)
        self._shortage = shortage

    async def close(self) -> None:
        with suppress(Unavailable):
            await self.flush()
        await self._tasks.finish()
        for threads in (self._writer, self._readers, self._long_readers, self._unqueued):
            await asyncio.to_thread(threads.shutdown, cancel_futures=True)
        self.engine.dispose()
