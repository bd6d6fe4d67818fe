"""How many scans the process can afford. Units scan only when someone looks, and then catch up."""

import time

# What all units together may execute. A dozen ordinary programs get every scan; a large fleet gets fewer,
# longer ones, so that its timers still keep time.
_ROWS_PER_SECOND = 300_000
_BURST_ROWS = 300_000
_ROWS_PER_SCAN = 30  # what an empty scan costs


class Allowance:
    def __init__(self) -> None:
        self._rows = float(_BURST_ROWS)
        self._filled = time.monotonic()

    def scans(self, wanted: int, rows: int) -> int:
        """How many of the wanted scans of so many rows to run: always at least one."""
        now, cost = time.monotonic(), rows + _ROWS_PER_SCAN
        self._rows = min(_BURST_ROWS, self._rows + (now - self._filled) * _ROWS_PER_SECOND)
        self._filled = now
        granted = max(1, min(wanted, int(self._rows / cost)))
        self._rows = max(0.0, self._rows - granted * cost)
        return granted


ALLOWANCE = Allowance()
