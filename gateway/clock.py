"""The injected clock."""

import asyncio
import time
from datetime import UTC, datetime


class Clock:
    """The system's time. Tests subclass it to move the calendar."""

    def now(self) -> datetime:
        return datetime.now(UTC)

    def monotonic(self) -> float:
        return time.monotonic()

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)
