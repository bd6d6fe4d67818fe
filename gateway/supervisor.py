"""What the daemon tells systemd, as sd_notify(3) describes. Without systemd it tells nobody."""

import asyncio
import os
import socket
from collections.abc import Callable

import structlog

log = structlog.get_logger()

_FEEDS_PER_PERIOD = 4
_CHECK_WITHOUT_WATCHDOG = 15.0


def notify(**fields: object) -> None:
    if not (address := os.environ.get("NOTIFY_SOCKET")):
        return
    message = "".join(f"{name.upper()}={' '.join(str(value).split())}\n" for name, value in fields.items())
    try:
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
            link.setblocking(False)
            link.sendto(
                message.encode(errors="replace"), address if address[0] != "@" else f"\0{address[1:]}"
            )
    except OSError as error:
        log.warning("systemd cannot be notified", cause=error.strerror)


def _watchdog_period() -> float | None:
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    for_us = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
    return int(microseconds) / 1e6 if for_us and microseconds.isdecimal() else None


async def feed_watchdog(stalled: Callable[[], str | None], status: Callable[[], str]) -> None:
    """On the event loop, so that a loop that hangs stops feeding it too."""
    period, shown, reported = _watchdog_period(), "", None
    while True:
        if (why := stalled()) and why != reported:
            log.critical("the gateway must be restarted", cause=why)
        reported = why
        if period and not why:
            notify(watchdog=1)
        if (text := why or status()) != shown:
            notify(status=(shown := text))
        await asyncio.sleep(period / _FEEDS_PER_PERIOD if period else _CHECK_WITHOUT_WATCHDOG)
