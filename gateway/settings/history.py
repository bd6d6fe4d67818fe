"""Settings for alarms and for what is kept."""

from gateway.durations import Seconds
from gateway.settings.section import Section


class Alarms(Section):
    debounce: Seconds = 0.0


class History(Section):
    max_age: Seconds = 400 * 86400.0
