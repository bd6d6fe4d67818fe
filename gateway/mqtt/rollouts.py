"""The progress of the rollouts that touch this site."""

import asyncio

import orjson
from sqlmodel import col, select

from gateway.deployment.states import CHANGED, ENDED, PROGRESSED
from gateway.errors import Unavailable
from gateway.fleet.needs import Basics
from gateway.mqtt.link import Link
from gateway.rollout.documents import Records
from gateway.store.changes import Keys
from gateway.store.tables.rollouts import DeploymentRow, RolloutRow
from gateway.tasks import wait_for

# A hundred deployments at once take hundreds of steps a second. Counting a large rollout takes long too.
_REST, _SHORTEST_REST, _LONGEST_REST = 100, 0.25, 1.0  # times a round's length, and seconds


class RolloutProgress:
    def __init__(self, fleet: Basics, records: Records) -> None:
        self._fleet, self._records = fleet, records
        self._due: set[int] = set()  # kept through an outage, so that an end is not missed
        self._sent: dict[int, bytes] = {}  # since the last heartbeat
        self._wake = asyncio.Event()
        for topic in (CHANGED, PROGRESSED):
            fleet.store.changes.subscribe(topic, self._note)

    async def _note(self, ids: Keys) -> None:
        if self._fleet.settings.mqtt.url and self._fleet.lease.held:
            self._due.update(ids or self._sent)
            self._wake.set()

    async def deliver(self, link: Link, topic: str, heartbeat: float) -> None:
        clock = self._fleet.clock
        repeat_at = clock.monotonic()
        while True:
            if clock.monotonic() >= repeat_at:
                self._sent, repeat_at = {}, clock.monotonic() + heartbeat
            due, self._due, began = self._due, set(), clock.monotonic()
            try:
                now = await self._read(due)
                news = [id for id in now if now[id] != self._sent.get(id)]
                await link.deliver([(f"{topic}/{id}", now[id]) for id in news])
                self._sent.update(now)
                due = set()
            except Unavailable:
                self._wake.set()
            finally:
                self._due |= due
            await asyncio.sleep(min(max(_SHORTEST_REST, _REST * (clock.monotonic() - began)), _LONGEST_REST))
            await wait_for(self._wake, max(0, repeat_at - clock.monotonic()))

    async def _read(self, due: set[int]) -> dict[int, bytes]:
        """Those that changed, and the open ones that were not sent since the last heartbeat."""
        here = select(DeploymentRow.id).where(
            DeploymentRow.rollout_id == RolloutRow.id, DeploymentRow.site == self._fleet.site
        )
        wanted = col(RolloutRow.id).in_(due) | col(RolloutRow.state).not_in(ENDED)
        query = select(RolloutRow.id).where(wanted, here.exists()).order_by(col(RolloutRow.id))
        ids = await self._fleet.store.read(lambda session: session.exec(query).all())
        return {
            id: orjson.dumps(await self._records.show(id, deployments=False))
            for id in ids
            if id in due or id not in self._sent
        }
