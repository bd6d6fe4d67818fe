"""The database, used from the event loop without ever blocking it."""

import asyncio
import shutil
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

import structlog
from sqlalchemy import Engine
from sqlalchemy.exc import DatabaseError, InterfaceError, InternalError, OperationalError
from sqlmodel import Session

from gateway.errors import Unavailable
from gateway.store.changes import Changes, Keys
from gateway.store.engine import POSTGRES_LINK, cause_of, for_writing
from gateway.store.tables.events import CursorRow
from gateway.tasks import Tasks, repeat

log = structlog.get_logger()

T = TypeVar("T")
Work = Callable[[Session], T]

_MOST_DEFERRED = 100_000
_BATCH = 500
_BATCH_DELAY = 0.05
_CHECK_INTERVAL = 2.0


def _is_outage(error: BaseException) -> bool:
    # A bare DatabaseError is SQLite's word for a damaged file.
    return (
        isinstance(error, OperationalError | InterfaceError | InternalError) or type(error) is DatabaseError
    )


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
        self._writing = for_writing(engine)
        self._writer = ThreadPoolExecutor(1, "store-write")
        self._readers = ThreadPoolExecutor(4, "store-read")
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

    async def read(self, work: Work[T]) -> T:
        def run() -> T:
            with Session(self.engine) as session:
                return work(session)

        try:
            return await asyncio.get_running_loop().run_in_executor(self._readers, run)
        except (DatabaseError, InterfaceError) as error:
            if _is_outage(error):
                raise Unavailable(f"the database cannot be read: {cause_of(error)}") from None
            raise

    async def write(self, work: Work[T]) -> T:
        """One transaction, synced to disk, after all work deferred earlier. No other writer overlaps it."""
        # A commit cannot be called back, so its subscribers must hear of it even if the caller is cancelled.
        outcome = await asyncio.shield(self._tasks.start(self._write(work)))
        if isinstance(outcome, Exception):
            raise outcome
        result: T = outcome[0]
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
        changes: dict[str, set[int]] = {}

        def run() -> T:
            self._write_deferred(changes)
            return self._commit(work, changes)

        outcome: tuple[T] | Exception
        try:
            outcome = (await asyncio.get_running_loop().run_in_executor(self._writer, run),)
        except (DatabaseError, InterfaceError) as error:
            outcome = error
            if _is_outage(error):
                if not self._outage:
                    log.error("the database cannot be written; no deployment starts", cause=cause_of(error))
                self._outage = f"the database cannot be written: {cause_of(error)}"
                outcome = Unavailable(self._outage)
        except Exception as error:
            outcome = error
        told: dict[str, Keys] = dict(changes)
        await self.changes.dispatch(told)
        return outcome

    def _commit(self, work: Work[T], changes: dict[str, set[int]]) -> T:
        with Session(self._writing, expire_on_commit=False) as session:
            result = work(session)
            noted = session.info.get("changes", {})
            if self.shared:
                self.changes.notify(session, noted)
            session.commit()
        for topic, keys in noted.items():
            changes.setdefault(topic, set()).update(keys)
        return result

    def _write_deferred(self, changes: dict[str, set[int]]) -> None:
        left, size = len(self._deferred), _BATCH
        while left:
            batch = [self._deferred[index] for index in range(min(left, size))]
            try:
                self._commit(lambda session, batch=batch: [work(session) for work in batch], changes)  # type: ignore[misc]
            except Exception as error:
                if _is_outage(error):
                    raise
                if len(batch) > 1:
                    size = 1  # find the faulty one, and lose no other
                    continue
                log.exception("a change could not be stored")
            for _ in batch:
                self._deferred.popleft()
            left -= len(batch)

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

    async def check(self) -> None:
        """Find out whether the journal can be written, before a deployment has to."""
        self._check_space()

        def probe(session: Session) -> None:
            row = session.get(CursorRow, "write-check") or CursorRow(name="write-check", position=0)
            # Taking the lock is proof enough while all is well, and spares the flash a write.
            if self._outage:
                row.position += 1
                session.add(row)

        had_outage = self._outage
        await self.write(probe)
        if had_outage:
            self._outage = None
            log.info("the database can be written again")
        await self.changes.catch_up()

    def _check_space(self) -> None:
        if self.shared:
            return
        free = shutil.disk_usage(Path(self.engine.url.database or ".").parent).free
        shortage = (
            f"the disk is nearly full: {free >> 20} MiB are free" if free < self.min_free_bytes else None
        )
        if shortage and not self._shortage:
            log.error("the disk is nearly full; no deployment starts", free_mib=free >> 20)
        self._shortage = shortage

    async def close(self) -> None:
        with suppress(Unavailable):
            await self.flush()
        await self._tasks.finish()
        self._writer.shutdown()
        self._readers.shutdown()
        self.engine.dispose()
