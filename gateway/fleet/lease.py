"""The right to act on a site's units. A PLC cannot tell two gateways apart, so they must."""

import asyncio
import secrets
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import timedelta

import structlog
from sqlalchemy import func, update
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.exc import DBAPIError
from sqlmodel import Session, col, select

from gateway.errors import GatewayError
from gateway.store.database import Store
from gateway.store.tables.sites import LeaseRow

log = structlog.get_logger()

# The holder gives up this share of the term early, so that its last frame is out before a standby begins.
_MARGIN = 0.2
_RENEWALS_PER_TERM = 10


class LeaseLost(GatewayError):
    status = 503


def _uptime() -> float:
    # Unlike the monotonic clock, this one goes on while the machine is suspended.
    return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))


class Lease:
    """On SQLite the lock on the data folder does this job, and the lease is always held."""

    def __init__(self, store: Store, site: str, term: float) -> None:
        self.site = site
        self.holder = f"{socket.gethostname()}/{secrets.token_hex(4)}"
        self._store, self._term = store, term
        self._until = 0.0 if store.shared else float("inf")
        self._lapsed = False

    @property
    def held(self) -> bool:
        if self._until and _uptime() >= self._until:
            self._lapsed = True  # for good: another gateway may have acted since
        return bool(self._until) and not self._lapsed

    def check(self) -> None:
        """Before each frame and block that changes a unit. Safe on any thread."""
        if not self.held:
            raise LeaseLost(f"this gateway does not hold the site {self.site}")

    def check_in(self, session: Session) -> None:
        """Before a write to the journal. The row stays locked, so no standby takes over in between."""
        self.check()
        if self._store.shared:
            ours = select(LeaseRow.holder).where(LeaseRow.site == self.site).with_for_update(read=True)
            if session.exec(ours).first() != self.holder:
                raise LeaseLost(f"another gateway holds the site {self.site}")

    async def acquire(self) -> None:
        """Wait until the site is ours. All work of an earlier term must have ended."""
        if self._store.shared:
            self._until, self._lapsed = 0.0, False
            while not await self.renew():
                await asyncio.sleep(self._term / _RENEWALS_PER_TERM)

    async def keep(self) -> None:
        """Renew it, and return once it is lost."""
        if not self._store.shared:
            await asyncio.Event().wait()
        while self.held:
            await asyncio.sleep(self._term / _RENEWALS_PER_TERM)
            with suppress(TimeoutError):
                async with asyncio.timeout(max(0.0, self._until - _uptime())):
                    await self.renew()
        log.warning("this gateway has lost its site, and stands by", site=self.site)

    async def renew(self) -> bool:
        asked_at = _uptime()
        try:
            granted = await asyncio.to_thread(self._run, self._claim)
        except DBAPIError:
            return False
        if not granted:
            self._lapsed = bool(self._until)
        elif self.held or not self._until:
            self._until = asked_at + self._term * (1 - _MARGIN)
        return self.held

    async def release(self) -> None:
        """Let a standby take over at once."""

        def expire(session: Session) -> bool:
            ours = (col(LeaseRow.site) == self.site, col(LeaseRow.holder) == self.holder)
            session.exec(update(LeaseRow).where(*ours).values(expires_at=func.clock_timestamp()))
            return True

        if self._store.shared:
            self._lapsed = True
            with suppress(DBAPIError):
                await asyncio.to_thread(self._run, expire)

    def _run(self, work: Callable[[Session], bool]) -> bool:
        # One statement on a connection of its own: a long write must not cost us the site.
        with Session(self._store.engine.execution_options(isolation_level="AUTOCOMMIT")) as session:
            return work(session)

    def _claim(self, session: Session) -> bool:
        now = func.clock_timestamp()
        values = {"holder": self.holder, "expires_at": now + timedelta(seconds=self._term)}
        free = (col(LeaseRow.holder) == self.holder) | (col(LeaseRow.expires_at) <= now)
        claim = insert(LeaseRow).values(site=self.site, **values)
        claim = claim.on_conflict_do_update(index_elements=["site"], set_=values, where=free)
        return session.exec(claim.returning(col(LeaseRow.site))).first() is not None


def held_sites(session: Session) -> dict[str, LeaseRow]:
    """On PostgreSQL, the leases that have not run out."""
    rows = session.exec(select(LeaseRow).where(col(LeaseRow.expires_at) > func.clock_timestamp()))
    return {row.site: row for row in rows}
