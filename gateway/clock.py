"""The injected clock.

The wall clock says when something happened. It can be stepped at any time, so how long something
has lasted is asked of `uptime`, or of `since` where the start was stored.
"""

import asyncio
import secrets
import time
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from pathlib import Path


@dataclass(frozen=True, slots=True)
class Moment:
    """A point in time that can be stored, and measured from after a restart of the gateway."""

    wall: datetime
    boot: str  # `uptime` compares only within one boot of one box
    uptime: float


@cache
def _boot_id() -> str:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return secrets.token_hex(16)  # each start of the gateway then counts as a new boot


class Clock:
    """The system's time. Tests subclass it to move the calendar."""

    def now(self) -> datetime:
        return datetime.now(UTC)

    def monotonic(self) -> float:
        return time.monotonic()

    def uptime(self) -> float:
        """Like `monotonic`, but it goes on while the box is suspended."""
        return time.clock_gettime(getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC))

    def cpu(self) -> float:
        """The seconds of CPU that this process has used."""
        return time.process_time()

    def boot(self) -> str:
        return _boot_id()

    def moment(self) -> Moment:
        return Moment(self.now(), self.boot(), self.uptime())

    def since(self, moment: Moment) -> float | None:
        """The seconds that have really passed. None after a reboot, or on another box."""
        passed = self.uptime() - moment.uptime
        return passed if moment.boot == self.boot() and passed >= 0 else None

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)
