"""The last look before a stop: is this still what the plan showed?"""

from datetime import datetime

from sqlmodel import Session, select

from gateway.calendar.rules import Calendar, first_fit
from gateway.deployment.preflight import Findings
from gateway.deployment.procedure import Withdrawn
from gateway.devices.protocols import Mode
from gateway.fleet.registry import config_of
from gateway.fleet.unit import Unit
from gateway.fleet.unit_config import UnitConfig
from gateway.rollout.plans.keeping import head_of
from gateway.rollout.plans.openings import planned_rules, under_both
from gateway.rollout.plans.terms import broken_terms
from gateway.store.tables.rollouts import DeploymentRow, RolloutRow
from gateway.store.tables.units import UnitRow


class Guard:
    """For one try of one deployment. A rollout without a plan passes, under today's windows."""

    def __init__(self, calendar: Calendar, unit: Unit, rollout: RolloutRow, row: DeploymentRow) -> None:
        self.unseen: list[str] = []  # why its rollout must go back for approval
        self._calendar, self._unit, self._rollout_id, self._planned = calendar, unit, rollout.id, row.planned
        self._config, self._head = unit.config, head_of(rollout)
        self._rules = planned_rules(self._head["calendars"]).get(row.calendar) if self._head else None
        self._starts_it = rollout.options.get("mode") == "run"

    def next_start(
        self, unit: UnitConfig, window: str | None, needed: float, now: datetime, *, standing: bool
    ) -> datetime | None:
        today = self._calendar.rules(unit, window, standing=standing)
        return first_fit(under_both(today, self._rules), needed, now)

    def require_planned(self, session: Session, found: Findings) -> None:
        """In the transaction that declares the stop. From then on the registry refuses to edit the unit."""
        stored = session.exec(select(RolloutRow.plan).where(RolloutRow.id == self._rollout_id)).one()
        if (stored and stored["version"]) != (self._head and self._head["version"]):
            raise Withdrawn("")  # it is tried again, under the new plan
        if not (self._head and self._planned):
            return
        # The image was built from memory, which may lag behind the database.
        configs = (self._config, self._unit.config, config_of(session.get_one(UnitRow, self._unit.id)))
        lines = [
            line for one in configs for line in broken_terms(self._planned["terms"], one, self._unit.program)
        ]
        if self._head["signed"] and not found.online:
            lines += self._surprises(found)
        if lines:
            self.unseen = [f"{self._unit.name}: {line}" for line in dict.fromkeys(lines)]
            raise Withdrawn(f"the plan did not show this: {lines[0]}")

    def _surprises(self, found: Findings) -> list[str]:
        """Machines are stopped and started all week, so only what they show at their turn counts."""
        planned = self._planned or {}
        surprises = {
            "it would get a download": planned["unchanged"],
            "it would be stopped": found.mode is Mode.RUN and not planned["stops"],
            "it would be started": self._starts_it and found.mode is not Mode.RUN and not planned["starts"],
            "it could not be rolled back": planned["can_roll_back"] and found.previous is None,
        }
        return [line for line, so in surprises.items() if so]
