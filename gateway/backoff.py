"""The one reconnect policy, for units, the broker and webhooks."""

import random
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(slots=True)
class Backoff:
    """Doubling delays up to a cap, jittered so that a fleet does not retry in step."""

    first: float = 1.0
    cap: float = 30.0
    failures: int = 0
    jitter: Callable[[float, float], float] = random.uniform

    def next_delay(self) -> float:
        delay = min(self.cap, self.first * 2.0 ** min(self.failures, 32))
        self.failures += 1
        return delay * self.jitter(0.75, 1.0)

    def reset(self) -> None:
        self.failures = 0
