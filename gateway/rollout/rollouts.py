"""The parts of rolling out, as the outputs see them."""

from gateway.calendar.rules import Calendar
from gateway.deployment.preflight import Preflight
from gateway.fleet.fleet import Fleet
from gateway.rollout.control import Control
from gateway.rollout.documents import Records
from gateway.rollout.engine import Engine
from gateway.rollout.plans.dry_run import DryRun
from gateway.rollout.plans.planning import Planner
from gateway.rollout.plans.resolving import Resolver


class Rollouts:
    def __init__(self, fleet: Fleet) -> None:
        preflight = Preflight(fleet)
        self.calendar = Calendar(fleet)
        self.records = Records(fleet, self.calendar)
        self.drafts = Resolver(fleet, self.records)
        self.planner = Planner(fleet, self.calendar, self.drafts)
        self.control = Control(fleet, self.calendar, self.records, self.planner.review)
        self.dry_run = DryRun(fleet, self.calendar, preflight, self.planner)
        self.engine = Engine(fleet, self.calendar, preflight, self.planner)
