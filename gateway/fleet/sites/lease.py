"""The right to act on a site's units. A PLC cannot tell two gateways apart, so they must.

A site changes hands only in a write, and writes exclude each other: so it never does in the middle of
a journal entry. Renewing is no such write, as a long transaction must not cost a gateway its site.
"""

import asyncio
import secrets
import socket
import time
from contextlib import suppress
from datetime import timedelta
from importlib.metadata import version

import structlog
from sqlalchemy import delete, func, update
from sqlmodel import Session, col, select

from gateway.errors import GatewayError, Unavailable
from gateway.store.database import Store
from gateway.store.engine import insert_into
from gateway.store.tables.sites import GatewayRow, LeaseRow

log = structlog.get_logger()

# The holder gives up this share of the term early, so that its last frame is out before a standby begins.
_MARGIN = 0.2
_RENEWALS_PER_TERM = 10
_FORGOTTEN_AFTER = timedelta(hours=1)
_NOW = func.clock_timestamp()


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
        self.release_number = version("xm-gateway")
        self.has_rival = False  # at the last contact, another gateway of this site was running
        self._store, self._term = store, term
        self._expiry = _NOW + timedelta(seconds=term)
        self._ours = (col(LeaseRow.site) == site, col(LeaseRow.holder) == self.holder)
        self._until = 0.0 if store.shared else float("inf")

    @property
    def held(self) -> bool:
        return _uptime() < self._until

    def check(self) -> None:
        """Before each frame and block that changes a unit."""
        if not self.held:
            raise LeaseLost(f"this gateway does not hold the site {self.site}")

    def check_in(self, session: Session) -> None:
        """In a write to the journal. No standby can take over until it has ended."""
        self.check()
        if self._store.shared and not session.exec(select(LeaseRow.site).where(*self._ours)).first():
            self._until = 0.0
            raise LeaseLost(f"another gateway holds the site {self.site}")

    async def acquire(self) -> None:
        """Wait until the site is ours. All work of an earlier term must have ended."""
        while not self.held:
            with suppress(Unavailable):
                if await self._store.unqueued(self._report) in (None, self.holder):
                    self._until = await self._store.write(self._claim)
            if not self.held:
                await self._pause()

    async def keep(self) -> None:
        """Renew it, and return once it is lost."""
        if not self._store.shared:
            await asyncio.Event().wait()
        while self.held:
            with suppress(TimeoutError, Unavailable):
                async with asyncio.timeout(self._until - _uptime()):
                    await self._pause()
                    until = await self._store.unqueued(self._renew)
                    # A lapse is final, even where the renewal went through: work has been refused since.
                    self._until = until if self.held else 0.0
        log.warning("this gateway has lost its site, and changes no unit", site=self.site)

    async def await_contact(self) -> None:
        """Return once the database takes writes, and so can say who holds the site."""
        while True:
            with suppress(Unavailable):
                await self._store.unqueued(self._report)
                return
            await self._pause()

    async def release(self) -> None:
        """Let a standby take over at once."""

        def leave(session: Session) -> None:
            session.exec(update(LeaseRow).where(*self._ours).values(expires_at=_NOW))
            session.exec(delete(GatewayRow).where(col(GatewayRow.name) == self.holder))

        if self._store.shared:
            self._until = 0.0
            with suppress(Unavailable):
                await self._store.unqueued(leave)

    async def _pause(self) -> None:
        await asyncio.sleep(self._term / _RENEWALS_PER_TERM)

    def _safe_until(self) -> float:
        """Counted from before the database is asked, so that it ends before the database's term does."""
        return _uptime() + self._term * (1 - _MARGIN)

    def _report(self, session: Session) -> str | None:
        """Say that this gateway runs, and return who holds its site."""
        row = insert_into(session.connection(), GatewayRow).values(
            name=self.holder, site=self.site, release=self.release_number, expires_at=self._expiry
        )
        session.exec(row.on_conflict_do_update(index_elements=["name"], set_={"expires_at": self._expiry}))
        self.has_rival = any(one.site == self.site and one.name != self.holder for one in running(session))
        lease = held_sites(session).get(self.site)
        return lease.holder if lease else None

    def _claim(self, session: Session) -> float:
        session.exec(delete(GatewayRow).where(col(GatewayRow.expires_at) < _NOW - _FORGOTTEN_AFTER))
        until, values = self._safe_until(), {"holder": self.holder, "expires_at": self._expiry}
        free = (col(LeaseRow.holder) == self.holder) | (col(LeaseRow.expires_at) <= _NOW)
        claim = insert_into(session.connection(), LeaseRow).values(site=self.site, **values)
        claim = claim.on_conflict_do_update(index_elements=["site"], set_=values, where=free)
        return until if session.exec(claim.returning(col(LeaseRow.site))).first() else 0.0

    def _renew(self, session: Session) -> float:
        self._report(session)
        until = self._safe_until()
        renewal = update(LeaseRow).where(*self._ours, col(LeaseRow.expires_at) > _NOW)
        return until if session.exec(renewal.values(expires_at=self._expiry)).rowcount else 0.0


def unheld_warning(site: str, units: str, held: set[str]) -> str:
    return (
        f"no gateway holds the site {site}, so {units} will not be polled. "
        f"Correct the site, or start a gateway for it. Held now: {', '.join(sorted(held))}"
    )


def held_sites(session: Session) -> dict[str, LeaseRow]:
    """On PostgreSQL, the leases that have not run out."""
    return {row.site: row for row in session.exec(select(LeaseRow).where(col(LeaseRow.expires_at) > _NOW))}


def running(session: Session) -> list[GatewayRow]:
    """On PostgreSQL, the gateways that have been heard from within their term."""
    query = select(GatewayRow).where(col(GatewayRow.expires_at) > _NOW)
    return list(session.exec(query.order_by(col(GatewayRow.name))))
