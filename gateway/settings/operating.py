"""Settings for discovering and operating units."""

from typing import Annotated

from pydantic import Field

from gateway.durations import Seconds
from gateway.settings.section import Interval, Section


class Discovery(Section):
    rate: float = Field(default=100.0, ge=1, le=1000)  # addresses a second


class Forcing(Section):
    enabled: bool = False
    usual: Interval = 600.0  # how long a force lasts if nobody says
    longest: Interval = 8 * 3600.0


class Clocks(Section):
    interval: Interval | None = None  # None: clocks are set only on request
    # A unit's clock shows whole seconds, so a right one can seem a second off.
    tolerance: Annotated[Seconds, Field(ge=2)] = 5.0


class Archives(Section):
    interval: Interval | None = None  # None: archives are fetched only on request


class Parameters(Section):
    online: bool = False  # values may be written over Modbus
    max_in_flight: int = Field(default=100, ge=1, le=500)  # for a rollout that stops no unit


class Retained(Section):
    snapshots: bool = True
    interval: Interval = 900.0
