"""When an open rollout's units can go, under today's windows and those of its plan."""

from collections.abc import Mapping
from datetime import datetime
from typing import NamedTuple

from sqlalchemy import select
from sqlmodel import Session, col

from gateway.calendar.rules import Calendar, WaveStarts
from gateway.deployment.states import WAITING
from gateway.fleet.needs import HasUnits
from gateway.rollout.plans.keeping import head_of
from gateway.rollout.plans.openings import planned_rules, under_both
from gateway.store.tables.rollouts import DeploymentRow, RolloutRow

_COLUMNS = ("unit_id", "needed", "wave", "calendar", "expires_at")
_WAITING = (
    select(*(getattr(DeploymentRow, name) for name in _COLUMNS))
    .where(col(DeploymentRow.state).in_(WAITING))
    .order_by(col(DeploymentRow.wave))
)


class Start(NamedTuple):
    wave: int
    at: datetime | None  # None: no coming window leaves room for it


class Starts:
    def __init__(self, fleet: HasUnits, calendar: Calendar) -> None:
        self._fleet, self._calendar = fleet, calendar

    def of(self, session: Session, rollout: RolloutRow) -> dict[int, Start]:
        """By unit, for those that wait."""
        waiting = _WAITING.where(col(DeploymentRow.rollout_id) == rollout.id)
        now, head = self._fleet.clock.now(), head_of(rollout)
        waves = WaveStarts(max(now, rollout.start_at or now))
        planned = planned_rules(head["calendars"] if head else {})
        window, standing = rollout.options.get("window"), not rollout.options.get("ignore_windows")
        starts = {}
        for id, needed, wave, key, deferred_until in session.connection().execute(waiting):
            if unit := self._fleet.units.by_id.get(id):
                rules = under_both(
                    self._calendar.rules(unit.config, window, standing=standing), planned.get(key)
                )
                # The waves that have begun go together, and a deferred unit holds up no later one.
                at = waves.earliest(max(wave, rollout.wave), rules, needed, holds_up=deferred_until is None)
                starts[id] = Start(wave, at)
        return starts


def next_start(starts: Mapping[int, Start], wave: int) -> datetime | None:
    reached = max(wave, min((one.wave for one in starts.values()), default=0))
    return min((one.at for one in starts.values() if one.at and one.wave <= reached), default=None)
