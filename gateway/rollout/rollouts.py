"""The parts of rolling out, as the outputs see them."""

from gateway.fleet.fleet import Fleet
from gateway.rollout.calendar import Calendar
from gateway.rollout.control import Control
from gateway.rollout.documents import Records
from gateway.rollout.drafts import Drafts
from gateway.rollout.dry_run import DryRun
from gateway.rollout.engine import Engine
from gateway.rollout.planning import Planner
from gateway.rollout.preflight import Preflight


class Rollouts:
    def __init__(self, fleet: Fleet) -> None:
        preflight = Preflight(fleet)
        self.calendar = Calendar(fleet)
        self.records = Records(fleet)
        self.drafts = Drafts(fleet, self.records)
        self.planner = Planner(fleet, self.calendar, self.drafts)
        self.control = Control(fleet, self.calendar, self.records)
        self.dry_run = DryRun(fleet, self.calendar, preflight, self.planner)
        self.engine = Engine(fleet, self.calendar, preflight, self.planner)
