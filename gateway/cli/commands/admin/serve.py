"""`xmgw serve`: the daemon as a process."""

import asyncio
import signal
import time
from pathlib import Path
from typing import Annotated

import typer
import uvloop

from gateway.imports import hidden

with hidden("rich", "greenlet"):  # for features of structlog that we do not use
    import structlog

from gateway.daemon import Daemon
from gateway.errors import GatewayError
from gateway.logs import configure_logs
from gateway.memory import keep_level
from gateway.settings import Settings, load_settings
from gateway.supervisor import feed_watchdog, notify
from gateway.tasks import Tasks

app = typer.Typer()
log = structlog.get_logger()


@app.command()
def serve(
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", envvar="XMGW_CONFIG", help="The settings, as TOML.")
    ] = None,
) -> None:
    """Run the gateway until SIGTERM or Ctrl-C. Running deployments first reach a safe point.

    SIGHUP reloads the settings.
    """
    settings = load_settings(config)
    _set_up_logs(settings)
    uvloop.run(_serve(settings, config))


def _set_up_logs(settings: Settings) -> None:
    configure_logs(settings.log.level, settings.log.format == "json")


async def _serve(settings: Settings, config: Path | None) -> None:
    stop, hang_up, tasks = asyncio.Event(), asyncio.Event(), Tasks()

    def ask_to_stop() -> None:
        if stop.is_set():
            log.warning("already stopping. SIGKILL ends it now, and leaves any unit in mid-transfer stopped")
        stop.set()

    loop = asyncio.get_running_loop()
    loop.add_signal_handler(signal.SIGTERM, ask_to_stop)
    loop.add_signal_handler(signal.SIGINT, ask_to_stop)
    loop.add_signal_handler(signal.SIGHUP, hang_up.set)
    try:
        async with Daemon(settings) as daemon:
            tasks.start(keep_level(lambda: any(unit.activity for unit in daemon.fleet.units)))
            log.info("ready", url=daemon.url, units=len(daemon.fleet.units), data=str(settings.data_dir))
            notify(ready=1)
            # It is fed through the stop as well, which may take as long as a transfer and its rollback.
            tasks.start(feed_watchdog(daemon.stalled, daemon.status))
            reloads = tasks.start(_reload_when(hang_up, daemon, config))
            await stop.wait()
            reloads.cancel()
            log.info("stopping")
            notify(stopping=1)
    finally:
        await tasks.cancel()


async def _reload_when(asked: asyncio.Event, daemon: Daemon, config: Path | None) -> None:
    while await asked.wait():
        asked.clear()
        notify(reloading=1, monotonic_usec=time.monotonic_ns() // 1000)
        try:
            settings = await asyncio.to_thread(load_settings, config)
        except GatewayError as error:
            daemon.refuse_reload("; ".join(str(one["text"]) for one in error.errors) or str(error))
        else:
            _set_up_logs(settings)
            daemon.reload(settings)
        notify(ready=1)
