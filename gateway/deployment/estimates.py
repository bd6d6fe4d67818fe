"""How long a deployment takes."""

from gateway.settings import Settings

# The vendor's tool waits this long after a reset, and its download pauses add up to the second.
_RESTART = 10.0
_PAUSES = 9.8
_PER_ROW = 0.002


def guessed_transfer(rows: int, settings: Settings) -> float:
    """For planning, before there is an image."""
    return _PAUSES * settings.xm.pause_scale + rows * _PER_ROW + 1


def expected_seconds(transfer: float, soak: float, settings: Settings) -> float:
    return transfer + _RESTART * settings.xm.pause_scale + soak


def needed_seconds(transfer: float, soak: float, settings: Settings) -> float:
    """What must be left of a window: enough for it and its rollback, with the slowest restart in both."""
    return 2 * (transfer + settings.rollout.restart_timeout) + soak
