"""From a raw number to the value that is shown, tested and recorded: raw x scale + offset."""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache

from gateway.devices.protocols import Unreadable

Scaler = Callable[[float], float | Unreadable]

_TOO_LARGE = Unreadable("it is too large once it is scaled")


@lru_cache(maxsize=1024)
def scaler(scale: float, offset: float) -> Scaler:
    """Whole numbers are scaled in decimal: in binary, 401 x 0.1 - 40 would be above a limit of 0.1."""
    slope, start = Fraction(repr(scale)), Fraction(repr(offset))
    divisor = math.lcm(slope.denominator, start.denominator)
    factor, addend = int(slope * divisor), int(start * divisor)

    def scaled(raw: float) -> float | Unreadable:
        if isinstance(raw, int):
            try:
                return (raw * factor + addend) / divisor
            except OverflowError:
                return _TOO_LARGE
        value = float(f"{raw * scale + offset:.15g}")
        return value if math.isfinite(value) else _TOO_LARGE

    return scaled
