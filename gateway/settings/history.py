"""Settings for alarms and for what is kept."""

from pydantic import Field

from gateway.durations import Seconds
from gateway.settings.section import Interval, Section


class Alarms(Section):
    debounce: Seconds = 0.0  # how long a cause must last to raise its alarm
    clear_after: Seconds = 3.0  # how long it must be gone, so that a flicker is one alarm
    restart_grace: Seconds = 30.0  # some faults take a while to be found again after the gateway's start


class History(Section):
    max_age: Interval = 400 * 86400.0
    max_events: int = Field(default=1_000_000, ge=1, le=10**12)  # also for alarms, and spans of availability
    max_samples: int = Field(default=5_000_000, ge=1, le=10**12)  # of tags, and again of scan times
    scan_time_interval: Interval = 300.0
