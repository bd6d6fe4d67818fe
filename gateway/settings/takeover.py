"""Settings for discovering and operating units."""

from gateway.settings.section import Interval, Section


class Discovery(Section):
    rate: float = 100.0


class Forcing(Section):
    enabled: bool = False


class Clocks(Section):
    interval: Interval | None = None


class Archives(Section):
    interval: Interval | None = None
