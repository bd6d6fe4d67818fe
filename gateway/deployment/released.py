"""Calls of release 0.1 that the table has replaced. `gateway.moved` lends them to today's classes."""

from typing import Any

from gateway.deployment.deployment import Deployment
from gateway.deployment.journal import Journal
from gateway.deployment.link import UnitLink
from gateway.deployment.record import Record, Stage
from gateway.deployment.soak import Soak
from gateway.deployment.states import State, Step
from gateway.deployment.table import Failure, Shows
from gateway.store.tables.rollouts import DeploymentRow


async def go_on(self: Deployment, first: Step, note: str = "") -> None:
    self.journal.enter(Step.STOP if first is Step.TRANSFER else Step.TRANSFER, note)
    await self.follow(Shows.DONE)


async def roll_back(self: Deployment, failure: Failure) -> None:
    await self.follow(failure)


async def restore(self: Deployment, first: Step) -> None:
    self.record.stage = Stage.ROLLBACK_STOP if first is Step.TRANSFER else Stage.ROLLBACK_VERIFY
    await self.follow(Shows.STOPPED)


async def leave_as_it_was(self: Deployment, state: State, reason: str) -> None:
    try:
        await self.download.restore_mode(self.former_mode)
    except Failure as failure:
        reason = f"{reason}; it may have been left stopped: {failure}"
    await self.outcomes.untouched(state, reason, self.program_before)


async def judge_once(self: Soak) -> None:
    reading = await self._contact.persist(lambda: self._contact.look(self._points))
    self.judge(reading, with_checks=False, watched=False)


def _row(self: Journal) -> DeploymentRow:
    record = self.record
    return DeploymentRow(id=record.id, rollout_id=record.rollout_id, **record.columns())


def set_columns(self: Journal, **fields: Any) -> None:
    row = _row(self)
    row.sqlmodel_update(fields)
    if fields.keys() & {"step", "rolling_back", "stay_stopped", "stopped_at"}:
        row.record = None  # so that these are read as the released format has them
    changed = Record.of(row)
    for name in Record.__slots__:
        setattr(self.record, name, getattr(changed, name))


def _transport(self: UnitLink) -> Any:
    return getattr(self.device, "transport")  # noqa: B009 - only an XM unit's programmer has one


def _client(self: UnitLink) -> Any:
    return self.device.driver


row, transport, client = property(_row), property(_transport), property(_client)
