"""How many scans the process can afford. Units scan only when someone looks, and then catch up."""

import time

# What all units together may execute in a second, in rows of bit logic. A dozen ordinary programs get every
# scan; a large fleet gets fewer, longer ones, so that its timers still keep time.
_ROWS_PER_SECOND = 1_000_000


class Allowance:
    def __init__(self) -> None:
        self._rows = float(_ROWS_PER_SECOND)
        self._filled = time.monotonic()

    def scans(self, cost: int) -> int:
        now = time.monotonic()
        self._rows = min(_ROWS_PER_SECOND, self._rows + (now - self._filled) * _ROWS_PER_SECOND)
        self._filled = now
        return int(self._rows / cost)

    def spend(self, rows: int) -> None:
        self._rows = max(0.0, self._rows - rows)


ALLOWANCE = Allowance()
