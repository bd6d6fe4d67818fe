"""The series of the rollouts that touch this site. They are read again only after a change."""

import asyncio
from contextlib import suppress

from sqlalchemy import func
from sqlmodel import Session, col, select

from gateway.deployment.states import CHANGED, ENDED, PROGRESSED, RolloutState, State
from gateway.errors import Unavailable
from gateway.fleet.needs import Basics
from gateway.metrics.text import family
from gateway.store.changes import Keys
from gateway.store.tables.projects import RevisionRow
from gateway.store.tables.rollouts import DeploymentRow, RolloutRow

_READ_WITHIN = 2.0  # a database that hangs must not take the units' series with it


class RolloutSeries:
    def __init__(self, fleet: Basics) -> None:
        self._store, self._site = fleet.store, fleet.site
        self._text = ""
        self._changes, self._changes_read = 0, -1
        for topic in (CHANGED, PROGRESSED):
            fleet.store.changes.subscribe(topic, self._note)

    async def _note(self, _ids: Keys) -> None:
        self._changes += 1

    async def text(self) -> str:
        if (changes := self._changes) != self._changes_read:
            with suppress(Unavailable, TimeoutError):
                async with asyncio.timeout(_READ_WITHIN):
                    self._text, self._changes_read = await self._store.read_long(self._read), changes
        return self._text

    def _read(self, session: Session) -> str:
        here = DeploymentRow.site == self._site
        touches_site = (
            select(DeploymentRow.id).where(here, DeploymentRow.rollout_id == RolloutRow.id).exists()
        )
        by_state = select(RolloutRow.state, func.count(), func.max(RolloutRow.ended_at)).where(touches_site)
        rollouts = session.exec(by_state.group_by(RolloutRow.state)).all()
        counts = {state: count for state, count, _ in rollouts}
        tally = select(DeploymentRow.state, func.count()).where(here).group_by(DeploymentRow.state)
        deployments = dict(session.exec(tally).all())
        open_ones = session.exec(
            select(RevisionRow.project, DeploymentRow.state, func.count())
            .join_from(DeploymentRow, RolloutRow)
            .outerjoin(RevisionRow, col(RevisionRow.id) == RolloutRow.revision_id)
            .where(here, col(RolloutRow.state).in_(set(RolloutState).difference(ENDED)))
            .group_by(RevisionRow.project, DeploymentRow.state)
        )
        families = (
            family(
                "rollouts",
                "Rollouts by state.",
                [f'{{state="{state}"}} {counts.get(state, 0)}' for state in RolloutState],
            ),
            family(
                "rollout_last_end_timestamp_seconds",
                "When a rollout last ended in this state.",
                [f'{{state="{state}"}} {end.timestamp()}' for state, _, end in rollouts if end],
            ),
            family(
                "deployments",
                "Deployments by state, of all rollouts.",
                [f'{{state="{state}"}} {deployments.get(state, 0)}' for state in State],
            ),
            family(
                "rollout_deployments",
                "Deployments by state, of the rollouts that have not ended.",
                [f'{{project="{name or ""}",state="{state}"}} {count}' for name, state, count in open_ones],
            ),
        )
        return "".join(families)
